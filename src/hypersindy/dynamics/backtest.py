"""The one backtest: forecasts of rows that the model's numbers were not fitted to."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.rows import latest_values
from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.replay import WARM_UP, affordable, draw_starts, measured_after
from hypersindy.model.fitted import FittedModel

Refit = Callable[[FittedModel, Trajectories], FittedModel]

PATHS = 39  # of which the second and the last but one bound 90% of fresh outcomes
FAR = 2.0  # widths of the data's range, beyond either end of which a path has run away
LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
_PATHS_AT_ONCE = 10_000  # which bounds the memory
_LEAD_BITS = 5  # an uneven lead is rounded by under 2%, so that forecasts can share their times
_HOLDOUT_PATHS, _HOLDOUT_VALUES = 99, 30_000  # paths, and forecasts times variables
_FOLDS, _ORIGINS, _COMPARED_PATHS = 3, 120, 32
_FEWEST_ORIGINS, _MOST_STEPS = 10, 6000  # per fold: far forecasts overlap, and fewer say as much
_SHORTEST, _LONGEST = 8, 300  # the horizon of a comparison, in steps
_EXACT = 1e-9  # held-out forecasts closer than this share of a typical step all count as exact
_erf = np.vectorize(math.erf, otypes=[float])


@dataclass(frozen=True, eq=False)
class Fold:
    """The rows to forecast from, and the data to fit first, unless the model never saw the rows."""

    origins: Array
    training: Trajectories | None = None


@dataclass(frozen=True, eq=False)
class Backtest:
    """Forecasts and what came of them.

    Attributes:
        paths: What each would measure, (origins, paths, leads, variables), sorted along the paths.
            One that runs away stops at the `limits`: it costs much, but does not decide alone.
        outcomes: (origins, leads, variables), NaN where nothing was measured.
        limits: (2, variables).
        lost: The share of the paths that blew up or ran away.
    """

    paths: Array
    outcomes: Array
    limits: Array
    lost: float

    @property
    def errors(self) -> Array:
        """The CRPS of each of the `outcomes`."""
        flat = self.paths.reshape(*self.paths.shape[:2], -1)
        return ensemble_crps(flat, self.outcomes.reshape(len(flat), -1)).reshape(
            self.outcomes.shape
        )

    def coverage(self) -> float | None:
        """The share of the outcomes in the 90% band, of the variables whose band has a width."""
        low, *_, high = bands(self.paths)
        counted = np.isfinite(self.outcomes) & (high > low).any(axis=0)
        inside = (low <= self.outcomes) & (self.outcomes <= high)
        return float(inside[counted].mean()) if counted.any() else None


@np.errstate(all="ignore")
def backtest(
    model: FittedModel,
    data: Trajectories,
    folds: Sequence[Fold],
    leads: Sequence[int] | Array,
    refit: Refit = lambda model, training: model,
    paths: int = PATHS,
) -> Backtest:
    """Forecast the rows that are `leads` after each origin, which must lie in the same run.

    Every call draws the same random numbers, so chance has little say between two models.
    """
    rng, found, outcomes = np.random.default_rng(0), [], []
    for fold in folds:
        fitted = model if fold.training is None else refit(model, fold.training)
        starts = draw_starts(fitted, data, fold.origins, paths, rng)
        for first in range(0, len(starts), size := _PATHS_AT_ONCE // paths):
            origins = fold.origins[first : first + size]
            rows: Array = origins[:, None] + leads
            found.append(_paths(fitted, data, origins, rows, starts[first : first + size], rng))
            outcomes.append(data.states[rows])
    low, high = np.fmin.reduce(data.states), np.fmax.reduce(data.states)
    limits = np.array([low - FAR * (high - low), high + FAR * (high - low)])
    ordered = np.sort(np.concatenate(found), axis=1)
    away = np.isnan(ordered) | ((ordered < limits[0]) | (ordered > limits[1])) & (high > low)
    # The others stand in for paths that blew up, unless half of them did.
    alive = np.isfinite(ordered).sum(axis=1, keepdims=True)
    ordered = np.take_along_axis(ordered, np.arange(paths)[:, None, None] * alive // paths, axis=1)
    ordered = np.clip(np.where(2 * alive > paths, ordered, np.inf), *limits)
    lost = float(away[:, :, -1].mean(axis=(0, 1)).max())
    return Backtest(ordered, np.concatenate(outcomes), limits, lost)


class Thirds:
    """Compares models: each third of the rows is forecast after a refit to the other two."""

    def __init__(
        self, data: Trajectories, reach: float, fitted: Trajectories | None = None
    ) -> None:
        """Forecasts `reach` about so many steps. Refits take the rows of `fitted`, or of `data`."""
        self.data, count = data, len(data)
        longest = int((data.ends - data.starts).max())
        self.horizon = int(min(np.clip(reach, _SHORTEST, _LONGEST), count / 12, longest / 3))
        far = max(self.horizon, 1)
        spaced = np.append(np.geomspace(1, far, 6), np.linspace(1, far, 5))
        self.leads = np.unique(spaced.round().astype(int))
        rows = data.rows_with(min(WARM_UP, longest // 4), far)
        self.is_possible = self.horizon >= 3 and len(rows) >= _FEWEST_ORIGINS * _FOLDS
        parts, most = np.arange(count) * _FOLDS // count, min(_ORIGINS, _MOST_STEPS // far)
        most = affordable(most, _COMPARED_PATHS * far * len(data.variables), _FEWEST_ORIGINS)
        self.folds = [
            Fold(
                evenly(rows[parts[rows] == k], most),
                (fitted or data).only(np.flatnonzero(parts != k)),
            )
            for k in np.unique(parts[rows])
        ]

    @np.errstate(all="ignore")
    def error(self, model: FittedModel, refit: Refit) -> float:
        """The mean logarithm of the CRPS over the leads and channels, plus the share lost."""
        test = backtest(model, self.data, self.folds, self.leads, refit, _COMPARED_PATHS)
        errors = test.errors
        means = np.nansum(errors, axis=0) / np.isfinite(errors).sum(axis=0)
        total = float(np.log(means[means > 0]).mean() + test.lost)
        return total if math.isfinite(total) else math.inf


def holdout_score(model: FittedModel, data: Trajectories) -> float:
    """How badly the model forecasts each next sample of unseen `data`. Lower is better.

    It is the log of the CRPS, over the typical step's size, averaged over the variables. The CRPS
    is least for the true law, and unlike a likelihood it is finite for an equation with no noise.
    Each drift term then costs what BIC charges, so that of two models that forecast alike the
    sparser wins. The score has no units.
    """
    data = data if model.is_filtered else data.complete()
    rows = data.rows_with(min(len(model.hidden), 2), 1)  # each hidden order takes a row to place
    if not len(rows):
        return math.inf
    origins = evenly(rows, _HOLDOUT_VALUES // len(data.variables))
    test = backtest(model, data, [Fold(origins)], [1], paths=_HOLDOUT_PATHS)
    change = test.outcomes[:, 0] - latest_values(data.states)[origins]
    seen = np.isfinite(change).any(axis=0)
    size = np.sqrt(np.nanmean(change[:, seen] ** 2, axis=0))
    errors = np.nanmean(test.errors[:, 0, seen], axis=0) / np.where(size > 0, size, 1.0)
    cells = np.isfinite(data.states[rows + 1]).sum()
    price = np.count_nonzero(model.ode.mean) * np.log(len(rows)) / (2 * cells)
    score = float(np.mean(np.log(np.maximum(errors, _EXACT))) + price)
    return score if math.isfinite(score) else math.inf


def evenly(rows: Array, most: int) -> Array:
    """Up to `most` of the `rows`, from the first to the last."""
    return rows[np.unique(np.linspace(0, len(rows) - 1, most).round().astype(int))]


def bands(paths: Array) -> Array:
    """The `LEVELS` of `paths` (..., paths, times, variables), as (levels, ..., times, variables).

    Paths that blew up are left out, and where half have, the bands are NaN.
    """
    ordered = np.sort(paths, axis=-3)
    alive = np.isfinite(ordered).sum(axis=-3, keepdims=True)
    # A fresh path falls below the k-th of n with probability k / (n + 1).
    ranks = [np.clip(np.round(level * (alive + 1)), 1, alive).astype(int) - 1 for level in LEVELS]
    values = np.concatenate([np.take_along_axis(ordered, rank, axis=-3) for rank in ranks], -3)
    return np.moveaxis(np.where(2 * alive > paths.shape[-3], values, np.nan), -3, 0)


def _paths(
    model: FittedModel,
    data: Trajectories,
    origins: Array,
    rows: Array,
    starts: Array,
    rng: np.random.Generator,
) -> Array:
    """Readings at `rows` (origins, leads) of paths from `starts` (origins, paths, variables)."""
    steps = (data.times[rows] - data.times[origins, None]) / data.dt
    unit = np.minimum(2.0 ** (np.floor(np.log2(steps)) - _LEAD_BITS), 1)
    times, places = np.unique(np.round(steps / unit) * unit, return_inverse=True)
    count, times = starts.shape[1], np.append(0, times) * data.dt
    flat = starts.reshape(-1, starts.shape[2])
    readings = measured_after(model, data, origins.repeat(count), flat, times, rng, rough=True)
    readings = readings[:, 1:].reshape(len(origins), count, len(times) - 1, -1)
    return np.take_along_axis(readings, places.reshape(len(origins), 1, -1, 1), axis=2)


def gaussian_crps(miss: Array, spread: Array) -> Array:
    """Of a Gaussian forecast whose mean is off by `miss`."""
    z = miss / spread
    bell = math.sqrt(2 / math.pi) * np.exp(-(z**2) / 2)
    return miss * _erf(z / math.sqrt(2)) + spread * (bell - 1 / math.sqrt(math.pi))


def ensemble_crps(members: Array, seen: Array) -> Array:
    """Of sorted `members` (forecasts, members, variables), unbiased by how few they are."""
    count = members.shape[1]
    misses = members - seen[:, None]
    pairs = (2 * np.arange(count) - count + 1) / (count * (count - 1))
    return np.abs(misses).mean(axis=1) - pairs @ misses
