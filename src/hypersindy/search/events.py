"""Jumps, outliers and walls: each is tried where the data call for it, and must pay its price."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data import leaps
from hypersindy.data.clipping import Limits
from hypersindy.data.trajectories import moments
from hypersindy.findings import worded
from hypersindy.model.constants import JUMPS, OUTLIERS, Key, Values, of_kind
from hypersindy.objectives.kalman.coordinates import joined
from hypersindy.objectives.kalman.tracking import Track
from hypersindy.search import prices
from hypersindy.search.descent import settle
from hypersindy.search.forms import own_direction
from hypersindy.search.noise_search import pruned
from hypersindy.search.optimiser import Fitted
from hypersindy.search.problem import Problem
from hypersindy.search.term_search import search_terms

_ROUNDS = 12  # of a trial's fit
_TELLING = 20  # leaps, which show whether an offer is worth fitting to all the rows
_ASTRAY = 0.1  # the innovations' summed squared autocorrelations
_WELL_OFF = 0.7  # times what it takes to be rare and large. A trial is judged on a poor drift


def with_events(problem: Problem, best: Fitted, order: float = math.inf) -> Fitted:
    """`best`, or else the best model with jumps or outliers, if its innovations have leaps."""
    if not problem.events or not math.isfinite(best.cost) or of_kind(best.values, "between"):
        return best
    track = Track(problem.likelihood, best.values)
    if not (far := _leaps(track)):
        return best
    problem.budget.tell("jumps and outliers")
    offers, found = list(_offers(problem, best, track, far)), best
    samples, rows = problem.likelihood.samples, np.unique(np.concatenate([*far.values()]))
    if len(rows) > 2 * _TELLING:  # a mixture is dear, so it is first tried on the early rows
        short = problem.on(replace(samples, data=samples.data.between(0, rows[_TELLING])))
        offers = [offer for offer in offers if _rates(_tried(short, best, [offer]))]
    while offers:
        grown = _tried(problem.afresh(), found, offers)
        new = grown.values.keys() - found.values.keys()
        if not new or problem.score(grown) > problem.score(found):
            break
        offers = [offer for offer in offers if not offer.keys() & new]
        found = search_terms(problem.afresh(), pruned(problem.afresh(), grown), order)
    if found is best:
        return best
    found = _sound(problem.afresh(), settle(problem.afresh(), found, order), 1.0) or best
    for rate in sorted(_rates(found)) if len(_rates(found)) > 1 else ():
        found = problem.best(found, [_without(found.values, {rate})])
    return found if _rates(found) and problem.score(found) < problem.score(best) else best


def _rates(fitted: Fitted) -> set[Key]:
    return set(of_kind(fitted.values, "jump_rate", "outlier_rate"))


def _without(values: Values, rates: set[Key]) -> Values:
    kinds = {"jump_rate": JUMPS, "outlier_rate": OUTLIERS}
    gone = {Key(kind, rate.place) for rate in rates for kind in kinds[rate.kind]}
    return {key: value for key, value in values.items() if key not in gone}


def _leaps(track: Track) -> dict[int, Array]:
    """By channel, the rows of its leaps. Where the model misses much, only plain ones count."""
    found = {}
    for c, scores in enumerate(track.scores.T):
        if len(rows := leaps.leaps(scores)):
            share, size = leaps.wider_part(scores, rows)
            if share * _WELL_OFF < leaps.RARE and (size > leaps.LARGE or track.echoes[c] < _ASTRAY):
                found[c] = rows
    return found


def _tried(problem: Problem, best: Fitted, offers: list[Values]) -> Fitted:
    """`best` with the best of the `offers` that are sound."""
    fits = problem.fit_all([offer | best.values for offer in offers], rounds=_ROUNDS)
    sound = [_sound(problem, fit, _WELL_OFF) for fit in fits if math.isfinite(fit.cost)]
    return min(filter(None, sound), key=problem.score, default=best)


def _offers(
    problem: Problem, best: Fitted, track: Track, far: dict[int, Array]
) -> Iterator[Values]:
    """The leaps as outliers, as jumps of the measured variables, or as those of a hidden one."""
    form, samples = problem.form, problem.likelihood.samples
    misses = {c: track.trace.innovations[rows, c, 0] for c, rows in far.items()}
    time = len(samples) * samples.data.dt
    able = [
        i
        for i in range(len(form.variables) if "jump_rate" in problem.events else 0)
        if own_direction(form.directions, i) in problem.moving and i not in form.jumps()
    ]
    wild: Values = {}
    direct: Values = {}
    for c, own in misses.items():
        square = float(np.mean(own**2))
        is_open = not form.channels[c].law.is_count and Key(OUTLIERS[0], c) not in form.fixed
        if "outlier_rate" in problem.events and is_open:
            wild |= _numbers(OUTLIERS, c, len(own) / len(samples.seen[c]), square)
        if c in able and c < form.direct:
            direct |= _numbers(JUMPS, c, len(own) / time, own.mean(), own.var() + 0.1 * square)
    yield from filter(None, [wild, direct])
    # So far the noise has stood in for the jumps, and so it tells their size.
    rate, variances = max(map(len, far.values())) / time, _diffusion(problem, best)
    for i in (i for i in able if i >= form.direct and variances[i] > 0):
        yield _numbers(JUMPS, i, rate, 0.0, variances[i] / rate)


def _numbers(kinds: tuple[str, ...], place: int, *values: float) -> Values:
    return {Key(kind, place): float(value) for kind, value in zip(kinds, values, strict=True)}


def _diffusion(problem: Problem, fitted: Fitted) -> list[float]:
    """Each variable's typical variance per unit of time."""
    amplitudes = joined(problem.form, fitted.values).amplitudes(problem.likelihood.scales.cloud)
    return np.mean(np.sum(np.nan_to_num(amplitudes) ** 2, axis=2), axis=0).tolist()


