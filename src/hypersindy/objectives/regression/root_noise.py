"""One equation's noise where the variance itself is sparse: v(x) = max(Θ(x) · w, 0).

Counts, concentrations and shares have such noise, which a sum of squares only approximates.
"""

from dataclasses import dataclass

import numpy as np

from hypersindy.arrays import Array
from hypersindy.objectives.regression.noise import Source
from hypersindy.objectives.regression.scoring import log_likelihood, most_likely, tail_weight
from hypersindy.search.subsets import SubsetProblem, Support, normalised

_MOST_TERMS = 6
_TURNS = 5
_BLOCK = 1024
_LEAD = 1.0  # the log-likelihood by which it must beat a sum of squares
_HOPELESS = 3.0  # how far behind it may be at first sight
_CLEAR = 10.0  # floors


def floored(variance: Array, floor: float) -> Array:
    """`variance`, bent smoothly so that it stays above half the `floor`.

    Adding the floor would do for squares. Here a false negative constant would cancel it.
    """
    above = variance - floor / 2
    bent = above + np.sqrt(above**2 + floor**2)  # summed first, or rounding could lose the floor
    return (floor + bent) / 2


@dataclass(frozen=True, eq=False)
class _Fit:
    support: Support
    weights: Array
    likelihood: float
    process: Array
    variance: Array


@dataclass(frozen=True, eq=False)
class RootProblem:
    """Squared residuals of variance `known` + floored(w · terms). `terms` is (terms, steps)."""

    terms: Array
    squares: Array
    known: Array
    floor: float
    penalties: Array
    degrees: Array

    def challenge(self, rival: Array, price: float, squared: Array) -> Source | None:
        """The best weights found, if they beat a sum of squares.

        That has the variance `rival`, and penalties that come to `price`. The terms that are
        `squared` make only another sum of squares, unless a weight is negative.
        """
        variance = self.known + self.floor + rival
        tails = tail_weight(self.squares, variance)
        # Where both are near the floor, they differ by its form and not by their own.
        clear = rival > _CLEAR * self.floor
        problem = self._linearised(variance, tails, clear, rival)
        support = problem.sketch()
        share = clear * rival / variance
        own = share @ (share + 2 * (self.squares / variance - 1)) / (4 * tails)
        gain = problem.target @ problem.target / 2 - own
        if problem.cost(support) - gain > price + _HOPELESS:
            return None
        if squared[list(support)].all() and (problem.coefficients(support) > 0).all():
            return None
        fit = self._search(problem, support)
        if fit is None or (squared[list(fit.support)].all() and (fit.weights > 0).all()):
            return None
        clear |= fit.process > _CLEAR * self.floor
        rivals = (variance, self.known + floored(rival, self.floor))
        lead = self._shape(fit.variance, clear) - max(self._shape(v, clear) for v in rivals)
        tails = min(tails, tail_weight(self.squares, fit.variance))
        if not lead / tails - self.penalties[list(fit.support)].sum() + price > _LEAD:
            return None
        return dict(zip(fit.support, fit.weights.tolist(), strict=True))

    def refit(self, weights: Array) -> Array:
        """The most likely weights of all the terms, from these."""
        return self._refit(tuple(range(len(weights))), weights).weights

    def _search(self, problem: SubsetProblem, support: Support) -> _Fit | None:
        """Choose terms by weighted least squares, refit them to mend the weights, and repeat."""
        fits: dict[Support, _Fit] = {}
        for _ in range(_TURNS):
            if support in fits or not 0 < len(support) <= 2 * _MOST_TERMS:
                break
            fit = fits[support] = self._refit(support, problem.coefficients(support))
            fit = self._pruned(fit)
            fits[fit.support] = fit
            problem = self._around(fit)
            support = problem.search([fit.support])
        sparse = [fit for fit in fits.values() if len(fit.support) <= _MOST_TERMS]
        sparse = [fit for fit in sparse if np.mean(fit.process > 0) > 0.5]
        if not sparse:
            return None
        tails = min(tail_weight(self.squares, fit.variance) for fit in sparse)
        return min(sparse, key=lambda fit: self._cost(fit, tails))

    def _pruned(self, fit: _Fit) -> _Fit:
        """Drop terms for as long as that pays."""
        while len(fit.support) > 1:
            problem, tails = self._around(fit), tail_weight(self.squares, fit.variance)
            # Powers of a variable far from zero may differ under one weighting and not the next.
            distinct = tuple(problem.independent(fit.support))
            if not distinct:
                break
            if distinct != fit.support:
                fit = self._refit(distinct, problem.coefficients(distinct))
                continue
            moves = problem.moves(list(fit.support))
            losses = moves.drop - moves.misfit - self.penalties[list(fit.support)]
            if losses.min() > 5 * self.penalties.max():
                break
            rest = tuple(np.delete(fit.support, np.argmin(losses)).tolist())
            trial = self._refit(rest, problem.coefficients(rest))
            if self._cost(trial, tails) > self._cost(fit, tails):
                break
            fit = trial
        return fit

    def _cost(self, fit: _Fit, tails: float) -> float:
        return float(self.penalties[list(fit.support)].sum() - fit.likelihood / tails)

    def _slope(self, process: Array) -> Array:
        above = process - self.floor / 2
        return (1 + above / np.sqrt(above**2 + self.floor**2)) / 2

    def _around(self, fit: _Fit) -> SubsetProblem:
        tails = tail_weight(self.squares, fit.variance)
        return self._linearised(fit.variance, tails, self._slope(fit.process), fit.process)

    def _linearised(
        self, variance: Array, tails: float, slope: Array, process: Array
    ) -> SubsetProblem:
        """The likelihood to second order about `process`, which moves `variance` by `slope`."""
        scale = 1 / (variance * np.sqrt(2 * tails))
        weight, target = slope * scale, (self.squares - variance + slope * process) * scale
        gram = np.zeros((len(self.terms), len(self.terms)))
        for first in range(0, len(weight), _BLOCK):
            columns = self.terms[:, first : first + _BLOCK] * weight[first : first + _BLOCK]
            gram += columns @ columns.T
        gradient = self.terms @ (weight * target)
        norms = np.sqrt(np.maximum(np.diag(gram), 1e-300))
        sizes, directions = np.linalg.eigh(gram / np.outer(norms, norms))
        kept = sizes > 1e-13 * sizes[-1]
        roots, directions = np.sqrt(sizes[kept]), directions[:, kept].T
        everything = np.ones(len(norms), dtype=bool)
        return SubsetProblem(
            *normalised(roots[:, None] * directions * norms),
            directions @ (gradient / norms) / roots,
            lambda rss: rss / 2,
            self.penalties,
            self.degrees,
            everything,
            ~everything,
        )

    def _shape(self, variance: Array, steps: Array) -> float:
        """The log-likelihood of these steps, with the variance at its best scale."""
        variance = variance[steps]
        scale = np.mean(self.squares[steps] / variance)
        return -0.5 * float(np.log(variance).sum() + len(variance) * np.log(scale))

    def _refit(self, support: Support, weights: Array) -> _Fit:
        terms = self.terms if len(support) == len(self.terms) else self.terms[list(support)]

        def evaluate(weights: Array) -> _Fit:
            process = weights @ terms
            variance = self.known + floored(process, self.floor)
            return _Fit(support, weights, log_likelihood(self.squares, variance), process, variance)

        return most_likely(
            evaluate(weights),
            self.squares,
            lambda fit: terms * (self._slope(fit.process) / fit.variance),
            lambda fit, step: evaluate(fit.weights + step),
        )
