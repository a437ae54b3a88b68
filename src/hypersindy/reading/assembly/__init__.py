"""Columns to trajectories: the role of each column, and the rows that belong together."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, replace

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.trajectories import Trajectories
from hypersindy.errors import InputError
from hypersindy.reading.assembly.fills import find_fills, is_code
from hypersindy.reading.assembly.roles import Roles, marks, symbol_names
from hypersindy.reading.overrides import DECIMALS, SEPARATORS, Key, Overrides, pasted
from hypersindy.reading.table import Column, Table, cell_name, few
from hypersindy.reading.time.timeline import Timeline, time_axis, timed, untimed

_NOT_TYPED = ("named", "partial", "empty", "in_memory")


def assemble(
    table: Table, roles: Roles, overrides: Overrides, derivatives: Array | None = None
) -> tuple[Trajectories, Array]:
    """The trajectories, each with its time from 0, and the table's row behind each sample.

    `derivatives` has a row for each of the table's.
    """
    points = _points(table, roles, overrides)
    if overrides.partial and not overrides.empty:
        measured = all(np.count_nonzero(np.isfinite(values)) > 1 for values in points.T)
        overrides = replace(overrides, partial=measured and derivatives is None)
    samples = ~_events(table, roles, points, overrides)
    if roles.clock:
        line = timed(table, samples, roles.tracks, points, roles.clock, overrides)
    else:
        line = untimed(table, samples, roles.tracks, points)

    line.left_out["of events, with no reading"] = int((~samples).sum())
    symbols, count = symbol_names(table, roles), len(roles.variables)
    complete, kept = _usable(points, count, derivatives, overrides)
    if overrides.written:
        complete = kept = ~_unlabelled(table, roles)
    complete, kept = complete[line.order.rows], kept[line.order.rows]
    line.left_out["with a missing value"] = int((~kept).sum())
    opens = line.order.first | np.append(True, line.spacing.gaps | ~kept[:-1])[: len(kept)]
    opens = opens[kept]
    lone_rows_serve = derivatives is not None or overrides.empty or overrides.written
    if opens.all() and not (lone_rows_serve and len(opens)):
        raise _too_few_rows(table, roles, points, line)
    if kept.mean() < 0.5 and (culprit := _emptiest(table, roles, points)):
        line.warnings.append(f"Most rows are left out. {culprit}")
    rows, step, axis = time_axis(table, roles.clock, line, kept, complete, overrides)
    if lacking := int((kept & ~complete).sum()):
        line.notes.append(f"{lacking:,} row(s) lack some of the variables.")

    starts, firsts = np.flatnonzero(opens), rows[axis["tracks"]]
    lengths = np.diff(axis["tracks"], append=len(rows))
    used = [table.columns[i] for i in (*roles.variables, *roles.inputs)]
    ends = dict(zip(symbols, map(_limits, used), strict=True))
    tracks = _describe_tracks(table, roles, lengths, len(starts) - len(lengths))
    account = [*_describe_columns(table, roles, symbols), step, tracks, *_describe_left_out(line)]
    data = Trajectories(
        points if len(rows) == len(points) and (rows[1:] > rows[:-1]).all() else points[rows],
        starts=starts,
        variables=tuple(symbols[:count]),
        inputs=tuple(symbols[count:]),
        derivatives=None if derivatives is None else derivatives[rows],
        notes=(*account, *table.notes, *line.notes, *roles.notes),
        warnings=(*table.warnings, *roles.warnings, *line.warnings),
        labels=_labels(table, roles, firsts),
        covariates={name: values[firsts] for name, values in roles.covariates.items()},
        columns=tuple(column.name for column in table.columns if column.name),
        doses=tuple(column.name for column in used if column.role == "dose"),
        infusions=tuple(column.name for column in used if column.role == "infusion"),
        limits={name: own for name, own in ends.items() if own != (None, None)},
        **axis,
    )
    return data, rows


def _points(table: Table, roles: Roles, overrides: Overrides) -> Array:
    """The variables and inputs, row for row. What there is to say of them goes to `roles`."""
    symbols = symbol_names(table, roles)
    points = np.empty((len(table), len(symbols)))
    notes, warnings, typed = roles.notes, roles.warnings, not overrides.in_memory
    for j, i in enumerate((*roles.variables, *roles.inputs)):
        column, name = table.columns[i], symbols[j]
        values = column.values.astype(float)
        for mark in marks(overrides.missing):
            if (values == mark).any():
                values[values == mark] = np.nan
                notes.append(f"In {name}, {mark:g} was taken as a missing value.")
        ends = [end for _, end in column.limits]
        for mark, sure in find_fills(values, [*marks(overrides.not_missing), *ends]).items():
            if sure or not overrides.written:
                values[values == mark] = np.nan
                denial = f" Add {pasted('not_missing', mark)} if it is real." * typed
                # An odd number on the side of the readings may be where a sensor's range ends.
                said = notes if mark < 0 or is_code(mark) else warnings
                said.append(f"In {name}, {mark:g} was taken as a missing value.{denial}")
            elif mark < 0 or np.count_nonzero(values == mark) > 1:
                mend = f"Add {pasted('missing', mark)}" if typed else "Set it to NaN"
                warnings.append(f"In {name}, {mark:g} was kept. {mend} if it marks no value.")
        for sign, end in zip("<>", _limits(column), strict=True):
            if end is not None:
                notes.append(f"In {name}, {sign}{end:g} was read as a limit of the measurement.")
                if (values < end if sign == "<" else values > end).any():
                    warnings.append(f"{name} has values beyond its limit of {sign}{end:g}.")
        points[:, j] = values
        roles.fills += int(np.isnan(values).sum() - np.isnan(column.values).sum())
    if roles.labels:
        points[_unlabelled(table, roles)] = np.nan
    return points


def _events(table: Table, roles: Roles, points: Array, overrides: Overrides) -> Array:
    """The rows with no reading, but with an entry in a column that most readings leave empty."""
    events = np.zeros(len(table), dtype=bool)
    if roles.unused and not overrides.empty and (read := np.isfinite(points).any(axis=1)).any():
        for i in roles.unused:
            filled = np.isfinite(table.columns[i].values)
            events |= filled & ~read & (filled[read].mean() < 0.5)
    return events


def _unlabelled(table: Table, roles: Roles) -> Array:
    """Where most rows carry their label, one without could belong to any trajectory."""
    lost = np.zeros(len(table), dtype=bool)
    for i in roles.labels:
        blank = ~np.isfinite(table.columns[i].values)
        if blank.mean() < 0.4 or table.columns[i].role == "id":
            lost |= blank
    return lost


def _limits(column: Column) -> tuple[float | None, float | None]:
    present = [(sign, end) for sign, end in column.limits if (column.values == end).any()]
    lower, upper = ([end for sign, end in present if sign == side] for side in "<>")
    return max(lower, default=None), min(upper, default=None)


def _labels(table: Table, roles: Roles, firsts: Array) -> tuple[str, ...]:
    """For the trajectories that begin at those rows: their ids and files, or else 0, 1, ...."""
    ids = [table.columns[i] for i in roles.labels]
    labels = [" ".join(cell_name(c, c.values[row]) for c in ids) for row in firsts]
    if len(set(labels)) < len(labels) and table.part_names:
        parts = [table.part_names[k] for k in table.part_of_rows()[firsts]]
        labels = [" ".join(pair).strip() for pair in zip(parts, labels, strict=True)]
    if len(set(labels)) < len(labels) or not all(labels):
        labels = [f"{label} {k}".strip() for k, label in enumerate(labels)]
    return tuple(labels)


def _usable(
    points: Array, count: int, derivatives: Array | None, overrides: Overrides
) -> tuple[Array, Array]:
    """Which rows are complete, and which are kept."""
    known: Array = np.isfinite(points)
    complete = np.ones(len(points), dtype=bool) if known.all() else np.asarray(known.all(axis=1))
    if derivatives is not None:
        complete &= np.isfinite(derivatives).all(axis=1)
    if not overrides.partial or complete.all():
        return complete, complete
    measured = overrides.empty | known.any(axis=1)
    return complete, np.asarray(measured & known[:, count:].all(axis=1))


def _describe_columns(table: Table, roles: Roles, symbols: Sequence[str]) -> list[str]:
    shown = []
    for symbol, i in zip(symbols, (*roles.variables, *roles.inputs), strict=True):
        column = table.columns[i]
        moved = not column.name and symbol != f"x{i}" and table.source != "x" and not column.role
        detail = f"column {i}" if moved else column.unit
        shown.append(f"{symbol} ({detail})" if detail else symbol)
    count = len(roles.variables)
    lines = [f"Read {len(table):,} rows from {table.source}.", f"Variables: {few(shown[:count])}."]
    if roles.inputs:
        lines.append(f"Inputs: {few(shown[count:])}.")
    if roles.unused:
        by_reason: dict[str, list[str]] = {}
        for i, why in sorted(roles.unused.items()):
            by_reason.setdefault(why, []).append(table.title(i))
        unused = [f"{few(titles, 6)} ({why})" for why, titles in by_reason.items()]
        lines.append(f"Not fitted: {'; '.join(unused)}.")
    return lines


def _describe_tracks(table: Table, roles: Roles, lengths: Array, gaps: int) -> str:
    by = f" by {' and '.join(map(table.title, roles.labels))}," if roles.labels else ""
    sizes = " to ".join(dict.fromkeys(f"{n:,}" for n in (lengths.min(), lengths.max())))
    broken = f", with {gaps:,} gap{'s' * (gaps > 1)} that no difference spans" if gaps else ""
    return f"Trajectories: {len(lengths):,}{by} of {sizes} samples{broken}."


def _describe_left_out(line: Timeline) -> list[str]:
    reasons = [f"{n:,} row{'s' * (n > 1)} {why}" for why, n in line.left_out.items() if n]
    return [f"Left out: {', '.join(reasons)}."] if reasons else []


def tally(table: Table, roles: Roles, data: Trajectories) -> tuple[Counter[str], list[str]]:
    """What became of each number in the source, and a warning for any that a layout lost."""
    used = {i: j for j, i in enumerate((*roles.variables, *roles.inputs))}
    numbers, warnings = Counter({"fitted": 0}), []
    for i, column in enumerate(table.columns):
        if i not in used:
            why = "that are ids" if i in roles.labels else "that are times"
            numbers[f"not fitted ({roles.unused[i]})" if i in roles.unused else why] += column.count
            continue
        fitted = min(column.count, int(np.count_nonzero(np.isfinite(data.points[:, used[i]]))))
        lost = 0
        if fitted < column.count and column.role in ("", "variable"):
            lost = max(column.count - int(np.count_nonzero(np.isfinite(column.values))), 0)
        numbers.update({"fitted": fitted, "in rows left out": column.count - fitted - lost})
        if lost:
            numbers["with no time of their own"] += lost
            warnings.append(
                f"{lost:,} value(s) of {table.title(i)} have no time of their own, and are left "
                "out. Give each its time."
            )
    fills = min(roles.fills, numbers["in rows left out"])
    numbers.update({"in rows left out": -fills, "that are fill values": fills})
    return numbers + table.aside, warnings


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
        mend = f"Add system.trajectory=false if {table.title(roles.labels[0])} is no id."
    elif np.isfinite(points).any(axis=0).all() and not np.isfinite(points).all(axis=1).any():
        mend = "No row has every variable, and only the auto recipe can use such rows."
    else:
        mend = "Record for longer."
    return InputError(
        f"Too few rows: among the {len(table):,} in {table.source}, no two complete samples "
        f"follow one another. {' '.join([*_describe_left_out(line), mend])}"
    )


def pinning_overrides(table: Table, roles: Roles, overrides: Overrides) -> dict[str, object]:
    """By the key under `system`. They include those that were given."""

    def keys(columns: Sequence[int]) -> list[Key]:
        names = [table.columns[i].name for i in columns]
        return [name if name.isidentifier() else i for i, name in zip(columns, names, strict=True)]

    given = {k: v for k, v in asdict(overrides).items() if v != () and k not in _NOT_TYPED}
    found = {**table.pins, "layout": table.layout or None}
    clock = roles.clock
    if clock and not clock.counter:
        named = keys(clock.columns)
        found["time"] = named if named[1:] else named[0]
        found["time_direction"] = "backward" if clock.backward else None
    elif not clock:
        found["time"] = False
    found["trajectory"] = keys(roles.labels) or False
    found["columns"] = keys(roles.variables)
    found |= {key: value for key, value in given.items() if value is not None}
    for key, words in (("separator", SEPARATORS), ("decimal", DECIMALS)):
        found[key] = next(
            (w for w, mark in words.items() if mark == found.get(key)), found.get(key)
        )
    return {key: value for key, value in found.items() if value is not None}
