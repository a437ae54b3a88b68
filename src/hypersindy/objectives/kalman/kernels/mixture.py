"""Jumps and outliers: a Gaussian sum filter with one hypothesis for each recent event.

After an outlier the next sample is back, and after a jump it stays, so a hypothesis lives for
`lag` more rows before it is merged into the calm one. A slot of the bank holds a hypothesis:

    weight | cost | mean | covariance | for each channel two least-squares rows and its facts

Slot 0 is the calm one, and the others form a ring by row. In a weight or a cost the lanes differ
to first order only, which is all that a gradient needs.
"""

import math

from hypersindy.arrays import Array
from hypersindy.objectives.kalman.kernels.compiling import part
from hypersindy.objectives.kalman.kernels.flow import copy, pace
from hypersindy.objectives.kalman.kernels.lanes import lane, larger, load, store, with_lane
from hypersindy.objectives.kalman.kernels.readings import COST, MISS, SCORE, VARIANCE
from hypersindy.objectives.kalman.program import Layout

# The columns of the table of events: a channel or −1, three registers, and a jump's direction.
CHANNEL, _RATE, _MEAN, SCATTER, _DIRECTION = range(5)
_NEGLIGIBLE = 1e-10  # a weight, below which a hypothesis is dropped
_CROWDED = 0.3  # jumps expected in a step, from which it often has several
_MOST_EXPECTED = 30.0  # jumps in one step, beyond which the calm hypothesis is out anyway


@part
def slot(at: Layout, k: int) -> int:
    return at.bank + k * (2 + at.states * (at.states + 1) + 3 * at.channels)


@part
def cell(at: Layout, k: int, channel: int) -> int:
    return slot(at, k) + 2 + at.states * (at.states + 1) + 3 * channel


@part
def of_row(at: Layout, row: int) -> int:
    """The first slot of that row's events."""
    return 1 + row % (at.lag + 1) * at.events


@part
def keep(at: Layout, work: int, k: int) -> None:
    copy(work, at.states * (at.states + 1), slot(at, k) + 2, at.mean)


@part
def recall(at: Layout, work: int, k: int) -> bool:
    """Make a hypothesis the filter's state, unless it was dropped."""
    if not lane(load(work, slot(at, k)), 0):
        return False
    copy(work, at.states * (at.states + 1), at.mean, slot(at, k) + 2)
    return True


@part
def restart(at: Layout, work: int) -> None:
    for k in range(at.slots):
        store(work, slot(at, k), 0.0 if k else 1.0)
    keep(at, work, 0)


@part
def leap(at: Layout, work: int, event: Array, step: float) -> None:
    """Add to the state the jumps of a step that has at least one, each at a uniform time.

    A jump along e has become a = exp(J step / 2) e on average, give or take b = J a step / √12.
    """
    n, rate = at.states, load(work, event[_RATE])
    a, b = at.scratch, at.scratch + n
    parts = math.ceil(min(2 * step * pace(at, work), 200.0)) + 1
    for i in range(n):
        store(work, a + i, float(event[_DIRECTION + i]))
    for turn in range(parts + 1):
        for i in range(n):
            total = load(work, 0)
            for j in range(n):
                total = total + load(work, at.jacobian + i * n + j) * load(work, a + j)
            store(work, b + i, total * step)
        for i in range(n if turn < parts else 0):
            store(work, a + i, load(work, a + i) + load(work, b + i) * (0.5 / parts))
    # The mean and the variance of a Poisson count that is not 0.
    expected = lane(rate, 0) * step + 1e-9
    chance = -math.expm1(-expected)
    slope = (1 - expected * (1 - chance) / chance) / chance
    count = expected / chance + slope * step * (rate - lane(rate, 0))
    spread = larger(count * (1.0 + rate * step - count), 0.0)
    # One Gaussian for any count would blur the size of a lone jump, and so bias a small rate.
    crowded = (rate * step / _CROWDED) * (rate * step / _CROWDED)
    share = crowded * crowded / (1.0 + crowded * crowded)
    count, spread = 1.0 + share * (count - 1.0), share * spread
    mean, scatter = load(work, event[_MEAN]), load(work, event[SCATTER])
    along, across = count * scatter + spread * mean * mean, count * (scatter + mean * mean) / 12.0
    for i in range(n):
        store(work, at.mean + i, load(work, at.mean + i) + count * mean * load(work, a + i))
        for j in range(n):
            added = along * load(work, a + i) * load(work, a + j)
            added = added + across * load(work, b + i) * load(work, b + j)
            store(work, at.covariance + i * n + j, load(work, at.covariance + i * n + j) + added)


@part
def _merge(at: Layout, work: int, first: int, stop: int) -> None:
    """The state becomes the Gaussian with the moments of the calm hypothesis and those slots."""
    n, total = at.states, load(work, 0)
    for turn in range(stop - first + 1):
        own = slot(at, first + turn - 1 if turn else 0)
        weight = load(work, own)
        if not lane(weight, 0):
            continue
        if not lane(total, 0):
            copy(work, n * (n + 1), at.mean, own + 2)
        total = total + weight
        share = weight / total
        for i in range(n):
            store(work, at.scratch + i, load(work, own + 2 + i) - load(work, at.mean + i))
        for i in range(n):
            apart = load(work, at.scratch + i)
            store(work, at.mean + i, load(work, at.mean + i) + share * apart)
            for j in range(n):
                theirs = load(work, own + 2 + n + i * n + j)
                ours = load(work, at.covariance + i * n + j)
                ours = ours + share * apart * load(work, at.scratch + j)
                store(work, at.covariance + i * n + j, (1.0 - share) * ours + share * theirs)


