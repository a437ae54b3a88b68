"""The contest between a sparse model and the dense linear one, by forecasts of left-out rows."""

import math
from dataclasses import replace

import numpy as np

from hypersindy.checks.couplings import check_weak_couplings
from hypersindy.checks.evidence import Evidence
from hypersindy.data.autocorrelation import correlation_times
from hypersindy.dynamics.backtest import Thirds
from hypersindy.dynamics.bounds import bounds_array
from hypersindy.errors import InputError
from hypersindy.findings import worded
from hypersindy.recipes.job import Job
from hypersindy.search.refitting import refit
from hypersindy.search.result import Estimate
from hypersindy.search.shrinkage import best_ridge, scatter_period

_CLEAR = 0.01  # a share of the forecast error, which is worth less than a sparse model
_HOPELESS = 1.25  # times the sparse model's variance of a step, which needs no backtest to lose
_MOST_TERMS = 500  # in an equation, which bounds the seasons


@np.errstate(all="ignore")
def dense_winner(job: Job, sparse: Evidence) -> Estimate | None:
    """The dense model, if weak couplings call for it and it forecasts better."""
    if _is_ruled_out(job, sparse) or not check_weak_couplings(sparse):
        return None
    data = sparse.data.complete()
    if len(data) < len(sparse.data) / 2:
        return None
    test = Thirds(data, 1.5 * np.median(correlation_times(data)[: len(data.variables)]))
    if not test.is_possible:
        return None
    given = tuple(job.assumptions.periods)
    found = data.cycles or list(filter(None, [scatter_period(data)]))
    seasons = [given] if given else list(dict.fromkeys([(), tuple(found)]))
    seasons = [own for own in seasons if (1 + 2 * len(own)) * data.points.shape[1] <= _MOST_TERMS]
    if not seasons:
        return None
    ridge, penalty = best_ridge(test, seasons)
    model, residuals = ridge.model(penalty)
    ratios = residuals.variance[0] / np.nanmean(sparse.residuals.values**2, axis=0)
    if np.exp(np.log(ratios[np.isfinite(ratios) & (ratios > 0)]).mean()) > _HOPELESS:
        return None
    bounds = bounds_array(job.assumptions.bounds, data.variables)
    model = replace(model, ode=replace(model.ode, bounds=bounds))
    try:
        gain = -math.expm1(test.error(model, refit) - test.error(sparse.model, refit))
    except InputError:  # too few rows to refit
        return None
    # The sparse terms were chosen on all the rows, which flatters each by about its own variance.
    flattery = 2 * np.count_nonzero(sparse.model.ode.mean) / data.states.size
    if not gain > max(_CLEAR - flattery, 0):
        return None
    notes = [
        f"A dense linear model won: in forecasts of up to {test.horizon} steps on left-out rows, "
        f"its errors are {gain:.1%} smaller than the best sparse model's. It takes one Euler step "
        f"per sample. Its couplings are shrunk as if by {penalty:,.0f} more rows that show none."
    ]
    notes += [f"Its couplings follow a season of period {p:.10g}." for p in ridge.periods]
    return Estimate(
        replace(model, notes=tuple(notes), warnings=(worded("dense"),)), residuals, data
    )


def _is_ruled_out(job: Job, sparse: Evidence) -> bool:
    """By anything that the user said of the terms, or that this model has no place for."""
    spec, said = job.spec, job.assumptions.given()
    shaped = spec.force or spec.forbid or spec.conserve or spec.angles or not spec.constant
    stated = any(name not in ("periods", "bounds") and said[name] != "none" for name in said)
    asked = job.derivative != "auto" or job.data.derivatives is not None
    is_richer = sparse.model.variation or sparse.data.limits
    return bool(shaped or stated or asked or not spec.degree or is_richer)
