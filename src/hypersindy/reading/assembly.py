"""A table and its columns' roles as `Trajectories`, with an account of what was understood."""

import math
from collections.abc import Sequence

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.trajectories import Trajectories
from hypersindy.errors import InputError
from hypersindy.reading.table.choices import Choices
from hypersindy.reading.table.names import time_rank
from hypersindy.reading.table.roles import Roles
from hypersindy.reading.table.sentinels import blank_sentinels
from hypersindy.reading.table.table import Table
from hypersindy.reading.time.clocks import same_step
from hypersindy.reading.time.timeline import Timeline, timed, untimed

_MINUTE = 60.0


def assemble(
    table: Table,
    roles: Roles,
    choices: Choices,
    missing: Sequence[float] = (),
    derivatives: Array | None = None,
    partial: bool = False,
) -> tuple[Trajectories, Array]:
    """The trajectories, each with its time from 0, and the table's row behind each sample.

    `derivatives` has a row for each of the table's.
    """
    used = [*roles.variables, *roles.inputs]
    symbols = symbol_names(table, roles)
    points = np.empty((len(table), len(used)))
    remarks = []
    for j, i in enumerate(used):
        values = table.columns[i].values.astype(float)
        for mark in blank_sentinels(values, missing):
            remarks.append(f"In {symbols[j]}, {mark:g} was taken as a missing value.")
        points[:, j] = values

    for i in roles.labels:
        # Where most rows carry their label, one without could belong to any trajectory.
        unlabelled = ~np.isfinite(table.columns[i].values)
        if unlabelled.mean() < 0.4:
            points[unlabelled] = np.nan

    clock = roles.clock
    count = len(roles.variables)
    partial = partial and derivatives is None and np.isfinite(points).sum(axis=0).min() > 1
    line = (
        timed(table, roles.tracks, points, clock, partial)
        if clock
        else untimed(table, roles.tracks, points)
    )
    rows, first = line.order.rows, line.order.first
    complete: Array = np.all(np.isfinite(points), axis=1)
    if derivatives is not None:
        complete &= np.isfinite(derivatives).all(axis=1)
    kept = complete[rows]
    if partial:
        known = np.isfinite(points)
        kept = (known[:, :count].any(axis=1) & known[:, count:].all(axis=1))[rows]
    line.left_out["with a missing value"] = int((~kept).sum())
    fresh = (first | np.append(True, line.spacing.gaps | ~kept[:-1])[: len(rows)])[kept]
    if fresh.all() and (derivatives is None or not len(fresh)):
        raise _too_few_rows(table, roles, points, line)

    if kept.mean() < 0.5 and (culprit := _emptiest(table, roles, points)):
        line.warnings.append(f"Most rows are left out. {culprit}")

    steps, account = _step_of_parts(table, roles, choices, line)
    ticks = np.append(0.0, np.cumsum(np.nan_to_num(line.spacing.ticks)))
    track = np.cumsum(first)[kept] - 1
    ticks, rows = ticks[kept], rows[kept]
    begins = np.flatnonzero(np.append(True, track[1:] != track[:-1]))
    lengths = np.diff(begins, append=len(rows))
    whole = np.minimum.reduceat(np.where(complete[rows], ticks, np.inf), begins)
    ticks -= np.repeat(np.where(np.isfinite(whole), whole, ticks[begins]), lengths)
    step_of_rows = steps[table.part_of_rows()[rows]]
    dated = clock and (len(clock.columns) > 1 or table.columns[clock.columns[0]].kind != "number")
    day = 86400 * float(steps[0]) / line.spacing.dt
    data = Trajectories(
        points if len(rows) == len(points) and (np.diff(rows) > 0).all() else points[rows],
        ticks * step_of_rows,
        np.flatnonzero(fresh),
        float(np.quantile(step_of_rows, 0.5, method="lower")),
        tuple(symbols[:count]),
        tuple(symbols[count:]),
        None if derivatives is None else derivatives[rows],
        (
            *_describe_columns(table, roles, symbols),
            account,
            _describe_tracks(table, roles, lengths, int(fresh.sum()) - len(lengths)),
            *_describe_left_out(line),
            *table.notes,
            *line.notes,
            *remarks,
        ),
        (*table.warnings, *roles.warnings, *line.warnings),
        tracks=begins,
        calendar=(day, 365.2425 * day) if dated else (),
    )
    return data, rows


