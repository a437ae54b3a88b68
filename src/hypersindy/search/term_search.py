"""Choose the drift's terms: rank moves on the filter's information, and refit the best in full."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from hypersindy.arrays import normalised
from hypersindy.model.constants import Key, Values, of_kind
from hypersindy.objectives.objective import Information
from hypersindy.search.optimiser import Fitted, scoring_step
from hypersindy.search.problem import Problem
from hypersindy.search.subsets import SubsetProblem, Support, least_squares

_REFITTED = 3
_HOPELESS = 8.0  # a move that is expected to lose more log-likelihood is not refitted
_MOST_MOVES = 40


@dataclass(frozen=True, eq=False)
class Linearised:
    """The cost as least squares in the coefficients of `keys`, the fit's own first."""

    keys: list[Key]
    support: Support
    problem: SubsetProblem

    def drift(self, support: Support) -> Values:
        coefficients = self.problem.coefficients(support).tolist()
        return {self.keys[k]: value for k, value in zip(support, coefficients, strict=True)}

    def cost(self, prices: Problem, support: Support) -> float:
        return self.problem.misfit(support) + prices.price(self.drift(support))


def candidates(problem: Problem, values: Values, order: float) -> list[Key]:
    """The terms up to that `order` that the model lacks."""
    pool = np.argwhere(problem.allowed & (problem.orders <= order)).tolist()
    return [key for d, j in pool if (key := Key("drift", d, j)) not in values]


def linearised(
    problem: Problem, values: Values, information: Information, direction: int | None = None
) -> Linearised:
    """Over the whole drift or one `direction`'s, with all the model's other numbers kept fitted."""
    keys = information.keys
    ours = [
        k for k, key in enumerate(keys) if key.kind == "drift" and direction in (None, key.place)
    ]
    stopped = scoring_step(information, len(values))[2]
    rest = [k for k in range(len(values)) if k not in ours and not stopped[k]]
    design, residual = least_squares(information, ours, rest)
    chosen = [keys[k] for k in ours]
    places, terms = [key.place for key in chosen], [key.term for key in chosen]
    subsets = SubsetProblem(
        *normalised(design),
        residual + design @ np.array([values.get(key, 0.0) for key in chosen]),
        lambda squares: squares / 2,
        np.array([problem.penalty(key, values.get(key, -1.0)) for key in chosen]),
        problem.orders[terms],
        np.ones(len(chosen), dtype=bool),
        problem.forced[places, terms],
    )
    return Linearised(chosen, tuple(range(sum(key in values for key in chosen))), subsets)


def search_terms(problem: Problem, best: Fitted, order: float = math.inf) -> Fitted:
    """Descend from `best`, among the terms up to that `order`."""
    left: set[frozenset[Key]] = set()
    for _ in range(_MOST_MOVES):
        left.add(frozenset(of_kind(best.values, "drift")))
        tried = set(left)
        others = candidates(problem, best.values, order)
        if problem.exhausted or not math.isfinite(best.cost):
            break
        if not others and not of_kind(best.values, "drift"):
            break
        information = problem.information(best.values, others)
        if not math.isfinite(information.cost):
            break
        near = linearised(problem, best.values, information)
        rest = {key: value for key, value in best.values.items() if key.kind != "drift"}
        trials = []
        for drift in map(near.drift, _proposals(problem, near)):
            if frozenset(drift) not in tried:
                tried.add(frozenset(drift))
                trials.append(rest | drift)
        # The boldest move comes first, and spares the others if it succeeds.
        found = problem.best(best, trials[:1])
        found = problem.best(best, trials[1:]) if found is best else found
        if found is best:
            break
        best = found
    return best


def _proposals(problem: Problem, near: Linearised) -> list[Support]:
    """The best subset that the linear picture offers, and its best single moves."""
    subsets, support = near.problem, list(near.support)

    @cache
    def expected(chosen: Support) -> float:
        return near.cost(problem, chosen)

    outcomes = subsets.outcomes(support, subsets.moves(support), subsets.allowed)
    best = 1 + np.argsort(outcomes[1:], kind="stable")[: 4 * _REFITTED]
    singles = [
        tuple(sorted(subsets.moved(support, k))) for k in best.tolist() if outcomes[k] < np.inf
    ]
    places = {key: k for k, key in enumerate(near.keys)}
    for key, k in places.items():
        constant = places.get(key._replace(term=problem.form.one))
        if key.term in problem.offsets and constant is not None and k not in support:
            singles.append(tuple(sorted({*support, k, constant})))
    bar = expected(near.support) + _HOPELESS
    singles = [chosen for chosen in sorted(singles, key=expected) if expected(chosen) < bar]
    leaps = {subsets.search([near.support]), subsets.descend(near.support, subsets.allowed)[1]}
    return [*sorted(leaps, key=lambda leap: (expected(leap), leap)), *singles[:_REFITTED]]
