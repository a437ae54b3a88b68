"""Fit the constants inside terms, together with the choice of terms.

For given constants the coefficients are linear, so the misfit is a function of the constants alone
(variable projection). A polynomial can patch a wrong constant, so the terms are chosen again as the
constants move.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hypersindy.arrays import Array, normalised
from hypersindy.data.trajectories import Trajectories
from hypersindy.findings import worded
from hypersindy.model.library import Library
from hypersindy.objectives.objective import Information
from hypersindy.objectives.regression.regression import Regression
from hypersindy.objectives.regression.weighting import weigh
from hypersindy.search.optimiser import covariance, fit_values
from hypersindy.search.regression.alternation import SchemeFit
from hypersindy.search.regression.candidates import Candidates
from hypersindy.search.regression.flows import FlowProblem
from hypersindy.search.regression.schemes import Chooser, pilot_of
from hypersindy.search.subsets import SubsetProblem, Support

_DECADES = 1.2  # scanned on each side of a start
_SCANNED = 150
_FARTHEST = 1e3  # times the start
_STEP = 3.0  # times a constant's size
_NUDGE = 1e-7  # of a constant's size
_SETTLED = 1e-3  # log-likelihood
_TURNS, _WIDE_TURNS = 6, 2


@dataclass(frozen=True, eq=False)
class _Trial:
    """Some constants, and a choice of terms for each group of equations. As an objective, it is
    the cost of those terms as a function of the constants, keyed by their positions."""

    owner: "ConstantsProblem"
    values: Array
    problems: list[SubsetProblem]
    supports: list[Support]

    @property
    def cost(self) -> float:
        return sum(p.cost(s) for p, s in zip(self.problems, self.supports, strict=True))

    def at(self, values: Array) -> "_Trial | None":
        problems = self.owner.problems(values)
        return None if problems is None else replace(self, values=values, problems=problems)

    def tuned(self) -> "_Trial":
        found = fit_values(self, dict(enumerate(self.values.tolist())), settled=_SETTLED).values
        return self.at(np.array(list(found.values()))) or self

    def information(self, values: dict[int, float], others: Sequence[int] = ()) -> Information[int]:
        owner, keys, unit = self.owner, tuple(values), np.eye(len(values))
        trial = self.at(np.array(list(values.values())))
        if trial is None:
            return Information(math.inf, keys, unit, unit, np.zeros(len(keys)))
        gram, gradient, whole = np.zeros_like(unit), *np.zeros((2, len(keys)))
        for problem, support, tangent in zip(
            trial.problems, trial.supports, trial.tangents(), strict=True
        ):
            outside, left = problem.outside(support, tangent)
            rss = left @ left + 1e-300
            slope = 2 * (problem.loss(1.001 * rss) - problem.loss(rss)) / (0.001 * rss)
            gram += slope * outside.T @ outside
            gradient += slope * outside.T @ left
            whole += slope * np.sum(tangent**2, axis=0)
        # A constant that the coefficients can wholly make up for leaves only rounding outside them.
        step = _STEP * owner.sizes(trial.values) * (np.diag(gram) > 1e-14 * whole)
        farthest = _FARTHEST * owner.sizes(owner.starts)
        low, high = (np.clip(side * farthest - trial.values, -step, step) for side in (-1, 1))
        return Information(trial.cost, keys, unit, gram, gradient, low=low, high=high)

    def tangents(self) -> list[Array]:
        """How each group's fitted moments move with each constant, (moments, constants)."""
        tangents = [np.zeros((len(p.target), len(self.values))) for p in self.problems]
        for k, nudge in enumerate(np.diag(_NUDGE * self.owner.sizes(self.values))):
            for g, moved in enumerate(self.owner.problems(self.values + nudge) or ()):
                problem, support = self.problems[g], self.supports[g]
                change = (moved.unit * moved.norms - problem.unit * problem.norms)[:, list(support)]
                tangents[g][:, k] = change @ problem.coefficients(support) / nudge[k]
        return tangents


