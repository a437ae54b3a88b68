"""Run a tape, and follow its drift through part of a step."""

import math
from typing import NamedTuple

from hypersindy.arrays import Array
from hypersindy.objectives.kalman import tape
from hypersindy.objectives.kalman.kernels.compiling import part
from hypersindy.objectives.kalman.kernels.lanes import (
    lane,
    larger,
    load,
    square_root,
    store,
    with_lane,
)
from hypersindy.objectives.kalman.program import Layout

_TINY = 1e-300


class Drive(NamedTuple):
    """Time and the inputs.

    Attributes:
        windows: Each input at the start, the middle and the end of the step that leads to each row,
            and then the same three differentiated by its delay: (rows, inputs, 6).
        inputs: As they were sampled, (rows, inputs).
        frequencies: The seasons' angular frequencies.
        exposure: In the units of time.
        reach: The most that a substep times the drift's rate of change may be.
        tolerance: If above 0, substeps are chosen to keep this relative error, and not by `reach`.
        floors: The size of each variable below which its error counts as absolute.
        finest: The share of a step below which a controlled substep is not cut.
    """

    times: Array
    windows: Array
    inputs: Array
    frequencies: Array
    exposure: float
    reach: float
    stepped: bool
    tolerance: float
    floors: Array
    finest: float


@part
def _function(operation: int, a: float, b: float) -> float:
    """An estimate may stray past the edge of a formula's domain, so each is continued there."""
    if operation == tape.POWER:
        return a**b if a > 0 or b == math.floor(b) else 0.0
    if operation == tape.SIN:
        return math.sin(a)
    if operation == tape.COS:
        return math.cos(a)
    if operation == tape.TAN:
        return math.tan(a)
    if operation == tape.ATAN:
        return math.atan(a)
    if operation == tape.SINH:
        return math.sinh(a)
    if operation == tape.COSH:
        return math.cosh(a)
    if operation == tape.TANH:
        return math.tanh(a)
    if operation == tape.EXP:
        return math.exp(a)
    if operation == tape.LOG:
        return math.log(abs(a) + _TINY)
    if operation == tape.ABS:
        return abs(a)
    return 1.0 * (a > 0) - 1.0 * (a < 0)


@part
def copy(work: int, count: int, out: int, source: int) -> None:
    for i in range(count):
        store(work, out + i, load(work, source + i))


@part
def run(code: Array, first: int, stop: int, work: int) -> None:
    for k in range(first, stop):
        operation, a, b = code[k, 0], load(work, code[k, 2]), load(work, code[k, 3])
        if operation == tape.FUSED:
            a = a * b + load(work, code[k, 4])
        elif operation == tape.DIVIDE:
            a = a / b
        elif operation == tape.CLIP:
            a = larger(a, 0.0)
        elif operation == tape.SQRT:
            a = square_root(larger(a, 0.0))
        else:
            for i in range(tape.LANES):
                a = with_lane(a, i, _function(operation, lane(a, i), lane(b, i)))
        store(work, code[k, 1], a)


@part
def set_drive(at: Layout, work: int, drive: Drive, row: int, time: float) -> None:
    """Set the inputs and the clock for a `time` in the step that leads to `row`."""
    first = at.point + at.states
    if at.inputs:
        step = drive.times[row] - drive.times[row - 1]
        s = (time - drive.times[row - 1]) / step if step > 0 else 0.0
        a, b, c = (1 - s) * (1 - 2 * s), 4 * s * (1 - s), s * (2 * s - 1)
        w = drive.windows
        for i in range(at.inputs):
            value = (
                w[row, i, 1] + a * (w[row, i, 0] - w[row, i, 1]) + c * (w[row, i, 2] - w[row, i, 1])
            )
            slope = a * w[row, i, 3] + b * w[row, i, 4] + c * w[row, i, 5]
            store(work, first + i, value + slope * load(work, at.shift + i))
    first += at.inputs + at.timed
    if at.timed:
        store(work, first - 1, time)
    for i in range(len(drive.frequencies)):
        store(work, first + 2 * i, math.sin(drive.frequencies[i] * time))
        store(work, first + 2 * i + 1, math.cos(drive.frequencies[i] * time))


@part
def at_sample(
    code: Array, first: int, stop: int, at: Layout, work: int, drive: Drive, row: int, time: float
) -> None:
    """Run a section at the mean, with the inputs as that `row` holds them."""
    for i in range(at.states):
        store(work, at.point + i, load(work, at.mean + i))
    set_drive(at, work, drive, row, time)
    for i in range(at.inputs):
        store(work, at.point + at.states + i, drive.inputs[row, i])
    run(code, first, stop, work)


@part
def evaluate(
    code: Array, stop: int, at: Layout, work: int, drive: Drive, row: int, time: float
) -> None:
    """Run the tape up to `stop` at the mean."""
    for i in range(at.states):
        store(work, at.point + i, load(work, at.mean + i))
    set_drive(at, work, drive, row, time)
    run(code, 0, stop, work)


@part
def advance(
    code: Array, stop: int, at: Layout, work: int, drive: Drive, row: int, time: float, h: float
) -> None:
    """Move the mean by one Runge–Kutta step, with the tape run up to `stop` in its middle."""
    total, driven = at.scratch, at.inputs + at.timed + len(drive.frequencies) > 0
    for i in range(at.states):
        store(work, at.point + i, load(work, at.mean + i))
        store(work, total + i, 0.0)
    for stage in range(4):
        if driven and stage != 2:
            set_drive(at, work, drive, row, time + 0.5 * h * ((stage + 1) // 2))
        run(code, 0, stop if stage == 2 else at.drift_end, work)
        weight, ahead = 2.0 if 0 < stage < 3 else 1.0, h if stage == 2 else 0.5 * h
        for i in range(at.states):
            slope = load(work, at.drift + i)
            store(work, total + i, load(work, total + i) + weight * slope)
            store(work, at.point + i, load(work, at.mean + i) + ahead * slope)
    for i in range(at.states):
        store(work, at.mean + i, load(work, at.mean + i) + h / 6 * load(work, total + i))


@part
def pace(at: Layout, work: int) -> float:
    """About the largest rate in the first lane's Jacobian, whatever the variables' units."""
    n, largest = at.states, 0.0
    for i in range(n):
        total = 0.0
        for j in range(n):
            there = lane(load(work, at.jacobian + i * n + j), 0)
            total += abs(there * lane(load(work, at.jacobian + j * n + i), 0))
        largest = max(largest, total)
    return math.sqrt(largest)
