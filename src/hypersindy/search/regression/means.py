"""One equation's mean: which terms, how large, and how well known."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from hypersindy.arrays import Array
from hypersindy.model.library import Library
from hypersindy.objectives.regression.weighting import Equation, Share, covariance
from hypersindy.search.prices import missing_parents, orphan_price
from hypersindy.search.subsets import SubsetProblem, Support

_ATTEMPTS = 7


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
    equation: Equation, problem: SubsetProblem, start: Support | None, thorough: bool
) -> MeanFit:
    """Choose the terms. Unless `thorough`, it keeps the `start` if no single move beats that."""
    regression = equation.regression

    @cache
    def variances(support: Support) -> Array:
        share = Share(equation, problem.solver(support), np.ones(len(support)))
        return np.diag(covariance([share], support, problem.coefficients(support)))

    if start is None:
        support = problem.search()
    elif thorough or (support := problem.descend(start, problem.pool)[1]) != start:
        support = problem.search([start])
    if not regression.scheme.smooth:
        support = confirmed(problem, support, variances)
    support = _with_parents(problem, regression.library, support)
    coefficients, stderr = np.zeros((2, len(regression.library)))
    coefficients[list(support)] = problem.coefficients(support)
    stderr[list(support)] = np.sqrt(variances(support))
    misfit = problem.misfit(support)
    return MeanFit(support, coefficients, stderr, misfit, problem, equation.whitener)


def confirmed(
    problem: SubsetProblem, support: Support, variances: Callable[[Support], Array]
) -> Support:
    """The best support near this one whose terms also pay by their sandwich `variances`.

    Wrong weights and outliers flatter a term.
    """
    strict = replace(problem, penalties=problem.penalties.copy())
    for _ in range(_ATTEMPTS):
        chosen = list(support)
        assumed = np.maximum((problem.solver(support) ** 2).sum(axis=1), 1e-300)
        raised = problem.penalties[chosen] * variances(support) / assumed
        strict.penalties[chosen] = np.maximum(strict.penalties[chosen], raised)
        own = np.isin(np.arange(len(problem.penalties)), support)
        if set(support) <= set(strict.descend(support, own)[1]):
            break
        support = strict.descend(support, problem.pool)[1]
    return support


def _with_parents(problem: SubsetProblem, library: Library, support: Support) -> Support:
    """`support`, with each orphan joined or replaced by a parent where that costs less."""

    def cost(option: Support) -> float:
        return problem.cost(option) + orphan_price(library, problem.allowed, option)

    for j in support:
        rest = support if problem.forced[j] else tuple(k for k in support if k != j)
        options = [
            tuple(sorted((*base, parent)))
            for parent in missing_parents(library, problem.allowed, j, support)
            for base in (support, rest)
        ]
        support = min([support, *options], key=cost) if options else support
    return support
