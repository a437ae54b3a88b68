"""Warnings on the choice of terms."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hypersindy.arrays import normalised, thinned
from hypersindy.data.trajectories import Trajectories
from hypersindy.findings import worded
from hypersindy.model.library import Library
from hypersindy.search.prices import RIVAL, orphan_price
from hypersindy.search.regression.flows import FlowFit, levelled
from hypersindy.search.subsets import Moves, SubsetProblem, Support

_TIE = 0.5  # so close that a rival is named even if it is the less plausible term
_NARROW = 2.0
_COLLINEAR = 1e-3
_ABSORBED = 0.04  # as by a variable whose mean is five times its spread
_NAMED = 4
LISTED = 100  # equations in one warning
_RIFE = 0.2  # a share of the equations. Then others escape the list only by chance
_MANY = 10  # equations, among which a reader needs the doubtful ones listed


class Chosen(Protocol):
    """The terms that were chosen for one equation, and the problem that they solve."""

    @property
    def problem(self) -> SubsetProblem: ...

    @property
    def support(self) -> Support: ...


@dataclass(frozen=True, eq=False)
class _Choice:
    """A choice of terms. `respells(term, rival)` tells a rival that is the same equation."""

    problem: SubsetProblem
    support: Support
    place: str
    name: Callable[[int], str]
    cost: Callable[[Support], float]
    respells: Callable[[int, int], bool]
    constant: int | None


def term_warnings(
    means: Sequence[Chosen],
    library: Library,
    flows: FlowFit | None = None,
    data: Trajectories | None = None,
) -> list[str]:
    """For one equation per variable. With `flows`, fitted to `data`, those of tied variables are
    judged together."""
    choices = [
        _equation(mean, library, f"d{variable}/dt")
        for i, (variable, mean) in enumerate(zip(library.variables, means, strict=True))
        if not (flows and i in flows.means)
    ]
    if flows and data and len(flows.flows.terms):
        choices.append(_flows(flows, data))
    return _warnings(choices)


def equation_warnings(chosen: Sequence[tuple[Chosen, Library]], names: Sequence[str]) -> list[str]:
    """For equations that each have a library of their own."""
    pairs = zip(chosen, names, strict=True)
    return _warnings([_equation(*own, f"d{name}/dt") for own, name in pairs if len(own[1])])


def _warnings(choices: list[_Choice]) -> list[str]:
    rivals: list[str] = []
    narrow: list[str] = []
    tangled: list[str] = []
    doubtful = []
    for choice in choices:
        before = len(rivals) + len(narrow) + len(tangled)
        moves = choice.problem.moves(list(choice.support))
        rivals += _rivals(choice, moves)
        narrow += _narrow(choice, moves)
        if len(choice.support) > 2:
            sizes = np.linalg.svd(choice.problem.unit[:, list(choice.support)], compute_uv=False)
            if sizes[-1] < _COLLINEAR * sizes[0]:
                tangled.append(choice.place)
        doubtful += [choice.place] * (len(rivals) + len(narrow) + len(tangled) > before)
    found = {"rival_terms": rivals, "borderline": narrow, "collinear": tangled}
    warnings = [
        worded(code, terms=some_of(items), places=some_of(items))
        for code, items in found.items()
        if items
    ]
    if len(doubtful) > _NAMED and len(choices) > _MANY:
        facts = {"count": len(doubtful), "total": len(choices), "places": some_of(doubtful, LISTED)}
        others = " With so many in doubt, the other equations may be wrong too."
        is_rife = len(doubtful) > _RIFE * len(choices)
        warnings.append(worded("doubtful_equations", others=others * is_rife, **facts))
    return warnings


def _equation(mean: Chosen, library: Library, place: str) -> _Choice:
    problem, names = mean.problem, library.names

    def respells(j: int, rival: int) -> bool:
        """Such as x u^2 for x, where u is ±1."""
        alias = 1 - abs(problem.unit[:, j] @ problem.unit[:, rival]) < 1e-14
        return bool(alias and problem.degrees[rival] > problem.degrees[j])

    def cost(support: Support) -> float:
        return problem.cost(support) + orphan_price(library, problem.allowed, support)

    constant = names.index("1") if "1" in names else None
    return _Choice(problem, mean.support, place, lambda j: repr(names[j]), cost, respells, constant)


def _flows(fit: FlowFit, data: Trajectories) -> _Choice:
    flows, library = fit.flows, fit.flows.candidates.library
    assert flows.candidates.totals is not None
    rows = thinned(np.arange(len(data)), 500)
    theta = np.nan_to_num(library(levelled(data, flows.candidates.totals, rows)))

    def name(c: int) -> str:
        ends = " and ".join(library.variables[i] for i in np.flatnonzero(flows.moves[c]))
        return f"{library.names[flows.terms[c]]!r} between {ends}"

    def respells(_: int, rival: int) -> bool:
        """Whether the chosen flows add up to the rival wherever the totals hold."""
        fields = [np.kron(flows.moves[c], theta[:, flows.terms[c]]) for c in (*fit.support, rival)]
        return bool(abs(np.linalg.qr(normalised(np.transpose(fields))[0], "r")[-1][-1]) < 1e-8)

    return _Choice(flows.problem, fit.support, "the flows", name, flows.cost, respells, None)


def _rivals(choice: _Choice, moves: Moves) -> Iterator[str]:
    problem, support = choice.problem, choice.support
    for k, j in enumerate(support):
        losses = np.where(problem.allowed, moves.swap[k] - moves.misfit, np.inf)
        near = np.flatnonzero(losses <= RIVAL)
        ranked = near[np.argsort((losses + problem.penalties)[near], kind="stable")].tolist()
        rival = next((other for other in ranked if not choice.respells(j, other)), None)
        if problem.forced[j] or rival is None:
            continue
        behind = choice.cost(tuple({*support, rival} - {j})) - choice.cost(support)
        if behind < RIVAL or losses[rival] < _TIE:
            yield f"{choice.name(rival)} in place of {choice.name(j)} in {choice.place}"


def _narrow(choice: _Choice, moves: Moves) -> Iterator[str]:
    problem, support, where = choice.problem, list(choice.support), f"in {choice.place}"
    margins = np.where(problem.allowed, moves.add + problem.penalties - moves.misfit, np.inf)
    if margins.min() < _NARROW:
        yield f"{choice.name(int(np.argmin(margins)))} (left out) {where}"
    elif choice.constant is not None and _is_absorbed(problem, support, moves, choice.constant):
        yield f"the constant (left out, which sways the other terms) {where}"
    margins = moves.drop - moves.misfit - problem.penalties[support]
    for j, margin in zip(support, margins, strict=True):
        if margin < _NARROW and not problem.forced[j]:
            yield f"{choice.name(j)} (kept) {where}"


def _is_absorbed(problem: SubsetProblem, support: list[int], moves: Moves, j: int) -> bool:
    """Whether the data lean to term `j`, and the chosen terms nearly stand in for it.

    Variables far from zero do so for the constant, and their coefficients then err by far more
    than their standard errors.
    """
    if not (support and problem.allowed[j] and moves.misfit - moves.add[j] > RIVAL):
        return False
    inside = np.linalg.qr(problem.unit[:, support])[0].T @ problem.unit[:, j]
    return bool(1 - inside @ inside < _ABSORBED)


def some_of(items: list[str], named: int = _NAMED) -> str:
    more = f"; and {len(items) - named} more" if len(items) > named else ""
    return "; ".join(items[:named]) + more
