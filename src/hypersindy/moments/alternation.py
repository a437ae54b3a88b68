"""Fit one scheme, by turns on the mean and on the noise."""

from dataclasses import dataclass, replace

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.derivatives import STENCILS, slopes
from hypersindy.moments.candidates import Candidates
from hypersindy.moments.euler_error import Lean
from hypersindy.moments.flow import Flow
from hypersindy.moments.mean import ErrorModel, MeanFit, fit_mean
from hypersindy.moments.regression import Regression, Scheme
from hypersindy.moments.variance import EquationNoise, VarianceFit
from hypersindy.terms.search import term_penalties

_MAX_ROUNDS = 8
_SMALL_LIBRARY = 300
_TRUSTED = 0.05  # a correction is good to about this share of its own size


@dataclass(frozen=True, eq=False)
class SchemeFit:
    """`residuals` are (variables, steps), `points` (symbols, steps). See `Flow.lean` for `lean`."""

    scheme: Scheme
    rows: Array
    means: list[MeanFit]
    noises: list[EquationNoise]
    residuals: Array
    points: Array
    lean: float
    complexity: float

    @property
    def mean(self) -> Array:
        return np.array([fit.coefficients for fit in self.means])

    @property
    def standardised(self) -> Array:
        return self.residuals / np.sqrt([noise.errors.variance for noise in self.noises])

    def diverged(self, regression: Regression) -> bool:
        """Whether corrections or weak instruments have made the fit far worse than none."""
        sizes = np.mean(regression.target**2, axis=1) + regression.resolution
        return not np.all(np.mean(self.residuals**2, axis=1) < 4 * sizes)

    def cost_against(self, other: "SchemeFit") -> float:
        """Misfit plus penalties. A misfit is in units of the fit's own residuals, so it counts for
        more where the other fit's are far smaller."""
        cost = self.complexity
        for mean, noise, rival in zip(self.means, self.noises, other.noises, strict=True):
            excess = noise.errors.long_run / rival.errors.long_run
            if self.scheme.smooth:
                cost += 20 * np.log(
                    max(1.0, noise.errors.variance[0] / rival.errors.variance[0] / 4)
                )
            else:
                cost += mean.misfit + (mean.misfit + 1) * max(0.0, excess / 2 - 1)
        return cost


