"""A step whose error is controlled, for stiff equations and for samples that lie far apart.

It extrapolates the linearly implicit Euler method (Hairer and Wanner, Solving ODEs II, IV.9),
which keeps its order for any matrix in the Jacobian's place. So a slow step takes zero for it, and
needs no factors. The first lane chooses the steps for all, which keeps their differences smooth.
"""

import math

from hypersindy.arrays import Array
from hypersindy.objectives.kalman.kernels.compiling import part
from hypersindy.objectives.kalman.kernels.flow import Drive, evaluate, pace, run, set_drive
from hypersindy.objectives.kalman.kernels.lanes import lane, load, store
from hypersindy.objectives.kalman.program import ORDER, Layout

_GROWTH = 0.7  # the most that a step times a variable's own rate of growth may be
_MOST_TRIES = 40


@part
def controlled_step(
    code: Array,
    at: Layout,
    work: int,
    drive: Drive,
    row: int,
    time: float,
    most: float,
    least: float,
) -> float:
    """Move the mean by a step of at `most` that length. Returns its length, or 0 if none is good.

    A step as short as `least` is taken whatever its error. The spare block keeps the mean's move.
    """
    n, slope = at.states, at.spare + ORDER * at.states
    evaluate(code, at.filter_end, at, work, drive, row, time)
    wanted, rate = lane(load(work, at.stride), 0), pace(at, work)
    for i in range(n):
        store(work, slope + i, load(work, at.drift + i))
        # An implicit step would damp what ought to grow.
        growth = lane(load(work, at.jacobian + i * (n + 1)), 0)
        if growth * wanted > _GROWTH and lane(load(work, slope + i), 0) != 0:
            wanted = _GROWTH / growth
    for _ in range(_MOST_TRIES):
        wanted = max(wanted, least)
        h = most / math.ceil(most / wanted) if most > wanted else most
        error = _extrapolate(code, at, work, drive, row, time, h, h * rate > 1) / drive.tolerance
        factor = min(0.85 * (error + 1e-10) ** (-1 / ORDER), 5.0) if error < 1e5 else 0.1
        if error <= 1 or (wanted <= least and math.isfinite(error)):
            for i in range(n):
                store(work, at.mean + i, load(work, at.mean + i) + load(work, at.spare + i))
            store(work, at.stride, max(h * factor, wanted) if factor > 1 else h * factor)
            return h
        wanted = h * factor
    return 0.0


@part
def _extrapolate(
    code: Array, at: Layout, work: int, drive: Drive, row: int, time: float, h: float, stiff: bool
) -> float:
    """Put the mean's move at the start of the spare block, and return its relative error."""
    n = at.states
    slope, change, factors = (
        at.spare + ORDER * n,
        at.spare + (ORDER + 1) * n,
        at.spare + (ORDER + 2) * n,
    )
    for j in range(ORDER):
        small, moved = h / (j + 1), at.spare + j * n
        if stiff:
            _factorise(at, work, factors, small)
        for k in range(j + 1):
            if k:
                for i in range(n):
                    store(work, at.point + i, load(work, at.mean + i) + load(work, moved + i))
                set_drive(at, work, drive, row, time + k * small)
                run(code, 0, at.drift_end, work)
            for i in range(n):
                store(work, change + i, small * load(work, (at.drift if k else slope) + i))
            if stiff:
                _solve(n, work, factors, change)
            for i in range(n):
                store(work, moved + i, load(work, change + i) + load(work, moved + i if k else 0))
        for k in range(j - 1, -1, -1):  # Aitken and Neville's scheme, in place
            for i in range(n):
                finer, place = load(work, at.spare + (k + 1) * n + i), at.spare + k * n + i
                store(work, place, finer + (finer - load(work, place)) * ((k + 1) / (j - k)))
    error = 0.0
    for i in range(at.variables):
        before, move = lane(load(work, at.mean + i), 0), lane(load(work, at.spare + i), 0)
        size = min(max(abs(before), abs(before + move)), 1e3 * drive.floors[i] + abs(move))
        own = abs(move - lane(load(work, at.spare + n + i), 0)) / (size + drive.floors[i])
        error = max(error, own) if own == own else math.inf
    return error


@part
def _factorise(at: Layout, work: int, out: int, h: float) -> None:
    """I − h J = L U, with the reciprocals on U's diagonal. A bad pivot only shortens the step."""
    n = at.states
    for i in range(n * n):
        store(work, out + i, (1.0 if i % (n + 1) == 0 else 0.0) - h * load(work, at.jacobian + i))
    for k in range(n):
        pivot = 1.0 / load(work, out + k * (n + 1))
        store(work, out + k * (n + 1), pivot)
        for i in range(k + 1, n):
            share = load(work, out + i * n + k) * pivot
            store(work, out + i * n + k, share)
            for j in range(k + 1, n):
                left = load(work, out + i * n + j) - share * load(work, out + k * n + j)
                store(work, out + i * n + j, left)


@part
def _solve(n: int, work: int, factors: int, vector: int) -> None:
    for i in range(1, n):
        total = load(work, vector + i)
        for j in range(i):
            total = total - load(work, factors + i * n + j) * load(work, vector + j)
        store(work, vector + i, total)
    for i in range(n - 1, -1, -1):
        total = load(work, vector + i)
        for j in range(i + 1, n):
            total = total - load(work, factors + i * n + j) * load(work, vector + j)
        store(work, vector + i, total * load(work, factors + i * (n + 1)))
