"""Fit one scheme, by turns on the mean and on the noise."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hypersindy.arrays import Array, thinning
from hypersindy.data.derivatives import STENCILS, slopes
from hypersindy.objectives.regression.regression import Regression, Scheme, Steps
from hypersindy.objectives.regression.weighting import weigh
from hypersindy.objectives.regression.within_step import WithinStep
from hypersindy.search.regression.candidates import Candidates
from hypersindy.search.regression.flows import FlowFit, FlowProblem
from hypersindy.search.regression.forms import SourceSearch
from hypersindy.search.regression.integrator import IntegratorError
from hypersindy.search.regression.means import MeanFit, fit_mean
from hypersindy.search.regression.noise import EquationNoise, VarianceFit, sensor_variances

_MAX_ROUNDS = 8
_SMALL_LIBRARY = 300
_TRUSTED = 0.05  # a correction is good to about this share of its own size
_FAR_AHEAD = 40.0
_UNCHANGED = 2.0  # log-likelihood; far less than any term of the noise must earn


@dataclass(frozen=True, eq=False)
class SchemeFit:
    """`residuals` are (variables, steps), and `points` (symbols, steps).

    Attributes:
        flows: The joint fit behind the `means` of the variables in conserved totals.
        earliness: See `IntegratorError`.
        complexity: The penalties of all the terms, in the mean and in the noise.
    """

    scheme: Scheme
    rows: Array
    means: list[MeanFit]
    flows: FlowFit | None
    noises: list[EquationNoise]
    residuals: Array
    points: Array
    earliness: float
    complexity: float

    @property
    def mean(self) -> Array:
        return np.array([fit.coefficients for fit in self.means])

    @property
    def stderr(self) -> Array:
        return np.array([fit.stderr for fit in self.means])

    def standardised(self, i: int, steps: slice = slice(None)) -> Array:
        return self.residuals[i, steps] / np.sqrt(self.noises[i].errors.variance[steps])

    def redundancy(self, equations: list[int]) -> float:
        """At most how many times over these equations' residuals tell the same thing."""
        steps = thinning(len(self.rows), 20_000)
        values = np.array([self.standardised(i, steps) for i in equations])
        values /= np.maximum(np.linalg.norm(values, axis=1, keepdims=True), 1e-300)
        return max(1.0, float(np.linalg.eigvalsh(np.nan_to_num(values @ values.T))[-1]))

    def diverged(self, regression: Regression) -> bool:
        """Whether corrections or weak instruments have made the fit far worse than none."""
        sizes = np.einsum("it,it->i", self.residuals, self.residuals) / len(self.rows)
        return not np.all(sizes < 4 * (regression.target_power + regression.resolution))

    def agrees_with(self, other: "SchemeFit") -> bool:
        moved = np.abs(self.mean - other.mean) > 0.3 * self.stderr + 1e-7 * np.abs(self.mean)
        pairs = zip(self.noises, other.noises, strict=True)
        return not moved.any() and all(a.form.pattern == b.form.pattern for a, b in pairs)

    def lead_over(self, other: "SchemeFit") -> float:
        """By how much penalised log-likelihood this fit is the better one."""
        return other._cost_against(self) - self._cost_against(other)

    def _cost_against(self, other: "SchemeFit") -> float:
        """Misfit plus penalties. A misfit is in units of the fit's own residuals, so it counts for
        more where the other fit's are far smaller."""
        cost = self.complexity
        for mean, noise, rival in zip(self.means, self.noises, other.noises, strict=True):
            if self.scheme.smooth:
                ratio = noise.errors.variance[0] / rival.errors.variance[0]
                cost += 20 * np.log(max(1.0, ratio / 4))
            else:
                excess = noise.errors.long_run / rival.errors.long_run
                cost += mean.misfit + (mean.misfit + 1) * max(0.0, excess / 2 - 1)
        return cost


