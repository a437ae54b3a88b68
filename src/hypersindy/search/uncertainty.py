"""How well the chosen numbers are known, and warnings on the choice of terms."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from hypersindy.arrays import Array
from hypersindy.findings import worded
from hypersindy.model.constants import Key, of_kind
from hypersindy.search.optimiser import Fitted, covariance
from hypersindy.search.prices import RIVAL
from hypersindy.search.problem import Problem
from hypersindy.search.rivals import term_warnings
from hypersindy.search.subsets import SubsetProblem, Support
from hypersindy.search.term_search import Linearised, candidates, linearised

_LEANING, _MATTERS = 1.0, 0.05  # standard errors, and a share of the variable's own rate
_MOST_SWAPPED = 6  # pairs of rates
_MOST_RIVALLED = 30  # terms


def standard_errors(
    problem: Problem, fitted: Fitted, inflation: float
) -> tuple[Array, dict[str, float]]:
    """Of the drift's coefficients, (variables, terms), and of the constants in its terms.

    `inflation` innovations are worth one that is independent.
    """
    form, keys = problem.form, list(fitted.values)
    matrix = inflation * covariance(fitted.information)
    stderr = np.zeros((len(form.variables), len(form.library)))
    for term in {key.term for key in of_kind(fitted.values, "drift")}:
        ours = [k for k, key in enumerate(keys) if key.kind == "drift" and key.term == term]
        weights = form.directions[[keys[k].place for k in ours]]
        variances = np.einsum("ai,ab,bi->i", weights, matrix[np.ix_(ours, ours)], weights)
        stderr[:, term] = np.sqrt(np.maximum(variances, 0))
    named, ours = (
        form.parameters_with(fitted.values),
        [keys.index(k) for k in of_kind(keys, "constant")],
    )
    if form.ties and ours:  # by the delta method
        steps = 1e-4 * np.minimum(np.sqrt(np.diag(matrix)), np.diag(fitted.information.basis))[ours]
        nudged = {
            form.names[keys[k].place]: fitted.values[keys[k]] + step
            for k, step in zip(ours, np.diag(steps), strict=True)
        }
        there, here = form.tied(named | nudged), form.tied(named)
        for key in of_kind(form.ties, "drift"):
            slopes = (there[key] - here[key]) / steps
            stderr[key.place, key.term] = np.sqrt(abs(slopes @ matrix[np.ix_(ours, ours)] @ slopes))
    used = form.library.subset({key.term for key in keys if key.term >= 0}).parameters
    constants = {
        name: float(np.sqrt(np.diag(matrix)[keys.index(Key("constant", k))]))
        for k, name in enumerate(form.names)
        if name in used or name in problem.invented
    }
    return stderr, constants


def error_modes(fitted: Fitted, uncertain: list[Key], inflation: float) -> Array | None:
    """How the `uncertain` constants err together, (modes, constants). Fixed ones do not.

    Named constants that are not among them are held at their values, as they are in a forecast.
    """
    keys, information = list(fitted.values), fitted.information
    ours = [k for k, key in enumerate(keys) if key in uncertain]
    if not ours:
        return None
    # With ours last, the factor's last block is what is known of them alone.
    order = [k for k, key in enumerate(keys) if k not in ours and key.kind != "constant"] + ours
    gram = information.regular[np.ix_(order, order)]
    unit = np.sqrt(np.diag(gram))
    last = slice(len(order) - len(ours), None)
    root = (np.linalg.cholesky(gram / np.outer(unit, unit)) * unit[:, None])[last, last]
    changes = np.sqrt(inflation) * information.basis[np.ix_(ours, ours)] @ np.linalg.inv(root).T
    modes = np.zeros((len(ours), len(uncertain)))
    modes[:, [uncertain.index(keys[k]) for k in ours]] = changes.T
    return modes


@dataclass(frozen=True)
class _Equation:
    problem: SubsetProblem
    support: Support


def choice_warnings(problem: Problem, fitted: Fitted, order: float) -> list[str]:
    """The moment fit's warnings for each equation, and one for a rival to the whole model."""
    others = candidates(problem, fitted.values, order)
    directions = np.flatnonzero(problem.allowed.any(axis=1)).tolist()
    if not directions or not (others or of_kind(fitted.values, "drift")):
        return []
    information = problem.information(fitted.values, others)
    if not np.isfinite(information.cost):
        return []
    present = {key.place for key in information.keys if key.kind == "drift"}
    directions = [direction for direction in directions if direction in present]
    equations = [
        _equation(problem, linearised(problem, fitted.values, information, direction))
        for direction in directions
    ]
    library = replace(problem.form.library, variables=tuple(_name(problem, d) for d in directions))
    found = term_warnings(equations, library)
    near = linearised(problem, fitted.values, information)
    return found or _rival_warning(problem, near) or _unseen_decay_warning(problem, near)


