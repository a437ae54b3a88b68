"""Whether the residuals have the modelled size: overall, across the states, and over time."""

import numpy as np

from hypersindy.arrays import Array, thinned
from hypersindy.checks.evidence import Evidence, Series, moment
from hypersindy.checks.statistics import (
    BLOCKS,
    CHANGE_CHANCE,
    MARGIN,
    SCORE,
    block_sums,
    largest_chi2_tail,
    limit_for,
    quantile_bins,
)
from hypersindy.findings import Finding, finding

_SIZE_BINS = 8
_WRONG_VARIANCE = 1.3  # a factor, at which a 90% band holds 85% or 94%
_WILD = 16.0  # a squared residual counts for no more, so that tails do not pass for size
_LEAST_NOISE_CHANGE = 1.5  # a factor of the variance, so that each part is off by about 1.2


def check_noise_size(evidence: Evidence) -> Finding | None:
    """Whether the modelled variance misses the residuals', overall or in some part of the range."""
    ode = evidence.model.ode
    found, common = [], {}
    noisy = [s for s in evidence.series if evidence.filtered or ode.std[s.index].any()]
    for series in noisy:
        ratios = _variance_ratios(series)
        level, error = ratios.mean(), ratios.std() / np.sqrt(len(ratios))
        # Heavy tails, cut off here, can only lower the level. So the whole size must agree.
        whole = np.mean(series.values**2)
        if evidence.filtered and _misfits(min(level, whole, key=_gap), 1.0, error, SCORE):
            return finding("innovation_size", whole, name=series.name)
        bins = min(_SIZE_BINS, len(series) // 100)
        for j in series.near if bins > 1 else ():
            column = series.points[:, j]
            if (j, len(series)) not in common or evidence.filtered:
                common[j, len(series)] = quantile_bins(column, bins)
            place = common[j, len(series)]
            counts = np.maximum(np.bincount(place), 1)
            means = np.bincount(place, ratios) / counts
            own = np.sqrt(np.maximum(np.bincount(place, ratios**2) / counts - means**2, 0))
            errors = np.maximum(own, ratios.std()) / np.sqrt(counts)
            limit = limit_for(len(noisy) * len(series.near) * bins)
            for k in np.flatnonzero(counts >= 50):
                if _misfits(means[k], level, errors[k] * (1 + 0.2 * evidence.differenced), limit):
                    where = float(np.median(column[place == k]))
                    found.append((_gap(means[k] / level), means[k] / level, series.name, j, where))
    if not found:
        return None
    _, ratio, name, j, where = max(found)
    symbol, width = ode.library.symbols[j], "narrow" if ratio > 1 else "wide"
    return finding("noise_shape", ratio, name=name, symbol=symbol, value=where, width=width)


def check_noise_change(evidence: Evidence) -> Finding | None:
    """Whether the residuals' size steps, or differs between the recording's parts."""
    for series in evidence.series:
        own = (
            evidence.filtered or evidence.differenced or evidence.model.ode.std[series.index].any()
        )
        ratios, count = _variance_ratios(series), len(series)
        if not own or count < 200:
            continue
        splits = np.arange(int(MARGIN * count) + 50, int((1 - MARGIN) * count) - 50)
        sums = np.cumsum(ratios)
        before, after = sums[splits - 1] / splits, (sums[-1] - sums[splits - 1]) / (count - splits)
        costs = splits * np.log(before) + (count - splits) * np.log(after)
        k = int(np.argmin(costs))
        left = ratios / np.where(np.arange(count) < splits[k], before[k], after[k]) - 1
        width = max(np.mean(left**2), np.sum(block_sums(left, BLOCKS) ** 2) / count)
        gain = 2 * (count * np.log(ratios.mean()) - costs[k]) / width
        factor = after[k] / before[k]
        rare = largest_chi2_tail(gain, 1) * len(evidence.series) < CHANGE_CHANCE
        if rare and max(factor, 1 / factor) > _LEAST_NOISE_CHANGE:
            when = moment(evidence.data, series.rows[splits[k]])
            return finding("noise_change", factor, name=series.name, when=when)
    return None


def _variance_ratios(series: Series) -> Array:
    """Each squared residual over its modelled variance. Where the noise vanishes, the scheme's
    own error remains, so a tenth of the usual variance is added to both."""
    variance = series.spread**2
    floor = 0.1 * np.median(thinned(variance, 2000))
    return (np.minimum(series.values**2, _WILD) * variance + floor) / (variance + floor)


def _gap(ratio: float) -> float:
    return float(abs(np.log(ratio)))


def _misfits(found: float, expected: float, error: float, limit: float) -> bool:
    large = _gap(found / expected) > np.log(_WRONG_VARIANCE)
    return bool(large and abs(found - expected) > limit * error)
