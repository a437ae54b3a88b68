"""How good the model's forecasts are, beside an autoregression's, on rows that neither saw."""

import math
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from hypersindy.arrays import Array
from hypersindy.checks.derived import derived_columns
from hypersindy.data.autocorrelation import correlation_times
from hypersindy.data.rows import moving, run_ends, sample_numbers, select, spread_out
from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.autoregression import Autoregression, unbroken_past
from hypersindy.dynamics.backtest import PATHS, Backtest, Fold, backtest, evenly, gaussian_crps
from hypersindy.dynamics.replay import (
    MOST_FILTERED,
    WARM_UP,
    affordable,
    draw_starts,
    measured_after,
)
from hypersindy.errors import InputError
from hypersindy.findings import Finding, finding
from hypersindy.model.fitted import FittedModel
from hypersindy.search.prices import DRIVEN
from hypersindy.search.refitting import refit

_EARLIER = 0.7  # the share of the rows that both are fitted to
_MOST_FITTED, _MOST_SCORED = 40_000, 50_000  # rows
_FEWEST_FORECASTS, _MOST_FORECASTS = 20, 200
_MOST_DRAWS = 300_000  # of a variable's step, for one horizon. A filter's fit can afford more
_HORIZONS = (5, 250)  # steps
_LONGEST_RUN = 1500  # steps of a free run
_PAST = 300  # rows from which a filter places the state
_EXACT = 0.01  # errors below this share of a forecast of no change all count as exact
_BLOCKS = 10  # of the jackknife
_ONE_IN, _GIVEN = 3, 3  # trials that are held out, and the samples from which each is forecast
_FEWEST_HELD, _MOST_HELD = 3, 3000  # trials, and rows
_CLEAR_LOSS, _CLEAR_SCORE = 1.1, 3.5  # a ratio of the errors, and its z-score
_FREE_LOSS = 2.0  # a ratio. One run is a rough test, so it takes more
_CLOSE_RUN = 0.05  # of the outputs' spread: too small a miss to matter

Skill = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Runs:
    """The `outcomes` (times, variables), and two runs on the inputs alone: ours and the ARX's."""

    times: Array
    outcomes: Array
    ours: Array
    theirs: Array
    spread: Array

    def errors(self, run: Array) -> Array:
        """Each variable's root mean square error, which is NaN if the `run` blew up."""
        seen = np.isfinite(self.outcomes)
        return np.sqrt(np.sum((run - self.outcomes) ** 2, axis=0, where=seen) / seen.sum(axis=0))

    def error(self, run: Array) -> float | None:
        """Their mean, as shares of the variables' spreads."""
        scored = np.isfinite(self.outcomes).any(axis=0) & (self.spread > 0)
        shares = (self.errors(run) / self.spread)[scored]
        return float(shares.mean()) if len(shares) and np.isfinite(shares).all() else None


def forecast_skill(model: FittedModel, data: Trajectories, fed_back: bool = False) -> Skill:
    """The scores as plain JSON values, or the reason for `unscored`."""
    try:
        return _scored(model, data) | {"fed_back": fed_back}
    except InputError as reason:
        return {"unscored": str(reason)}


