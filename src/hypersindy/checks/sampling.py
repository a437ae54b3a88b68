"""Whether the recording is fine, long and clean enough for its equation."""

import numpy as np

from hypersindy.arrays import orthonormal, thinned
from hypersindy.checks.evidence import Evidence
from hypersindy.checks.statistics import rms
from hypersindy.data.rows import moving
from hypersindy.findings import Finding, finding

# A filter follows the equation between samples, and fails only as cycles begin to alias.
_COARSE, _COARSE_FOR_A_FILTER = 0.7, 2.0
_FEWEST_STEPS = 200  # noisy ones, below which a term of ordinary size often fails to pay its price
_STEPS_PER_TERM = 5
_MOST_LEVELS, _MOST_MOVES = 12, 0.05  # of a setting, and the share of the steps in which it moves
_WILD, _WILD_SHARE = 10, 0.1  # spreads from zero, and the share of the noise that such steps hold
_LEVERAGE = 0.7  # at which one step has more say in a coefficient than all the others together


def check_setting(evidence: Evidence) -> Finding | None:
    """Whether a variable rests on a few levels, as a setting does."""
    data = evidence.data
    for series in evidence.series if len(data.variables) > 1 else ():
        values = data.states[series.rows, series.index]
        values = values[np.isfinite(values)]
        steps = np.abs(np.diff(values))
        rests = 0 < np.sum(steps > 0) < _MOST_MOVES * len(steps)
        if not rests or len(levels := np.unique(values)) > _MOST_LEVELS:
            continue
        # A coarse reading also rests, but moves only to the next level.
        if len(levels) == 2 or steps.max() > 1.5 * np.diff(levels).max():
            return finding("setting", len(levels), name=series.name)
    return None


def check_coarse(evidence: Evidence) -> Finding | None:
    """By how much the drift changes along the mean path within one step."""
    ode, data = evidence.model.ode, evidence.data
    if ode.is_map:
        return None
    points = thinned(evidence.points, 5000)
    drift, ahead = np.nan_to_num(ode.drift(points)), points.copy()
    ahead[:, : len(ode.variables)] += 0.01 * data.dt * drift
    change = np.nan_to_num(ode.drift(ahead)) - drift
    rates = np.nan_to_num(100 * rms(change) / rms(drift))[: len(data.variables)]
    if rates.max() < (_COARSE_FOR_A_FILTER if evidence.filtered else _COARSE):
        return None
    other = "" if evidence.filtered else ", or try derivative=filter"
    return finding("coarse", rates.max(), name=ode.variables[int(np.argmax(rates))], or_else=other)


def check_outliers(evidence: Evidence) -> Finding | None:
    """Whether a few steps hold much of the noise, or decide a coefficient between them."""
    ode = evidence.model.ode
    for series in evidence.series:
        values, used = series.values, np.flatnonzero(ode.mean[series.index])
        wild = np.abs(values) > _WILD * np.quantile(np.abs(values), 0.9) / 1.645
        reason = None
        if np.sum(values[wild] ** 2) > _WILD_SHARE * np.sum(values**2):
            reason = f"hold {np.sum(values[wild] ** 2) / np.sum(values**2):.0%} of the noise"
        elif len(values) > _FEWEST_STEPS and len(used) and not evidence.filtered:
            design = ode.library.subset(used)(series.points) / series.spread[:, None]
            wild = (orthonormal(np.nan_to_num(design)) ** 2).sum(axis=1) > _LEVERAGE
            reason = "decide a coefficient" if wild.any() else None
        if reason:
            when = evidence.data.times[series.rows[wild][np.argmax(np.abs(values[wild]))]]
            return finding(
                "outliers",
                wild.sum(),
                steps=len(values),
                name=series.name,
                effect=reason,
                when=when,
            )
    return None


def check_scarcity(evidence: Evidence) -> Finding | None:
    """Whether there are too few steps for the library, or for any drift to show."""
    ode, data = evidence.model.ode, evidence.data
    if evidence.residuals.screened:  # which names the equations that have too little
        terms, kind = int(np.count_nonzero(ode.mean, axis=1).max()), "terms in one equation"
    else:
        terms, kind = len(ode.asked), "candidate terms"
    steps = len(evidence.residuals.rows)
    # Through a sensor's noise alone, each sample says far more than a noisy step does.
    noisy = ode.law.count or not evidence.filtered
    if evidence.series and steps < max(_FEWEST_STEPS if noisy else 0, _STEPS_PER_TERM * terms):
        return finding("few_steps", steps, terms=terms, kind=kind)
    changing = np.append(moving(data)[: ode.direct], np.ones(len(evidence.model.hidden), bool))
    empty = [repr(ode.variables[i]) for i in np.flatnonzero(changing & ~ode.mean.any(axis=1))]
    if empty:
        return finding("no_drift", len(empty), names=", ".join(empty[:5]))
    return None
