"""Whether the trials differ by more than their noise explains."""

import numpy as np
from scipy.special import ndtri

from hypersindy.arrays import Array
from hypersindy.checks.evidence import Evidence, Series
from hypersindy.findings import Finding
from hypersindy.model.variation import FEWEST_TRIALS

_CHANCE = 2e-3  # that trials which are alike are sent to the filter for a closer look
_WILD = 5.0  # standard deviations, at which one step's say is capped


def check_trials(evidence: Evidence) -> Finding | None:
    """Score tests of each coefficient, of a baseline, and of the noise's size.

    Where a constant varies, a trial's residuals lean along its term, each trial its own way.
    """
    ode, firsts, scores = evidence.model.ode.compact, evidence.data.track_starts, []
    if len(firsts) < FEWEST_TRIALS:
        return None
    drift = ode.entries("drift")
    for series in evidence.series:
        owners = np.searchsorted(firsts, series.rows, side="right") - 1
        terms = ode.library.subset(drift.terms[drift.variables == series.index])(series.points)
        slopes = np.nan_to_num(np.column_stack([terms, np.ones(len(series))]))
        misses = _standard(series)
        scores += [_leaning(owners, slope / series.spread, misses) for slope in slopes.T]
        sizes = np.abs(misses) - np.abs(misses).mean()
        scores.append(_leaning(owners, np.ones(len(series)), sizes / (sizes.std() or 1.0)))
    if not scores or max(scores) < -ndtri(_CHANCE / len(scores)):
        return None
    return Finding("trials_differ", max(scores), "the trials seem to differ from one another")


def _standard(series: Series) -> Array:
    misses = np.clip(series.values, -_WILD, _WILD)
    return misses / (np.sqrt(np.mean(misses**2)) or 1.0)


def _leaning(owners: Array, slopes: Array, misses: Array) -> float:
    """How far the trials' squared scores exceed their information, as a normal score."""
    pulls, weights = np.bincount(owners, slopes * misses), np.bincount(owners, slopes**2)
    if not weights.sum() > 0:
        return 0.0
    # Their sum is nearly a chi-square of so many degrees, whose cube root is nearly normal.
    degrees = weights.sum() ** 2 / (weights @ weights)
    ratio, variance = pulls @ pulls / weights.sum(), 2 / (9 * degrees)
    return float((np.cbrt(ratio) - 1 + variance) / np.sqrt(variance))
