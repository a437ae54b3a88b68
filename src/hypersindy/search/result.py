"""The chosen candidate as a fitted model."""

from dataclasses import dataclass, replace

import numpy as np

from hypersindy.dynamics.residuals import Residuals
from hypersindy.model.fitted import FittedModel
from hypersindy.objectives.kalman.coordinates import joined
from hypersindy.search.candidates import Candidate
from hypersindy.search.uncertainty import error_modes, standard_errors


@dataclass(frozen=True, eq=False)
class FilterFit:
    model: FittedModel
    residuals: Residuals


def finished(chosen: Candidate, inflation: float | None = None) -> FilterFit:
    """The `inflation` of the variances is by default what the innovations' memory calls for."""
    inflation = inflation or chosen.track.inflation
    problem, values = chosen.problem, chosen.fitted.values
    means, spreads = chosen.track.smoothed()
    known = np.isfinite(means + spreads).all(axis=1)
    means, spreads = means[known], spreads[known]
    scatter = np.atleast_2d(np.cov(means.T, bias=True)) + np.diag(np.mean(spreads**2, axis=0))
    ode = replace(joined(problem.form, values), scale=np.abs(means).max(axis=0))
    stderr, constants = standard_errors(problem, chosen.fitted, inflation)
    model = FittedModel(
        ode,
        "auto",
        "filter",
        stderr=np.pad(stderr, ((0, 0), (0, len(ode.library) - stderr.shape[1]))),
        start=means[0],
        occupancy=(means.mean(axis=0), scatter),
        parameter_stderr=constants,
        log_likelihood=-chosen.fitted.cost,
    )
    model = problem.likelihood.fitted(values, model)
    modes = error_modes(chosen.fitted, model.uncertain, inflation)
    model = replace(model, mean_errors=modes)
    return FilterFit(model, chosen.track.residuals(ode))
