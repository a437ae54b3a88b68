"""The fit by one scheme, and how two such fits compare."""

from dataclasses import dataclass

import numpy as np

from hypersindy.arrays import Array
from hypersindy.objectives.regression.regression import Regression
from hypersindy.objectives.regression.scheme import Scheme
from hypersindy.search.regression.flows import FlowFit
from hypersindy.search.regression.means import MeanFit
from hypersindy.search.regression.noise import EquationNoise


@dataclass(frozen=True, eq=False)
class SchemeFit:
    """`residuals` are (variables, steps), and `points` (symbols, steps).

    Attributes:
        flows: The joint fit behind the `means` of the variables in conserved totals.
        earliness: See `IntegratorError`.
        complexity: The penalties of all the terms, in the mean and in the noise.
    """

    scheme: Scheme
    rows: Array
    means: list[MeanFit]
    flows: FlowFit | None
    noises: list[EquationNoise]
    residuals: Array
    points: Array
    earliness: float
    complexity: float

    @property
    def mean(self) -> Array:
        return np.array([fit.coefficients for fit in self.means])

    @property
    def stderr(self) -> Array:
        return np.array([fit.stderr for fit in self.means])

    def standardised(self, i: int, steps: slice = slice(None)) -> Array:
        return self.residuals[i, steps] / np.sqrt(self.noises[i].errors.variance[steps])

    def redundancy(self, equations: list[int]) -> float:
        """At most how many times over these equations' residuals tell the same thing."""
        steps = slice(None, None, -(-len(self.rows) // 20_000))
        values = np.array([self.standardised(i, steps) for i in equations])
        values /= np.maximum(np.linalg.norm(values, axis=1, keepdims=True), 1e-300)
        return max(1.0, float(np.linalg.eigvalsh(np.nan_to_num(values @ values.T))[-1]))

    def diverged(self, regression: Regression) -> bool:
        """Whether corrections or weak instruments have made the fit far worse than none."""
        sizes = np.einsum("it,it->i", self.residuals, self.residuals) / len(self.rows)
        return not np.all(sizes < 4 * (regression.target_power + regression.resolution))

    def agrees_with(self, other: "SchemeFit") -> bool:
        moved = np.abs(self.mean - other.mean) > 0.3 * self.stderr + 1e-7 * np.abs(self.mean)
        pairs = zip(self.noises, other.noises, strict=True)
        return not moved.any() and all(a.form.pattern == b.form.pattern for a, b in pairs)

    def lead_over(self, other: "SchemeFit") -> float:
        """By how much penalised log-likelihood this fit is the better one."""
        return other._cost_against(self) - self._cost_against(other)

    def _cost_against(self, other: "SchemeFit") -> float:
        """Misfit plus penalties. A misfit is in units of the fit's own residuals, so it counts for
        more where the other fit's are far smaller."""
        cost = self.complexity
        for mean, noise, rival in zip(self.means, self.noises, other.noises, strict=True):
            if self.scheme.smooth:
                ratio = noise.errors.variance[0] / rival.errors.variance[0]
                cost += 20 * np.log(max(1.0, ratio / 4))
            else:
                excess = noise.errors.long_run / rival.errors.long_run
                cost += mean.misfit + (mean.misfit + 1) * max(0.0, excess / 2 - 1)
        return cost