@np.errstate(all="ignore")
def trial_skill(model: FittedModel, data: Trajectories) -> Skill | None:
    """Of short trials that differ: whole ones are held out, and forecast from their starts."""
    if model.variation is None:
        return None
    from hypersindy.objectives.population.prediction import readings  # imports Numba

    lengths = data.track_lengths
    owners, numbers = np.repeat(np.arange(len(lengths)), lengths), sample_numbers(data)
    given = int(np.clip(np.median(numbers[np.cumsum(lengths) - 1]) // 2, 1, _GIVEN))
    is_held = owners % _ONE_IN == 1
    held = data.only(np.flatnonzero(is_held & (np.cumsum(is_held) <= _MOST_HELD)))
    later = (sample_numbers(held) > given) & np.isfinite(held.states).any(axis=1)
    if later.sum() < _FEWEST_FORECASTS or len(held.track_starts) < _FEWEST_HELD:
        return {"unscored": "Too few trials have later samples, for some to be held out."}
    training = data.only(np.flatnonzero(~is_held & (np.cumsum(~is_held) <= _MOST_FITTED)))
    fitted, rng = refit(model, training), np.random.default_rng(0)
    if fitted.variation is None:
        return {"unscored": "The model lost the track on part of the trials."}
    own, new = (
        Backtest(np.sort(paths[later, :, None], axis=1), held.states[later, None], np.empty(0), 0.0)
        for known in (given, int(len(model.ode.starts) < len(model.ode.variables)))
        for paths in [readings(fitted, held, known, PATHS, rng)]
    )
    ratio = np.nanmean(np.nansum(own.errors, axis=0) / np.nansum(new.errors, axis=0))
    if not np.isfinite(ratio):
        return {"unscored": "The model lost the track on the held-out trials."}
    sizes = {
        "held_out_trials": len(held.track_starts),
        "given": given,
        "forecasts": int(later.sum()),
    }
    return sizes | {"trial_ratio": float(ratio), "trial_coverage": own.coverage() or 0.0}


def check_skill(skill: Skill | None) -> Finding | None:
    """Whether the autoregression clearly wins a fair comparison."""
    if not skill or "one_step_ratio" not in skill or skill["fed_back"]:
        return None
    losses = []
    for lead, ahead in (("one_step", "one step"), ("long", f"{skill['horizon']} steps")):
        ratio, error = skill[f"{lead}_ratio"], skill[f"{lead}_error"]
        if ratio > _CLEAR_LOSS and math.log(ratio) > _CLEAR_SCORE * error / ratio:
            losses.append((ratio, ahead))
    if not losses:
        return None
    ratio, ahead = max(losses)
    return finding("poor_forecasts", ratio, ahead=f"{ahead} ahead")


def check_free_run(skill: Skill | None) -> Finding | None:
    """Whether the ARX model clearly runs better on the inputs alone."""
    if not skill or not skill.get("free_run_arx_error") or skill["fed_back"]:
        return None
    ours, theirs = skill["free_run_error"], skill["free_run_arx_error"]
    # Paths that blow up have a warning of their own.
    if ours is None or ours < max(_FREE_LOSS * theirs, _CLOSE_RUN) or theirs > DRIVEN:
        return None
    return finding("poor_free_run", ours / theirs, share=ours)


def describe(skill: Skill | None) -> list[str]:
    """The scores in sentences."""
    if not skill:
        return []
    if "unscored" in skill:
        return [f"The forecasts were not scored. {skill['unscored']}"]
    if "trial_ratio" in skill:
        return [
            f"{skill['held_out_trials']:,} whole trials were held out, and forecast from their "
            f"first {skill['given']} sample{'s' * (skill['given'] > 1)}. The 90% bands held "
            f"{skill['trial_coverage']:.0%} of the {skill['forecasts']:,} later ones, and the "
            f"error was {skill['trial_ratio']:.2f} times that of a forecast for a new trial."
        ]
    near, far = (
        f"1 (both err by under {_EXACT:.0%} of the change)"
        if (skill[f"{lead}_ratio"], skill[f"{lead}_error"]) == (1, 0)
        else f"{skill[f'{lead}_ratio']:.2f} ± {skill[f'{lead}_error']:.2f}"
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
    if steps := skill.get("free_run_steps"):
        ours, theirs = skill["free_run_error"], skill["free_run_arx_error"]
        ran = "blows up" if ours is None else f"misses {100 * ours:.3g}% of the outputs' spread"
        beside = "" if theirs is None else f", and the autoregression (ARX) {100 * theirs:.3g}%"
        sentences.append(f"Run on the inputs alone for {steps:,} steps, the model {ran}{beside}.")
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


def split(data: Trajectories, by_trial: bool = False) -> tuple[Trajectories, int]:
    """The earlier rows, to fit, and the first of the later ones, to forecast.

    `by_trial` holds out whole trials, of which there must be several.
    """
    cut = max(int(_EARLIER * len(data)), len(data) - _MOST_SCORED)
    if by_trial:
        cut = int(data.track_starts[1 + np.abs(data.track_starts[1:] - cut).argmin()])
    return select(data, spread_out(cut, _MOST_FITTED, 10)), cut


@np.errstate(all="ignore")
def free_run(
    model: FittedModel, data: Trajectories, refitted: FittedModel | None = None
) -> Runs | None:
    """Over the longest stretch of the later rows, if there are inputs.

    `refitted` is the model as fitted to the earlier rows, where that is at hand.
    """
    if not data.inputs or len(data.variables) > MOST_FILTERED or len(data) < 2 * _FEWEST_FORECASTS:
        return None
    earlier, cut = split(data, model.variation is not None and len(data.track_starts) > 1)
    later, rival = data.between(max(cut - _PAST, 0), len(data)), Autoregression.fit(earlier)
    rows = later.rows_with(WARM_UP, _FEWEST_FORECASTS)
    rows = rows[rows >= min(cut, _PAST) - 1]
    if rival and (known := unbroken_past(later)[rows] >= rival.order - 1).any():
        rows = rows[known]
    else:
        rival = None
    if not len(rows):
        return None
    ahead = np.minimum(run_ends(later, rows) - 1 - rows, _LONGEST_RUN)
    origin, steps = rows[[ahead.argmax()]], int(ahead.max())
    after, fitted = origin[0] + np.arange(steps + 1), refitted or refit(model, earlier)
    times = later.times[after] - later.times[origin]
    start = draw_starts(fitted, later, origin, 1, None)[:, 0]
    ours = measured_after(fitted, later, origin, start, times, None)[0, 1:]
    theirs = rival.forecast(later, origin, steps)[0][0] if rival else np.full_like(ours, np.nan)
    return Runs(times[1:], later.states[after[1:]], ours, theirs, np.nanstd(data.states, axis=0))


@np.errstate(all="ignore")
def _scored(model: FittedModel, data: Trajectories) -> Skill:
    if data.derivatives is not None:
        raise InputError("The derivatives were given, so the rows need not be a time series.")
    given = data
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
    earlier, cut = split(data, model.variation is not None and len(data.track_starts) > 1)
    rival = Autoregression.fit(_only(earlier, columns))
    first = max(cut - _PAST, 0)
    later = data.between(first, len(data))
    rows, read = np.arange(cut - first - 1, len(later)), _only(later, columns)
    if rival is not None:
        rows = rows[unbroken_past(read)[rows] >= rival.order - 1]
    ahead = run_ends(later, rows) - 1 - rows
    if rival is None or np.sum(ahead >= 2) < _FEWEST_FORECASTS:
        raise InputError(
            "Too few whole rows follow one another to fit an autoregression to the first "
            f"{_EARLIER:.0%} and make {_FEWEST_FORECASTS} forecasts of the rest."
        )
    forgets = correlation_times(_only(earlier, columns))[: len(columns)][varies]
    room = min(np.sort(ahead)[-max(_FEWEST_FORECASTS, len(ahead) // 4)], (len(data) - cut) // 10)
    horizon = int(max(min(np.clip(np.median(forgets), *_HORIZONS), room), 2))
    skill: Skill = {"horizon": horizon, "horizon_time": horizon * data.dt, "order": rival.order}
    refit_once = cache(refit)
    for lead, steps, most in (
        ("one_step", 1, 2 * _MOST_FORECASTS),
        ("long", horizon, _MOST_FORECASTS),
    ):
        afforded = _MOST_DRAWS * (1 + 3 * model.is_filtered) // (PATHS * steps * len(columns))
        fewest = affordable(3 * _FEWEST_FORECASTS, PATHS * max(steps, 8) * len(columns), _BLOCKS)
        origins = evenly(rows[ahead >= steps], min(max(afforded, fewest), most))
        test = backtest(model, later, [Fold(origins, earlier)], [steps], refit_once)
        ratio, error = _ratio(
            test, rival.forecast(read, origins, steps), read.states[origins], columns
        )
        scores = {"ratio": ratio, "error": error, "coverage": test.coverage()}
        skill |= {f"{lead}_{name}": value for name, value in scores.items()}
    if run := free_run(model, given, refit_once(model, earlier) if given is data else None):
        errors = {
            "free_run_error": run.error(run.ours),
            "free_run_arx_error": run.error(run.theirs),
        }
        skill |= errors | {"free_run_steps": len(run.times)}
    sizes = {"fitted_rows": len(earlier), "scored_rows": len(data) - cut}
    return skill | {"forecasts": len(origins)} | sizes


def _ratio(
    test: Backtest, rival: tuple[Array, Array], starts: Array, columns: list[int]
) -> tuple[float, float]:
    """The model's error over that of the `rival`'s means and spreads, and its standard error."""
    seen, (low, high) = test.outcomes[:, 0, columns], test.limits[:, columns]
    means = np.clip(np.nan_to_num(rival[0][:, -1]), low, high)
    theirs = gaussian_crps(seen - means, np.fmin(rival[1][-1], high - low))
    idle = np.abs(seen - starts)
    scored = np.isfinite(seen) & (np.nansum(idle, axis=0) > 0)
    if not scored.any():
        raise InputError("No variable changes in the later rows.")
    errors = np.where(scored, [test.errors[:, 0, columns], theirs, idle], 0.0)
    # Forecasts that overlap err together, so whole stretches of them are left out in turn.
    blocks = np.add.reduceat(errors, np.arange(_BLOCKS) * len(seen) // _BLOCKS, axis=1)
    total = blocks.sum(axis=1, keepdims=True)
    ours, rivals, still = np.concatenate([total, total - blocks], axis=1)[..., scored.any(axis=0)]
    floor = _EXACT * still + 1e-300
    ratios = np.mean(np.maximum(ours, floor) / np.maximum(rivals, floor), axis=1)
    return float(ratios[0]), float(ratios[1:].std() * math.sqrt(_BLOCKS - 1))


def _only(data: Trajectories, columns: list[int]) -> Trajectories:
    """With just these variables, and the inputs."""
    kept = [*columns, *range(len(data.variables), data.points.shape[1])]
    names = tuple(data.variables[i] for i in columns)
    return replace(data, points=data.points[:, kept], variables=names)
