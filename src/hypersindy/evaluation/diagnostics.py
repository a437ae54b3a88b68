"""Checks on a fit's residuals, as warnings in plain words."""

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.trajectories import Trajectories
from hypersindy.evaluation.other_forms import other_forms
from hypersindy.moments.correlation import autocorrelation
from hypersindy.moments.result import MomentFit

_SCORE = 4.5  # a z-score that a sound fit reaches about once in 150,000 checks
_COARSE = 0.7
_UNEXPLAINED = 0.02
_MOST_STEPS = 200_000


def diagnose(fit: MomentFit, data: Trajectories) -> tuple[str, ...]:
    """Reasons to doubt `fit`, each with what to try. A well-specified fit gets none."""
    with np.errstate(all="ignore"):
        checks = _Checks(fit, data)
        found = (
            checks.switched(),
            checks.coarse(),
            checks.memory(),
            checks.sensor(),
            checks.structure(),
            other_forms(fit, checks.telling),
            checks.outliers(),
            checks.scarce(),
        )
    return tuple(warning for warning in found if warning)


class _Checks:
    def __init__(self, fit: MomentFit, data: Trajectories) -> None:
        self.fit, self.data, self.names = fit, data, fit.ode.variables
        residuals = fit.residuals
        self.rows, self.points = residuals.rows[:_MOST_STEPS], residuals.points[:_MOST_STEPS]
        self.spread = np.sqrt(residuals.variance[:_MOST_STEPS])
        self.values = residuals.values[:_MOST_STEPS] / self.spread
        self.drift = np.nan_to_num(fit.ode.drift(self.points))
        left, explained = _rms(residuals.values[:_MOST_STEPS]), _rms(self.drift)
        self.moving = np.ptp(data.states, axis=0) > 0
        self.unexplained = np.nan_to_num(left / np.hypot(left, explained)) * self.moving
        # Residuals of a nearly exact equation are the scheme's error, and bound to be patterned.
        self.telling: list[int] = np.flatnonzero(self.unexplained > _UNEXPLAINED).tolist()

    def switched(self) -> str | None:
        """Whether a variable rests on a few levels, as a setting does."""
        for i in self.telling if len(self.names) > 1 else ():
            values = self.data.states[:_MOST_STEPS, i]
            steps = np.abs(np.diff(values))
            if not 0 < np.mean(steps > 0) < 0.05 or len(levels := np.unique(values)) > 12:
                continue
            # A coarse reading also rests, but moves only to the next level.
            if len(levels) == 2 or steps.max() > 1.5 * np.diff(levels).max():
                return (
                    f"{self.names[i]!r} rests on {len(levels)} levels and jumps between them, like "
                    "a setting. If it drives the system, name it in system.inputs (in Python, u), "
                    "and it needs no equation."
                )
        return None

    def coarse(self) -> str | None:
        """The share by which the drift changes along the mean path within one step."""
        ahead = self.points.copy()
        ahead[:, : len(self.names)] += 0.01 * self.data.dt * self.drift
        change = np.nan_to_num(self.fit.ode.drift(ahead)) - self.drift
        rates = np.nan_to_num(100 * _rms(change) / _rms(self.drift))
        if rates.max() < _COARSE:
            return None
        return (
            f"The samples are too coarse: the drift of {self.names[int(np.argmax(rates))]!r} "
            f"changes by about {rates.max():.0%} within one step, so terms and sizes may be wrong. "
            "Sample at least twice as often."
        )

    def memory(self) -> str | None:
        first = 2 if self.fit.sensor_noise is not None else 1
        worst = (0.0, 0, 0)
        for i in self.telling:
            for lag in range(first, min(11, len(self.rows) // 4)):
                correlation, score = autocorrelation(self.values[:, i], self.rows, lag)
                # Sensor noise widens the scatter at the other lags, and is reported on its own.
                limit = _SCORE * (1.25 if first == 2 else 1)
                if (score if lag == 1 else abs(score)) > limit and abs(correlation) > 0.04:
                    worst = max(worst, (correlation, lag, i), key=lambda found: abs(found[0]))
        correlation, lag, i = worst
        if not lag:
            return None
        return (
            f"The noise has memory: the residuals of {self.names[i]!r} correlate by "
            f"{correlation:+.2f} at lag {lag}. A hidden variable, coloured noise or a filter in "
            "the sensor may be at work. Add the missing variable (a velocity, say), use unfiltered "
            "data, or keep only every few samples."
        )

    def sensor(self) -> str | None:
        if self.fit.sensor_noise is not None:
            return None
        for i in self.telling:
            correlation, score = autocorrelation(self.values[:, i], self.rows, 1)
            if score < -_SCORE:
                return (
                    f"Successive residuals of {self.names[i]!r} are anticorrelated "
                    f"({correlation:+.2f}). That is the mark of sensor noise, which this scheme "
                    "mistakes for drift and process noise. Try derivative=sensor."
                )
        return None

    def structure(self) -> str | None:
        """Whether the residuals' mean depends on any one symbol, in any shape."""
        bins = int(np.clip(len(self.rows) // 50, 3, 24))
        scores = np.zeros((len(self.points.T), len(self.telling)))
        for j, column in enumerate(self.points.T):
            edges = np.quantile(column, np.linspace(0, 1, bins + 1)[1:-1])
            place = np.searchsorted(edges, column)
            for k, i in enumerate(self.telling):
                values = self.values[:, i]
                sums, sizes = np.bincount(place, values), np.bincount(place, values**2)
                if self.fit.sensor_noise is not None:
                    linked = (np.diff(self.rows) == 1) & (np.diff(place) == 0)
                    shared = np.bincount(place[1:], values[1:] * values[:-1] * linked, len(sums))
                    sizes = np.maximum(sizes + 2 * shared, 0.3 * sizes)
                chi2 = np.sum(sums[sizes > 0] ** 2 / sizes[sizes > 0])
                if chi2 - bins > 0.002 * len(values):
                    # Wilson and Hilferty's cube root makes a χ² nearly Gaussian.
                    width = 2 / (9 * bins)
                    scores[j, k] = ((chi2 / bins) ** (1 / 3) - 1 + width) / np.sqrt(width)
        advice = (
            "Raise library.degree, add library.frequencies or library.expressions, "
            "or look for a missing variable."
        )
        if scores.size and scores.max() > _SCORE - 0.5 + 0.15 * np.log(scores.size):
            j, k = divmod(int(np.argmax(scores)), scores.shape[1])
            return (
                f"Structure is left in the residuals: those of {self.names[self.telling[k]]!r} "
                f"still depend on {self.fit.ode.library.symbols[j]!r}, in a way that the library "
                f"cannot express. {advice}"
            )
        if self.fit.scheme == "smooth" and len(self.telling):
            i = int(np.argmax(self.unexplained))
            return (
                f"Structure is left in the residuals: the data are smooth, yet the library cannot "
                f"express {self.unexplained[i]:.0%} of the derivative of {self.names[i]!r}. "
                f"{advice}"
            )
        return None

    def outliers(self) -> str | None:
        """Whether a few steps hold much of the noise, or decide a coefficient between them."""
        terms = self.fit.ode.compact.library(self.points)
        for i in self.telling:
            values = self.values[:, i]
            wild = np.abs(values) > 10 * np.quantile(np.abs(values), 0.9) / 1.645
            reason = None
            if np.sum(values[wild] ** 2) > 0.1 * np.sum(values**2):
                reason = f"hold {np.sum(values[wild] ** 2) / np.sum(values**2):.0%} of the noise"
            elif len(values) > 200:
                design = terms[:, self.fit.ode.compact.mean[i] != 0] / self.spread[:, [i]]
                leverage = (np.linalg.qr(np.nan_to_num(design))[0] ** 2).sum(axis=1)
                wild = leverage > 0.7
                reason = "decide a coefficient" if wild.any() else None
            if reason:
                when = self.data.times[self.rows[wild][np.argmax(np.abs(values[wild]))]]
                return (
                    f"A few outliers drive the fit: {wild.sum()} of {len(values):,} steps of "
                    f"{self.names[i]!r} {reason}, the worst at time {when:g}. If they are "
                    "glitches, blank those rows and fit again."
                )
        return None

    def scarce(self) -> str | None:
        steps, terms = len(self.fit.residuals.rows), len(self.fit.ode.library)
        if len(self.telling) and steps < max(200, 5 * terms):
            return (
                f"Too little data: {steps:,} noisy steps for {terms:,} candidate terms, so real "
                "terms may be missing. Record for longer or lower library.degree."
            )
        empty = np.flatnonzero(self.moving & ~self.fit.ode.mean.any(axis=1))
        if len(empty):
            return (
                f"No drift stands out for {', '.join(repr(self.names[i]) for i in empty[:5])}. "
                "Either there is none, or there is too little data to see it. Record for longer."
            )
        return None


def _rms(values: Array) -> Array:
    return np.sqrt(np.mean(values**2, axis=0))
