"""The form of each equation's process noise: a sum of squares, or a sparse variance."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from hypersindy.arrays import Array, thinning
from hypersindy.model.library import Library
from hypersindy.objectives.objective import Information
from hypersindy.objectives.regression.variance import (
    OPENING,
    ROOT,
    Loading,
    Source,
    Variance,
    floor_slope,
    floored,
    gaussian_cost,
)
from hypersindy.search import prices
from hypersindy.search.optimiser import Fitted, fit_values
from hypersindy.search.regression.candidates import Candidates
from hypersindy.search.subsets import SubsetProblem, Support, additions, least_squares, removals

_SEARCH_STEPS, _SEARCH_VALUES = 50_000, 10**7  # more say little more about a form
_BLOCK_VALUES, _SCORED_TERMS = 2**15, 512  # at a time
_REFITTED = 3  # of the moves that score best
_WORTH_A_FIT = 0.4  # of its price; a score test understates a gain that is far from quadratic
_MOST_LOADINGS, _MOST_WEIGHTS = 12, 6
_TURNS = 5
_SETTLED = 0.003  # log-likelihood; a refit here costs little
_CLEAR = 10.0  # floors; nearer to it, two forms differ by the floor's shape and not by their own

Values = dict[Loading, float]


@dataclass(frozen=True, eq=False)
class NoiseForm:
    """The constants of a `Variance`, over the candidates' `variance_library`."""

    values: Values = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.values)

    @property
    def root(self) -> Source:
        return {j: value for (k, j), value in self.values.items() if k == ROOT}

    @property
    def sources(self) -> list[Source]:
        found = sorted({k for k, _ in self.values} - {ROOT})
        return [{j: value for (k, j), value in self.values.items() if k == m} for m in found]

    @property
    def terms(self) -> list[int]:
        """Once for each number that was fitted."""
        return [j for _, j in self.values]

    @property
    def fluctuating(self) -> set[int]:
        """The terms whose coefficient or rate is random."""
        return set(self.terms) if all(w > 0 for w in self.root.values()) else set()

    @property
    def pattern(self) -> tuple[list[list[int]], list[int]]:
        return sorted(sorted(source) for source in self.sources), sorted(self.root)

    def scaled(self, ratio: float) -> "NoiseForm":
        """With `ratio` times the variance."""
        factor = ratio if self.root else np.sqrt(ratio)
        return NoiseForm({key: value * factor for key, value in self.values.items()})


@dataclass(frozen=True, eq=False)
class FormFit:
    """The `process` variance of a `form` at each step, and the same kept above the floor."""

    form: NoiseForm
    process: Array
    floored: Array


