"""One equation's mean: which terms, how large, and how well known."""

from dataclasses import dataclass, replace

import numpy as np

from hypersindy.arrays import Array
from hypersindy.moments.regression import Regression
from hypersindy.terms.parent_terms import ParentRule
from hypersindy.terms.search import SubsetProblem, Support, normalised, term_penalties

# Smooth residuals are not independent evidence. Counted as this many samples, they make each
# term remove about a quarter of what is left.
_SMOOTH_SAMPLES = 70
_BLOCK = 25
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

    @property
    def long_run(self) -> float:
        total = float(self.variance.mean())
        return self.memory * max(total - 2 * self.sensor, 0.01 * total)


@dataclass(frozen=True, eq=False)
class MeanFit:
    """`coefficients` and `stderr` span the library; `whitener` maps moments to unit noise."""

    support: Support
    coefficients: Array
    stderr: Array
    misfit: float
    problem: SubsetProblem
    whitener: Array


def fit_mean(
    regression: Regression,
    target: Array,
    errors: ErrorModel,
    allowed: Array,
    forced: Array,
    noisy: list[int],
    starts: tuple[Support, ...],
    thorough: bool,
) -> MeanFit:
    """Choose terms by the generalised method of moments, which is plain weighted least squares
    where the regressors are their own instruments. `noisy` lists the terms that fluctuate."""
    weights = 1 / errors.variance
    whitener, unit, norms = _whitened_design(regression, errors)
    degrees = np.array([term.degree for term in regression.library.terms])
    penalties = term_penalties(regression.library)
    penalties[noisy] -= _NOISY_DISCOUNT * (degrees[noisy] > 0)
    problem = SubsetProblem(
        unit,
        norms,
        np.dot(whitener, regression.basis @ (weights * target)),
        lambda rss: rss / 2,
        penalties + errors.bias * len(target) / errors.long_run / 2,
        degrees,
        allowed,
        forced,
    )
    if regression.scheme.smooth:
        outside = target - (regression.basis @ target) @ regression.basis
        floor = (outside @ outside + 4 * len(target) * errors.bias) * weights[0] / errors.memory
        problem = replace(
            problem,
            loss=lambda rss: _SMOOTH_SAMPLES / 2 * np.log1p(rss / floor),
            penalties=penalties,
        )
    pool = allowed | forced
    if thorough or (support := problem.descend(starts[0], pool)[1]) != starts[0]:
        support = problem.search(starts)
    asked = problem.penalties
    for attempt in range(8):
        values = problem.coefficients(support)
        assumed, robust = _variances(regression, target, errors, problem, whitener, support, values)
        if regression.scheme.smooth or attempt == 7:
            break
        # Wrong weights and outliers flatter a term, so it must also pass by its sandwich error.
        raised = problem.penalties.copy()
        raised[list(support)] = np.maximum(
            raised[list(support)], asked[list(support)] * robust / assumed
        )
        problem.penalties = raised
        if set(support) <= set(problem.descend(support, np.isin(np.arange(len(pool)), support))[1]):
            break
        support = problem.descend(support, pool)[1]
    problem.penalties = asked
    if (whole := ParentRule(problem, regression.library).mended(support)) != support:
        support, values = whole, problem.coefficients(whole)
        robust = _variances(regression, target, errors, problem, whitener, support, values)[1]
    coefficients, stderr = np.zeros((2, len(degrees)))
    coefficients[list(support)], stderr[list(support)] = values, np.sqrt(robust)
    return MeanFit(support, coefficients, stderr, problem.misfit(support), problem, whitener)


def _whitened_design(regression: Regression, errors: ErrorModel) -> tuple[Array, Array, Array]:
    """The whitener, which is one number for even weights, and the design that it gives."""
    if not errors.sensor and not np.ptp(errors.variance):
        variance, (unit, norms) = errors.variance[0], regression.even_design
        whitener = np.sqrt(variance / errors.memory)
        return whitener, unit, norms * whitener / variance
    cross, covariance = _moments(regression, errors)
    sizes, directions = np.linalg.eigh(covariance)
    spreads = np.sqrt(np.maximum(sizes, 1e-13 * sizes.max()) * errors.memory)
    whitener = directions.T / spreads[:, None]
    return whitener, *normalised(whitener @ cross)


def _moments(regression: Regression, errors: ErrorModel) -> tuple[Array, Array]:
    """The weighted instruments against the regressors, and the moments' covariance."""
    weights, basis = 1 / errors.variance, regression.basis
    cross = np.zeros((len(basis), len(regression.library)))
    covariance = np.zeros((len(basis), len(basis)))
    for part in regression.chunks():
        weighted = basis[:, part] * weights[part]
        cross += weighted @ regression.regressors[:, part].T
        covariance += weighted @ basis[:, part].T
    if errors.sensor:
        link = _links(regression, errors) * weights[:-1] * weights[1:]
        for part in regression.chunks():
            shared = (basis[:, :-1][:, part] * link[part]) @ basis[:, 1:][:, part].T
            covariance -= shared + shared.T
    return cross, covariance


def _variances(
    regression: Regression,
    target: Array,
    errors: ErrorModel,
    problem: SubsetProblem,
    whitener: Array,
    support: Support,
    values: Array,
) -> tuple[Array, Array]:
    """The coefficients' variances if the error model holds, and whether or not it does."""
    chosen = list(support)
    solver = np.linalg.pinv(problem.unit[:, chosen], rcond=1e-13) / problem.norms[chosen, None]
    assumed = np.maximum((solver**2).sum(axis=1), 1e-300)
    influence = np.dot(solver, whitener) @ regression.basis / errors.variance
    residual = target - values @ regression.regressors[chosen]
    if errors.sensor:
        return assumed, assumed * _block_excess(regression, errors, influence, residual, assumed)
    # A step that the fit bends to has too small a residual: scale it to its left-out size.
    leverage = np.einsum("jt,jt->t", influence, regression.regressors[chosen])
    scores = influence * (residual / np.clip(1 - leverage, 0.05, 1))
    return assumed, errors.memory * (scores**2).sum(axis=1)


def _links(regression: Regression, errors: ErrorModel) -> Array:
    """Minus the covariance of each step with the next."""
    return errors.sensor * regression.adjacent / (regression.root[:-1] * regression.root[1:])


def _block_excess(
    regression: Regression, errors: ErrorModel, influence: Array, residual: Array, assumed: Array
) -> Array:
    """How far sums over blocks scatter beyond what the error model expects, and at least 1.

    With sensor noise, lag 1 nearly cancels lag 0, which leaves a plain sandwich too noisy.
    """
    starts = np.arange(0, len(residual), _BLOCK)
    seen = (np.add.reduceat(influence * residual, starts, axis=1) ** 2).sum(axis=1)
    cuts = starts[1:]
    uncancelled = (influence[:, cuts - 1] * influence[:, cuts]) @ _links(regression, errors)[
        cuts - 1
    ]
    return np.maximum(1, seen / np.maximum(assumed + 2 * uncancelled, assumed))
