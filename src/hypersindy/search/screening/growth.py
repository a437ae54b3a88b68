"""Grow each equation alone: screen, fit the shortlist, and repeat until nothing pays its price.

The instruments come from samples before each step, so neither the process's noise nor the sensor's
biases a coefficient. They are smooth in time, as the test functions of a weak form are, and so the
sensor's noise cancels in the moments.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.autocorrelation import autocorrelation, correlation_times
from hypersindy.data.trajectories import Trajectories
from hypersindy.model.library import Library, Term
from hypersindy.objectives.regression.regression import Scheme, Shortlist, Steps, constant
from hypersindy.objectives.regression.weighting import (
    ErrorModel,
    memory_factor,
    weigh,
)
from hypersindy.search.regression.alternation import SchemeFit, scheme_bias
from hypersindy.search.regression.candidates import Candidates, choice
from hypersindy.search.regression.means import MeanFit, fit_mean
from hypersindy.search.regression.noise import EquationNoise
from hypersindy.search.regression.schemes import Chooser
from hypersindy.search.screening.shortlists import Offer, Screen
from hypersindy.search.subsets import SubsetProblem, Support

_MOST_ROUNDS = 12
_OPEN_ROUNDS = 6  # in which the residuals' memory is put down to terms that are yet to be found
_ROWS_PER_TERM = 4  # of a shortlist
_PILOTS, _ZIGZAGGING = 8, 3  # equations that choose the scheme, and more that look like a sensor's
_SCREENED_VALUES = 10**6  # symbols × rows, beyond which the screen sums several steps
_STALE = 0.2  # of the correlation time: terms that were read longer ago say less of a step
_SUMMED, _FEWEST_SUMS = 16, 30  # steps whose sums part the sensor's noise from the process's
_LEAST_PROCESS = 0.005  # of the variance: such sums cannot tell less from none
_UNEVEN = 0.3  # the spread of the weights, as a share of their mean, that calls for a new screen
_RIVALS = 6
_LACKING = 3.0  # the z-score of a memory in the residuals at which all pairs are scored


@dataclass(frozen=True, eq=False)
class Grown:
    """One equation's `mean` over its last `shortlist`, and what it leaves of its target."""

    shortlist: Library
    mean: MeanFit
    residual: Array

    @cached_property
    def coefficients(self) -> dict[Term, float]:
        return {self.shortlist.terms[j]: self.mean.coefficients[j] for j in self.mean.support}

    def narrowed(self) -> "Grown":
        """With only the chosen terms and their nearest rivals on the shortlist.

        The others were picked for their chance likeness to the residuals. As instruments they
        would pass some of that on to a term that is not there.
        """
        problem, support = self.mean.problem, list(self.mean.support)
        outcomes = problem.outcomes(support, problem.moves(support), problem.pool)
        rivals = np.argsort(
            outcomes.reshape(len(support) + 1, -1)[:, 1:].min(axis=0), kind="stable"
        )
        kept = sorted({*support, *rivals[:_RIVALS].tolist()})
        mean = replace(
            self.mean,
            support=tuple(map(kept.index, support)),
            coefficients=self.mean.coefficients[kept],
        )
        return Grown(self.shortlist.subset(kept), mean, self.residual)


