"""The filter's fit: a sparse drift, sparse noise, the sensor, and any hidden variables."""

import math
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.bounds import named_bounds
from hypersindy.errors import InputError
from hypersindy.findings import worded
from hypersindy.model.constants import Key
from hypersindy.model.fitted import FittedModel
from hypersindy.model.model import Model
from hypersindy.objectives.kalman.coordinates import joined
from hypersindy.objectives.kalman.free_run import FreeRun
from hypersindy.objectives.kalman.samples import Samples
from hypersindy.objectives.population.likelihood import Population
from hypersindy.search import notes
from hypersindy.search.candidates import (
    Candidate,
    Family,
    explore,
    explore_exposure,
    explore_hidden,
    explore_order,
    explore_variation,
)
from hypersindy.search.choice import Choice, choose
from hypersindy.search.descent import settle
from hypersindy.search.events import told, with_walls
from hypersindy.search.forms import Task
from hypersindy.search.optimiser import fit_values, refitted
from hypersindy.search.regression.constants import constant_warnings
from hypersindy.search.regression.flows import broken_totals
from hypersindy.search.result import Estimate
from hypersindy.search.rigs import choice as rigs
from hypersindy.search.rigs.terms import trimmed
from hypersindy.search.sizing import bearable, shortened, sized
from hypersindy.search.term_search import search_terms
from hypersindy.search.timing import rounded
from hypersindy.search.uncertainty import choice_warnings, swap_warning

_CONVINCING = 3000  # rows, on which white innovations leave little room for a hidden variable


class Unfit(InputError):
    """The filter cannot fit these data. The message is a clause that says why."""


def fit_filter(
    task: Task,
    hint: Model | None = None,
    derived: Mapping[int, int] | None = None,
    threads: int = 1,
    check: rigs.Check = lambda fit: None,
) -> Estimate:
    """The result does not depend on the number of `threads`.

    Args:
        hint: The moment fit's answer. It is a second start, and screens too large a library.
        derived: Columns that are a numerical derivative, each with the column that it came from.
        check: Judges the likeliest model where there are inputs. If it fails, the free run chooses.
    """
    data = task.samples.data
    # Trial models may overflow or leave a formula's domain, and then cost infinitely much.
    with np.errstate(all="ignore"), ThreadPoolExecutor(threads) as pool:
        budget = replace(task.budget, map=pool.map if threads > 1 else map)
        rates = {
            column: (parent, _factor(data, column, parent))
            for column, parent in (derived or {}).items()
        }
        samples = Samples(_blanked(data, list(rates)))
        fitting = sized(replace(task, samples=samples, derived=rates, budget=budget), {}, hint)
        if fitting is None:
            raise Unfit(f"{len(data.variables)} variables with this library are too many for it")
        fit = replace(_fit(fitting, hint, check), data=data)
        return _with_derived_noise(fit, list(rates)) if rates else fit


def _fit(task: Task, hint: Model | None, check: rigs.Check) -> Estimate:
    short = shortened(task)
    families = [explore(short, {}, hint)]
    plain = families[0][-1]
    if not math.isfinite(plain.score):
        raise Unfit("it lost the track under every model that it tried")
    if (walled := with_walls(plain.problem, plain.fitted, task.piles)[0]) is not plain.problem:
        return _fit(replace(task, piles={}, walls=named_bounds(walled.form)), hint, check)
    runs = rigs.free_runs_for(short, plain, check)
    families = _with_other_forms(rigs.narrowed(short, plain, runs), families[0])
    families += rigs.rig_families(families, runs) if task.samples.data.inputs else []
    families = explore_variation(short, families)
    if runs and (fault := rigs.why_free_run(families, runs, check)):
        choice = Choice(runs.noisy, notes.free_run_notes(runs, fault), (worded("free_run"),))
    else:
        choice, runs = choose(families), None
    chosen = choice.candidate
    said = notes.hidden_notes(
        task, chosen, plain, any(family[-1].hidden for family in families)
    ) + list(choice.notes)
    if task.screened is not None:
        said.append(
            "The library is too large for the filter, so it chose among the linear terms and "
            "those that regression found."
        )
    if short is not task:
        said.append(f"The model was chosen on {len(short.samples):,} rows, and then fitted to all.")
    fit, (jumped, wild), warnings = (
        (rigs.finished_free(runs, task.samples), ([], []), [])
        if runs
        else _finished(chosen, task.samples, searching=not choice.warnings)
    )
    started = chosen.problem.form.library.parameters
    return fit.amended(
        notes=(*notes.derived_notes(task), *said, *jumped, *notes.input_notes(task, fit.model)),
        warnings=(
            *wild,
            *notes.exposure_warnings(task, fit.model),
            *broken_totals(task.samples.data, task.spec.totals(task.samples.data.variables)),
            *constant_warnings(
                fit.model.ode.library.parameters, started, fit.model.parameter_stderr
            ),
            *(choice.warnings or warnings),
        ),
    )


