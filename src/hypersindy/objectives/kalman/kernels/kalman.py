"""The extended Kalman filter, for a state that moves in continuous time."""

import math
from typing import NamedTuple

from hypersindy.arrays import Array
from hypersindy.objectives.kalman.kernels import doses, mixture
from hypersindy.objectives.kalman.kernels.compiling import kernel, part
from hypersindy.objectives.kalman.kernels.controlled import controlled_step
from hypersindy.objectives.kalman.kernels.flow import (
    Drive,
    advance,
    at_sample,
    copy,
    evaluate,
    pace,
    run,
    set_drive,
)
from hypersindy.objectives.kalman.kernels.lanes import lane, larger, load, smaller, store, with_lane
from hypersindy.objectives.kalman.kernels.readings import COST, SCORE, rest_at, update
from hypersindy.objectives.kalman.program import Layout

_FINEST = 1 / 512  # of a step
_MOST_SUBSTEPS = 20_000  # controlled ones, from one sample to the next


class Cells(NamedTuple):
    """The measurements.

    Attributes:
        values: (rows, channels), NaN where nothing was measured.
        opens: For a trajectory's first row its number, and else −1.
        starts, prior_variances: Its prior: (trajectories, states) and (states,). Where the variance
            is 0, the tape gives the start.
        leads: How long before its first row each trajectory starts.
        limits, walls: As the model's. A reading at or past a limit says only that much.
        events: If not empty, whether each event happened at each row, and so no mixture is needed.
        floor: The least variance of each channel.
        opening_floor: The same for a reading of a start that is stated. Beside process noise, a
            sensor could otherwise gain without end by being exact on that one row.
        zero_floor: What a reading of exactly 0 has in more variance.
        running_free: If not empty, marks the rows on which the state counts as known. With no
            process noise it then follows the inputs alone, and the readings only score it.
        bounds: (2, variables) or empty. A state that is known stops at them, as a path does.
    """

    values: Array
    opens: Array
    starts: Array
    prior_variances: Array
    leads: Array
    limits: Array
    walls: Array
    events: Array
    floor: Array
    opening_floor: Array
    zero_floor: Array
    running_free: Array
    bounds: Array


class Lanes(NamedTuple):
    """The models that run side by side.

    Attributes:
        registers: (count, lanes). They carry the state from one call to the next.
        slots, table: The registers that each trajectory fills as it begins, and with what:
            (trajectories, slots, lanes).
    """

    code: Array
    layout: Layout
    readers: Array
    events: Array
    registers: Array
    slots: Array
    table: Array


class Trace(NamedTuple):
    """The first lane at every row. With no rows, nothing is kept.

    Attributes:
        means, covariances: After the row's measurements.
        transitions: The Jacobian of the step that leads to the row.
        gains, slopes: Of the update, and of the channel's centre: (rows, channels, states).
        innovations: (rows, channels, 5): the innovation, its variance, the variance that the update
            used, and the sensor's variance. Last, at a limit or in a mixture, the probability of
            a lower reading.
        chances: Of each jump and outlier, (rows, events).
    """

    means: Array
    covariances: Array
    transitions: Array
    gains: Array
    slopes: Array
    innovations: Array
    chances: Array


@part
def _multiply(work: int, n: int, out: int, a: int, b: int, factor: float, diagonal: float) -> None:
    """out = factor · A B + diagonal · I"""
    for i in range(n):
        for j in range(n):
            total = load(work, a + i * n) * load(work, b + j)
            for k in range(1, n):
                total = total + load(work, a + i * n + k) * load(work, b + k * n + j)
            store(work, out + i * n + j, factor * total + (diagonal if i == j else 0.0))


@part
def _carry(at: Layout, work: int, move: int, noise: float, added: int, tracing: bool) -> None:
    """P ← E P Eᵀ + noise · Q, for the matrices E at `move` and Q at `added`."""
    n, product = at.states, at.scratch
    _multiply(work, n, product, move, at.covariance, 1.0, 0.0)
    for i in range(n):
        for j in range(i + 1):
            total = noise * load(work, added + i * n + j)
            for k in range(n):
                total = total + load(work, product + i * n + k) * load(work, move + j * n + k)
            store(work, at.covariance + i * n + j, total)
            store(work, at.covariance + j * n + i, total)
    if tracing:
        _multiply(work, n, product, move, at.transition, 1.0, 0.0)
        for i in range(n * n):
            store(work, at.transition + i, load(work, product + i))


