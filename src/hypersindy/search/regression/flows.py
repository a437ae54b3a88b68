"""The means of the variables that conserved totals tie together.

Their equations are fitted as one. Each coefficient is a flow: a term, times a direction that keeps
every total.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from hypersindy.arrays import Array, normalised
from hypersindy.data.trajectories import Trajectories
from hypersindy.errors import InputError
from hypersindy.findings import worded
from hypersindy.language.expression import quoted
from hypersindy.objectives.regression.weighting import Equation, Share, covariance, loss_of
from hypersindy.search import prices
from hypersindy.search.regression.candidates import Candidates
from hypersindy.search.regression.means import MeanFit, confirmed
from hypersindy.search.subsets import SubsetProblem, Support

_MOST_VALUES = 10**8
_REWRITES = 40
_REMAINDER = 0.1  # of the loadings that cancel to leave it
_DRIFT = 0.01  # of the spread of a total's parts


@dataclass(frozen=True, eq=False)
class FlowFit:
    """The chosen columns of `FlowProblem`, and the `means` that they give the tied variables."""

    flows: "FlowProblem"
    support: Support
    means: dict[int, MeanFit]


class FlowProblem:
    """Column c of `problem` is the term `terms[c]` along the direction `moves[c]`.

    The equations' residuals correlate, since one flow's noise enters several. Their stacked misfits
    then count its evidence up to `redundancy` times, and are divided by that.
    """

    def __init__(
        self,
        equations: Sequence[Equation],
        parts: Sequence[SubsetProblem],
        candidates: Candidates,
        redundancy: float,
    ) -> None:
        self.candidates, self.redundancy = candidates, redundancy
        # Only their small problems are kept: a fit outlives its regression, which is large.
        self.parts = {i: parts[i] for i in candidates.tied}
        self._smooth = equations[0].floor is not None
        moves = candidates.flow_directions
        usable = ~((moves != 0) @ ~candidates.in_mean)
        # By term first, so that of two equal flows the one with the earlier term wins.
        self.terms, along = np.nonzero(usable.T)
        self.moves = moves[along]
        heights = [len(part.target) for part in self.parts.values()]
        if sum(heights) * len(along) > _MOST_VALUES:
            raise InputError(
                f"With conserve there are {len(along):,} candidate flows among {len(heights)} "
                "variables, too many for memory. Lower library.degree, or forbid some terms."
            )
        self._cuts = np.cumsum(heights)[:-1]
        self._scales = [(equations[i].floor or redundancy) ** -0.5 for i in self.parts]
        self.problem = self._stacked(len(moves))
        regression = equations[0].regression
        count = len(equations)
        self._amounts = regression.lowest[:count] > -0.1 * regression.highest[:count]

    def fit(self, equations: Sequence[Equation], start: Support | None, thorough: bool) -> FlowFit:
        problem = self.problem

        @cache
        def spread(support: Support) -> Array:
            solvers = np.split(problem.solver(support), self._cuts, axis=1)
            shares = [
                Share(equations[i], solver * scale, self.moves[list(support), i])
                for i, solver, scale in zip(self.parts, solvers, self._scales, strict=True)
            ]
            return covariance(
                shares, self.terms[list(support)].tolist(), problem.coefficients(support)
            )

        support = start or ()
        if len(self.terms):
            if thorough or self._simplest(problem.descend(support, problem.pool)[1]) != start:
                support = self._simplest(problem.search([support]))
            if not self._smooth:
                support = confirmed(problem, support, lambda chosen: np.diag(spread(chosen)))
        support = self._with_forced(support)
        return FlowFit(self, support, dict(self._means(equations, support, spread(support))))

    def cost(self, support: Support) -> float:
        """With a price for each flow that would go on draining an amount that is empty.

        Under a total one equation has several spellings of equal length: with S + I = 1, S I is
        also I − I². The one whose flows stop when their source runs out is the mechanism.
        """
        terms, emptying = self.candidates.library.terms, 0
        for c, value in zip(support, self.problem.coefficients(support), strict=True):
            term = terms[self.terms[c]]
            drained = np.flatnonzero((value * self.moves[c] < 0) & self._amounts)
            emptying += not term.expression and not set(drained) <= set(term.factors)
        return self.problem.cost(support) + prices.EMPTYING * emptying

    def spellings(self, support: Support) -> Iterator[tuple[int, Array]]:
        """For each tied variable, the matrix that takes these flows' sizes to its coefficients."""
        chosen = list(support)
        for i in self.parts:
            spelling = np.zeros((len(self.candidates.library), len(chosen)))
            spelling[self.terms[chosen], np.arange(len(chosen))] = self.moves[chosen, i]
            yield i, spelling

    def remade(self, parts: Sequence[SubsetProblem]) -> SubsetProblem:
        """The problem with the columns of other `parts`, one for each of all the equations."""
        unit, norms = normalised(self._design([parts[i] for i in self.parts]))
        return replace(self.problem, unit=unit, norms=norms)

    def _design(self, parts: Sequence[SubsetProblem]) -> Array:
        return np.vstack(
            [
                (part.unit * part.norms)[:, self.terms] * (scale * self.moves[:, i])
                for i, part, scale in zip(self.parts, parts, self._scales, strict=True)
            ]
        )

    def _stacked(self, directions: int) -> SubsetProblem:
        parts = list(self.parts.values())
        target = [part.target * scale for part, scale in zip(parts, self._scales, strict=True)]
        touched = self.moves[:, list(self.parts)].T != 0
        asked = np.array([part.penalties[self.terms] for part in parts])
        penalties = (asked * touched).sum(axis=0) / touched.sum(axis=0)
        penalties += np.log(max(1.0, directions / len(parts)))
        everything = np.ones(len(self.terms), dtype=bool)
        return SubsetProblem(
            *normalised(self._design(parts)),
            np.concatenate(target),
            loss_of(len(parts) if self._smooth else None, len(parts) / 2),
            penalties,
            self.candidates.degrees[self.terms],
            everything,
            ~everything,
        )

    def _simplest(self, support: Support) -> Support:
        """The cheapest of the spellings that fit alike.

        A search cannot cross from one to another, since the first swap gains nothing.
        """
        problem, everything = self.problem, np.arange(len(self.terms))
        while support:
            moves = problem.moves(list(support))
            losses = moves.swap - moves.misfit
            ranks = np.where(losses < prices.RIVAL, losses + problem.penalties, np.inf)
            best = [k for k in np.argsort(ranks, axis=None)[:_REWRITES] if ranks.flat[k] < np.inf]
            options = {support}
            for k, c in (divmod(int(k), len(everything)) for k in best):
                swapped = tuple(sorted((*support[:k], *support[k + 1 :], c)))
                options |= {swapped, problem.descend(swapped, np.isin(everything, swapped))[1]}
            cheapest = min(sorted(options), key=self.cost)
            if self.cost(cheapest) > self.cost(support) - 1e-3:
                break
            support = cheapest
        return support

    def _with_forced(self, support: Support) -> Support:
        """A term that an equation must hold gets the flow that suits it best."""
        problem, library = self.problem, self.candidates.library
        for i, j in np.argwhere(self.candidates.forced):
            if i not in self.parts:
                continue
            serving = np.flatnonzero((self.terms == j) & (self.moves[:, i] != 0))
            if not len(serving):
                raise InputError(
                    f"The term {library.names[j]!r} is forced for {library.variables[i]!r}, but no "
                    "other equation may balance it, as conserve needs. Forbid fewer terms."
                )
            if held := sorted(set(serving.tolist()) & set(support)):
                problem.forced[held[0]] = True
            else:
                problem.forced[serving[np.argmin(problem.moves(list(support)).add[serving])]] = True
                support = problem.descend(support, problem.pool)[1]
        return support

    def _means(
        self, equations: Sequence[Equation], support: Support, spread: Array
    ) -> Iterator[tuple[int, MeanFit]]:
        values = self.problem.coefficients(support)
        for i, spelling in self.spellings(support):
            own, whitener = self.parts[i], equations[i].whitener
            coefficients = spelling @ values + 0.0
            stderr = np.sqrt(np.abs(np.einsum("jc,cd,jd->j", spelling, spread, spelling)))
            left = own.target - own.unit @ (own.norms * coefficients)
            terms, misfit = tuple(np.flatnonzero(coefficients).tolist()), own.loss(left @ left)
            yield i, MeanFit(terms, coefficients, stderr, float(misfit), own, whitener)


