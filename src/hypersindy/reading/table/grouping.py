"""Rows in groups, such as trajectories, and how smoothly their values follow one another.

Neighbours in time are alike, and other rows are not.
"""

from dataclasses import dataclass

import numpy as np

from hypersindy.arrays import Array, thinned

_SAMPLE = 100_000


@dataclass(frozen=True, eq=False)
class Order:
    """The source's `rows` in time order, and whether each is the `first` of a trajectory."""

    rows: Array
    first: Array
    note: str = ""
    scrambled: bool = False  # Sorting has made a smooth path ragged.


def by_track(rows: Array, tracks: Array) -> Order:
    """`rows` gathered by trajectory, each keeping the source's order."""
    own = tracks[rows]
    if (own[1:] < own[:-1]).any():
        rows = rows[np.argsort(own, kind="stable")]
        own = tracks[rows]
    return Order(rows, changes(own))


def changes(labels: Array) -> Array:
    """Whether each label differs from the one before it. The first does."""
    return np.append(True, labels[1:] != labels[:-1])[: len(labels)]


def refine(tracks: Array, labels: Array) -> Array:
    """`tracks` split by `labels`, numbered in order of first appearance."""
    known = np.isfinite(labels)
    if not known.all() and known.any():
        # Merged cells give the label only in a trajectory's first row.
        last = np.maximum.accumulate(np.where(known, np.arange(len(labels)), np.argmax(known)))
        labels = labels[last]
    firsts = np.flatnonzero(changes(tracks) | changes(labels))
    codes = np.unique(labels[firsts], return_inverse=True)[1]
    pairs = tracks[firsts].astype(np.int64) * (codes.max() + 1) + codes
    _, seen, which = np.unique(pairs, return_index=True, return_inverse=True)
    numbers = np.argsort(np.argsort(seen)).astype(np.int32)[which]
    return np.repeat(numbers, np.diff(firsts, append=len(tracks)))


def one_value_each(values: Array, tracks: Array) -> Array | None:
    """For each row the value of its trajectory, if none of those has two."""
    for rows in (slice(1000), slice(None)):  # The first rows mostly settle it.
        known = np.isfinite(values[rows])
        own, which = values[rows][known], tracks[rows][known]
        each = np.full(int(tracks[rows].max()) + 1, np.nan)
        each[which] = own
        if (each[which] != own).any():
            return None
    return each[tracks] if len(own) else None


def repeated_share(times: Array, tracks: Array) -> float:
    """The share of rows whose time occurs earlier in the same trajectory."""
    order = np.lexsort((times, tracks))
    return float(1 - (changes(times[order]) | changes(tracks[order])).mean())


def comes_in_blocks(tracks: Array) -> bool:
    return int(changes(tracks).sum()) == int(tracks.max()) + 1


def jumps(points: Array, here: Array, there: Array) -> Array:
    """How far the state moves from the rows `here` to `there`, each variable on its own scale."""
    total = np.zeros(len(here))
    for values in points.T[:20]:
        sample = thinned(values, _SAMPLE)
        sample = sample[np.isfinite(sample)]
        if len(sample) and (scale := np.ptp(sample)) > 0:
            total += np.abs(values[there] - values[here]) / scale
    return total


def roughness(points: Array, here: Array, there: Array) -> float:
    """The mean of those jumps, which is least when the rows really are neighbours in time."""
    every = len(here) // (10 * _SAMPLE) * 2 + 1
    moves = jumps(points, here[::every], there[::every])
    moves = moves[np.isfinite(moves)]
    return float(moves.mean()) if len(moves) else 0.0


def likeness_of_rows(matrix: Array) -> float:
    """The correlation between one row and the next, in the median column. NaN is passed over."""
    known = np.isfinite(matrix)
    filled = np.where(known, matrix, 0.0)
    centred = np.where(known, filled - filled.sum(axis=0) / np.maximum(known.sum(axis=0), 1), 0.0)
    pairs = known[1:] & known[:-1]
    spread = (pairs * (centred[1:] ** 2 + centred[:-1] ** 2)).sum(axis=0) / 2
    shared = (centred[1:] * centred[:-1]).sum(axis=0)
    return float(np.median(shared[spread > 0] / spread[spread > 0])) if spread.any() else 0.0


def rises(values: Array, evenly: bool = False) -> bool:
    """Whether the known values only go up, as a clock's do."""
    steps = np.diff(values[np.isfinite(values)].astype(float))
    if len(steps) < 2 or (steps < 0).any() or not np.median(steps) > 0:
        return False
    return not evenly or bool(np.mean(np.abs(steps / np.median(steps) - 1) < 0.05) > 0.9)


def roughness_within(points: Array, tracks: Array) -> float:
    """From each row to the next of its own trajectory."""
    order = by_track(np.arange(len(tracks)), tracks)
    inner = np.flatnonzero(~order.first[1:])
    return roughness(points, order.rows[inner], order.rows[inner + 1])
