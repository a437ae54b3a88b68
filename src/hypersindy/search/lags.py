"""First guesses at dead times, poles and seasons. Nothing here needs the filter."""

from dataclasses import replace

import numpy as np

from hypersindy.arrays import Array, thinned, thinning
from hypersindy.data.trajectories import Trajectories
from hypersindy.model.seasons import season_values

_LONGEST = 400  # steps
_MOST_ROWS = 20_000
_PAST = 4
_MOST_VARIABLES = 16  # in which a season is looked for
_HORIZON, _MOST_WINDOWS = 15, 3000  # samples on either side, and their count, for the poles
_FASTEST = 0.25  # what is left of a mode after one stride
_SEASON = 9.0  # log-likelihood


def likely_delays(data: Trajectories) -> list[float]:
    """For each input, the delay at which it best helps an autoregression, in the units of time."""
    rows, past, following = _autoregression(data)
    earliest = data.track_starts[data.track_of(rows)]
    longest = min(_LONGEST, int(data.track_lengths.max()) // 6)
    lags = [0] * len(data.inputs)

    def lagged(which: int, lag: int) -> Array:
        return data.controls[np.maximum(rows - lag, earliest), which, None]

    for which in [*range(len(lags))] * min(len(lags), 2) if len(rows) > 2 * past.shape[1] else ():
        others = [lagged(i, lag) for i, lag in enumerate(lags) if i != which]
        known = _Regression(np.hstack([past, *others]), following)
        gains = np.array([known.gain(lagged(which, lag)) for lag in range(longest + 1)])
        # A periodic input fits as well a period later, so the first good peak is taken.
        peaks = np.flatnonzero(gains >= np.maximum(np.append(gains[1:], 0), 0.9 * gains.max()))
        lags[which] = int(peaks[0])
    return [lag * data.dt for lag in lags]


def likely_poles(
    data: Trajectories, variable: int, order: int, memory: float, delays: list[float]
) -> list[Array]:
    """Guesses at the stable poles of a linear model from the inputs to one `variable`.

    This is subspace identification (PO-MOESP): what the past foretells of the next samples, beside
    the inputs to come, spans the observability matrix. Each guess looks at another time scale, from
    the step to the variable's `memory`.
    """
    rows, longest = np.arange(len(data)), max(memory / data.dt / 4, 1)
    inputs = data.controls.T
    lagged = [np.interp(rows - d / data.dt, rows, u) for u, d in zip(inputs, delays, strict=True)]
    signals = np.column_stack([np.nan_to_num(data.filled()[:, variable]), *lagged])
    sums = np.cumsum(signals - signals.mean(axis=0), axis=0)
    longest = max(min(longest, (data.ends - data.starts).max() / _HORIZON / 8), 1)
    guesses = []
    for stride in np.unique(
        np.geomspace(1, longest, 1 + min(int(np.log2(longest)), 2)).astype(int)
    ):
        now = data.rows_with(stride * _HORIZON, stride * _HORIZON)
        now = thinned(now, _MOST_WINDOWS)
        if len(now) < 3 * _HORIZON * signals.shape[1]:
            continue
        means = np.diff(sums[now[:, None] + stride * np.arange(-_HORIZON, _HORIZON + 1)], axis=1)
        past, ahead = means[:, :_HORIZON].reshape(len(now), -1), means[:, _HORIZON:]
        coming = _Regression(ahead[..., 1:].reshape(len(now), -1), past)
        foretold = _axes(coming.left, coming.left).T @ ahead[..., 0]
        observed = np.linalg.svd(foretold)[2][:order].T
        steps = np.linalg.eigvals(np.linalg.lstsq(observed[:-1], observed[1:], rcond=None)[0])
        # A factor that is negative or tiny has no pole of its own, and becomes a fast one.
        fast = (np.abs(steps) < _FASTEST) | ((steps.imag == 0) & (steps.real < 0))
        poles = np.log(np.where(fast, _FASTEST, steps).astype(complex)) / (stride * data.dt)
        guesses.append(-np.abs(poles.real) + 1j * poles.imag)
    return guesses or [np.full(order, -order / memory)]


def likely_periods(data: Trajectories) -> list[float]:
    """Those of the calendar's periods on which the next sample, or its scatter, plainly depends."""
    if not (periods := data.cycles):
        return []
    few = thinning(len(data.variables), _MOST_VARIABLES)
    rows, past, following = _autoregression(
        replace(data, points=data.states[:, few], variables=data.variables[few], inputs=())
    )
    if len(rows) <= 2 * past.shape[1] + 10:
        return []
    mean = _Regression(past, following)
    scatter = _Regression(np.abs(np.roll(mean.left, 1, axis=0)), np.abs(mean.left))
    waves = {period: season_values([period], data.clock_times[rows]) for period in periods}
    needed = _SEASON + following.shape[1]
    return [p for p in periods if max(mean.gain(waves[p]), scatter.gain(waves[p]) / 2) > needed]


def _autoregression(data: Trajectories) -> tuple[Array, Array, Array]:
    """The rows, their last few states and the next one. Missing cells are interpolated."""
    states, rows = np.nan_to_num(data.filled()), data.rows_with(_PAST - 1, 1)
    rows = rows[:: max(1, len(rows) // _MOST_ROWS)]
    return rows, np.hstack([states[rows - k] for k in range(_PAST)]), states[rows + 1]


class _Regression:
    def __init__(self, known: Array, targets: Array) -> None:
        self.axes = _axes(known - known.mean(axis=0), known)
        self.left = self._outside(targets)
        self.left /= np.linalg.norm(self.left, axis=0) + 1e-300

    def gain(self, columns: Array) -> float:
        """The log-likelihood that these `columns` would add."""
        explained = np.sum((_axes(self._outside(columns), columns).T @ self.left) ** 2, axis=0)
        return float(-len(columns) / 2 * np.log1p(-np.minimum(explained, 1 - 1e-12)).sum())

    def _outside(self, columns: Array) -> Array:
        centred = columns - columns.mean(axis=0)
        return centred - self.axes @ (self.axes.T @ centred)


def _axes(columns: Array, whole: Array) -> Array:
    """An orthonormal basis of the `columns`, less what is mere rounding of the `whole`."""
    axes, sizes, _ = np.linalg.svd(columns / (np.linalg.norm(whole, axis=0) + 1e-300), False)
    return axes[:, sizes > 1e-10]
