"""What the mean equation leaves of each step, in the data and on the model's own paths."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection

from hypersindy.arrays import Array, thinned
from hypersindy.data.autocorrelation import correlogram
from hypersindy.data.rows import alone, select
from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.driving import driven
from hypersindy.dynamics.replay import affordable, as_recording, is_noisy, replay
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
from hypersindy.report.reported_fit import ReportedFit, excerpt

_PATHS, _STEPS, _LAGS, _WHITE = 300, 40, 12, 50_000
_MOST_CURVES = 100
_COLOURS = (DATA, MEAN, "#2e9567", "#b5519c")


def draw(fit: ReportedFit) -> Picture:
    model, data = fit.model, excerpt(fit.data, most=20_000)
    noisy = is_noisy(model)
    if not noisy.any() and not _needs_filter(model):
        return _without_noise(fit, data)
    filtered = _needs_filter(model)
    columns = np.flatnonzero(noisy | filtered)
    columns = thinned(columns, _MOST_CURVES)
    compare = _innovations if filtered else _steps
    real, made = compare(model, data, columns, fit.rng("residuals"))

    grid = fit.grid(1, 3, 2.1)
    levels = 1 / (1 + np.exp(-np.linspace(-1, 1, 41) * np.log(min(len(real), 3000) / 3 + 1)))
    expected, found = (np.nanquantile(each.points, levels, axis=0) for each in (made, real))
    lags = np.arange(1, _LAGS + 1)
    parts = np.array_split(real.points, int(np.clip(len(real) // 200, 1, 20)))
    sizes = np.ma.array([np.ma.masked_invalid(part**2).mean(axis=0) for part in parts])
    sizes = np.sqrt(sizes.filled(np.nan))
    sizes /= np.sqrt(np.median(np.mean(np.stack(_blocks(made.points)) ** 2, axis=1), axis=0))
    places = (np.arange(len(parts)) + 0.5) * 100 / len(parts)
    shape = grid.panel(0, 0, "the model's quantile", "the data's quantile", "Shape")
    memory = grid.panel(0, 1, "lag, in steps", "autocorrelation", "Memory")
    size = grid.panel(0, 2, "place in the data, %", "RMS, data / model", "Size")
    correlations, modelled = (
        np.column_stack([correlogram(alone(each, k), lags) for k in range(len(columns))])
        for each in (real, made)
    )
    few = len(columns) <= len(_COLOURS)
    for axes, x, y in (
        (shape, expected, found),
        (memory, lags[:, None], correlations),
        (size, places[:, None], sizes),
    ):
        lines = np.stack(np.broadcast_arrays(x, y), axis=-1).swapaxes(0, 1)
        if not few:
            style: dict[str, Any] = {
                "color": DATA,
                "linewidth": 0.6,
                "alpha": 0.45,
                "label": "each variable",
            }
            axes.add_collection(LineCollection(list(lines), **style))
            continue
        for line, i, colour in zip(lines, columns, _COLOURS, strict=False):
            name = fit.labels.rate(int(i)) if i < model.ode.direct else fit.labels.measured[i]
            axes.plot(*line.T, ".-", color=colour, linewidth=0.8, markersize=3.5, label=name)
    ideal: dict[str, Any] = {"color": MODEL, "linewidth": 1.5, "alpha": 0.7, "zorder": 1}
    ends = limits(found, expected)
    shape.plot(ends, ends, label="expected of the model", **ideal)
    shape.set(xlim=ends, ylim=ends)
    memory.plot(lags, modelled if few else modelled.mean(axis=1), **ideal)
    chance = 2 / np.sqrt(min(len(real), 10_000))
    memory.axhspan(-chance, chance, facecolor=GUIDE, alpha=0.2, zorder=0)
    memory.set(xlim=(0.5, _LAGS + 0.5), ylim=limits(np.append(correlations, [-0.2, 0.2]), modelled))
    size.axhline(1, **ideal)
    size.set(xlim=(0, 100), ylim=(0, limits(np.append(sizes, [0, 1.9]))[1]))
    reading = (
        "Each curve should follow the blue one. A bent shape means a wrong noise law or outliers; "
        "extra memory, a missing term or a hidden variable; a changing size, a changing system."
    )
    method = [
        "A residual is a step less its drift, in units of the noise expected there. The blue "
        "curves are the residuals of the model's own paths; the grey band is chance about zero."
    ]
    if filtered:
        method = [
            "A residual is a sample less the filter's forecast of it, in units of that forecast's "
            "spread. The blue curves are white Gaussian noise; the grey band is chance about zero."
        ]
    elif not noisy.all():
        method.append("Equations without noise are left out.")
    return Picture(grid.key(), reading, method)


def _needs_filter(model: FittedModel) -> bool:
    """Dead times are no part of a row either, and the filter knows of them."""
    return model.is_filtered or bool(model.delays)


def _steps(
    model: FittedModel, data: Trajectories, columns: Array, rng: np.random.Generator
) -> tuple[Trajectories, Trajectories]:
    """The standardised residuals of the data's steps, and of the model's own."""
    paths = replay(
        model,
        data,
        rng.choice(data.rows_with(0, 1), affordable(_PATHS, _STEPS * len(data.variables))),
        _STEPS,
        rng,
    )
    simulated = as_recording(paths, data)
    if simulated is None:
        raise NothingToShow("The model's paths blow up at once, so there is nothing to compare.")
    floor = 0.01 * np.median(_variance(model, data, data.rows_with(0, 1)), axis=0)
    real, made = (_standardised(model, each, columns, floor) for each in (data, simulated))
    return real, made


def _innovations(
    model: FittedModel, data: Trajectories, columns: Array, rng: np.random.Generator
) -> tuple[Trajectories, Trajectories]:
    """The filter's standardised innovations, and the white noise that a sound model leaves."""
    from hypersindy.objectives.kalman.states import innovations

    found = innovations(model, data)
    steps, names = select(data, found.rows), tuple(data.variables[i] for i in columns)
    values = (found.values / np.sqrt(found.variance))[:, columns]
    white = rng.standard_normal((_WHITE, len(columns)))
    real = Trajectories(values, steps.times, steps.starts, data.dt, names)
    return real, Trajectories.regular([white], data.dt, names)


