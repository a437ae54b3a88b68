"""Whether the trials differ by more than their noise explains, and how."""

from collections.abc import Mapping, Sequence
from statistics import NormalDist

import numpy as np

from hypersindy.arrays import Array
from hypersindy.checks.evidence import Evidence, Series
from hypersindy.checks.statistics import chi2_score
from hypersindy.findings import Finding
from hypersindy.model.fitted import FittedModel
from hypersindy.model.variation import FEWEST_TRIALS, Variation
from hypersindy.objectives.population.trials import Trials

_CHANCE = 2e-3  # that trials which are alike are sent to the filter for a closer look
_LIBRARY_ERROR = 0.05  # of the rate. With no noise, a smaller misfit is a lacking term's
_WILD = 5.0  # standard deviations, at which one step's say is capped
_FEWEST_FOR_A_LAW, _FEWEST_IN_A_GROUP = 20, 5  # trials
_TELLING = 0.3  # of the information that the best trials hold
# Anderson and Darling's statistic passes the first once in 2,500 Gaussian samples. The second is
# per trial: a smaller departure moves no percentile by a twentieth of the spread.
_DEPARTS, _SLIGHT = 1.6, 1e-3
_SKEWED, _SLIGHT_SKEW = 3.5, 0.3  # standard errors, and the skewness itself
_SMALLEST_GROUP, _VALLEY = 0.05, 0.3  # a share of the trials, and of the lower peak's density
_BANDWIDTH = 0.2  # of the spread
_COVARIATE_CHANCE = 0.01  # that a note names a covariate which explains nothing


def check_trials(evidence: Evidence) -> Finding | None:
    """Score tests of each coefficient, of a baseline, and of the noise's size.

    Where a constant varies, a trial's residuals lean along its term, each trial its own way.
    """
    ode, firsts, scores = evidence.model.ode.compact, evidence.data.track_starts, []
    if len(firsts) < FEWEST_TRIALS:
        return None
    drift = ode.entries("drift")
    least = _LIBRARY_ERROR if evidence.model.derivative == "smooth" else 0.0
    for series in (series for series in evidence.series if series.unexplained > least):
        owners = evidence.data.track_of(series.rows)
        terms = ode.library.subset(drift.terms[drift.variables == series.index])(series.points)
        slopes = np.nan_to_num(np.column_stack([terms, np.ones(len(series))]))
        misses = _standard(series)
        scores += [_leaning(owners, slope / series.spread, misses) for slope in slopes.T]
        sizes = np.abs(misses) - np.abs(misses).mean()
        scores.append(_leaning(owners, np.ones(len(series)), sizes / (sizes.std() or 1.0)))
    if not scores or max(scores) < -NormalDist().inv_cdf(_CHANCE / len(scores)):
        return None
    return Finding("varying_constant", max(scores), "the trials seem to differ from one another")


def _standard(series: Series) -> Array:
    misses = np.clip(series.values, -_WILD, _WILD)
    return misses / (np.sqrt(np.mean(misses**2)) or 1.0)


def _leaning(owners: Array, slopes: Array, misses: Array) -> float:
    """How far the trials' squared scores exceed their information, as a normal score."""
    scores, weights = np.bincount(owners, slopes * misses), np.bincount(owners, slopes**2)
    if not weights.sum() > 0:
        return 0.0
    # Their sum is nearly a chi-square of so many degrees.
    degrees = weights.sum() ** 2 / (weights @ weights)
    return chi2_score(degrees * (scores @ scores) / weights.sum(), degrees)


def check_trial_law(trials: Trials, law: Variation) -> Finding | None:
    """Whether the trials' constants depart from a Gaussian `law`, in shape or by their skewness.

    Both tests read each constant's estimate, and what the other constants leave unexplained of it.
    """
    from scipy.special import log_ndtr

    about, departures = trials.convolved(law.covariance), [0.0]
    for direction in (*law.covariance, *np.eye(len(law.parts))):
        variances = direction @ about.grams @ direction
        told = variances > _TELLING * np.quantile(variances, 0.9)
        if (count := int(told.sum())) >= _FEWEST_FOR_A_LAW:
            scores = np.sort(about.scores[told] @ direction / np.sqrt(variances[told]))
            scores = (scores - scores.mean()) / scores.std(ddof=1)
            tails = log_ndtr(scores) + log_ndtr(-scores[::-1])
            statistic = -count - np.arange(1, 2 * count, 2) @ tails / count
            skew = abs(np.mean(scores**3)) / max(_SKEWED * (6 / count) ** 0.5, _SLIGHT_SKEW)
            departures += [statistic / (_DEPARTS + _SLIGHT * count), skew]
    if not max(departures) > 1:
        return None
    return Finding("trial_law", max(departures), "the trials' constants are not Gaussian")