@part
def _near_identity(at: Layout, work: int, out: int, h: float) -> None:
    """out = I + h J"""
    for i in range(at.states * at.states):
        store(work, out + i, h * load(work, at.jacobian + i))
    for i in range(at.states):
        store(work, out + i * (at.states + 1), load(work, out + i * (at.states + 1)) + 1.0)


@part
def _diffuse(at: Layout, work: int, h: float, tracing: bool) -> None:
    """P ← Φ P Φᵀ + ∫ Φ(s) Q Φ(s)ᵀ ds by Simpson's rule, with Φ(h/2) as a Taylor series."""
    n = at.states
    first, second = at.scratch + n * n, at.scratch + 2 * n * n
    _near_identity(at, work, first, h / 8)
    _multiply(work, n, second, at.jacobian, first, h / 6, 1.0)
    _multiply(work, n, first, at.jacobian, second, h / 4, 1.0)
    _multiply(work, n, second, at.jacobian, first, h / 2, 1.0)
    for i in range(n * n):
        noise = h / 6 * load(work, at.diffusion + i)
        store(work, at.covariance + i, load(work, at.covariance + i) + noise)
    _carry(at, work, second, 4 * h / 6, at.diffusion, tracing)
    _carry(at, work, second, h / 6, at.diffusion, tracing)


@part
def _diffuse_far(at: Layout, work: int, h: float, reach: float, tracing: bool) -> None:
    """As `_diffuse`, for a step of any length: that of a short one is doubled up to it."""
    n, ratio = at.states, h * pace(at, work) / reach
    if not 1 < ratio < 1e15:
        _diffuse(at, work, h, tracing)
        return
    doublings = math.ceil(math.log2(ratio))
    before, noise = at.spare, at.spare + n * n
    square, move = at.scratch + n * n, at.scratch + 2 * n * n
    copy(work, n * n, before, at.covariance)
    for i in range(n * n):
        store(work, at.covariance + i, 0.0)
    _diffuse(at, work, h / 2.0**doublings, False)
    for turn in range(doublings + 1):
        _multiply(work, n, square, move, move, 1.0, 0.0)
        copy(work, n * n, move, square)
        copy(work, n * n, noise, at.covariance)
        if turn == doublings:
            copy(work, n * n, at.covariance, before)
        _carry(at, work, move, 1.0, noise, tracing and turn == doublings)


@part
def _reset_sums(at: Layout, work: int) -> None:
    n = at.states
    for i in range(at.variables, n):
        store(work, at.mean + i, 0.0)
        for j in range(n):
            store(work, at.covariance + i * n + j, 0.0)
            store(work, at.covariance + j * n + i, 0.0)
            store(work, at.transition + i * n + j, 0.0)


@part
def _predict(
    code: Array,
    at: Layout,
    work: int,
    drive: Drive,
    row: int,
    start: float,
    certain: bool,
    tracing: bool,
) -> int:
    """Carry the mean and the covariance from `start` on to `row`. Returns the number of substeps.

    A state that is `certain` has no covariance to carry.
    """
    n, step = at.states, drive.times[row] - start
    if tracing:
        for i in range(n * n):
            store(work, at.transition + i, 1.0 if i % (n + 1) == 0 else 0.0)
    if drive.stepped:
        for i in range(n * n):
            store(work, at.uncertainty + i, load(work, at.covariance + i))
        evaluate(code, at.filter_end, at, work, drive, row, start)
        for i in range(n):
            store(work, at.mean + i, load(work, at.mean + i) + step * load(work, at.drift + i))
        _near_identity(at, work, at.scratch + n * n, step)
        _carry(at, work, at.scratch + n * n, step, at.diffusion, tracing)
        return 1
    done, count = 0.0, 0
    if step > 0 and not drive.exposure:
        _reset_sums(at, work)
    due = start if at.dose_end > at.start_end else math.inf
    for last in (max(step - drive.exposure, 0.0), step):
        if last == step and drive.exposure and done < step:
            _reset_sums(at, work)
        while done < last or due - start <= done:
            if due - start <= done:
                due = doses.arrive(code, at, work, drive, row, due)
                continue
            end = min(last, due - start)
            h = min(end - done, max(drive.reach / pace(at, work), _FINEST * step))
            for i in range(0 if certain else n * n):
                uncertainty = load(work, at.covariance + i) + 0.5 * h * load(work, at.diffusion + i)
                store(work, at.uncertainty + i, uncertainty)
            if drive.tolerance:
                h = _controlled(code, at, work, drive, row, start + done, end - done, step, certain)
                if not h or count > _MOST_SUBSTEPS:
                    store(work, at.mean, math.nan)
                    return count
                if not certain:
                    _diffuse_far(at, work, h, drive.reach, tracing)
            else:
                advance(code, at.filter_end, at, work, drive, row, start + done, h)
                if not certain:
                    _diffuse(at, work, h, tracing)
            done, count = done + h if h < end - done else end, count + 1
    if 0 < step < drive.exposure:  # a short step cuts the exposure short
        for i in range(n * n):
            store(work, at.scratch + n * n + i, 0.0)
        for i in range(n):
            stretch = drive.exposure / step if i >= at.first_read else 1.0
            store(work, at.scratch + n * n + i * (n + 1), stretch)
            store(work, at.mean + i, stretch * load(work, at.mean + i))
        _carry(at, work, at.scratch + n * n, 0.0, at.diffusion, tracing)
    return count