def _blocks(values: Array) -> list[Array]:
    """Ten equal parts, so that a median over them ignores a path that ran away."""
    size = max(len(values) // 10, 1)
    return [values[first : first + size] for first in range(0, len(values) - size + 1, size)]


def _unexplained(model: FittedModel, data: Trajectories, rows: Array) -> Array:
    ode, points = model.ode, np.hstack([data.states, driven(model, data)])
    here, there = points[rows], points[rows + 1]
    drift, spans = ode.drift(here), (data.times[rows + 1] - data.times[rows])[:, None]
    if ode.continuous:
        # Simpson's rule, with the middle of the step read off the cubic through its ends.
        last, middle = ode.drift(there), (here + there) / 2
        middle[:, : len(ode.variables)] += spans / 8 * (drift - last)
        drift = (drift + 4 * ode.drift(middle) + last) / 6
    return data.states[rows + 1] - data.states[rows] - spans * drift


def _variance(model: FittedModel, data: Trajectories, rows: Array) -> Array:
    ode, spans = model.ode.compact, data.times[rows + 1] - data.times[rows]
    sensor = 0 if model.sensor_noise is None else 2 * model.sensor_noise**2
    return (
        spans[:, None] * ode.variances(np.hstack([data.states, driven(model, data)])[rows]) + sensor
    )


def _standardised(
    model: FittedModel, data: Trajectories, columns: Array, floor: Array
) -> Trajectories:
    """The residuals of `columns`, as runs of their own."""
    rows = data.rows_with(0, 1)
    size = np.sqrt(np.maximum(_variance(model, data, rows), 0) + floor)
    values = (_unexplained(model, data, rows) / np.where(size > 0, size, np.inf))[:, columns]
    sound = np.isfinite(values).all(axis=1)
    steps = select(data, rows[sound])
    names = tuple(data.variables[i] for i in columns)
    return Trajectories(values[sound], steps.times, steps.starts, data.dt, names)


def _without_noise(fit: ReportedFit, data: Trajectories) -> Picture:
    rows = data.rows_with(0, 1)
    typical = np.sqrt(np.mean((data.states[rows + 1] - data.states[rows]) ** 2, axis=0))
    shares = np.abs(_unexplained(fit.model, data, rows)) / np.where(typical, typical, np.inf)
    parts = np.array_split(100 * shares.max(axis=1), min(len(rows), 400))
    grid = fit.grid(1, 1, 1.6, legend=False)
    axes = grid.panel(0, 0, "place in the data, %", "residual, % of a step")
    axes.plot(np.linspace(0, 100, len(parts)), [part.max() for part in parts], color=DATA, lw=0.8)
    axes.set(xlim=(0, 100), ylim=(0, None))
    reading = (
        "The model has no noise, so it should explain each step almost fully. "
        "This is the largest share of a typical step that it leaves, in any variable."
    )
    return Picture(grid, reading)
