"""Whether the noise is plainly not Gaussian, so that learning its law is worth the time."""

import math

import numpy as np

from hypersindy.arrays import Array, thinned, thinning
from hypersindy.checks.statistics import chi2_score, gaussian_tail
from hypersindy.dynamics.projection import project
from hypersindy.dynamics.residuals import Residuals
from hypersindy.model.fitted import FittedModel

_CHANCE = 0.003  # per fit, for large samples
_MOST_STEPS, _FEWEST_STEPS, _MOST_WORK = 20_000, 50, 10**8
# Smaller departures, however sure, give a learned law nothing to gain.
_LEAST_SKEWNESS, _LEAST_KURTOSIS, _LEAST_MISFIT = 0.1, 0.2, 0.005
_DROWNED = 0.25  # a source's share of a step's variance, below which the sensor hides its law
_FEWEST_JUMPS, _MOST_JUMPS = 20, 1000
_SURE, _LEAST_GAIN = 7.0, 0.05  # log-likelihood: in all, and for each jump
_HEDGE = 0.1  # the Gaussian's share in the kernel's law, so that one lone size cannot veto the rest
_EDGES = np.linspace(-2.0, 2.0, 13)
_SHARES = -np.diff([1.0, *map(gaussian_tail, _EDGES), 0.0])


def departs(model: FittedModel, residuals: Residuals) -> bool:
    """Whether any source departs from the Gaussian in skewness, in tails or in its histogram."""
    ode = model.ode
    if not ode.law.count:
        return False
    most = np.clip(_MOST_WORK // len(ode.variables) ** 3, _MOST_STEPS // 4, _MOST_STEPS)
    steps = thinning(len(residuals.rows), int(most))
    values = residuals.values[steps]
    with np.errstate(all="ignore"):
        if residuals.filtered:
            # A filter spreads a kick over its state, so only its innovations can be read.
            samples = list((values / np.sqrt(residuals.variance[steps])).T)
        else:
            readings, clarities = project(
                ode, residuals.points[steps], values, residuals.background[steps]
            )
            # Where a source all but vanishes, a step shows only the scheme's error.
            clear = clarities >= 0.9 * np.median(clarities, axis=0)
            if model.sensor_noise is not None:
                clear &= np.median(clarities, axis=0) > _DROWNED
            samples = [column[kept] for column, kept in zip(readings.T, clear.T, strict=True)]
    chance = _CHANCE / (3 * len(samples))
    return any(_departs(sample[np.isfinite(sample)], chance) for sample in samples)


def sizes_depart(sizes: Array, mean: float, std: float, least: float) -> bool:
    """Whether the `sizes` of jumps, all beyond ±`least`, are far from that Gaussian's.

    They are few, so the test is whether the other sizes foretell each one better, by a kernel.
    """
    sizes = thinned(sizes, _MOST_JUMPS)
    if len(sizes) < _FEWEST_JUMPS:
        return False
    seen = gaussian_tail((least - mean) / std) + gaussian_tail((least + mean) / std)
    gaussian = np.exp(-(((sizes - mean) / std) ** 2) / 2) / std / seen
    apart, gain = sizes[:, None] - sizes + np.diag(np.full(len(sizes), np.inf)), 0.0
    for width in std * np.array([0.05, 0.1, 0.2, 0.4]):
        kernel = np.exp(-((apart / width) ** 2) / 2).sum(axis=1) / width / (len(sizes) - 1)
        gain = max(gain, np.log(_HEDGE + (1 - _HEDGE) * kernel / (gaussian + 1e-300)).sum())
    return bool(gain > max(_SURE, _LEAST_GAIN * len(sizes)))


def _departs(sample: Array, chance: float) -> bool:
    count = len(sample)
    if count < _FEWEST_STEPS or not sample.std() > 0:
        return False
    unit = (sample - sample.mean()) / sample.std()
    squares = unit * unit
    skewness, kurtosis = abs(squares @ unit) / count, squares @ squares / count
    seen = np.bincount(np.searchsorted(_EDGES, unit), minlength=len(_SHARES)) / count
    misfit = float(np.sum((seen - _SHARES) ** 2 / _SHARES))
    tests = (
        (skewness > _LEAST_SKEWNESS, skewness * math.sqrt(count / 6)),
        # A sample's kurtosis is skewed, and its logarithm far less so.
        (
            abs(kurtosis - 3) > _LEAST_KURTOSIS,
            3 * abs(math.log(kurtosis / 3)) * (count / 24) ** 0.5,
        ),
        (misfit > _LEAST_MISFIT, chi2_score(count * misfit, len(_SHARES) - 2)),
    )
    return any(large and 2 * gaussian_tail(score) < chance for large, score in tests)


def alike(readings: Array, most: int) -> list[Array]:
    """Sources in groups, each of which can learn one law from its `readings` (steps, sources).

    Up to `most` sources each have their own. Of more, those that look Gaussian are left out, and
    the others are clustered by their quantiles.
    """
    count = readings.shape[1]
    odd = np.arange(count)
    if count > most:
        odd = odd[[_departs(column, _CHANCE / count) for column in readings.T]]
    if len(odd) <= most:
        return list((odd if len(odd) else np.arange(most))[:, None])
    from scipy.cluster.hierarchy import fcluster, linkage

    quantiles = np.quantile(readings[:, odd], np.cumsum(_SHARES)[:-1], axis=0)
    labels = fcluster(linkage(quantiles.T, "ward"), most, "maxclust")
    return [odd[labels == label] for label in np.unique(labels)]
