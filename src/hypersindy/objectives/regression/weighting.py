"""Weight each equation's steps, and reduce them to a small problem in the choice of terms.

This is the generalised method of moments, which is plain weighted least squares where the
regressors are their own instruments.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hypersindy.arrays import Array
from hypersindy.objectives.regression.regression import Regression
from hypersindy.search.regression.candidates import Candidates
from hypersindy.search.subsets import SubsetProblem, normalised

# Smooth residuals are not independent evidence. Counted as this many samples, they make each
# term remove about a quarter of what is left.
_SMOOTH_SAMPLES = 70
_NOISY_DISCOUNT = 2.5  # a parameter that fluctuates seldom has a mean of zero


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """The residuals' covariance, by which an equation's steps are weighted.

    Attributes:
        variance: Of each step, all parts together.
        sensor: The sensor's variance / dt². Neighbouring steps share it with opposite signs.
        memory: How many times the variance of a long sum exceeds what the above imply.
        bias: The variance of the scheme's own error. A term must explain more than this.
    """

    variance: Array
    sensor: float = 0.0
    memory: float = 1.0
    bias: float = 0.0

    @cached_property
    def is_even(self) -> bool:
        return not self.sensor and not np.ptp(self.variance)

    @cached_property
    def long_run(self) -> float:
        total = float(self.variance.mean())
        return self.memory * max(total - 2 * self.sensor, 0.01 * total)


@dataclass(frozen=True, eq=False)
class Equation:
    """One variable's weighted regression.

    Attributes:
        whitener: Maps the moments to unit noise. For even weights it is one number.
        floor: For smooth data, the misfit that no choice of terms removes.
    """

    regression: Regression
    target: Array
    errors: ErrorModel
    problem: SubsetProblem
    whitener: Array
    floor: float | None

    def links(self, part: slice) -> Array:
        return _links(self.regression, self.errors, part)


def loss_of(floor: float | None, equations: float = 1.0) -> Callable[[Any], Any]:
    """From a sum of squared whitened moments to a loss of log-likelihood."""
    if floor is None:
        return lambda rss: rss / 2
    return lambda rss: equations * _SMOOTH_SAMPLES / 2 * np.log1p(rss / floor)


def weigh(
    regression: Regression,
    candidates: Candidates,
    targets: Array,
    errors: Sequence[ErrorModel],
    noisy: Sequence[set[int]],
) -> list[Equation]:
    """Every variable's equation. `noisy` holds the terms that fluctuate in each."""
    degrees, steps = candidates.degrees, len(regression)
    outside = regression.outside(targets) if regression.scheme.smooth else None
    equations, sums = [], _sums(regression, targets, errors)
    for i, own in enumerate(errors):
        moments, design = sums.pop(0)
        whitener, unit, norms = _whitened_design(regression, own, design)
        penalties = candidates.penalties[: len(degrees)].copy()
        penalties[[j for j in noisy[i] if j < len(degrees) and degrees[j]]] -= _NOISY_DISCOUNT
        floor = None
        if outside is None:
            penalties += own.bias * steps / own.long_run / 2
        else:
            floor = (outside[i] + 4 * steps * own.bias) / own.variance[0] / own.memory
        masks = (candidates.in_mean[i], candidates.forced[i])
        problem = SubsetProblem(
            unit, norms, np.dot(whitener, moments), loss_of(floor), penalties, degrees, *masks
        )
        equations.append(Equation(regression, targets[i], own, problem, whitener, floor))
    return equations


_Design = tuple[Array, Array]  # the weighted basis against the regressors; the moments' covariance


def _sums(
    regression: Regression, targets: Array, errors: Sequence[ErrorModel]
) -> list[tuple[Array, _Design | None]]:
    """Each target's moments and, for uneven weights, its design: one pass over the steps."""
    rank, count = regression.rank, len(regression.library)
    moments = np.zeros((len(targets), rank))
    designs = {
        i: (np.zeros((rank, count)), np.zeros((rank, rank)))
        for i, own in enumerate(errors)
        if not own.is_even
    }
    for part in regression.blocks():
        # One step more, for the link between this block's last step and the next block's first.
        reach = slice(part.start, part.stop + 1)
        longer = regression.basis(reach)
        weights = 1 / np.array([own.variance[reach] for own in errors])
        basis = longer[:, : part.stop - part.start]
        moments += (weights[:, : basis.shape[1]] * targets[:, part]) @ basis.T
        if not designs:
            continue
        regressors = regression.regressors(part)
        for i, (cross, covariance) in designs.items():
            weighted = basis * weights[i, : basis.shape[1]]
            cross += weighted @ regressors.T
            covariance += weighted @ basis.T
            if errors[i].sensor:
                link = _links(regression, errors[i], reach) * weights[i, :-1] * weights[i, 1:]
                shared = (longer[:, :-1] * link) @ longer[:, 1:].T
                covariance -= shared + shared.T
    return [(moments[i], designs.get(i)) for i in range(len(targets))]


def _whitened_design(
    regression: Regression, errors: ErrorModel, design: _Design | None
) -> tuple[Array, Array, Array]:
    """The whitener, and the design that it gives as unit columns and their lengths."""
    if design is None:
        variance, (unit, norms) = errors.variance[0], regression.even_design
        whitener = np.sqrt(variance / errors.memory)
        return whitener, unit, norms * whitener / variance
    cross, covariance = design
    sizes, directions = np.linalg.eigh(covariance)
    spreads = np.sqrt(np.maximum(sizes, 1e-13 * sizes.max()) * errors.memory)
    whitener = directions.T / spreads[:, None]
    return whitener, *normalised(whitener @ cross)


def _links(regression: Regression, errors: ErrorModel, part: slice) -> Array:
    """Minus the covariance of each of these steps but the last with the next."""
    root = regression.root[part]
    adjacent = regression.adjacent[part][: len(root) - 1]
    return errors.sensor * adjacent / (root[:-1] * root[1:])
