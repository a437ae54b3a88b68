"""Tell a simulation's integrator error from the system's own terms.

Data made by m Euler steps per sample follow the system's equation plus a small multiple of its
time derivative. A precise fit would report that as false terms. One number that all equations
share, the lean 1 / 2m, accounts for it.
"""

import numpy as np

from hypersindy.arrays import Array
from hypersindy.moments.flow import Flow
from hypersindy.moments.mean import MeanFit
from hypersindy.moments.regression import Regression
from hypersindy.moments.variance import EquationNoise

_SMALL_TERM = 0.1  # of the derivative; larger terms are not put in doubt
_EVIDENCE = 5.0


class Lean:
    def __init__(
        self, regression: Regression, means: list[MeanFit], noises: list[EquationNoise]
    ) -> None:
        self.means = means
        shifts = Flow(regression, np.array([mean.coefficients for mean in means])).lean()
        self.columns = [
            np.dot(mean.whitener, regression.basis @ (shift / noise.errors.variance))
            for mean, noise, shift in zip(means, noises, shifts, strict=True)
        ]
        self.doubted = [
            [
                j
                for j in mean.support
                if abs(mean.coefficients[j]) * np.linalg.norm(regression.regressors[j])
                < _SMALL_TERM * np.linalg.norm(target)
            ]
            for mean, target in zip(means, regression.target, strict=True)
        ]

    def step(self) -> float:
        """The change of lean that best suits the present terms."""
        return self._best(np.array([self._gram(i, set()) for i in range(len(self.means))]))[0]

    def search(self) -> float:
        """The lean that makes small terms needless, or 0 if there is none."""
        gone: list[set[int]] = [set() for _ in self.means]
        grams = np.array([self._gram(i, set()) for i in range(len(gone))])
        start, saved = self._misfit(grams, 0.0), 0.0
        lean, cost = self._best(grams)
        while True:
            trials = []
            for i, doubted in enumerate(self.doubted):
                for j in set(doubted) - gone[i]:
                    fewer = grams.copy()
                    fewer[i] = self._gram(i, gone[i] | {j})
                    penalty = float(self.means[i].problem.penalties[j])
                    trial, misfit = self._best(fewer)
                    trials.append((misfit - saved - penalty, i, j, trial, penalty, fewer))
            if not trials or min(trials)[0] >= cost:
                return lean if cost < start - _EVIDENCE else 0.0
            cost, i, j, lean, penalty, grams = min(trials)
            gone[i].add(j)
            saved += penalty

    def _gram(self, i: int, without: set[int]) -> Array:
        """Of the target and the lean's column, once the remaining terms are projected out."""
        problem = self.means[i].problem
        basis = np.linalg.qr(problem.unit[:, sorted(set(self.means[i].support) - without)])[0]
        pair = np.column_stack([problem.target, self.columns[i]])
        pair -= basis @ (basis.T @ pair)
        return pair.T @ pair

    def _best(self, grams: Array) -> tuple[float, float]:
        """The least-squares lean, and the misfit that it leaves."""
        lean = float(grams[:, 0, 1].sum() / (grams[:, 1, 1].sum() + 1e-6))
        return lean, self._misfit(grams, lean)

    def _misfit(self, grams: Array, lean: float) -> float:
        left = np.maximum(grams @ [1, -lean] @ [1, -lean], 0)
        return float(
            sum(mean.problem.loss(rss) for mean, rss in zip(self.means, left, strict=True))
        )