def _with_other_forms(task: Task, family: Family) -> list[Family]:
    """Beside the plain `family`, an exposure and hidden variables. A stated order stands alone."""
    given, plain = task.assumptions, family[-1]
    if given.order not in ("auto", 1):
        return [explore_order(task, plain, int(given.order))]
    averaged = given.hidden == "auto" and explore_exposure(task, plain)
    families = [family, averaged] if averaged else [family]
    if given.hidden != "none" and not (averaged and len(task.samples) > _CONVINCING):
        families += explore_hidden(task, plain)
    return families


def _finished(
    chosen: Candidate, samples: Samples, searching: bool
) -> tuple[Estimate, tuple[list[str], list[str]], list[str]]:
    """Fitted to all the `samples`, with what is `told` of its events, and warnings on its terms."""
    is_short = chosen.problem.likelihood.samples is not samples
    if is_short:
        warnings = choice_warnings(chosen.problem, chosen.fitted, chosen.order)
        chosen = _on_all_rows(chosen, samples, searching)
    problem, fitted = rounded(*trimmed(chosen.problem, chosen.fitted))
    if not is_short or bearable(problem.work * len(samples)):
        warnings = choice_warnings(problem, fitted, chosen.order)
    warnings = warnings or swap_warning(problem, fitted)
    chosen = replace(chosen, problem=problem, fitted=fitted)
    return chosen.estimate(), told(chosen.track), warnings


def _on_all_rows(chosen: Candidate, samples: Samples, searching: bool) -> Candidate:
    problem = chosen.problem.on(samples)
    problem.budget.tell("all the rows")
    fitted = fit_values(problem.likelihood, chosen.fitted.values, rounds=8)
    if not math.isfinite(fitted.cost):
        fitted = problem.fit(problem.loosened(chosen.fitted.values, 0.03))
    if not math.isfinite(fitted.cost):
        raise Unfit("the model that fits part of the rows loses the track on the rest")
    if searching and bearable(problem.work * len(samples)):
        fitted = settle(problem, search_terms(problem, fitted, chosen.order), chosen.order)
    return replace(chosen, problem=problem, fitted=fitted)


def refit(model: FittedModel, data: Trajectories) -> FittedModel:
    """The same terms, sources and sensor, fitted to other rows."""
    likelihood, values = Population.of(model, data)
    with np.errstate(all="ignore"):
        if model.by_free_run:  # its noise stays, since that only sizes the bands
            free = FreeRun(likelihood.form, likelihood.samples, likelihood.extent)
            moved = refitted(free, free.noiseless(values))
            values |= {key: value for key, value in moved.items() if key.kind != "sensor"}
        else:
            values = refitted(likelihood, values)
        model = replace(model, ode=joined(likelihood.form, values), stderr=None, mean_errors=None)
        return likelihood.fitted(values, model)


def _factor(data: Trajectories, column: int, parent: int) -> float:
    """A derived column over its parent's rate of change, to four digits."""
    rows = data.rows_with(1, 1)
    x, t, rate = data.points[:, parent], data.times, data.points[rows, column]
    slopes = [
        (x[rows + b] - x[rows - a]) / (t[rows + b] - t[rows - a])
        for a, b in ((1, 1), (0, 1), (1, 0))
    ]
    known = np.isfinite(np.sum(slopes, axis=0) + rate)
    slope = max(slopes, key=lambda slope: abs(np.corrcoef(slope[known], rate[known])[0, 1]))[known]
    return float(f"{rate[known] @ slope / (slope @ slope):.4g}")


def _blanked(data: Trajectories, columns: list[int]) -> Trajectories:
    if not columns:
        return data
    points = data.points.copy()
    points[:, columns] = np.nan
    return replace(data, points=points)


def _with_derived_noise(fit: Estimate, columns: list[int]) -> Estimate:
    """In later use a derived column counts as a measurement that errs by a step's noise."""
    steps = np.nanmean(np.diff(fit.data.points[:, columns], axis=0) ** 2, axis=0).tolist()
    noise = {Key("sensor", column): step for column, step in zip(columns, steps, strict=True)}
    return fit.amended(ode=fit.model.ode.with_values(noise))
