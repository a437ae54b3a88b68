"""Choose the scheme from the data, and say why."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from hypersindy.data.autocorrelation import autocorrelation
from hypersindy.data.derivatives import slopes
from hypersindy.data.rows import spread_out
from hypersindy.data.trajectories import Trajectories
from hypersindy.errors import InputError
from hypersindy.objectives.regression.regression import SPARE_STEPS, Regression, Scheme
from hypersindy.search.prices import STEPPED
from hypersindy.search.regression.alternation import Alternation, SchemeFit
from hypersindy.search.regression.candidates import Candidates
from hypersindy.search.regression.noise import beyond_rounding

SCHEMES = ("auto", "forward", "trapezoid", "sensor", "smooth", "central4")
_SENSOR_SCORE = -3.7
_OVERSHOOT = 1e-3
_STRETCHES, _STRETCH = 25, 2000
_DECIDED = 30.0  # a lead on part of the data that the rest will not overturn


class Chooser:
    def __init__(self, data: Trajectories, candidates: Candidates) -> None:
        self.data, self.candidates = data, candidates
        self._regression: Regression | None = None  # the latest, which the next scheme may share

    def fit(self, name: str) -> tuple[SchemeFit, str]:
        """The fit by the named scheme, and the reason for that scheme."""
        if name not in SCHEMES:
            raise InputError(f"Unknown derivative {name!r}. Choose one of {', '.join(SCHEMES)}.")
        if self.data.derivatives is not None:
            return self._measured(), "the derivatives were given"
        if name == "auto":
            return self._smooth() if is_smooth(self.data) else self._noisy()
        if name == "sensor":
            fit = self._lagged(self._fit(Scheme()))
        elif name == "smooth":
            fit = self._fit(self._central())
        else:
            scheme = Scheme(trapezoid=True) if name == "trapezoid" else Scheme(name)
            fit = self._fit(replace(scheme, smooth=is_smooth(self.data)), sensors=False)
        return fit, "it was asked for"

    def _fit(
        self, scheme: Scheme, start: SchemeFit | None = None, sensors: bool = True
    ) -> SchemeFit:
        if self._regression is not None and self._regression.shares_steps(scheme):
            self._regression = self._regression.under(scheme)
        else:
            self._regression = None  # to free its memory first
            self._regression = Regression(self.data, self.candidates.library, scheme)
        return Alternation(self._regression, self.candidates, sensors).fit(start)

    def _suffices(self, scheme: Scheme, share: float) -> bool:
        needed = max(
            len(self.candidates.library) + SPARE_STEPS, share * len(Scheme().rows(self.data))
        )
        return len(scheme.rows(self.data)) >= needed

    def _central(self) -> Scheme:
        for stencil in ("central6", "central4"):
            if self._suffices(scheme := Scheme(stencil, smooth=True), 0.3):
                return scheme
        return Scheme(trapezoid=True, smooth=True)

    def _measured(self) -> SchemeFit:
        data, rows = self.data, Scheme().rows(self.data)
        assert data.derivatives is not None
        smooth = is_smooth(data) and is_smooth(replace(data, points=data.derivatives))
        fit = self._fit(Scheme("measured", smooth=smooth), sensors=False)
        gap = np.abs(slopes(data, rows, 0, 1) - data.derivatives[rows])
        if len(rows) and (gap <= 1e-5 * np.abs(data.derivatives).max(axis=0)).mean() > 0.99:
            return replace(fit, scheme=Scheme(smooth=smooth))  # they are forward differences
        return fit

    def _smooth(self) -> tuple[SchemeFit, str]:
        central, plain = self._fit(self._central()), self._fit(Scheme(smooth=True))
        exact = all(noise.errors.variance[0] < 2 * noise.errors.bias for noise in plain.noises)
        if exact and _better(plain, central) is plain:
            return plain, "the data have no noise, and each sample is one Euler step from the last"
        return central, "the data are smooth, with no sign of noise from one sample to the next"

    def _noisy(self) -> tuple[SchemeFit, str]:
        lagging = self._suffices(Scheme(lagged=True), 0.2)
        judge = self._pilot or self
        best, lead = judge._contest(False, None)
        correlation = sensor_correlation(best, judge.data) if lagging else None
        if judge is not self and correlation is None:
            decided = abs(lead) > _DECIDED and not self.data.inputs
            best, lead = (self._fit(best.scheme), lead) if decided else self._contest(False, None)
            correlation = sensor_correlation(best, self.data) if lagging else None
        if correlation is not None:
            return self._lagged(best), (
                f"successive residuals are anticorrelated ({correlation:+.2f}), "
                "which is the mark of sensor noise"
            )
        if not best.scheme.trapezoid:
            return best, "one Euler step per sample explains the data better than continuous time"
        if lead < -STEPPED:
            return best, "continuous time explains the data better than one Euler step per sample"
        return best, "one Euler step per sample fits no better, so time is taken to be continuous"

    def _lagged(self, start: SchemeFit) -> SchemeFit:
        if self._pilot and not self.data.inputs:
            trial, lead = self._pilot._contest(True, start)
            if abs(lead) > _DECIDED:
                return self._fit(trial.scheme, trial)
        return self._contest(True, start)[0]

    def _contest(self, lagged: bool, start: SchemeFit | None) -> tuple[SchemeFit, float]:
        """The better of one Euler step per sample and continuous time, and the former's lead."""
        if lagged:
            flowing = self._flowing(Scheme(trapezoid=True, lagged=True), start)
            stepped = self._fit(Scheme(lagged=True), flowing)
        else:
            stepped = self._fit(Scheme())
            flowing = self._flowing(Scheme(trapezoid=True), stepped)
        lead = stepped.lead_over(flowing)
        if abs(lead) <= STEPPED and not lagged:
            # A path in continuous time cannot cross the edge at which its noise vanishes.
            beyond = self._overshoot(flowing) - abs(self._overshoot(stepped))
            lead += 2 * STEPPED * (beyond > _OVERSHOOT)
        return stepped if lead > STEPPED else flowing, lead

    def _overshoot(self, fit: SchemeFit) -> float:
        """How far below zero a sparse variance falls at the samples, as a share of its mean."""
        shares = []
        for noise in fit.noises:
            if root := noise.form.root:
                terms = self.candidates.variance_library.subset(root).rows(self.data.points.T)
                shares.append(-(np.array(list(root.values())) @ terms).min() / noise.process.mean())
        return max(shares, default=np.nan)

    def _flowing(self, scheme: Scheme, start: SchemeFit | None) -> SchemeFit:
        """Inputs may glide from sample to sample, or be held as a controller holds them."""
        fit = self._fit(scheme, start)
        return _better(self._fit(replace(scheme, held=True), fit), fit) if self.data.inputs else fit

    @cached_property
    def _pilot(self) -> "Chooser | None":
        part = pilot_of(self.data, self.candidates)
        return None if part is None else Chooser(part, self.candidates)


