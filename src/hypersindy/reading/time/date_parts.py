"""A time that is split over columns: a year and a month, a date and an hour, and so on."""

import re
from collections.abc import Sequence

import numpy as np

from hypersindy.arrays import Array
from hypersindy.errors import InputError
from hypersindy.reading.table import names, timestamps
from hypersindy.reading.table.grouping import repeated_share
from hypersindy.reading.table.table import Column, Table, is_whole, varies
from hypersindy.reading.time.date_codes import coded_dates, from_calendar, time_of_day
from hypersindy.reading.units import DAY

# For each part: names that can mean little else, other names, and its lowest and highest value.
_PARTS = {
    "year": ("year|yr|yyyy|jahr", "years|yy|ann[ée]e|año|ano|anno|jaar", 0, 9999),
    "quarter": ("quarter|qtr", "quartal", 1, 4),
    "month": ("month|mon|monat", "months|mo|mth|mnth|mm|mois|mes|mese|maand|seas|season", 1, 12),
    "week": ("week", "wk|woche|epiweek", 0, 53),
    "day": ("day", "days|dd|dy|da|tag|jour|d[ií]a|giorno|dag", 1, 31),
    "day of year": ("do ?y|yday|jday|day of (?:the )?year|julian day", "days?|ddd", 0, 367),
    "hour": ("hour", "hours|hh|hrs?|stunde|heure|hora", 0, 24),
    "minute": ("minute", "minutes|mins?|mn|mi|mm", 0, 59),
    "second": ("second", "seconds|secs?|ss", 0, 61),
}
# What may follow each part. The first is assumed where a user names a column that does not say.
_FINER = {
    "": ("year", "month", "day of year", "hour"),
    "year": ("month", "day of year", "week", "quarter"),
    "month": ("day",),
    "date": ("hour",),
    "day": ("hour",),
    "day of year": ("hour",),
    "hour": ("minute",),
    "minute": ("second",),
}
_HEAD = 50_000


def find_parts(table: Table, free: Sequence[int], tracks: Array) -> list[int]:
    """The columns that give the time together, coarsest first, or none."""
    columns = table.columns
    stamped = [i for i in free if columns[i].kind == "timestamp"]
    stamped.sort(key=lambda i: (not varies(columns[i]), names.time_rank(columns[i].name) < 2))
    dated = stamped[:1] or [
        i for i in free if names.time_rank(columns[i].name) and coded_dates(columns[i]) is not None
    ]
    leads = [(i, "date") for i in dated[:1]]
    if not any(varies(columns[i]) for i in stamped):
        leads += [
            (i, part) for part in _FINER[""] for i in free if _is(columns[i], part, first=True)
        ]
    for lead, part in leads:
        if part == "date" and np.nansum(_days(columns[lead], None) % DAY):
            continue
        found = [lead]
        while finer := _next_part(table, found, part, free, tracks):
            found.append(finer[0])
            part = finer[1]
        if len(found) > 1:
            return found
    return []


def find_unnamed_parts(table: Table, free: Sequence[int], tracks: Array) -> list[int]:
    """A year beside a month that goes through all twelve, and what is finer, by values alone."""
    columns = table.columns
    for i in free[:3]:
        year = columns[i].values
        if columns[i].name or i + 1 not in free or not 1500 < year[0] < 2200:
            continue
        months = np.unique(columns[i + 1].values)
        if not (_fits(columns[i], "year") and np.array_equal(months, np.arange(1, 13))):
            continue
        found = [i, i + 1]
        for j, part in enumerate(("day", "hour", "minute", "second"), i + 2):
            if not (j in free and _fits(columns[j], part) and _repeats(table, found, tracks)):
                break
            found.append(j)
        return found
    return []


def is_date_part(column: Column) -> bool:
    """Whether both its name and its values are those of a month, an hour or the like."""
    return any(_is(column, part, plainly=True) for part in _PARTS) and (
        column.kind == "text" or is_whole(column)
    )


def joined_times(
    table: Table, positions: Sequence[int], time_format: str | None = None
) -> tuple[Array, bool]:
    """Seconds, and whether they are dates. Those count from the first column's epoch, or 1970."""
    parts: dict[str, Array] = {}
    previous = ""
    for i in positions:
        column = table.columns[i]
        options = _FINER.get(previous, ())
        if not previous and (column.epochs or coded_dates(column, time_format) is not None):
            part, values = "date", _days(column, time_format)
        elif column.kind in ("duration", "timestamp") and "hour" in options:
            # A time of day was unwrapped at midnight, which the date now does.
            part, values = "clock", (column.values + sum(column.epochs[:1])) % DAY
        else:
            named = [part for part in options if _is(column, part, first=not previous)]
            part, values = next(iter([*named, *options]), ""), _numbers(column)
            if part == "hour" and previous and not named:
                seconds = time_of_day(values, _seconds(parts))
                if seconds is not None or not _fits(column, part):
                    part, values = "clock", values % DAY if seconds is None else seconds
            elif not named and not (part and _fits(column, part)):
                raise InputError(
                    f"{table.title(positions[0], 'Column')} and {table.title(i)} of {table.source} "
                    "are not a year and a month, nor a date and a time of day. "
                    "Name one column with system.time."
                )
        parts[part], previous = values, part
    seconds = _seconds(parts)
    dated = bool({"date", "year", "month"} & parts.keys())
    return seconds if dated or "day of year" in parts else timestamps.unwrap(seconds), dated


