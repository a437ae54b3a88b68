"""The best models of one form."""

import math
from collections.abc import Iterator, Sequence

from hypersindy.model.constants import Values
from hypersindy.search.noise_search import search_noise
from hypersindy.search.optimiser import Fitted
from hypersindy.search.problem import Problem
from hypersindy.search.term_search import search_terms


def orders(problem: Problem) -> list[int]:
    used = problem.orders[problem.allowed.any(axis=0)].tolist()
    return sorted({1, *used} - {0})


def climb(problem: Problem, starts: Sequence[Values]) -> Iterator[tuple[int, Fitted]]:
    """The best drift of each order in turn, from the best of the `starts`.

    The process noise shrinks as the model improves, which keeps the search out of the local minima
    that matching whole trajectories has.
    """
    best = min(problem.fit_all(list(starts)), key=lambda fitted: fitted.cost)
    for order in orders(problem):
        problem.budget.tell(f"terms of degree {order}")
        best = search_terms(problem, best, order)
        yield order, best


def restart(problem: Problem, values: Values) -> Fitted:
    """Search from a drift that may not hold the track without more process noise."""
    return search_terms(problem, problem.fit(problem.loosened(values, 0.03)))


def settle(problem: Problem, best: Fitted, order: float = math.inf) -> Fitted:
    """Alternate between the noise and the drift until neither changes."""
    problem.budget.tell("the noise")
    for _ in range(3):
        before = set(best.values)
        best = search_noise(problem, best)
        if set(best.values) == before:
            break
        before = set(best.values)
        best = search_terms(problem, best, order)
        if set(best.values) == before:
            break
    return best