def symbol_names(table: Table, roles: Roles) -> list[str]:
    """The variables' names, then the inputs'. Those without one are x0, x1, ... and u0, ...."""
    taken = {table.columns[i].name for i in (*roles.variables, *roles.inputs)}
    symbols = []
    for letter, members in (("x", roles.variables), ("u", roles.inputs)):
        for k, i in enumerate(members):
            name = table.columns[i].name
            if not name:
                name = f"{letter}{k}"
                while name in taken:
                    name += "_"
            symbols.append(name)
    return symbols


def _step_of_parts(
    table: Table, roles: Roles, choices: Choices, line: Timeline
) -> tuple[Array, str]:
    """The length of one tick in each part of the table, and where that came from."""
    clock, spacing = roles.clock, line.spacing
    option = "t" if choices.in_memory else "system.dt"
    stated = {step for steps in table.stated_steps for step in steps}
    pace = {"even": "", "rounded": " (the times are rounded or jitter)", "uneven": " (uneven)"}
    where = " and ".join(map(table.title, clock.columns)) if clock else ""
    parts = len(table.parts)

    counts = clock is not None and (clock.counter or (spacing.dt == 1 and not clock.unit))
    if clock and not clock.counter and not (counts and (choices.dt or stated)):
        dt = choices.dt or spacing.dt
        unit = f" {clock.unit}" if clock.unit and dt == spacing.dt else ""
        rival = choices.dt or min(stated, key=lambda s: abs(s - spacing.dt), default=spacing.dt)
        slack = 0.3 if spacing.kind == "uneven" else 0.02
        close = math.isclose(rival, spacing.dt, rel_tol=slack)
        # Dates have no natural unit, so a step that is given beside them only chooses one.
        dated = len(clock.columns) > 1 or table.columns[clock.columns[0]].kind != "number"
        slow = dated and spacing.dt >= _MINUTE
        if slow and not close and choices.dt:
            line.notes.append(f"One unit of time is {spacing.dt / dt:.6g} s, from {option}.")
        elif not close and not same_step(spacing.dt, rival):
            line.warnings.append(
                f"The times in {where} step by {spacing.dt:.6g}, but "
                f"{option if choices.dt else 'a comment'} says {rival:.6g}. "
                f"The step was taken as {dt:.6g}; if that is wrong, "
                f"{'leave out' if choices.dt else 'give'} {option}."
            )
        elif close and spacing.kind == "uneven":
            dt = spacing.dt  # The two agree, and the times are the more exact.
        if slow and not choices.dt and not choices.in_memory:
            line.notes.append("Rates are per second. For rates per step, give system.dt=1.")
        return np.full(parts, dt), f"Time: {where}, step {dt:.6g}{unit}{pace[spacing.kind]}."

    counted = f", with samples counted by {where}" if clock else ""
    if choices.dt:
        steps, origin = np.full(parts, choices.dt), f"from {option}"
    elif len(stated) == 1 or all(len(steps) == 1 for steps in table.stated_steps):
        steps = np.array([(own or tuple(stated))[0] for own in table.stated_steps]) * spacing.dt
        origin = "stated in the file"
    elif stated:
        raise InputError(
            f"{table.source} states several steps ({', '.join(f'{s:g}' for s in sorted(stated))}). "
            "Give the time between samples with system.dt."
        )
    elif choices.in_memory:
        raise InputError("Give t: the time between samples, as in t=0.01, or each sample's time.")
    else:
        for i, column in enumerate(table.columns):
            if column.kind == "text" and time_rank(column.name):
                raise InputError(
                    f"Cannot read the times in {table.title(i)} of {table.source}, such as "
                    f"{str(column.labels[0])[:40]!r}. Describe them with system.time_format, "
                    "or give the time between samples with system.dt."
                )
        hint = (
            f" If {where} is the time itself, add system.time={clock.columns[0]}." if clock else ""
        )
        raise InputError(
            f"{table.source} has no time column and states no dt. Give the time between samples, "
            f"as in system.dt=0.01, or name the time column with system.time.{hint}"
        )
    if spacing.dt != 1 and not choices.dt:
        line.warnings.append(
            f"The numbers in {where} count in steps of {spacing.dt:g}, and the stated dt was taken "
            "as the time per count. If it is the time between rows, give it as system.dt."
        )
    shown = " to ".join(dict.fromkeys(f"{step:.6g}" for step in (steps.min(), steps.max())))
    return steps, f"Time: step {shown} {origin}{counted}."