@part
def branch(at: Layout, work: int, events: Array, row: int, step: float) -> None:
    """Open a hypothesis for each event of this row. Two events in one row are left out."""
    first, total = of_row(at, row), load(work, 1)
    _merge(at, work, 1, at.slots)
    for e in range(at.events):
        keep(at, work, first + e)
    for e in range(at.events):
        own, jumps = slot(at, first + e), events[e, CHANNEL] < 0
        expected = load(work, events[e, _RATE]) * (step if jumps else 1.0)
        odds = math.expm1(min(lane(expected, 0), _MOST_EXPECTED))
        store(work, own, odds + (odds + 1) * (expected - lane(expected, 0)))
        total = total + load(work, own)
        if jumps and recall(at, work, first + e):
            leap(at, work, events[e], step)
            keep(at, work, first + e)
    for k in range(at.slots):
        store(work, slot(at, k), load(work, slot(at, k)) / total)


@part
def tell(at: Layout, work: int, innovations: Array) -> None:
    """Before `weigh`: each channel's innovation as the likeliest hypothesis has it, and its level
    in the mixture's law, given the channels before it."""
    for channel in range(at.channels):
        least, total, level = math.inf, 0.0, 0.0
        for turn in range(2):
            for k in range(at.slots):
                weight = lane(load(work, slot(at, k)), 0)
                if not weight:
                    continue
                cost, facts = -math.log(weight), load(work, cell(at, k, channel) + 2)
                for before in range(channel):
                    cost += lane(load(work, cell(at, k, before) + 2), COST)
                if turn:
                    total += math.exp(least - cost)
                    level += math.exp(least - cost) * math.erfc(-lane(facts, SCORE) * 0.5**0.5) / 2
                elif cost < least and lane(facts, VARIANCE):
                    least = cost
                    for i in range(MISS, SCORE):
                        innovations[channel, i] = lane(facts, i)
        innovations[channel, SCORE] = level / total  # NaN if the cell is empty


@part
def weigh(at: Layout, work: int, out: int) -> float:
    """Bayes' rule. Returns the row's cost, and leaves its least-squares rows at `out`.

    They are those of the likeliest hypothesis, and one for the rest of the gradient, whose square
    stands for its information.
    """
    least, best, total = math.inf, 0, load(work, 0)
    for k in range(at.slots):
        own = slot(at, k)
        if lane(load(work, own), 0):
            cost, change = 0.0, load(work, 0)
            for channel in range(at.channels):
                cost += lane(load(work, cell(at, k, channel) + 2), COST)
                for i in range(2):
                    rows = load(work, cell(at, k, channel) + i)
                    change = change + lane(rows, 0) * rows
            store(work, own + 1, with_lane(change, 0, cost))
            cost -= math.log(lane(load(work, own), 0))
            least, best = (cost, k) if cost < least else (least, best)
    for k in range(at.slots):
        own = slot(at, k)
        if lane(load(work, own), 0):
            factor = math.exp(least - lane(load(work, own + 1), 0))
            weight = load(work, own) * factor * with_lane(load(work, own + 1) + 1.0, 0, 1.0)
            store(work, own, weight if lane(weight, 0) > _NEGLIGIBLE else load(work, 0))
            total = total + load(work, own)
    if not lane(total, 0):
        return math.inf
    for k in range(at.slots):
        store(work, slot(at, k), load(work, slot(at, k)) / total)
    share = 1 / lane(total, 0)
    for i in range(2 * at.channels):
        store(out, i, math.sqrt(share) * load(work, cell(at, best, i // 2) + i % 2))
    rest = total * share - 1.0 - share * load(work, slot(at, best) + 1)
    store(out, 2 * at.channels, with_lane(rest, 0, 1.0))
    store(out, 2 * at.channels + 1, 0.0)
    return least + math.log(share)


@part
def collapse(at: Layout, work: int, row: int, chances: Array) -> None:
    """Merge the oldest hypotheses into the calm one. The state becomes the whole mixture's.

    `chances` (rows, events), if it has rows, gets each recent event's probability. A younger
    hypothesis holds an older event with the probability that it had when they branched.
    """
    younger = 0.0
    for age in range(min(at.lag + 1, row + 1, len(chances))):
        before = younger
        for e in range(at.events):
            weight = lane(load(work, slot(at, of_row(at, row - age) + e)), 0)
            chances[row - age, e] = weight + before * chances[row - age, e]
            younger += weight
    oldest, calm = of_row(at, row + 1), slot(at, 0)
    _merge(at, work, oldest, oldest + at.events)
    keep(at, work, 0)
    for k in range(oldest, oldest + at.events):
        store(work, calm, load(work, calm) + load(work, slot(at, k)))
        store(work, slot(at, k), 0.0)
    _merge(at, work, 1, at.slots)