def check_groups(model: FittedModel) -> Finding | None:
    """Whether the learned law has peaks with next to nothing between them."""
    law = model.variation
    if law is None or law.is_gaussian:
        return None
    scaled = law.centres / np.sqrt(np.diag(law.covariance) + 1e-300)
    axes = np.linalg.svd(scaled - scaled.mean(axis=0), full_matrices=False)[2]
    least = max(_SMALLEST_GROUP, _FEWEST_IN_A_GROUP / len(law.offsets))
    labels = max((_groups(along, least) for along in (*scaled.T, *axes @ scaled.T)), key=np.max)
    if not labels.max():
        return None
    described = []
    for label in range(labels.max() + 1):
        named = law.named(model.ode, np.median(law.centres[labels == label], axis=0))
        values = " and ".join(f"{name} near {value:.3g}" for name, value in named.items())
        described.append(f"{np.mean(labels == label):.0%} have {values}")
    count = {2: "two", 3: "three"}.get(len(described), "several")
    return Finding(
        "trial_groups",
        len(described),
        f"The trials fall into {count} groups: {'; '.join(described)}. The printed equations hold "
        "the median, which may be like few of them.",
    )


def _groups(values: Array, least: float) -> Array:
    """Each value's group, of which each holds at `least` that share."""
    values = (values - values.mean()) / (values.std() or 1.0)
    grid = np.linspace(values.min(), values.max(), 200)
    density = np.exp(-(((grid[:, None] - values) / _BANDWIDTH) ** 2) / 2).mean(axis=1)
    cuts = [-np.inf, np.inf]
    for k in np.argsort(density):
        place = int(np.searchsorted(cuts, grid[k]))
        sides = (cuts[place - 1], grid[k]), (grid[k], cuts[place])
        if all(
            np.mean((low < values) & (values <= high)) >= least
            and density[k] < _VALLEY * density[(low < grid) & (grid <= high)].max(initial=0)
            for low, high in sides
        ):
            cuts.insert(place, grid[k])
    return np.searchsorted(cuts[1:], values)


def check_covariates(
    trials: Trials, law: Variation, names: Sequence[str], covariates: Mapping[str, Array]
) -> list[Finding]:
    """For each constant, the covariate that explains it best, if one clearly does."""
    from scipy.special import stdtr

    about, count, best = trials.convolved(law.covariance), len(names), dict[int, Finding]()
    for column, values in covariates.items():
        known = np.isfinite(values)
        if known.sum() < _FEWEST_IN_A_GROUP or not np.ptp(values[known]):
            continue
        own = values[known]
        is_size = own.min() > 0 and len(np.unique(own)) > 2
        for by_log in {is_size and not part.is_linear for part in law.parts}:
            # Generalised least squares of the trials' estimates on the covariate.
            x = np.log(own) if by_log else own
            design = np.column_stack([np.ones(len(x)), (x - x.mean()) / x.std()])
            gram = np.einsum("ta,tb,tij->aibj", design, design, about.grams[known])
            units = np.tile(np.sqrt(np.diag(law.covariance)), 2)
            inverse = np.linalg.pinv(gram.reshape(2 * count, -1) * np.outer(units, units))
            slopes = (inverse @ (units * (design.T @ about.scores[known]).ravel()))[count:]
            shares = np.minimum(slopes**2, 0.99)
            scores = np.abs(slopes) / np.sqrt(np.diag(inverse)[count:] * (1 - shares))
            chances = 2 * stdtr(len(x) - 2, -scores * np.sqrt(1 - 2 / len(x)))
            for j, part in enumerate(law.parts):
                is_clear = chances[j] < _COVARIATE_CHANCE / (count * len(covariates))
                is_best = j not in best or shares[j] > best[j].statistic
                if by_log == (is_size and not part.is_linear) and is_clear and is_best:
                    slope, middle = slopes[j] * units[j] / x.std(), np.median(own)
                    change = f"{slope:.2g}*({column} - {middle:.3g})"
                    law_of = f"({column}/{middle:.3g})^{slope:.2g}" if by_log else f"exp({change})"
                    way = f"add {change}" if part.is_linear else f"multiply it by {law_of}"
                    best[j] = Finding(
                        "covariate",
                        float(shares[j]),
                        f"The column {column!r} explains about {shares[j]:.0%} of how {names[j]} "
                        f"varies between trials. To use it in written equations, {way}.",
                    )
    return [best[j] for j in sorted(best)]
