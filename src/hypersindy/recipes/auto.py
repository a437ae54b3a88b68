"""The auto recipe: the equation by regression or by the filter, its checks, and the noise's law."""

import math
from dataclasses import replace

import numpy as np

from hypersindy.arrays import Array
from hypersindy.checks.diagnostics import diagnose
from hypersindy.checks.evidence import Evidence
from hypersindy.checks.gaussianity import departs
from hypersindy.checks.inputs import is_fed_back
from hypersindy.checks.paths import PATH_CODES, check_paths
from hypersindy.checks.skill import check_free_run, check_skill, forecast_skill, trial_skill
from hypersindy.checks.totals import check_totals
from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.bounds import bounds_array, named_bounds
from hypersindy.dynamics.projection import project
from hypersindy.dynamics.rates import couplings, poles
from hypersindy.dynamics.replay import MOST_FILTERED
from hypersindy.dynamics.residuals import Residuals
from hypersindy.model.constants import of_kind
from hypersindy.model.fitted import FittedModel
from hypersindy.model.sources import IndependentSources
from hypersindy.recipes.dense import dense_winner
from hypersindy.recipes.fitters import find_equations
from hypersindy.recipes.job import Fit, Job
from hypersindy.recipes.kicks import Kicks
from hypersindy.recipes.trials import with_trial_law
from hypersindy.search.result import Estimate
from hypersindy.settings import AutoSettings
from hypersindy.training.streams import Stream

_FEWEST_STEPS = 200  # from which a law can be learned
_SERIES = 200  # rows in a run, on average
_MOST_NAMED = 10
_FAR_BETTER = 0.5  # times the product of the near and the far error: forecasts rank only roughly


def fit_auto(job: Job, recipe: AutoSettings) -> Fit:
    if job.run.accelerator not in ("auto", "cpu"):
        from hypersindy.training.devices import placement

        placement(job.run)  # a missing GPU is reported before the work, and even if none follows
    evidence = _chosen(job, find_equations(job))
    if dense := dense_winner(job, evidence):
        evidence = _scored(job, dense)
    model, data = evidence.model, evidence.data
    beaten = check_skill(model.skill) or check_free_run(model.skill)
    findings = [*diagnose(evidence), beaten] if _is_series(job) else []
    warnings = (*data.warnings, *model.warnings, *(found.message for found in findings if found))
    totals = None if job.spec.conserve or job.known else check_totals(data)
    notes = (*model.notes, totals.message) if totals else model.notes
    model = replace(model, notes=notes, warnings=tuple(dict.fromkeys(warnings)))
    if model.variation:
        model = with_trial_law(model, data, bool(recipe.hypernetwork), job.seed)
    if data.inputs and len(evidence.points) and len(model.ode.variables) <= MOST_FILTERED:
        model = replace(model, poles=poles(model.ode, evidence.points))
    residuals = _whole_steps(evidence.residuals)
    kicks = Kicks.of(model, data) if recipe.hypernetwork and model.ode.jumps() else None
    if kicks and kicks.sizes:
        fit = _with_jump_laws(job, recipe, model, kicks)
    elif why := _why_untrained(job, recipe, model, residuals):
        return Fit(replace(model, notes=(*model.notes, why)), {"epoch": []}, job.run.is_main())
    else:
        fit = _with_source_laws(job, recipe, model, residuals, data)
    stale = [found.message for found in findings if found and found.code in PATH_CODES]
    if stale or fit.model.ode.jump_shapes:  # those paths were drawn from Gaussian laws
        again = check_paths(fit.model, data, is_fed_back(evidence))
        kept = [warning for warning in warnings if warning not in stale]
        kept += [again.message] if again else []
        fit = replace(fit, model=replace(fit.model, warnings=tuple(dict.fromkeys(kept))))
    return fit


def _with_source_laws(
    job: Job, recipe: AutoSettings, model: FittedModel, residuals: Residuals, data: Trajectories
) -> Fit:
    from hypersindy.recipes.variational import learn_laws  # imports torch and Lightning

    ode = model.ode
    if model.hidden:
        readings, clarities = Kicks.of(model, data).sources
        chosen = _shuffled(job, recipe, len(readings))
        readings, clarities = readings[chosen], clarities[chosen]
    else:
        chosen = _shuffled(job, recipe, len(residuals.rows))
        parts = residuals.points, residuals.values, residuals.background
        readings, clarities = project(ode, *(part[chosen] for part in parts))
    # The filter caps a wild step, and so finds noise with heavy tails too small.
    sizes = np.sqrt(np.mean(readings**2, axis=0)).clip(1, None if residuals.filtered else 1)
    law, history, is_main = learn_laws(job, recipe, ode, readings / sizes, clarities)
    wider = {
        key: ode.free[key] * float(sizes[key.source])
        for key in of_kind(ode.free, "noise")
        if law.shapes[key.source] is not None
    }
    ode = replace(ode, free=ode.free | wider, law=law)
    return Fit(replace(model, ode=ode, notes=(*model.notes, _verdict(law))), history, is_main)


