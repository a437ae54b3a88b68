"""Runs that stand side by side, put one after another."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hypersindy.errors import InputError
from hypersindy.reading.layouts import column_groups
from hypersindy.reading.layouts.column_groups import Group, plain_name
from hypersindy.reading.layouts.own_clocks import on_one_clock
from hypersindy.reading.overrides import ask
from hypersindy.reading.table import names
from hypersindy.reading.table.continuity import rises
from hypersindy.reading.table.stacking import stack
from hypersindy.reading.table.table import Column, Table, filled_length

_PLATE = 12  # wells. Fewer names such as A1 and B2 may as well be variables


def separate_runs(table: Table, layout: str) -> Table:
    """`layout` is what the user said, if anything."""
    told = bool(layout)
    layout = layout or table.layout
    runs = layout.startswith("trajectories")
    columns = table.columns
    if len(table.parts) > 1 or (not runs and any(column.role for column in columns)):
        return table
    if groups := column_groups.by_clock(columns):
        alike = column_groups.are_alike(groups)
        runs = runs or (not told and column_groups.names_a_run(groups[0].tag))
        shared = set.intersection(*({*list(group.members.values())[1:]} for group in groups))
        if (runs and shared) or (alike and not told and _are_runs(table, groups)):
            return _stacked(table, groups, told)
        channels = {next(iter(group.members)): list(group.members)[1:] for group in groups}
        return replace(on_one_clock(table, channels), layout=_sibling(table, "variables"))
    if told and not runs:
        return replace(table, layout=layout)

    measured, wells = _measured(columns), column_groups.by_well(columns)
    if groups := column_groups.by_run(columns) or (wells if runs or len(wells) >= _PLATE else []):
        others = set(measured).difference(*(group.members for group in groups))
        if not runs and len(others) >= len(groups):
            raise _which(table, groups, "has numbered columns among others")
        return _stacked(table, groups, told)
    repeated = column_groups.by_repetition(columns, measured)
    if runs:
        groups = repeated or column_groups.by_affix(columns, measured)
        return _stacked(table, groups or [Group("", {i: ""}) for i in measured], told)
    if repeated and len(repeated[0].members) > 1:
        raise _which(table, repeated, "repeats its headings")
    stems = {plain_name(columns[i]).rstrip("0123456789") for i in measured}
    if len(stems) == 1 and not layout and _end_at_will(columns, measured):
        singles = [Group("", {i: ""}) for i in measured]
        raise _which(table, singles, "has columns of different lengths")
    named = [plain_name(columns[i]) for i in measured]
    if not layout and (repeated or len(wells) > 4 or column_groups.numbers_individuals(named)):
        doubt = (
            f"Columns such as {named[0]!r} and {named[1]!r} were taken as variables. If they are "
            f"separate recordings, add system.layout={_sibling(table, 'trajectories')} to say so."
        )
        return replace(table, warnings=(*table.warnings, doubt))
    return table


def _are_runs(table: Table, groups: Sequence[Group]) -> bool:
    """For groups with the same names and a clock each."""
    lengths = {filled_length(table.columns[next(iter(group.members))]) for group in groups}
    if not groups[0].tag or len(lengths) > 1:
        return True
    raise _which(table, groups, "has several time columns")


def _which(table: Table, groups: Sequence[Group], reason: str) -> InputError:
    size = len(groups[0].members) - groups[0].clock
    return ask(
        f"{table.source} {reason}, and may hold recordings side by side.",
        {
            f"system.layout={_sibling(table, 'trajectories')}": (
                f"{len(groups):,} trajectories of {size} variable{'s' * (size > 1)}"
            ),
            f"system.layout={_sibling(table, 'variables')}": "one trajectory of more variables",
        },
    )


def _sibling(table: Table, what: str) -> str:
    """The layout that has `what` where this table has its series."""
    return f"{what}_in_{'rows' if table.layout.endswith('rows') else 'columns'}"


def _measured(columns: Sequence[Column]) -> list[int]:
    """The columns that are no clock or label of the rows."""
    found = [
        i
        for i, column in enumerate(columns)
        if column.kind == "number"
        and column.role in ("", "variable")
        and not (names.time_rank(column.name) or names.names_counter(column.name))
        and np.isfinite(column.values[:10_000]).any()
    ]
    timed = found[:1] == [0] and rises(columns[0].values[:10_000], evenly=True)
    return found[1:] if timed else found


def _end_at_will(columns: Sequence[Column], measured: Sequence[int]) -> bool:
    ended = [i for i in measured if not np.isfinite(columns[i].values[-1])]
    lengths = [filled_length(columns[i]) for i in ended]
    full = all(
        np.isfinite(columns[i].values[:n]).mean() > 0.98
        for i, n in zip(ended, lengths, strict=True)
    )
    return len(set(lengths)) > 1 and min(lengths) < 0.9 * len(columns[0].values) and full


def _stacked(table: Table, groups: Sequence[Group], told: bool) -> Table:
    columns = table.columns
    if not groups:
        raise InputError(f"{table.source} has no columns of numbers to take as trajectories.")
    grouped = {i for group in groups for i in group.members}
    measured = set(_measured(columns))
    shared = [
        replace(column, role="shared") if i in measured else column
        for i, column in enumerate(columns)
        if i not in grouped
    ]
    if Counter(column.name for column in shared)[""] == 1:
        shared = [c if c.name or c.role else _as_clock(c) for c in shared]
    parts = []
    for k, group in enumerate(groups):
        own = [
            replace(columns[i], name=name or "x0", heading=name, role=_role(group, i, name))
            for i, name in group.members.items()
        ]
        length = max(map(filled_length, own[group.clock :]))
        cut = [replace(column, values=column.values[:length]) for column in (*shared, *own)]
        source = f"{group.tag or f'trajectory {k}'} of {table.source}"
        parts.append(Table(source, cut, stated_dt=table.stated_dt))
    joined = stack(table.source, parts)
    table = replace(
        table,
        columns=joined.columns,
        parts=joined.parts,
        part_names=tuple(g.tag or columns[next(iter(g.members))].name for g in groups),
        stated_dt=joined.stated_dt,
        pauses=np.zeros(0, dtype=int),
        layout=_sibling(table, "trajectories"),
    )
    if told or len(groups) == 1:
        return table
    example = f", such as {groups[0].tag!r}," * bool(groups[0].tag)
    return table.noting(
        f"The {len(groups):,} series{example} were taken as trajectories. "
        f"Add system.layout={_sibling(table, 'variables')} if they are variables."
    )


def _as_clock(column: Column) -> Column:
    counts = np.nanmedian(np.diff(column.values)) == 1 and np.nanmin(column.values) <= 1
    return replace(column, name="index" if counts else "time")


def _role(group: Group, i: int, name: str) -> str:
    if group.clock and i == next(iter(group.members)):
        return "time"
    return "" if name else "variable"
