"""Choose the scheme from the data, and say why."""

from dataclasses import dataclass, replace

import numpy as np

from hypersindy.data.derivatives import slopes
from hypersindy.data.trajectories import Trajectories
from hypersindy.errors import InputError
from hypersindy.moments.alternation import Alternation, SchemeFit
from hypersindy.moments.candidates import Candidates
from hypersindy.moments.correlation import autocorrelation
from hypersindy.moments.regression import SPARE_STEPS, Regression, Scheme
from hypersindy.moments.variance import beyond_rounding

SCHEMES = ("auto", "forward", "trapezoid", "sensor", "smooth", "central4")
# Recordings come from continuous time, so single Euler steps must win by this log-likelihood.
_MARGIN = 2.0
_SENSOR_SCORE = -3.7


@dataclass(frozen=True, eq=False)
class Chooser:
    data: Trajectories
    candidates: Candidates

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
        regression = Regression(self.data, self.candidates.library, scheme)
        return Alternation(regression, self.candidates, sensors).fit(start)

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
        plain = self._fit(Scheme())
        trapezoid = self._flowing(Scheme(trapezoid=True), plain)
        best = _better(plain, trapezoid)
        correlation = sensor_correlation(best, self.data)
        if correlation is not None and self._suffices(Scheme(lagged=True), 0.2):
            return self._lagged(best), (
                f"successive residuals are anticorrelated ({correlation:+.2f}), "
                "which is the mark of sensor noise"
            )
        if best is plain:
            return plain, "one Euler step per sample explains the data better than continuous time"
        if plain.cost_against(trapezoid) > trapezoid.cost_against(plain) + _MARGIN:
            return best, "continuous time explains the data better than one Euler step per sample"
        return best, "one Euler step per sample fits no better, so time is taken to be continuous"

    def _flowing(self, scheme: Scheme, start: SchemeFit) -> SchemeFit:
        """Inputs may glide from sample to sample, or be held as a controller holds them."""
        fit = self._fit(scheme, start)
        return _better(self._fit(replace(scheme, held=True), fit), fit) if self.data.inputs else fit

    def _lagged(self, start: SchemeFit) -> SchemeFit:
        trapezoid = self._flowing(Scheme(trapezoid=True, lagged=True), start)
        return _better(self._fit(Scheme(lagged=True), trapezoid), trapezoid)


def _better(stepped: SchemeFit, flowing: SchemeFit) -> SchemeFit:
    wins = stepped.cost_against(flowing) + _MARGIN < flowing.cost_against(stepped)
    return stepped if wins else flowing


def sensor_correlation(fit: SchemeFit, data: Trajectories) -> float | None:
    """The residuals' lag-1 correlation where it shows sensor noise that matters, or else None."""
    # Rounding in the last digits is sensor noise too, but far too weak to bias the fit.
    matters = beyond_rounding(fit.residuals, data)
    found = [autocorrelation(values, fit.rows, 1) for values in fit.standardised[matters]]
    if not found:
        return None
    correlations, scores = np.transpose(found)
    alone = scores.min() < _SENSOR_SCORE - 0.25 * np.log(len(scores))
    if alone or scores.sum() / np.sqrt(len(scores)) < _SENSOR_SCORE:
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
