"""The search for a driven rig's model, by its run on the inputs alone.

A one-step likelihood weights the highest frequencies, where a continuous model is most wrong, and
spends false terms on them. The free run weights what an engineer sees. The search is the usual one:

1. The linear model of each order, started from a subspace estimate of its poles.
2. Feedthrough and saturations, where they pay.
3. Nonlinear terms, degree by degree.
4. Each model is refitted without a third of the rows, and run on that third.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import permutations, product

import numpy as np

from hypersindy.arrays import Array
from hypersindy.errors import InputError
from hypersindy.model.constants import Key, Values, of_kind
from hypersindy.objectives.kalman.free_run import FreeRun, SparingFreeRun
from hypersindy.objectives.kalman.likelihood import Likelihood
from hypersindy.objectives.kalman.samples import Samples
from hypersindy.objectives.kalman.tracking import Track
from hypersindy.search.candidates import Candidate, free_variables, is_named_freely
from hypersindy.search.descent import orders
from hypersindy.search.forms import ORDERS, Hidden, Task, chains_of, of_order, own_direction
from hypersindy.search.lags import likely_delays, likely_poles
from hypersindy.search.optimiser import Fitted, fit_values
from hypersindy.search.problem import Budget, Problem
from hypersindy.search.rigs import terms as rig_terms
from hypersindy.search.term_search import candidates, search_terms
from hypersindy.search.timing import open_delays, retimed

_MOST_STATES = 8
_FEWEST_READINGS = 60
_MOST_CANDIDATES = 200  # nonlinear terms, beyond which a degree is not searched
_FOLDS = 3
_NEW_POLES = (0.2, 1.5)  # per step
# Shares of the left-out error: what a term must gain, and what a nonlinear model must gain more.
_PER_TERM, _NONLINEAR = 0.005, 0.05
_NEGLIGIBLE = 1e-3  # of a variance that would explain the whole error
_NEAR = 1.5  # times the best linear model's error, within which a simpler one is searched from too
_RINGING = 10.0  # times the sensor's variance, beyond which the errors have another cause
_WORK = 6e8  # after which no further model is begun


@dataclass(frozen=True, eq=False)
class FreeRuns:
    """The `best` of so many models, and the `linear` one. Errors are left-out, over the spread."""

    best: Candidate
    linear: Candidate
    count: int
    error: float
    linear_error: float

    @cached_property
    def noisy(self) -> Candidate:
        return with_noise(self.best, max(self.error / free_run_error(self.best), 1.0) ** 2)


def search_free_runs(task: Task, plain: Candidate) -> FreeRuns | None:
    """None where a free run cannot be fitted."""
    own = Budget(task.budget.map, task.budget.tell)
    found = _best_free_runs(replace(task, budget=own), plain)
    task.budget.effort.spent += own.effort.spent  # so fewer hidden forms are tried after a long one
    return found


def _best_free_runs(task: Task, plain: Candidate) -> FreeRuns | None:
    if min(map(len, task.samples.seen)) < _FEWEST_READINGS:
        return None
    if not (dense := _linear_models(task, plain)):
        return None
    best, *others = sorted(dense, key=lambda found: found.score)
    pool, is_whole = list(_models(task, best)), leaves_only_noise(best)
    # What looks like one more order, or like a dead time, may be a nonlinearity. A mass is first.
    for other in sorted(others, key=lambda found: len(found.fitted.values) / _states(found) ** 2):
        if is_whole or not all(member.track.memory.any() for member in pool):
            pool += [one for one in others if _states(one) < _states(best)]
            break
        is_near = free_run_error(other) < _NEAR * free_run_error(best)
        if is_near and _states(other) <= max(_states(best), 2) and task.budget.effort.spent < _WORK:
            pool += _models(task, other)
        elif is_near:
            pool.append(other)
    task.budget.tell("free runs on left-out rows")
    distinct = list({_signature(member): member for member in pool}.values())
    errors = dict(zip(distinct, task.budget.map(_left_out_error, distinct), strict=True))

    def rank(member: Candidate) -> float:
        size = len(of_kind(member.fitted.values, "drift", "constant", "delay"))
        price = _PER_TERM * size / len(task.samples.seen)
        return math.log(errors[member]) + price + _NONLINEAR * (not _is_linear(member))

    linear = min(filter(_is_linear, distinct), key=rank, default=best)
    chosen = min(distinct, key=rank)
    return FreeRuns(chosen, linear, len(distinct), errors[chosen], errors.get(linear, math.inf))


def with_noise(found: Candidate, widening: float = 1.0) -> Candidate:
    """The same drift under the filter's likelihood, with the plain noise that suits it.

    The noise is fitted to readings that lie from one step to several correlation times apart. From
    neighbours alone it would size the next step's band, and a long run's could be far off.
    The variances then grow by the `widening` that the error shows on left-out rows.
    """
    free, values = found.problem.likelihood, found.fitted.values
    samples = free.samples
    problem = replace(found.problem, likelihood=Likelihood(free.form, samples, free.extent))
    read = np.flatnonzero(np.isfinite(samples.values).any(axis=1))
    memory = len(read) / len(samples) / (samples.rates.min() * samples.data.dt)
    gaps = np.geomspace(1, np.clip(4 * memory, 8, max(len(read) / 20, 8)), 4).round().astype(int)
    places = np.cumsum(np.resize(np.append([1, 1], gaps), len(read))) - 1
    spaced = problem.on(_only_read_at(samples, read[places[places < len(read)]]))
    drift = {key: value for key, value in values.items() if key.kind != "sensor"}
    quiet = {key: min(values[key], samples.jitter[key.place]) for key in of_kind(values, "sensor")}
    share = float(np.mean([values[key] / samples.spread[key.place] ** 2 for key in quiet]))
    start = problem.loosened(quiet, min(share, 0.3))
    noise = spaced.reformed(fixed=free.form.fixed | drift).fit(start).values
    largest = max(of_kind(noise, "variance"), key=lambda key: noise[key] / start[key])
    noise = {
        k: widening * v for k, v in noise.items() if v > _NEGLIGIBLE * start[k] or k == largest
    }
    return replace(found, problem=problem.afresh(), fitted=problem.fit(drift | noise, rounds=0))


def leaves_only_noise(found: Candidate) -> bool:
    """Whether a free run's errors are white, but for what it got wrong of the first state.

    Under light damping that error rings on, and more poles would be spent on it.
    """
    free, values = found.problem.likelihood, found.fitted.values
    if not found.track.memory.any():
        return True
    if any(values[k] > _RINGING * free.samples.jitter[k.place] for k in of_kind(values, "sensor")):
        return False
    placed = Likelihood(free.form, free.samples, free.extent)  # by every reading
    return not Track(placed, fit_values(placed, values, rounds=4).values).memory.any()


def _linear_models(task: Task, plain: Candidate) -> list[Candidate]:
    """Of rising order, with every linear term, until two more orders have gained nothing."""
    given, able = task.assumptions, free_variables(task, plain)
    wanted = range(
        1 + (given.hidden == "inertia"), 2 if given.hidden == "none" else len(ORDERS) + 2
    )
    found: list[Candidate] = []
    for order in wanted if given.order == "auto" else [int(given.order)]:
        hidden, best = of_order(able, order), min(found, key=lambda c: c.score, default=None)
        states = len(task.samples.seen) + len(able) * (order - 1)
        if states > _MOST_STATES or (order > 1 and not able) or not is_named_freely(task, hidden):
            break
        if best and (order > _states(best) + 2 or task.budget.effort.spent > _WORK / 3):
            break
        if best and leaves_only_noise(best):
            break
        task.budget.tell(f"a free run of order {order}")
        try:
            problem = _problem(task, hidden)
        except InputError:  # the library would be too large with so many variables
            break
        if best:
            problem = problem.reformed(interpolation=best.problem.form.ways)
        fresh = [one for one in _linear(problem, hidden, best) if math.isfinite(one.score)]
        found += [wider for one in fresh for wider in _with_feedthrough(task, one)] + fresh
    return found


def _problem(task: Task, hidden: Hidden) -> Problem:
    """In the observer's canonical form: each state is the next one's integral, plus the inputs'."""
    problem = task.problem(hidden)
    form, extent, allowed = problem.form, problem.likelihood.extent, problem.allowed.copy()
    count, terms = len(form.variables), form.library.terms
    of_inputs = [min(term.factors, default=-1) >= count for term in terms]
    chains = chains_of(len(form.channels), hidden).values()
    deep = {variable for chain in chains for variable in chain[2:]}
    allowed &= [len(term.factors) < 2 or deep.isdisjoint(term.factors) for term in terms]
    for *earlier, last in ([own_direction(form.directions, i) for i in chain] for chain in chains):
        allowed[earlier] = allowed[last] & of_inputs
    # An input far from zero then shifts the hidden states by an amount that is not yet known.
    inputs, spread = task.samples.data.controls, extent.spread.copy()
    offsets = np.abs(inputs.mean(axis=0)) / np.where(np.ptp(inputs, 0), inputs.std(axis=0), np.inf)
    spread[len(form.channels) :] *= 1 + offsets.max()
    objective = FreeRun(form, task.samples, extent._replace(spread=spread))
    return replace(problem, likelihood=objective, allowed=allowed)


