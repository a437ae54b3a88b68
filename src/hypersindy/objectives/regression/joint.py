"""Refit the noise of equations that share sources, by their joint Gaussian likelihood.

One equation alone shows only its sources' squares. The covariance between equations tells far
more sharply how much of that is shared.
"""

from dataclasses import dataclass

import numpy as np

from hypersindy.arrays import Array
from hypersindy.objectives.regression.scoring import solve_information, tail_weight


@dataclass(frozen=True, eq=False)
class JointNoise:
    """`terms` is (steps, terms); `residuals` and `background` are (steps, equations)."""

    terms: Array
    residuals: Array
    background: Array

    def simplified(self, loadings: Array, penalties: Array) -> Array:
        """`loadings` (sources, equations, terms) refitted, less the sources that do not pay."""
        loadings, likelihood = self._refit(loadings)
        tails = tail_weight(self.residuals**2, np.einsum("tii->ti", self._covariance(loadings)))
        for k in reversed(range(len(loadings))):
            rest = np.delete(loadings, k, axis=0)
            if rest.any(axis=(0, 2)).all():
                trial, less = self._refit(rest)
                if (likelihood - less) / tails < penalties[np.nonzero(loadings[k])[1]].sum():
                    loadings, likelihood = trial, less
        return loadings

    def _amplitudes(self, loadings: Array) -> Array:
        return np.tensordot(self.terms, loadings.T, axes=1)

    def _covariance(self, loadings: Array) -> Array:
        amplitudes = self._amplitudes(loadings)
        own = self.background[:, :, None] * np.eye(loadings.shape[1])
        return amplitudes @ amplitudes.swapaxes(1, 2) + own

    def _likelihood(self, loadings: Array) -> float:
        covariance = self._covariance(loadings)
        solved = np.linalg.solve(covariance, self.residuals[:, :, None])[:, :, 0]
        return -0.5 * float(
            np.linalg.slogdet(covariance)[1].sum() + np.sum(solved * self.residuals)
        )

    def _refit(self, loadings: Array) -> tuple[Array, float]:
        """Fisher scoring on the loadings that are not zero."""
        k, i, j = np.nonzero(loadings)
        terms, likelihood = self.terms[:, j], self._likelihood(loadings)
        for _ in range(25):
            amplitudes = self._amplitudes(loadings)
            precision = np.linalg.inv(self._covariance(loadings))
            solved = np.einsum("tab,tb->ta", precision, self.residuals)
            mixed = precision @ amplitudes
            between = amplitudes.swapaxes(1, 2) @ mixed
            seen = np.einsum("ta,tak->tk", solved, amplitudes)
            score = np.sum(terms * (solved[:, i] * seen[:, k] - mixed[:, i, k]), axis=0)
            crossed = mixed[:, i[:, None], k]
            weight = precision[:, i[:, None], i] * between[:, k[:, None], k]
            weight += crossed * crossed.swapaxes(1, 2)
            step = solve_information(np.einsum("tp,tpq,tq->pq", terms, weight, terms), score)
            for length in 0.4 ** np.arange(6):
                trial = loadings.copy()
                trial[k, i, j] += length * step
                if (gain := self._likelihood(trial) - likelihood) > 0:
                    break
            else:
                break
            loadings, likelihood = trial, likelihood + gain
            if gain < 0.05:
                break
        return loadings, likelihood
