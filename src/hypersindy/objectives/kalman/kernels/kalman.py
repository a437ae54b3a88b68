"""The extended Kalman filter, for a state that moves in continuous time."""

import math
from typing import NamedTuple

from hypersindy.arrays import Array
from hypersindy.objectives.kalman.kernels.compiling import kernel, part
from hypersindy.objectives.kalman.kernels.flow import Drive, advance, evaluate, pace
from hypersindy.objectives.kalman.kernels.lanes import lane, larger, load, smaller, store, with_lane
from hypersindy.objectives.kalman.program import Layout

WILD = 4.5  # standard deviations, beyond which a sample's weight falls
_FINEST = 1 / 512  # of a step


class Cells(NamedTuple):
    """The measurements.

    Attributes:
        values: (rows, channels), NaN where nothing was measured.
        opens: For a trajectory's first row its number, and else −1.
        starts, prior_variances: Its prior: (trajectories, states) and (states,).
        floor: The least variance of each channel.
    """

    values: Array
    opens: Array
    starts: Array
    prior_variances: Array
    floor: Array


class Trace(NamedTuple):
    """The first lane at every row. With no rows, nothing is kept.

    Attributes:
        means, covariances: After the row's measurements.
        transitions: The Jacobian of the step that leads to the row.
        gains: (rows, channels, states).
        innovations: (rows, channels, 4): the innovation, its variance, the variance that the update
            used, and the sensor's variance.
    """

    means: Array
    covariances: Array
    transitions: Array
    gains: Array
    innovations: Array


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
def _carry(at: Layout, work: int, move: int, noise: float, tracing: bool) -> None:
    """P ← E P Eᵀ + noise · Q, for the matrix E at `move`."""
    n, product = at.states, at.scratch
    _multiply(work, n, product, move, at.covariance, 1.0, 0.0)
    for i in range(n):
        for j in range(i + 1):
            total = noise * load(work, at.diffusion + i * n + j)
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
    _carry(at, work, second, 4 * h / 6, tracing)
    _carry(at, work, second, h / 6, tracing)


@part
def _open_shutter(at: Layout, work: int) -> None:
    n = at.states
    for i in range(at.first_read, n):
        store(work, at.mean + i, 0.0)
        for j in range(n):
            store(work, at.covariance + i * n + j, 0.0)
            store(work, at.covariance + j * n + i, 0.0)
            store(work, at.transition + i * n + j, 0.0)


@part
def _predict(code: Array, at: Layout, work: int, drive: Drive, row: int, tracing: bool) -> int:
    """Carry the mean and the covariance on to `row`. Returns the number of substeps."""
    n, start = at.states, drive.times[row - 1]
    step = drive.times[row] - start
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
        _carry(at, work, at.scratch + n * n, step, tracing)
        return 1
    done, count = 0.0, 0
    for end in (max(step - drive.exposure, 0.0), step):
        if end == step and drive.exposure and done < step:
            _open_shutter(at, work)
        while done < end:
            h = min(end - done, max(drive.reach / pace(at, work), _FINEST * step))
            for i in range(n * n):
                uncertainty = load(work, at.covariance + i) + 0.5 * h * load(work, at.diffusion + i)
                store(work, at.uncertainty + i, uncertainty)
            advance(code, at.filter_end, at, work, drive, row, start + done, h)
            _diffuse(at, work, h, tracing)
            done, count = done + h if h < end - done else end, count + 1
    if 0 < step < drive.exposure:  # a short step cuts the exposure short
        for i in range(n * n):
            store(work, at.scratch + n * n + i, 0.0)
        for i in range(n):
            stretch = drive.exposure / step if i >= at.first_read else 1.0
            store(work, at.scratch + n * n + i * (n + 1), stretch)
            store(work, at.mean + i, stretch * load(work, at.mean + i))
        _carry(at, work, at.scratch + n * n, 0.0, tracing)
    return count


@part
def _begin(at: Layout, work: int, cells: Cells, trajectory: int) -> None:
    """A wide prior, in which a running average equals its variable."""
    n, own = at.states, at.first_read or at.states
    for i in range(n):
        store(work, at.mean + i, cells.starts[trajectory, i % own])
        for j in range(n):
            same = i % own == j % own
            store(work, at.covariance + i * n + j, cells.prior_variances[i % own] if same else 0.0)
            store(work, at.transition + i * n + j, 0.0)


