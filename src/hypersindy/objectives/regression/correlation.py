"""What the residuals' correlation in time says: sensor noise, and memory."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.autocorrelation import autocorrelation


def memory_factor(values: Array, rows: Array) -> float:
    """The variance of a long sum over that of independent steps, and at least 1."""
    factor = 1.0
    for lag in range(1, min(len(values) // 10, 200)):
        correlation, score = autocorrelation(values, rows, lag)
        if score < (3.5 if lag == 1 else 2):
            break
        factor += 2 * correlation
    return factor


@dataclass(frozen=True)
class SensorSplit:
    """A residual's variance as `process` + 2 · `sensor`.

    `evidence` is the log-likelihood gained over a process part no larger than was ruled in.
    """

    process: float
    sensor: float
    evidence: float


def split_sensor(residual: Array, root: Array, adjacent: Array, ruled_in: float) -> SensorSplit:
    """The most likely mix of white noise and differenced noise.

    Both are taken as even, so that they come out as averages even where they vary with the state.
    """
    from scipy.linalg import lapack  # slow to import, and most fits never get here

    size = np.sqrt(np.mean(residual**2))
    values = residual / size
    diagonal, beside = 2 / root**2, -1.0 * adjacent / (root[:-1] * root[1:])

    def profile(log_ratio: float) -> tuple[float, float]:
        ratio = np.exp(log_ratio)
        pivots, factor, _ = lapack.dpttrf(1 + ratio * diagonal, ratio * beside)
        scale = values @ lapack.dpttrs(pivots, factor, values)[0] / len(values)
        return (len(values) * np.log(scale) + np.log(pivots).sum()) / 2, scale

    best = _lowest(lambda r: profile(r)[0], -9, 16, 0.02)
    cost, scale = profile(best)
    process, sensor = scale * size**2, scale * size**2 * np.exp(best)
    null = min(np.log(sensor / max(ruled_in, 1e-300)), 16.0)
    return SensorSplit(process, sensor, profile(null)[0] - cost if null > best else 0.0)


def _lowest(cost: Callable[[float], float], low: float, high: float, width: float) -> float:
    """By golden sections, since importing scipy.optimize takes longer than all of a fit's calls."""
    share = (3 - 5**0.5) / 2
    best = low + share * (high - low)
    least = cost(best)
    while high - low > width:
        far = high if high - best > best - low else low
        trial = best + share * (far - best)
        if (value := cost(trial)) < least:
            best, trial, least = trial, best, value
        low, high = (low, trial) if trial > best else (trial, high)
    return best
