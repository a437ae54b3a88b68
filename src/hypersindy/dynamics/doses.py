"""Amounts that reach a variable at once: when, and how much."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from hypersindy.arrays import Array
from hypersindy.dynamics.driving import SampledInputs
from hypersindy.model.constants import Key
from hypersindy.model.model import Model

# Paths share their steps, so their dead times are rounded to at most so many of their quantiles.
_MOST_LAGS = 32


class Dose(NamedTuple):
    """A sample at its very `time` holds it, unless it comes `late`, after a dead time."""

    time: float
    late: bool
    variable: int
    amounts: Array  # by path


def schedule(
    ode: Model,
    inputs: Callable[[float], Array] | None,
    times: Array,
    paths: int,
    origins: Array | float = 0.0,
    values: Mapping[Key, Any] | None = None,
) -> Iterator[Dose]:
    """A dose is given at each sample of the `inputs`. A function is sampled at the `times`."""
    if not ode.doses:
        return
    if inputs is None:
        raise ValueError("An equation with doses cannot be simulated without its inputs.")
    if isinstance(inputs, SampledInputs):
        times, samples = inputs.times, inputs.samples
    else:
        samples = np.stack([inputs(time) for time in times], axis=1)
    count, points = len(ode.variables), np.zeros((len(ode.library.symbols), len(times), paths))
    points[count : count + len(samples)] = samples.reshape(len(samples), len(times), -1)
    clock = ode.clock(times[:, None] + np.reshape(origins, -1))
    points[count + len(samples) :] = np.moveaxis(clock, -1, 0)
    named = ode.parameters_with(values or {})
    known = ode.values | ode.tied(named)
    for i, formula in ode.doses.items():
        amounts = formula.evaluate(points, parameters=named)
        lags = _rounded(np.broadcast_to(np.maximum(known.get(Key("lag", i), 0.0), 0.0), paths))
        for k in np.flatnonzero(amounts.any(axis=1)):
            for lag in np.unique(lags).tolist():
                yield Dose(times[k] + lag, lag > 0, i, amounts[k] * (lags == lag))


def dosed(
    ode: Model,
    states: Array,
    inputs: Callable[[float], Array] | None,
    t: float,
    origins: Array | float = 0.0,
    values: Mapping[Key, Any] | None = None,
) -> Array:
    """`states` (variables, paths) after the doses that come at once at the time `t`."""
    after = states.copy()
    for dose in schedule(ode, inputs, np.array([t]), states.shape[1], origins, values):
        if dose.time == t and not dose.late:
            after[dose.variable] += dose.amounts
    return after


def _rounded(lags: Array) -> Array:
    if len(np.unique(lags)) <= _MOST_LAGS:
        return lags
    levels = np.quantile(lags, (np.arange(_MOST_LAGS) + 0.5) / _MOST_LAGS)
    return levels[np.searchsorted((levels[1:] + levels[:-1]) / 2, lags)]
