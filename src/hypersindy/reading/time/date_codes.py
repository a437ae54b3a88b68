"""Dates and times of day that are written as plain numbers: 195001, 20240131, 45352, 1430."""

import re

import numpy as np

from hypersindy.arrays import Array
from hypersindy.reading.table import names, timestamps
from hypersindy.reading.table.table import Column, is_whole
from hypersindy.reading.units import DAY, MONTH

_SERIAL_1970 = 25_569
_HEAD = 200_000
_WIDTHS = {"Y": 4, "j": 3}


def from_calendar(year: Array, month: Array | float, day: Array | float = 1.0) -> Array:
    """Seconds from 1970. Days may run on past the month's end."""
    months = (year - 1970.0) * 12 + month - 1
    known = np.isfinite(months)
    firsts = np.where(known, months, 0).astype(np.int64).astype("datetime64[M]")
    return np.where(known, firsts.astype("datetime64[s]").astype(float), np.nan) + (day - 1) * DAY


def coded_dates(column: Column, time_format: str | None = None) -> Array | None:
    """Seconds from 1970, if the numbers are dates.

    That takes a name that says so, or a month's end at which the numbers leap and the dates don't.
    """
    values = column.values
    if column.kind != "number" or column.epochs:
        return None
    if time_format and is_whole(column) and (parsed := _by_format(values, time_format)) is not None:
        return parsed
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    named = bool(re.search(r"\b(?:date|datetime|datum|fecha)\b|yyyy ?mm", names.words(column.name)))
    if named and 15_000 < low <= high < 80_000:
        # A spreadsheet's serial number of the day, which is good to a millisecond.
        return np.round((values - low) * DAY, 3) + np.round((low - _SERIAL_1970) * DAY, 3)
    if 1000 < low <= high < 3000:
        # 1950.01 to 1950.12, and then 1951.01.
        packed = np.round(values * 100.0, 6)
        whole = np.array_equal(packed, np.rint(packed), equal_nan=True)
        seconds = _unpacked(packed, 6) if whole and int(low) < int(high) else None
        named = False
    elif 1e5 < low <= high < 3e13 and is_whole(column):
        seconds = _unpacked(values, len(str(int(high))))
    else:
        return None
    return seconds if seconds is not None and (named or _steadier(seconds, values, 0.01)) else None


def coded_clock(column: Column) -> Array | None:
    """Seconds of the day, if the numbers leap from 59 to 100 as those of hhmmss or hhmm do."""
    values = column.values
    if column.unit or not 100 <= np.fmax.reduce(values) <= 240_000 or not is_whole(column):
        return None
    seconds = _clock_digits(values, 6 if np.fmax.reduce(values) > 2400 else 4)
    if seconds is None or len(np.unique(values[:_HEAD] // 100)) < 4:
        return None
    return timestamps.unwrap(seconds) if _steadier(seconds, values, 0.0) else None


def time_of_day(values: Array, days: Array) -> Array | None:
    """The seconds of the day that `values` stand for, if some reading runs evenly over midnight."""
    midnight = np.diff(days[:_HEAD]) == DAY
    inside = np.diff(days[:_HEAD]) == 0
    if not midnight.any() or not inside.any():
        return None
    scaled = (values * length for length in (DAY, 3600.0, 60.0, 1.0))
    for seconds in (*scaled, _clock_digits(values, 4), _clock_digits(values, 6)):
        if seconds is None or not 0 <= np.fmin.reduce(seconds) <= np.fmax.reduce(seconds) <= DAY:
            continue
        steps = np.nan_to_num(np.diff(days[:_HEAD] + seconds[:_HEAD]))
        usual = np.median(steps[inside])
        if usual > 0 and abs(np.median(steps[midnight]) / usual - 1) < 0.1:
            return np.round(seconds, 3)
    return None


def _by_format(values: Array, time_format: str) -> Array | None:
    if not re.fullmatch(r"(%[YymdjHMS])+", time_format):
        return None
    width = sum(_WIDTHS.get(letter, 2) for letter in time_format[1::2])
    distinct, which = np.unique(values, return_inverse=True)
    texts = [f"{value:0{width}.0f}" for value in distinct.tolist()]
    seconds, epoch, _ = timestamps.parse_times(texts, time_format)
    return (seconds + epoch)[which] if np.isnan(seconds).mean() < 0.05 else None


def _unpacked(values: Array, digits: int) -> Array | None:
    """YYYYMM, YYYYDDD, or YYYYMMDD with up to three more pairs of digits, if all are valid."""
    if digits not in (6, 7, 8, 10, 12, 14):
        return None
    values = values.astype(float)
    year, rest = np.divmod(values, 10.0 ** (digits - 4))
    if not _within(year, 1000, 2999):
        return None
    if digits == 6:
        return from_calendar(year, rest) if _within(rest, 1, 12) else None
    if digits == 7:
        return from_calendar(year, 1, rest) if _within(rest, 1, 366) else None
    date, clock = np.divmod(rest, 10.0 ** (digits - 8))
    month, day = np.divmod(date, 100)
    seconds = _clock_digits(clock, digits - 8)
    if seconds is None or not (_within(month, 1, 12) and _within(day, 1, 31)):
        return None
    return from_calendar(year, month, day) + seconds


def _clock_digits(values: Array, digits: int) -> Array | None:
    hour, rest = np.divmod(values * 10.0 ** (6 - digits), 10_000)
    minute, second = np.divmod(rest, 100)
    valid = _within(hour, 0, 24) and _within(minute, 0, 59) and _within(second, 0, 60)
    return hour * 3600 + minute * 60 + second if valid else None


def _within(values: Array, low: float, high: float) -> bool:
    return bool(low <= np.fmin.reduce(values) and np.fmax.reduce(values) <= high)


def _steadier(seconds: Array, values: Array, slack: float) -> bool:
    """Whether `seconds` lose the leaps of `values`, and more of their steps are the usual one.

    Working days gain none at a month's end that is a weekend, hence the `slack`.
    """
    (share, span), (plain_share, plain_span) = _evenness(seconds), _evenness(values)
    return share > max(0.5, plain_share - slack) and span < 0.95 * plain_span


def _evenness(times: Array) -> tuple[float, float]:
    """The share of steps that are the usual one, and the whole span in such steps."""
    steps = np.diff(np.unique(times[:_HEAD][np.isfinite(times[:_HEAD])]).astype(float))
    if len(steps) < 3:
        return 0.0, 0.0
    usual = np.quantile(steps, 0.5, method="lower")
    tolerance = 0.12 if usual > 0.9 * MONTH else 1e-3
    return float(np.mean(np.abs(steps / usual - 1) < tolerance)), float(steps.sum() / usual)
