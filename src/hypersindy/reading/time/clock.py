"""What the column, or the columns, that hold the time say of each row."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hypersindy.arrays import Array
from hypersindy.errors import InputError
from hypersindy.reading import units
from hypersindy.reading.overrides import Overrides, ask
from hypersindy.reading.table import names
from hypersindy.reading.table.table import Column, Table, is_whole
from hypersindy.reading.time.date_codes import coded_clock, coded_dates
from hypersindy.reading.time.date_parts import joined_times
from hypersindy.reading.time.evidence import from_zero

_SLACK = 0.15  # of a month: how far its first working day, say, strays from an even grid


@dataclass(frozen=True, eq=False)
class Clock:
    """A time for each row of a table.

    Attributes:
        times: From 0, and rising as time passes.
        blur: The rounding error with which they were stored.
        origins: What the source's own clock reads at 0: for each part of the table, or for all.
        unit: As it is written. `seconds` is its length, or 0 where that is not known.
        stamped: They were dates or times of day, which have no unit of their own.
        dated: They have a place in the calendar.
        counter: They only number the samples, and need a dt.
        backward: The source counts back from the present.
    """

    columns: tuple[int, ...]
    times: Array
    blur: float = 0.0
    origins: Array | float = 0.0
    unit: str = ""
    seconds: float = 0.0
    stamped: bool = False
    dated: bool = False
    counter: bool = False
    backward: bool = False
    warnings: tuple[str, ...] = ()


def read_clock(table: Table, columns: Sequence[int], overrides: Overrides) -> Clock:
    first = table.columns[columns[0]]
    if np.isnan(first.values).all():
        raise InputError(f"{table.title(columns[0], 'Column')} of {table.source} holds no times.")
    if len(columns) > 1:
        clock = _stamped(columns, first, *joined_times(table, columns, overrides.time_format))
    elif first.kind != "number":
        clock = _stamped(columns, first, first.values, first.kind == "timestamp")
    elif (seconds := coded_dates(first, overrides.time_format)) is not None:
        clock = _stamped(columns, first, seconds, True)
    elif first.role != "time" and (seconds := coded_clock(first)) is not None:
        clock = _stamped(columns, first, seconds, False)
    else:
        clock = _numeric(columns[0], first)
    if clock.dated:
        clock = _on_months(table, clock)
    if _runs_backward(table, clock, overrides):
        end = np.fmax.reduce(clock.times)
        clock = replace(clock, times=end - clock.times, origins=-clock.origins - end, backward=True)
    return clock


def _stamped(columns: Sequence[int], first: Column, seconds: Array, dated: bool) -> Clock:
    origins = np.fmin.reduce(seconds) + np.array(first.epochs or 0.0)
    return Clock(tuple(columns), *from_zero(seconds), origins, "s", 1.0, True, dated)


def _numeric(position: int, column: Column) -> Clock:
    """Numbers keep their own unit, which the heading may name."""
    low, high = float(np.fmin.reduce(column.values)), float(np.fmax.reduce(column.values))
    said = [column.unit, *column.unit.split(), *reversed(names.words(column.name).split())]
    seconds = next(filter(None, map(units.seconds_in, said)), 0.0)
    if not seconds and names.counts_back(column.heading):
        seconds = units.YEAR
    yearly = seconds == units.YEAR or (
        not seconds and re.search("(?i)date|yyyy|year|yr", column.name)
    )
    if yearly and 1000 < low <= high < 3000 and not names.counts_back(column.heading):
        seconds, dated = units.YEAR, not is_whole(column)
    else:
        dated = bool(column.epochs and seconds)
    origins = low + np.array(column.epochs or 0.0) / (seconds or 1.0)
    return Clock((position,), *from_zero(column.values), origins, column.unit, seconds, dated=dated)


def _on_months(table: Table, clock: Clock) -> Clock:
    """Monthly, quarterly and yearly dates, moved by a day or two onto a grid of mean months."""
    month = units.MONTH / clock.seconds
    if (np.diff(np.unique(clock.times[: min([100, *table.parts[1:2]])])) < 0.7 * month).any():
        return clock
    start = float(np.min(clock.origins))
    times = (
        clock.times + np.broadcast_to(clock.origins - start, len(table.parts))[table.part_of_rows()]
    )
    months = np.unique(times[np.isfinite(times)]) / month
    if (np.diff(months) < 1 - 2 * _SLACK).any():
        return clock
    steps = np.diff(months)
    if len(steps) < 3 or np.allclose(steps / steps.min(), np.rint(steps / steps.min()), 0, 1e-9):
        return clock  # On a grid already, such as one of 30 days.
    phase = np.angle(np.exp(2j * np.pi * months).mean()) / (2 * np.pi)
    if np.abs(months - phase - np.rint(months - phase)).max() > _SLACK:
        return clock
    return replace(
        clock, times=np.rint(times / month - phase) * month, blur=0.0, origins=start + phase * month
    )


def _runs_backward(table: Table, clock: Clock, overrides: Overrides) -> bool:
    if overrides.time_direction or clock.stamped:
        return overrides.time_direction == "backward"
    column = table.columns[clock.columns[0]]
    if names.counts_back(f"{column.name} {column.unit}"):
        # Some write the past as negative, which runs forward.
        return bool(np.fmax.reduce(column.values) > -np.fmin.reduce(column.values))
    if not is_age(column):
        return False
    # No living thing is this old, and only a core has a depth.
    oldest = np.fmax.reduce(column.values) * clock.seconds / units.YEAR
    ancient = oldest > 150 if clock.seconds else np.fmax.reduce(column.values) > 2000
    if ancient or any(map(is_depth, table.columns)):
        raise ask(
            f"{table.title(clock.columns[0], 'Column')} of {table.source} may count either way.",
            {
                "system.time_direction=backward": "an age before the present, largest first",
                "system.time_direction=forward": "the age of what grows older, smallest first",
            },
        )
    return False


def is_age(column: Column) -> bool:
    return "age" in names.words(column.name).split()


def is_depth(column: Column) -> bool:
    return "depth" in names.words(column.name).split()
