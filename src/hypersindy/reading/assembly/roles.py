"""Which columns are the time, a trajectory's label, the variables and the inputs."""

import difflib
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from hypersindy.arrays import Array
from hypersindy.errors import InputError
from hypersindy.reading import limits
from hypersindy.reading.assembly.fills import is_only_fill
from hypersindy.reading.assembly.ids import (
    is_named_label,
    respelled_labels,
    short_trials,
    unnamed_label,
)
from hypersindy.reading.overrides import Overrides
from hypersindy.reading.table import names
from hypersindy.reading.table.grouping import (
    comes_in_blocks,
    one_value_each,
    refine,
    repeated_share,
)
from hypersindy.reading.table.lookup import positions
from hypersindy.reading.table.table import ROLES, Column, Table, is_whole
from hypersindy.reading.time import evidence
from hypersindy.reading.time.clock import Clock, is_depth, read_clock
from hypersindy.reading.time.date_parts import find_parts, is_date_part
from hypersindy.reading.time.finding import find_clock, is_called_time, is_saved_index
from hypersindy.reading.units import YEAR

_NO_CLOCK_OR_ID = ("variable", "dose", "infusion", "covariate")


@dataclass
class Roles:
    """Columns by position. `tracks` numbers each row's trajectory; `unused` gives reasons.

    `covariates` has each row's value of the columns that are constant within every trajectory.
    """

    tracks: Array
    clock: Clock | None = None
    labels: list[int] = field(default_factory=list)
    variables: list[int] = field(default_factory=list)
    inputs: list[int] = field(default_factory=list)
    unused: dict[int, str] = field(default_factory=dict)
    covariates: dict[str, Array] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def assign_roles(table: Table, overrides: Overrides) -> Roles:
    """The user's overrides hold; the format, names and then values decide the rest."""
    roles = Roles(table.part_of_rows())
    roles.inputs = positions(table, overrides.inputs, "inputs")
    roles.labels = positions(table, overrides.trajectory, "trajectory")
    chosen = [i for i in positions(table, overrides.columns, "columns") if i not in roles.inputs]
    timed = positions(table, overrides.time, "time")
    chosen += [i for i in _written(table, overrides) if i not in (*chosen, *roles.inputs)]
    if not chosen and len(table.columns) > limits.MAX_VARIABLES + 10:
        limits.check_variables(table.source, len(table.columns), len(table))
    taken = {*roles.inputs, *roles.labels, *timed, *chosen}
    free = [i for i in range(len(table.columns)) if i not in taken]
    roles.unused = {i: why for i in free if (why := table.columns[i].role) not in ("", *ROLES)}
    for i in free:
        if not overrides.not_missing and is_only_fill(table.columns[i].values):
            roles.unused[i] = "only a fill value"
    free = [i for i in free if i not in roles.unused]
    if not (overrides.empty or overrides.written):
        free = _drop_sparse(table, free, roles, overrides.partial)
    stated = [i for i in free if table.columns[i].role in _NO_CLOCK_OR_ID]
    free = [i for i in free if i not in stated]

    if overrides.trajectory is None:
        roles.labels = [
            i for i in free if table.columns[i].role == "id" or is_named_label(table, i)
        ]
    for i in roles.labels:
        roles.tracks = refine(roles.tracks, table.columns[i].values)
    free = [i for i in free if i not in roles.labels]

    if timed:
        roles.clock = read_clock(table, timed, overrides)
    # A column called time is the clock even where it is also an input or listed as a column.
    called_time = [i for i in (*roles.inputs, *chosen) if is_called_time(table.columns[i])]
    if overrides.time is None:
        spare = bool(chosen or stated)
        if overrides.written:
            roles.clock = find_clock(table, free, roles.tracks, overrides, spare)
        if not (overrides.written and (roles.clock or overrides.dt)):
            roles.clock = find_clock(table, [*free, *called_time], roles.tracks, overrides, spare)
    if roles.clock:
        roles.warnings += roles.clock.warnings
        free = [i for i in free if i not in roles.clock.columns]
        chosen = [i for i in chosen if overrides.written or i not in roles.clock.columns]
        roles.unused |= _echoes_of_the_clock(table, roles.clock, free, roles.tracks)
        free = [i for i in free if i not in roles.unused]

    if overrides.trajectory is None:
        for i in free:
            others = [j for j in (*free, *chosen, *stated) if j not in roles.labels]
            finer = unnamed_label(table, i, others, roles.tracks, roles.clock, roles.warnings)
            if overrides.written and roles.clock and finer is None:
                finer = short_trials(table.columns[i], roles.tracks, roles.clock)
            if finer is not None:
                roles.labels.append(i)
                roles.tracks = finer
        free = [i for i in free if i not in roles.labels]
    if (
        roles.clock
        and roles.clock.counter
        and _numbers_mixed_rows(roles.clock, roles.tracks, table)
    ):
        roles.unused[roles.clock.columns[0]] = "an index"
        roles.clock = None

    free = sorted([*free, *stated])
    for i in free:
        if overrides.written:
            roles.unused[i] = "not in the equations"
        elif reason := "not chosen" if overrides.columns is not None else _why_not(table, i, roles):
            roles.unused[i] = reason
    roles.variables = chosen or [i for i in free if i not in roles.unused]
    _set_covariates_aside(table, roles, chosen)
    _check(table, roles)
    if any(table.columns[i].kind == "text" for i in roles.labels):
        roles.tracks = respelled_labels(
            table, roles.labels, roles.variables, roles.tracks, roles.clock, roles.notes
        )
    if not roles.clock:
        roles.warnings += _falling_clocks(table, roles)
    return roles


