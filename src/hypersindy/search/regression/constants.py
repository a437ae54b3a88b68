"""Fit the constants inside terms, together with the choice of terms.

For given constants the coefficients are linear, so the misfit is a function of the constants alone
(variable projection). A polynomial can patch a wrong constant, so the terms are chosen again as the
constants move.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.trajectories import Trajectories
from hypersindy.model.library import Library
from hypersindy.objectives.regression.regression import Regression
from hypersindy.objectives.regression.scheme_fit import SchemeFit
from hypersindy.objectives.regression.scoring import solve_information
from hypersindy.objectives.regression.weighting import weigh
from hypersindy.search.regression.candidates import Candidates
from hypersindy.search.regression.flows import FlowProblem
from hypersindy.search.subsets import SubsetProblem, Support, normalised

_DECADES = 1.2  # on each side of a start
_SCANNED = 150
_FARTHEST = 1e3  # times the start
_NUDGE = 1e-5


@dataclass(frozen=True, eq=False)
class _Trial:
    values: Array
    problems: list[SubsetProblem]
    supports: list[Support]

    @property
    def cost(self) -> float:
        return sum(p.cost(s) for p, s in zip(self.problems, self.supports, strict=True))


@dataclass(frozen=True, eq=False)
class _Group:
    """Equations that are fitted as one. Its `tuned` columns hold constants.

    `columns` makes those from every equation's moments of the terms that hold constants.
    """

    problem: SubsetProblem
    support: Support
    tuned: Array
    columns: Callable[[list[Array]], Array]
    spelling: Callable[[Support], Iterator[tuple[int, Array]]]


class ParameterProblem:
    """The misfit as a function of the constants, with the scheme and the weights of `fit`."""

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
        self.equations = weigh(
            regression,
            candidates,
            regression.fitted(fit.mean) + fit.residuals,
            [noise.errors for noise in fit.noises],
            [noise.form.fluctuating for noise in fit.noises],
        )
        self.groups = [
            self._alone(i, fit) for i in range(len(fit.means)) if i not in candidates.tied
        ]
        if fit.flows:
            flows = FlowProblem(self.equations, candidates, fit.flows.flows.redundancy)
            flows.problem.forced[:] = fit.flows.flows.problem.forced
            self.groups.append(self._tied(flows, fit.flows.support))
        self.groups = [g for g in self.groups if g.problem.pool[g.tuned].any()]
        self.present = _Trial(
            self.values, [g.problem for g in self.groups], [g.support for g in self.groups]
        )

    def best(self, widely: bool) -> Array:
        """The best constants found. Those in no chosen term return to their starts."""
        trials = [self.present, *(self._scanned() if widely else ())]
        best = min(map(self._settled, trials), key=lambda trial: trial.cost)
        return np.where(self._in_use(best), best.values, self.starts)

    def uncertainty(self) -> tuple[dict[str, float], Array]:
        """The standard errors of the constants in the chosen terms, and the variance that they add
        to each coefficient, (variables, terms)."""
        trial, tangents = self.present, self._tangents(self.present)
        information = sum(
            (outside.T @ outside for outside, _ in self._projected(trial, tangents)),
            np.zeros((len(self.names), len(self.names))),
        )
        # A constant that the coefficients can wholly make up for leaves only rounding outside them.
        whole = sum(np.sum(tangent**2, axis=0) for tangent in tangents)
        fixed = np.diag(information) > 1e-14 * whole
        covariance = np.zeros_like(information)
        inner = np.ix_(fixed, fixed)
        covariance[inner] = solve_information(information[inner], np.eye(fixed.sum()))
        added = np.zeros(self.shape)
        for group, tangent in zip(self.groups, tangents, strict=True):
            moved = group.problem.solver(group.support) @ tangent
            for i, spelling in group.spelling(group.support):
                added[i] = np.einsum("jp,pq,jq->j", spelling @ moved, covariance, spelling @ moved)
        stderr = np.where(fixed, np.sqrt(np.abs(np.diag(covariance))), np.inf)
        used = self._in_use(trial)
        return {name: float(stderr[p]) for p, name in enumerate(self.names) if used[p]}, added

    def _alone(self, i: int, fit: SchemeFit) -> _Group:
        def spelling(support: Support) -> Iterator[tuple[int, Array]]:
            yield i, np.eye(self.shape[1])[:, list(support)]

        problem, support = self.equations[i].problem, fit.means[i].support
        return _Group(problem, support, np.array(self.terms), lambda moments: moments[i], spelling)

    def _tied(self, flows: FlowProblem, support: Support) -> _Group:
        tuned = np.flatnonzero(np.isin(flows.terms, self.terms))
        own = np.searchsorted(self.terms, flows.terms[tuned])
        return _Group(
            flows.problem,
            support,
            tuned,
            lambda moments: flows.stack([moments[i][:, own] for i in flows.parts], tuned),
            flows.spellings,
        )

    def _with(self, values: Array) -> Library:
        return self.library.with_parameters(dict(zip(self.names, values.tolist(), strict=True)))

    def _scales(self, values: Array) -> Array:
        return np.maximum(np.abs(values), np.where(self.starts, 0.01 * np.abs(self.starts), 1.0))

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

    def _problems(self, values: Array) -> list[SubsetProblem] | None:
        """Each group's problem at these constants, unless a term is then undefined somewhere."""
        regression, library = self.regression, self._with(values)
        sums = np.zeros((len(self.equations), regression.rank, len(library)))
        for part in regression.blocks():
            basis, terms = regression.basis(part), regression.paired(library, part)
            if not np.abs(terms).max() < 1e140:
                return None
            for total, equation in zip(sums, self.equations, strict=True):
                total += basis @ (terms / equation.errors.variance[part]).T
        moments = [np.dot(e.whitener, total) for e, total in zip(self.equations, sums, strict=True)]
        problems = []
        for group in self.groups:
            unit, norms = group.problem.unit.copy(), group.problem.norms.copy()
            unit[:, group.tuned], norms[group.tuned] = normalised(group.columns(moments))
            problems.append(replace(group.problem, unit=unit, norms=norms))
        return problems if all(np.isfinite(p.norms).all() for p in problems) else None

    def _in_use(self, trial: _Trial) -> Array:
        held = np.zeros(self.shape[1], dtype=bool)
        for group, support in zip(self.groups, trial.supports, strict=True):
            for _, spelling in group.spelling(support):
                held |= spelling.any(axis=1)
        return np.isin(
            self.names, list(self.library.subset(np.flatnonzero(held[self.terms])).parameters)
        )

    def _scanned(self) -> list[_Trial]:
        """The best constants on a grid, for each of a few sets of terms that hold them all."""
        best: dict[int, _Trial] = {}
        families = [
            [
                _independent(
                    g,
                    g.problem.allowed & (g.problem.degrees <= degree)
                    if degree >= 0
                    else np.isin(np.arange(len(g.problem.norms)), g.support),
                )
                for g in self.groups
            ]
            for degree in (-1, 0, 1, 2)
        ]
        costs: dict[int, float] = {}
        for values in _grid(self.starts):
            if (problems := self._problems(values)) is None:
                continue
            for k, supports in enumerate(families):
                trial = _Trial(values, problems, supports)
                if (cost := trial.cost) < costs.get(k, np.inf):
                    best[k], costs[k] = trial, cost
        return list(best.values())

    def _settled(self, trial: _Trial) -> _Trial:
        """Choose the terms and tune the constants by turns, for as long as that pays."""
        trial = self._tuned(trial)
        for _ in range(6):
            plain = [p.search([s]) for p, s in zip(trial.problems, trial.supports, strict=True)]
            options = [plain, list(self._chosen_freely(trial))]
            tried = [
                self._tuned(replace(trial, supports=s)) for s in options if s != trial.supports
            ]
            best = min(tried, key=lambda other: other.cost, default=trial)
            if best.cost > trial.cost - 1e-3:
                break
            trial = best
        return trial

    def _chosen_freely(self, trial: _Trial) -> Iterator[Support]:
        """Each group's best terms if the constants could follow them, to first order."""
        for group, problem, support, tangent in zip(
            self.groups, trial.problems, trial.supports, self._tangents(trial), strict=True
        ):
            kept = np.intersect1d(group.tuned, support).astype(int)
            directions, sizes, _ = np.linalg.svd(normalised(tangent)[0], full_matrices=False)
            free = directions[:, sizes > 1e-6]
            unit, norms = normalised(problem.unit - free @ (free.T @ problem.unit))
            forced = problem.forced.copy()
            forced[kept] = True
            target = problem.target - free @ (free.T @ problem.target)
            yield replace(problem, unit=unit, norms=norms, target=target, forced=forced).search(
                [support]
            )

    def _tangents(self, trial: _Trial) -> list[Array]:
        """How each group's fitted moments move with each constant, (moments, constants)."""
        tangents = [np.zeros((len(p.target), len(self.names))) for p in trial.problems]
        fits = [p.coefficients(s) for p, s in zip(trial.problems, trial.supports, strict=True)]
        for k, nudge in enumerate(np.diag(_NUDGE * self._scales(trial.values))):
            above, below = (self._problems(trial.values + side * nudge) for side in (1, -1))
            if above is None or below is None:
                continue
            for g, (support, high, low) in enumerate(
                zip(trial.supports, above, below, strict=True)
            ):
                change = (high.unit * high.norms - low.unit * low.norms)[:, list(support)]
                tangents[g][:, k] = change @ fits[g] / (2 * nudge[k])
        return tangents

    def _projected(self, trial: _Trial, tangents: list[Array]) -> Iterator[tuple[Array, Array]]:
        """Each group's tangents and target, less what its chosen terms can make up for."""
        for problem, support, tangent in zip(trial.problems, trial.supports, tangents, strict=True):
            both, chosen = (
                np.column_stack([tangent, problem.target]),
                problem.unit[:, list(support)],
            )
            both -= chosen @ np.linalg.lstsq(chosen, both, rcond=1e-13)[0]
            yield both[:, :-1], both[:, -1]

    def _tuned(self, trial: _Trial) -> _Trial:
        """Gauss–Newton on the constants, with a line search."""
        cost = trial.cost
        for _ in range(30):
            information, score = np.zeros((len(self.names),) * 2), np.zeros(len(self.names))
            parts = self._projected(trial, self._tangents(trial))
            for problem, (outside, left) in zip(trial.problems, parts, strict=True):
                rss = left @ left + 1e-300
                slope = (problem.loss(1.001 * rss) - problem.loss(rss)) / (0.001 * rss)
                information += slope * outside.T @ outside
                score += slope * outside.T @ left
            step = np.nan_to_num(solve_information(information, score))
            step /= max(1.0, float(np.max(np.abs(step) / self._scales(trial.values))) / 3)
            for length in 0.3 ** np.arange(6):
                values = trial.values + length * step
                if np.any(np.abs(values) > _FARTHEST * self._scales(self.starts)):
                    continue
                problems = self._problems(values)
                if problems and (other := _Trial(values, problems, trial.supports)).cost < cost:
                    break
            else:
                break
            trial, gain = other, cost - other.cost
            cost -= gain
            if gain < 1e-3:
                break
        return trial


def _independent(group: _Group, mask: Array) -> Support:
    """The terms with constants, and those of `mask` that add to them."""
    problem = group.problem
    first = [*np.flatnonzero(problem.forced), *group.tuned[problem.allowed[group.tuned]]]
    return tuple(sorted(problem.independent(map(int, [*first, *np.flatnonzero(mask)]))))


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
