"""What a fitted mean implies within a step: the schemes' errors, and how noise spreads."""

from collections.abc import Callable, Iterator

import numpy as np

from hypersindy.arrays import Array, sparse
from hypersindy.dynamics.runge_kutta import runge_kutta
from hypersindy.objectives.regression.regression import Steps, constant

_PROBED_STEPS = 2**14


class WithinStep:
    """The mean equation at a regression's steps. Results are (variables, steps)."""

    def __init__(self, regression: Steps, mean: Array) -> None:
        used = np.flatnonzero(mean.any(axis=0))
        self.regression, self.mean = regression, mean[:, used]
        self.library, self._weights = regression.library.subset(used), sparse(self.mean)

    def trapezoid_error(self) -> Array:
        """The mean rate along the noiseless path from each sample, less its trapezoid rule."""
        regression, count = self.regression, len(self.mean)
        # Where the path is too fast for the step, the estimate means nothing.
        limit = 0.5 * np.array([[max(-row.min(), row.max())] for row in regression.target])

        def block(part: slice) -> Array:
            start, lengths = regression.points(0, part), regression.lengths[part]
            half = (regression.points(1, part) - start)[count:] / 2
            end = self._advance(self._advance(start, lengths / 2, half), lengths / 2, half)
            error = (end - start)[:count] / lengths - (self._rate(start) + self._rate(end)) / 2
            return np.where(np.abs(error) < limit, error, 0.0) * regression.root[part]

        return self._joined(block, count)

    def earlier_rate(self) -> Array:
        """How the target changes as the rate is read earlier in the step, per step's length."""
        regression = self.regression

        def block(part: slice) -> Array:
            later = self._rate(regression.points(1, part))
            if regression.scheme.trapezoid:
                return (self._rate(regression.points(0, part)) - later) * regression.root[part]
            return (self._rate(regression.points(-1, part)) - later) / 2

        return self._joined(block, len(self.mean))

    def noise_points(self) -> Array:
        """Where each step's noise acts, foretold from samples that this noise has not touched."""
        regression, scheme = self.regression, self.regression.scheme
        if not (scheme.trapezoid or scheme.lagged):
            return regression.points()
        times, count = regression.data.times, len(self.mean)

        def block(part: slice) -> Array:
            start, rows = regression.points(-int(scheme.lagged), part), regression.rows[part]
            into_step = scheme.trapezoid * regression.lengths[part] / 2
            ahead = times[rows] - times[rows - scheme.lagged] + into_step
            points = self._advance(start, ahead, (regression.points(0, part) - start)[count:])
            points = np.where(np.isfinite(points), points, start)
            return np.clip(points, regression.lowest[:, None], regression.highest[:, None])

        return self._joined(block, len(regression.samples))

    def spread(self, points: Array, variances: list[Array], scale: Array) -> Array:
        """scale · Σⱼ (∂f/∂xⱼ)² · variances[j]: what a jitter of the state adds to the rate's."""
        if not any(variance.any() for variance in variances):
            return constant(0, len(self.mean), points.shape[1])
        total = np.zeros((len(self.mean), points.shape[1]))
        for j, touched, part, width, (below, above) in self._probes(points, variances, (-1, 1)):
            slope = (above - below) / (2 * width)
            total[touched, part] += slope**2 * (variances[j][part] * scale[part])
        return total

    def curvature_bias(self, points: Array, variances: list[Array]) -> Array:
        """½ Σⱼ ∂²f/∂xⱼ² · variances[j]: the bias that a jitter of the state gives the rate."""
        total = np.zeros((len(self.mean), points.shape[1]))
        for j, touched, part, width, rates in self._probes(points, variances, (-1, 0, 1)):
            curvature = (rates[2] - 2 * rates[1] + rates[0]) / width**2
            total[touched, part] += curvature / 2 * variances[j][part]
        return total

    def _rate(self, points: Array) -> Array:
        rates = self._weights @ self.library.rows(points)
        if not np.isfinite(rates.sum()):
            rates[~np.isfinite(rates)] = 0.0
        return rates

    def _joined(self, block: Callable[[slice], Array], height: int) -> Array:
        whole = np.empty((height, len(self.regression)))
        for part in self.regression.blocks():
            whole[:, part] = block(part)
        return whole

    def _probes(
        self, points: Array, variances: list[Array], shifts: tuple[int, ...]
    ) -> Iterator[tuple[int, Array, slice, float, Array]]:
        """The rate around `points` along each jittered variable, from the terms that hold it."""
        moved = points.copy()
        for j in range(len(self.mean)):
            holding = self.library.holding.get(j, [])
            width = 1e-3 * float(self.regression.spreads[j])
            if not (holding and width and variances[j].any()):
                continue
            touched = np.flatnonzero(self.mean[:, holding].any(axis=1))
            mean, library = self.mean[touched[:, None], holding], self.library.subset(holding)
            for first in range(0, points.shape[1], _PROBED_STEPS):
                part = slice(first, first + _PROBED_STEPS)
                rates = []
                for shift in shifts:
                    moved[j, part] = points[j, part] + shift * width
                    rates.append(mean @ library.rows(moved[:, part]))
                moved[j, part] = points[j, part]
                yield j, touched, part, width, np.where(np.isfinite(rates).all(axis=0), rates, 0.0)

    def _advance(self, points: Array, length: Array, input_change: Array) -> Array:
        """One Runge–Kutta step, along which the inputs change evenly."""

        def move(at: Array, share: float) -> Array:
            change = length * self._rate(at)
            return np.vstack([change, input_change]) if len(input_change) else change

        return runge_kutta(move, points, 1.0)
