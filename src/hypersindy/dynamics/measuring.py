"""A fitted model's paths, and what its sensor would read of them."""

from dataclasses import replace
from typing import TypeVar, cast

import numpy as np

from hypersindy.arrays import Array
from hypersindy.dynamics.bounds import walls_of
from hypersindy.dynamics.doses import dosed
from hypersindy.dynamics.hidden import draw_states
from hypersindy.dynamics.rates import fastest_rate
from hypersindy.dynamics.simulation import (
    SUBSTEPS,
    Inputs,
    Paths,
    PerPath,
    driving_symbols,
    simulate,
)
from hypersindy.errors import InputError
from hypersindy.language.laws import LAWS
from hypersindy.model.constants import of_kind
from hypersindy.model.fitted import FittedModel
from hypersindy.model.model import Model

Starts = TypeVar("Starts", bound=Array | int)

_SLICES = 4  # of an exposure, for the trapezoid rule
_LONGEST_SUBSTEP = 0.5  # times the fastest rate: a stationary variance is then within 2%
_MOST_SUBSTEPS = 50


def as_trials(
    model: FittedModel,
    starts: Starts,
    rng: np.random.Generator | None,
    values: PerPath | None = None,
) -> tuple[FittedModel, Starts, PerPath | None]:
    """A model in which nothing varies, the states, and `values` that make each path a trial.

    Starts that were drawn given a past hold their trial's offsets after the variables. Other paths
    are new trials, or with no `rng` the typical one. An error of the typical values is no error
    of a trial that is known by its own data.
    """
    law, count = model.variation, len(model.ode.variables)
    if law is None:
        return model, starts, values
    is_known = len(law.offsets) == 1
    if isinstance(starts, np.ndarray) and starts.shape[1] > count:
        states, offsets = np.split(starts, [count], axis=1)
        starts, is_known = cast(Starts, states), True
    else:
        paths = starts if isinstance(starts, int) else len(starts)
        offsets = law.sample(paths, rng) if rng else np.zeros((paths, len(law.parts)))
    own = {part.key for part in law.parts if is_known}
    typical = {key: value for key, value in (values or {}).items() if key not in own}
    return replace(model, variation=None), starts, law.values(model.ode, offsets, typical)


def run(
    model: FittedModel,
    starts: Array,
    times: Array,
    rng: np.random.Generator | None,
    *,
    step: float | None = None,
    inputs: Inputs | None = None,
    origins: Array | float = 0.0,
    values: PerPath | None = None,
    substeps: int = SUBSTEPS,
) -> Paths:
    """As `simulate`, with more `substeps` where the model needs them."""
    model, starts, values = as_trials(model, starts, rng, values)
    given = np.zeros(len(model.ode.library.inputs))
    if inputs is not None and model.derivative == "filter":
        first = np.reshape(inputs(times[0]), (len(model.ode.inputs), -1))
        given[: len(first)] = first.mean(axis=1)
    substeps = max(substeps, _substeps(model, given, step or model.ode.dt))
    return simulate(
        model.ode,
        starts,
        times,
        rng,
        step=step,
        inputs=inputs,
        origins=origins,
        substeps=substeps,
        values=values,
    )


def own_starts(
    model: FittedModel,
    count: int,
    time: float,
    rng: np.random.Generator | None,
    inputs: Inputs | None = None,
    values: PerPath | None = None,
) -> Array:
    """The states at `time` of `count` paths, (paths, variables), where the caller gives none.

    They come from the written starts at time 0. With none, they are the fitted data's first state.
    """
    ode = model.ode
    points = np.full((len(ode.library.symbols), count), np.nan)
    states, begin = points[: len(ode.variables)], 0.0 if ode.starts and ode.from_zero else time
    points[len(states) :] = driving_symbols(ode, inputs, begin, 0.0, count)
    if model.start is not None:
        states[: len(model.start)] = model.start[:, None]
    for key in sorted(of_kind(ode.values, "start"), key=lambda key: -key.trial):
        states[key.place] = ode.values[key]
    with np.errstate(all="ignore"):
        for i, start in ode.starts.items():
            states[i] = start.evaluate(points, parameters=ode.parameters_with(values or {}))
    if model.start is not None and not ode.written and len(model.start) < len(states):
        states[:] = draw_states(model, states.T[:, : ode.leading], rng, exact=True).T
    if lacking := [n for n, row in zip(ode.variables, states, strict=True) if np.isnan(row).any()]:
        raise InputError(
            f"The model has no start for {', '.join(lacking):.200}. Give the first state, or write "
            f"it in the equations, as in {lacking[0]}(0) = 1."
        )
    if time < begin:
        raise InputError(f"The written starts hold at time 0, so a path cannot begin at {time:g}.")
    states = dosed(ode, states, inputs, begin, values=values) if ode.starts else states
    if time == begin:
        return states.T
    lead = np.array([begin, time])
    return run(model, states.T, lead, rng, inputs=inputs, values=values).states[:, -1]


