"""Split each equation's residuals into process noise, sensor noise and the scheme's error."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.autocorrelation import autocorrelation
from hypersindy.data.trajectories import Trajectories
from hypersindy.objectives.regression.regression import Steps, constant
from hypersindy.objectives.regression.weighting import (
    ErrorModel,
    memory_factor,
    split_sensor,
)
from hypersindy.objectives.regression.within_step import WithinStep
from hypersindy.search import prices
from hypersindy.search.regression.forms import FormFit, NoiseForm

# The least variance, as a share of the median squared residual. In continuous time the state
# wanders within a step, so a noise that vanishes at some states is never seen to vanish.
_FLOOR, _CONTINUOUS_FLOOR = 1e-3, 2e-2


@dataclass(frozen=True, eq=False)
class EquationNoise:
    """`process` is the variance of the `form` at each step; `sensor` is in the state's units."""

    errors: ErrorModel
    process: Array
    form: NoiseForm = field(default_factory=NoiseForm)
    sensor: float = 0.0

    @classmethod
    def even(cls, level: float, steps: int, bias: float, memory: float = 1.0) -> "EquationNoise":
        """Residuals of one size, with no process noise in them."""
        return cls(ErrorModel(constant(level, steps), 0.0, memory, bias), constant(0, steps))


def beyond_rounding(residual: Array, data: Trajectories, i: int) -> bool:
    """Whether variable `i`'s residuals are more than rounding in the last digits."""
    return bool(residual.std() * data.dt > 1e-4 * data.points[:, i].std())


def sensor_variances(noises: Sequence[EquationNoise]) -> list[Array]:
    return [constant(noise.sensor, len(noise.process)) for noise in noises]


class Forms(Protocol):
    """A search for the form of each equation's noise, on the steps that are `thinned`."""

    thinned: slice

    def fit(
        self, i: int, residual: Array, known: Array, floor: float, form: NoiseForm, memory: float
    ) -> FormFit: ...


class VarianceFit:
    """One round of the noise fit, given the mean and the round before.

    `forms` gives the search for noise that acts at some points. With `sensors`, residuals that are
    plainly a sensor's count as such.
    """

    def __init__(
        self,
        regression: Steps,
        forms: Callable[[Array], Forms],
        mean: Array,
        before: Sequence[EquationNoise],
        sensors: bool,
    ) -> None:
        self.regression, self.before, self.sensors = regression, before, sensors
        within = WithinStep(regression, mean)
        self.points = within.noise_points()
        self.search = forms(self.points)
        # Sensor noise enters through the terms as well as through the difference.
        ones = constant(1, len(regression))
        self.jitter = within.spread(self.points, sensor_variances(before), ones)
        # Noise bends the path between two samples, which shows in the variables that it drives.
        self.bridge = constant(0, len(mean), len(regression))
        if regression.scheme.trapezoid:
            wander = [noise.process for noise in before]
            self.bridge = within.spread(self.points, wander, regression.lengths**2 / 12)

    def known(self, i: int) -> Array:
        """The variance that the other variables' noise and the sensor give equation `i`."""
        if not self.jitter[i].any():
            return self.bridge[i]
        return self.bridge[i] + self.jitter[i] * self.regression.root**2

    def equation(self, i: int, residual: Array, bias: float, search: bool) -> EquationNoise:
        """The noise of equation `i`. Unless asked to `search`, it keeps its terms."""
        scheme, rows, steps = self.regression.scheme, self.regression.rows, len(residual)
        level = float(residual @ residual) / steps
        if scheme.smooth or level <= 4 * bias:
            return EquationNoise.even(level + bias, steps, bias, memory_factor(residual, rows))
        known = self.known(i)
        # Rounding in the file is sensor noise too, and all the noise that some equations have.
        if scheme.lagged or (self.sensors and autocorrelation(residual, rows, 1)[0] < -0.4):
            return self._with_sensor(i, residual, known, bias, search)
        if level < 1.3 * known.mean():
            variance = known + 0.1 * level
            errors = ErrorModel(variance * level / variance.mean(), bias=bias)
            return EquationNoise(errors, constant(0, steps))
        fit = self._form(i, residual, known, self._floor(residual, level), search)
        variance = _evened(known + fit.floored)
        errors = ErrorModel(variance, 0.0, memory_factor(residual / np.sqrt(variance), rows), bias)
        return _scaled(errors, fit, fit.floored.mean(), 0.0)

    def _with_sensor(
        self, i: int, residual: Array, known: Array, bias: float, search: bool
    ) -> EquationNoise:
        regression, root = self.regression, self.regression.root
        split = split_sensor(residual, root, regression.adjacent, 1.3 * known.mean())
        differenced = 2 * split.sensor / root**2
        sensor = (split.sensor + self.jitter[i].mean() / 4) * regression.data.dt**2
        if split.evidence < prices.BESIDE_SENSOR or not beyond_rounding(
            residual, regression.data, i
        ):
            variance = np.maximum(known, split.process) + differenced
            errors = ErrorModel(_evened(variance), split.sensor, 1.0, bias)
            return EquationNoise(errors, constant(0, len(known)), sensor=sensor)
        # The split gives the noise's size more precisely; the squares give only its shape.
        size = split.process - known.mean()
        rest = max(np.mean(residual**2) - split.process, 0.5 * differenced.mean())
        floor = _CONTINUOUS_FLOOR * size / 2
        background = known + differenced * rest / differenced.mean()
        fit = self._form(i, residual, background, floor, search)
        variance = known + floor + fit.process * (size - floor) / fit.process.mean() + differenced
        return _scaled(ErrorModel(_evened(variance), split.sensor, 1.0, bias), fit, size, sensor)

    def _floor(self, residual: Array, level: float) -> float:
        share = _CONTINUOUS_FLOOR if self.regression.scheme.continuous else _FLOOR
        return share * max(float(np.median(residual[self.search.thinned] ** 2)), 1e-4 * level)

    def _form(self, i: int, residual: Array, known: Array, floor: float, search: bool) -> FormFit:
        form = NoiseForm() if search else self.before[i].form
        memory = 1.0 if form else memory_factor(residual, self.regression.rows)
        return self.search.fit(i, residual, known, floor, form, memory)


def _evened(variance: Array) -> Array:
    """Weights that differ by a few percent gain nothing, and even ones are far cheaper."""
    if variance.std() < 0.03 * variance.mean():
        return constant(variance.mean(), len(variance))
    return variance


def _scaled(errors: ErrorModel, fit: FormFit, size: float, sensor: float) -> EquationNoise:
    ratio = size / fit.process.mean()
    process = fit.process * ratio if np.ptp(fit.process) else constant(size, len(fit.process))
    return EquationNoise(errors, process, fit.form.scaled(ratio), sensor)