def dependent_variables(totals: Array, order: list[int]) -> list[int]:
    """The first variables in `order` that the totals fix, given all the others."""
    unit = totals / np.maximum(np.linalg.norm(totals, axis=0), 1e-300)
    chosen: list[int] = []
    for i in order:
        if np.linalg.matrix_rank(unit[:, [*chosen, i]], tol=1e-10) > len(chosen):
            chosen.append(i)
    return chosen


def balanced(loadings: Array, totals: Array, dependent: list[int]) -> Array:
    """`loadings` (sources, variables, terms), with the `dependent` variables' set by the totals."""
    follow = -np.linalg.pinv(totals[:, dependent]) @ totals
    follow = np.where(np.abs(follow - follow.round()) < 1e-12, follow.round(), follow)
    follow[:, dependent] = 0
    loadings = loadings.copy()
    for k, j in np.argwhere(loadings.any(axis=1)):
        move = loadings[k, :, j]
        move[dependent] = follow @ move
        # A flow between two other variables was sized in each, and the sizes differ by chance.
        chance = np.abs(move[dependent]) < _REMAINDER * (np.abs(follow) @ np.abs(move))
        kept = np.setdiff1d(np.flatnonzero(move), np.array(dependent)[chance])
        exact = (
            move[kept] - np.linalg.pinv(totals[:, kept], rcond=1e-10) @ totals[:, kept] @ move[kept]
        )
        if chance.any() and np.allclose(exact, move[kept], rtol=3 * _REMAINDER, atol=0):
            move[:], move[kept] = 0.0, exact
    return loadings