class SourceSearch:
    """Fits forms of noise that act at `points` (symbols, steps), given the equations' `mean`."""

    def __init__(self, candidates: Candidates, points: Array, mean: Array) -> None:
        self.candidates, self.points, self.mean = candidates, points, mean
        most = min(_SEARCH_STEPS, _SEARCH_VALUES // len(candidates.noise_library))
        self.thinned = thinning(points.shape[1], most)

    def fit(
        self, i: int, residual: Array, known: Array, floor: float, form: NoiseForm, memory: float
    ) -> FormFit:
        """Equation `i`'s noise, beside a `known` variance. Without a `form` it searches for one.

        Residuals with `memory` are that many times less evidence.
        """
        unit = float(residual @ residual) / len(residual)
        squares, known = residual**2 / unit, known / unit if known.any() else known
        if form:
            form = form.scaled(1 / unit)
        else:
            few = squares[self.thinned], known[self.thinned]
            form = self._search(i, Variance(self._thinned_terms[0], *few, floor / unit), memory)
        used = sorted(set(form.terms))
        terms, sizes = _unit_terms(self.candidates.variance_library.subset(used), self.points)
        objective = Variance(terms, squares, known, floor / unit)
        start = {(k, used.index(j)): v * sizes[used.index(j)] for (k, j), v in form.values.items()}
        values = fit_values(objective, start, settled=_SETTLED).values
        form = NoiseForm({(k, used[j]): v / sizes[j] for (k, j), v in values.items()})
        process = objective.process(values) * unit
        least = floored(process, floor) if form.root else process + floor
        return FormFit(form.scaled(unit), np.maximum(process, 1e-300 * unit, out=process), least)

    @cached_property
    def _thinned_terms(self) -> tuple[Array, Array]:
        return _unit_terms(self.candidates.noise_library, self.points[:, self.thinned])

    def _search(self, i: int, objective: Variance, memory: float) -> NoiseForm:
        candidates, sizes = self.candidates, self._thinned_terms[1]
        penalties = candidates.penalties * memory
        usable = np.flatnonzero(candidates.in_noise[i] & objective.terms.any(axis=1)).tolist()
        values = FormSearch(objective, penalties).squares(usable).values
        squares = NoiseForm({(k, j): value / sizes[j] for (k, j), value in values.items()})

        offered = candidates.in_variance(i, [*np.flatnonzero(self.mean[i]), *squares.terms])
        library = candidates.variance_library.subset(offered)
        terms, sizes = _unit_terms(library, self.points[:, self.thinned])
        root = FormSearch(replace(objective, terms=terms), penalties[offered]).challenge(
            objective.process(values),
            penalties[squares.terms].sum(),
            np.array([term.degree for term in library.terms]),
            np.isin(offered, list(candidates.halves)),
        )
        found = {(ROOT, offered[j]): weight / sizes[j] for (_, j), weight in root.items()}
        return NoiseForm(found) or squares


@dataclass(frozen=True, eq=False)
class FormSearch:
    """Chooses the constants of a `Variance`. Gains are divided by the weight of the tails."""

    objective: Variance
    penalties: Array

    def squares(self, usable: list[int]) -> Fitted[Loading]:
        """The best sum of squares of the `usable` terms: score tests rank, and refits decide."""
        squares, background = self.objective.squares, self.objective.known + self.objective.floor
        excess = max(np.mean(squares - background), 0.01 * np.mean(squares))
        best = self._fit({(0, min(usable, key=self.penalties.__getitem__)): np.sqrt(excess)})
        # Each turn judges by its own tails, so two fits can each beat the other without end.
        seen = []
        while len(best.values) < _MOST_LOADINGS and NoiseForm(best.values).pattern not in seen:
            seen.append(NoiseForm(best.values).pattern)
            ranked = sorted(self._additions(best.values, usable), key=lambda move: move[0])
            best_moves = ranked[:_REFITTED]
            tried = [self._pruned(self._grown(best.values, key, v)) for _, key, v in best_moves]
            tails = min((fit.information.tails for fit in tried), default=1.0)
            found = min(tried, key=lambda fit: self._score(fit, tails), default=best)
            if self._score(found, tails) > self._score(best, tails) - 0.1:
                break
            best = found
        return best

    def challenge(self, rival: Array, price: float, degrees: Array, squared: Array) -> Values:
        """The weights of the best sparse variance, if it beats a sum of squares.

        That has the variance `rival`, and penalties that come to `price`. The terms that are
        `squared` make only another sum of squares, unless a weight is negative.
        """
        objective = self.objective
        variance, clear = (
            objective.known + objective.floor + rival,
            rival > _CLEAR * objective.floor,
        )
        near = objective.about(rival, variance, clear)
        problem = self._subsets(near, degrees)
        support = problem.sketch()
        share = clear * rival / variance
        own = share @ (share + 2 * (objective.squares / variance - 1)) / (4 * near.tails)
        if problem.cost(support) - problem.misfit(()) + own > price + prices.RIVAL:
            return {}
        if squared[list(support)].all() and (problem.coefficients(support) > 0).all():
            return {}
        fit = self._sparse(problem, support)
        if fit is None or all(squared[j] and w > 0 for (_, j), w in fit.values.items()):
            return {}
        clear |= objective.process(fit.values) > _CLEAR * objective.floor

        def misfit(variance: Array) -> float:
            """Of the clear steps, with the variance at its best scale."""
            squares, variance = objective.squares[clear], variance[clear]
            return gaussian_cost(squares, variance * np.mean(squares / variance))

        rivals = (variance, objective.known + floored(rival, objective.floor))
        lead = min(map(misfit, rivals)) - misfit(objective.total(fit.values))
        lead /= min(near.tails, fit.information.tails)
        return fit.values if lead + price > self._price(fit) + prices.SPARSE_VARIANCE else {}

    def _sparse(self, problem: SubsetProblem, support: Support) -> Fitted[Loading] | None:
        """Choose terms by weighted least squares, refit them to mend the weights, and repeat."""
        objective, seen, fits = self.objective, set(), []
        for _ in range(_TURNS):
            if support in seen or not 0 < len(support) <= 2 * _MOST_WEIGHTS:
                break
            weights = zip(support, problem.coefficients(support).tolist(), strict=True)
            fit = self._pruned(self._fit({(ROOT, j): weight for j, weight in weights}))
            kept, process = tuple(j for _, j in fit.values), objective.process(fit.values)
            seen |= {support, kept}
            if len(kept) <= _MOST_WEIGHTS and np.mean(process > 0) > 0.5:
                fits.append(fit)
            slope = floor_slope(process, objective.floor)
            near = objective.about(process, objective.total(fit.values), slope)
            problem = self._subsets(near, problem.degrees)
            support = problem.search([kept])
        tails = min((fit.information.tails for fit in fits), default=1.0)
        return min(fits, key=lambda fit: self._score(fit, tails), default=None)

    def _subsets(self, near: Information[Loading], degrees: Array) -> SubsetProblem:
        design, target = least_squares(near, list(range(len(degrees))))
        scale = near.tails**-0.5
        return SubsetProblem.of(scale * design, scale * target, self.penalties, degrees)

    def _additions(
        self, values: Values, usable: list[int]
    ) -> Iterator[tuple[float, Loading, float]]:
        """The promising ones: what each is expected to cost in all, its key, and its value."""
        sources = sorted({k for k, _ in values})
        for k, first in itertools.product(
            (*sources, OPENING), range(0, len(usable), _SCORED_TERMS)
        ):
            others = [(k, j) for j in usable[first : first + _SCORED_TERMS] if (k, j) not in values]
            information = self.objective.information(values, others)
            gains, steps, _ = additions(information, len(values))
            for (_, j), gain, step in zip(others, gains / information.tails, steps, strict=True):
                if gain > _WORTH_A_FIT * self.penalties[j] and (k != OPENING or step > 0):
                    move = ((sources[-1] + 1, j), np.sqrt(step)) if k == OPENING else ((k, j), step)
                    yield self.penalties[j] - gain, *move

    def _grown(self, values: Values, key: Loading, value: float) -> Fitted[Loading]:
        """A full step may overshoot through zero."""
        trials = (values | {key: length * value} for length in (1.0, 0.3, 0.1))
        return self._fit(min(trials, key=self.objective.cost))

    def _pruned(self, fit: Fitted[Loading]) -> Fitted[Loading]:
        """Drop constants for as long as that pays."""
        while len(fit.values) > 1:
            keys, tails = list(fit.values), fit.information.tails
            losses, rests = removals(fit.information, fit.values)
            for k in np.argsort(losses)[:2]:
                if not losses[k] / tails < 10 * self.penalties.max():
                    return fit
                unmoved = {key: value for key, value in fit.values.items() if key != keys[k]}
                to_beat = fit.cost + tails * self.penalties[keys[k][1]]
                trial = self._fit(min(unmoved, rests[k], key=self.objective.cost), to_beat)
                if self._score(trial, tails) < self._score(fit, tails):
                    fit = trial
                    break
            else:
                break
        return fit

    def _fit(self, values: Values, to_beat: float = np.inf) -> Fitted[Loading]:
        return fit_values(self.objective, values, to_beat, settled=_SETTLED)

    def _price(self, fit: Fitted[Loading]) -> float:
        return float(sum(self.penalties[j] for _, j in fit.values))

    def _score(self, fit: Fitted[Loading], tails: float) -> float:
        return fit.cost / tails + self._price(fit)


def _unit_terms(library: Library, points: Array) -> tuple[Array, Array]:
    """The terms at `points` with a root mean square of 1, and the sizes that they had."""
    terms = np.empty((len(library), points.shape[1]))
    size = max(_BLOCK_VALUES // len(library), 256)
    for first in range(0, points.shape[1], size):
        terms[:, first : first + size] = library.rows(points[:, first : first + size])
    scales = np.sqrt(np.einsum("jt,jt->j", terms, terms) / points.shape[1])
    for j in np.flatnonzero(~np.isfinite(scales)):
        terms[j] = np.where(np.abs(terms[j]) < 1e140, terms[j], 0.0)
        scales[j] = np.sqrt(np.mean(terms[j] ** 2))
    scales[scales == 0] = 1.0
    terms /= scales[:, None]
    return terms, scales
