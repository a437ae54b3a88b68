"""Columns that were computed from another by a finite difference, and not measured."""

import numpy as np

from hypersindy.arrays import Array, orthonormal
from hypersindy.checks.statistics import standardised
from hypersindy.data.autocorrelation import autocorrelation
from hypersindy.data.rows import spread_out
from hypersindy.data.trajectories import Trajectories

_MOST_ROWS, _FEWEST_ROWS = 5000, 20
_MATCH = 0.05  # the most that a difference may leave of its column, as a share of its spread
_CLOSER = 0.2  # than another estimate of the same derivative
_ROUNDING = 1e-6  # a closer match says only that the file has many digits
_NOISY = 0.01  # the share of a step's variance below which its noise is no matter


def derived_columns(data: Trajectories) -> dict[int, int]:
    """Each variable that is a numerical derivative, in any unit, and the one that it came from.

    A measured velocity is close to every difference of its position. A computed one is far closer
    to one of them than to the others.
    """
    if len(data.variables) < 2:
        return {}
    rows = spread_out(len(data), _MOST_ROWS, 10)
    runs = data.run_of(rows)
    rows = rows[(rows >= data.starts[runs] + 2) & (rows < data.ends[runs] - 2)]
    window = rows + np.arange(-2, 3)[:, None]
    window = window[:, np.isfinite(data.states[window]).all(axis=(0, 2))]
    if window.shape[1] < _FEWEST_ROWS:
        return {}
    x, t = data.states[window], data.times[window][..., None]
    before, after = t[2] - t[1], t[3] - t[2]
    backward, forward = (x[2] - x[1]) / before, (x[3] - x[2]) / after
    central = (after * backward + before * forward) / (before + after)  # as numpy.gradient's
    finer = (4 * central - (x[4] - x[0]) / (t[4] - t[0])) / 3
    columns = standardised(x[2])

    def mismatch(slopes: Array) -> Array:
        """[column, parent]"""
        correlations = columns.T @ standardised(slopes) / len(columns)
        return np.sqrt(np.maximum(1 - correlations**2, 0)) + np.eye(len(correlations))

    centred, fine = mismatch(central), mismatch(finer)
    plain = np.minimum(mismatch(forward), mismatch(backward))
    found: dict[int, int] = {}
    for child, parent in np.argwhere(np.minimum(centred, plain) < _MATCH).tolist():
        pair = (child, parent)
        if found.get(parent) == child:
            continue
        if max(centred[pair], _ROUNDING) < _CLOSER * fine[pair] or (
            max(plain[pair], _ROUNDING) < _CLOSER * centred[pair]
            and _shares_noise(data, window[2], child)
        ):
            found[child] = parent
    return found


def _shares_noise(data: Trajectories, rows: Array, column: int) -> bool:
    """Whether successive steps of a column share their noise.

    A velocity simulated by Euler steps is exactly a plain difference too, but its own steps are
    independent, or else smooth. A difference of a recording averages over a step, and shares.
    """
    states = standardised(data.points[rows])
    terms = np.column_stack([np.ones(len(rows)), states])
    if 3 * states.shape[1] < len(rows) // 10:
        terms = np.column_stack([terms, states**2, states**3])
    basis, steps = orthonormal(terms), data.states[rows + 1, column] - data.states[rows, column]
    left = steps - basis @ (steps @ basis)
    if not left @ left > _NOISY * steps @ steps:
        return False
    first, second, third = autocorrelation(left, None, [1, 2, 3])[0]
    # A force that these terms miss adds a correlation too, but one that falls ever faster.
    clear = max(0.08, 5 / np.sqrt(len(rows)))
    averaged = first - second > max(clear, 2 * abs(second - third))
    return bool(averaged or max(second - first, third - second) > clear)