class Alternation:
    """Fits a regression. With `sensors`, residuals that are plainly a sensor's count as such."""

    def __init__(self, regression: Regression, candidates: Candidates, sensors: bool) -> None:
        self.regression, self.candidates, self.sensors = regression, candidates, sensors
        self.bias = scheme_bias(regression)

    def fit(self, start: SchemeFit | None = None) -> SchemeFit:
        """The fit from `start`, another scheme's. It stops once that one is plainly better."""
        scheme = self.regression.scheme
        same_steps = start is not None and len(start.rows) == len(self.regression)
        rival = start if start and same_steps and start.scheme.lagged == scheme.lagged else None
        if rival and not scheme.lagged and any(n.form and np.ptp(n.process) for n in rival.noises):
            # The search for such noise is most of a fit's cost, so first try with the rival's.
            trial = self._round(rival.noises, rival, 0.0, fresh=True, keep_noise=True)
            if _hopeless(trial, rival, 2 * _FAR_AHEAD):
                return trial
            del trial
        fit = self._converge(rival, start=start)
        if not _hopeless(fit, rival) and (scheme.trapezoid or scheme.name == "smooth"):
            return self._with_integrator(fit)
        return fit

    def _first_round(self, start: SchemeFit | None) -> SchemeFit:
        regression = self.regression
        target, steps = regression.target, len(regression)
        levels = regression.outside(target) / (steps - regression.rank) + self.bias
        noises = [EquationNoise.even(v, steps, b) for v, b in zip(levels, self.bias, strict=True)]
        if regression.scheme.lagged and start:
            # Without the sensor's part the weights would overstate every error many times.
            variances = self._variances(start.mean, noises)
            noises = [
                variances.equation(i, residual, self.bias[i], True)
                for i, residual in enumerate(target - regression.fitted(start.mean))
            ]
            del variances
        return self._round(noises, start, None, fresh=True)

    def _converge(
        self, rival: SchemeFit | None, start: SchemeFit | None, earliness: float = 0.0
    ) -> SchemeFit:
        """Rounds until nothing changes. With an `earliness`, `start` is a fit of this scheme."""
        if earliness and start:
            fit = self._round(start.noises, start, earliness, fresh=True)
        else:
            fit = self._first_round(start)
        # Only a continuous scheme has corrections that need time to settle.
        for turn in range(_MAX_ROUNDS if self.regression.scheme.continuous else _MAX_ROUNDS // 2):
            earliness = fit.earliness
            if earliness:
                step = IntegratorError.of(self.regression, fit.means, fit.noises).step()
                earliness = float(np.clip(earliness + step, 0, 0.5))
            # A large library is searched afresh only for the equations whose terms move.
            fresh = turn == 0 and len(self.regression.library) <= _SMALL_LIBRARY
            after = self._round(fit.noises, fit, earliness, fresh)
            if after.diverged(self.regression):
                return fit
            fit, settled = after, after.agrees_with(fit)
            if settled or _hopeless(fit, rival):
                break
        return fit

    def _round(
        self,
        noises: list[EquationNoise],
        last: SchemeFit | None,
        earliness: float | None,
        fresh: bool,
        keep_noise: bool = False,
    ) -> SchemeFit:
        """The mean and then the noise. The first round has no `earliness`, and corrects nothing."""
        regression, previous = self.regression, None
        targets, bias = regression.target, self.bias
        if last and earliness is not None:
            previous, (targets, bias) = (
                last,
                corrected(regression, last.mean, last.points, last.noises, bias, earliness),
            )
        means, flows = self._means(noises, last, targets, bias, fresh)
        mean = np.array([fit.coefficients for fit in means])
        residuals = regression.fitted(mean)
        np.subtract(targets, residuals, out=residuals)
        del targets
        variances = self._variances(mean, noises)
        noises = []
        for i, residual in enumerate(residuals):
            search = not previous or means[i].support != previous.means[i].support
            if previous and fresh and not search:
                shift = (residual - previous.residuals[i]) ** 2 + variances.known(i)
                shift /= previous.noises[i].errors.variance
                search = regression.scheme.lagged or shift @ shift / 4 > _UNCHANGED
            noises.append(variances.equation(i, residual, bias[i], search and not keep_noise))
        penalties = self.candidates.penalties
        terms = [j for fit in means for j in fit.support]
        terms += [j for noise in noises for j in noise.form.terms]
        complexity = float(penalties[terms].sum() + penalties.min() * bool(earliness))
        return SchemeFit(
            regression.scheme,
            regression.rows,
            means,
            flows,
            noises,
            residuals,
            variances.points,
            earliness or 0.0,
            complexity,
        )

    def _variances(self, mean: Array, before: list[EquationNoise]) -> VarianceFit:
        forms = partial(SourceSearch, self.candidates, mean=mean)
        return VarianceFit(self.regression, forms, mean, before, self.sensors)

    def _means(
        self,
        noises: list[EquationNoise],
        last: SchemeFit | None,
        targets: Array,
        bias: Array,
        fresh: bool,
    ) -> tuple[list[MeanFit], FlowFit | None]:
        errors = [replace(noise.errors, bias=bias[i]) for i, noise in enumerate(noises)]
        noisy = [noise.form.fluctuating for noise in noises]
        equations = weigh(self.regression, targets, errors)
        problems = self.candidates.problems(equations, noisy)
        flows, means = None, {}
        if tied := self.candidates.tied:
            problem = FlowProblem(
                equations, problems, self.candidates, last.redundancy(tied) if last else 2
            )
            flows = problem.fit(
                equations, last.flows.support if last and last.flows else None, fresh
            )
            means.update(flows.means)
        for i, equation in enumerate(equations):
            if i not in means:
                start = last.means[i].support if last else None
                means[i] = fit_mean(equation, problems[i], start, thorough=fresh)
        return [means[i] for i in range(len(equations))], flows

    def _with_integrator(self, fit: SchemeFit) -> SchemeFit:
        """The fit without the terms that are an integrator's error and not the system's."""
        earliness = IntegratorError.of(self.regression, fit.means, fit.noises).search()
        if not 0 < earliness < 0.35:
            return fit
        early = self._converge(None, fit, earliness)
        # That error makes any oscillator grow, so it gets no credit for explaining growth away.
        library, credit = self.regression.library, 0.0
        for i, (before, after) in enumerate(zip(fit.means, early.means, strict=True)):
            for j in set(before.support) - set(after.support):
                if library.terms[j].factors == (i,) and (fit.scheme.smooth or fit.noises[i].form):
                    credit += self.candidates.penalties[j]
        return early if early.lead_over(fit) > credit else fit


def corrected(
    regression: Steps,
    mean: Array,
    points: Array,
    noises: list[EquationNoise],
    bias: Array,
    earliness: float,
) -> tuple[Array, Array]:
    """The target less the scheme's error, and the `bias` with what may remain of that."""
    within, target = WithinStep(regression, mean), regression.target
    if regression.scheme.trapezoid:
        error = within.trapezoid_error()
        error *= 1 - 4 * earliness**2
        bias = bias + _TRUSTED**2 * _power(error)
        target = np.subtract(target, error, out=error)
    if earliness:
        error = within.earlier_rate()
        error *= earliness
        bias = bias + (_TRUSTED * 4 * earliness) ** 2 * _power(error)
        target = np.subtract(target, error, out=error)
    if regression.scheme.lagged:
        error = within.curvature_bias(points, sensor_variances(noises))
        error *= regression.root
        target = np.add(target, error, out=error)
    return target, bias


def _hopeless(fit: SchemeFit, rival: SchemeFit | None, lead: float = _FAR_AHEAD) -> bool:
    """Whether a like-for-like `rival` leaves no misfit beyond chance, and is far ahead."""
    if not rival:
        return False
    chance = sum(len(mean.problem.target) for mean in rival.means) / 2
    sound = sum(mean.misfit for mean in rival.means) < chance + 4 * np.sqrt(chance)
    white = all(noise.errors.memory < 1.1 for noise in rival.noises if noise.form)
    return sound and white and rival.lead_over(fit) > lead


def _power(values: Array) -> Array:
    return np.einsum("it,it->i", values, values) / values.shape[1]


def scheme_bias(regression: Steps) -> Array:
    """The variance of the targets' own error. The next cruder stencil tells that of smooth data."""
    scheme = regression.scheme
    if not scheme.smooth:
        return regression.resolution
    variance = regression.resolution + 1e-8 * regression.target_power
    if scheme.stencil in ("central4", "central6"):
        reach = STENCILS[scheme.stencil][0] - 1
        for part in regression.blocks():
            cruder = slopes(regression.data, regression.rows[part], reach, reach).T
            gaps = (regression.target[:, part] - cruder) ** 2
            variance += 0.1 * gaps.sum(axis=1) / len(regression)
    return variance
