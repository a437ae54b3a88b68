"""Split each equation's residuals into process noise, sensor noise and the scheme's error."""

from dataclasses import dataclass, field

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.trajectories import Trajectories
from hypersindy.moments.correlation import autocorrelation, memory_factor, split_sensor
from hypersindy.moments.flow import Flow
from hypersindy.moments.mean import ErrorModel
from hypersindy.moments.noise import NoiseProblem, Source
from hypersindy.moments.regression import Regression
from hypersindy.terms.library import Library
from hypersindy.terms.search import term_penalties

# The least variance, as a share of the median squared residual. In continuous time the state
# wanders within a step, so a noise that vanishes at some states is never seen to vanish.
_FLOOR, _CONTINUOUS_FLOOR = 1e-3, 2e-2
_SEARCH_STEPS, _SEARCH_VALUES = 50_000, 2 * 10**7
_EVIDENCE = 6.0


@dataclass(frozen=True, eq=False)
class EquationNoise:
    """`process` is the variance of the `sources` at each step; `sensor` is in the state's units."""

    errors: ErrorModel
    process: Array
    sources: list[Source] = field(default_factory=list)
    sensor: float = 0.0


def beyond_rounding(residuals: Array, data: Trajectories) -> Array:
    """Per variable, whether residuals (..., steps) are more than rounding in the last digits."""
    return residuals.std(axis=-1) * data.dt > 1e-4 * data.states.std(axis=0)