def _linear(problem: Problem, hidden: Hidden, lower: Candidate | None) -> list[Candidate]:
    """The best one, the best with no dead times, and a plain mass. `lower` is of a lower order.

    Each output has a chain of its own. Any coupling between them is left to the search.
    """
    form, samples = problem.form, problem.likelihood.samples
    chains = [chains_of(len(form.channels), hidden).get(i, [i]) for i in range(len(form.channels))]
    places = [own_direction(form.directions, chain[-1]) for chain in chains]
    dense = problem.allowed & (problem.orders <= 1) & [not t.expression for t in form.library.terms]
    for place, chain in zip(places, chains, strict=True):
        others = {variable for other in chains if other is not chain for variable in other}
        dense[place] &= [place < 0 or others.isdisjoint(t.factors) for t in form.library.terms]
    dense |= problem.forced
    linear = replace(problem, allowed=dense, forced=dense)
    blank = {Key("drift", d, j): 0.0 for d, j in np.argwhere(dense).tolist()}
    blank |= {Key("sensor", c): float(spread**2) for c, spread in enumerate(samples.spread)}

    def start(poles: list[Array], delays: Values) -> Values:
        """With the poles held, the inputs' weights are a linear fit."""
        held, rest = dict(form.free), dict(blank)
        for place, chain, own in zip(places, chains, poles, strict=True):
            for variable, weight in zip(chain, np.poly(own).real[:0:-1].tolist(), strict=False):
                key = Key("drift", place, form.library.monomials.get((variable,), -1))
                held |= {key: -weight} if key in blank else {}
            if (key := Key("drift", place, form.one)) in blank:  # it starts at rest, at its mean
                rest[key] = float(np.prod(-own).real * samples.centre[chain[0]])
        rest = {key: value for key, value in rest.items() if key not in held}
        fitted = linear.reformed(fixed=form.fixed | held | delays).fit(rest, rounds=5)
        return fitted.values | held | delays

    guessed, keys = likely_delays(samples.data), open_delays(problem)
    lags = [form.fixed.get(Key("delay", i), delay) for i, delay in enumerate(guessed)]
    estimates = [
        likely_poles(samples.data, i, len(chain), 1 / samples.rates[i], lags)
        for i, chain in enumerate(chains)
    ]
    guesses = [list(poles) for poles in zip(*estimates, strict=False)]
    # With more poles that are fast, the lower order's model is still there to be improved on.
    guesses += [_grown(lower, chains, speed / samples.data.dt) for speed in _NEW_POLES if lower]

    def best_from(timings: list[Values]) -> Fitted:
        fits = linear.fit_all([start(*guess) for guess in product(guesses, timings)], rounds=6)
        return linear.fit(min(fits, key=lambda fitted: fitted.cost).values)

    prompt = best_from([{}])
    timings = [{key: guessed[key.place] for key in keys if guessed[key.place]}]
    timings += [{k: v for k, v in lower.fitted.values.items() if k in keys}] if lower else []
    timings = [timing for timing in timings if timing]
    fitted = min([prompt, best_from(timings)] if timings else [prompt], key=linear.score)
    timed = linear
    if not lower or fitted.cost < lower.fitted.cost:
        timed, fitted = retimed(linear, fitted)
    found = [Candidate(replace(problem, likelihood=timed.likelihood), fitted, hidden, 1)]
    undelayed = problem.reformed(fixed=form.fixed | dict.fromkeys(keys, 0.0))
    if of_kind(fitted.values, "delay"):
        found.append(Candidate(undelayed, prompt, hidden, 1))
    if "inertia" in hidden.values():
        # Friction acts on a velocity, which the hidden state is only if no input enters before it.
        last = np.isin(np.arange(len(dense)), places)[:, None]
        mass = replace(undelayed, allowed=problem.allowed & last)
        values = {k: v for k, v in prompt.values.items() if k.kind != "drift" or k.place in places}
        found.append(Candidate(mass, mass.fit(values), hidden, 1))
    return found