class Growth:
    """Fits equations by one scheme."""

    def __init__(self, data: Trajectories, offer: Offer, scheme: Scheme, fresh: int) -> None:
        """The state stays much the same for `fresh` steps."""
        self.offer, self.steps = offer, Steps(data, offer.outline, scheme)
        steps = self.steps
        self.ends = steps.points(0), steps.points(int(scheme.trapezoid))
        self.before = _recent_mean(steps, fresh) if scheme.lagged else self.ends[0]
        stride = int(np.clip(self.before.size // _SCREENED_VALUES, 1, fresh))
        self.screen = Screen(offer, self.before, stride if data.derivatives is None else 1)
        self.bias = scheme_bias(steps)
        self.stated = 0.0 if offer.fixed is None else steps.fitted(offer.fixed)
        self.targets = steps.target - self.stated if offer.fixed is not None else steps.target

    def grow(
        self, i: int, target: Array, start: Grown | None = None, errors: ErrorModel | None = None
    ) -> Grown:
        """Equation `i`, from nothing or from the shortlist of `start`.

        Without `errors`, each round takes them from what its shortlist leaves.
        """
        chosen = list(start.coefficients) if start else self.offer.required(i)
        residual, widely, seen = target, False, []
        for turn in range(_MOST_ROUNDS):
            if start and not turn:
                library = start.shortlist
            else:
                most = max(len(target) // _ROWS_PER_TERM - len(chosen), 1)
                weighted = residual if errors is None else residual / errors.variance
                library = self.screen.shortlist(i, chosen, weighted, widely, most)
            table = self.regression(library)
            own = errors or self._errors(i, table, target, turn >= _OPEN_ROUNDS)
            equation = weigh(table, target[None], [own])[0]
            problem = choice(equation, *self._terms(i, library))
            search = problem.improved if errors is None or turn else partial(_descended, problem)
            support = search(tuple(j for j, t in enumerate(library.terms) if t in chosen))
            residual = target - problem.coefficients(support) @ table.regressors(
                slice(None), support
            )
            seen.append(set(chosen))
            chosen = [library.terms[j] for j in support]
            if set(chosen) not in seen:
                widely = False
            elif start and not turn and (errors is None or _is_even(errors)):
                break  # under other weights the screen might find more
            elif not (start and not turn) and (widely or not self._deserves_pairs(residual)):
                break
            else:
                widely = True
        if errors is None:  # the choice is confirmed later, under the noise that is fitted to this
            values = np.zeros(len(library))
            values[list(support)] = problem.coefficients(support)
            rough = MeanFit(
                support, values, 0 * values, problem.misfit(support), problem, equation.whitener
            )
            return Grown(library, rough, residual)
        mean = fit_mean(equation, problem, support, thorough=False)
        return Grown(library, mean, target - mean.coefficients @ table.regressors(slice(None)))

    def regression(self, library: Library) -> Shortlist:
        return Shortlist(self.steps, library, self.before, self.ends)

    def noise(self, i: int, residual: Array, remembers: bool = True) -> EquationNoise:
        """Even noise of the residuals' size, with the sensor's share where the scheme has one."""
        steps, bias, count = self.steps, self.bias[i], len(residual)
        level = residual @ residual / count + bias
        if steps.scheme.lagged and level > 4 * bias:
            # The sensor's part cancels in a sum, but for its two ends.
            length = int(np.clip(count // _FEWEST_SUMS, 2, _SUMMED))
            sums = np.convolve(residual, np.ones(length), "valid")
            process = (sums @ sums / len(sums) - level) / (length - 1)
            process = float(np.clip(process, _LEAST_PROCESS * level, None))
            sensor = max(level - process, 0.0) / 2
            errors = ErrorModel(process + 2 * sensor / steps.root**2, sensor, 1.0, bias)
            return EquationNoise(errors, constant(process, count), sensor=sensor * steps.data.dt**2)
        memory = memory_factor(residual, steps.rows) if remembers else 1.0
        noise = EquationNoise.even(level, count, bias, memory)
        return noise if steps.scheme.smooth else replace(noise, process=constant(level, count))

    def _errors(self, i: int, table: Shortlist, target: Array, remembers: bool) -> ErrorModel:
        basis = table.basis(slice(None))
        left = (target - (basis @ target) @ basis) / np.sqrt(1 - table.rank / len(target))
        return self.noise(i, left, remembers).errors

    def _terms(self, i: int, library: Library) -> tuple[Array, Array, Array, Array]:
        """The penalties, the degrees, and which are allowed and which forced."""
        forced = np.isin(library.names, [term.name for term in self.offer.required(i)])
        degrees = np.array([term.degree for term in library.terms])
        return self.offer.penalties(i, library), degrees, np.ones(len(library), dtype=bool), forced

    def _deserves_pairs(self, residual: Array) -> bool:
        """A term that is missing changes slowly, and so leaves a memory beyond the sensor's."""
        if self.screen.is_always_wide or self.screen.affords_pairs:
            return not self.screen.is_always_wide
        sums = np.add.reduceat(residual, self.screen.firsts)
        return bool(autocorrelation(sums, None, 2)[1] > _LACKING)


class Pilots(Chooser):
    """Chooses the scheme on a few equations."""

    def __init__(self, data: Trajectories, offer: Offer) -> None:
        count = len(data.variables)
        steps = np.diff(data.states[: _SCREENED_VALUES // count + 100], axis=0)
        zigzag = np.einsum("ti,ti->i", steps[1:], steps[:-1]) / np.einsum("ti,ti->i", steps, steps)
        some = np.random.default_rng(0).permutation(count)
        some = some[np.isfinite(zigzag[some])][:_PILOTS]
        self.equations = sorted({*some.tolist(), *np.argsort(zigzag)[:_ZIGZAGGING].tolist()})
        few = replace(
            data,
            points=data.points[:, [*self.equations, *range(count, data.points.shape[1])]],
            variables=tuple(data.variables[i] for i in self.equations),
            derivatives=None if data.derivatives is None else data.derivatives[:, self.equations],
        )
        nothing = np.zeros((0, 0), dtype=bool)
        super().__init__(few, Candidates(offer.outline.subset([]), nothing, nothing))
        self.whole, self.offer = data, offer
        self._grown: dict[SchemeFit, list[Grown]] = {}
        vars(self)["_pilot"] = None  # these few equations are the pilot
        # An angle drifts on without forgetting, whereas its sine forgets within a turn.
        turns = np.array([offer.angles.get(name, 0.0) for name in few.variables])
        waves = np.where(
            turns, np.sin(2 * np.pi * few.states / np.where(turns, turns, 1)), few.states
        )
        times = correlation_times(replace(few, points=waves, inputs=()))
        self.fresh = int(np.clip(_STALE * np.quantile(times, 0.25, method="lower"), 1, 50))

    def growth(self, scheme: Scheme) -> Growth:
        return Growth(self.whole, self.offer, scheme, self.fresh)

    def _fit(
        self, scheme: Scheme, start: SchemeFit | None = None, sensors: bool = True
    ) -> SchemeFit:
        growth = self.growth(scheme)
        # Two fits' misfits can be compared only over the same instruments.
        alike = start is not None and start.scheme.lagged == scheme.lagged
        starts = self._grown[start] if start and alike else [None] * len(self.equations)
        pairs = list(zip(self.equations, starts, strict=True))
        grown = [growth.grow(i, growth.targets[i], earlier) for i, earlier in pairs]
        noises = [growth.noise(i, g.residual) for i, g in zip(self.equations, grown, strict=True)]
        # A misfit must be in units of its own residuals.
        found = zip(self.equations, grown, noises, strict=True)
        grown = [growth.grow(i, growth.targets[i], g, noise.errors) for i, g, noise in found]
        fit = scheme_fit(growth.steps, grown, noises, np.empty(0))
        self._grown[fit] = grown
        return fit


def scheme_fit(
    steps: Steps, grown: list[Grown], noises: list[EquationNoise], points: Array
) -> SchemeFit:
    """Each of its `means` spans a shortlist of its own."""
    means, residuals = [g.mean for g in grown], np.array([g.residual for g in grown])
    price = sum(mean.problem.penalties[list(mean.support)].sum() for mean in means)
    return SchemeFit(steps.scheme, steps.rows, means, None, noises, residuals, points, 0.0, price)


def _descended(problem: SubsetProblem, start: Support) -> Support:
    return problem.descend(start, problem.pool)[1]


def _is_even(errors: ErrorModel) -> bool:
    return bool(errors.variance.std() < _UNEVEN * errors.variance.mean())


def _recent_mean(steps: Steps, count: int) -> Array:
    """Of the `count` samples before each step, within its run. Inputs are known, and stay as is."""
    data, rows = steps.data, steps.rows
    earliest = data.starts[data.run_of(rows)]
    firsts = np.maximum(rows - count, earliest)
    points = steps.points(0).copy()
    for mean, samples in zip(points[: len(data.variables)], steps.samples, strict=False):
        sums = np.append(0.0, np.cumsum(samples - samples[0]))
        mean[:] = samples[0] + (sums[rows] - sums[firsts]) / (rows - firsts)
    return points
