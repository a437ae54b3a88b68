"""Rows into time order, trajectory by trajectory."""

from dataclasses import dataclass

import numpy as np

from hypersindy.arrays import Array
from hypersindy.reading.table.continuity import jumps, roughness
from hypersindy.reading.table.grouping import changes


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


def by_time(rows: Array, tracks: Array, times: Array, points: Array) -> Order:
    """`rows` sorted within each trajectory; or cut where the clock starts again."""
    stored = by_track(rows, tracks)
    rows, first = stored.rows, stored.first
    steps = np.diff(times[rows])
    steps[first[1:]] = 0
    if not (steps < 0).any():
        return stored
    note = ""
    if (steps < 0).sum() > 1.5 * (steps > 0).sum():
        rows = rows[np.lexsort((-np.arange(len(rows)), np.cumsum(first)))]
        steps = np.where(first[1:], 0, np.diff(times[rows]))
        note = "Time runs backwards in the source, so the rows were reversed."
        if not (steps < 0).any():
            return Order(rows, first, note)

    ordered = rows[np.lexsort((times[rows], np.cumsum(first)))]
    waits = np.where(first[1:], np.nan, np.diff(times[ordered]))
    back, inner = steps < 0, np.flatnonzero(~first[1:])
    ties = np.flatnonzero(waits == 0)
    clashes = int((jumps(points, ordered[ties], ordered[ties + 1]) > 0).sum())
    ahead = np.flatnonzero(steps > 0)
    shuffled = back.sum() > 0.3 * len(inner) and (
        not len(ahead) or np.median(steps[ahead]) > 1.5 * np.median(waits[waits > 0])
    )
    # Sorting trajectories that share a clock would weave them into one ragged path.
    after = roughness(points, ordered[inner], ordered[inner + 1])
    before = roughness(points, rows[ahead], rows[ahead + 1])
    woven = after > 1.1 * before
    overlap = not _blocks_are_disjoint(times[rows], first, back)
    if not shuffled and (clashes >= back.sum() or (woven and overlap)):
        restarts = f"Time starts again {back.sum():,} time(s), each taken as a new trajectory."
        return Order(rows, first | np.append(False, back), f"{note} {restarts}".strip())
    return Order(
        ordered, first, "The rows were not in time order, and were sorted.", after > 2 * before > 0
    )


def _blocks_are_disjoint(times: Array, first: Array, back: Array) -> bool:
    """Whether the rising blocks never overlap, so that sorting only moves them whole."""
    starts = np.flatnonzero(first | np.append(False, back))
    track = np.cumsum(first)[starts]
    low, high = times[starts], times[np.append(starts[1:], len(times)) - 1]
    order = np.lexsort((low, track))
    return bool(np.all((low[order][1:] >= high[order][:-1]) | (np.diff(track[order]) > 0)))
