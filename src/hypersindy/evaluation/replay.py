"""The model run from the data's own rows, and recorded as the data were."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.model import FittedModel
from hypersindy.dynamics.simulation import simulate


def replay(
    model: FittedModel, data: Trajectories, rows: Array, steps: int, rng: np.random.Generator | None
) -> Array:
    """Paths from `rows` at the data's step, as (rows, steps + 1, symbols).

    Each is driven by the inputs that followed its row, and is seen through the model's sensor
    noise, which also blurs its start. It is NaN once it has blown up or its inputs have ended.
    With no `rng` it follows the mean equation.
    """
    times = np.arange(steps + 1) * data.dt
    blur: Callable[[Array], Array] = np.asarray
    if rng is not None and (sensor := model.sensor_noise) is not None:
        blur = lambda states: states + sensor * rng.standard_normal(states.shape)  # noqa: E731
    inputs = _inputs_after(data, rows, times)

    def inputs_at(t: float) -> Array:
        index = min(int(t / data.dt), steps - 1)
        share = t / data.dt - index
        return (1 - share) * inputs[index] + share * inputs[index + 1]

    paths = simulate(
        model.ode,
        blur(data.states[rows]),
        times,
        rng,
        step=data.dt,
        inputs=inputs_at if data.inputs else None,
    )
    points = np.concatenate([blur(paths.states), inputs.transpose(2, 0, 1)], axis=-1)
    if data.inputs:
        points[np.arange(steps + 1) > steps_left(data, rows)[:, None]] = np.nan
    return points


def is_noisy(model: FittedModel) -> Array:
    """Which variables have process noise or sensor noise of their own, (variables,)."""
    sensor = False if model.sensor_noise is None else model.sensor_noise > 0
    return np.asarray(model.ode.std.any(axis=1) | sensor)


def run_ends(data: Trajectories, rows: Array) -> Array:
    """The row after the last of the run that each of `rows` is in."""
    return data.ends[np.searchsorted(data.starts, rows, side="right") - 1]


def steps_left(data: Trajectories, rows: Array) -> Array:
    """The steps of `dt` from each of `rows` to the end of its run."""
    spans = data.times[run_ends(data, rows) - 1] - data.times[rows]
    return np.round(spans / data.dt).astype(int)


def as_recording(paths: Array, like: Trajectories) -> Trajectories | None:
    """The finite part of `paths` (paths, times, symbols) as runs, if there is any."""
    runs = [path[np.isfinite(path).all(axis=1)] for path in paths]
    runs = [run for run in runs if len(run) > 1]
    return Trajectories.regular(runs, like.dt, like.variables, like.inputs) if runs else None


def select(data: Trajectories, rows: Array, stride: int = 1) -> Trajectories:
    """The rising `rows`, with a new run wherever they are not `stride` apart in one run."""
    breaks = (np.diff(rows) != stride) | (np.diff(run_ends(data, rows)) != 0)
    return replace(
        data,
        points=data.points[rows],
        times=data.times[rows],
        starts=np.append(0, np.flatnonzero(breaks) + 1),
        dt=data.dt * stride,
        derivatives=None,
        tracks=data.tracks_among(rows),
    )


def _inputs_after(data: Trajectories, rows: Array, times: Array) -> Array:
    """The inputs at `times` after each row, (times, inputs, rows)."""
    values = np.empty((len(times), len(data.inputs), len(rows)))
    for row in np.unique(rows) if data.inputs else ():
        run = slice(row, run_ends(data, row))
        for k, column in enumerate(data.points[run, len(data.variables) :].T):
            sampled = np.interp(data.times[row] + times, data.times[run], column)
            values[:, k, rows == row] = sampled[:, None]
    return values
