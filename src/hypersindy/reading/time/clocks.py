"""Finding the column, or the columns, that say when each row was sampled."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hypersindy.arrays import Array
from hypersindy.errors import InputError
from hypersindy.reading.table import names, patterns
from hypersindy.reading.table.choices import Choices
from hypersindy.reading.table.table import Column, Table
from hypersindy.reading.time import timestamps
from hypersindy.reading.time.ordering import by_track, roughness

_CALENDAR = ("year", "month", "day", "hour", "minute", "second")


@dataclass(frozen=True, eq=False)
class Clock:
    """`times` from 0, stored with the error `blur`. A `counter` numbers samples and needs a dt."""

    columns: tuple[int, ...]
    times: Array
    blur: float = 0.0
    unit: str = ""
    counter: bool = False
    warnings: tuple[str, ...] = ()


def chosen_clock(table: Table, columns: Sequence[int]) -> Clock:
    """The time in one column, in a date and a time of day, or in a year, a month and so on."""
    first, *rest = (table.columns[i] for i in columns)
    if first.kind == "number" and rest:
        if (np.abs(first.values) > 9999).any() or (np.abs(rest[0].values - 6.5) > 5.5).any():
            raise InputError(
                f"{table.title(columns[0], 'Column')} and {table.title(columns[1])} of "
                f"{table.source} are not a year and a month. Name one column with system.time."
            )
        return Clock(tuple(columns), _from_calendar([c.values for c in (first, *rest)]), unit="s")
    if rest:
        # A time of day was unwrapped at midnight, which the date now does.
        times = first.values + sum(column.values % timestamps.DAY for column in rest)
        return Clock(tuple(columns), *patterns.from_zero(times), unit="s")
    values = first.values
    if np.isnan(values).all():
        raise InputError(f"{table.title(columns[0], 'Column')} of {table.source} holds no times.")
    dated = first.kind == "number" and bool(
        {"date", "datetime"} & {*names.words(first.name).split()}
    )
    if dated and 15_000 < np.nanmin(values) <= np.nanmax(values) < 80_000:
        # A spreadsheet's serial number of the day, which is good to a millisecond.
        seconds = np.round((values - np.nanmin(values)) * timestamps.DAY, 3)
        return Clock(tuple(columns), seconds, unit="s")
    if dated and patterns.is_whole(first):
        parts = [values // 10000, values // 100 % 100, values % 100]
        if np.nanmin(values) > 1e7 and np.nanmax(parts[1]) <= 12 and np.nanmax(values) < 3e7:
            return Clock(tuple(columns), _from_calendar(parts), unit="s")
    unit = first.unit if first.kind == "number" else "s"
    return Clock(tuple(columns), *patterns.from_zero(values), unit=unit)


def _from_calendar(parts: Sequence[Array]) -> Array:
    known = np.all(np.isfinite(parts), axis=0)
    year, month, *finer = (np.where(known, part, 1).astype(float) for part in parts)
    months = ((year - 1970) * 12 + month - 1).astype(np.int64).astype("datetime64[M]")
    seconds = months.astype("datetime64[s]").astype(float)
    for part, length in zip(finer, (timestamps.DAY, 3600, 60, 1), strict=False):
        seconds += part * length
    return patterns.from_zero(np.where(known, seconds, np.nan))[0]


def find_clock(
    table: Table, free: Sequence[int], tracks: Array, choices: Choices, spare: bool
) -> Clock | None:
    """The best clock among the columns `free`. `spare` says that none is needed as a variable."""
    if named := _by_name(table, free, tracks):
        return named
    numeric = [i for i in free if table.columns[i].kind == "number"]
    dt = choices.dt or next((steps[0] for steps in table.stated_steps if steps), None)
    if len(numeric) < 2 and not spare:
        return None

    counters: list[int] = []
    rising = []
    for i in numeric:
        column = table.columns[i]
        whole, saved = patterns.is_whole(column), is_saved_index(table, i)
        monotonic = patterns.is_monotonic(column.values, tracks)
        spacing = patterns.even_spacing(column.values, tracks)
        if whole and names.names_counter(column.name) and not saved:
            if spacing or monotonic or "frame" in column.name.lower():
                counters.insert(0, i)
        elif whole and saved:
            # Rows that were sorted or shuffled take their old numbers with them.
            if monotonic:
                counters.append(i)
        elif spacing is None:
            if monotonic:
                rising.append(i)
        elif whole and dt is None and not column.name and _are_years(column.values):
            return _guessed(table, i, "looks like years")
        elif whole and (spacing.dt == 1 or not (dt is None or same_step(spacing.dt, dt))):
            if spacing.kind == "even" and (spacing.dt == 1 or not column.name):
                counters.append(i)
        elif (
            dt is None or same_step(spacing.dt, dt) or (not column.name and spacing.kind == "even")
        ):
            sure = dt is not None or i == 0 or column.name in ("", "T")
            return chosen_clock(table, [i]) if sure else _guessed(table, i, "is evenly spaced")

    for i in rising:
        column = table.columns[i]
        if column.name not in ("", "T") or (dt and patterns.is_whole(column)):
            continue
        steps = patterns.steps_within(column.values, tracks)
        fits = dt is None or 0.7 < np.median(steps[steps > 0]) / dt < 1.3
        if fits and patterns.is_random_clock(column.values, tracks):
            return _guessed(table, i, "rises by uneven steps")
    if counters:
        return replace(
            chosen_clock(table, [_best_counter(table, counters, numeric, tracks)]), counter=True
        )
    if rising and dt is None and not choices.in_memory:
        raise InputError(
            f"{table.source} gives no dt, and {table.title(rising[0])} runs one way but unevenly. "
            f"If it is the time, add system.time={rising[0]}. "
            "If it is a variable, give the time between samples, as in system.dt=0.01."
        )
    return None


def _guessed(table: Table, i: int, reason: str) -> Clock:
    doubt = (
        f"{table.title(i, 'Column')} {reason} and was taken as the time. "
        f"Confirm that with system.time={i}, or deny it with system.time=false."
    )
    return replace(chosen_clock(table, [i]), warnings=(doubt,))


def is_saved_index(table: Table, i: int) -> bool:
    column = table.columns[i]
    others = [other for other in table.columns if other is not column]
    nameless = not column.name and i == 0 and bool(others) and all(c.name for c in others)
    return nameless or names.words(column.name) == "index"


def _are_years(values: Array) -> bool:
    return bool(1500 < np.nanmin(values) < np.nanmax(values) < 2200)


def is_called_time(column: Column) -> bool:
    """By its name, unless that is a mere t over values that wander like a variable's."""
    if names.time_rank(column.name) < 2:
        return False
    if "time" in column.name.lower() or column.kind != "number":
        return True
    values = column.values[:10_000][np.isfinite(column.values[:10_000])].astype(float)
    steps = np.diff(values)
    if len(steps) < 20 or min(np.mean(steps < 0), np.mean(steps > 0)) < 0.35:
        return True
    return bool(
        np.abs(steps).mean() > 0.5 * values.std() or abs(steps.mean()) > 0.3 * np.abs(steps).mean()
    )


