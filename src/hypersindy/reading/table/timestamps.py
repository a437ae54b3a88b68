"""Dates, times of day and durations, as seconds."""

import datetime as dt
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from hypersindy.arrays import Array
from hypersindy.reading.units import DAY

_EPOCH = dt.date(1970, 1, 1).toordinal()
_CENTURY = 36_525  # days
_CLOCK = re.compile(
    r"(?<![\d:+])(\d+):(\d\d?)(?::(\d\d?))?(?:[.,:](\d+))?(?: ?([ap])\.?m\b\.?)?"
    r"(?: ?(?:z|utc|gmt)\b)?(?: ?([+-])(\d\d):?(\d\d)?\b)?",
    re.IGNORECASE,
)
_NUMERIC_DATE = re.compile(r"(\d{1,4})([-/.])(\d\d?)\2(\d{1,4})")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_MONTH += r"(?:r?uary|ch|il|[ety]|ust|t?em?ber|ober)?"
_OTHER_DATE = re.compile(
    rf"\d{{4}}(?:[-/]|m)(?:0?[1-9]|1[012])|(?:0?\d|1[012])[-/]\d{{4}}|\d{{4}}[-/ ]{_MONTH}"
    rf"|(?:19|20)\d{{6}}|\d{{4}}[- ]?q[1-4]"
    rf"|(?:[a-z]{{3,9}},? )?(?:\d{{1,4}}[-/. ]*)?{_MONTH}[-/.,\d ]*\d(?: [a-z]{{3,4}} \d{{4}})?",
    re.IGNORECASE,
)
_PACKED = re.compile(r"^((?:19|20)\d{6})[:T_](\d\d)(\d\d)(\d\d)?Z?$")
_PERIOD = re.compile(r"\d{4}-[-\dT:.Z]+/\d{4}-[-\dT:.Z]+$")  # which counts from its start
_DAYS = re.compile(r"(-?\d+) days?")


def _split(text: str) -> tuple[str, re.Match[str] | None]:
    if len(text) > 12:
        text = _PACKED.sub(lambda m: f"{m[1]} {m[2]}:{m[3]}:{m[4] or '00'}", text)
        text = text.split("/")[0] if _PERIOD.match(text) else text
    clock = _CLOCK.search(text)
    date = f"{text[: clock.start()].rstrip('T_-')} {text[clock.end() :]}" if clock else text
    # A zone's name is no part of the date, and says less than the offset beside it.
    return " ".join(re.sub(r"\b[A-Z]{1,3}[SDE]T\s*$", "", date).split()).strip(", "), clock


def is_time(text: str) -> bool:
    """Whether `text` is a date, a time of day, both, or a duration with colons."""
    date, clock = _split(text.strip())
    if not date or _DAYS.fullmatch(date):
        # 1:2 is more often a ratio.
        return clock is not None and (len(clock[2]) == 2 or clock[3] is not None)
    return bool(_NUMERIC_DATE.fullmatch(date) or _OTHER_DATE.fullmatch(date))


def has_date(text: str) -> bool:
    date = _split(text.strip())[0]
    return bool(date) and not _DAYS.fullmatch(date)


def elapsed(stamps: Array) -> tuple[Array, float]:
    """NumPy datetimes as seconds since the earliest, which keeps every digit, and the earliest
    in seconds from 1970. Timedeltas count from 0."""
    known = stamps[~np.isnat(stamps)]
    if not len(known):
        return np.full(len(stamps), np.nan), 0.0
    if np.datetime_data(stamps.dtype)[0] in "YM":
        return elapsed(stamps.astype(f"{stamps.dtype.kind}8[s]"))
    second = np.timedelta64(1, "s")
    if stamps.dtype.kind == "m":
        return stamps / second, 0.0
    origin = known.min()
    return (stamps - origin) / second, float((origin - np.datetime64(0, "s")) / second)


def parse_times(texts: Sequence[str], time_format: str | None = None) -> tuple[Array, float, bool]:
    """As `elapsed`, with NaN where a text is no time; and whether day and month may swap."""
    import pandas as pd

    if time_format or re.match(r"\d{4}-\d\d-\d\d", texts[0]):
        stamps = pd.to_datetime(
            pd.Index(texts), format=time_format or "ISO8601", errors="coerce", utc=True
        )
        if time_format or not any(
            is_time(texts[i]) for i in np.flatnonzero(stamps.isna()).tolist()
        ):
            return *elapsed(stamps.tz_localize(None).to_numpy()), False

    dates: dict[str, int] = {}
    which, seconds = np.empty(len(texts), dtype=int), np.empty(len(texts))
    for i, text in enumerate(texts):
        date, clock = _split(text)
        which[i] = dates.setdefault(date, len(dates))
        seconds[i] = _clock_seconds(clock, bool(date)) if clock else 0.0 if date else np.nan
    readings = [np.array([_day(date, first) for date in dates]) for first in (True, False)]
    if not any(re.search(r"\d{4}|day", date) for date in dates):
        readings = list(map(in_one_century, readings))
    if len(dates) > 1 and "" in dates:
        for days in readings:
            days[dates[""]] = np.nan
    # The right reading is the one that reads more dates, or else spaces them far more evenly.
    readings.sort(key=lambda days: (np.isnan(days).sum(), _longest_wait(days)))
    epochs = [(np.fmin.reduce(days) - _EPOCH) * DAY for days in readings]
    best, other = (days - np.fmin.reduce(days) for days in readings)
    ambiguous = np.isnan(best).sum() == np.isnan(other).sum()
    # Samples through the hours of one day after another, rather than of one day in each month.
    if ambiguous and (_daily(best) or _daily(other)) and len(np.unique(seconds)) > 2:
        days = best if _daily(best) else other
        return days[which] * DAY + seconds, epochs[days is other], False
    ambiguous &= not np.array_equal(best, other, equal_nan=True)
    ambiguous &= _longest_wait(other) < 3 * _longest_wait(best)
    return best[which] * DAY + seconds, epochs[0], bool(ambiguous)


