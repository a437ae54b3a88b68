"""The model run from the data's own rows, and recorded as the data were."""

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.rows import run_ends, steps_left
from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.driving import SampledInputs
from hypersindy.dynamics.hidden import draw_gaussian, draw_states
from hypersindy.dynamics.measuring import measure, sensed
from hypersindy.dynamics.simulation import SUBSTEPS
from hypersindy.model.fitted import FittedModel

MOST_FILTERED = 12  # variables, beyond which the filter is too slow to be run unasked
_PAST = 300  # rows, from which a trial's own constants are told
WARM_UP = 5  # rows of a run, before which a filter knows little of the hidden variables
# Substeps let noise reach, within one step, the variables that it drives. After so many steps it
# has reached them anyway.
_LONG_RUN = 32
_MOST_VALUES = 3 * 10**6  # that a check or a picture simulates
_MORE = 16  # times as many short paths, at most
_SPLINE_REACH = 8  # earlier samples, which shape a band-limited input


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
    if starts is None:
        starts = draw_starts(model, data, rows, 1, rng)[:, 0]
    times = np.arange(steps + 1) * data.dt
    readings = measured_after(model, data, rows, starts, times, rng)
    if model.ode.is_direct:
        readings[:, 0] = sensed(model, readings[:, 0], rng)
    inputs = _after(data, data.controls, rows, times)
    points = np.concatenate([readings, inputs.transpose(2, 0, 1)], axis=-1)
    if data.inputs:
        points[np.arange(steps + 1) > steps_left(data, rows)[:, None]] = np.nan
    return points


def affordable(paths: int, values: int, fewest: int = 4) -> int:
    """So many `paths` of that many `values` each, or fewer where there are many variables."""
    return min(paths, max(_MOST_VALUES // max(values, 1), fewest))


def free_runs(model: FittedModel, data: Trajectories, count: int, most: int) -> Array:
    """The readings of `count` paths from rows all over the data, (paths, steps + 1, measured).

    They take up to `most` steps, and no more than a quarter of the rows are followed by. Where
    that is far fewer, there are more paths, so that they see about as much.
    """
    rows = np.unique(np.linspace(0, len(data) - 1, 50 * count).astype(int))
    left = steps_left(data, rows)
    steps = int(min(most, np.quantile(left, 0.75)))
    rows, count = rows[left >= steps], count * int(np.clip(most // max(2 * steps, 1), 1, _MORE))
    settled = np.intersect1d(rows, data.rows_with(WARM_UP, 0))
    rows = settled if model.hidden and len(settled) else rows
    rows = rows[np.linspace(0, len(rows) - 1, count).astype(int)]
    rng, times = np.random.default_rng(0), np.arange(steps + 1) * data.dt
    starts = draw_starts(model, data, rows, 1, rng)[:, 0]
    return measured_after(model, data, rows, starts, times, rng, rough=True)


def measured_after(
    model: FittedModel,
    data: Trajectories,
    rows: Array,
    starts: Array,
    times: Array,
    rng: np.random.Generator | None,
    rough: bool = False,
) -> Array:
    """As `measure`, at `times` after each of the `rows`, under the inputs and seasons that came.

    A long run that may be `rough` takes only the substeps that the drift needs.
    """
    steps = max(int(np.ceil(times[-1] / data.dt - 1e-6)), 1)
    inputs = None
    if data.inputs:
        # No input is read beyond the last of the times, since a forecast would not have it.
        earlier = int(np.ceil(model.input_delays.max() / data.dt)) + _SPLINE_REACH
        grid = np.arange(-earlier, steps + 1) * data.dt
        samples = _after(data, data.controls, rows, grid)
        inputs = SampledInputs(grid, samples.swapaxes(0, 1), model.ode.ways, model.input_delays)
    return measure(
        model,
        starts,
        times,
        rng,
        step=data.dt,
        inputs=inputs,
        origins=data.clock_times[rows],
        substeps=1 if rough and steps > _LONG_RUN else SUBSTEPS,
    )


def draw_starts(
    model: FittedModel, data: Trajectories, rows: Array, count: int, rng: np.random.Generator | None
) -> Array:
    """Draws of the state at `rows` given the past, (rows, count, variables), or else its mean.

    Where trials differ, each draw goes on with its offsets: see `as_trials`.
    """
    if model.variation:
        from hypersindy.objectives.population.prediction import from_pasts

        firsts = data.track_starts[data.track_of(rows)]
        if not (model.ode.starts or model.ode.doses):
            firsts = np.maximum(firsts, rows - _PAST)
        return from_pasts(model, data, firsts, rows, count, rng)
    noisy = model.sensor_noise is not None and len(data.variables) <= MOST_FILTERED
    if not (model.is_filtered or noisy) and np.isfinite(data.states[rows]).all():
        return draw_states(model, np.repeat(data.states[rows, None], count, axis=1), rng)
    from hypersindy.objectives.kalman.states import filtered

    means, covariances = filtered(model, data.between(0, int(rows.max()) + 1), rows)
    means = np.repeat(means[:, None], count, axis=1)
    if rng is None:
        return means
    return draw_gaussian(means, np.nan_to_num(covariances[:, None], posinf=0, neginf=0), rng)


def is_noisy(model: FittedModel) -> Array:
    """Which measured variables have noise: their own, the sensor's or a hidden variable's."""
    count, moved = len(model.measured), model.ode.std.sum(axis=1) > 0
    moved[list(model.ode.jumps())] = True
    sensor = False if model.sensor_noise is None else model.sensor_noise > 0
    return np.asarray(moved[:count] | moved[count:].any() | sensor)


def as_recording(paths: Array, like: Trajectories) -> Trajectories | None:
    """The finite part of `paths` (paths, times, symbols) as runs, if there is any."""
    runs = [path[np.isfinite(path).all(axis=1)] for path in paths]
    runs = [run for run in runs if len(run) > 1]
    return Trajectories.regular(runs, like.dt, like.variables, like.inputs) if runs else None


def _after(data: Trajectories, columns: Array, rows: Array, times: Array) -> Array:
    """`columns` at `times` after each row, (times, columns, rows). A run's last value lasts,
    as a trajectory's first did.
    """
    if not columns.shape[1]:
        return np.empty((len(times), 0, len(rows)))
    spans = np.diff(data.times, prepend=0)
    spans[data.starts] = data.dt
    clock = np.cumsum(spans)  # it rises through all the runs
    distinct, places = np.unique(rows, return_inverse=True)
    firsts = data.track_starts[data.track_of(distinct)]
    lasts = run_ends(data, distinct) - 1
    moments = np.clip(clock[distinct] + times[:, None], clock[firsts], clock[lasts])
    return np.stack([np.interp(moments, clock, column) for column in columns.T], 1)[..., places]
