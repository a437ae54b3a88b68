"""What a column's values say of its role: a clock or a counter."""

import numpy as np

from hypersindy.arrays import Array
from hypersindy.reading.table.grouping import changes
from hypersindy.reading.time.ordering import by_track
from hypersindy.reading.time.spacing import Spacing, find_spacing

_HEAD = 200_000


def from_zero(values: Array) -> tuple[Array, float]:
    """Times since the earliest, and the rounding error with which they were stored."""
    if values.dtype.kind in "iu":
        return (values - values.min()).astype(float), 0.0
    known = values[np.isfinite(values)]
    if not len(known):
        return values.astype(float), 0.0
    blur = float(np.spacing(np.abs(known).max()))
    times = values.astype(float) - float(known.min())
    # Epoch seconds are stored to about 1e-7, so the digits that were printed can be had back.
    if blur > 1e3 * np.spacing(np.nanmax(times)):
        for places in range(max(int(-np.log10(4 * blur)), -1) + 1):
            if np.nanmax(np.abs(times - np.round(times, places))) <= blur:
                return np.round(times, places), 0.0
    return times, blur


def steps_within(values: Array, tracks: Array) -> Array:
    """The first steps of `values` in stored order, NaN between trajectories, mostly positive."""
    order = by_track(np.flatnonzero(np.isfinite(values[:_HEAD])), tracks)
    if len(order.rows) < 2:
        return np.zeros(0)
    steps = np.where(order.first[1:], np.nan, np.diff(from_zero(values[order.rows])[0]))
    return -steps if (steps < 0).sum() > (steps > 0).sum() else steps


def is_monotonic(values: Array, tracks: Array) -> bool:
    """Whether the values keep one direction, but for a restart now and then."""
    steps = steps_within(values, tracks)
    ahead, back = steps[steps > 0], -steps[steps < 0]
    if not len(back) or not len(ahead):
        return bool(len(ahead))
    restarts = len(back) <= len(ahead) / 2 and np.median(back) > 1.9 * np.median(ahead)
    return bool(restarts or len(back) < 0.02 * len(ahead))


def even_spacing(values: Array, tracks: Array) -> Spacing | None:
    """The grid on which the values lie, if they do. No state variable does by chance."""
    steps = steps_within(values, tracks)
    moves = np.flatnonzero(steps != 0)
    if (steps > 0).sum() < 2:
        return None
    blur = from_zero(values[:_HEAD])[1]
    if not is_monotonic(values, tracks):
        # Shuffled rows. Counts and coarse readings lie on a grid too, but they repeat.
        head = np.unique(values[:20_000][np.isfinite(values[:20_000])])
        if len(values) < 12 or len(head) < 2:
            return None
        if np.ptp(head) > 5 * len(values) * float(np.diff(head).min()):
            return None
        # A path moves little from row to row, which spares sorting a long one.
        if len(values) > 20_000 and np.nanmean(np.abs(steps)) < 0.1 * np.ptp(head):
            return None
        if not (_all_distinct(values[:20_000], tracks) and _all_distinct(values, tracks)):
            return None
        order = np.lexsort((values, tracks))
        steps = steps_within(values[order], tracks[order])
    elif 2 * len(moves) <= len(steps) + 1:
        # Interleaved trajectories hold each time for as many rows; a count waits at random.
        waits = np.diff(moves)
        if len(waits) < 3 or np.mean(waits[1:] == waits[:-1]) < 0.7:
            return None
    elif len(moves) < 0.85 * len(steps):
        return None
    steps = np.where(steps > 0, steps, np.nan)[steps != 0]
    spacing = find_spacing(steps, blur=blur)
    few = np.isfinite(steps).sum() < 15
    if spacing.is_uneven or (few and (spacing.kind != "even" or spacing.gaps.sum() > 1)):
        return None
    # Exponential growth printed to a few digits is even in places, but its pace changes.
    ticks = spacing.ticks[np.isfinite(spacing.ticks)]
    paces = [np.mean(np.minimum(part, 3)) for part in np.array_split(ticks, 4) if len(part)]
    return spacing if few or max(paces) < 1.5 * min(paces) else None


def _all_distinct(values: Array, tracks: Array) -> bool:
    known = np.flatnonzero(np.isfinite(values))
    order = known[np.lexsort((values[known], tracks[known]))]
    return bool((changes(values[order]) | changes(tracks[order])).mean() > 0.95)


def is_random_clock(values: Array, tracks: Array) -> bool:
    """Whether the values rise by random steps of one size throughout, as growth does not."""
    steps = steps_within(values, tracks)
    held, steps = (steps == 0).sum(), steps[steps > 0]
    if len(steps) < max(20, 10 * held) or not is_monotonic(values, tracks):
        return False
    ranks = np.argsort(np.argsort(steps + 1e-9 * steps * np.cos(np.arange(len(steps)) ** 2.0)))
    limit = max(0.2, 3 / np.sqrt(len(steps)))
    return bool(
        np.corrcoef(ranks[1:], ranks[:-1])[0, 1] < limit
        and abs(np.corrcoef(ranks, np.arange(len(ranks)))[0, 1]) < limit
    )
