"""How smoothly values follow one another. Neighbours in time are alike, and others are not."""

import numpy as np

from hypersindy.arrays import Array

_SAMPLE = 100_000


def jumps(points: Array, here: Array, there: Array) -> Array:
    """How far the state moves from the rows `here` to `there`, each variable on its own scale."""
    total = np.zeros(len(here))
    for values in points.T[:20]:
        sample = values[:: len(values) // _SAMPLE + 1]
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