def same_step(step: float, dt: float) -> bool:
    """The same, perhaps in milliseconds against seconds."""
    return any(abs(step / (dt * factor) - 1) < 0.02 for factor in (1e-3, 1, 1e3, 1e6))


def _by_name(table: Table, free: Sequence[int], tracks: Array) -> Clock | None:
    columns = table.columns
    varying = [
        i for i in free if np.fmin.reduce(columns[i].values) < np.fmax.reduce(columns[i].values)
    ]
    sure = [i for i in free if is_called_time(columns[i])]
    sure.sort(key=lambda i: (i not in varying, len(columns[i].name) == 1))
    numbered = [i for i in sure if columns[i].kind == "number"]
    dates = [i for i in free if columns[i].kind == "timestamp"]
    dates.sort(key=lambda i: (i not in varying, i not in sure))
    hours = [i for i in varying if columns[i].kind == "duration"]
    if numbered and numbered[0] in varying:
        return chosen_clock(table, numbered[:1])
    if dates and hours and not np.nansum(columns[dates[0]].values % timestamps.DAY):
        return chosen_clock(table, [dates[0], hours[0]])
    if stamped := [i for i in (*dates, *hours) if i in varying]:
        return chosen_clock(table, stamped[:1])

    by_word = {names.words(columns[i].name): i for i in free if columns[i].kind == "number"}
    depth = next((k for k, word in enumerate(_CALENDAR) if word not in by_word), len(_CALENDAR))
    if depth > 1:
        return chosen_clock(table, [by_word[word] for word in _CALENDAR[:depth]])
    for i in varying:
        column = columns[i]
        if column.kind != "number" or not names.time_rank(column.name):
            continue
        if names.names_counter(column.name) and patterns.is_whole(column):
            continue
        values = column.values
        if patterns.is_monotonic(values, tracks) or patterns.even_spacing(values, tracks):
            return chosen_clock(table, [i])
    return None


def _best_counter(table: Table, counters: list[int], numeric: list[int], tracks: Array) -> int:
    """A frame's number rather than a trajectory's, though both count up."""
    states = [table.columns[i].values for i in numeric if i not in counters]
    if len(counters) == 1 or not states or names.names_counter(table.columns[counters[0]].name):
        return counters[0]
    points = np.column_stack(states[:10])

    def ragged(label: int) -> float:
        finer = patterns.refine(tracks, table.columns[label].values)
        order = by_track(np.arange(len(table)), finer)
        inner = np.flatnonzero(~order.first[1:])
        return roughness(points, order.rows[inner], order.rows[inner + 1]) if len(inner) else -1

    # Rows that share a frame belong to different trajectories, and so differ most.
    return max(counters[:3], key=ragged)
