"""A forecast with its bands, on data that the fit did not see."""

import numpy as np
from matplotlib.ticker import FixedLocator

from hypersindy.data.rows import steps_left
from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.backtest import Backtest, backtest, bands
from hypersindy.dynamics.replay import is_noisy, replay
from hypersindy.errors import InputError
from hypersindy.model.fitted import FittedModel
from hypersindy.report.figure_grid import (
    DATA,
    GUIDE,
    MODEL,
    FigureGrid,
    NothingToShow,
    Picture,
    limits,
)
from hypersindy.report.reported_fit import ReportedFit
from hypersindy.search.refitting import refit

_SEEN_SHARE = 0.8
_MOST_SEEN = 40_000
_MEMBERS, _WARM_UP = 199, 50


def draw(fit: ReportedFit) -> Picture:
    model, unseen, source = _model_and_unseen_data(fit)
    left = steps_left(unseen, np.arange(len(unseen)))
    # With short runs, no further than a tenth of the rows can be followed.
    steps = int(min(np.clip(4 * fit.memory, 20, 150), np.quantile(left, 0.9)))
    if steps < 1 or not (np.fmax.reduce(unseen.states) > np.fmin.reduce(unseen.states)).any():
        raise NothingToShow("Too few unseen samples follow one another to test a forecast.")
    rng, count = fit.rng("forecast"), len(unseen.variables)
    possible = np.flatnonzero(left >= steps)
    if model.is_filtered:  # it needs a few rows to tell the state
        possible = possible[min(len(possible) // 5, _WARM_UP) :]
    wanted = int(np.clip(180 // count, 6, 60))
    origins = possible[np.unique(np.linspace(0, len(possible) - 1, wanted).astype(int))]
    scores = backtest(model, unseen, origins, steps, rng)

    row = int(origins[len(origins) // 2])
    paths = replay(model, unseen, np.full(_MEMBERS, row), steps, rng)
    lowest, low, median, high, highest = bands(paths[..., :count])
    run = np.searchsorted(unseen.starts, row, side="right") - 1
    rows = np.arange(unseen.starts[run], unseen.ends[run])
    lead = (unseen.times[rows] - unseen.times[row]) / unseen.dt
    rows = rows[(lead >= -steps / 4) & (lead <= steps + 1e-6)]
    times, ahead = unseen.times[rows] - unseen.times[row], np.arange(steps + 1) * unseen.dt
    grid = fit.grid(2, len(fit.shown), 1.6)
    for k, i in enumerate(fit.shown):
        axes = grid.panel(0, k, "time ahead", fit.labels.names[i])
        seen = np.isfinite(values := unseen.states[rows, i])
        axes.plot(times[seen], values[seen], color=DATA, lw=1, zorder=3, label="unseen data")
        axes.plot(ahead, median[:, i], color=MODEL, lw=1.2, label="median forecast")
        for lower, upper, alpha, name in ((low, high, 0.35, 50), (lowest, highest, 0.16, 90)):
            axes.fill_between(
                ahead, lower[:, i], upper[:, i], fc=(MODEL, alpha), label=f"{name}% band"
            )
        axes.axvline(0, color=GUIDE, linewidth=0.6)
        scale = limits(unseen.states[:, i], lowest[:, i], highest[:, i])
        shown = np.concatenate([unseen.states[rows, i], lowest[:, i], highest[:, i]])
        axes.set(xlim=(times[0], ahead[-1]), ylim=limits(np.clip(shown, *scale)))
    noisy = bool(is_noisy(model).any())
    _draw_scores(grid, scores, len(fit.shown), noisy)

    reading = f"Above, one forecast. Below, the scores of {len(origins)} such forecasts. "
    if noisy:
        reading += (
            f"The 90% band held {scores.inside_90.mean():.0%} of the unseen samples and the 50% "
            f"band {scores.inside_50.mean():.0%}. "
            "Far less means that the model is too sure, and far more that it is too vague."
        )
    else:
        reading += "The model has no noise, so its bands have no width."
    method = [source, fit.shown_note, "The scores pool all variables." * (count > 1)]
    method.append("The bands leave out the uncertainty of the fitted coefficients." * noisy)
    if model.sensor_noise is not None and model.sensor_noise.any():
        method.append("They include the sensor's noise, at the start too.")
    if scores.blown_up:
        method.append(f"{100 * scores.blown_up:.2g}% of the paths blew up and are left out.")
    return Picture(grid.key(), reading, method)


def _model_and_unseen_data(fit: ReportedFit) -> tuple[FittedModel, Trajectories, str]:
    if fit.test_data is not None:
        source = "The forecasts are of a separate trajectory, which the fit did not see."
        return fit.model, fit.thinned(fit.test_data), source
    data = fit.data
    cut = int(_SEEN_SHARE * len(data))
    first = max(cut - _MOST_SEEN * min(fit.stride, 5), 0)
    try:
        model = refit(fit.model, data.between(first, cut))
    except InputError as error:
        raise NothingToShow(
            "The model has seen every row, and a copy could not be fitted to the first "
            f"{_SEEN_SHARE:.0%} to forecast the rest. {error}"
        ) from error
    seen = f"{cut - first:,} earlier" if first else f"the first {cut:,}"
    source = (
        "The model above has seen every row, so these forecasts come from a copy with the same "
        f"terms and sources, whose sizes were fitted to {seen} rows. It forecasts the last "
        f"{len(data) - cut:,} rows, which had a say only in the choice of terms and sources."
    )
    return model, fit.thinned(data.between(cut, len(data))), source


def _draw_scores(grid: FigureGrid, scores: Backtest, columns: int, noisy: bool) -> None:
    span = columns / 2 if noisy else columns
    axes = grid.panel(1, 0, "time ahead", "RMS error / data's std", "Error", span)
    axes.plot(scores.leads, scores.error, ".-", color=MODEL, markersize=4, linewidth=1.2)
    axes.plot(scores.leads, scores.idle_error, "--", color=GUIDE, label="forecast of no change")
    axes.set(xlim=(0, None), ylim=(0, limits(np.append(scores.idle_error, 0), scores.error)[1]))
    if not noisy:
        return
    axes = grid.panel(1, span, "time ahead", "samples inside, %", "Bands' coverage", span)
    for level, inside, alpha in ((50, scores.inside_50, 1.0), (90, scores.inside_90, 0.5)):
        axes.axhline(level, color=GUIDE, linewidth=0.8, linestyle=":")
        axes.plot(scores.leads, 100 * inside, ".-", color=MODEL, alpha=alpha, markersize=4, lw=1.2)
    axes.set(xlim=(0, None), ylim=(0, 103))
    axes.yaxis.set_major_locator(FixedLocator([0, 50, 90]))
