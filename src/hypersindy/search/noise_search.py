"""Choose the sources of noise and the sensor's: score tests rank additions, and refits decide."""

import math
from collections.abc import Iterator
from functools import reduce

import numpy as np

from hypersindy.model.constants import Key, Values, of_kind
from hypersindy.objectives.kalman.coordinates import additive, positive, sources
from hypersindy.search.optimiser import Fitted, scoring_step
from hypersindy.search.problem import Problem

_NOISE = ("variance", "shape", "sensor", "relative")
_REFITTED = 3
_IDLE = 0.1  # log-likelihood
_MOST_ADDED = 8
_HIGHEST_ORDER = 2


def search_noise(problem: Problem, best: Fitted) -> Fitted:
    best = pruned(problem, best)
    for _ in range(_MOST_ADDED):
        if problem.exhausted or not math.isfinite(best.cost):
            break
        # An addition may pay only once what it replaces is gone.
        grown = problem.fit_all(_additions(problem, best), rounds=15)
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
    while math.isfinite(best.cost):
        information, values = best.information, best.values
        gram = information.regular
        unit = np.sqrt(np.diag(gram))
        spread = np.diag(np.linalg.inv(gram / np.outer(unit, unit))) / unit**2
        losses = {
            key: (value / information.basis[k, k]) ** 2 / spread[k] / 2
            for k, (key, value) in enumerate(values.items())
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
    left = [other for other in of_kind(rest, "variance") if other.lead == key.lead]
    if key.kind == "variance" and not left:
        return {other: value for other, value in rest.items() if other.lead != key.lead}
    if key.kind == "variance" and len(left) == 1:
        rest[left[0]] = abs(rest[left[0]])
    return rest


def _additions(problem: Problem, best: Fitted) -> list[Values]:
    values = best.values
    others = [key for key in dict.fromkeys(_offers(problem, values)) if key not in values]
    if not others:
        return []
    information = problem.information(values, others)
    if not math.isfinite(information.cost):
        return []
    gram, gradient = information.regular, np.nan_to_num(information.gradient)
    unit = np.sqrt(np.diag(gram))
    gram, gradient = gram / np.outer(unit, unit), gradient / unit
    own, new = np.flatnonzero(~scoring_step(information, len(values))[2]), slice(len(values), None)
    shares = np.linalg.solve(gram[np.ix_(own, own)], gram[own, new])
    room = np.maximum(1 - np.sum(gram[own, new] * shares, axis=0), 1e-6)
    steps = (gradient[new] - gradient[own] @ shares) / room
    ranked, keys = [], list(values)
    for k, key in enumerate(others):
        grown = values | {key: 0.0}
        if steps[k] < 0 and key in positive(grown):
            continue
        gain, price = steps[k] ** 2 * room[k] / 2, problem.price(grown) - problem.price(values)
        if gain > 0.3 * price:
            column = len(values) + k
            change = np.zeros(len(unit))
            change[own], change[column] = -shares[:, k], 1.0
            step = change * steps[k] / unit
            change = information.basis @ step
            # A full step could take a variance through zero.
            falls = [-change[j] / values[keys[j]] for j in own if _is_size(keys[j], values)]
            length = min(1.0, 0.8 / max([1e-9, *falls]))
            moved = information.moved(np.pad([*values.values()], (0, len(others))), length * step)
            grown = dict(zip(keys, moved.tolist(), strict=False)) | {key: float(moved[column])}
            ranked.append((price - gain, k, grown))
    return [grown for _, _, grown in sorted(ranked)[:_REFITTED]]


def _is_size(key: Key, values: Values) -> bool:
    return key.kind in ("variance", "sensor", "relative", "delay") and values[key] > 0


def _offers(problem: Problem, values: Values) -> Iterator[Key]:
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