def _grown(lower: Candidate, chains: list[list[int]], rate: float) -> list[Array]:
    """Each output's poles in the `lower` model, and as many more at that `rate` as it now needs."""
    form, values, poles = lower.problem.form, lower.fitted.values, []
    for i, chain in enumerate(chains):
        old = chains_of(len(chains), lower.hidden).get(i, [i])
        place = own_direction(form.directions, old[-1])
        keys = [Key("drift", place, form.library.monomials.get((j,), -1)) for j in old[::-1]]
        roots = np.roots([1.0, *(-values.get(key, 0.0) for key in keys)])
        poles.append(np.append(roots, np.full(len(chain) - len(old), -rate)))
    return poles


def _models(task: Task, dense: Candidate) -> Iterator[Candidate]:
    """The `dense` linear model itself, and those that the search finds from it."""
    yield (dense := _resized(dense))
    overflow = partial(rig_terms.overflow, piles=task.piles)
    starts = [linear := widened(dense, overflow, range(dense.problem.form.direct))]
    if task.spec.degree > 1:
        inputs = rig_terms.saturated_inputs, range(len(task.samples.data.inputs))
        outputs = rig_terms.saturated_output, _readable(task)
        # Either kind of saturation can pass for the other, so each has the first try.
        both = [widened(widened(linear, *a), *b) for a, b in permutations([inputs, outputs])]
        starts.insert(0, min(both, key=lambda found: found.score))
    for start in dict.fromkeys(starts):
        yield start
        yield from _climbed(task, start)


