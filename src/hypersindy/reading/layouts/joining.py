"""Channels and blocks that each come with a time column of their own, put on one."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from hypersindy.errors import InputError
from hypersindy.reading.overrides import Overrides, ask
from hypersindy.reading.table import Column, Table, few, names, rearranged, stack

_SKEW = 0.05  # of a step: channels that one converter reads in turn count as simultaneous
_BLOCK_SKEW = 0.25  # So do a plate's reads, which follow one another within each cycle
_BARE = re.compile(f"{names.WELL.pattern}|(?i:{names.RUN.pattern}|{names.NAMELESS.pattern})")
# Titles of plates, individuals and conditions, such as Mouse 2. Read 2 and OD600 are quantities.
_TRIAL = re.compile(
    r"(?i)(?!read|ch|label|co2|o2)\D+(?:\d\d?| [a-z])$|.*(?:control|treat|mutant|wt$)"
)


def on_one_clock(
    table: Table, channels: Mapping[int, Sequence[int]], slack: float = _SKEW
) -> Table:
    """`channels` gives the columns that each clock stamps. All keep their positions.

    Where the times differ by more than `slack` steps, there is a row for each, which is empty in
    the other channels.
    """
    columns = list(table.columns)
    first, *others = channels
    start = sum(columns[first].epochs[:1])
    times = {i: columns[i].values + (sum(columns[i].epochs[:1]) - start) for i in channels}
    if len({columns[i].unit for i in channels} - {""}) > 1:
        raise InputError(f"The time columns of {table.source} differ in unit. Convert them to one.")
    steps = np.diff(times[first])
    step = np.median(steps[steps > 0]) if (steps > 0).any() else 0.0
    longest = max(channels, key=lambda i: np.isfinite(times[i]).sum())
    skew = max(np.nanmax(np.abs(own - times[longest]), initial=0) for own in times.values())
    if skew <= slack * step:
        merged = times[longest]
        if skew > _SKEW * step:
            table = table.noting(f"Readings up to {skew / step:.0%} of a step apart share a time.")
    else:
        if any((np.diff(own[np.isfinite(own)]) < 0).any() for own in times.values()):
            raise InputError(
                f"The time columns of {table.source} differ, and one starts again. "
                "Choose one with system.time, and its variables with system.columns."
            )
        merged = np.unique(np.concatenate([own[np.isfinite(own)] for own in times.values()]))
        merged = merged[np.append(True, np.diff(merged) > 1e-4 * _SKEW * step)]
        owner = {j: i for i, members in channels.items() for j in (i, *members)}
        for j, column in enumerate(columns):
            own = times[owner.get(j, first)]
            values = np.full(len(merged), np.nan)
            known = np.isfinite(own)
            values[np.searchsorted(merged, own[known], side="right") - 1] = column.values[known]
            columns[j] = replace(column, values=values)
        table = replace(table, pauses=np.zeros(0, dtype=int))
        table = table.noting("The channels have different times, and each value kept its own.")
    columns[first] = replace(columns[first], values=merged, role="time")
    for i in others:
        columns[i] = replace(columns[i], role="another clock")
    return replace(table, columns=columns)


def joined_channels(source: str, tables: Sequence[Table], slack: float = _SKEW) -> Table:
    """`tables`, each with its time in the first column, side by side on one clock."""
    stamped = [np.isfinite(table.columns[0].values) for table in tables]
    length = max(rows.sum() for rows in stamped)
    columns: list[Column] = []
    channels = {}
    for table, rows in zip(tables, stamped, strict=True):
        channels[len(columns)] = range(len(columns) + 1, len(columns) + len(table.columns))
        for column in table.columns:
            padded = np.append(column.values[rows], np.full(length - rows.sum(), np.nan))
            columns.append(replace(column, values=padded))
    merged = on_one_clock(Table(source, columns), channels, slack)
    clock = replace(merged.columns[0], count=sum(columns[i].count for i in channels))
    others = [column for i, column in enumerate(merged.columns) if i not in channels]
    return replace(merged, columns=[clock, *others])


def lacks_a_quantity(headings: Sequence[str]) -> bool:
    """Whether the headings name only wells, runs or a mere value, and not what was measured."""
    named = [name for heading in headings if (name := names.split_unit(heading)[0])]
    bare = list(filter(_BARE.fullmatch, named))
    return bool(bare) and 2 * len(bare) >= len(named)


def quantity_in(title: str) -> str:
    """gfp for the title gfp:485,520, and nothing for one that tells trials apart."""
    title = re.sub(r"(?i)^[#\s]*(?:label:\s*)?", "", title).split(":")[0].strip()
    return "" if names.RUN.search(title) or _TRIAL.match(title) else title


def as_variables(blocks: Sequence[Table], titles: Sequence[str]) -> Table | None:
    """Blocks with other quantities of the same trajectories as one table; or None if they are not.

    A quantity with no name of its own takes its block's title.
    """
    sets, measured = [], []
    for block, title in zip(blocks, titles, strict=True):
        clock = next((c for c in block.columns if names.is_clock(c, 2) and c.kind != "text"), None)
        if not clock or block.part_names != blocks[0].part_names:
            return None
        named = {c: title if names.NAMELESS.fullmatch(c.name) else c.heading for c in block.columns}
        own = [replace(c, heading=name or c.name) for c, name in named.items() if c is not clock]
        measured += [c.heading for c in own if c.kind == "number" and c.role in ("", "variable")]
        sets.append(replace(block, columns=[clock, *own]))
    spans = [own.columns[0].values + sum(own.columns[0].epochs[:1]) for own in sets]
    overlap = max(map(np.nanmin, spans)) < min(map(np.nanmax, spans))
    if len(set(measured)) < len(measured) or not overlap or len({len(s.parts) for s in sets}) > 1:
        return None
    source, parts = blocks[0].source, []
    for k in range(len(blocks[0].parts)):
        part = joined_channels(source, [own.part(k) for own in sets], _BLOCK_SKEW)
        headings = [column.heading or column.name for column in part.columns]
        parts.append(replace(part, columns=names.label_columns(part.columns, headings)))
    joined = stack(source, parts)
    # Stacking no columns gathers what was said of each block.
    said = stack(source, [replace(own, columns=[Column(np.zeros(len(own)))]) for own in sets])
    table = rearranged(said, joined.columns, joined.parts, part_names=blocks[0].part_names)
    note = f"The {len(blocks)} blocks hold different variables: {few(measured, 6)}."
    return table.noting(note, *joined.notes)


def title_in(rows: Sequence[Sequence[str]]) -> str:
    """The quantity that the last title among `rows` names. One that says Label counts most."""
    lone = [own[0] for row in rows if len(own := list(filter(None, row))) == 1]
    lone.sort(key=lambda text: text.lower().startswith("label:"))
    return quantity_in(lone[-1]) if lone else ""


def chosen_section(source: str, shown: Sequence[object], overrides: Overrides) -> int:
    """Which of several tables the user wants."""
    if overrides.sheet is None:
        readings = {f"system.sheet={k}": str(table) for k, table in enumerate(shown[:20])}
        raise ask(f"{source} holds {len(shown)} tables.", readings)
    if str(overrides.sheet) not in map(str, range(len(shown))):
        raise InputError(f"system.sheet counts the {len(shown)} tables in {source} from 0.")
    return int(overrides.sheet)