def _set_covariates_aside(table: Table, roles: Roles, chosen: list[int]) -> None:
    """A column with one value in each trajectory describes that trajectory, and is no variable."""
    trials = roles.tracks
    if roles.clock:
        steps = np.diff(roles.clock.times)
        back = steps < 0 if (steps < 0).sum() <= (steps > 0).sum() else steps > 0
        if comes_in_blocks(trials) and back.mean() < 0.4 if len(back) else False:
            trials = refine(trials, np.cumsum(np.append(False, back)))
    found = {}
    for i in sorted({*roles.variables, *roles.unused} - {*chosen}):
        column = table.columns[i]
        plain = column.role in ("", "variable", "covariate") and not column.fault
        spent = roles.unused.get(i) in ("only a fill value", "an index", "a part of the date")
        if plain and not spent and column.kind in ("number", "flag"):
            for tracks in (roles.tracks, trials):
                if (values := one_value_each(column.values, tracks)) is not None:
                    found[i] = values
                    break
    if set(roles.variables) <= set(found):  # Nothing moves, which the fit will say.
        found = {i: values for i, values in found.items() if i not in roles.variables}
    roles.variables = [i for i in roles.variables if i not in found]
    for i, values in found.items():
        differs = np.fmin.reduce(values) < np.fmax.reduce(values)
        roles.unused[i] = "one value for each trajectory" if differs else "constant"
        roles.covariates[table.columns[i].name or f"column {i}"] = values


def _written(table: Table, overrides: Overrides) -> list[int]:
    """The columns that a written model uses."""
    known = [column.name for column in table.columns]
    found = [i for i, name in enumerate(known) if overrides.uses(name)]
    if overrides.written and not found:
        folded = {name.lower(): name for name in known}
        close = [
            f" Did you mean {folded[match]} for {name}?"
            for name in sorted(overrides.named or ())
            for match in difflib.get_close_matches(name.lower(), folded, 1, 0.8)
            if name != "t"
        ]
        raise InputError(
            f"The equations use no column of {table.source}. Its columns are "
            f"{', '.join(filter(None, known[:30]))}.{''.join(close[:3])}"
        )
    return found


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


def _echoes_of_the_clock(
    table: Table, clock: Clock, free: list[int], tracks: Array
) -> dict[int, str]:
    """Columns that only say again when a row is: its month beside its date, or a core's depth."""
    if clock.backward:
        depths = [i for i in free if is_depth(table.columns[i])]
        rising = [i for i in depths if evidence.is_monotonic(table.columns[i].values, tracks)]
        return dict.fromkeys(rising, "the depth")
    parts = [i for i in free if is_date_part(table.columns[i])]
    if parts and not clock.dated:
        parts = [i for i in find_parts(table, [*free, *clock.columns], tracks) if i in parts]
    return dict.fromkeys(parts, "a part of the date") | {
        i: "another clock"
        for i in free
        if clock.dated and _is_decimal_year(table.columns[i], clock)
    }


def _is_decimal_year(column: Column, clock: Clock) -> bool:
    years = clock.times[:1000] * clock.seconds / YEAR
    if column.kind != "number" or not 1000 < column.values[0] < 3000 or not np.ptp(years) > 1:
        return False
    return bool(np.ptp(column.values[:1000] - years) < 0.02)


def _falling_clocks(table: Table, roles: Roles) -> list[str]:
    """Without a clock the rows keep their order, which may be the newest first."""
    warnings = []
    for i in roles.unused:
        column = table.columns[i]
        timed = roles.unused[i] == "another clock" or is_called_time(column)
        if not timed or column.kind == "text":
            continue
        steps = np.diff(column.values)[np.diff(roles.tracks) == 0]
        if (steps < 0).sum() > 9 * (steps > 0).sum():
            warnings.append(
                f"{table.title(i, 'Column')} falls from row to row, but is not used as the time. "
                "If the newest row comes first, the fit runs backwards: name that column with "
                "system.time."
            )
    return warnings


def _numbers_mixed_rows(clock: Clock, tracks: Array, table: Table) -> bool:
    """The row numbers of interleaved trajectories say nothing of the time."""
    if comes_in_blocks(tracks) or "frame" in table.columns[clock.columns[0]].name.lower():
        return False
    return repeated_share(clock.times, table.part_of_rows()) == 0


