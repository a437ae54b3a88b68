"""Choose the sources of noise and the sensor's: score tests rank additions, and refits decide."""

import math
from collections.abc import Iterator
from functools import reduce

import numpy as np

from hypersindy.model.constants import OUTLIERS, Key, Values, of_kind
from hypersindy.objectives.kalman.coordinates import additive, positive, sources
from hypersindy.search.optimiser import Fitted
from hypersindy.search.problem import Offers, Problem
from hypersindy.search.subsets import additions, removals

_NOISE = ("variance", "shape", "sensor", "relative", "between")
_REFITTED = 3
_IDLE = 0.1  # log-likelihood
_MOST_ADDED = 8
_HIGHEST_ORDER = 2


def search_noise(problem: Problem, best: Fitted, only: Offers | None = None) -> Fitted:
    """It adds any noise and any way for trials to differ, or `only` what that offers."""
    best = pruned(problem, best)
    for _ in range(_MOST_ADDED):
        if problem.exhausted or not math.isfinite(best.cost):
            break
        # An addition may pay only once what it replaces is gone.
        grown = problem.fit_all(_additions(problem, best, only or _offers), rounds=15)
        hopeful = [fit for fit in grown if fit.cost < best.cost - 1]
        found = min((pruned(problem, fit) for fit in hopeful), key=problem.score, default=best)
        gain = (best.cost - found.cost) / found.information.tails
        if gain < max(problem.price(found.values) - problem.price(best.values), 0) + 0.1:
            break
        best = found
    return best


def pruned(problem: Problem, best: Fitted) -> Fitted:
    """Drop the noise's numbers, and delays, for as long as that pays."""
    kept = {Key("sensor", channel) for channel in problem.stated}
    kept |= {key for key in best.values if len(key.pair) == 1 and key.pair[0].key in problem.varies}
    while math.isfinite(best.cost):
        values = best.values
        losses = {
            key: loss
            for key, loss in zip(values, removals(best.information, values)[0], strict=True)
            if key.kind in (*_NOISE, "delay") and key not in kept
        }
        idle = [key for key, loss in losses.items() if loss < _IDLE]
        if len(idle) > 1 or problem.exhausted:
            # Each may be idle only because another stands in for it, so the refit decides.
            rest = reduce(_without, idle, values)
            found = problem.best(best, [rest] if idle else [])
            if problem.exhausted:
                return found
            if found is not best:
                best = found
                continue
        for key in sorted(losses, key=losses.__getitem__):
            rest = _without(values, key)
            if losses[key] > 2 * (problem.price(values) - problem.price(rest)):
                continue
            if (found := problem.best(best, [rest])) is not best:
                best = found
                break
            kept.add(key)
        else:
            break
    return best


def _without(values: Values, key: Key) -> Values:
    rest = {other: value for other, value in values.items() if other != key}
    if len(key.pair) == 1:
        return {other: value for other, value in rest.items() if key.pair[0] not in other.pair}
    left = [other for other in of_kind(rest, "variance") if other.lead == key.lead]
    if key.kind == "variance" and not left:
        return {other: value for other, value in rest.items() if other.lead != key.lead}
    if key.kind == "variance" and len(left) == 1:
        rest[left[0]] = abs(rest[left[0]])
    return rest


def _additions(problem: Problem, best: Fitted, offers: Offers) -> list[Values]:
    values = best.values
    others = [key for key in dict.fromkeys(offers(problem, values)) if key not in values]
    if not others:
        return []
    information = problem.information(values, others)
    if not math.isfinite(information.cost):
        return []
    gains, steps, following = additions(information, len(values))
    ranked, keys = [], list(values)
    for k, key in enumerate(others):
        grown = values | {key: 0.0}
        if steps[k] < 0 and key in positive(grown):
            continue
        gain, price = gains[k], problem.price(grown) - problem.price(values)
        if gain > 0.3 * price:
            column = len(values) + k
            step = np.pad(following[:, k], (0, len(others)))
            step[column] = steps[k]
            change = information.basis @ step
            # A full step could take a variance through zero.
            falls = [-change[j] / values[at] for j, at in enumerate(keys) if _is_size(at, values)]
            length = min(1.0, 0.8 / max([1e-9, *falls]))
            moved = information.moved(np.pad([*values.values()], (0, len(others))), length * step)
            grown = dict(zip(keys, moved.tolist(), strict=False)) | {key: float(moved[column])}
            ranked.append((price - gain, k, grown))
    return [grown for _, _, grown in sorted(ranked)[:_REFITTED]]


def _is_size(key: Key, values: Values) -> bool:
    kinds = "variance", "sensor", "relative", "delay", "jump_rate", "jump_variance", *OUTLIERS
    is_spread = key.kind in kinds or len(key.pair) == 1
    return is_spread and values[key] > 0


def _offers(problem: Problem, values: Values) -> Iterator[Key]:
    yield from problem.offers(problem, values)
    form, one = problem.form, problem.form.one
    theta = problem.likelihood.scales.at_cloud(values)
    never_negative = (theta >= -0.1 * np.abs(theta).mean(axis=0)).mean(axis=0) > 0.98
    offered = problem.allowed if problem.noisy is None else problem.noisy
    usable = {
        direction: np.flatnonzero(offered[direction] & (problem.orders <= _HIGHEST_ORDER))
        for direction in problem.moving
    }
    for channel, rows in enumerate(problem.likelihood.samples.seen):
        if len(rows) and channel not in problem.stated:
            yield from (Key("sensor", channel), Key("relative", channel))
    for direction, terms in usable.items():
        yield additive(form, direction)
        source = additive(form, direction).lead
        for term in terms.tolist():
            yield Key("variance", 0, one, (direction, term, 0))
            if source not in sources(values) and never_negative[term]:
                yield Key("variance", 0, term, source)
    for source in sources(values):
        direction, lead, _ = source
        mine = [key for key in values if key.lead == source]
        even = all(key.term == one for key in mine if key.kind == "variance")
        plain = lead == one and all(key.term == one for key in mine if key.kind == "shape")
        yield from (Key("shape", other, lead, source) for other in usable if other != direction)
        for term in [one, *usable[direction].tolist()]:
            # A source has a sparse variance or a sparse amplitude, and not both.
            if plain:
                yield Key("variance", 0, term, source)
            if even and term != lead:
                yield Key("shape", direction, term, source)
