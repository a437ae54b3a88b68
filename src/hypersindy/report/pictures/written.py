"""A written model over its data: each column, each unmeasured variable, and each profile."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from statistics import NormalDist

import numpy as np
from matplotlib.axes import Axes

from hypersindy.arrays import Array
from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.driving import SampledInputs, driven
from hypersindy.dynamics.measuring import run
from hypersindy.model.constants import Values
from hypersindy.model.fitted import FittedModel
from hypersindy.model.intervals import interval
from hypersindy.model.model import Model
from hypersindy.model.written import dosed_inputs
from hypersindy.report.figure_grid import (
    DATA,
    GUIDE,
    MEAN,
    MODEL,
    FigureGrid,
    NothingToShow,
    Picture,
    limits,
)
from hypersindy.report.reported_fit import ReportedFit

_MOST_PANELS = 24
_MOST_TRIALS = 12
_MOST_ROWS = 2000  # of one trial
_FEW = 5  # samples
_CURVE = 200  # points that make a curve look smooth
_CUT = NormalDist().inv_cdf(0.975) ** 2 / 2  # the loss at the ends of a 95% interval
_DECADES = 30.0  # the ratio of a profile's ends from which its axis is logarithmic


@dataclass(frozen=True, eq=False)
class _Trial:
    """Its rows, more rows between them, and the smoothed state at all of those."""

    data: Trajectories
    mean: Array
    std: Array
    mean_path: Array | None
    values: Values  # its own constants

    @property
    def times(self) -> Array:
        data = self.data  # a calendar's seconds would fill the axis with digits
        return data.times if data.calendar else data.clock_times


def columns(fit: ReportedFit) -> Picture:
    ode, trials = fit.model.ode, _trials(fit)
    shown = range(len(ode.channels))[:_MOST_PANELS]
    # Curves of several trials of one column would hide each other.
    apart = len(trials) > 1 and len(trials) * len(shown) <= _MOST_PANELS
    groups = [[trial] for trial in trials] if apart else [trials]
    places = [(c, k) for c in shown for k in range(len(groups))]
    names = fit.data.labels or range(1, len(groups) + 1)
    grid, panels = panels_of(
        fit,
        [
            (
                "time",
                fit.labels.of(ode.channels[c].name),
                f"trial {fit.labels.of(str(names[k]))}" * apart,
            )
            for c, k in places
        ],
    )
    for axes, (c, k) in zip(panels, places, strict=True):
        drawn = [_column(axes, fit, trial, c) for trial in groups[k]]
        axes.set_ylim(limits(*(np.concatenate(part) for part in zip(*drawn, strict=True))))
    reading = (
        "Each measured column, and the model's curve. The samples should scatter about it with no "
        "pattern, and about 19 in 20 should lie in the band."
    )
    method = [
        "With process noise the curve is the smoothed state, which follows the samples even where "
        "the equations are wrong. The mean equation runs from the same start with no noise."
        * bool(ode.law.count),
        *_left_out(fit, len(ode.channels), "columns"),
    ]
    return Picture(grid.key(), reading, method)


def _column(axes: Axes, fit: ReportedFit, trial: _Trial, c: int) -> tuple[Array, Array]:
    """Returns the samples and the band."""
    ode, channel, samples = fit.model.ode, fit.model.ode.channels[c], trial.data.states[:, c]

    def read(states: Array, values: Values | None = None) -> list[Array]:
        changes = np.diff(states[:, list(ode.changes)], axis=0, prepend=np.nan)
        points = np.hstack([states, driven(fit.model, trial.data), changes])
        return [each[:, c] for each in ode.readings(points, values)]

    centre, dispersion = read(trial.mean, trial.values)
    band = channel.law.quantile(centre, dispersion, np.array([[0.025], [0.975]]))
    axes.fill_between(trial.times, *band, fc=(MODEL, 0.2), label="95% of the samples")
    axes.plot(trial.times, centre, color=MODEL, linewidth=1.2, label="model")
    if trial.mean_path is not None:
        label = "typical trial" if fit.model.variation else "mean equation"
        axes.plot(trial.times, read(trial.mean_path)[0], color=MEAN, lw=1, label=label)
    seen = np.isfinite(samples).sum()
    size = 7 if seen < 100 else 2.5
    axes.plot(trial.times, samples, ".", color=DATA, ms=size, mew=0, label="samples")
    # A few samples say little of the range that their curve takes.
    return samples if seen > _FEW else np.append(samples, centre), band.ravel()


def unmeasured(fit: ReportedFit) -> Picture:
    ode = fit.model.ode
    if not fit.model.hidden:
        raise NothingToShow("Every variable is measured.")
    shown = range(ode.direct, len(ode.variables))[:_MOST_PANELS]
    grid, panels = panels_of(fit, [("time", fit.labels.names[i], "") for i in shown])
    for axes, i in zip(panels, shown, strict=True):
        means, bands = [], []
        for trial in _trials(fit):
            means.append(trial.mean[:, i])
            band = means[-1] + np.outer([-2, 2], trial.std[:, i])
            bands.append(band if ode.bounds is None else np.clip(band, *ode.bounds[:, i]))
            axes.fill_between(
                trial.times, *bands[-1], fc=(MODEL, 0.2), label="two standard deviations"
            )
            axes.plot(trial.times, means[-1], color=MODEL, linewidth=1.2, label="estimate")
        axes.set_ylim(limits(np.concatenate(means), *bands))
    reading = (
        "The variables that no column holds. They are known only through the equations, and only "
        "if those are right."
    )
    errors = "the process noise, and take the constants as known"
    method = f"The bands hold {errors if ode.law.count else 'the errors of constants and starts'}."
    left_out = _left_out(fit, len(fit.model.hidden), "variables")
    return Picture(grid.key(), reading, [method, *left_out])


def profiles(fit: ReportedFit) -> Picture:
    shown = dict(list(fit.model.profiles.items())[:_MOST_PANELS])
    if not shown:
        raise NothingToShow("No named constant was fitted.")
    grid, panels = panels_of(fit, [(fit.labels.of(name), "loss", "") for name in shown])
    for axes, profile in zip(panels, shown.values(), strict=True):
        values, losses = profile[:, np.isfinite(profile).all(axis=0)]
        if len(values) > 1 and values[0] == 0:  # a range's end, which no logarithmic axis holds
            values, losses = (
                each[int(values[-1] > _DECADES * values[1]) :] for each in (values, losses)
            )
        if 0 < _DECADES * values[0] < values[-1]:
            grid.log_scale(axes, "x")
        axes.plot(values, losses, ".-", color=MODEL, ms=5, linewidth=1.2, label="profile")
        axes.axhline(_CUT, color=GUIDE, linewidth=0.8, linestyle="--", label="95% level")
        ends = [end for end in interval(profile) if values[0] < end < values[-1]]
        axes.plot(ends, [_CUT] * len(ends), "|", color=MEAN, ms=11, mew=1.6, label="interval")
        axes.set_ylim(-0.2, 3 * _CUT)
    reading = (
        "The log-likelihood that is lost when one constant is held and all others are fitted "
        "again. The 95% interval ends where the curve crosses the dashed line. On a side where it "
        "does not, the data set no limit."
    )
    return Picture(grid.key(), reading, _left_out(fit, len(fit.model.profiles), "constants")[:1])


def panels_of(
    fit: ReportedFit, labels: Sequence[tuple[str, str, str]]
) -> tuple[FigureGrid, list[Axes]]:
    across = min(len(labels), 2 if len(labels) == 4 else 3 if len(labels) < 10 else 4)
    rows = math.ceil(len(labels) / across)
    grid = fit.grid(rows, across, 2.4 if rows == 1 else 1.5)
    return grid, [grid.panel(*divmod(k, across), *texts) for k, texts in enumerate(labels)]


def _left_out(fit: ReportedFit, count: int, what: str) -> list[str]:
    lengths = fit.data.track_lengths
    return [
        f"Shown are the first {most:,} {name}." * bool(there > most)
        for there, most, name in (
            (count, _MOST_PANELS, what),
            (len(lengths), _MOST_TRIALS, "trials"),
            (lengths.max(), _MOST_ROWS, "rows of a trial"),
        )
    ]


@lru_cache(maxsize=1)
def _trials(fit: ReportedFit) -> list[_Trial]:
    from hypersindy.search.smoothing import smooth

    model, data = fit.model, fit.data
    ends = pairwise([*data.track_starts.tolist(), len(data)][: _MOST_TRIALS + 1])
    parts = (data.between(first, min(stop, first + _MOST_ROWS)) for first, stop in ends)
    trials = []
    for part in _refined(model.ode, parts):
        mean, std = smooth(model, part)
        trials.append(_Trial(part, mean, std, _mean_path(model, part, mean[0]), _own(model, part)))
    return trials


def _own(model: FittedModel, data: Trajectories) -> Values:
    from hypersindy.objectives.population.prediction import trials_of

    if (law := model.variation) is None or (trials := trials_of(model, data)) is None:
        return {}
    return law.values(model.ode, trials.moments(law.centres, law.within)[0][0])


def _inputs(ode: Model, data: Trajectories, delays: Array) -> SampledInputs:
    return SampledInputs(data.times, data.controls.T, ode.ways, delays)


def _mean_path(model: FittedModel, data: Trajectories, start: Array) -> Array | None:
    """Where process noise lets the smoothed state follow the samples, what the drift alone does.

    Where only the constants differ, it is the typical trial's curve.
    """
    if model.variation and not model.ode.law.count and model.sensor_noise is not None:
        from hypersindy.objectives.kalman.states import smooth

        return smooth(replace(model, variation=None), data)[0]
    if not model.ode.law.count or (np.diff(data.times) <= 0).any():
        return None
    inputs = _inputs(model.ode, data, model.input_delays) if data.inputs else None
    origin = data.clock_times[0] - data.times[0]
    return run(model, start[None], data.times, None, inputs=inputs, origins=origin).states[0]


def _refined(ode: Model, trials: Iterator[Trajectories]) -> Iterator[Trajectories]:
    """With empty rows between a few samples, and from a written start up to the first."""
    for data in trials:
        lead = max(data.clock_times[0], 0) if ode.starts and ode.from_zero else 0
        # A change and an exposure are measured from the row before, so no row may come between.
        is_coarse = len(data) < _CURVE and not ode.changes and not ode.exposure
        grid = np.linspace(data.times[0] - lead, data.times[-1], _CURVE if is_coarse else 1)
        near = 0.1 * (data.times[-1] - grid[0]) / _CURVE
        grid = grid[np.abs(grid[:, None] - data.times).min(axis=1) > near]
        more = np.full((len(grid), data.points.shape[1]), np.nan)
        if data.inputs and len(grid):
            between = list(map(_inputs(ode, data, np.zeros(len(data.inputs))), grid))
            is_dose = [name in dosed_inputs(ode) for name in data.inputs]
            more[:, len(data.variables) :] = np.where(is_dose, 0, between)
        order = np.argsort(np.append(data.times, grid), kind="stable")
        points, times = np.vstack([data.points, more])[order], np.append(data.times, grid)[order]
        starts = data.starts[:1] if len(grid) else data.starts
        yield replace(data, points=points, times=times, starts=starts, derivatives=None)