@part
def _controlled(
    code: Array,
    at: Layout,
    work: int,
    drive: Drive,
    row: int,
    time: float,
    most: float,
    step: float,
    certain: bool,
) -> float:
    """A controlled step, after which the Jacobian and the diffusion are those of its middle."""
    h = controlled_step(code, at, work, drive, row, time, most, drive.finest * step)
    if not certain:
        for i in range(at.states):
            store(work, at.point + i, load(work, at.mean + i) - 0.5 * load(work, at.spare + i))
        set_drive(at, work, drive, row, time + h / 2)
        run(code, 0, at.filter_end, work)
    return h


@part
def _begin(lanes: Lanes, work: int, drive: Drive, cells: Cells, row: int) -> None:
    """The trajectory's own constants, and its prior. A running average equals its variable."""
    code, at, trajectory = lanes.code, lanes.layout, cells.opens[row]
    n, own = at.states, at.first_read or at.states
    for k in range(len(lanes.slots)):
        values = load(lanes.table.ctypes.data, trajectory * len(lanes.slots) + k)
        store(work, lanes.slots[k], values)
    run(code, at.prologue, len(code), work)
    store(work, at.stride, math.inf)
    store(work, at.dead_time + at.variables, row)
    for i in range(n):
        store(work, at.mean + i, cells.starts[trajectory, i % own])
        for j in range(n):
            same = i % own == j % own
            store(work, at.covariance + i * n + j, cells.prior_variances[i % own] if same else 0.0)
            store(work, at.uncertainty + i * n + j, 0.0)
    time = drive.times[row] - cells.leads[trajectory]
    at_sample(code, at.filter_end, at.start_end, at, work, drive, row, time)
    for i in range(n):
        if not cells.prior_variances[i % own]:
            store(work, at.mean + i, load(work, at.start + i % own))