@part
def _update(at: Layout, work: int, channel: int, value: float, floor: float, out: int) -> float:
    """m ← m + P h ν / S and P ← P − P h hᵀ P / S for one cell. Returns its cost, −log p.

    Two rows of a least-squares problem go to `out`, one for the innovation ν and one for its
    variance S. The first lane holds the residual, and each other lane its change.
    """
    n, read = at.states, at.first_read + channel
    mean, own = load(work, at.mean + read), load(work, at.covariance + read * (n + 1))
    own, signal = larger(own, 0.0), mean * mean
    relative = load(work, at.sensor + at.channels + channel) * (signal + smaller(own, signal))
    sensor = load(work, at.sensor + channel) + relative + floor
    miss, variance = value - mean, own + sensor
    # A wild sample is blamed on the sensor, and costs only the logarithm of its size.
    wild = larger(miss * miss / (WILD * WILD * variance), 1.0)
    inverse = 1.0 / (own + sensor * wild)
    for i in range(n):
        store(work, at.scratch + i, load(work, at.covariance + read * n + i))
    for i in range(n):
        gain = load(work, at.scratch + i) * inverse
        store(work, at.mean + i, load(work, at.mean + i) + gain * miss)
        for j in range(i + 1):
            if i == read or j == read:  # in a form that does not cancel
                left = load(work, at.scratch + i + j - read) * (sensor * wild * inverse)
            else:
                left = load(work, at.covariance + i * n + j) - gain * load(work, at.scratch + j)
            store(work, at.covariance + i * n + j, left)
            store(work, at.covariance + j * n + i, left)
        store(work, at.scratch + n + i, gain)
    size, excess, first = lane(variance, 0), lane(wild, 0), lane(miss, 0)
    unit = 1 / math.sqrt(size * excess)
    score = (first * unit) ** 2
    store(out, 0, with_lane((first - miss) * unit, 0, first * unit))
    store(out, 1, with_lane((variance - size) * (0.5**0.5 / size), 0, (score - 1) * 0.5**0.5))
    facts = with_lane(with_lane(miss, 1, size), 2, 1 / lane(inverse, 0))
    store(work, at.scratch + 2 * n, with_lane(facts, 3, lane(sensor, 0)))
    cost = 0.5 * (math.log(2 * math.pi * size) + score)
    return cost + 0.5 * WILD * WILD * math.log(excess) if excess > 1 else cost


@kernel
def filter_rows(
    code: Array,
    at: Layout,
    registers: Array,
    drive: Drive,
    cells: Cells,
    first: int,
    out: Array,
    trace: Trace,
    allowance: int,
) -> tuple[float, int]:
    """Filter from row `first` on, to fill `out` (rows, channels, 2, lanes).

    The `registers` carry the state from one call to the next. Returns the first lane's cost and the
    number of substeps. The cost is infinite if it lost the track or used up its `allowance`.
    """
    work, n, tracing = registers.ctypes.data, at.states, len(trace.means) > 0
    cost, substeps = 0.0, 0
    for row in range(first, first + len(out)):
        if cells.opens[row] >= 0:
            _begin(at, work, cells, cells.opens[row])
        else:
            if cells.opens[row - 1] >= 0:  # the first substep's length needs a Jacobian
                evaluate(code, at.filter_end, at, work, drive, row, drive.times[row - 1])
            substeps += _predict(code, at, work, drive, row, tracing)
        for channel in range(at.channels):
            value = cells.values[row, channel]
            target = out.ctypes.data + ((row - first) * at.channels + channel) * out.strides[1]
            if math.isnan(value):
                store(target, 0, 0.0)
                store(target, 1, 0.0)
                continue
            cost += _update(at, work, channel, value, cells.floor[channel], target)
            if tracing:
                for i in range(n):
                    trace.gains[row, channel, i] = registers[at.scratch + n + i, 0]
                for i in range(4):
                    trace.innovations[row, channel, i] = registers[at.scratch + 2 * n, i]
        if substeps > allowance or not math.isfinite(cost + registers[at.mean, 0]):
            return math.inf, substeps
        if tracing:
            for i in range(n):
                trace.means[row, i] = registers[at.mean + i, 0]
                for j in range(n):
                    trace.covariances[row, i, j] = registers[at.covariance + i * n + j, 0]
                    trace.transitions[row, i, j] = registers[at.transition + i * n + j, 0]
    return cost, substeps
