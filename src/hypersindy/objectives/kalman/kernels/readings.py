"""One measured cell: the Kalman update, and the cost under each of the channels' laws."""

import math

from hypersindy.objectives.kalman.kernels.compiling import part
from hypersindy.objectives.kalman.kernels.lanes import (
    lane,
    larger,
    load,
    smaller,
    square_root,
    store,
    with_lane,
)
from hypersindy.objectives.kalman.program import COUNTS, LOGNORMAL, Layout

WILD = 4.5  # standard deviations, beyond which a sample's weight falls
# The facts of a cell, each in a lane: the innovation, its variance, the variance that the update
# used, the sensor's variance, the reading in standard deviations, and the cost.
MISS, VARIANCE, _USED, _SENSOR, SCORE, COST = range(6)
_DEEP = 8.0  # standard deviations past a limit, where a clipped reading tells nothing more
_FEWEST = 1e-9  # the least mean of a count
_NEARLY_POISSON = 1e-4  # the relative excess of variance, below which lgamma would cancel


@part
def update(
    at: Layout,
    work: int,
    channel: int,
    law: int,
    read: int,
    value: float,
    side: int,
    floor: float,
    wider: int,
    out: int,
) -> float:
    """m ← m + P h ν / S and P ← P − P h hᵀ P / S for one cell. Returns its cost, −log p.

    h picks the state `read`, or if that is −1 is the gradient of the channel's centre. A `side`
    of 1 says "at least `value`", and −1 "at most". The register `wider` adds to the dispersion.
    Two rows of a least-squares problem go to `out`, one for the innovation ν and one for its
    variance S. The first lane holds the residual, and each other lane its change. The scratch
    block is left with P h, the gain, and the facts that a trace keeps.
    """
    n, block = at.states, at.reading + channel * (at.states + 1)
    if read >= 0:
        mean, own = load(work, at.mean + read), load(work, at.covariance + read * (n + 1))
        for i in range(n):
            store(work, at.scratch + i, load(work, at.covariance + read * n + i))
    else:
        mean, own = load(work, block), load(work, 0)
        for i in range(n):
            total = load(work, 0)
            for j in range(n):
                total = total + load(work, at.covariance + i * n + j) * load(work, block + 1 + j)
            store(work, at.scratch + i, total)
            own = own + total * load(work, block + 1 + i)
    own, dispersion = larger(own, 0.0), load(work, at.sensor + channel) + load(work, wider)
    seen = math.log(value) if law == LOGNORMAL else value
    if law == COUNTS:
        mean = larger(mean, _FEWEST)
        sensor = mean + dispersion * (mean * mean + own)
        miss, variance, wild = seen - mean, own + sensor, load(work, 1)
    else:
        signal = mean * mean
        relative = load(work, at.sensor + at.channels + channel) * (signal + smaller(own, signal))
        sensor = dispersion + relative + floor
        miss, variance = seen - mean, own + sensor
        # A wild sample is blamed on the sensor, and costs only the logarithm of its size.
        wild = larger(miss * miss / (WILD * WILD * variance), 1.0)
    size, first = lane(variance, 0), lane(miss, 0)
    reading, cost = first / math.sqrt(size), 0.0
    if side:
        # The moments of the truncated Gaussian are those after a reading with more noise.
        edge = side * miss / square_root(variance)
        change, near = edge - lane(edge, 0), min(max(lane(edge, 0), -_DEEP), WILD)
        cost, ratio, shrink = _tail(near)
        far, root = max(lane(edge, 0) / WILD, 1.0), math.sqrt(shrink)
        cost += ratio * WILD * math.log(far)  # as a wild sample's
        store(out, 0, with_lane(change * (-root / far), 0, ratio / root))
        store(out, 1, 0.0)
        shrinks = shrink + (shrink * (2 * ratio - near) - ratio) * change
        miss = side * (ratio + WILD * (far - 1) + shrink * change) * square_root(variance) / shrinks
        wild = (variance / shrinks - own) / sensor
    inverse = 1.0 / (own + sensor * wild)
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
    facts = with_lane(with_lane(miss, VARIANCE, size), _USED, 1 / lane(inverse, 0))
    facts = with_lane(with_lane(facts, _SENSOR, lane(sensor, 0)), SCORE, reading)
    store(work, at.scratch + 2 * n, facts)
    if side:
        return cost
    excess = lane(wild, 0)
    unit = 1 / math.sqrt(size * excess)
    store(out, 0, with_lane((lane(mean, 0) - mean) * -unit, 0, first * unit))
    if law == COUNTS:
        # With the state's uncertainty as a gamma law, the count is again negative binomial.
        store(out, 1, dispersion + own * (dispersion + 1.0) / (mean * mean))
        return _counted(seen, lane(mean, 0), out)
    score = (first * unit) ** 2
    store(out, 1, with_lane((variance - size) * (0.5**0.5 / size), 0, (score - 1) * 0.5**0.5))
    cost = 0.5 * (math.log(2 * math.pi * size) + score) + (seen if law == LOGNORMAL else 0.0)
    return cost + 0.5 * WILD * WILD * math.log(excess) if excess > 1 else cost


@part
def _tail(edge: float) -> tuple[float, float, float]:
    """Of a standard Gaussian beyond `edge`: −log of its mass, its mean, and 1 − its variance."""
    mass = math.erfc(edge * 0.5**0.5) / 2
    mean = math.exp(-edge * edge / 2) / math.sqrt(2 * math.pi) / mass
    return -math.log(mass), mean, mean * (mean - edge)


@part
def rest_at(at: Layout, work: int, variable: int, wall: float) -> None:
    """What would have passed a wall stays at it."""
    store(work, at.mean + variable, wall)
    for i in range(at.states):
        store(work, at.covariance + variable * at.states + i, 0.0)
        store(work, at.covariance + i * at.states + variable, 0.0)


@part
def _counted(count: float, mean: float, out: int) -> float:
    """−log p of a count. The second row of `out` comes with its dispersion in each lane."""
    dispersions = load(out, 1)
    dispersion = lane(dispersions, 0)
    nudge = 0.01 * max(dispersion, _NEARLY_POISSON / (mean + count + 1))
    low = max(dispersion - nudge, 0.0)
    rise = _log_mass(count, mean, dispersion + nudge) - _log_mass(count, mean, low)
    root = mean / (1 + dispersion * mean) * 0.5**0.5  # of Fisher's information, nearly
    score = rise / (dispersion + nudge - low)
    store(out, 1, with_lane((dispersions - dispersion) * root, 0, score / root))
    return -_log_mass(count, mean, dispersion)


@part
def _log_mass(count: float, mean: float, dispersion: float) -> float:
    """Of the negative binomial law with the variance mean + dispersion · mean²."""
    common = count * math.log(mean) - math.lgamma(count + 1)
    if dispersion * (mean + count + 1) < 2 * _NEARLY_POISSON:
        return common - mean + dispersion * ((count - mean) ** 2 - count) / 2
    size = 1 / dispersion
    rising = math.lgamma(count + size) - math.lgamma(size) - count * math.log(size)
    return common + rising - (count + size) * math.log1p(mean / size)
