"""Whether the recording is fine, long and clean enough for its equation."""

import numpy as np

from hypersindy.checks.evidence import Evidence, orthonormal, rms
from hypersindy.data.rows import moving

# A filter follows the equation between samples, and fails only as cycles begin to alias.
_COARSE, _COARSE_FOR_A_FILTER = 0.7, 2.0
_FEWEST_STEPS = 200


def setting_warning(evidence: Evidence) -> str | None:
    """Whether a variable rests on a few levels, as a setting does."""
    data = evidence.data
    for series in evidence.series if len(data.variables) > 1 else ():
        values = data.states[series.rows, series.index]
        values = values[np.isfinite(values)]
        steps = np.abs(np.diff(values))
        if not 0 < np.sum(steps > 0) < 0.05 * len(steps) or len(levels := np.unique(values)) > 12:
            continue
        # A coarse reading also rests, but moves only to the next level.
        if len(levels) == 2 or steps.max() > 1.5 * np.diff(levels).max():
            return (
                f"{series.name!r} rests on {len(levels)} levels and jumps between them, like "
                "a setting. If it drives the system, name it in system.inputs (in Python, u), "
                "and it needs no equation."
            )
    return None


def coarse_warning(evidence: Evidence) -> str | None:
    """By how much the drift changes along the mean path within one step."""
    ode, data = evidence.model.ode, evidence.data
    if ode.is_map:
        return None
    points = evidence.points[:: len(evidence.points) // 5000 + 1]
    drift, ahead = np.nan_to_num(ode.drift(points)), points.copy()
    ahead[:, : len(ode.variables)] += 0.01 * data.dt * drift
    change = np.nan_to_num(ode.drift(ahead)) - drift
    rates = np.nan_to_num(100 * rms(change) / rms(drift))[: len(data.variables)]
    if rates.max() < (_COARSE_FOR_A_FILTER if evidence.filtered else _COARSE):
        return None
    other = "" if evidence.filtered else ", or try derivative=filter"
    return (
        f"The samples are too coarse: the drift of {ode.variables[int(np.argmax(rates))]!r} "
        f"changes by about {rates.max():.0%} within one step, so terms and sizes may be wrong. "
        f"Sample at least twice as often{other}."
    )


def outlier_warning(evidence: Evidence) -> str | None:
    """Whether a few steps hold much of the noise, or decide a coefficient between them."""
    ode = evidence.model.ode
    for series in evidence.series:
        values, used = series.values, np.flatnonzero(ode.mean[series.index])
        wild = np.abs(values) > 10 * np.quantile(np.abs(values), 0.9) / 1.645
        reason = None
        if np.sum(values[wild] ** 2) > 0.1 * np.sum(values**2):
            reason = f"hold {np.sum(values[wild] ** 2) / np.sum(values**2):.0%} of the noise"
        elif len(values) > _FEWEST_STEPS and len(used) and not evidence.filtered:
            design = ode.library.subset(used)(series.points) / series.spread[:, None]
            wild = (orthonormal(np.nan_to_num(design)) ** 2).sum(axis=1) > 0.7
            reason = "decide a coefficient" if wild.any() else None
        if reason:
            when = evidence.data.times[series.rows[wild][np.argmax(np.abs(values[wild]))]]
            return (
                f"A few outliers drive the fit: {wild.sum()} of {len(values):,} steps of "
                f"{series.name!r} {reason}, the worst at time {when:g}. If they are "
                "glitches, blank those rows and fit again."
            )
    return None


def scarcity_warning(evidence: Evidence) -> str | None:
    ode, data = evidence.model.ode, evidence.data
    steps, terms = len(evidence.residuals.rows), len(ode.asked)
    # Through a sensor's noise alone, each sample says far more than a noisy step does.
    noisy = len(ode.loadings) or not evidence.filtered
    if evidence.series and steps < max(_FEWEST_STEPS if noisy else 0, 5 * terms):
        return (
            f"Too little data: {steps:,} noisy steps for {terms:,} candidate terms, so real "
            "terms may be missing. Record for longer or lower library.degree."
        )
    changing = np.append(moving(data), np.ones(len(evidence.model.hidden), dtype=bool))
    empty = [repr(ode.variables[i]) for i in np.flatnonzero(changing & ~ode.mean.any(axis=1))]
    if empty:
        return (
            f"No drift stands out for {', '.join(empty[:5])}. "
            "Either there is none, or there is too little data to see it. Record for longer."
        )
    return None