class VarianceFit:
    """One round of the noise fit, given the mean and the round before. Its terms are `library`."""

    def __init__(
        self, regression: Regression, library: Library, mean: Array, before: list[EquationNoise]
    ) -> None:
        self.regression, self.mean, self.before = regression, mean, before
        flow, self.library = Flow(regression, mean), library
        self.points = flow.noise_points()
        # Sensor noise enters through the terms as well as through the difference.
        self.jitter = flow.spread(self.points, np.array([noise.sensor for noise in before]))
        # Noise bends the path between two samples, which shows in the variables that it drives.
        self.bridge = np.zeros_like(self.jitter)
        if regression.scheme.trapezoid:
            wander = np.array([noise.process for noise in before]) * regression.lengths**2 / 12
            self.bridge = flow.spread(self.points, wander)
        most = min(_SEARCH_STEPS, _SEARCH_VALUES // len(library))
        self.thinned = slice(None, None, -(-len(regression) // most))
        self.terms = np.nan_to_num(library.rows(self.points[:, self.thinned]), posinf=0, neginf=0)
        self.scales = np.sqrt(np.mean(self.terms**2, axis=1))
        self.scales[self.scales == 0] = 1.0
        self.terms /= self.scales[:, None]
        self.penalties = term_penalties(library)

    def equation(
        self, i: int, residual: Array, bias: float, allowed: Array, search: bool, sensors: bool
    ) -> EquationNoise:
        """The noise of equation `i`. Unless asked to `search`, it keeps its terms."""
        regression, rows = self.regression, self.regression.rows
        level = float(np.mean(residual**2))
        none = np.zeros(len(residual))
        if regression.scheme.smooth or level <= 4 * bias:
            memory = memory_factor(residual, rows)
            return EquationNoise(ErrorModel(none + level + bias, 0.0, memory, bias), none)
        known = self.bridge[i] + self.jitter[i] * regression.root**2
        lagged = regression.scheme.lagged
        # Rounding in the file is sensor noise too, and all the noise that some equations have.
        if lagged or (sensors and autocorrelation(residual, rows, 1)[0] < -0.4):
            return self._with_sensor(i, residual, known, bias, allowed, search)
        if level < 1.3 * known.mean():
            variance = known + 0.1 * level
            return EquationNoise(ErrorModel(variance * level / variance.mean(), bias=bias), none)
        floor = self._floor(residual)
        sources, process = self._sources(i, residual, known + floor, allowed, search)
        variance = _evened(_tempered(known + floor + process, residual))
        errors = ErrorModel(variance, 0.0, memory_factor(residual / np.sqrt(variance), rows), bias)
        return _scaled(errors, process, sources, process.mean() + floor, 0.0)

    def _with_sensor(
        self, i: int, residual: Array, known: Array, bias: float, allowed: Array, search: bool
    ) -> EquationNoise:
        regression, root = self.regression, self.regression.root
        split = split_sensor(residual, root, regression.adjacent, 1.3 * known.mean())
        differenced = 2 * split.sensor / root**2
        sensor = (split.sensor + self.jitter[i].mean() / 4) * regression.data.dt**2
        if split.evidence < _EVIDENCE or not beyond_rounding(residual, regression.data)[i]:
            variance = np.maximum(known, split.process) + differenced
            errors = ErrorModel(_evened(variance), split.sensor, 1.0, bias)
            return EquationNoise(errors, np.zeros(len(known)), [], sensor)
        # The split gives the noise's size more precisely; the squares give only its shape.
        size = split.process - known.mean()
        rest = max(np.mean(residual**2) - split.process, 0.5 * differenced.mean())
        floor = _CONTINUOUS_FLOOR * size / 2
        background = known + floor + differenced * rest / differenced.mean()
        sources, process = self._sources(i, residual, background, allowed, search)
        if np.ptp(process):
            # Some states may be quieter than an even sensor allows. Then both noises vary with the
            # state, and are taken to share one shape.
            whole = self._sources(i, residual, known + floor, allowed, True)
            even = _deviance(residual, process + background)
            if _deviance(residual, whole[1] + known + floor) < even - 0.02:
                sources, process = whole
        variance = known + floor + process * (size - floor) / process.mean() + differenced
        errors = ErrorModel(_evened(variance), split.sensor, 1.0, bias)
        return _scaled(errors, process, sources, size, sensor)

    def _floor(self, residual: Array) -> float:
        share = _CONTINUOUS_FLOOR if self.regression.scheme.continuous else _FLOOR
        return share * max(float(np.median(residual**2)), 1e-4 * float(np.mean(residual**2)))

    def _sources(
        self, i: int, residual: Array, background: Array, allowed: Array, search: bool
    ) -> tuple[list[Source], Array]:
        """The sources, and their variance at each step."""
        unit = float(np.sqrt(np.mean(residual**2)))
        squares, background = (residual / unit) ** 2, background / unit**2
        terms = self.terms if allowed.all() else self.terms * allowed[:, None]
        if search or not self.before[i].sources:
            penalties = self.penalties * memory_factor(residual, self.regression.rows)
            mean = np.pad(self.mean[i], (0, len(terms) - len(self.mean[i])))
            thinned = (squares[self.thinned], background[self.thinned])
            sources = NoiseProblem(terms, *thinned, penalties).search(mean * self.scales)
        else:
            sources = [
                {j: value * self.scales[j] / unit for j, value in source.items()}
                for source in self.before[i].sources
            ]
        used = sorted({j for source in sources for j in source})
        terms = self.library.subset(used).rows(self.points) / self.scales[used, None]
        terms = np.nan_to_num(terms, posinf=0, neginf=0)
        sources = NoiseProblem(terms, squares, background, self.penalties[used]).refit(
            [{used.index(j): value for j, value in source.items()} for source in sources]
        )
        process = sum((np.array(list(s.values())) @ terms[list(s)]) ** 2 for s in sources)
        return [
            {used[k]: value * unit / self.scales[used[k]] for k, value in source.items()}
            for source in sources
        ], np.maximum(process, 1e-300) * unit**2


def _deviance(residual: Array, variance: Array) -> float:
    return float(np.mean(np.log(variance) + residual**2 / variance))


def _tempered(variance: Array, residual: Array) -> Array:
    """Right weights lighten the residuals' tails. Ones that fatten them are wrong where they are
    largest, and are drawn toward even weights."""

    def tails(trial: Array) -> float:
        squares = residual**2 / trial
        return float(np.mean(squares**2) / np.mean(squares) ** 2)

    blends = [(1 - share) * variance + share * variance.mean() for share in (0, 0.1, 0.3, 1)]
    return variance if tails(variance) < 1.5 * tails(blends[-1]) else min(blends, key=tails)


def _evened(variance: Array) -> Array:
    """Weights that differ by a few percent gain nothing, and even ones are far cheaper."""
    if variance.std() < 0.03 * variance.mean():
        return np.full(len(variance), variance.mean())
    return variance


def _scaled(
    errors: ErrorModel, process: Array, sources: list[Source], size: float, sensor: float
) -> EquationNoise:
    ratio = size / process.mean()
    sources = [{j: value * np.sqrt(ratio) for j, value in s.items()} for s in sources]
    return EquationNoise(errors, process * ratio, sources, sensor)
