"""Doses, which arrive at their rows or a dead time later."""

import math

from hypersindy.arrays import Array
from hypersindy.objectives.kalman.kernels.compiling import part
from hypersindy.objectives.kalman.kernels.flow import Drive, at_sample, evaluate
from hypersindy.objectives.kalman.kernels.lanes import lane, load, store
from hypersindy.objectives.kalman.program import Layout


@part
def give(code: Array, at: Layout, work: int, drive: Drive, row: int) -> None:
    """Add the doses of that `row` which have no dead time."""
    at_sample(code, at.start_end, at.dose_end, at, work, drive, row, drive.times[row])
    for i in range(at.variables):
        if not lane(load(work, at.dead_time + i), 0) > 0:
            store(work, at.mean + i, load(work, at.mean + i) + load(work, at.dose + i))


@part
def arrive(code: Array, at: Layout, work: int, drive: Drive, row: int, now: float) -> float:
    """Add the earlier rows' doses that are due `now`. Returns when the next is, if before `row`.

    The first lane sets the moment. A lane whose dose is due δ earlier has felt it for that long,
    and so gains δ times the change that it makes to the drift.
    """
    due, first = math.inf, int(lane(load(work, at.dead_time + at.variables), 0))
    for i in range(at.variables):
        lag = lane(load(work, at.dead_time + i), 0)
        for given in range(row - 1, first - 1 if lag > 0 else row, -1):
            moment = drive.times[given] + lag
            if moment < now:
                break
            if moment >= drive.times[row]:
                continue
            at_sample(code, at.start_end, at.dose_end, at, work, drive, given, drive.times[given])
            amount, early = load(work, at.dose + i), lag - load(work, at.dead_time + i)
            if moment > now:
                due = min(due, moment) if lane(amount, 0) else due
                continue
            for sign in (-1.0, 1.0):
                evaluate(code, at.filter_end, at, work, drive, row, now)
                for j in range(at.states):
                    moved = sign * early * load(work, at.drift + j)
                    store(work, at.mean + j, load(work, at.mean + j) + moved)
                store(work, at.mean + i, load(work, at.mean + i) + amount * max(-sign, 0.0))
    return due
