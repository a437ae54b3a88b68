"""The auto recipe: the moment fit, then the variational fit of each source's law."""

from dataclasses import replace

import numpy as np

from hypersindy.dynamics.laws import IndependentSources
from hypersindy.dynamics.model import FittedModel
from hypersindy.dynamics.sensor import Sensor
from hypersindy.evaluation.diagnostics import diagnose
from hypersindy.moments.fit import fit_moments
from hypersindy.recipes.job import Fit, Job
from hypersindy.settings import AutoSettings

_FEWEST_STEPS = 200


def fit_auto(job: Job, recipe: AutoSettings) -> Fit:
    if job.run.accelerator not in ("auto", "cpu"):
        from hypersindy.training.devices import placement

        placement(job.run)  # a missing GPU is reported before the work, and even if none follows
    moments = fit_moments(job.data, job.library, job.derivative, job.allowed, job.forced)
    warnings = (*job.data.warnings, *moments.warnings, *diagnose(moments, job.data))
    model = FittedModel(
        moments.ode,
        recipe.name,
        moments.scheme,
        stderr=moments.stderr,
        sensor=None if moments.sensor_noise is None else Sensor(moments.sensor_noise),
        notes=moments.notes,
        warnings=tuple(dict.fromkeys(warnings)),
        encoder={"background": np.median(moments.residuals.background, axis=0)},
        settings=job.settings,
        start=job.data.states[0].copy(),
    )
    if not len(moments.ode.loadings):
        return _untrained(job, model, "No process noise was found, so there is no law to learn.")
    if not recipe.hypernetwork:
        return _untrained(job, model, "The hypernetwork is off, so the noise is taken as Gaussian.")
    if min(len(moments.residuals.rows), recipe.max_rows) < _FEWEST_STEPS:
        note = f"The noise is taken as Gaussian: another law takes {_FEWEST_STEPS} steps to learn."
        return _untrained(job, model, note)

    from hypersindy.recipes.variational import learn_laws  # imports torch and Lightning

    law, history, is_main = learn_laws(job, recipe, moments)
    model = replace(model, ode=replace(model.ode, law=law), notes=(*model.notes, _verdict(law)))
    return Fit(model, history, is_main)


def _untrained(job: Job, model: FittedModel, note: str) -> Fit:
    return Fit(replace(model, notes=(*model.notes, note)), {"epoch": []}, job.run.is_main())


def _verdict(law: IndependentSources) -> str:
    learned = [f"w{k + 1}" for k, shape in enumerate(law.shapes) if shape is not None]
    if not learned:
        return "The noise stays Gaussian: no learned law fitted the held-out steps better."
    rest = " The other sources stay Gaussian." if len(learned) < len(law.shapes) else ""
    return (
        f"The hypernetwork learned the law of {', '.join(learned)}, which fitted the held-out "
        f"steps better than a Gaussian.{rest}"
    )
