"""Whether the inputs can show their effect: free of feedback, and read at the right time."""

from itertools import combinations_with_replacement
from math import comb

import numpy as np

from hypersindy.arrays import Array, orthonormal
from hypersindy.checks.evidence import Evidence
from hypersindy.checks.statistics import SCORE, standardised
from hypersindy.data.rows import latest_values, spread_out
from hypersindy.data.trajectories import Trajectories
from hypersindy.findings import Finding, finding

# The share of an input's variance that the state leaves open. An input that the equation uses has
# shown its effect, which is only in question if it has next to no part of its own.
_TIED, _NEARLY_TIED = 1e-3, 0.03
_SENSOR_SHARE = 0.15  # the most of that open share that a sensor's noise is taken to explain
_MOST_ROWS, _MOST_COLUMNS = 5000, 60  # which bound the cost
_MOST_LAGS = 300
_LEAST = 0.05  # the weakest correlation with an input that matters


def check_feedback(evidence: Evidence) -> Finding | None:
    """Whether an input is a function of the state, now or one sample ago."""
    data, ode = evidence.data, evidence.model.ode
    if not data.inputs:
        return None
    rows = data.rows_with(2, 0)[:: len(data) // _MOST_ROWS + 1]
    count = len(data.variables)
    states, inputs = latest_values(data.states), data.points[rows, count:]
    if len(rows) < 10 * (count + 1):
        return None
    now, last, earlier = (states[rows - lag] for lag in range(3))
    shares = np.minimum(_own_share(now, last, inputs), _own_share(last, earlier, inputs))
    for k, name in enumerate(data.inputs):
        moved = evidence.points[:200].copy()
        moved[:, len(ode.variables) + k] += inputs[:, k].std()
        used = not np.array_equal(ode.drift(moved), ode.drift(evidence.points[:200]))
        if np.ptp(inputs[:, k]) > 0 and shares[k] < (_TIED if used else _NEARLY_TIED):
            return finding("feedback", min(1 - shares[k], 1), name=name)
    return None


@np.errstate(all="ignore")
def is_fed_back(evidence: Evidence) -> bool:
    """Whether an input answers the noise.

    Its later values then give the outcome away, and to replay them is to open the loop.
    """
    data = evidence.data
    return bool(data.inputs) and any(_answers(data, s.rows, s.values) for s in evidence.series)


def _answers(data: Trajectories, rows: Array, misses: Array) -> bool:
    runs = data.run_of(rows)
    kept = np.isfinite(misses) & (rows >= data.starts[runs] + 2) & (rows < data.ends[runs] - 2)
    rows, misses = rows[kept][:_MOST_ROWS], misses[kept][:_MOST_ROWS]
    for column in data.controls.T if len(rows) > 50 else ():
        window = standardised(column[rows[:, None] + np.arange(-2, 3)])
        past = orthonormal(window[:, :3])
        for innovation in (window[:, 3:] - past @ (past.T @ window[:, 3:])).T:
            products = innovation * misses
            total, size = (
                abs(products.sum()),
                np.sqrt((innovation @ innovation) * (misses @ misses)),
            )
            if total > max(SCORE * np.sqrt(products @ products), _LEAST * size):
                return True
    return False


def check_dead_time(evidence: Evidence) -> Finding | None:
    """Whether the residuals follow how an input has moved of late."""
    data, found = evidence.data, []
    for series in evidence.series if data.inputs else ():
        steps = spread_out(len(series), 20_000)
        rows, values, spread = series.rows[steps], series.values[steps], series.spread[steps]
        opens = data.starts[data.run_of(rows)]
        lags = np.unique(np.geomspace(1, np.clip(len(series) // 10, 1, _MOST_LAGS), 16).astype(int))
        earlier = np.maximum(rows[:, None] - lags, opens[:, None])
        for name, column in zip(data.inputs, data.controls.T, strict=True):
            moves = (column[earlier] - column[rows, None]) / spread[:, None]
            products = values[:, None] * moves
            sums = np.add.reduceat(products, np.arange(0, len(rows), 5))
            correlations = products.sum(axis=0) / np.sqrt(values @ values * np.sum(moves**2, 0))
            scores = sums.sum(axis=0) / np.sqrt(np.sum(sums**2, axis=0))
            clear = (np.abs(scores) > SCORE) & (np.abs(correlations) > _LEAST)
            found += [
                (abs(correlations[k]), lags[k], series.name, name) for k in np.flatnonzero(clear)
            ]
    if not found:
        return None
    correlation, lag, variable, name = max(found)
    return finding("dead_time", correlation, variable=variable, name=name, lag=lag * data.dt)


def _own_share(states: Array, before: Array, inputs: Array) -> Array:
    """The share of each input's variance that no polynomial of the state explains."""
    count, unit, targets = states.shape[1], standardised(states), standardised(inputs)
    room = min(_MOST_COLUMNS, len(states) // 10)
    degree = max([1, *(d for d in (2, 3) if comb(count + d, d) <= room)])
    powers = (p for d in range(degree + 1) for p in combinations_with_replacement(range(count), d))
    basis = orthonormal(np.column_stack([unit[:, list(p)].prod(axis=1) for p in powers]))
    left = np.sum((targets - basis @ (basis.T @ targets)) ** 2, axis=0)
    shares = left / (len(states) - basis.shape[1])
    # A controller may have read the state better than the recording's sensor did. What the state
    # leaves open is then the sensor's noise, which a random signal is not: it shows in the step
    # that led there.
    slopes = np.linalg.lstsq(unit, targets, rcond=1e-6)[0]
    steps = np.nan_to_num((states - before) / states.std(axis=0), posinf=0, neginf=0)
    sensor = np.maximum(-np.mean((targets - unit @ slopes) * (steps @ slopes), axis=0), 0)
    return np.where(shares < _SENSOR_SHARE, shares - 1.2 * sensor, shares)
