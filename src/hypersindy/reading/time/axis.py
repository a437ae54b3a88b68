"""The one time axis. Nothing after this decides anything about time."""

from dataclasses import dataclass

import numpy as np

from hypersindy.arrays import Array
from hypersindy.reading.overrides import Overrides
from hypersindy.reading.table.table import Table
from hypersindy.reading.time.clock import Clock
from hypersindy.reading.time.step import Step, find_step
from hypersindy.reading.time.timeline import Timeline
from hypersindy.reading.units import DAY, YEAR


@dataclass(frozen=True, eq=False)
class TimeAxis:
    """The table's row behind each sample, and the fields of `Trajectories` that are about time."""

    rows: Array
    times: Array
    dt: float
    tracks: Array
    origins: Array
    calendar: tuple[float, ...]
    step: Step


def time_axis(
    table: Table,
    clock: Clock | None,
    line: Timeline,
    kept: Array,
    complete: Array,
    overrides: Overrides,
) -> TimeAxis:
    """For the rows of `line` that are `kept`. Time is 0 at a trajectory's first `complete` one."""
    step = find_step(table, clock, line.spacing, overrides)
    rows, opening = line.order.rows, np.flatnonzero(line.order.first)
    if clock and line.spacing.kind == "recorded":
        times, per_step = clock.times[rows], line.spacing.dt
    else:
        times, per_step = np.zeros(len(rows)), 1.0
        np.copyto(times[1:], line.spacing.ticks, where=np.isfinite(line.spacing.ticks))
        np.cumsum(times, out=times)
    zeros = _first(complete, opening)
    zeros = np.where(zeros < 0, _first(kept, opening), zeros)
    lengths = np.add.reduceat(kept, opening, dtype=np.int32)
    opening, zeros, lengths = (part[lengths > 0] for part in (opening, zeros, lengths))
    parts = np.searchsorted(table.parts, rows[zeros], side="right") - 1
    dt, offsets = step.dt[parts], times[zeros]

    calendar: tuple[float, ...] = ()
    if clock and not clock.counter:
        own = clock.times[rows[zeros]] + np.broadcast_to(clock.origins, len(table.parts))[parts]
        origins = own * (dt / line.spacing.dt)
        if clock.dated:
            seconds = line.spacing.dt * clock.seconds
            calendar = (float(DAY / seconds * dt[0]), float(YEAR / seconds * dt[0]))
    else:
        origins = (offsets - times[opening]) * dt
    if not kept.all():
        rows, times = rows[kept], times[kept]
    times -= _for_each_row(offsets, lengths)
    times *= _for_each_row(dt / per_step, lengths)
    order = np.argsort(dt)
    middle = order[np.searchsorted(np.cumsum(lengths[order]), (len(rows) + 1) // 2)]
    tracks = np.cumsum(lengths, dtype=int) - lengths
    return TimeAxis(rows, times, float(dt[middle]), tracks, origins, calendar, step)


def _first(marked: Array, opening: Array) -> Array:
    """The first marked place in each trajectory, or -1."""
    if marked[opening].all():
        return opening
    places = np.append(np.flatnonzero(marked), len(marked))
    found = places[np.searchsorted(places, opening)]
    return np.where(found < np.append(opening[1:], len(marked)), found, -1)


def _for_each_row(values: Array, lengths: Array) -> Array:
    return values[0] if (values == values[0]).all() else np.repeat(values, lengths)
