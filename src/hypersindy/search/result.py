"""The chosen candidate as a fitted model."""

from dataclasses import dataclass, replace

import numpy as np

from hypersindy.dynamics.residuals import Residuals
from hypersindy.model.fitted import FittedModel
from hypersindy.objectives.kalman.conversion import to_ode, to_sensor
from hypersindy.search.candidates import Candidate
from hypersindy.search.uncertainty import error_modes, standard_errors


@dataclass(frozen=True, eq=False)
class FilterFit:
    model: FittedModel
    residuals: Residuals


def finished(chosen: Candidate) -> FilterFit:
    problem, values = chosen.problem, chosen.fitted.values
    samples, form = problem.likelihood.samples, problem.form
    means, spreads = chosen.track.smoothed()
    known = np.isfinite(means + spreads).all(axis=1)
    means, spreads = means[known], spreads[known]
    scatter = np.atleast_2d(np.cov(means.T, bias=True)) + np.diag(np.mean(spreads**2, axis=0))
    ode = replace(to_ode(form, values, samples.data.dt), scale=np.abs(means).max(axis=0))
    stderr, constants = standard_errors(problem, chosen.fitted, chosen.track.inflation)
    modes = error_modes(problem, chosen.fitted, chosen.track.inflation)
    model = FittedModel(
        ode,
        "auto",
        "filter",
        stderr=np.pad(stderr, ((0, 0), (0, len(ode.library) - stderr.shape[1]))),
        sensor=to_sensor(form, values),
        start=means[0],
        occupancy=(means.mean(axis=0), scatter),
        parameter_stderr=constants,
        mean_errors=modes[:, ode.mean[:, : modes.shape[2]] != 0] if len(modes) else None,
    )
    return FilterFit(model, chosen.track.residuals(ode))