def formats_of(example: str) -> tuple[str, str]:
    """The strptime formats that read `example` with the day first, and with the month first."""

    def time_of_day(clock: re.Match[str]) -> str:
        fields = iter(["%I" if clock[5] else "%H", "%M", "%S", "%f"])
        text = re.sub(
            r" ?[+-]\d\d:?(\d\d)?$", lambda zone: " " * (zone[0][0] == " ") + "%z", clock[0]
        )
        return re.sub(r"\d+", lambda _: next(fields), re.sub(r"(?i)[ap]m\b", "%p", text))

    def date(order: str) -> str:
        return _NUMERIC_DATE.sub(
            lambda m: m[2].join([*order.split(), "%Y" if len(m[4]) > 2 else "%y"]),
            _CLOCK.sub(time_of_day, example, 1),
        )

    return date("%d %m"), date("%m %d")


def in_one_century(times: Array, century: float = _CENTURY) -> Array:
    """Dates with years of two digits, in the century that brings them closest together."""
    distinct = np.unique(times[times > 0])
    waits = np.diff(distinct)
    if not len(waits) or waits.max() <= century - np.ptp(distinct):
        return times
    return np.where(times > distinct[waits.argmax()], times - century, times)


def _daily(days: Array) -> bool:
    return bool(np.all(np.diff(np.unique(days[np.isfinite(days)])) == 1))


def _longest_wait(days: Array) -> float:
    waits = np.diff(np.unique(days[np.isfinite(days)]))
    return float(waits.max() / np.median(waits)) if len(waits) else 1.0


def _clock_seconds(clock: re.Match[str], dated: bool) -> float:
    first, second, third, fraction, half, sign, zone_hours, zone_minutes = clock.groups()
    part = float(f"0.{fraction or 0}")
    if third is None and fraction and not dated:
        return int(first) * 60 + int(second) + part
    hours = int(first) % 12 + 12 * (half.lower() == "p") if half else int(first)
    zone = int(f"{sign}1") * (int(zone_hours) * 60 + int(zone_minutes or 0)) if sign else 0
    return (hours * 60 + int(second) - zone) * 60 + int(third or 0) + part


def _day(date: str, day_first: bool) -> float:
    if not date:
        return 0.0
    if match := _DAYS.fullmatch(date):
        return float(match[1])
    try:
        if match := _NUMERIC_DATE.fullmatch(date):
            a, b, c = int(match[1]), int(match[3]), int(match[4])
            if len(match[1]) == 4:
                return dt.date(a, b, c).toordinal()
            year = c if len(match[4]) > 2 else c + (2000 if c < 69 else 1900)
            day, month = (a, b) if day_first or match[2] == "." else (b, a)
            return dt.date(year, month, day).toordinal()
        if match := re.fullmatch(r"(?i)(\d{4})[- ]?([mq])(\d\d?)", date):
            month = int(match[3]) if match[2] in "mM" else 3 * int(match[3]) - 2
            return dt.date(int(match[1]), month, 1).toordinal()
        if _OTHER_DATE.fullmatch(date):
            import pandas as pd

            # Spreadsheets write January 2024 as Jan-24.
            short = re.fullmatch(r"[A-Za-z]{3}-\d\d", date)
            stamp: Any = pd.Timestamp(f"1-{date}" if short else date)
            return float(stamp.toordinal())
    except ValueError:
        pass
    return np.nan


def unwrap(seconds: Array) -> Array:
    """Times of day that run past midnight, or minutes past the hour, as a rising clock."""
    known = np.flatnonzero(np.isfinite(seconds))
    steps = np.diff(seconds[known])
    if not (steps > 0).any():
        return seconds
    typical = np.median(steps[steps > 0])
    seconds = seconds.copy()
    for period in (DAY, 3600.0):
        if seconds[known].max() < period:
            wraps = (steps < 0) & (steps + period <= min(100 * typical, period / 4))
            if wraps.any():
                seconds[known[1:]] += period * np.cumsum(wraps)
                break
    return seconds
