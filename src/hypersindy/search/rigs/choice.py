"""A system with inputs: which models the free run adds, and when it has the last word."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hypersindy.model.constants import of_kind
from hypersindy.objectives.kalman.coordinates import sources
from hypersindy.objectives.kalman.free_run import FreeRun
from hypersindy.objectives.kalman.samples import Samples
from hypersindy.search.candidates import Candidate, Family, likeliest
from hypersindy.search.choice import fault_of
from hypersindy.search.forms import Task
from hypersindy.search.optimiser import Fitted, fit_values
from hypersindy.search.prices import DRIVEN
from hypersindy.search.result import Estimate
from hypersindy.search.rigs import terms as rig_terms
from hypersindy.search.rigs.free_run import (
    FreeRuns,
    free_run_error,
    leaves_only_noise,
    search_free_runs,
    widened,
)
from hypersindy.search.term_search import search_terms
from hypersindy.search.timing import retimed, rounded
from hypersindy.search.uncertainty import standard_errors

# Times another model's error in a free run. Process noise can make the true model lose by chance,
# so only one that spends more terms is held to the first.
_WORSE, _FAR_WORSE = 1.1, 3.0
_NEARLY_ALL = 30.0  # times less error than a model with no hidden state has
_SAME_TERMS = 1.5  # with no terms to choose, chance has less room

Check = Callable[[Estimate], str | None]  # gives a model's fault, as a clause


def free_runs_for(task: Task, plain: Candidate, check: Check) -> FreeRuns | None:
    """Only where the `plain` model leaves room for a better one."""
    given, data = task.assumptions, task.samples.data
    if not data.inputs or task.derived or given.hidden == "memory":
        return None
    if not isinstance(given.varies, str):  # the free run has one set of constants for all trials
        return None
    asked = given.hidden == "inertia" or given.order not in ("auto", 1)
    # Process noise and a few powers can pass for a lag, friction or a saturation.
    mimics = len(data.variables) == 1 and plain.degree > 1 and sources(plain.fitted.values)
    if asked or mimics or plain.track.memory.any() or check(plain.estimate()):
        return search_free_runs(task, plain)
    return None


def narrowed(task: Task, plain: Candidate, runs: FreeRuns | None) -> Task:
    """The task, with inertia as the one hidden form to try, where the free run calls for it.

    It does if its hidden states plainly answer the inputs, and so are no memory of the noise. It
    also does if the `plain` model's errors are white, since no form would be tried otherwise.
    Where its errors are white or tiny, the likelihood need only start from its model.
    """
    if runs and task.assumptions.order == "auto" and leaves_only_noise(runs.best):
        return replace(task, assumptions=replace(task.assumptions, hidden="none"))
    if not (
        runs and runs.best.hidden and task.assumptions.hidden == task.assumptions.order == "auto"
    ):
        return task
    gain = free_run_error(plain) / runs.error
    if plain.track.memory.any() and not gain > _FAR_WORSE:
        return task
    hidden = "none" if gain > _NEARLY_ALL else "inertia"
    return replace(task, assumptions=replace(task.assumptions, hidden=hidden))


def rig_families(families: list[Family], runs: FreeRuns | None) -> list[Family]:
    """The free run's best model as the likelihood would have it, and the others with rig terms."""
    found = []
    if runs:
        start = runs.noisy
        fitted = replace(start, fitted=start.problem.fit(start.fitted.values, rounds=12))
        if math.isfinite(fitted.score) and not fitted.track.memory.any():
            found.append(_searched(fitted, anyway=True))
    for family in sorted(families, key=lambda family: family[-1].score)[:2]:
        if family[-1].problem.form.continuous and not family[-1].problem.budget.is_spent:
            found.append(_searched(family[-1]))
    return [[member] for member in (*found, _saturated(likeliest(families))) if member]


