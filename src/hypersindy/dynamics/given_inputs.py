"""The inputs that a user gives, as the function of time that the equation reads."""

from typing import Any

import numpy as np

from hypersindy.arrays import Array
from hypersindy.dynamics import arguments
from hypersindy.dynamics.driving import SampledInputs
from hypersindy.dynamics.simulation import Inputs
from hypersindy.errors import InputError
from hypersindy.model.fitted import FittedModel


def input_function(
    model: FittedModel, u: Any, t: Any, u_past: Any = None, *, delayed: bool = True
) -> Inputs | None:
    """The inputs after their dead times, from a function `u` or from its samples at `t`.

    The rows of `u_past` lie one model step apart and end at t[0]. Before the first sample of all,
    an input holds its value.
    """
    ode = model.ode
    arguments.check_presence(ode, u)
    if u is None:
        if u_past is not None:
            raise InputError("The model was fitted without inputs. Leave u_past out.")
        return None
    delays = model.input_delays if delayed else np.zeros(len(ode.inputs))
    if t is None and (not callable(u) or u_past is not None):
        raise InputError("Samples of u need their times. Give t too, or give u as a function.")
    if callable(u) and u_past is None:
        return _shifted(_checked(u, ode.inputs), delays)
    times, past = arguments.times(t), _past(u_past, ode.inputs)
    before = times[0] - ode.dt * np.arange(len(past))[::-1]
    if callable(u):
        ahead, behind = _checked(u, ode.inputs), _sampled(model, before, past, 0 * delays)
        return _shifted(lambda time: ahead(time) if time >= times[0] else behind(time), delays)
    samples = _samples(u, ode.inputs, len(times))
    return _sampled(model, np.append(before[:-1], times), np.vstack([past[:-1], samples]), delays)


def _sampled(model: FittedModel, times: Array, samples: Array, delays: Array) -> SampledInputs:
    return SampledInputs(times, np.array(samples.T, order="C"), model.ode.ways, delays)


def _checked(u: Any, names: tuple[str, ...]) -> Inputs:
    def called(time: float) -> Array:
        values = arguments.numbers("u(t)", u(time))
        if values.size != len(names) or not np.isfinite(values).all():
            raise InputError(
                f"u({time:g}) gave {values} with the shape {values.shape}, but expected "
                f"({len(names)},): a finite value for each of {', '.join(names)}."
            )
        return values.reshape(-1)

    return called


def _shifted(inputs: Inputs, delays: Array) -> Inputs:
    if not delays.any():
        return inputs
    return lambda time: np.array([inputs(time - d)[k] for k, d in enumerate(delays.tolist())])


def _samples(u: Any, names: tuple[str, ...], count: int) -> Array:
    samples = arguments.columns("u", u, names)
    if samples.ndim > 1 and samples.shape != (count, len(names)):
        raise InputError(
            f"u has the shape {np.shape(u)}, but expected {(count, len(names))}: "
            "one row for each time in t."
        )
    return np.broadcast_to(_finite("u", samples), (count, len(names)))


def _past(u_past: Any, names: tuple[str, ...]) -> Array:
    if u_past is None:
        return np.empty((0, len(names)))
    past = np.atleast_2d(arguments.columns("u_past", u_past, names))
    if past.ndim > 2 or not len(past):
        raise InputError(
            f"u_past has the shape {np.shape(u_past)}, but expected (rows, {len(names)}): "
            "the inputs up to t[0], one step apart."
        )
    return _finite("u_past", past)


def _finite(what: str, samples: Array) -> Array:
    if not np.isfinite(samples).all():
        raise InputError(f"{what} holds NaN or infinity. Fill the gaps in the inputs first.")
    return samples
