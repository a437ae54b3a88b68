"""Where paths begin: at given states, or where a recording leaves off."""

import warnings
from typing import Any

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.angles import unwrapped
from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.given_inputs import input_function
from hypersindy.dynamics.hidden import draw_gaussian, draw_states
from hypersindy.dynamics.replay import MOST_FILTERED
from hypersindy.errors import InputError
from hypersindy.model.fitted import FittedModel

_JITTER = 0.25  # of a step
_BLURS = 5  # of the sensor's standard deviations, by which a sample may lie beyond a bound


def from_states(
    model: FittedModel, given: Array, rng: np.random.Generator | None, exact: bool
) -> Array:
    """Whole states for `given` (paths, measured or variables). See `draw_states`."""
    count = model.ode.direct
    if model.ode.bounds is not None:
        low, high = model.ode.bounds[:, :count]
        slack = _BLURS * (0 if model.sensor_noise is None else model.sensor_noise[:count])
        outside = (given[:, :count] < low - slack) | (given[:, :count] > high + slack)
        for i in np.flatnonzero(outside.any(axis=0))[:1]:
            warnings.warn(
                f"The start of {model.measured[i]!r} lies outside its bounds, and was moved in.",
                RuntimeWarning,
                stacklevel=3,
            )
    if given.shape[1] > count and model.ode.written:
        return given
    states = draw_states(model, given[:, :count], rng, exact)
    return states if given.shape[1] == count else np.hstack([states[:, :count], given[:, count:]])


def needs_filter(model: FittedModel, last: Array) -> bool:
    """Whether the past tells more of the state than its `last` row does."""
    blurred = model.sensor_noise is not None or bool(model.ode.exposure)
    return blurred or bool(model.hidden) or not np.isfinite(last).all()


def from_recording(
    model: FittedModel, data: Trajectories, count: int, rng: np.random.Generator | None
) -> Array:
    """`count` draws of the state at the last row of `data`. With no `rng`, its mean."""
    is_whole = not model.is_filtered and np.isfinite(data.states[-1]).all()
    if is_whole and len(model.measured) > 4 * MOST_FILTERED:  # even one pass would take minutes
        return draw_states(model, np.tile(data.states[-1], (count, 1)), rng)
    if not needs_filter(model, data.states[-1]):
        return np.tile(data.states[-1], (count, 1))
    from hypersindy.objectives.kalman.states import filtered

    data = unwrapped(data, model.ode.angles)
    (mean,), (covariance,) = filtered(model, data, np.array([len(data) - 1]))
    if not (np.isfinite(mean).all() and np.isfinite(covariance).all()):
        raise InputError(
            "The model cannot follow this past: its filter lost the track. Check the units, and "
            f"that the rows lie one step of {model.ode.dt:g} apart."
        )
    means = np.tile(mean, (count, 1))
    return means if rng is None else draw_gaussian(means, covariance, rng)


def check_spacing(model: FittedModel, past: Any) -> None:
    """Warn if `past` is a table whose own times show its rows not to be one step apart."""
    if not hasattr(past, "columns"):
        return
    from hypersindy.reading.in_memory import locate

    try:
        data, rows, _, _ = locate(past, empty=True)
    except InputError:  # it has no times of its own
        return
    steps = np.diff(data.times) / model.ode.dt
    if (np.abs(steps - np.diff(rows)) > _JITTER).any():
        warnings.warn(
            f"The rows of the past are taken to lie one step of {model.ode.dt:g} apart, but by its "
            "own times they don't. Give one trajectory, with a row of NaN for each lost sample.",
            RuntimeWarning,
            stacklevel=3,
        )


def past_recording(
    model: FittedModel, past: Array, times: Array, u: Any, u_past: Any
) -> Trajectories:
    """The rows `past`, one model step apart up to times[0], beside their inputs."""
    ode = model.ode
    if np.isinf(past).any() or np.isnan(past).all():
        raise InputError(
            "The past holds infinity or nothing but NaN. Give measured rows, with NaN for a gap."
        )
    past = past[np.isfinite(past).any(axis=1).argmax() :]
    if ode.changes:  # the first row's change is since the step before it
        past = np.pad(past, [(1, 0), (0, 0)], constant_values=np.nan)
    inputs = input_function(model, u, times, u_past, delayed=False)
    if inputs is not None:
        if u_past is None and not callable(u):
            warnings.warn(
                "Without u_past, the inputs are taken to have been constant throughout the past.",
                RuntimeWarning,
                stacklevel=3,
            )
        # The first measured rows felt inputs from before them.
        earlier = int(np.ceil(model.input_delays.max() / ode.dt))
        past = np.pad(past, [(earlier, 0), (0, 0)], constant_values=np.nan)
    elapsed = ode.dt * np.arange(len(past))
    origin = times[0] - elapsed[-1]
    if inputs is not None:
        past = np.hstack([past, [inputs(time) for time in (origin + elapsed).tolist()]])
    first = np.zeros(1, dtype=int)
    return Trajectories(
        past, elapsed, first, ode.dt, model.measured, ode.inputs, origins=np.array([origin])
    )