def _readable(task: Task) -> range:
    """The outputs that may be a formula. What the user said of a variable needs it as it is."""
    spec, given = task.spec, task.assumptions
    said = spec.force or spec.forbid or spec.conserve or given.bounds or given.exposure
    return range(0 if said or given.hidden == "none" else len(task.samples.seen))


def _with_feedthrough(task: Task, linear: Candidate) -> list[Candidate]:
    """If it pays. More poles would mimic it, and so would another timing of the inputs."""
    found = widened(linear, rig_terms.feedthrough, _readable(task))
    if found is linear:
        return []
    found, drift = _resized(found), np.zeros_like(found.problem.allowed)
    for key in of_kind(found.fitted.values, "drift"):
        drift[key.place, key.term] = True
    usual = found.problem.reformed(interpolation=task.problem({}).form.ways)
    usual = replace(usual, allowed=drift, forced=drift)
    timed, fitted = retimed(usual, usual.fit(found.fitted.values))
    return [
        replace(found, problem=replace(found.problem, likelihood=timed.likelihood), fitted=fitted)
    ]


def widened(
    found: Candidate,
    options: Callable[[Problem, Values, int], Iterator[rig_terms.Start]],
    signals: Iterable[int],
) -> Candidate:
    """With the best of each signal's `options`, where it pays."""
    for which in signals:
        for problem, values in options(found.problem, found.fitted.values, which):
            bar = found.problem.score(found.fitted)
            fitted = problem.fit_all([values], bar)[0]
            if problem.score(fitted) < bar:
                found = replace(found, problem=problem, fitted=fitted)
    return found


