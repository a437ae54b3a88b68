"""How good the model's forecasts are, beside an autoregression's, on rows that neither saw."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hypersindy.arrays import Array
from hypersindy.checks.derived import derived_columns
from hypersindy.checks.inputs import is_fed_back
from hypersindy.data.autocorrelation import memory
from hypersindy.data.rows import moving, run_ends, select, spread_out
from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.autoregression import Autoregression, unbroken_past
from hypersindy.dynamics.crps import ensemble_crps, gaussian_crps
from hypersindy.dynamics.holdout import one_step_errors
from hypersindy.dynamics.replay import replay
from hypersindy.errors import InputError
from hypersindy.model.fitted import FittedModel
from hypersindy.search.refitting import needs_filter, refit

_EARLIER = 0.7
_MOST_FITTED, _MOST_SCORED = 40_000, 50_000  # rows
_FEWEST_FORECASTS, _MOST_FORECASTS = 20, 200
_MEMBERS = 39  # of which the second and the last but one bound 90% of fresh outcomes
_MOST_DRAWS = 300_000  # of a variable's step, for one horizon
_HORIZONS = (5, 250)  # steps
_PAST = 300  # rows from which a filter places the state
_EXACT = 0.01  # errors below this share of a forecast of no change all count as exact
_BLOCKS = 10
_CLEAR_LOSS, _CLEAR_SCORE = 1.1, 3.5

Skill = dict[str, Any]


def forecast_skill(model: FittedModel, data: Trajectories) -> tuple[Skill, list[str]]:
    """The scores as plain JSON values, or the reason for `unscored`; and any warning."""
    try:
        with np.errstate(all="ignore"):
            skill = _scored(model, data)
    except InputError as reason:
        return {"unscored": str(reason)}, []
    losses = [
        (skill[f"{lead}_ratio"], ahead)
        for lead, ahead in (("one_step", "one step"), ("long", f"{skill['horizon']} steps"))
        if skill[f"{lead}_ratio"]
        > max(_CLEAR_LOSS, math.exp(_CLEAR_SCORE * _log_error(skill, lead)))
    ]
    if not losses or skill["fed_back"]:
        return skill, []
    ratio, ahead = max(losses)
    return skill, [
        f"A plain autoregression forecasts better: {ahead} ahead, the model's error is "
        f"{ratio:.2f} times as large. The equations miss part of what the past foretells, or hold "
        "only over the range that they were fitted to. Try hidden=inertia or hidden=memory, "
        "another library.degree, or terms of your own in library.expressions."
    ]


def describe(skill: Skill | None) -> list[str]:
    """The scores in sentences."""
    if not skill:
        return []
    if "unscored" in skill:
        return [f"The forecasts were not scored. {skill['unscored']}"]
    near, far = (
        f"{skill[f'{lead}_ratio']:.2f} ± {skill[f'{lead}_error']:.2f}"
        for lead in ("one_step", "long")
    )
    sentences = [
        f"Forecast error over that of an autoregression of order {skill['order']} (below 1 is "
        f"better): {near} at one step, and {far} at {skill['horizon']} steps "
        f"(a time of {skill['horizon_time']:.4g})."
    ]
    if skill["long_coverage"] is not None:
        sentences.append(
            f"The 90% bands held {skill['one_step_coverage']:.0%} and "
            f"{skill['long_coverage']:.0%} of the outcomes."
        )
    if skill["fed_back"]:
        sentences.append(
            "An input answers the state, so its later values give the outcomes away to the "
            "autoregression. The comparison is not a fair one."
        )
    sentences.append(
        f"For this test both were fitted to {skill['fitted_rows']:,} earlier rows, the model with "
        f"its terms kept, and scored on the last {skill['scored_rows']:,}."
    )
    return sentences


def _log_error(skill: Skill, lead: str) -> float:
    return min(skill[f"{lead}_error"] / skill[f"{lead}_ratio"], 100.0)


def _scored(model: FittedModel, data: Trajectories) -> Skill:
    if data.derivatives is not None:
        raise InputError("The derivatives were given, so the rows need not be a time series.")
    if not (unbroken_past(data) > 0).any() and len(whole := data.complete()):
        data = whole  # at the pace of the slowest sensor
    # A central difference holds the next sample, and the filter did not read it either.
    looked = model.is_filtered and model.settings.get("hidden") != "none"
    derived = derived_columns(data) if looked else {}
    columns = [i for i in range(len(data.variables)) if i not in derived]
    if derived:
        unread = np.isin(np.arange(data.points.shape[1]), list(derived))
        data = replace(data, points=np.where(unread, np.nan, data.points))
    varies = moving(data)[columns]
    if not varies.any():
        raise InputError("No variable changes.")
    cut = max(int(_EARLIER * len(data)), len(data) - _MOST_SCORED)
    earlier = select(data, spread_out(cut, _MOST_FITTED, 10))
    rival = Autoregression.fit(_only(earlier, columns))
    first = max(cut - _PAST, 0)
    later = data.between(first, len(data))
    rows = np.arange(cut - first - 1, len(later))
    if rival is not None:
        rows = rows[unbroken_past(_only(later, columns))[rows] >= rival.order - 1]
    ahead = run_ends(later, rows) - 1 - rows
    if rival is None or np.sum(ahead >= 2) < _FEWEST_FORECASTS:
        raise InputError(
            "Too few whole rows follow one another to fit an autoregression to the first "
            f"{_EARLIER:.0%} and make {_FEWEST_FORECASTS} forecasts of the rest."
        )
    forgets = memory(_only(earlier, columns))[: len(columns)][varies]
    room = min(np.sort(ahead)[-max(_FEWEST_FORECASTS, len(ahead) // 4)], (len(data) - cut) // 10)
    horizon = int(max(min(np.clip(np.median(forgets), *_HORIZONS), room), 2))
    trial = _Trial(refit(model, earlier), rival, later, columns)
    skill: Skill = {"horizon": horizon, "horizon_time": horizon * data.dt, "order": rival.order}
    for lead, steps in (("one_step", 1), ("long", horizon)):
        origins = trial.some_of(rows[ahead >= steps], steps)
        scores = zip(("ratio", "error", "coverage"), trial.scores(origins, steps), strict=True)
        skill |= {f"{lead}_{name}": value for name, value in scores}
    counts = {
        "forecasts": len(origins),
        "fitted_rows": len(earlier),
        "scored_rows": len(data) - cut,
    }
    return skill | counts | {"fed_back": trial.fed_back()}


@dataclass(frozen=True, eq=False)
class _Trial:
    """The two forecasters, the later `data` with some rows before, and the `columns` to score."""

    model: FittedModel
    rival: Autoregression
    data: Trajectories
    columns: list[int]

    def fed_back(self) -> bool:
        if not self.data.inputs:
            return False
        rows, _, misses, variances = one_step_errors(self.model, self.data)
        noisy = np.nanmax(variances, axis=0, initial=0) > 0
        return any(is_fed_back(self.data, rows, miss) for miss in misses.T[noisy])

    def some_of(self, rows: Array, steps: int) -> Array:
        afforded = _MOST_DRAWS // (_MEMBERS * steps * len(self.data.variables))
        most = _MOST_FORECASTS if needs_filter(self.model) else afforded
        wanted = int(np.clip(most, 3 * _FEWEST_FORECASTS, _MOST_FORECASTS * (1 + (steps == 1))))
        return rows[np.unique(np.linspace(0, len(rows) - 1, wanted).astype(int))]

    def scores(self, origins: Array, steps: int) -> tuple[float, float, float | None]:
        """The ratio of the errors, its standard error, and the 90% band's coverage."""
        data = _only(self.data, self.columns)
        states, rival = data.states, self.rival
        seen = states[origins + steps]
        # A forecast that runs away costs much, but not so much that it alone decides.
        low, high = np.nanmin(states, axis=0), np.nanmax(states, axis=0)
        reach = 3 * np.maximum(high - low, rival.scale[: len(low)])
        members = _without_lost(self._members(origins, steps)[..., self.columns])
        members = np.clip(members, low - reach, high + reach)
        means, spreads = rival.forecast(data, origins, steps)
        means = np.clip(np.nan_to_num(means[:, -1]), low - reach, high + reach)
        theirs = gaussian_crps(seen - means, np.fmin(spreads[-1], reach))
        idle = np.abs(seen - states[origins])
        scored = np.isfinite(seen) & (np.nansum(idle, axis=0) > 0)
        if not scored.any():
            raise InputError("No variable changes in the later rows.")
        errors = np.where(scored, [ensemble_crps(members, seen), theirs, idle], 0.0)
        # Forecasts that overlap err together, so whole stretches of them are left out in turn.
        blocks = np.add.reduceat(errors, np.arange(_BLOCKS) * len(seen) // _BLOCKS, axis=1)
        total = blocks.sum(axis=1, keepdims=True)
        sums = np.concatenate([total, total - blocks], axis=1)
        ours, rivals, still = sums[..., scored.any(axis=0)]
        floor = _EXACT * still + 1e-300
        ratios = np.mean(np.maximum(ours, floor) / np.maximum(rivals, floor), axis=1)
        inside = (members[:, 1] <= seen) & (seen <= members[:, -2])
        noisy = scored & (members[:, -2] > members[:, 1]).any(axis=0)
        coverage = float(inside[noisy].mean()) if noisy.any() else None
        return float(ratios[0]), float(ratios[1:].std() * math.sqrt(_BLOCKS - 1)), coverage

    def _members(self, origins: Array, steps: int) -> Array:
        """What the sensor might read `steps` rows later, (origins, members, variables)."""
        data, count = self.data, len(self.data.variables)
        spans = (data.times[origins + steps] - data.times[origins]) / (steps * data.dt)
        if needs_filter(self.model) or np.abs(spans - 1).max() > 0.02:
            from hypersindy.objectives.kalman.states import forecast_paths

            return forecast_paths(self.model, data, origins, steps, _MEMBERS, 0)[:, :, -1]
        rng = np.random.default_rng(0)
        paths = replay(self.model, data, np.repeat(origins, _MEMBERS), steps, rng)
        return paths[:, -1, :count].reshape(len(origins), _MEMBERS, count)


def _only(data: Trajectories, columns: list[int]) -> Trajectories:
    """With just these variables, and the inputs."""
    kept = [*columns, *range(len(data.variables), data.points.shape[1])]
    names = tuple(data.variables[i] for i in columns)
    return replace(data, points=data.points[:, kept], variables=names)


def _without_lost(members: Array) -> Array:
    """Sorted, with the others standing in for paths that blew up. Where half did, all count so."""
    ordered = np.sort(members, axis=1)
    alive = np.isfinite(ordered).sum(axis=1, keepdims=True)
    ranks = np.arange(_MEMBERS)[:, None] * alive // _MEMBERS
    return np.where(2 * alive > _MEMBERS, np.take_along_axis(ordered, ranks, axis=1), np.inf)