def _drop_sparse(table: Table, free: list[int], roles: Roles, partial: bool) -> list[int]:
    """A column of a few side calculations must not cost every other row."""
    counts = [np.count_nonzero(np.isfinite(column.values)) for column in table.columns]
    fullest = max(counts, default=0)
    if roles.inputs:  # They and the clock may be logged more often than the state.
        states = [i for i in free if table.columns[i].kind == "number"]
        states = [
            i
            for i in states
            if not evidence.is_monotonic(table.columns[i].values, roles.tracks)
            and not names.id_rank(table.columns[i].name)
        ]
        fullest = max((counts[i] for i in states), default=1)
    if (
        partial
        and sum(count >= 0.1 * fullest for count in counts) == 1
        and sum(counts) >= 2 * fullest
    ):
        fullest = sorted(counts)[-2]  # Many channels take turns beside one clock.
    for i in free:
        column = table.columns[i]
        if column.fault or (column.role and counts[i]) or counts[i] >= 0.1 * fullest > 0:
            continue
        if not counts[i]:
            roles.unused[i] = "empty"
        elif column.kind == "number" and not names.id_rank(column.name):
            roles.unused[i] = "nearly empty"
            if column.name and counts[i] > 2:
                roles.warnings.append(
                    f"{table.title(i, 'Column')} has only {counts[i]:,} values and is not "
                    "fitted. To fit it, name it in system.columns."
                )
    return [i for i in free if i not in roles.unused]


def _why_not(table: Table, i: int, roles: Roles) -> str:
    """Why column `i` is no variable, or nothing if it is one."""
    column = table.columns[i]
    if column.kind != "number":
        if column.kind == "text" and _looks_measured(column.labels, len(table)):
            roles.warnings.append(
                f"{table.title(i, 'Column')} is not fitted, because cells such as "
                f"{str(column.labels[0])[:40]!r} are not numbers. If it is a variable, mend them."
            )
        return {"text": "text", "flag": "true or false"}.get(column.kind, "another clock")
    if column.fault or column.role == "variable":
        return ""
    if column.role:
        reasons = {"time": "another clock", "shared": "the same for every trajectory"}
        return reasons.get(
            column.role, "an index" if column.role in ("id", "counter") else f"the {column.role}"
        )
    whole = is_whole(column)
    if whole and (names.id_rank(column.name) == 2 or is_saved_index(table, i)):
        return "an index"
    rising = evidence.is_monotonic(column.values, roles.tracks)
    # NO may be a gas and steps a count, so such names need the values' support.
    plain = re.search("frame|index|idx|row|level", column.name.lower())
    if (
        whole
        and names.names_counter(column.name)
        and (rising or plain or np.ptp(column.values) == 0)
    ):
        return "an index"
    if is_called_time(column) or (rising and names.time_rank(column.name)):
        return "another clock"
    if whole and len(table.columns) > 1:
        for tracks in (roles.tracks, table.part_of_rows()):
            spacing = evidence.even_spacing(column.values, tracks)
            if spacing and spacing.kind == "even" and (spacing.dt == 1 or not column.name):
                return "an index"
        leads = i == 0 and not column.name and roles.clock and roles.clock.columns == (1,)
        if leads and np.ptp(column.values) == 0:
            return "a constant label"
    return ""


def _looks_measured(labels: Sequence[object], rows: int) -> bool:
    texts = [str(label) for label in labels[:50]]
    numeric = sum(bool(re.search(r"\d[.,]\d|^\W*\d+\D*$", text)) for text in texts)
    return len(texts) > min(20, rows / 2) and 2 * numeric > len(texts)


def _check(table: Table, roles: Roles) -> None:
    limits.check_variables(table.source, len(roles.variables), len(table))
    if not roles.variables:
        spent = dict.fromkeys(roles.labels, "a label") | roles.unused
        spent |= dict.fromkeys(roles.clock.columns if roles.clock else (), "the time")
        spent |= dict.fromkeys(roles.inputs, "an input")
        listed = "; ".join(f"{table.title(i)} is {why}" for i, why in sorted(spent.items())[:12])
        raise InputError(
            f"{table.source} has no variable to fit: {listed}. "
            "Name the variables with system.columns, or add a column of numbers."
        )
    for i in (*roles.variables, *roles.inputs, *(roles.clock.columns if roles.clock else ())):
        column = table.columns[i]
        fault = column.fault
        month = roles.clock and i in roles.clock.columns[1:]
        if column.kind == "text" and not month:
            fault = f"it holds text, such as {str(column.labels[0])[:40]!r}. Choose another."
        if fault:
            raise InputError(f"Cannot use {table.title(i)} of {table.source}: {fault}")
        roles.warnings += [f"In {table.title(i)}, {doubt}" for doubt in column.doubts]
