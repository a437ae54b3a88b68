"""Tell a simulation's integrator error from the system's own terms.

Data made by m Euler steps per sample follow the system's equation plus a small multiple of its
time derivative. A precise fit would report that as false terms. One number that all equations
share accounts for it: the earliness 1 / 2m, the share of a step by which the rate is read too soon.
"""

from dataclasses import dataclass

import numpy as np

from hypersindy.arrays import Array
from hypersindy.objectives.regression.regression import Regression
from hypersindy.objectives.regression.within_step import WithinStep
from hypersindy.search import prices
from hypersindy.search.regression.means import MeanFit
from hypersindy.search.regression.noise import EquationNoise

_SMALL_TERM = 0.1  # of the derivative; larger terms are not questioned


@dataclass(frozen=True, eq=False)
class IntegratorError:
    """Finds the earliness that a fit's `means` leave unexplained.

    Attributes:
        columns: How each equation's whitened moments change with the earliness.
        questioned: Each equation's small terms.
    """

    means: list[MeanFit]
    columns: list[Array]
    questioned: list[list[int]]

    @classmethod
    def of(
        cls, regression: Regression, means: list[MeanFit], noises: list[EquationNoise]
    ) -> "IntegratorError":
        shifts = WithinStep(
            regression, np.array([fit.coefficients for fit in means])
        ).earlier_rate()
        return cls.given(regression, means, noises, shifts, regression.target_power)

    @classmethod
    def given(
        cls,
        regression: Regression,
        means: list[MeanFit],
        noises: list[EquationNoise],
        shifts: Array,
        target_power: Array,
    ) -> "IntegratorError":
        """From `WithinStep.earlier_rate`'s `shifts`, which it overwrites."""
        mean = np.array([fit.coefficients for fit in means])
        used = np.flatnonzero(mean.any(axis=0)).tolist()
        for shift, noise in zip(shifts, noises, strict=True):
            shift /= noise.errors.variance
        moments, power = np.zeros((len(means), regression.rank)), np.zeros(mean.shape[1])
        for part in regression.blocks():
            moments += shifts[:, part] @ regression.basis(part).T
            power[used] += (regression.regressors(part, used) ** 2).sum(axis=1) / len(regression)
        columns = [np.dot(fit.whitener, m) for fit, m in zip(means, moments, strict=True)]
        small = mean**2 * power < _SMALL_TERM**2 * target_power[:, None]
        return cls(
            means, columns, [[j for j in fit.support if small[i, j]] for i, fit in enumerate(means)]
        )

    def __add__(self, other: "IntegratorError") -> "IntegratorError":
        """Of both fits' equations."""
        return IntegratorError(
            self.means + other.means,
            self.columns + other.columns,
            self.questioned + other.questioned,
        )

    def step(self) -> float:
        """The change of earliness that best suits the present terms."""
        return self._best(np.array([self._gram(i, set()) for i in range(len(self.means))]))[0]

    def search(self) -> float:
        """The earliness that makes small terms needless, or 0 if there is none."""
        gone: list[set[int]] = [set() for _ in self.means]
        grams = np.array([self._gram(i, set()) for i in range(len(gone))])
        start, saved = self._misfit(grams, 0.0), 0.0
        earliness, cost = self._best(grams)
        while True:
            trials = []
            for i, questioned in enumerate(self.questioned):
                for j in set(questioned) - gone[i]:
                    fewer = grams.copy()
                    fewer[i] = self._gram(i, gone[i] | {j})
                    penalty = float(self.means[i].problem.penalties[j])
                    trial, misfit = self._best(fewer)
                    trials.append((misfit - saved - penalty, i, j, trial, penalty, fewer))
            if not trials or min(trials)[0] >= cost:
                return earliness if cost < start - prices.EARLINESS else 0.0
            cost, i, j, earliness, penalty, grams = min(trials)
            gone[i].add(j)
            saved += penalty

    def _gram(self, i: int, without: set[int]) -> Array:
        """Of the target and the earliness's column, once the remaining terms are projected out."""
        mean = self.means[i]
        column, target = mean.problem.outside(tuple(set(mean.support) - without), self.columns[i])
        pair = np.column_stack([target, column])
        return pair.T @ pair

    def _best(self, grams: Array) -> tuple[float, float]:
        """The least-squares earliness, and the misfit that it leaves."""
        earliness = float(grams[:, 0, 1].sum() / (grams[:, 1, 1].sum() + 1e-6))
        return earliness, self._misfit(grams, earliness)

    def _misfit(self, grams: Array, earliness: float) -> float:
        left = np.maximum(grams @ [1, -earliness] @ [1, -earliness], 0)
        return float(
            sum(mean.problem.loss(rss) for mean, rss in zip(self.means, left, strict=True))
        )