class ConstantsProblem:
    """The misfit as a function of the constants, with the scheme and the weights of `fit`.

    Each free equation is a group, and those in conserved totals are one more.
    """

    def __init__(
        self, data: Trajectories, candidates: Candidates, fit: SchemeFit, starts: Array
    ) -> None:
        library = candidates.library
        self.names, self.starts = list(library.parameters), starts
        self.values = np.array(list(library.parameters.values()))
        self.terms = [
            j for j, t in enumerate(library.terms) if t.expression and t.expression.parameters
        ]
        self.library, self.shape = library.subset(self.terms), fit.mean.shape
        instruments = self._instruments(data, library, len(fit.rows))
        scheme = fit.scheme if data.derivatives is None else replace(fit.scheme, stencil="measured")
        self.regression = regression = Regression(data, library, scheme, instruments)
        targets = regression.fitted(fit.mean) + fit.residuals
        self.equations = weigh(regression, targets, [noise.errors for noise in fit.noises])
        self.parts = candidates.problems(self.equations, [n.form.fluctuating for n in fit.noises])
        self.free = [
            i
            for i, part in enumerate(self.parts)
            if i not in candidates.tied and part.pool[self.terms].any()
        ]
        problems = [self.parts[i] for i in self.free]
        supports = [fit.means[i].support for i in self.free]
        # In each group, the columns that hold constants.
        self.holding = [np.array(self.terms)] * len(self.free)
        self.flows = None
        if fit.flows:
            before = fit.flows.flows
            self.flows = FlowProblem(self.equations, self.parts, candidates, before.redundancy)
            self.flows.problem.forced[:] = before.problem.forced
            problems.append(self.flows.problem)
            supports.append(fit.flows.support)
            self.holding.append(np.flatnonzero(np.isin(self.flows.terms, self.terms)))
        self.present = _Trial(self, self.values, problems, supports)

    def best(self, widely: bool) -> Array:
        """The best constants found. Those in no chosen term return to their starts."""
        trials = [self.present, *(self._scanned() if widely else ())]
        best = min(map(self._settled, trials), key=lambda trial: trial.cost)
        return np.where(self._in_use(best), best.values, self.starts)

    def uncertainty(self) -> tuple[dict[str, float], Array]:
        """The standard errors of the constants in the chosen terms, and the variance that they add
        to each coefficient, (variables, terms)."""
        # The errors are those of the weights, whatever the loss that chose the terms.
        trial = self.present
        plain = [replace(problem, loss=lambda rss: rss / 2) for problem in trial.problems]
        information = replace(trial, problems=plain).information(dict(enumerate(self.values)))
        fixed = np.outer(*2 * [np.less(information.low, information.high)])
        spread = fixed * covariance(replace(information, gram=fixed * information.gram))
        moved = [
            problem.solver(support) @ tangent
            for problem, support, tangent in zip(
                plain, trial.supports, trial.tangents(), strict=True
            )
        ]
        added = np.zeros(self.shape)
        for g, i, spelling in self._spellings(trial):
            added[i] = np.einsum("jp,pq,jq->j", spelling @ moved[g], spread, spelling @ moved[g])
        stderr = np.where(np.diag(fixed), np.sqrt(np.abs(np.diag(spread))), np.inf)
        used = self._in_use(trial)
        return {name: float(stderr[p]) for p, name in enumerate(self.names) if used[p]}, added

    def sizes(self, values: Array) -> Array:
        return np.maximum(np.abs(values), np.where(self.starts, 0.01 * np.abs(self.starts), 1.0))

    def problems(self, values: Array) -> list[SubsetProblem] | None:
        """Each group's problem at these constants, unless a term is then undefined somewhere."""
        regression, library = self.regression, self._with(values)
        sums = np.zeros((len(self.equations), regression.rank, len(library)))
        for part in regression.blocks():
            basis, terms = regression.basis(part), regression.paired(library, part)
            if not np.abs(terms).max() < 1e140:
                return None
            for total, equation in zip(sums, self.equations, strict=True):
                total += basis @ (terms / equation.errors.variance[part]).T
        parts = []
        for problem, equation, total in zip(self.parts, self.equations, sums, strict=True):
            unit, norms = problem.unit.copy(), problem.norms.copy()
            unit[:, self.terms], norms[self.terms] = normalised(np.dot(equation.whitener, total))
            parts.append(replace(problem, unit=unit, norms=norms))
        if not all(np.isfinite(part.norms).all() for part in parts):
            return None
        return [parts[i] for i in self.free] + ([self.flows.remade(parts)] if self.flows else [])

    def _with(self, values: Array) -> Library:
        return self.library.with_parameters(dict(zip(self.names, values.tolist(), strict=True)))

    def _instruments(self, data: Trajectories, library: Library, steps: int) -> Library:
        """The library and its terms at other constants, so that one yardstick measures them all."""
        added = []
        for factor, p in itertools.product((1.1, 3, 1 / 3, 10, 0.1), range(len(self.names))):
            values = self.values.copy()
            values[p] = factor * (values[p] or 1.0)
            for term, before in zip(self._with(values).terms, self.library.terms, strict=True):
                other = replace(library, terms=(term,))
                if term != before and np.abs(other.rows(data.points.T)).max() < 1e140:
                    added.append(term)
        return library.extended(added[: max(len(self.names), (steps - len(library)) // 3)])

    def _spellings(self, trial: _Trial) -> Iterator[tuple[int, int, Array]]:
        """A group, one of its equations, and the matrix from the former's terms to the latter's."""
        for g, i in enumerate(self.free):
            yield g, i, np.eye(self.shape[1])[:, list(trial.supports[g])]
        for i, spelling in self.flows.spellings(trial.supports[-1]) if self.flows else ():
            yield len(self.free), i, spelling

    def _in_use(self, trial: _Trial) -> Array:
        held = np.zeros(len(self.terms), dtype=bool)
        for _, _, spelling in self._spellings(trial):
            held |= spelling[self.terms].any(axis=1)
        return np.isin(self.names, list(self.library.subset(np.flatnonzero(held)).parameters))

    def _scanned(self) -> list[_Trial]:
        """The best constants on a grid, for each of a few sets of terms that hold them all."""
        now = self.present
        rests = [now.supports] + [
            [tuple(np.flatnonzero(p.allowed & (p.degrees <= degree))) for p in now.problems]
            for degree in (0, 1, 2)
        ]
        families = [list(map(_independent, now.problems, self.holding, rest)) for rest in rests]
        best: dict[int, tuple[float, _Trial]] = {}
        for placed in filter(None, map(now.at, _grid(self.starts))):
            for k, supports in enumerate(families):
                trial = replace(placed, supports=supports)
                if (cost := trial.cost) < (best[k][0] if k in best else math.inf):
                    best[k] = cost, trial
        return [trial for _, trial in best.values()]

    def _settled(self, trial: _Trial) -> _Trial:
        """Choose the terms and tune the constants by turns, for as long as that pays."""
        trial = trial.tuned()
        for _ in range(6):
            chosen = [p.search([s]) for p, s in zip(trial.problems, trial.supports, strict=True)]
            best = trial if chosen == trial.supports else replace(trial, supports=chosen).tuned()
            if best.cost > trial.cost - _SETTLED:
                break
            trial = best
        return trial


def _independent(problem: SubsetProblem, holding: Array, rest: Support) -> Support:
    """The terms that hold constants, and those of the `rest` that add to them."""
    first = [*np.flatnonzero(problem.forced), *holding[problem.allowed[holding]]]
    return tuple(sorted(problem.independent(map(int, [*first, *rest]))))


def _grid(starts: Array) -> Array:
    """Constants around `starts`, spread evenly in their logarithms. A start of 0 has no sign."""
    count = min(_SCANNED, 50 * len(starts))
    # An additive recurrence fills a box evenly in any dimension, with no two alike on any axis.
    ratio = 2.0
    for _ in range(30):
        ratio = (1 + ratio) ** (1 / (len(starts) + 1))
    steps = ratio ** -np.arange(1.0, len(starts) + 1)
    shares = 2 * ((0.5 + np.arange(count)[:, None] * steps) % 1) - 1
    return np.where(starts, starts * 10 ** (_DECADES * shares), np.sinh(3 * shares))


@dataclass(frozen=True, eq=False)
class Tuned:
    """A `fit` among `candidates` that hold the fitted constants, and the `reason` for its scheme.

    Attributes:
        stderr: Of each constant in the chosen terms; infinite where the data say nothing of it.
        added: The variance that the constants' errors add to each coefficient.
    """

    candidates: Candidates
    fit: SchemeFit
    reason: str
    stderr: dict[str, float]
    added: Array | float


def fit_with_constants(data: Trajectories, candidates: Candidates, scheme: str) -> Tuned:
    starts = np.array(list(candidates.library.parameters.values()))
    if not len(starts):
        return Tuned(candidates, *Chooser(data, candidates).fit(scheme), {}, 0.0)
    wide = _WIDE_TURNS
    if pilot := pilot_of(data, candidates):
        candidates, wide = _alternate(pilot, candidates, scheme, starts, wide).candidates, 0
    return _alternate(data, candidates, scheme, starts, wide)


def _alternate(
    data: Trajectories, candidates: Candidates, scheme: str, starts: Array, wide: int
) -> Tuned:
    for turn in range(_TURNS):
        fit, reason = Chooser(data, candidates).fit(scheme)
        problem = ConstantsProblem(data, candidates, fit, starts)
        tuned = Tuned(candidates, fit, reason, *problem.uncertainty())
        if turn == _TURNS - 1:
            break
        values = problem.best(widely=turn < wide)
        errors = np.array([tuned.stderr.get(name, 0.0) for name in problem.names])
        slack = np.minimum(0.2 * errors, 0.01 * np.abs(values)) + 1e-7 * np.abs(values)
        if np.all(np.abs(values - problem.values) <= slack):
            break
        found = dict(zip(problem.names, values.tolist(), strict=True))
        candidates = replace(candidates, library=candidates.library.with_parameters(found))
    return tuned


def constant_warnings(
    values: dict[str, float], starts: dict[str, float], stderr: dict[str, float]
) -> list[str]:
    """One for each constant that the data cannot fix. `stderr` lacks those in no chosen term."""
    warnings = []
    for name, value in values.items():
        if name not in stderr:
            cause = (
                f"no term that holds it was chosen, so it stays at {value:.3g}. Try another start, "
                "force such a term, or record where the term bends"
            )
        elif not np.isfinite(stderr[name]):
            cause = (
                "a coefficient can make up for any change of it, or its term is undefined at some "
                "samples once it changes. Write it as a number, or keep a power's base positive"
            )
        elif 4 * stderr[name] > (abs(value) if starts[name] else max(abs(value), 1.0)):
            # Half the value is then within the 95% interval.
            cause = (
                f"it is {value:.3g} ± {stderr[name]:.2g}. Record over a wider range, where its "
                "term bends, or write it as a number"
            )
        else:
            continue
        warnings.append(worded("unfixed_constant", name=name, cause=cause))
    return warnings