def _next_part(
    table: Table, found: list[int], part: str, free: Sequence[int], tracks: Array
) -> tuple[int, str] | None:
    others = [(i, table.columns[i]) for i in free if i not in found]
    options = _FINER.get(part, ())
    for i, column in others if "hour" in options else ():
        if column.kind == "duration" and varies(column):
            return i, "clock"
    known = part in ("year", "date") or len(found) > 1
    yearly = _is(table.columns[found[0]], "year")
    for finer in options:
        for i, column in others:
            sure = (
                yearly
                and finer not in ("day of year", "week", "quarter")
                and _is(column, finer, plainly=True)
            )
            # Any other name must be seen to be needed: the day of a year's first frost is not.
            idle = len(found) > 2 and not varies(column)
            if sure or (_is(column, finer) and (idle or _repeats(table, found, tracks))):
                return i, finer
    for i, column in others if "hour" in options and known else ():
        timed = names.time_rank(column.name) or re.match(r"(?i)h+r?mm?n?", column.name)
        if column.kind == "number" and timed:
            days = joined_times(table, found)[0]
            if time_of_day(column.values, days) is not None:
                return i, "clock"
    return None


def _repeats(table: Table, found: Sequence[int], tracks: Array) -> bool:
    rows = np.column_stack([table.columns[i].values[:_HEAD] for i in found])
    moments = np.unique(np.nan_to_num(rows), axis=0, return_inverse=True)[1]
    return repeated_share(moments.ravel(), tracks[:_HEAD]) > 0.2


def _is(column: Column, part: str, first: bool = False, plainly: bool = False) -> bool:
    """A count of days or hours that comes `first` may go on without end."""
    plain, other = _PARTS[part][:2]
    if not re.fullmatch(plain if plainly else f"{plain}|{other}", names.words(column.name)):
        return False
    return is_whole(column) if first and part in ("day of year", "hour") else _fits(column, part)


def _fits(column: Column, part: str) -> bool:
    values = _numbers(column)
    if column.kind == "text":
        return part == "month" and bool(np.isfinite(values).mean() > 0.9)
    low, high = _PARTS[part][2:]
    inside = low <= np.fmin.reduce(values) and np.fmax.reduce(values) <= high
    fractional = part in ("day of year", "hour", "second")
    return column.kind == "number" and bool(inside) and (fractional or is_whole(column))


def _numbers(column: Column) -> Array:
    """The values, with the names of months as their numbers."""
    if column.kind != "text":
        return column.values.astype(float, copy=False)
    months = [names.month_number(str(label)) or np.nan for label in column.labels]
    return np.array([*months, np.nan])[np.nan_to_num(column.values, nan=-1).astype(int)]


def _days(column: Column, time_format: str | None) -> Array:
    coded = coded_dates(column, time_format)
    return column.values if coded is None else coded


def _seconds(parts: dict[str, Array]) -> Array:
    lengths = {"date": 1.0, "clock": 1.0, "hour": 3600.0, "minute": 60.0, "second": 1.0}
    seconds = sum(parts[part] * length for part, length in lengths.items() if part in parts)
    day = parts.get("day", parts.get("day of year", 1.0))
    if "year" not in parts and "month" not in parts:
        return np.asarray(seconds + (day - 1) * DAY)
    month = parts["quarter"] * 3 - 2 if "quarter" in parts else parts.get("month", 1.0)
    if "year" in parts:
        year = _full_years(parts["year"])
    else:
        leap = np.any((month == 2) & (day == 29))
        year = 2001 - leap + np.cumsum(np.diff(parts["month"], prepend=0) == -11)
    if "week" in parts:
        return _weeks(year, parts["week"])
    return seconds + from_calendar(year, month, day)


def _full_years(years: Array) -> Array:
    """98, 99, 00, 01 as 1998 to 2001."""
    distinct = np.unique(years[np.isfinite(years)])
    waits = np.diff(distinct)
    if not len(waits) or distinct[-1] > 99 or waits.max() <= 100 - np.ptp(distinct):
        return years
    return years + np.where(years > distinct[waits.argmax()], 1900, 2000)


def _weeks(year: Array, week: Array) -> Array:
    """Calendars differ on which years have a week 53, so the data say."""
    first = np.fmin.reduce(year)
    long = np.unique(year[week == 53])
    weeks = (year - first) * 52 + np.searchsorted(long, year) + week - 1
    return from_calendar(np.asarray(first), 1) + weeks * 7 * DAY
