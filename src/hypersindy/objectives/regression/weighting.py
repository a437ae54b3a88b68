"""Weight each equation's steps, and reduce them to a cost that is quadratic in its coefficients.

This is the generalised method of moments, which is plain weighted least squares where the
regressors are their own instruments.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hypersindy.arrays import Array, normalised
from hypersindy.data.autocorrelation import autocorrelation
from hypersindy.objectives.regression.regression import Regression

# Smooth residuals are not independent evidence. Counted as this many samples, they make each
# term remove about a quarter of what is left.
_SMOOTH_SAMPLES = 70
_STRETCH = 25  # steps; a sum over so many keeps little of the sensor's noise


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
    """One variable's weighted regression: whitened `moments` ≈ `unit` · `norms` · coefficients.

    Attributes:
        whitener: Maps the moments to unit noise. For even weights it is one number.
        floor: For smooth data, the misfit that no choice of terms removes.
    """

    regression: Regression
    target: Array
    errors: ErrorModel
    whitener: Array
    moments: Array
    unit: Array
    norms: Array
    floor: float | None


def loss_of(floor: float | None, equations: float = 1.0) -> Callable[[Any], Any]:
    """From a sum of squared whitened moments to a loss of log-likelihood."""
    if floor is None:
        return lambda rss: rss / 2
    return lambda rss: equations * _SMOOTH_SAMPLES / 2 * np.log1p(rss / floor)


def weigh(regression: Regression, targets: Array, errors: Sequence[ErrorModel]) -> list[Equation]:
    outside = regression.outside(targets) if regression.scheme.smooth else None
    equations, sums = [], _sums(regression, targets, errors)
    for i, own in enumerate(errors):
        moments, design = sums.pop(0)
        whitener, unit, norms = _whitened_design(regression, own, design)
        floor = None
        if outside is not None:
            floor = (outside[i] + 4 * len(regression) * own.bias) / own.variance[0] / own.memory
        moments = np.dot(whitener, moments)
        equations.append(
            Equation(regression, targets[i], own, whitener, moments, unit, norms, floor)
        )
    return equations


@dataclass(frozen=True, eq=False)
class Share:
    """One equation's part in some coefficients.

    Attributes:
        solver: (coefficients, moments): how its whitened moments move each coefficient.
        sizes: (coefficients,): what each coefficient is multiplied by in this equation.
    """

    equation: Equation
    solver: Array
    sizes: Array


def covariance(shares: Sequence[Share], terms: Sequence[int], values: Array) -> Array:
    """Of the coefficients `values`, which multiply `terms` in the equations of `shares`.

    It is a sandwich, which holds whether or not the weights are right.
    It sums each step's score for the coefficients over the equations, so their noise may correlate.
    """
    regression = shares[0].equation.regression
    sensors = any(share.equation.errors.sensor for share in shares)
    mixes = np.vstack([np.dot(share.solver, share.equation.whitener) for share in shares])
    seen, uncancelled = np.zeros((len(terms), len(terms))), np.zeros(len(terms))
    for part in regression.blocks():
        regressors = regression.regressors(part, terms)
        scores = np.zeros_like(regressors)
        mixed = np.split(regression.basis(part, mixes), len(shares))
        for share, influence in zip(shares, mixed, strict=True):
            errors, own = share.equation.errors, regressors * share.sizes[:, None]
            influence /= errors.variance[part]
            residual = share.equation.target[part] - values @ own
            if sensors:
                cuts = np.arange(_STRETCH, len(residual), _STRETCH)
                across = influence[:, cuts - 1] * influence[:, cuts]
                uncancelled += across @ _links(regression, errors, part)[cuts - 1]
            else:
                # A step that the fit bends to has too small a residual: use its left-out size.
                leverage = np.einsum("jt,jt->t", influence, own)
                residual *= np.sqrt(errors.memory) / np.clip(1 - leverage, 0.05, 1)
            scores += influence * residual
        if sensors:
            scores = np.add.reduceat(scores, np.arange(0, scores.shape[1], _STRETCH), axis=1)
        seen += scores @ scores.T
    if not sensors:
        return seen
    # With sensor noise, lag 1 nearly cancels lag 0, which leaves a plain sandwich too noisy. So the
    # error model's covariance is only widened, by how far sums over stretches scatter beyond it.
    assumed = sum(share.solver @ share.solver.T for share in shares)
    expected = np.maximum(np.diag(assumed) + 2 * np.maximum(uncancelled, 0), 1e-300)
    excess = np.sqrt(np.maximum(1, np.diag(seen) / expected))
    return assumed * np.outer(excess, excess)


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


def memory_factor(values: Array, rows: Array) -> float:
    """The variance of a long sum over that of independent steps, and at least 1."""
    factor = 1.0
    for lag in range(1, min(len(values) // 10, 200)):
        correlation, score = autocorrelation(values, rows, lag)
        if score < (3.5 if lag == 1 else 2):
            break
        factor += 2 * correlation
    return factor


@dataclass(frozen=True)
class SensorSplit:
    """A residual's variance as `process` + 2 · `sensor`.

    `evidence` is the log-likelihood gained over a process part no larger than was ruled in.
    """

    process: float
    sensor: float
    evidence: float


def split_sensor(residual: Array, root: Array, adjacent: Array, ruled_in: float) -> SensorSplit:
    """The most likely mix of white noise and differenced noise.

    Both are taken as even, so that they come out as averages even where they vary with the state.
    """
    from scipy.linalg import lapack  # slow to import, and most fits never get here

    size = np.sqrt(np.mean(residual**2))
    values = residual / size
    diagonal, beside = 2 / root**2, -1.0 * adjacent / (root[:-1] * root[1:])

    def profile(log_ratio: float) -> tuple[float, float]:
        ratio = np.exp(log_ratio)
        pivots, factor, _ = lapack.dpttrf(1 + ratio * diagonal, ratio * beside)
        scale = values @ lapack.dpttrs(pivots, factor, values)[0] / len(values)
        return (len(values) * np.log(scale) + np.log(pivots).sum()) / 2, scale

    best = _lowest(lambda r: profile(r)[0], -9, 16, 0.02)
    cost, scale = profile(best)
    process, sensor = scale * size**2, scale * size**2 * np.exp(best)
    null = min(np.log(sensor / max(ruled_in, 1e-300)), 16.0)
    return SensorSplit(process, sensor, profile(null)[0] - cost if null > best else 0.0)


def _lowest(cost: Callable[[float], float], low: float, high: float, width: float) -> float:
    """By golden sections, since importing scipy.optimize takes longer than all of a fit's calls."""
    share = (3 - 5**0.5) / 2
    best = low + share * (high - low)
    least = cost(best)
    while high - low > width:
        far = high if high - best > best - low else low
        trial = best + share * (far - best)
        if (value := cost(trial)) < least:
            best, trial, least = trial, best, value
        low, high = (low, trial) if trial > best else (trial, high)
    return best