def _sound(problem: Problem, fitted: Fitted, strictness: float) -> Fitted | None:
    """Without the events that only mimic heavy tails, or bursts of misfit. None if all do."""
    values, samples, unsound = fitted.values, problem.likelihood.samples, set()
    track, dt = Track(problem.likelihood, values), samples.data.dt
    for rate in _rates(fitted):
        rows, chances = track.events[rate]
        if rate.kind == "jump_rate":
            _, mean, variance = (values[Key(kind, rate.place)] for kind in JUMPS)
            share, size = values[rate] * dt, variance + mean**2
            usual = _diffusion(problem, fitted)[rate.place] * dt
        else:
            share, size = values[rate], values[Key("outlier_variance", rate.place)]
            usual = np.nanmedian(track.trace.innovations[:, rate.place, 3])
        is_plain = share * strictness > leaps.RARE or size < (strictness * leaps.LARGE) ** 2 * usual
        if (
            is_plain
            or len(rows) < leaps.FEWEST
            or not leaps.are_scattered(rows[chances > 0.5], len(samples))
        ):
            unsound.add(rate)
    if unsound == _rates(fitted):
        return None
    return problem.fit(_without(values, unsound), _ROUNDS) if unsound else fitted


def with_walls(problem: Problem, best: Fitted, piles: Limits) -> tuple[Problem, Fitted]:
    """With a bound at each pile that is better told as a state at rest than as a sensor's limit.

    A state that has gone past a limit takes its time to return, and one at a wall leaves at once.
    """
    for i, name in enumerate(problem.form.variables[: problem.form.direct]):
        for side, end in enumerate(piles.get(name, ())):
            if end is None:
                continue
            walled = problem.reformed(bounds=problem.form.bounds_with(side, i, end)).afresh()
            found = search_terms(walled, walled.fit(best.values))
            # Where the data cannot tell, 0 is more often an empty amount than a sensor's limit.
            if walled.score(found) < problem.score(best) + prices.RIVAL * (-1 if end else 1):
                problem, best = walled, found
    return problem, best


def told(track: Track) -> tuple[list[str], list[str]]:
    """The notes on the jumps, and the warnings of the outliers: how many there were, and where."""
    form, data = track.likelihood.form, track.likelihood.samples.data
    said: tuple[list[str], list[str]] = [], []
    for e, rate in enumerate(track.events):
        rows = np.flatnonzero(track.trace.chances[:, e] > 0.5)
        if rate.kind == "jump_rate" and len(rows := track.events[rate][0]):
            sure = rows[track.events[rate][1] > 0.5]
            where = f", the clear ones at {moments(data, sure)}" if len(sure) else ""
            said[0].append(f"{form.variables[rate.place]} jumped about {len(rows):,} times{where}.")
        elif rate.kind == "outlier_rate" and len(rows):
            name = form.channels[rate.place].name
            said[1].append(
                worded("wild_readings", count=len(rows), name=name, where=moments(data, rows))
            )
    return said