def _name(problem: Problem, direction: int) -> str:
    """The variable that a direction moves, or of a flow's the one that gains."""
    return problem.form.library.variables[int(np.argmax(problem.form.directions[direction]))]


def _equation(problem: Problem, near: Linearised) -> _Equation:
    """With one column for each of the library's terms."""
    terms, subsets = [key.term for key in near.keys], near.problem

    def widened(values: Array, otherwise: float) -> Array:
        wide = np.full((*values.shape[:-1], len(problem.orders)), otherwise, dtype=values.dtype)
        wide[..., terms] = values
        return wide

    penalties = problem.penalties.copy()
    penalties[[terms[k] for k in near.support]] = subsets.penalties[list(near.support)]
    wide = replace(
        subsets,
        unit=widened(subsets.unit, 0),
        norms=widened(subsets.norms, 1),
        penalties=penalties,
        degrees=problem.orders,
        allowed=widened(subsets.allowed, False),
        forced=widened(subsets.forced, False),
    )
    return _Equation(wide, tuple(terms[k] for k in near.support))


def _rival_warning(problem: Problem, near: Linearised) -> list[str]:
    """A filter couples the equations, so terms in one can stand in for a term in another."""
    subsets = near.problem

    def cost(support: Support) -> float:
        return near.cost(problem, support)

    rivals = []
    for k in near.support[:_MOST_RIVALLED]:
        if not subsets.forced[k]:
            rest = tuple(j for j in near.support if j != k)
            # A term that equals this one on the data, as u² does for a switch, is no rival.
            pool = np.abs(subsets.unit[:, k] @ subsets.unit) < 1 - 1e-9
            rivals.append(subsets.descend(rest, pool)[1])
    rival = min(rivals, key=cost, default=None)
    if rival is None or cost(rival) > cost(near.support) + RIVAL:
        return []

    def listed(support: set[int]) -> str:
        keys, names = [near.keys[k] for k in sorted(support)], problem.form.library.names
        spelled = (f"{names[key.term]!r} in d{_name(problem, key.place)}/dt" for key in keys)
        return " and ".join(spelled) or "nothing"

    gained, lost = set(rival) - set(near.support), set(near.support) - set(rival)
    return [worded("rival_equation", gained=listed(gained), lost=listed(lost))]


def _unseen_decay_warning(problem: Problem, near: Linearised) -> list[str]:
    """Whether the data lean to a variable's own decay, and could hide one that matters."""
    form, moves = problem.form, near.problem.moves(list(near.support))
    for k, key in enumerate(near.keys):
        score = np.sqrt(2 * max(moves.misfit - moves.add[k], 0))
        if form.is_decay(key) and score > _LEANING:
            rate = -near.drift((*near.support, k))[key]
            variable = form.library.terms[key.term].factors[0]
            if rate > _MATTERS * problem.likelihood.extent.rates[variable]:
                name = form.library.variables[variable]
                return [worded("weak_decay", name=name, rate=rate, error=rate / score)]
    return []


def swap_warning(problem: Problem, fitted: Fitted) -> list[str]:
    """A sum of two exponentials does not tell which rate drives and which one follows."""
    form, values = problem.form, fitted.values
    used = form.library.subset({key.term for key in of_kind(values, "drift")}).parameters
    decays = [key for key in values if form.is_decay(key) and values[key] < 0]
    unseen = [key for key in decays if form.library.terms[key.term].factors[0] >= form.direct]
    unseen += [key for key in of_kind(values, "constant") if form.names[key.place] in used]
    if of_kind(values, "variance"):  # a noisy model forecasts alike either way
        return []
    for a, b in list(itertools.product(unseen, sorted(set(decays) - set(unseen))))[:_MOST_SWAPPED]:
        sizes = {a: abs(values[b]), b: abs(values[a])}
        swapped = {key: math.copysign(size, values[key]) for key, size in sizes.items()}
        other = problem.fit(values | swapped)
        stayed = all(abs(other.values[k] - v) < abs(values[k] - v) / 4 for k, v in swapped.items())
        if stayed and other.cost < fitted.cost + RIVAL:
            return [
                worded(
                    "second_optimum",
                    statistic=abs(other.cost - fitted.cost),
                    values=f"the rates {sizes[b]:.4g} and {sizes[a]:.4g} swapped",
                    advice="If you know the faster one, write the equations in known, with ranges.",
                )
            ]
    return []