class Alternation:
    """Fits a regression. With `sensors`, residuals that are plainly a sensor's count as such."""

    def __init__(self, regression: Regression, candidates: Candidates, sensors: bool) -> None:
        self.regression, self.candidates = regression, candidates
        self.sensors = sensors
        self.bias = regression.resolution + _truncation(regression)

    def fit(self, start: SchemeFit | None = None) -> SchemeFit:
        """The fit from `start`, another scheme's. It stops once that one is plainly better."""
        fit = self._converge(self._first_round(start), start)
        if _hopeless(fit, start):
            return fit
        if self.regression.scheme.trapezoid or self.regression.scheme.name == "smooth":
            return self._with_lean(fit)
        return fit

    def _first_round(self, start: SchemeFit | None) -> SchemeFit:
        regression = self.regression
        target, basis = regression.target, regression.basis
        outside = target - (target @ basis.T) @ basis
        levels = (outside**2).sum(axis=1) / (len(regression) - len(basis)) + self.bias
        none = np.zeros(len(regression))
        noises = [
            EquationNoise(ErrorModel(none + level, bias=bias), none)
            for level, bias in zip(levels, self.bias, strict=True)
        ]
        if regression.scheme.lagged and start:
            # Without the sensor's part the weights would overstate every error many times.
            residuals = target - start.mean @ regression.regressors
            noises = self._noises(start.mean, residuals, self.bias, noises, [True] * len(noises))[0]
        return self._round(noises, start, np.zeros_like(target), 0.0, self.bias, fresh=True)

    def _converge(self, fit: SchemeFit, rival: SchemeFit | None = None) -> SchemeFit:
        scheme = self.regression.scheme
        # Only a continuous scheme has corrections that need time to settle.
        for turn in range(_MAX_ROUNDS if scheme.continuous else _MAX_ROUNDS // 2):
            lean = fit.lean
            if lean:
                lean = float(
                    np.clip(lean + Lean(self.regression, fit.means, fit.noises).step(), 0, 0.5)
                )
            correction, doubt = self._corrections(fit, lean)
            # A large library is searched afresh only for the equations whose terms move.
            fresh = turn == 0 and len(self.regression.library) <= _SMALL_LIBRARY
            last, fit = fit, self._round(fit.noises, fit, correction, lean, doubt, fresh)
            if fit.diverged(self.regression):
                return last
            stderr = np.array([mean.stderr for mean in fit.means])
            moved = np.abs(fit.mean - last.mean) > 0.3 * stderr + 1e-7 * np.abs(fit.mean)
            if not moved.any() and _structure(fit.noises) == _structure(last.noises):
                break
            if _hopeless(fit, rival):
                break
        return fit

    def _corrections(self, fit: SchemeFit, lean: float) -> tuple[Array, Array]:
        """The part of the target that is the scheme's error, and the variance of what remains."""
        regression, flow = self.regression, Flow(self.regression, fit.mean)
        correction, doubt = np.zeros_like(regression.target), self.bias
        if regression.scheme.trapezoid:
            correction += (1 - 4 * lean**2) * flow.trapezoid_error()
            doubt = doubt + _TRUSTED**2 * np.mean(correction**2, axis=1)
        if lean:
            shift = lean * flow.lean()
            correction += shift
            doubt = doubt + (_TRUSTED * 4 * lean) ** 2 * np.mean(shift**2, axis=1)
        if regression.scheme.lagged:
            sensors = np.array([noise.sensor for noise in fit.noises])
            correction -= flow.blur(fit.points, sensors) * regression.root
        return correction, doubt

    def _round(
        self,
        noises: list[EquationNoise],
        last: SchemeFit | None,
        correction: Array,
        lean: float,
        bias: Array,
        fresh: bool,
    ) -> SchemeFit:
        regression = self.regression
        targets = regression.target - correction
        means = []
        for i, noise in enumerate(noises):
            errors = replace(noise.errors, bias=bias[i])
            starts = (last.means[i].support,) if last else ()
            masks = (self.candidates.in_mean[i], self.candidates.forced[i])
            noisy = sorted({j for source in noise.sources for j in source if j < len(masks[0])})
            means.append(fit_mean(regression, targets[i], errors, *masks, noisy, starts, fresh))
        mean = np.array([fit.coefficients for fit in means])
        residuals = targets - mean @ regression.regressors
        search = [
            fresh or not last or fit.support != last.means[i].support for i, fit in enumerate(means)
        ]
        noises, points = self._noises(mean, residuals, bias, noises, search)
        penalties = term_penalties(self.candidates.noise_library)
        terms = [j for fit in means for j in fit.support]
        terms += [j for noise in noises for source in noise.sources for j in source]
        complexity = float(penalties[terms].sum() + penalties.min() * bool(lean))
        scheme, rows = regression.scheme, regression.rows
        return SchemeFit(scheme, rows, means, noises, residuals, points, lean, complexity)

    def _noises(
        self,
        mean: Array,
        residuals: Array,
        bias: Array,
        before: list[EquationNoise],
        search: list[bool],
    ) -> tuple[list[EquationNoise], Array]:
        fit = VarianceFit(self.regression, self.candidates.noise_library, mean, before)
        return [
            fit.equation(i, residual, bias[i], self.candidates.in_noise[i], search[i], self.sensors)
            for i, residual in enumerate(residuals)
        ], fit.points

    def _with_lean(self, fit: SchemeFit) -> SchemeFit:
        """The fit without the terms that are an integrator's error and not the system's."""
        lean = Lean(self.regression, fit.means, fit.noises).search()
        if not 0 < lean < 0.35:
            return fit
        correction, doubt = self._corrections(fit, lean)
        leaning = self._converge(self._round(fit.noises, fit, correction, lean, doubt, True))
        # A lean makes any oscillator grow, so it gets no credit for explaining growth away.
        library, credit = self.regression.library, 0.0
        for i, (before, after) in enumerate(zip(fit.means, leaning.means, strict=True)):
            for j in set(before.support) - set(after.support):
                if library.terms[j].factors == (i,) and (
                    fit.scheme.smooth or fit.noises[i].sources
                ):
                    credit += term_penalties(library)[j]
        return leaning if leaning.cost_against(fit) + credit < fit.cost_against(leaning) else fit


def _hopeless(fit: SchemeFit, rival: SchemeFit | None) -> bool:
    """Whether a like-for-like `rival` leaves no misfit beyond chance, and is far ahead."""
    if not rival or rival.scheme.lagged != fit.scheme.lagged:
        return False
    chance = sum(len(mean.problem.target) for mean in rival.means) / 2
    sound = sum(mean.misfit for mean in rival.means) < chance + 4 * np.sqrt(chance)
    white = all(noise.errors.memory < 1.1 for noise in rival.noises if noise.sources)
    return sound and white and rival.cost_against(fit) + 40 < fit.cost_against(rival)


def _structure(noises: list[EquationNoise]) -> list[list[list[int]]]:
    return [sorted(sorted(source) for source in noise.sources) for noise in noises]


def _truncation(regression: Regression) -> Array | float:
    """The variance of a smooth fit's derivative error, judged by the next cruder stencil."""
    scheme = regression.scheme
    if not scheme.smooth:
        return 0.0
    variance = 1e-8 * np.mean(regression.target**2, axis=1)
    if scheme.stencil in ("central4", "central6"):
        reach = STENCILS[scheme.stencil][0] - 1
        cruder = slopes(regression.data, regression.rows, reach, reach).T
        variance += 0.1 * np.mean((regression.target - cruder) ** 2, axis=1)
    return variance