def _climbed(task: Task, start: Candidate) -> Iterator[Candidate]:
    """The sparse model of each degree. The inputs' powers come first, since they cannot blow up."""
    problem, best = rig_terms.with_rig_terms(start.problem.afresh(), start.hidden), start.fitted
    count, terms = len(problem.form.variables), problem.form.library.terms
    static = (problem.orders <= 1) | [min(term.factors, default=0) >= count for term in terms]
    invented = np.array([term.name in problem.invented for term in terms])
    offers, forced = [problem.orders <= 1, static], problem.forced
    offers += [invented | (problem.orders <= order) for order in orders(start.problem)]
    for offered in offers:
        narrow = replace(problem, allowed=problem.allowed & offered).afresh()
        if len(candidates(narrow, {}, math.inf)) > _MOST_CANDIDATES:
            continue
        task.budget.tell("the free run's terms")
        # Each starts from every linear term, since one that the last dropped may now pay.
        dense = dict.fromkeys(of_kind(start.fitted.values, "drift"), 0.0)
        opening = narrow.fit(dense | best.values, rounds=4)
        best = search_terms(narrow, opening)
        if offered is offers[0]:  # the linear part stays, so that a power cannot stand in for it
            free = problem.likelihood
            sparing = SparingFreeRun(free.form, free.samples, free.extent)
            problem = replace(problem, likelihood=sparing, forced=problem.forced.copy())
            for key in of_kind(best.values, "drift"):
                of_state = max(terms[key.term].factors, default=0) < count
                problem.forced[key.place, key.term] |= of_state and not terms[key.term].expression
        if offered is offers[-1]:
            narrow, best = retimed(narrow.afresh(), best)
        whole = replace(problem, likelihood=narrow.likelihood, forced=forced)
        found, fitted = rig_terms.trimmed(whole, best)
        if math.isfinite(fitted.cost):
            yield Candidate(found, fitted, start.hidden, math.inf)
        if task.budget.effort.spent > _WORK:
            return


def _resized(found: Candidate) -> Candidate:
    """With the hidden variables' typical values and ranges taken from its own run."""
    free, values = found.problem.likelihood, found.fitted.values
    assert isinstance(free, FreeRun)
    measured, states = free.form.direct, found.track.trace.means[free.running_free]
    centre, spread = free.extent.centre.copy(), free.extent.spread.copy()
    states = states[:, measured : len(centre)]
    if not (len(states) and np.isfinite(states).all() and states.std(axis=0).all()):
        return found
    centre[measured:], spread[measured:] = states.mean(axis=0), states.std(axis=0)
    resized = FreeRun(free.form, free.samples, free.extent._replace(centre=centre, spread=spread))
    problem = replace(found.problem, likelihood=resized)
    return replace(found, problem=problem, fitted=problem.fit(values))


def free_run_error(found: Candidate) -> float:
    """Of any model on its own rows, over the outputs' spread."""
    own = found.problem.likelihood
    free = FreeRun(own.form, own.samples, own.extent)
    return _relative(free.errors(free.noiseless(found.fitted.values)), own.samples)


@np.errstate(all="ignore")
def _left_out_error(found: Candidate) -> float:
    """The run goes on over the left-out rows, so that a slow mode cannot hide its drift."""
    free, misses = found.problem.likelihood, []
    assert isinstance(free, FreeRun)
    rows = np.arange(len(free.samples))
    for part in np.array_split(rows, _FOLDS):
        seen = free.on(_only_read_at(free.samples, np.setdiff1d(rows, part)))
        misses.append(free.errors(fit_values(seen, found.fitted.values, rounds=5).values)[part])
    return _relative(np.concatenate(misses), free.samples)


def _relative(misses: Array, samples: Samples) -> float:
    """The geometric mean of the channels' root mean square errors, each over its spread."""
    squares = np.nansum(misses**2, axis=0) / np.isfinite(misses).sum(axis=0)
    error = float(np.exp(np.mean(np.log(np.sqrt(squares) / samples.spread))))
    return error if 0 < error < math.inf else math.inf


def _only_read_at(samples: Samples, rows: Array) -> Samples:
    points = samples.data.points.copy()
    points[~np.isin(np.arange(len(points)), rows), : len(samples.seen)] = np.nan
    return replace(samples, data=replace(samples.data, points=points))


def _is_linear(found: Candidate) -> bool:
    formulas = [
        channel.expression.text for channel in found.problem.form.channels if channel.expression
    ]
    return (
        found.degree == 1
        and found.problem.form.bounds is None
        and not any("(" in text for text in formulas)
    )


def _states(found: Candidate) -> int:
    return len(found.problem.form.variables) // len(found.problem.form.channels)


def _signature(found: Candidate) -> tuple[object, ...]:
    form, keys = found.problem.form, of_kind(found.fitted.values, "drift")
    terms = frozenset((key.place, form.library.names[key.term]) for key in keys)
    return (
        form.variables,
        form.names,
        form.ways,
        form.bounds is None,
        terms,
        *of_kind(found.fitted.values, "delay"),
    )
