"""Fit written equations: their constants, and whatever the text leaves to be found."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from hypersindy.data.clipping import Limits
from hypersindy.errors import InputError
from hypersindy.findings import worded
from hypersindy.language.equations import Equations
from hypersindy.model.constants import Key, Values, of_kind
from hypersindy.objectives.kalman.coordinates import additive
from hypersindy.objectives.kalman.tracking import Track
from hypersindy.search.candidates import Candidate
from hypersindy.search.descent import climb, settle
from hypersindy.search.events import told, with_events, with_walls
from hypersindy.search.noise_search import pruned
from hypersindy.search.optimiser import Fitted
from hypersindy.search.prices import RIVAL
from hypersindy.search.problem import Problem
from hypersindy.search.result import Estimate
from hypersindy.search.rigs.free_run import with_noise
from hypersindy.search.term_search import candidates, search_terms
from hypersindy.search.timing import open_delays, retimed, rounded
from hypersindy.search.uncertainty import choice_warnings
from hypersindy.search.variation import Varied, varied
from hypersindy.search.written.free_run import by_free_run
from hypersindy.search.written.identifiability import assessed, likely_errors
from hypersindy.search.written.misfit import misfit_warnings
from hypersindy.search.written.multistart import Optima, drawn, loosened, multistart
from hypersindy.search.written.problem import open_spreads, refuse_too_few, resized

_STARTING_ROWS = 2000  # on which the starts are compared
_MOST_TRIED = 24  # terms that are each given starts of their own
_NOISY_ROWS = 30  # of a trial, from which a model may stray far without process noise


@np.errstate(all="ignore")  # trial models may overflow, and then cost infinitely much
def fit_written(
    problem: Problem,
    read: Equations,
    given: Mapping[str, float],
    varies: str | Sequence[str],
    seed: int,
    piles: Limits,
) -> Estimate:
    """`given` are values to start from, and `piles` the limits that may be walls."""
    base = open_spreads(problem)
    refuse_too_few(problem, base)
    centre = drawn(problem, base, np.random.default_rng(seed))
    problem, best, optima = _searched(problem, base, given, varies, seed, piles)
    likeliest = Candidate(problem, best, {}, math.inf)
    if free := by_free_run(likeliest, base, seed):
        problem, optima = free
        best = optima.best
    elif open_delays(problem):
        problem, best = _retimed(problem, best, base)
    problem.budget.tell("the intervals")
    assessment = assessed(problem.afresh(), best, optima)
    chosen = Candidate(problem, assessment.fitted, {}, math.inf)
    if free:
        fit = with_noise(chosen).estimate()
        warnings = worded("written_free_run"), *misfit_warnings(likeliest, read, centre)
        # The noise was sized to the whole error, that of the constants included.
        fit = fit.amended(mean_errors=None, warnings=warnings, by_free_run=True)
    else:
        fit = _described(chosen, assessment.inflation, misfit_warnings(chosen, read, centre))
    return fit.amended(
        parameter_stderr={name: each.stderr for name, each in assessment.profiles.items()},
        profiles={name: each.points for name, each in assessment.profiles.items()},
        notes=(*assessment.notes, *fit.model.notes),
        warnings=(*fit.model.warnings, *assessment.warnings),
    )


def _described(chosen: Candidate, inflation: float, misfits: list[str]) -> Estimate:
    """With its starts, its likely errors, its events, and any doubts about the terms of `...`."""
    problem, fitted, fit = chosen.problem, chosen.fitted, chosen.estimate(inflation)
    rivals = choice_warnings(problem, fitted, math.inf) if problem.allowed.any() else []
    jumped, wild = told(chosen.track)
    return fit.amended(
        ode=fit.model.ode.with_values(_lone_starts(problem, fitted.values)),
        mean_errors=likely_errors(problem, fitted, fit.model.uncertain, inflation),
        notes=(*jumped, *_start_notes(problem, fitted.values)),
        warnings=(*rivals, *wild, *misfits),
    )


def _searched(
    problem: Problem,
    base: Values,
    given: Mapping[str, float],
    varies: str | Sequence[str],
    seed: int,
    piles: Limits,
) -> tuple[Problem, Fitted, Optima]:
    """The best constants, terms and noise, and what varies between trials.

    Long trials begin with process noise, without which a poor model strays far.
    """
    samples = problem.likelihood.samples
    is_long = problem.moving and len(samples) >= _NOISY_ROWS * len(samples.firsts)
    optima = _optima(problem, _noisy(problem, base) if is_long else base, given, seed)
    if not math.isfinite(optima.best.cost):
        raise InputError(
            f"The equations could not be followed through the data from any of {optima.tried} "
            "starts: their paths blow up, or leave a formula's domain. Check the signs and the "
            "units, state ranges such as k > 0, or give starting values in parameters."
        )
    problem = resized(problem, optima.best)
    first = _plain_population(problem, optima, varies, given)
    if (
        first
        and _needs_no_more(first, optima.best)
        and not piles.keys() & {*problem.form.variables}
    ):
        return first.problem, first.fitted, replace(optima, fits=first.ends)
    problem, best, optima = _alike(problem, optima, base, seed)
    problem, best = with_walls(problem, best, piles)
    best = with_events(problem, best)
    found = [varied(problem, [best.values], varies)]
    if first:
        wider = replace(first.problem, noisy=problem.noisy).afresh()
        found.append(first._replace(problem=wider, fitted=settle(wider, first.fitted)))
    chosen = min(filter(None, found), key=lambda each: each.score, default=None)
    if not chosen or (varies == "auto" and chosen.score > problem.score(best)):
        return problem, best, optima
    return chosen.problem, chosen.fitted, replace(optima, fits=chosen.ends)


def _alike(
    problem: Problem, optima: Optima, base: Values, seed: int
) -> tuple[Problem, Fitted, Optima]:
    """The best model in which no constant varies.

    Starts follow with no process noise and with the terms that were found, since with those there
    may be other optima.
    """
    best = _completed(
        problem, optima.best, drawn(problem, optima.base, np.random.default_rng(seed))
    )
    if optima.base == base and _terms(best) == _terms(optima.best):
        return problem, best, optima
    found = {key: best.values[key] for key in _terms(best)}
    bar = problem.score(best) - problem.price(base | found)
    again = _optima(problem, base | found, problem.form.parameters_with(best.values), seed, bar)
    if again.best.cost < bar + RIVAL:
        other = _completed(problem, again.best)
        return problem, min(other, best, key=problem.score), again
    return problem, best, optima


def _optima(
    problem: Problem, base: Values, given: Mapping[str, float], seed: int, bar: float = math.inf
) -> Optima:
    """Of a long recording, the starts see only the first rows."""
    samples = problem.likelihood.samples
    if len(samples) <= _STARTING_ROWS:
        optima = multistart(problem, base, given, seed, bar)
    else:
        short = problem.on(replace(samples, data=samples.data.between(0, _STARTING_ROWS)))
        optima = multistart(short, base, given, seed, bar * _STARTING_ROWS / len(samples))
        start = drawn(problem, base, np.random.default_rng(seed))
        optima.fits = problem.fit_all(
            [{k: f.values.get(k, v) for k, v in start.items()} for f in optima.rivals]
        )
    return optima


def _completed(problem: Problem, fitted: Fitted, centre: Values | None = None) -> Fitted:
    """With the terms and the noise that pay. The `centre` is the first guess at the constants."""
    *_, (_, best) = climb(problem.afresh(), [fitted.values])
    if centre and len(problem.likelihood.samples) <= _STARTING_ROWS:
        best = _with_fresh_terms(problem, best, centre)
    return settle(problem.afresh(), best)


def _retimed(problem: Problem, best: Fitted, base: Values) -> tuple[Problem, Fitted]:
    """Noise and terms may have stood in for a dead time, so they are chosen again."""
    timed, fitted = retimed(problem.afresh(), best)
    if fitted is not best:
        kept = {k: v for k, v in fitted.values.items() if k.kind not in ("variance", "shape")}
        starts = fitted, timed.fit(kept | {key: base[key] for key in of_kind(base, "sensor")})
        fitted = min((_completed(timed, start) for start in starts), key=timed.score)
    return rounded(timed, fitted)


def _plain_population(
    problem: Problem, optima: Optima, varies: str | Sequence[str], given: Mapping[str, float]
) -> Varied | None:
    """Trials that differ, and have at most plain process noise.

    In short trials, noise that grows with the state can mimic any constant's variation.
    """
    if varies == "none" or len(problem.likelihood.samples.data.track_starts) < 2:
        return None
    assert problem.noisy is not None
    plain = problem.noisy & (np.arange(len(problem.orders)) == problem.form.one)
    rivals = sorted(optima.rivals, key=lambda fitted: _preference(problem, fitted.values, given))
    return varied(replace(problem, noisy=plain), [fitted.values for fitted in rivals], varies)


def _needs_no_more(found: Varied, alike: Fitted) -> bool:
    """Whether the differences leave nothing over, and process noise cannot take their place."""
    problem, values = found.problem, found.fitted.values
    if problem.allowed.any() or of_kind(values, "variance"):
        return False
    if not problem.moving:
        return True
    if Track(problem.likelihood, values).memory.any():
        return False
    if problem.varies:  # the user named the differences
        return True
    return found.score < problem.score(pruned(problem, problem.fit(_noisy(problem, alike.values))))


def _preference(
    problem: Problem, values: Values, given: Mapping[str, float]
) -> tuple[float, float]:
    """Of optima that tie, the one nearest the `given` values comes first.

    Then comes the one in which what is given at the start drains fastest, since by convention
    absorption is faster than elimination.
    """
    form, means = problem.form, Track(problem.likelihood, values).trace.means
    named = form.parameters_with(values)
    apart = sum(abs(named[n] - v) / (abs(named[n]) + abs(v) or 1.0) for n, v in given.items())
    fed = [*form.doses, *(i for i, start in form.starts.items() if start.text != "0")]
    return round(apart, 1), float(np.abs(means[:, fed]).mean(axis=0).prod())


def _noisy(problem: Problem, values: Values) -> Values:
    """With ample noise in the equations that may have it."""
    loose, own = loosened(problem, values), [additive(problem.form, d) for d in problem.moving]
    return values | {k: v for k, v in loose.items() if k.kind != "variance" or k in own}


def _with_fresh_terms(problem: Problem, best: Fitted, centre: Values) -> Fitted:
    """Constants bend to make up for a missing term, so each is also tried from their guess."""
    offered = sorted(
        candidates(problem, centre, math.inf), key=lambda key: problem.orders[key.term]
    )
    trials = [centre | {key: 0.0} for key in offered[:_MOST_TRIED]]
    for fitted in sorted(problem.fit_all(trials, rounds=25), key=problem.score)[:2]:
        if math.isfinite(fitted.cost):
            best = min(
                best, search_terms(problem.afresh(), problem.fit(fitted.values)), key=problem.score
            )
    return best


def _terms(fitted: Fitted) -> list[Key]:
    return sorted(of_kind(fitted.values, "drift"))


def _lone_starts(problem: Problem, values: Values) -> Values:
    """Those of the only trial, if they hold at time 0, so that the model's text has them."""
    cells = problem.likelihood.cells(values)
    if len(cells.leads) > 1 or problem.likelihood.samples.data.clock_times[0] != cells.leads[0]:
        return {}
    return {key._replace(trial=-1): values[key] for key in of_kind(values, "start")}


def _start_notes(problem: Problem, values: Values) -> list[str]:
    form, keys = problem.form, of_kind(values, "start")
    if not keys or len(problem.likelihood.samples.firsts) > 1:
        return []
    listed = ", ".join(f"{form.variables[key.place]} = {values[key]:.4g}" for key in keys)
    return [f"The start was estimated: {listed}."]