def pilot_of(data: Trajectories, candidates: Candidates) -> Trajectories | None:
    """Stretches from all over a long recording, on which a clear choice is made far sooner."""
    if len(data) < 3 * _STRETCHES * _STRETCH:
        return None
    rows = spread_out(len(data), _STRETCHES * _STRETCH, _STRETCHES)
    part = replace(data.only(rows), tracks=None, origins=None)
    enough = len(Scheme(lagged=True).rows(part)) > max(len(rows) / 4, 20 * len(candidates.library))
    return part if enough else None


def _better(stepped: SchemeFit, flowing: SchemeFit) -> SchemeFit:
    return stepped if stepped.lead_over(flowing) > STEPPED else flowing


def sensor_correlation(fit: SchemeFit, data: Trajectories) -> float | None:
    """The residuals' lag-1 correlation where it shows sensor noise that matters, or else None."""
    # Rounding in the last digits is sensor noise too, but far too weak to bias the fit.
    matter = [i for i, residual in enumerate(fit.residuals) if beyond_rounding(residual, data, i)]
    if not matter:
        return None
    found = [autocorrelation(fit.standardised(i), fit.rows, 1) for i in matter]
    correlations, scores = np.transpose(found)
    alone = scores.min() < _SENSOR_SCORE - 0.25 * np.log(len(scores))
    # Equations that share their noise repeat each other's chance correlation.
    if alone or scores.sum() / np.sqrt(len(scores) * fit.redundancy(matter)) < _SENSOR_SCORE:
        return float(correlations.min())
    return None


def is_smooth(data: Trajectories) -> bool:
    """Whether every variable's high differences still shrink, or have sunk to mere rounding.

    Differencing doubles noise and shrinks a smooth signal.
    """
    order = min(6, int(np.max(data.ends - data.starts)) - 1)
    if order < 3:
        return False
    rows = data.rows_with(0, order)
    rows = rows[:: max(1, len(rows) // 100_000)]
    window = rows + np.arange(order + 1)[:, None]
    times, values = data.times[window], data.points[window][..., : len(data.variables)]
    sizes = []
    for k in range(1, order + 1):
        # Divided differences, brought back to the size of plain ones by the window's own step.
        pace = (times[-1] - times[0]) / order
        values = np.diff(values, axis=0) * (k * pace / (times[k:] - times[:-k]))[..., None]
        sizes.append(np.sqrt(np.mean(values**2, axis=(0, 1))))
    return bool(np.all((sizes[-1] <= sizes[-2]) | (sizes[-1] <= 1e-4 * 2**order * sizes[0])))
