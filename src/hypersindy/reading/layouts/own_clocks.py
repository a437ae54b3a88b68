"""Channels that each come with a time column of their own, put on one."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from hypersindy.errors import InputError
from hypersindy.reading.table.table import Column, Table

_SKEW = 0.05  # of a step: channels that one converter reads in turn count as simultaneous


def on_one_clock(table: Table, channels: Mapping[int, Sequence[int]]) -> Table:
    """`channels` gives the columns that each clock stamps. All keep their positions.

    Where the times differ, there is a row for each, which is empty in the other channels.
    """
    columns = list(table.columns)
    first, *others = channels
    start = sum(columns[first].epochs[:1])
    times = {i: columns[i].values + (sum(columns[i].epochs[:1]) - start) for i in channels}
    if len({columns[i].unit for i in channels} - {""}) > 1:
        raise InputError(f"The time columns of {table.source} differ in unit. Convert them to one.")
    steps = np.diff(times[first])
    skew = _SKEW * np.median(steps[steps > 0]) if (steps > 0).any() else 0.0
    longest = max(channels, key=lambda i: np.isfinite(times[i]).sum())
    if all(not (np.abs(times[i] - times[longest]) > skew).any() for i in channels):
        merged = times[longest]
    else:
        if any((np.diff(own[np.isfinite(own)]) < 0).any() for own in times.values()):
            raise InputError(
                f"The time columns of {table.source} differ, and one starts again. "
                "Choose one with system.time, and its variables with system.columns."
            )
        merged = np.unique(np.concatenate([own[np.isfinite(own)] for own in times.values()]))
        merged = merged[np.append(True, np.diff(merged) > 1e-4 * skew)]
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


def joined_channels(source: str, tables: Sequence[Table]) -> Table:
    """`tables`, each with its time in the first column, side by side on one clock."""
    length = max(map(len, tables))
    columns: list[Column] = []
    channels = {}
    for table in tables:
        channels[len(columns)] = range(len(columns) + 1, len(columns) + len(table.columns))
        for column in table.columns:
            padded = np.append(column.values, np.full(length - len(table), np.nan))
            columns.append(replace(column, values=padded))
    merged = on_one_clock(Table(source, columns), channels)
    spare = list(channels)[1:]
    return replace(merged, columns=[c for i, c in enumerate(merged.columns) if i not in spare])
