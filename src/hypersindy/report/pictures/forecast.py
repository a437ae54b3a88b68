"""A forecast with its bands, on data that the fit did not see. `checks.skill` scores many."""

import numpy as np

from hypersindy.checks.skill import describe, forecast_skill, free_run, split
from hypersindy.data.rows import steps_left
from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.backtest import PATHS, bands
from hypersindy.dynamics.replay import affordable, is_noisy, replay
from hypersindy.errors import InputError
from hypersindy.model.fitted import FittedModel
from hypersindy.report.figure_grid import (
    DATA,
    GUIDE,
    MEAN,
    MODEL,
    NothingToShow,
    Picture,
    limits,
)
from hypersindy.report.reported_fit import ReportedFit
from hypersindy.search.refitting import refit

_PATHS, _WARM_UP = 199, 50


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
    row = int(possible[len(possible) // 2])
    paths = replay(
        model, unseen, np.full(affordable(_PATHS, steps * count, PATHS), row), steps, rng
    )
    lowest, low, median, high, highest = bands(paths[..., :count])
    run = int(unseen.run_of(row))
    rows = np.arange(unseen.starts[run], unseen.ends[run])
    lead = (unseen.times[rows] - unseen.times[row]) / unseen.dt
    rows = rows[(lead >= -steps / 4) & (lead <= steps + 1e-6)]
    times, ahead = unseen.times[rows] - unseen.times[row], np.arange(steps + 1) * unseen.dt
    grid = fit.grid(1, len(fit.shown), 2.1)
    for k, i in enumerate(fit.shown):
        axes = grid.panel(0, k, "time ahead", fit.labels.measured[i])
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
    reading = "One forecast. " + (
        "The data should lie within the 90% band at about nine times in ten."
        if noisy
        else "The model has no noise, so its bands have no width."
    )
    if fit.model.skill is None:  # or else the page has given the score already
        reading = " ".join([reading, *describe(forecast_skill(fit.model, fit.data))])
    method = [source, fit.shown_note]
    method.append("The bands leave out the uncertainty of the fitted coefficients." * noisy)
    if model.sensor_noise is not None:
        method.append("They include the sensor's noise, at the start too.")
    if lost := np.isnan(paths[:, -1, 0]).mean():
        method.append(f"{100 * lost:.2g}% of the paths blew up and are left out.")
    return Picture(grid.key(), reading, method)


def draw_free_run(fit: ReportedFit) -> Picture:
    try:
        run = free_run(fit.model, fit.data)
    except InputError as error:
        raise NothingToShow(f"A copy could not be fitted to the earlier rows. {error}") from error
    if run is None:
        raise NothingToShow("The later rows are too few for a free run, or the variables too many.")
    grid = fit.grid(len(fit.shown), 1, 2.1)
    for k, i in enumerate(fit.shown):
        axes = grid.panel(k, 0, "time ahead", fit.labels.measured[i])
        seen, errors = np.isfinite(run.outcomes[:, i]), []
        axes.plot(run.times[seen], run.outcomes[seen, i], color=DATA, linewidth=1, label="data")
        for path, colour, label in (run.theirs, MEAN, "ARX"), (run.ours, MODEL, "model"):
            if np.isfinite(path[:, i]).any():
                axes.plot(run.times, path[:, i], color=colour, linewidth=1, label=label)
                errors.append(f"{label} {run.errors(path)[i]:.3g}".replace("nan", "blew up"))
        axes.set_title(f"RMS error: {', '.join(errors[::-1])}", loc="left")
        axes.set(xlim=(0, run.times[-1]), ylim=limits(run.outcomes[seen, i], run.ours[:, i]))
    reading = (
        "The mean equation and a linear autoregression (ARX) each start from the data, and then "
        "get only the inputs. What noise drives, neither can follow."
    )
    return Picture(grid.key(), reading, ["Both were fitted to earlier rows.", fit.shown_note])


def _model_and_unseen_data(fit: ReportedFit) -> tuple[FittedModel, Trajectories, str]:
    if fit.test_data is not None:
        source = "The forecast is of a separate trajectory, which the fit did not see."
        return fit.model, fit.thinned(fit.test_data), source
    earlier, cut = split(fit.data)
    try:
        model = refit(fit.model, earlier)
    except InputError as error:
        raise NothingToShow(
            "The model has seen every row, and a copy could not be fitted to the earlier ones to "
            f"forecast the rest. {error}"
        ) from error
    source = (
        "The model above has seen every row, so this forecast comes from the copy that is scored: "
        f"the same terms and sources, with sizes fitted to {len(earlier):,} earlier rows. The last "
        f"{len(fit.data) - cut:,} rows had a say only in the choice of terms and sources."
    )
    return model, fit.thinned(fit.data.between(cut, len(fit.data))), source