def _with_jump_laws(job: Job, recipe: AutoSettings, model: FittedModel, kicks: Kicks) -> Fit:
    from hypersindy.recipes.variational import learn_laws

    readings, clarities = kicks.jumps
    chosen = _shuffled(job, recipe, len(readings))
    law, history, is_main = learn_laws(job, recipe, model.ode, readings[chosen], clarities[chosen])
    ode = kicks.with_shapes(law.shapes)
    note = "The jumps' sizes stay Gaussian: no learned law fitted the held-out ones better."
    if names := ", ".join(ode.variables[i] for i in ode.jump_shapes):
        note = f"The hypernetwork learned the law of the sizes of the jumps of {names}."
    return Fit(replace(model, ode=ode, notes=(*model.notes, note)), history, is_main)


def _shuffled(job: Job, recipe: AutoSettings, count: int) -> Array:
    return Stream.SPLIT.rng(job.seed).permutation(count)[: recipe.max_rows]


def _is_series(job: Job) -> bool:
    """Whether the checks of a long, even recording apply. A written model has its own as well."""
    data, ode = job.data, job.known and job.known.model
    return not ode or (ode.is_direct and not ode.doses and len(data) >= _SERIES * len(data.starts))


def _chosen(job: Job, candidates: list[Estimate]) -> Evidence:
    """The first, unless an autoregression beats it and another forecasts far better."""
    first = _scored(job, candidates[0])
    if first.model.by_free_run or not check_skill(first.model.skill):
        return first
    best = min((_scored(job, other) for other in candidates[1:]), key=_error, default=first)
    if not _error(best) < _FAR_BETTER * _error(first):
        return first
    note = "The filter was tried too, but its model forecast far worse."
    return replace(best, model=replace(best.model, notes=(*best.model.notes, note)))


def _scored(job: Job, found: Estimate) -> Evidence:
    """The candidate with all that the user stated, and with its skill."""
    ode, points = found.model.ode, found.residuals.points
    bounds = named_bounds(ode)  # the walls that were found
    for name, ends in job.assumptions.bounds.items():
        pairs = zip(ends, bounds.get(name, ends), strict=True)
        bounds[name] = [wall if end is None else end for end, wall in pairs]
    model = replace(
        found.model,
        ode=ode if job.known else replace(ode, bounds=bounds_array(bounds, ode.variables)),
        encoder={"background": np.median(found.residuals.background, axis=0)},
        settings=job.settings,
        couplings=couplings(ode, points[np.isfinite(points).all(axis=1)]),
    )
    evidence = Evidence.of(replace(found, model=model))
    skill = (
        forecast_skill(model, found.data, is_fed_back(evidence))
        if _is_series(job)
        else trial_skill(model, found.data)
    )
    return replace(evidence, model=replace(model, skill=skill))


def _error(evidence: Evidence) -> float:
    skill = evidence.model.skill or {}
    return (skill.get("one_step_ratio") or math.inf) * (skill.get("long_ratio") or math.inf)


def _whole_steps(residuals: Residuals) -> Residuals:
    whole = np.isfinite(residuals.values).all(axis=1)
    if whole.all():
        return residuals
    parts = ("rows", "points", "values", "background", "variance")
    return replace(residuals, **{name: getattr(residuals, name)[whole] for name in parts})


def _why_untrained(
    job: Job, recipe: AutoSettings, model: FittedModel, residuals: Residuals
) -> str | None:
    if not model.ode.law.count:
        return "No process noise was found, so there is no law to learn."
    if not recipe.hypernetwork:
        return "The hypernetwork is off, so the noise is taken as Gaussian."
    if model.variation and not model.variation.is_gaussian:
        return "The noise is taken as Gaussian, since the trials' own law shapes the residuals."
    if model.by_free_run:
        return "The noise is taken as Gaussian, since it stands for what the free run misses."
    if not model.ode.is_direct:
        return "The noise is taken as Gaussian, since it is seen only through written channels."
    if min(len(residuals.rows), recipe.max_rows) < _FEWEST_STEPS:
        return f"The noise is taken as Gaussian: another law takes {_FEWEST_STEPS} steps to learn."
    if not (job.must_train or departs(model, residuals)):
        return "The noise stays Gaussian: no source departs from it, so nothing was trained."
    return None


def _verdict(law: IndependentSources) -> str:
    learned = [f"w{k + 1}" for k, shape in enumerate(law.shapes) if shape is not None]
    if not learned:
        return "The noise stays Gaussian: no learned law fitted the held-out steps better."
    listed = ", ".join(learned) if len(learned) <= _MOST_NAMED else f"{len(learned):,} sources"
    rest = " The other sources stay Gaussian." if len(learned) < len(law.shapes) else ""
    return (
        f"The hypernetwork learned the law of {listed}, which fitted the held-out "
        f"steps better than a Gaussian.{rest}"
    )
