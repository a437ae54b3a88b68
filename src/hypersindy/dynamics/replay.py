"""The model run from the data's own rows, and recorded as the data were."""

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.rows import run_ends, steps_left
from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.driving import driven
from hypersindy.dynamics.hidden import draw_gaussian, draw_states
from hypersindy.dynamics.measuring import measure, sensed
from hypersindy.model.fitted import FittedModel


def replay(
    model: FittedModel,
    data: Trajectories,
    rows: Array,
    steps: int,
    rng: np.random.Generator | None,
    starts: Array | None = None,
) -> Array:
    """Paths from `rows` at the data's step, as (rows, steps + 1, the data's symbols).

    Each starts from a draw of the state at its row, is driven by the inputs and the seasons that
    followed, and is seen through the model's sensor. It is NaN once it has blown up or its inputs
    have ended. With no `rng` it follows the mean equation from the state's mean. Any `starts`
    (rows, variables) replace the draws.
    """
    times, count = np.arange(steps + 1) * data.dt, len(data.variables)
    felt = inputs = _after(data, data.points[:, count:], rows, times)
    if model.delays:
        felt = _after(data, driven(model, data)[:, : len(data.inputs)], rows, times)

    def inputs_at(t: float) -> Array:
        index = min(int(t / data.dt + 1e-6), steps - 1)
        share = 0.0 if model.ode.held_inputs else t / data.dt - index
        return (1 - share) * felt[index] + share * felt[index + 1]

    readings = measure(
        model,
        _starts(model, data, rows, rng) if starts is None else starts,
        times,
        rng,
        step=data.dt,
        inputs=inputs_at if data.inputs else None,
        origins=data.clock_times[rows],
    )
    readings[:, 0] = sensed(model, readings[:, 0], rng)
    points = np.concatenate([readings, inputs.transpose(2, 0, 1)], axis=-1)
    if data.inputs:
        points[np.arange(steps + 1) > steps_left(data, rows)[:, None]] = np.nan
    return points


def _starts(
    model: FittedModel, data: Trajectories, rows: Array, rng: np.random.Generator | None
) -> Array:
    if not model.is_filtered and np.isfinite(data.states[rows]).all():
        return draw_states(model, data.states[rows], rng)
    from hypersindy.objectives.kalman.states import filtered

    distinct, places = np.unique(rows, return_inverse=True)
    means, covariances = filtered(model, data.between(0, int(distinct[-1]) + 1), distinct)
    if rng is None:
        return means[places]
    return draw_gaussian(means[places], np.nan_to_num(covariances[places], posinf=0, neginf=0), rng)


def is_noisy(model: FittedModel) -> Array:
    """Which measured variables have noise: their own, the sensor's or a hidden variable's."""
    count, moved = len(model.measured), model.ode.std.sum(axis=1) > 0
    sensor = False if model.sensor_noise is None else model.sensor_noise > 0
    return np.asarray(moved[:count] | moved[count:].any() | sensor)


def as_recording(paths: Array, like: Trajectories) -> Trajectories | None:
    """The finite part of `paths` (paths, times, symbols) as runs, if there is any."""
    runs = [path[np.isfinite(path).all(axis=1)] for path in paths]
    runs = [run for run in runs if len(run) > 1]
    return Trajectories.regular(runs, like.dt, like.variables, like.inputs) if runs else None


def _after(data: Trajectories, columns: Array, rows: Array, times: Array) -> Array:
    """`columns` at `times` after each row, (times, columns, rows)."""
    values = np.empty((len(times), columns.shape[1], len(rows)))
    for row in np.unique(rows) if columns.shape[1] else ():
        run = slice(row, run_ends(data, row))
        for k, column in enumerate(columns[run].T):
            sampled = np.interp(data.times[row] + times, data.times[run], column)
            values[:, k, rows == row] = sampled[:, None]
    return values