@kernel
def filter_rows(
    lanes: Lanes,
    drive: Drive,
    cells: Cells,
    first: int,
    out: Array,
    costs: Array,
    trace: Trace,
    allowance: int,
) -> tuple[float, int]:
    """Filter from row `first` on, to fill `out` (rows, channels, 2, lanes) and the rows' `costs`.

    Jumps and outliers make it a `mixture`, whose `out` has one more channel.
    Returns the first lane's cost and the number of substeps. The cost is infinite if it lost the
    track or used up its `allowance`.
    """
    code, at, registers = lanes.code, lanes.layout, lanes.registers
    work, n, tracing = registers.ctypes.data, at.states, len(trace.means) > 0
    cost, substeps, known = 0.0, 0, not at.sources and not cells.prior_variances.any()
    readers, events, mixing = lanes.readers, lanes.events, at.events > 0 and not len(cells.events)
    slots = at.slots if mixing else 1
    for row in range(first, first + len(out)):
        opens, time = cells.opens[row] >= 0, drive.times[row]
        start = time - cells.leads[cells.opens[row]] if opens else drive.times[row - 1]
        free = len(cells.running_free) > 0 and cells.running_free[row]
        certain = known or free
        for i in range(n * n if free and not cells.running_free[row - 1] else 0):
            store(work, at.covariance + i, 0.0)
            store(work, at.uncertainty + i, 0.0)
        if opens:
            _begin(lanes, work, drive, cells, row)
        if opens and mixing:
            mixture.restart(at, work)
        moves, spent = not opens or start < time, 0
        for k in range(slots - 1, -1, -1):
            if mixing and not mixture.recall(at, work, k):
                continue
            if moves:
                if opens or cells.opens[row - 1] >= 0:  # the first substep needs a Jacobian
                    evaluate(code, at.filter_end, at, work, drive, row, start)
                spent = _predict(code, at, work, drive, row, start, certain, tracing)
            if at.dose_end > at.start_end:
                doses.give(code, at, work, drive, row)
            if mixing:
                mixture.keep(at, work, k)
        substeps += spent
        for i in range(cells.bounds.shape[1] if certain else 0):
            above = larger(load(work, at.mean + i), cells.bounds[0, i])
            store(work, at.mean + i, smaller(above, cells.bounds[1, i]))
        if mixing:
            mixture.branch(at, work, events, row, time - start)
        for e in range(at.events if moves and not mixing else 0):
            if cells.events[row, e] and events[e, mixture.CHANNEL] < 0:
                mixture.leap(at, work, events[e], time - start)
        costs[row - first], rows = 0.0, out.ctypes.data + (row - first) * out.strides[0]
        for k in range(slots):
            if mixing and not mixture.recall(at, work, k):
                continue
            for channel in range(at.channels):
                value, target = cells.values[row, channel], rows + channel * out.strides[1]
                if mixing:
                    target = work + mixture.cell(at, k, channel) * registers.strides[0]
                    store(target, 2, 0.0)
                if math.isnan(value):
                    store(target, 0, 0.0)
                    store(target, 1, 0.0)
                    continue
                law, begin, end = readers[channel, 0], readers[channel, 1], readers[channel, 2]
                read = -1 if begin < end else at.first_read + channel
                if read < 0:
                    at_sample(code, begin, end, at, work, drive, row, time)
                floor, wider = cells.floor[channel] + cells.zero_floor[channel] * (value == 0), 0
                if opens and start == time and at.sources and not cells.prior_variances.all():
                    least = cells.opening_floor[channel] - registers[at.sensor + channel, 0]
                    floor = max(floor, least)
                for e in range(at.events):
                    holds = k == mixture.of_row(at, row) + e if mixing else cells.events[row, e]
                    if holds and events[e, mixture.CHANNEL] == channel:
                        wider = events[e, mixture.SCATTER]
                low, high = cells.limits[0, channel], cells.limits[1, channel]
                side, value = int(value >= high) - int(value <= low), min(max(value, low), high)
                own = update(at, work, channel, law, read, value, side, floor, wider, target)
                costs[row - first] += own
                facts = load(work, at.scratch + 2 * n)
                if side and not free and cells.walls[int(side > 0), channel]:
                    rest_at(at, work, channel, value)
                if mixing:
                    store(target, 2, with_lane(facts, COST, own))
                elif tracing:
                    for i in range(n):
                        trace.gains[row, channel, i] = registers[at.scratch + n + i, 0]
                        h = at.reading + channel * (n + 1) + 1 + i
                        trace.slopes[row, channel, i] = registers[h, 0] if read < 0 else i == read
                    for i in range(SCORE):
                        trace.innovations[row, channel, i] = lane(facts, i)
                    if side:
                        level = math.erfc(-lane(facts, SCORE) * 0.5**0.5) / 2
                        trace.innovations[row, channel, SCORE] = level
            if mixing:
                mixture.keep(at, work, k)
        if mixing:
            if tracing:
                mixture.tell(at, work, trace.innovations[row])
            costs[row - first] = mixture.weigh(at, work, rows)
            mixture.collapse(at, work, row, trace.chances)
        cost += costs[row - first]
        if substeps > allowance or not math.isfinite(cost + registers[at.mean, 0]):
            return math.inf, substeps
        if tracing:
            for i in range(n):
                trace.means[row, i] = registers[at.mean + i, 0]
                for j in range(n):
                    trace.covariances[row, i, j] = registers[at.covariance + i * n + j, 0]
                    move = registers[at.transition + i * n + j, 0]
                    trace.transitions[row, i, j] = 0.0 if opens else move
    return cost, substeps
