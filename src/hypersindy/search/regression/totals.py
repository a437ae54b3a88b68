"""Hold conserved totals in the noise, and against the data."""

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.trajectories import Trajectories
from hypersindy.language.expression import quoted

_REMAINDER = 0.1  # of the loadings that cancel to leave it
_DRIFT = 0.01  # of the spread of a total's parts


def dependent_variables(totals: Array, order: list[int]) -> list[int]:
    """The first variables in `order` that the totals fix, given all the others."""
    unit = totals / np.maximum(np.linalg.norm(totals, axis=0), 1e-300)
    chosen: list[int] = []
    for i in order:
        if np.linalg.matrix_rank(unit[:, [*chosen, i]], tol=1e-10) > len(chosen):
            chosen.append(i)
    return chosen


def balanced(loadings: Array, totals: Array, dependent: list[int]) -> Array:
    """`loadings` (sources, variables, terms), with the `dependent` variables' set by the totals."""
    follow = -np.linalg.pinv(totals[:, dependent]) @ totals
    follow = np.where(np.abs(follow - follow.round()) < 1e-12, follow.round(), follow)
    follow[:, dependent] = 0
    loadings = loadings.copy()
    for k, j in np.argwhere(loadings.any(axis=1)):
        move = loadings[k, :, j]
        move[dependent] = follow @ move
        # A flow between two other variables was sized in each, and the sizes differ by chance.
        chance = np.abs(move[dependent]) < _REMAINDER * (np.abs(follow) @ np.abs(move))
        kept = np.setdiff1d(np.flatnonzero(move), np.array(dependent)[chance])
        exact = (
            move[kept] - np.linalg.pinv(totals[:, kept], rcond=1e-10) @ totals[:, kept] @ move[kept]
        )
        if chance.any() and np.allclose(exact, move[kept], rtol=3 * _REMAINDER, atol=0):
            move[:], move[kept] = 0.0, exact
    return loadings


def levelled(data: Trajectories, totals: Array, rows: Array) -> Array:
    """The points at `rows`, moved so that each total is at its run's mean."""
    runs = np.searchsorted(data.starts, rows, side="right") - 1
    points = data.points[rows]
    points[:, : totals.shape[1]] -= _departures(points, totals, runs) @ np.linalg.pinv(totals).T
    return points


def broken_totals(data: Trajectories, totals: Array) -> list[str]:
    """A warning for each total that changes in the data by more than a sensor's noise explains."""
    rows = np.flatnonzero(np.isfinite(data.states).all(axis=1))
    rows = rows[:: max(1, len(rows) // 20_000)]
    if not len(totals) or len(rows) < 10:
        return []
    tracks = np.searchsorted(data.track_starts, rows, side="right") - 1
    departures = _departures(data.points[rows], totals, tracks)
    parts = np.linalg.norm(totals * data.states[rows].std(axis=0), axis=1)
    warnings = []
    for total, values, size in zip(totals, departures.T, parts, strict=True):
        lasting = np.mean(values[1:] * values[:-1])  # a sensor's white noise drops out of this
        if lasting > max((_DRIFT * size) ** 2, 4 * np.mean(values**2) / np.sqrt(len(rows))):
            warnings.append(
                f"The data do not keep the total {_spelled(total, data.variables)}: it wanders by "
                f"{np.sqrt(lasting) / size:.0%} of its variables' spread. The model keeps it as "
                "asked, and so misfits. Check conserve, and that all its parts are recorded."
            )
    return warnings


def _departures(points: Array, totals: Array, groups: Array) -> Array:
    """Of each total from its mean in each group, (points, totals)."""
    values = totals @ points[:, : totals.shape[1]].T
    counts = np.maximum(np.bincount(groups), 1)
    return np.transpose([row - (np.bincount(groups, row) / counts)[groups] for row in values])


def _spelled(total: Array, variables: tuple[str, ...]) -> str:
    text = "".join(
        f" {'-' if weight < 0 else '+'} {f'{abs(weight):g}*'.removeprefix('1*')}{quoted(name)}"
        for weight, name in zip(total, variables, strict=True)
        if weight
    )
    return text.removeprefix(" +").strip()
