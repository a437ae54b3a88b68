"""Linear totals that the data hold constant."""

import json
import re
import shlex

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.autocorrelation import autocorrelation
from hypersindy.data.rows import spread_out
from hypersindy.data.trajectories import Trajectories
from hypersindy.findings import Finding, finding
from hypersindy.language.expression import quoted

_EXACT = 1e-7  # a total's variance, as a share of its parts'
_THROUGH_NOISE = 0.02  # the same, where what moves it is white
_MOST_ROWS = 20_000


def check_totals(data: Trajectories) -> Finding | None:
    """No fault, but something that the user could put to use."""
    with np.errstate(all="ignore"):
        totals = constant_totals(data)
    if not totals:
        return None
    # Without spaces, so that the screen does not wrap what is to be pasted.
    tight = [re.sub(r"(`[^`]*`)| ", r"\1", total) for total in totals]
    listed = json.dumps(tight, ensure_ascii=False, separators=(",", ":"))
    setting = shlex.quote(f"library.conserve={listed}")
    return finding(
        "constant_total", len(totals), totals=" and ".join(totals), setting=setting, listed=listed
    )


def constant_totals(data: Trajectories) -> list[str]:
    """Each as `conserve` spells it. Its value may differ between trajectories.

    A total counts if it is constant to rounding, or if all that moves it is a small white noise.
    """
    rows = spread_out(len(data), _MOST_ROWS)
    rows = rows[np.isfinite(data.states[rows]).all(axis=1)]
    if len(rows) < 10 * len(data.variables):
        return []
    tracks = np.unique(data.track_of(rows), return_inverse=True)[1]
    varying = np.flatnonzero(np.ptp(data.states[rows], axis=0) > 0)
    if len(varying) < 2:
        return []
    states = data.states[np.ix_(rows, varying)]
    means = np.array([np.bincount(tracks, x) for x in states.T]) / np.bincount(tracks)
    states = states - means.T[tracks]
    sizes = np.maximum(states.std(axis=0), 1e-300)
    unit = states / sizes
    # A sensor's noise drops out of the covariance with the next sample.
    lagged = unit[1:].T @ unit[:-1] / len(unit)
    directions = np.linalg.eigh(lagged + lagged.T)[1].T
    still = np.array([d for d in directions if _is_constant(unit, d)])
    spelled = []
    for direction in _sparse(still) if len(still) else ():
        weights = direction / sizes
        weights /= np.abs(weights[np.abs(direction) > 0.02 * np.abs(direction).max()]).min()
        weights *= np.sign(weights[np.argmax(np.abs(direction) > 0.02 * np.abs(direction).max())])
        for simple in _roundings(weights):
            if np.count_nonzero(simple) > 1 and _is_constant(unit, simple * sizes):
                spelled.append(_spelled(simple, [data.variables[j] for j in varying]))
                break
    return spelled


def _is_constant(unit: Array, direction: Array) -> bool:
    total = unit @ direction
    share = np.mean(total**2) / (direction @ direction)
    if share < _EXACT:
        return True
    correlation, score = autocorrelation(total, None, 1)
    blocks = np.add.reduceat(total, np.arange(0, len(total), 10))
    white = abs(score) < 3.5 and abs(correlation) < 0.3
    return bool(share < _THROUGH_NOISE and white and blocks @ blocks < 2 * total @ total)


def _sparse(directions: Array) -> Array:
    """The same span, with a variable of its own in each row: Gauss–Jordan elimination."""
    rows = directions.copy()
    for k, row in enumerate(rows):
        pivot = int(np.argmax(np.abs(row)))
        others = np.arange(len(rows)) != k
        rows[others] -= np.outer(rows[others, pivot] / row[pivot], row)
    return rows


def _roundings(weights: Array) -> list[Array]:
    whole = [np.round(k * weights) for k in (1, 2, 3) if np.abs(weights).max() < 20]
    return [*whole, *(np.round(weights, digits) for digits in (1, 2, 3, 4, 6))]


def _spelled(weights: Array, names: list[str]) -> str:
    text = ""
    for weight, name in zip(weights.tolist(), names, strict=True):
        if weight:
            factor = "" if abs(weight) == 1 else f"{abs(weight):.10g}*"
            text += f" {'+' if weight > 0 else '-'} {factor}{quoted(name)}"
    return text.strip().removeprefix("+ ")
