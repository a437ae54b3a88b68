"""Whether the residuals' mean or size still depends on the state."""

import numpy as np

from hypersindy.arrays import Array
from hypersindy.evaluation.evidence import SCORE, Evidence, Series, quantile_bins
from hypersindy.evaluation.significance import chi2_score

_ADVICE = (
    "Raise library.degree, add library.frequencies or library.expressions, "
    "or look for a missing variable (see hidden)."
)
_SIZE_BINS = 8
_WRONG_VARIANCE = 1.3  # a factor
_WILD = 16.0  # a squared residual counts for no more, so that tails do not pass for size


def structure_warning(evidence: Evidence) -> str | None:
    """Whether the residuals' mean depends on any one symbol, in any shape."""
    if not evidence.series:
        return None
    symbols = evidence.model.ode.library.symbols
    bins = int(np.clip(min(map(len, evidence.series)) // 50, 3, 24))
    scores = np.zeros((len(symbols), len(evidence.series)))
    for j, column in enumerate(evidence.points.T):
        common = quantile_bins(column, bins)
        for k, series in enumerate(evidence.series):
            values, whole = series.values, len(series) == len(column)
            place = common if whole else quantile_bins(series.points[:, j], bins)
            sums, sizes = np.bincount(place, values), np.bincount(place, values**2)
            if evidence.differenced:
                linked = (np.diff(series.places) == 1) & (np.diff(place) == 0)
                shared = np.bincount(place[1:], values[1:] * values[:-1] * linked, len(sums))
                sizes = np.maximum(sizes + 2 * shared, 0.3 * sizes)
            chi2 = np.sum(sums[sizes > 0] ** 2 / sizes[sizes > 0])
            if chi2 - bins > 0.002 * len(values):
                scores[j, k] = chi2_score(chi2, bins)
    if scores.max() > _limit(scores.size):
        j, k = divmod(int(np.argmax(scores)), scores.shape[1])
        return (
            f"Structure is left in the residuals: those of {evidence.series[k].name!r} still "
            f"depend on {symbols[j]!r}, in a way that the library cannot express. {_ADVICE}"
        )
    if evidence.model.derivative == "smooth":
        worst = max(evidence.series, key=lambda series: series.unexplained)
        return (
            f"Structure is left in the residuals: the data are smooth, yet the library cannot "
            f"express {worst.unexplained:.0%} of the derivative of {worst.name!r}. {_ADVICE}"
        )
    return None


def noise_size_warning(evidence: Evidence) -> str | None:
    """Whether the modelled variance misses the residuals', overall or in some part of the range."""
    ode = evidence.model.ode
    found, common = [], {}
    noisy = [s for s in evidence.series if evidence.filtered or ode.std[s.index].any()]
    for series in noisy:
        ratios = variance_ratios(series)
        level, error = ratios.mean(), ratios.std() / np.sqrt(len(ratios))
        # Heavy tails, cut off here, can only lower the level. So the whole size must agree.
        whole = np.mean(series.values**2)
        if evidence.filtered and _misfits(min(level, whole, key=_gap), 1.0, error, SCORE):
            return (
                f"The noise's size does not fit: the filter's errors in {series.name!r} have "
                f"{whole:.2g} times the variance that the model expects. A term may be missing, "
                "or the filter may have lost the track. Raise library.degree, or try another "
                "value of hidden."
            )
        bins = min(_SIZE_BINS, len(series) // 100)
        for j, column in enumerate(series.points.T if bins > 1 else ()):
            if (j, len(series)) not in common or evidence.filtered:
                common[j, len(series)] = quantile_bins(column, bins)
            place = common[j, len(series)]
            counts = np.maximum(np.bincount(place), 1)
            means = np.bincount(place, ratios) / counts
            own = np.sqrt(np.maximum(np.bincount(place, ratios**2) / counts - means**2, 0))
            errors = np.maximum(own, ratios.std()) / np.sqrt(counts)
            limit = _limit(len(noisy) * len(series.points.T) * bins)
            for k in np.flatnonzero(counts >= 50):
                if _misfits(means[k], level, errors[k] * (1 + 0.2 * evidence.differenced), limit):
                    where = float(np.median(column[place == k]))
                    found.append((_gap(means[k] / level), means[k] / level, series.name, j, where))
    if not found:
        return None
    _, ratio, name, j, where = max(found)
    return (
        f"The noise model misfits the residuals' size: near {ode.library.symbols[j]} = "
        f"{where:.3g}, those of {name!r} have {ratio:.2g} times the modelled variance. Bands will "
        f"be too {'narrow' if ratio > 1 else 'wide'} there, and the drift's terms may be swayed. "
        "Add the noise's form to library.expressions, or fit a transformed variable, such as a "
        "logarithm."
    )


def variance_ratios(series: Series) -> Array:
    """Each squared residual over its modelled variance. Where the noise vanishes, the scheme's
    own error remains, so a tenth of the usual variance is added to both."""
    variance = series.spread**2
    floor = 0.1 * np.median(variance[:: len(variance) // 2000 + 1])
    return (np.minimum(series.values**2, _WILD) * variance + floor) / (variance + floor)


def _limit(tests: int) -> float:
    return SCORE - 0.5 + 0.15 * float(np.log(tests))


def _gap(ratio: float) -> float:
    return float(abs(np.log(ratio)))


def _misfits(found: float, expected: float, error: float, limit: float) -> bool:
    large = _gap(found / expected) > np.log(_WRONG_VARIANCE)
    return bool(large and abs(found - expected) > limit * error)
