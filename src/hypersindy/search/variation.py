"""Choose which constants vary between trials: moves with a price, as the noise's are."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from hypersindy.errors import InputError
from hypersindy.language.slips import nearest
from hypersindy.model.constants import Key, Values, of_kind
from hypersindy.model.model import Model
from hypersindy.model.variation import FEWEST_TRIALS, SQUARES, Varying, name_of
from hypersindy.objectives.kalman.coordinates import additive, positive
from hypersindy.objectives.population.coordinates import (
    between,
    covariance_of,
    covariance_values,
    shared,
    varying,
)
from hypersindy.objectives.population.likelihood import Population
from hypersindy.search import prices
from hypersindy.search.descent import settle
from hypersindy.search.noise_search import search_noise
from hypersindy.search.optimiser import Fitted
from hypersindy.search.problem import Problem
from hypersindy.search.term_search import search_terms

_FIRST_SPREAD = 0.3  # of a constant's size, from which a fit starts
_SLIGHT = 0.04  # a share of a constant, and of its equation's drift
_BEHIND = 30.0  # log-likelihood, which other terms and noise may yet make up
_TIE = 0.2  # log-likelihood, within which the earlier start is preferred
_CROSSING = 2.5  # standard deviations from zero, within which a linear law flips some trials' sign


class Unnamed(InputError):
    """`varies` names a constant that this form of model cannot have."""


class Varied(NamedTuple):
    """The best model in which something varies, and the `ends` to which each start led."""

    problem: Problem
    fitted: Fitted
    ends: list[Fitted]

    @property
    def score(self) -> float:
        return self.problem.score(self.fitted)


def varied(
    problem: Problem,
    starts: Sequence[Values],
    varies: str | Sequence[str],
    order: float = math.inf,
    to_beat: float = math.inf,
) -> Varied | None:
    """Searched from `starts` in which nothing varies. None if nothing does.

    A start is dropped once it is far behind the score `to_beat`.
    """
    trials = len(problem.likelihood.samples.data.track_starts)
    if varies == "none" or (varies == "auto" and trials < FEWEST_TRIALS):
        return None
    problem.budget.tell("the trials' own constants")
    found: list[tuple[Problem, Fitted]] = []
    for values in starts:
        if found and problem.budget.is_spent:
            break
        own = _opened(problem, values, varies)
        best = own.fit(_started(own, values))
        best = best if own.varies else search_noise(own, best, _constants)
        is_hopeful = own.varies or own.score(best) < to_beat + _BEHIND
        if math.isfinite(best.cost) and is_hopeful and _matters(own, best):
            found.append((own, _rescaled(own, search_terms(own, best, order))))
    if not found:
        return None
    lowest = min(own.score(best) for own, best in found)
    problem, best = next(pair for pair in found if pair[0].score(pair[1]) < lowest + _TIE)
    problem = problem.afresh()
    settled = best if problem.budget.is_spent else settle(problem, best, order)
    best = (
        settled if varying(settled.values) == varying(best.values) else _rescaled(problem, settled)
    )
    if not _matters(problem, best):
        return None
    return Varied(problem, best, [fitted for _, fitted in found])


def _matters(problem: Problem, best: Fitted) -> bool:
    """Found terms are seldom exact, so trials that visit other states seem to differ a little."""
    parts, scales = varying(best.values), problem.likelihood.scales
    if problem.varies or problem.form.written:
        return bool(parts)
    terms = scales.at_cloud(best.values) * scales.sizes(best.values)
    for part, variance in zip(parts, np.diag(covariance_of(best.values, parts)), strict=True):
        key, typical = part.key, best.values.get(part.key, 0.0)
        change = abs(part.at(typical, math.sqrt(variance)) - typical)
        if typical and change > _SLIGHT * abs(typical):
            return True
        if key.kind == "drift":
            own = [other for other in of_kind(best.values, "drift") if other.place == key.place]
            drift = terms[:, [other.term for other in own]] @ [best.values[other] for other in own]
            if change * np.linalg.norm(terms[:, key.term]) > _SLIGHT * np.linalg.norm(drift):
                return True
    return False


def _opened(problem: Problem, values: Values, varies: str | Sequence[str]) -> Problem:
    """With the population's likelihood, which takes one fit at a time, and with its moves."""
    given = () if isinstance(varies, str) else tuple(_named(problem, values, n) for n in varies)
    forced = problem.forced.copy()
    for key in of_kind(given, "drift"):
        forced[key.place, key.term] = True
    return replace(
        problem.afresh(),
        likelihood=Population.around(problem.likelihood),
        budget=replace(problem.budget, map=map),
        forced=forced,
        varies=given,
        offers=_couplings if given else _offers,
    )


