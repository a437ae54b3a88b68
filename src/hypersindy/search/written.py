"""Fit written equations: their constants, and whatever the text leaves to be found."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.clipping import Limits
from hypersindy.data.trajectories import Trajectories
from hypersindy.errors import InputError
from hypersindy.findings import worded
from hypersindy.language.equations import Equations
from hypersindy.model.constants import Key, Values, of_kind
from hypersindy.model.library import Term
from hypersindy.model.model import Model
from hypersindy.objectives.kalman.coordinates import additive, sources
from hypersindy.objectives.kalman.free_run import FreeRun
from hypersindy.objectives.kalman.likelihood import Likelihood
from hypersindy.objectives.kalman.samples import Samples
from hypersindy.objectives.kalman.tracking import Track
from hypersindy.objectives.population.coordinates import varying
from hypersindy.search.candidates import Candidate
from hypersindy.search.descent import climb, settle
from hypersindy.search.events import told, with_events, with_walls
from hypersindy.search.free_run import with_noise
from hypersindy.search.identifiability import assessed, likely_errors
from hypersindy.search.magnitudes import likely_extent
from hypersindy.search.misfit import misfit_warnings
from hypersindy.search.multistart import Optima, drawn, loosened, multistart, start_keys
from hypersindy.search.optimiser import Fitted
from hypersindy.search.prices import RIVAL
from hypersindy.search.problem import Budget, Problem
from hypersindy.search.result import FilterFit, finished
from hypersindy.search.rigs import runs_better
from hypersindy.search.term_search import candidates, search_terms
from hypersindy.search.timing import open_delays, retimed, rounded
from hypersindy.search.uncertainty import choice_warnings
from hypersindy.search.variation import Varied, varied

_FREE_STARTS = 6
_STARTING_ROWS = 2000  # on which the starts are compared
_LEAST_SIZE = 0.01  # of a variable's likely one: a profile may take it far from where it fits
_MOST_TRIED = 24  # terms that are each given starts of their own
_NOISY_ROWS = 30  # of a trial, from which a model may stray far without process noise


@np.errstate(all="ignore")  # trial models may overflow, and then cost infinitely much
def fit_written(
    model: Model,
    read: Equations,
    data: Trajectories,
    allowed: Array,
    forced: Array,
    given: Mapping[str, float],
    varies: str | Sequence[str] = "auto",
    seed: int = 0,
    tell: Callable[[str], None] = lambda stage: None,
    events: tuple[str, ...] = (),
    piles: Limits | None = None,
) -> FilterFit:
    """`allowed` and `forced` are the terms of `...`, and `given` are values to start from.

    The `events` and the `piles` are as for `fit_filter`.
    """
    problem = written_problem(model, read, data, allowed, forced, Budget(tell=tell))
    base = open_spreads(problem)
    _refuse_too_few(problem, base)
    centre = drawn(problem, base, np.random.default_rng(seed))
    problem, best, optima = _searched(problem, base, given, varies, seed, events, piles or {})
    likeliest = Candidate(problem, best, {}, math.inf)
    if free := _by_free_run(likeliest, base, seed):
        return _finished_free(*free, misfit_warnings(likeliest, read, centre))
    if open_delays(problem):
        problem, best = _retimed(problem, best, base)
    problem.budget.tell("the intervals")
    assessment = assessed(problem.afresh(), best, optima)
    chosen = Candidate(problem, assessment.fitted, {}, math.inf)
    warnings = choice_warnings(problem, chosen.fitted, math.inf) if allowed.any() else []
    jumped, wild = told(chosen.track)
    warnings += wild + misfit_warnings(chosen, read, centre)
    fit = finished(chosen, assessment.inflation)
    result = replace(
        fit.model,
        ode=fit.model.ode.with_values(_lone_starts(problem, chosen.fitted.values)),
        mean_errors=likely_errors(
            problem, chosen.fitted, fit.model.uncertain, assessment.inflation
        ),
        parameter_stderr={name: each.stderr for name, each in assessment.profiles.items()},
        profiles={name: each.points for name, each in assessment.profiles.items()},
        notes=(*assessment.notes, *jumped, *_start_notes(problem, chosen.fitted.values)),
        warnings=(*warnings, *assessment.warnings),
    )
    return replace(fit, model=result)


def _by_free_run(likeliest: Candidate, base: Values, seed: int) -> tuple[Problem, Optima] | None:
    """The constants that run best on the inputs alone, if found noise has stood in for a misfit."""
    problem, values = likeliest.problem, likeliest.fitted.values
    form, own = problem.form, problem.likelihood
    is_plain = all(Key("sensor", c) in base for c in range(len(form.channels)))
    is_plain &= not (problem.stated or form.doses or form.law.count or varying(values))
    if not (form.inputs and is_plain and sources(values)):
        return None
    objective = FreeRun(form, own.samples, own.extent)
    free, start = replace(problem, likelihood=objective).afresh(), objective.noiseless(values)
    near = replace(likeliest, problem=free, fitted=free.fit(start))
    if not runs_better(near, likeliest):
        return None
    rng, kept = np.random.default_rng(seed), of_kind(start, "drift", "sensor")
    others = [drawn(free, {key: start[key] for key in kept}, rng, 0.3) for _ in range(_FREE_STARTS)]
    others = [{key: v for key, v in other.items() if key.kind != "start"} for other in others]
    fits = [near.fitted, *free.fit_all(others, free.score(near.fitted) + RIVAL)]
    lowest = min(fits, key=free.score)
    agreeing = sum(fitted.cost < lowest.cost + RIVAL for fitted in fits)
    free, timed = rounded(*retimed(free.afresh(), lowest)) if open_delays(free) else (free, lowest)
    # Noise may have stood in for a dead time, which the likelihood has yet to try.
    if not Track(free.likelihood, timed.values).memory.any():
        return None
    optima = Optima(base)
    optima.fits, optima.tried, optima.agreeing = [timed], len(fits), agreeing
    return free, optima


def _finished_free(problem: Problem, optima: Optima, misfits: list[str]) -> FilterFit:
    problem = _resized(problem, optima.best)
    assessment = assessed(problem.afresh(), optima.best, optima)
    fit = finished(with_noise(Candidate(problem, assessment.fitted, {}, math.inf)))
    result = replace(
        fit.model,
        mean_errors=None,  # the noise was sized to the whole error, theirs included
        parameter_stderr={name: each.stderr for name, each in assessment.profiles.items()},
        profiles={name: each.points for name, each in assessment.profiles.items()},
        notes=tuple(assessment.notes),
        warnings=(worded("written_free_run"), *misfits, *assessment.warnings),
        by_free_run=True,
    )
    return replace(fit, model=result)


def written_problem(
    model: Model,
    read: Equations,
    data: Trajectories,
    allowed: Array,
    forced: Array,
    budget: Budget | None = None,
) -> Problem:
    """Noise that is to be found may be plain, or grow with a variable or a written term."""
    library, symbols = model.library, model.library.symbols
    open_ = [model.variables.index(e.variable) for e in read.equations if e.noise is None]
    own = {i: [*((j,) for j in range(len(model.variables))), (i, i)] for i in open_}
    missing = sorted({f for each in own.values() for f in each} - library.monomials.keys())
    library = library.extended(replace(Term.monomial(f, symbols), noise_only=True) for f in missing)
    allowed, forced = (np.pad(mask, [(0, 0), (0, len(missing))]) for mask in (allowed, forced))
    noisy = np.zeros_like(allowed)
    for i, factors in own.items():
        written = [key.term for key in of_kind(model.fixed, "drift") if key.place == i]
        noisy[i] = allowed[i]
        noisy[i, [model.one, *written, *map(library.monomials.__getitem__, factors)]] = True
    form, samples = replace(model, library=library), Samples.of(model, data)
    stated = {each.column for each in read.measurements if each.law}
    return Problem(
        Likelihood(form, samples, likely_extent(form, samples)),
        allowed,
        forced,
        np.array([term.degree for term in library.terms]),
        budget or Budget(),
        noisy=noisy,
        stated=frozenset(c for c, channel in enumerate(form.channels) if channel.name in stated),
    )


def open_spreads(problem: Problem) -> Values:
    """The forced terms, and each open spread so wide that a poor start is not taken for wild."""
    form, units = problem.form, problem.likelihood.scales.units
    values = {Key("drift", d, j): 0.0 for d, j in np.argwhere(problem.forced).tolist()}
    for c, channel in enumerate(form.channels):
        if channel.is_dispersed and not channel.spread and Key("sensor", c) not in form.fixed:
            values[Key("sensor", c)] = float(units[c])
    return values


def _refuse_too_few(problem: Problem, base: Values) -> None:
    cells = problem.likelihood.samples.cells
    count = len(problem.form.names) + len(start_keys(problem.likelihood)) + len(base)
    if cells < count:
        raise InputError(
            f"{cells:,} measurements are too few for {count} unknown constants, starts and "
            "spreads. Give some of them in the text, as in k = 0.5 or x(0) = 1, or record more."
        )


def _searched(
    problem: Problem,
    base: Values,
    given: Mapping[str, float],
    varies: str | Sequence[str],
    seed: int,
    events: tuple[str, ...],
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
    problem = _resized(problem, optima.best)
    first = _plain_population(problem, optima, varies, given)
    if first and _needs_no_more(first) and not piles.keys() & {*problem.form.variables}:
        return first.problem, first.fitted, replace(optima, fits=first.ends)
    problem, best, optima = _alike(problem, optima, base, seed)
    problem, best = with_walls(problem, best, piles)
    best = with_events(replace(problem, events=events), best)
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


def _resized(problem: Problem, best: Fitted) -> Problem:
    """With the sizes that the unmeasured variables have turned out to take."""
    likelihood = problem.likelihood
    means = Track(likelihood, best.values).trace.means[:, : len(problem.form.variables)]
    extent, spread = likelihood.extent, np.nanstd(means, axis=0)
    known = (spread > 1e-3 * np.abs(means).max(axis=0)) & (
        np.arange(len(spread)) >= problem.form.direct
    )
    extent = extent._replace(
        centre=np.where(known, np.nanmean(means, axis=0), extent.centre),
        spread=np.where(known, np.fmax(spread, _LEAST_SIZE * extent.spread), extent.spread),
    )
    return replace(
        problem, likelihood=type(likelihood)(likelihood.form, likelihood.samples, extent)
    )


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


def _needs_no_more(found: Varied) -> bool:
    problem, values = found.problem, found.fitted.values
    is_open = problem.allowed.any() or of_kind(values, "variance")
    return not is_open and not (problem.moving and Track(problem.likelihood, values).memory.any())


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
