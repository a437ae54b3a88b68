"""Conserved totals, and the ways to move that keep them."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from hypersindy.arrays import Array
from hypersindy.errors import InputError
from hypersindy.language.expression import Expression

_MOST_TRIED = 20_000  # sets of variables of one size


def total_weights(text: str, variables: Sequence[str]) -> Array:
    """The weight of each variable in the linear combination that `text` spells."""
    if "=" in text and not any("=" in name for name in variables):
        raise InputError(
            f"conserve takes only the total, without its value: write "
            f"{text.partition('=')[0].strip()!r}, not {text!r}. The data give the value."
        )
    try:
        expression = Expression(text, tuple(variables))
    except InputError as error:
        raise InputError(f"In conserve: {error}") from None
    count = len(variables)
    probes = np.random.default_rng(0).standard_normal((count, 8)) * np.logspace(-1, 2, 8)
    points = np.hstack([np.zeros((count, 1)), np.eye(count), probes])
    with np.errstate(all="ignore"):
        values = np.broadcast_to(expression.evaluate(points), points.shape[1])
        weights, rest = np.split(values[1:] - values[0], [count])
        allowance = 1e-9 * (np.abs(weights) @ np.abs(probes) + abs(values[0]))
        linear = np.isfinite(values).all() and (np.abs(rest - weights @ probes) <= allowance).all()
    if not linear or not weights.any():
        raise InputError(
            f"Cannot conserve {text!r}: a total must be a linear combination of the variables, "
            "such as 'a + 2*b'."
        )
    return weights


def directions(totals: Array) -> Array:
    """The sparsest ways to move that keep every one of `totals` (totals, variables).

    The result is (directions, variables). Under one total each is a flow from one variable to a
    later one, and a variable that is in no total moves by itself. They span every move that keeps
    the totals, and are not independent: a → b and b → c add up to a → c.
    """
    totals = np.asarray(totals, dtype=float)
    count = totals.shape[1]
    tied = np.flatnonzero(totals.any(axis=0)).tolist()
    found = [np.eye(count)[j] for j in range(count) if j not in tied]
    if tied:
        unit = totals / np.maximum(np.abs(totals).max(axis=1, keepdims=True), 1e-300)
        for group in _groups(unit, tied):
            if (move := _only_move(unit[:, group])) is not None:
                found.append(np.zeros(count))
                found[-1][group] = move
    found.sort(key=lambda move: (np.count_nonzero(move), np.flatnonzero(move).tolist()))
    return np.reshape(found, (len(found), count))


def _groups(totals: Array, tied: list[int]) -> list[list[int]]:
    """The sets of variables to try: all the small ones, and enough others to span every move."""
    basis: list[int] = []
    groups = set()
    for j in tied:
        if _rank(totals[:, [*basis, j]]) > len(basis):
            basis.append(j)
        else:
            shares = np.linalg.lstsq(totals[:, basis], totals[:, j], rcond=None)[0]
            parts = np.abs(shares) * np.linalg.norm(totals[:, basis], axis=0)
            groups.add((*np.array(basis)[parts > 1e-9 * parts.max()].tolist(), j))
    for size in range(2, len(basis) + 2):
        if math.comb(len(tied), size) <= _MOST_TRIED:
            groups.update(itertools.combinations(tied, size))
    return [list(group) for group in groups]


def _rank(columns: Array) -> int:
    return int(np.linalg.matrix_rank(columns / np.linalg.norm(columns, axis=0), tol=1e-10))


def _only_move(columns: Array) -> Array | None:
    """The move of these variables that keeps the totals, if it is unique and needs them all."""
    if _rank(columns) != columns.shape[1] - 1:
        return None
    norms = np.linalg.norm(columns, axis=0)
    move = np.linalg.svd(columns / norms)[2][-1]
    if np.abs(move).min() < 1e-9:
        return None
    move = move / norms
    move *= np.sign(move[-1]) / np.abs(move).min()
    # Whole numbers make the totals cancel to the last bit.
    return np.where(np.abs(move - move.round()) < 1e-13 * np.abs(move), move.round(), move)
