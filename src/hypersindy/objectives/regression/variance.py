"""The likelihood of a regression's residuals, as a function of the noise's constants."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hypersindy.arrays import Array
from hypersindy.objectives.objective import Information

Source = dict[int, float]  # a loading by term
Loading = tuple[int, int]  # a source, or one of the two below, and a term
ROOT = -1  # the term's weight in a variance that is itself sparse
OPENING = -2  # only for a candidate: the term's squared loading in a source of its own
_BLOCK_VALUES = 2**17


@dataclass(frozen=True, eq=False)
class Variance:
    """One equation's squared residuals, whose variance is `known` and that of the process.

    The latter is a sum of squares, `floor` + Σₖ (Θ · Lₖ)², or else a sparse Θ · w that is kept
    above the `floor`. Counts, concentrations and shares have such noise, which a sum of squares
    only approximates. `terms` is Θ, (terms, steps), with a root mean square of 1.
    """

    terms: Array
    squares: Array
    known: Array
    floor: float

    def process(self, values: dict[Loading, float]) -> Array:
        """The process's variance at each step, without the floor."""
        return _process(self._sums(values))

    def total(self, values: dict[Loading, float]) -> Array:
        return self._total(self._sums(values))

    def cost(self, values: dict[Loading, float]) -> float:
        return gaussian_cost(self.squares, self.total(values))

    def information(
        self, values: dict[Loading, float], others: Sequence[Loading] = ()
    ) -> Information[Loading]:
        """Each candidate loading is scored by itself: what two of them share is left at zero."""
        sums = self._sums(values)
        variance = self._total(sums)
        # ∂ log variance by a loading is its term, times its source's factor.
        factors = {
            k: (floor_slope(total, self.floor) if k == ROOT else 2 * total) / variance
            for k, total in sums.items()
        }
        excess, own = self.squares / variance - 1, len(values)
        slopes = np.empty((own, len(variance)))
        for row, (k, j) in zip(slopes, values, strict=True):
            np.multiply(self.terms[j], factors[k], out=row)
        gram, gradient = np.zeros(2 * [own + len(others)]), np.zeros(own + len(others))
        gram[:own, :own], gradient[:own] = slopes @ slopes.T, slopes @ excess
        for k, group in itertools.groupby(enumerate(others, own), key=lambda item: item[1][0]):
            at, terms = np.array([(place, j) for place, (_, j) in group]).T
            span, terms = slice(terms.min(), terms.max() + 1), terms - terms.min()
            factor = 1 / variance if k == OPENING else factors[k]
            columns, squared = self.terms[span], self._squared[span]
            if k == OPENING:
                columns, sizes = squared, np.einsum("jt,jt,t->j", squared, squared, factor**2)
            else:
                sizes = squared @ factor**2
            shared = (columns @ (np.vstack([slopes, excess]) * factor).T)[terms]
            gram[at, :own], gram[:own, at] = shared[:, :-1], shared[:, :-1].T
            gram[at, at], gradient[at] = sizes[terms], shared[:, -1]
        return Information(
            gaussian_cost(self.squares, variance),
            (*values, *others),
            np.eye(len(gram)),
            gram / 2,
            gradient / 2,
            tails=tail_weight(excess),
        )

    def about(self, process: Array, variance: Array, slope: Array) -> Information[Loading]:
        """About all the weights of a sparse variance, as if they were now zero.

        The likelihood is expanded where the `process` gives this `variance`, with that `slope`.
        """
        count, weight = len(self.terms), slope / variance
        gram, size = np.zeros((count, count)), _BLOCK_VALUES // count + 1
        for first in range(0, len(weight), size):
            columns = self.terms[:, first : first + size] * weight[first : first + size]
            gram += columns @ columns.T
        excess = self.squares / variance - 1
        gradient = self.terms @ (weight * (excess + weight * process))
        cost = gaussian_cost(self.squares, variance)
        keys = tuple((ROOT, j) for j in range(count))
        return Information(
            cost, keys, np.eye(count), gram / 2, gradient / 2, tails=tail_weight(excess)
        )

    @cached_property
    def _squared(self) -> Array:
        return self.terms**2

    def _sums(self, values: dict[Loading, float]) -> dict[int, Array]:
        sums: dict[int, Array] = {}
        for (k, j), value in values.items():
            sums[k] = sums[k] + value * self.terms[j] if k in sums else value * self.terms[j]
        return sums

    def _total(self, sums: dict[int, Array]) -> Array:
        process = _process(sums)
        return self.known + (floored(process, self.floor) if ROOT in sums else process + self.floor)


@dataclass(frozen=True, eq=False)
class Covariance:
    """The residuals of equations that share sources. A key is (source, equation, term).

    One equation alone shows only its sources' squares. The covariance between equations tells far
    more sharply how much of that is shared. `terms` is (steps, terms); `residuals` and the `known`
    variance are (steps, equations).
    """

    terms: Array
    residuals: Array
    known: Array

    def information(
        self, values: dict[tuple[int, int, int], float], others: Sequence[tuple[int, int, int]] = ()
    ) -> Information[tuple[int, int, int]]:
        keys, count = (*values, *others), self.known.shape[1]
        k, i, j = np.array(keys).T
        loadings, terms = np.zeros((self.terms.shape[1], count, k.max() + 1)), self.terms[:, j]
        loadings[j, i, k] = [values.get(key, 0.0) for key in keys]
        amplitudes = np.tensordot(self.terms, loadings, axes=1)
        covariance = amplitudes @ amplitudes.swapaxes(1, 2) + self.known[:, :, None] * np.eye(count)
        precision = np.linalg.inv(covariance)
        solved = np.einsum("tab,tb->ta", precision, self.residuals)
        mixed = precision @ amplitudes
        seen = np.einsum("ta,tak->tk", solved, amplitudes)
        crossed = mixed[:, i[:, None], k]
        weight = precision[:, i[:, None], i] * (amplitudes.swapaxes(1, 2) @ mixed)[:, k[:, None], k]
        weight += crossed * crossed.swapaxes(1, 2)
        return Information(
            float(np.linalg.slogdet(covariance)[1].sum() + np.sum(solved * self.residuals)) / 2,
            keys,
            np.eye(len(keys)),
            np.einsum("tp,tpq,tq->pq", terms, weight, terms),
            np.sum(terms * (solved[:, i] * seen[:, k] - mixed[:, i, k]), axis=0),
            tails=tail_weight(self.residuals**2 / np.einsum("tii->ti", covariance) - 1),
        )


def gaussian_cost(squares: Array, variance: Array) -> float:
    return float(np.log(variance).sum() + (squares / variance).sum()) / 2


def tail_weight(excess: Array) -> float:
    """How far heavy tails inflate a Gaussian likelihood's gains, given squares / variance − 1."""
    return max(1.0, float(np.vdot(excess, excess)) / excess.size / 2)


def floored(variance: Array, floor: float) -> Array:
    """`variance`, bent smoothly so that it stays above half the `floor`.

    Adding the floor would do for squares. Here a false negative constant would cancel it.
    """
    above = variance - floor / 2
    bent = above + np.sqrt(above**2 + floor**2)  # summed first, or rounding could lose the floor
    return (floor + bent) / 2


def floor_slope(variance: Array, floor: float) -> Array:
    """The derivative of `floored`."""
    above = variance - floor / 2
    return (1 + above / np.sqrt(above**2 + floor**2)) / 2


def _process(sums: dict[int, Array]) -> Array:
    first, *others = (total if k == ROOT else total**2 for k, total in sums.items())
    return sum(others, first)
