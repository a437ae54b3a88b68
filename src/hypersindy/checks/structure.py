"""Whether the residuals' mean still depends on the state."""

import numpy as np

from hypersindy.checks.evidence import Evidence, limit_for, quantile_bins
from hypersindy.checks.significance import chi2_score

_ADVICE = (
    "Raise library.degree, add library.frequencies or library.expressions, "
    "or look for a missing variable (see hidden)."
)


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
    if scores.max() > limit_for(scores.size):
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