def _describe_columns(table: Table, roles: Roles, symbols: Sequence[str]) -> list[str]:
    shown = []
    for symbol, i in zip(symbols, (*roles.variables, *roles.inputs), strict=True):
        column = table.columns[i]
        moved = not column.name and symbol != f"x{i}" and table.source != "x"
        detail = f"column {i}" if moved else column.unit
        shown.append(f"{symbol} ({detail})" if detail else symbol)
    count = len(roles.variables)
    lines = [f"Read {len(table):,} rows from {table.source}.", f"Variables: {_few(shown[:count])}."]
    if roles.inputs:
        lines.append(f"Inputs: {_few(shown[count:])}.")
    if roles.unused:
        unused = [f"{table.title(i)} ({why})" for i, why in sorted(roles.unused.items())]
        lines.append(f"Not fitted: {_few(unused)}.")
    return lines


def _few(items: Sequence[str]) -> str:
    more = f" and {len(items) - 12:,} more" if len(items) > 12 else ""
    return ", ".join(items[:12]) + more


def _describe_tracks(table: Table, roles: Roles, lengths: Array, gaps: int) -> str:
    by = f" by {' and '.join(map(table.title, roles.labels))}," if roles.labels else ""
    sizes = " to ".join(dict.fromkeys(f"{n:,}" for n in (lengths.min(), lengths.max())))
    broken = f", with {gaps:,} gap{'s' * (gaps > 1)} that no difference spans" if gaps else ""
    return f"Trajectories: {len(lengths):,}{by} of {sizes} samples{broken}."


def _describe_left_out(line: Timeline) -> list[str]:
    reasons = [f"{n:,} row{'s' * (n > 1)} {why}" for why, n in line.left_out.items() if n]
    return [f"Left out: {', '.join(reasons)}."] if reasons else []


def _emptiest(table: Table, roles: Roles, points: Array) -> str:
    """Advice on the column that lacks far more values than another, if one does."""
    absent = np.isnan(points).sum(axis=0)
    if absent.max() - absent.min() < 0.3 * len(table):
        return ""
    worst = (*roles.variables, *roles.inputs)[int(absent.argmax())]
    return (
        f"{table.title(worst, 'Column')} lacks {absent.max():,} values. "
        "To do without it, name the others in system.columns."
    )


def _too_few_rows(table: Table, roles: Roles, points: Array, line: Timeline) -> InputError:
    if culprit := _emptiest(table, roles, points):
        mend = culprit
    elif roles.labels and len(table) > 1:
        mend = f"If {table.title(roles.labels[0])} is no id, add system.trajectory=false."
    else:
        mend = "Record for longer."
    return InputError(
        f"Too few rows: among the {len(table):,} in {table.source}, no two complete samples "
        f"follow one another. {' '.join([*_describe_left_out(line), mend])}"
    )
