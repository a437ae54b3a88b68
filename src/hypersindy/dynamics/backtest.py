"""Forecasts scored on data that their coefficients were not fitted to."""

from dataclasses import dataclass

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.rows import latest_values, run_ends
from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.replay import replay
from hypersindy.model.fitted import FittedModel

LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
_MEMBERS = 39  # of which the levels are exact order statistics


@dataclass(frozen=True, eq=False)
class Backtest:
    """Scores by lead time, pooled over forecasts and variables.

    Attributes:
        leads: The mean lead time of each group of scored samples.
        inside_50, inside_90: The share of them within the central bands.
        error: The median forecast's RMS error, in units of each variable's spread.
        idle_error: The same for the forecast that nothing changes.
        blown_up: The share of paths that blew up.
    """

    leads: Array
    inside_50: Array
    inside_90: Array
    error: Array
    idle_error: Array
    blown_up: float


def bands(paths: Array) -> Array:
    """The `LEVELS` of `paths` (..., members, times, variables), as (levels, ..., times, variables).

    Paths that blew up are left out, and where half have, the bands are NaN.
    """
    ordered = np.sort(paths, axis=-3)
    alive = np.isfinite(ordered).sum(axis=-3, keepdims=True)
    # A fresh path falls below the k-th of n with probability k / (n + 1).
    ranks = [np.clip(np.round(level * (alive + 1)), 1, alive).astype(int) - 1 for level in LEVELS]
    values = np.concatenate([np.take_along_axis(ordered, rank, axis=-3) for rank in ranks], -3)
    return np.moveaxis(np.where(2 * alive > paths.shape[-3], values, np.nan), -3, 0)


def backtest(
    model: FittedModel, data: Trajectories, origins: Array, steps: int, rng: np.random.Generator
) -> Backtest:
    """Forecast `steps` ahead from each row in `origins`, and score up to the end of its run."""
    count = len(data.variables)
    paths = replay(model, data, np.repeat(origins, _MEMBERS), steps, rng)[..., :count]
    paths = paths.reshape(len(origins), _MEMBERS, steps + 1, count)
    levels = bands(paths)
    spread = np.ma.masked_invalid(data.states).std(axis=0).filled(0)
    varies, latest = (
        spread > 1e-12 * np.fmax.reduce(np.abs(data.states)),
        latest_values(data.states),
    )
    scored, lost = [], []
    for k, (row, end) in enumerate(zip(origins, run_ends(data, origins), strict=True)):
        lead = (data.times[row + 1 : end][: 10 * steps] - data.times[row]) / data.dt
        lead = np.round(lead[lead < steps + 1e-6], 6)
        actual = data.states[row + 1 : row + 1 + len(lead)]
        before, after = np.floor(lead).astype(int), np.ceil(lead).astype(int)
        share = (lead - before)[:, None]
        edges = (1 - share) * levels[:, k, before] + share * levels[:, k, after]
        lowest, low, median, high, highest = edges
        scores = [
            np.broadcast_to(lead[:, None], actual.shape),
            (actual >= low) & (actual <= high),
            (actual >= lowest) & (actual <= highest),
            ((actual - median) / np.where(varies, spread, 1)) ** 2,
            ((actual - latest[row]) / np.where(varies, spread, 1)) ** 2,
        ]
        scored.append(np.stack(scores, axis=-1)[np.isfinite(actual) & varies])
        lost.append(np.isnan(paths[k, :, before.max(initial=0), 0]).mean())
    table = np.concatenate(scored)
    groups = np.digitize(table[:, 0], np.linspace(0.5, steps + 0.5, min(steps, 25) + 1))
    means = np.array([table[groups == group].mean(axis=0) for group in np.unique(groups)]).T
    leads, inside_50, inside_90, error, idle = means
    return Backtest(
        leads * data.dt, inside_50, inside_90, error**0.5, idle**0.5, float(np.mean(lost))
    )
