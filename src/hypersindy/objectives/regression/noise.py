"""One equation's noise: its variance as a sparse sum of squares, v(x) = Σₖ (Θ(x) · Lₖ)²."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hypersindy.arrays import Array
from hypersindy.objectives.regression.scoring import (
    log_likelihood,
    most_likely,
    solve_information,
    tail_weight,
)

_REFITTED_MOVES = 3
_MAX_TERMS = 12
_PAIRED_TERMS = 6

Source = dict[int, float]  # a loading by term


@dataclass(frozen=True, eq=False)
class _Fit:
    sources: list[Source]
    likelihood: float
    variance: Array


class NoiseProblem:
    """Squared residuals with variance v + `background`, and `terms` (terms, steps) of unit RMS."""

    def __init__(self, terms: Array, squares: Array, background: Array, penalties: Array) -> None:
        self.terms, self.squares = terms, squares
        self.background, self.penalties = background, penalties

    def search(self, mean: Array) -> list[Source]:
        """The best sources found. The `mean`'s coefficients suggest what may fluctuate."""
        excess = max(np.mean(self.squares - self.background), 0.01 * np.mean(self.squares))
        simplest = int(np.argmin(np.where(self.terms.any(axis=1), self.penalties, np.inf)))
        best = self._refit([{simplest: float(np.sqrt(excess))}])
        # Each turn judges by its own tails, so two fits can each beat the other without end.
        seen = set()
        while sum(map(len, best.sources)) < _MAX_TERMS and _pattern(best) not in seen:
            seen.add(_pattern(best))
            ranked = sorted(self._moves(best, mean), key=lambda move: -move[0])[:_REFITTED_MOVES]
            tried = [self._prune(self._refit(self._grown(best, k, new))) for _, k, new in ranked]
            if not tried:
                break
            tails = min(map(self._tails, tried))
            challenger = min(tried, key=lambda fit: self._cost(fit, tails))
            if self._cost(challenger, tails) > self._cost(best, tails) - 0.1:
                break
            best = challenger
        return best.sources

    def refit(self, sources: list[Source]) -> list[Source]:
        return self._refit(sources).sources

    def process(self, sources: list[Source]) -> Array:
        """Their variance at each step."""
        return np.sum([self._amplitude(source) ** 2 for source in sources], axis=0)

    def _cost(self, fit: _Fit, tails: float) -> float:
        return sum(self.penalties[list(s)].sum() for s in fit.sources) - fit.likelihood / tails

    def _tails(self, fit: _Fit) -> float:
        return tail_weight(self.squares, fit.variance)

    @cached_property
    def _squared_terms(self) -> Array:
        return self.terms**2

    def _amplitude(self, source: Source) -> Array:
        (first, value), *others = source.items()
        amplitude = value * self.terms[first]
        for j, value in others:
            amplitude += value * self.terms[j]
        return amplitude

    def _evaluate(self, sources: list[Source]) -> _Fit:
        variance = sum((self._amplitude(source) ** 2 for source in sources), self.background)
        return _Fit(sources, log_likelihood(self.squares, variance), variance)

    def _gradients(self, fit: _Fit) -> Array:
        """∂ log v by each loading, (loadings, steps)."""
        gradients = np.empty((sum(map(len, fit.sources)), len(self.squares)))
        rows = iter(gradients)
        for source in fit.sources:
            factor = 2 * self._amplitude(source) / fit.variance
            for j in source:
                np.multiply(self.terms[j], factor, out=next(rows))
        return gradients

    def _refit(self, sources: list[Source]) -> _Fit:
        return most_likely(self._evaluate(sources), self.squares, self._gradients, self._moved)

    def _moved(self, fit: _Fit, step: Array) -> _Fit:
        shifts = iter(step.tolist())
        return self._evaluate([{j: v + next(shifts) for j, v in s.items()} for s in fit.sources])

    def _grown(self, fit: _Fit, k: int, new: Source) -> list[Source]:
        """Source `k` with new loadings, shortened if a full step would overshoot through zero."""
        trials = []
        for length in (1.0, 0.3, 0.1):
            sources = [*fit.sources, {}]
            sources[k] = sources[k] | {j: length * value for j, value in new.items()}
            trials.append(self._evaluate([source for source in sources if source]))
        return max(trials, key=lambda trial: trial.likelihood).sources

    def _prune(self, fit: _Fit) -> _Fit:
        """Drop loadings for as long as that pays."""
        while sum(map(len, fit.sources)) > 1:
            tails, gradients = self._tails(fit), self._gradients(fit)
            places = [(k, j) for k, source in enumerate(fit.sources) for j in source]
            values = np.array([fit.sources[k][j] for k, j in places])
            spread = np.diag(solve_information(gradients @ gradients.T / 2, np.eye(len(places))))
            wald = values**2 / np.maximum(spread, 1e-300) / 2 / tails
            for index in np.argsort(wald)[:2]:
                if wald[index] > 10 * self.penalties.max():
                    return fit
                rest = [
                    {j: value for j, value in source.items() if (k, j) != places[index]}
                    for k, source in enumerate(fit.sources)
                ]
                trial = self._refit([source for source in rest if source])
                if self._cost(trial, tails) < self._cost(fit, tails):
                    fit = trial
                    break
            else:
                break
        return fit

    def _moves(self, fit: _Fit, mean: Array) -> Iterator[tuple[float, int, Source]]:
        """Promising additions: the net gain by a score test, the source, and its new loadings."""
        gradients, tails = self._gradients(fit), self._tails(fit)
        surprise, squared = self.squares / fit.variance - 1, self._squared_terms
        inverse = solve_information(gradients @ gradients.T, np.eye(len(gradients)))
        surprise = surprise - (inverse @ (gradients @ surprise)) @ gradients

        def test(columns: Array, factor: Array) -> tuple[Array, Array]:
            overlap = columns @ (gradients * factor).T
            if columns is self.terms:
                size = squared @ factor**2
            else:
                size = np.einsum("jt,jt,t->j", columns, columns, factor**2)
            room = size - np.einsum("jp,pq,jq->j", overlap, inverse, overlap)
            gradient = columns @ (factor * surprise)
            step = np.where(room > 1e-9 * size, gradient / np.maximum(room, 1e-300), 0)
            return step * gradient / 4 / tails, step

        def promising(gains: Array, penalties: Array) -> Array:
            order = np.argsort(penalties - gains, kind="stable")[:_REFITTED_MOVES]
            return order[gains[order] > 0.4 * penalties[order]]

        for k, source in enumerate(fit.sources):
            gains, steps = test(self.terms, 2 * self._amplitude(source) / fit.variance)
            for j in promising(gains, self.penalties).tolist():
                yield gains[j] - self.penalties[j], k, {j: steps[j]}
        patterns: list[Source] = [{j: 1.0} for j in range(len(self.terms))]
        gains, steps = test(squared, 1 / fit.variance)
        if joint := _joint_patterns(mean):
            columns = np.array([self._amplitude(p) ** 2 for p in joint])
            more = test(columns, 1 / fit.variance)
            gains, steps = np.append(gains, more[0]), np.append(steps, more[1])
        penalties = np.append(self.penalties, [self.penalties[list(p)].sum() for p in joint])
        patterns += joint
        for j in promising(np.where(steps > 0, gains, 0), penalties).tolist():
            opened = {term: value * np.sqrt(steps[j]) for term, value in patterns[j].items()}
            yield gains[j] - penalties[j], len(fit.sources), opened


def _pattern(fit: _Fit) -> tuple[tuple[int, ...], ...]:
    return tuple(sorted(tuple(sorted(source)) for source in fit.sources))


def _joint_patterns(mean: Array) -> list[Source]:
    """A parameter in several terms moves them in proportion to their means."""
    terms = sorted(np.flatnonzero(mean).tolist(), key=lambda j: -abs(mean[j]))[:_PAIRED_TERMS]
    groups = [*itertools.combinations(terms, 2), *([terms] if len(terms) > 2 else [])]
    return [{j: mean[j] / abs(mean[group[0]]) for j in group} for group in groups]
