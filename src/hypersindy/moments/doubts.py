"""Warnings on the choice of terms."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from hypersindy.terms.library import Library
from hypersindy.terms.parent_terms import ParentRule
from hypersindy.terms.search import Moves, SubsetProblem, Support

_RIVAL = 3.0  # log-likelihood; a ratio of 20
_TIE = 0.5  # so close that a rival is named even if it is the less plausible term
_NARROW = 2.0
_COLLINEAR = 1e-3
_ABSORBED = 0.04  # as by a variable whose mean is five times its spread
_NAMED = 4


class Chosen(Protocol):
    """The terms that were chosen for one equation, and the problem that they solve."""

    @property
    def problem(self) -> SubsetProblem: ...

    @property
    def support(self) -> Support: ...


def term_warnings(means: Sequence[Chosen], library: Library) -> list[str]:
    rivals, narrow, tangled = [], [], []
    names = library.names
    for variable, mean in zip(library.variables, means, strict=True):
        problem, support = mean.problem, list(mean.support)
        moves, where = problem.moves(support), f"in d{variable}/dt"
        parents = ParentRule(problem, library)
        for k, j in enumerate(support):
            losses = np.where(problem.allowed, moves.swap[k] - moves.misfit, np.inf)
            if problem.forced[j] or losses.min() > _RIVAL:
                continue
            near = np.where(losses <= _RIVAL, losses + problem.penalties, np.inf)
            rival = int(np.argmin(near))
            behind = parents.cost(tuple({*support, rival} - {j})) - parents.cost(mean.support)
            # Such as x u^2 for x, where u is ±1.
            alias = 1 - abs(problem.unit[:, j] @ problem.unit[:, rival]) < 1e-14
            if alias and problem.degrees[rival] > problem.degrees[j]:
                continue
            if behind < _RIVAL or losses[rival] < _TIE:
                rivals.append(f"{names[rival]!r} in place of {names[j]!r} {where}")
        margins = np.where(problem.allowed, moves.add + problem.penalties - moves.misfit, np.inf)
        if margins.min() < _NARROW:
            narrow.append(f"{names[int(np.argmin(margins))]!r} (left out) {where}")
        elif "1" in names and _is_absorbed(problem, support, moves, names.index("1")):
            narrow.append(f"the constant (left out, which sways the other terms) {where}")
        margins = moves.drop - moves.misfit - problem.penalties[support]
        narrow += [
            f"{names[j]!r} (kept) {where}"
            for j, margin in zip(support, margins, strict=True)
            if margin < _NARROW and not problem.forced[j]
        ]
        if len(support) > 2:
            sizes = np.linalg.svd(problem.unit[:, support], compute_uv=False)
            if sizes[-1] < _COLLINEAR * sizes[0]:
                tangled.append(f"d{variable}/dt")
    warnings = []
    if rivals:
        warnings.append(
            f"Rival terms fit almost as well: {_some(rivals)}. They look alike (are collinear) on "
            "these data. Record a wider range of states, or forbid the one that cannot be right."
        )
    if narrow:
        warnings.append(
            f"The evidence is borderline for {_some(narrow)}. More data would settle it."
        )
    if tangled:
        warnings.append(
            f"The terms chosen for {_some(tangled)} are nearly collinear, so their coefficients "
            "may cancel and mean little one by one. Copy them from results.json, which has every "
            "digit. Try fewer variables, a lower library.degree, "
            "or variables measured from their typical values."
        )
    return warnings


def _is_absorbed(problem: SubsetProblem, support: list[int], moves: Moves, j: int) -> bool:
    """Whether the data lean to term `j`, and the chosen terms nearly stand in for it.

    Variables far from zero do so for the constant, and their coefficients then err by far more
    than their standard errors.
    """
    if not (support and problem.allowed[j] and moves.misfit - moves.add[j] > _RIVAL):
        return False
    inside = np.linalg.qr(problem.unit[:, support])[0].T @ problem.unit[:, j]
    return bool(1 - inside @ inside < _ABSORBED)


def _some(items: list[str]) -> str:
    more = f"; and {len(items) - _NAMED} more" if len(items) > _NAMED else ""
    return "; ".join(items[:_NAMED]) + more