def _saturated(family: Family) -> Candidate | None:
    """With saturations in place of the inputs' powers. Process noise hides them from a free run."""
    linear, form = family[0], family[-1].problem.form
    terms = [form.library.terms[key.term] for key in of_kind(family[-1].fitted.values, "drift")]
    powers = {term.reads[0] for term in terms if term.degree > 1 and len(term.reads) == 1}
    inputs = [i for i in range(len(form.inputs)) if len(form.variables) + i in powers]
    if not form.continuous or family[-1].track.memory.any():
        return None
    found = widened(linear, rig_terms.saturated_inputs, inputs)
    return None if found is linear else _searched(found, anyway=True)


def _searched(found: Candidate, anyway: bool = False) -> Candidate | None:
    """With the rig terms on offer, if one of them pays or `anyway`."""
    problem = rig_terms.with_rig_terms(found.problem.afresh(), found.hidden)
    is_new = np.arange(len(problem.orders)) >= len(found.problem.orders)

    def uses_any(fitted: Fitted) -> bool:
        return any(is_new[key.term] for key in of_kind(fitted.values, "drift"))

    first = replace(problem, allowed=problem.allowed & (is_new | (problem.orders <= found.order)))
    if not anyway and not (is_new.any() and uses_any(fitted := search_terms(first, found.fitted))):
        return None
    fitted = search_terms(problem.afresh(), found.fitted if anyway else fitted)
    problem, fitted = retimed(problem.afresh(), fitted)
    wider = replace(found, problem=problem, fitted=fitted, order=math.inf).settled()
    if not (anyway or uses_any(wider.fitted)):
        return None
    problem, fitted = rig_terms.trimmed(wider.problem, wider.fitted)
    return replace(wider, problem=problem, fitted=fitted)


def why_free_run(families: list[Family], runs: FreeRuns, check: Check) -> str | None:
    """The check that the likeliest model fails, if the free run should choose in its place."""
    if not runs.error < DRIVEN:
        return None
    best = likeliest(families)[-1]
    if fault := fault_of(best):
        return fault
    ours, theirs = (len(of_kind(one.fitted.values, "drift")) for one in (best, runs.best))
    if not free_run_error(best) < (_WORSE if ours > theirs else _FAR_WORSE) * runs.error:
        return "it runs worse on the inputs alone"
    return check(best.estimate())


def runs_better(free: Candidate, likeliest: Candidate) -> bool:
    """Whether the same terms, as fitted to the `free` run, should replace the `likeliest`."""
    error, lead = free_run_error(free), _WORSE if likeliest.track.memory.any() else _SAME_TERMS
    return error < DRIVEN and lead * error < free_run_error(likeliest)


def finished_free(runs: FreeRuns, samples: Samples) -> Estimate:
    """The drift is fitted to the free run over all the `samples`, and the noise by the filter."""
    free, noisy = runs.best, runs.noisy
    problem = free.problem.on(samples)
    fitted = fit_values(problem.likelihood, free.fitted.values, rounds=8)
    if math.isfinite(fitted.cost):
        free = replace(free, problem=problem, fitted=fitted)
    problem, fitted = rounded(free.problem, free.fitted, 0.3)
    free = replace(free, problem=problem, fitted=fitted)
    noise = of_kind(noisy.fitted.values, "variance", "sensor")
    values = {key: value for key, value in fitted.values.items() if key.kind != "sensor"}
    values |= {key: noisy.fitted.values[key] for key in noise}
    whole = noisy.problem.reformed(fixed=problem.form.fixed).on(problem.likelihood.samples)
    chosen = replace(noisy, problem=whole, fitted=whole.fit(values, rounds=0))
    # The one-step information would claim to know a drift that it did not choose.
    assert isinstance(problem.likelihood, FreeRun)
    inflation = max(1.0, free.track.inflation * problem.likelihood.weight)
    stderr, constants = standard_errors(problem, fitted, inflation)
    return chosen.estimate().amended(
        stderr=stderr,
        parameter_stderr=constants,
        mean_errors=None,  # the noise was sized to the whole error, theirs included
        by_free_run=True,
    )
