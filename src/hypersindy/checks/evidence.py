"""What a check reads: a fit's residuals, by variable."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hypersindy.arrays import Array
from hypersindy.checks.statistics import rms, standardised
from hypersindy.data.rows import moving, spread_out
from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.residuals import Residuals
from hypersindy.findings import Finding
from hypersindy.model.fitted import FittedModel
from hypersindy.model.model import Model
from hypersindy.search.result import Estimate

_MOST_STEPS, _MOST_VALUES = 100_000, 1_000_000  # which bound the checks' cost
# Smaller residuals, as a share of the rate, are the fitter's own error and bound to be patterned.
_SCHEME_ERROR, _FILTER_ERROR = 0.02, 0.005
_FEW_SYMBOLS, _MOST_TERMS = 16, 24  # which bound the cost
_FAINTEST = 0.04  # a weaker correlation changes no standard error by more than itself
_LEFT_BY_A_CAUSE = 0.15  # a cause is only taken out roughly, which leaves some correlation
_UNSETTLED = 100.0  # times the usual variance: a filter that has only just met its trajectory


@dataclass(frozen=True, eq=False)
class Series:
    """The residuals of one variable.

    Attributes:
        rows: The rows of the data at which its steps begin.
        places: Rising whole numbers, which differ by `lag` for steps that are `lag` apart.
        values: The residuals over their modelled `spread`.
        drift: The modelled rate of change.
        points: The library's symbols at each step.
        background: The share of the variance that is not process noise.
        near: The symbols to look at: all of a few, and of many those that its equation reads.
    """

    index: int
    name: str
    rows: Array
    places: Array
    values: Array
    spread: Array
    drift: Array
    points: Array
    background: Array
    near: list[int]

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def unexplained(self) -> float:
        """The residuals' share of the rate of change."""
        left = rms(self.values * self.spread)
        return float(left / np.hypot(left, rms(self.drift))) if left > 0 else 0.0


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the checks read.

    Attributes:
        points: The library's symbols at the steps that are checked.
        series: Only of the variables whose residuals are large enough to mean something.
        faintest: The least correlation in time that matters.
    """

    model: FittedModel
    residuals: Residuals
    data: Trajectories
    points: Array
    series: tuple[Series, ...]
    faintest: float = _FAINTEST

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, fit: Estimate) -> "Evidence":
        model, residuals, data = fit.model, fit.residuals, fit.data
        steps = spread_out(
            len(residuals.rows), min(_MOST_STEPS, _MOST_VALUES // len(data.variables))
        )
        steps = steps[np.isfinite(residuals.points[steps]).all(axis=1)]
        points = residuals.points[steps]
        drift = np.nan_to_num(model.ode.drift(points))
        # Written equations may have more channels than variables.
        drift = np.pad(drift, [(0, 0), (0, max(len(data.variables) - drift.shape[1], 0))])
        least = _FILTER_ERROR if residuals.filtered else _SCHEME_ERROR
        series = []
        for i in np.flatnonzero(moving(data)).tolist():
            variance = residuals.variance[steps, i]
            kept = np.isfinite(residuals.values[steps, i] / np.sqrt(variance))
            if residuals.filtered and kept.any():
                kept &= variance < _UNSETTLED * np.quantile(variance[kept], 0.9)
            if kept.sum() < 2:
                continue
            own = steps[kept]
            places = rows = residuals.rows[own]
            if residuals.filtered:
                # Innovations are white from each to the next, however far apart they are.
                places = np.arange(len(rows))
            breaks = data.track_starts if residuals.filtered else data.starts
            places = places + len(data) * np.searchsorted(breaks, rows, side="right")
            spread = np.sqrt(variance[kept])
            values, share = residuals.values[own, i] / spread, residuals.background[own, i]
            at = points if kept.all() else points[kept]
            parts = (rows, places, values, spread, drift[kept, i], at, share / spread**2)
            series.append(Series(i, data.variables[i], *parts, _near(model.ode, i)))
        telling = tuple(one for one in series if one.unexplained > least)
        return cls(model, residuals, data, points, telling)

    @property
    def filtered(self) -> bool:
        return self.residuals.filtered

    @property
    def differenced(self) -> bool:
        """Whether neighbouring residuals share a sample of the sensor's noise."""
        return not self.filtered and self.model.sensor_noise is not None

    def own_terms(self, series: Series) -> Array:
        """A constant, the variable, and the terms of its equation and of its hidden variables'."""
        ode = self.model.ode
        hidden = [ode.variables.index(n) for n in self.model.hidden if n.startswith(series.name)]
        used = np.flatnonzero(ode.mean[[series.index, *hidden]].any(axis=0))[:_MOST_TERMS]
        terms = np.nan_to_num(ode.library.subset(used)(series.points), posinf=0, neginf=0)
        varying = standardised(np.column_stack([series.points[:, series.index], terms]))
        return np.column_stack([np.ones(len(series)), varying])

    def without(self, cause: Finding) -> "Evidence":
        """What is left once the cause's `detail`, by variable, is taken from the residuals."""
        explained = cause.detail
        left = (replace(s, values=s.values - explained.get(s.index, 0.0)) for s in self.series)
        telling = tuple(series for series in left if series.unexplained > _FILTER_ERROR)
        return replace(self, series=telling, faintest=_LEFT_BY_A_CAUSE)


def _near(ode: Model, i: int) -> list[int]:
    if len(ode.library.symbols) <= _FEW_SYMBOLS or i >= ode.direct:
        return list(range(len(ode.library.symbols)))
    read = (k for j in np.flatnonzero(ode.mean[i]) for k in ode.library.terms[j].reads)
    return sorted(list(dict.fromkeys([i, *read]))[:_FEW_SYMBOLS])


def moment(data: Trajectories, row: int) -> str:
    """When a row was sampled, in words."""
    track = data.track_of(row) + 1
    return f"time {data.times[row]:.4g}" + f" of trajectory {track}" * (len(data.track_starts) > 1)