def measure(
    model: FittedModel,
    starts: Array | int,
    times: Array,
    rng: np.random.Generator | None,
    *,
    step: float | None = None,
    inputs: Inputs | None = None,
    origins: Array | float = 0.0,
    values: PerPath | None = None,
    substeps: int = SUBSTEPS,
    exact_first: bool = True,
) -> Array:
    """The sensor's readings of paths from `starts` (paths, variables), (paths, times, measured).

    The starts are draws, so those beyond an edge of the noise are moved in. If `exact_first`, the
    first reading is of the start itself, with no noise. With no `rng` there is no noise at all.
    A number of paths in place of the starts lets them begin at the model's `own_starts`.
    """
    model, starts, values = as_trials(model, starts, rng, values)
    ode, before = model.ode, np.array(np.nan)
    if isinstance(starts, int):
        if ode.starts and ode.from_zero and times[0] > 0:  # the first change counts from time 0
            before = own_starts(model, starts, 0.0, rng, inputs, values)[None, :, list(ode.changes)]
        starts, exact_first = own_starts(model, starts, times[0], rng, inputs, values), False
    if walls := walls_of(ode.compact):
        starts = walls.admitted(np.asarray(starts, dtype=float).T, edges=True).T
    exposure = ode.exposure * ode.dt if ode.continuous else 0
    grid, places = _exposures(times, exposure) if exposure else (times, None)
    states = run(
        model,
        starts,
        grid,
        rng,
        step=step,
        inputs=inputs,
        origins=origins,
        values=values,
        substeps=substeps,
    ).states
    if places is not None:
        states = np.trapezoid(states[:, places], dx=1 / _SLICES, axis=2)
    points = states.swapaxes(0, 1)
    if not ode.is_direct:
        driven = [driving_symbols(ode, inputs, time, origins, len(starts)).T for time in times]
        changes = np.diff(points[..., list(ode.changes)], axis=0, prepend=before)
        points = np.concatenate([points, driven, changes], axis=-1)
    if not exact_first:
        return sensed(model, points, rng, values).swapaxes(0, 1)
    first = _clipped(ode, ode.readings(points[:1], values)[0])
    return np.concatenate([first, sensed(model, points[1:], rng, values)]).swapaxes(0, 1)


def sensed(
    model: FittedModel,
    points: Array,
    rng: np.random.Generator | None,
    values: PerPath | None = None,
) -> Array:
    """What the channels read at `points`, as in `Model.readings`, within the bounds and limits.

    NaN stays NaN. With no `rng` they read their centres.
    """
    ode = model.ode
    readings, dispersions = ode.readings(points, values)
    if rng is not None and (wild := of_kind(ode.values, "outlier_rate")):
        for key in wild:
            chosen = rng.random(readings.shape[:-1]) < -np.expm1(-ode.values[key])
            dispersions[..., key.place] += (
                chosen * ode.values[key._replace(kind="outlier_variance")]
            )
    if rng is not None and (model.sensor_noise is not None or not ode.is_direct or wild):
        for law in LAWS.values():
            cells = np.isfinite(readings) & [channel.law == law for channel in ode.channels]
            if cells.any():
                readings[cells] = law.draw(readings[cells], dispersions[cells], rng)
    if ode.bounds is not None:
        own = readings[..., : ode.direct]
        np.clip(own, *ode.bounds[:, : ode.direct], out=own)
    return _clipped(ode, readings)


def _clipped(ode: Model, readings: Array) -> Array:
    return np.clip(readings, *ode.limits) if np.isfinite(ode.limits).any() else readings


def _exposures(times: Array, length: float) -> tuple[Array, Array]:
    """The times to simulate at, and which of them make up each exposure, (times, slices + 1)."""
    wanted = np.maximum(times[:, None] - np.linspace(length, 0, _SLICES + 1), times[0])
    grid = np.unique(wanted)
    # One exposure may open as the last one closes, give or take rounding.
    grid = grid[np.diff(grid, prepend=-np.inf) > 1e-4 * length]
    return grid, np.searchsorted(grid, wanted, side="right") - 1


def _substeps(model: FittedModel, inputs: Array, step: float) -> int:
    """A filter may fit rates that are fast beside the step, which then needs more substeps.

    The rate is the Jacobian's, at the data's centre and a spread to either side of it.
    """
    if model.derivative != "filter" or model.occupancy is None:
        return 1
    centre, spreads = model.occupancy[0], np.sqrt(np.maximum(np.diag(model.occupancy[1]), 0))
    states = centre + np.vstack([0 * spreads, np.diag(spreads), -np.diag(spreads)])
    points = np.hstack([states, np.tile(inputs, (len(states), 1))])
    needed = fastest_rate(model.ode, points) * step
    return int(np.clip(np.ceil(needed / _LONGEST_SUBSTEP), 1, _MOST_SUBSTEPS))