def levelled(data: Trajectories, totals: Array, rows: Array) -> Array:
    """The points at `rows`, moved so that each total is at its run's mean."""
    runs = data.run_of(rows)
    points = data.points[rows]
    points[:, : totals.shape[1]] -= _departures(points, totals, runs) @ np.linalg.pinv(totals).T
    return points


def broken_totals(data: Trajectories, totals: Array) -> list[str]:
    """A warning for each total that changes in the data by more than a sensor's noise explains."""
    rows = np.flatnonzero(np.isfinite(data.states).all(axis=1))
    rows = rows[:: max(1, len(rows) // 20_000)]
    if not len(totals) or len(rows) < 10:
        return []
    tracks = data.track_of(rows)
    departures = _departures(data.points[rows], totals, tracks)
    parts = np.linalg.norm(totals * data.states[rows].std(axis=0), axis=1)
    warnings = []
    for total, values, size in zip(totals, departures.T, parts, strict=True):
        lasting = np.mean(values[1:] * values[:-1])  # a sensor's white noise drops out of this
        if lasting > max((_DRIFT * size) ** 2, 4 * np.mean(values**2) / np.sqrt(len(rows))):
            spelled, share = _spelled(total, data.variables), np.sqrt(lasting) / size
            warnings.append(worded("broken_total", total=spelled, share=share))
    return warnings


def _departures(points: Array, totals: Array, groups: Array) -> Array:
    """Of each total from its mean in each group, (points, totals)."""
    values = totals @ points[:, : totals.shape[1]].T
    counts = np.maximum(np.bincount(groups), 1)
    return np.transpose([row - (np.bincount(groups, row) / counts)[groups] for row in values])


def _spelled(total: Array, variables: tuple[str, ...]) -> str:
    text = "".join(
        f" {'-' if weight < 0 else '+'} {f'{abs(weight):g}*'.removeprefix('1*')}{quoted(name)}"
        for weight, name in zip(total, variables, strict=True)
        if weight
    )
    return text.removeprefix(" +").strip()