def _named(problem: Problem, values: Values, name: str) -> Key:
    form = problem.form
    keys = [Key("drift", d, j) for d, j in np.argwhere(problem.allowed).tolist()]
    keys += [additive(form, direction) for direction in problem.moving]
    keys += [Key("sensor", c) for c in range(len(form.channels)) if c not in problem.stated]
    able = {name_of(form, key): key for key in (*keys, *_able(problem, values))}
    if name not in able:
        present = [name_of(form, key) for key in _able(problem, values)]
        raise Unnamed(
            f"varies names {name!r}, which is no constant of the model.{nearest(name, list(able))} "
            f"It has {', '.join(map(repr, present)):.300}."
        )
    return able[name]


def _able(problem: Problem, values: Values) -> list[Key]:
    """The model's constants, and a baseline in each equation that may have one."""
    form, sizes = problem.form, positive(values)
    baselines = [
        Key("drift", d, form.one) for d in np.flatnonzero(problem.allowed[:, form.one]).tolist()
    ]
    own = [
        *of_kind(values, "constant", "drift"),
        *(k for k in of_kind(values, *SQUARES) if k in sizes),
    ]
    return list(dict.fromkeys([*own, *baselines]))


def _part(problem: Problem, values: Values, key: Key) -> Varying:
    """A constant with no range first varies by its logarithm, which keeps a rate's sign."""
    part = Varying.within_range(problem.form, key)
    is_baseline = key.kind == "drift" and key.term == problem.form.one
    return Varying(key, 0.0) if part.is_linear and values.get(key) and not is_baseline else part


def _started(problem: Problem, values: Values) -> Values:
    """With the constants that the user named."""
    values, scales = dict(values), problem.likelihood.scales
    for key in problem.varies:
        if key not in values:
            size = abs(scales.basis(values, [key])[-1, -1])
            values[key] = 0.0 if key.kind == "drift" else size
        part = _part(problem, values, key)
        size = scales.size(key, values) if part.is_linear else 1.0
        values[between(part)] = (_FIRST_SPREAD * size) ** 2
    return values


def _offers(problem: Problem, values: Values) -> Iterator[Key]:
    yield from _constants(problem, values)
    yield from _couplings(problem, values)


def _constants(problem: Problem, values: Values) -> Iterator[Key]:
    taken = {part.key for part in varying(values)}
    if (form := problem.form).written:  # its user has one sensor in mind, unless told otherwise
        spreads = {name for c in form.channels if c.spread for name in c.spread.formula.names}
        means = {name for c in form.channels if c.expression for name in c.expression.formula.names}
        taken |= {
            Key("constant", k)
            for k, n in enumerate(form.names)
            if n in spreads - means - _moving(form)
        }
        taken |= set(of_kind(values, "sensor", "relative"))
    yield from (
        between(_part(problem, values, k)) for k in _able(problem, values) if k not in taken
    )


def _moving(form: Model) -> set[str]:
    """The names that the state depends on."""
    formulas = [*form.ties.values(), *form.starts.values(), *form.doses.values()]
    return {*form.library.parameters, *(name for f in formulas for name in f.formula.names)}


def _couplings(problem: Problem, values: Values) -> Iterator[Key]:
    # With no more trials than constants, some would always follow the others exactly.
    parts = varying(values)
    if len(problem.likelihood.samples.data.track_starts) > 2 * len(parts):
        yield from (between(later, earlier) for earlier, later in combinations(parts, 2))


def _rescaled(problem: Problem, best: Fitted) -> Fitted:
    """Each constant that has no range on the scale that fits it better."""
    for part in varying(best.values):
        typical, parts = best.values.get(part.key, 0.0), varying(best.values)
        if not typical or not Varying.within_range(problem.form, part.key).is_linear:
            continue
        other = Varying(part.key, 0.0) if part.is_linear else Varying(part.key)
        factors = np.where([p == part for p in parts], typical ** (1 if other.is_linear else -1), 1)
        covariance = covariance_of(best.values, parts) * np.outer(factors, factors)
        relative = np.diag(covariance)[parts.index(part)] ** 0.5
        relative /= abs(typical) if other.is_linear else 1.0
        if part.is_linear and relative > 1:
            continue  # its trials differ in sign
        swapped = [other if p == part else p for p in parts]
        lead = prices.LOGARITHM * (1 if relative * _CROSSING < 1 else -1)
        bar = best.cost + (lead if other.is_linear else -lead)
        values = shared(best.values) | covariance_values(swapped, covariance)
        fitted = problem.fit_all([values], bar + problem.price(values))[0]
        best = fitted if fitted.cost < bar else best
    return best
