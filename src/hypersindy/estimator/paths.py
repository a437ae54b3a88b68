"""Sample paths and forecasts of a fitted model."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.angles import wrapped
from hypersindy.dynamics import arguments
from hypersindy.dynamics.doses import dosed
from hypersindy.dynamics.forecast import QUANTILES, forecast
from hypersindy.dynamics.given_inputs import input_function
from hypersindy.dynamics.measuring import as_trials, measure, own_starts, run
from hypersindy.dynamics.simulation import Inputs, blow_ups, driving_symbols, stopped
from hypersindy.errors import InputError
from hypersindy.estimator.results import Results, Seed
from hypersindy.estimator.starts import (
    check_spacing,
    from_recording,
    from_states,
    from_table,
    needs_filter,
    past_recording,
)
from hypersindy.model.fitted import FittedModel


class Paths(Results):
    def simulate(
        self,
        x0: Any,
        t: Any,
        u: Any = None,
        *,
        n_paths: int | None = None,
        noise: bool = True,
        step: float | None = None,
        seed: Seed = None,
        u_past: Any = None,
        measured: bool = False,
        trial: int | str | None = None,
    ) -> Array:
        """Paths from `x0` at the times `t`, as (n_paths, len(t), variables).

        Without `n_paths`, one start gives (len(t), variables) and several give a path each. If
        `x0` lacks the hidden variables, they are drawn, and the paths lack them too.
        `u` is a function of time, or samples at `t`, and `u_past` its rows up to t[0], one step
        apart. With `noise=False` the paths follow the mean equation. Steps are at most `step`
        long, by default `dt_`. A path that blows up is NaN from then on, and a warning counts
        such paths. With `x0=None` they begin as the equations say, or else as the data did.
        `measured=True` gives what the sensor reads, one column for each of `measured_`.
        Where trials differ each path is a new one, unless `trial` picks a fitted one by its
        position or its name.
        """
        model = self._fitted()
        model = model if trial is None else replace(_of_trial(model, trial), variation=None)
        times = arguments.times(arguments.undated(model.ode, t))
        blank = np.zeros(len(model.ode.variables))
        given = arguments.starts(model, blank if x0 is None else x0, n_paths, len(times))
        rng = self._random(seed) if noise else None
        step = None if step is None else arguments.positive("step", step)
        inputs, firsts = input_function(model, u, times, u_past), np.atleast_2d(given)
        starts: Array | int = len(firsts)
        model, _, values = as_trials(model, starts, rng)
        ode = model.ode
        # From a sample that is not the state itself, the path is of what a quiet sensor reads.
        if x0 is not None and ode.direct < firsts.shape[1] == ode.leading:
            drive = driving_symbols(ode, inputs, times[0], 0.0, len(firsts)).T
            points = np.hstack([from_states(model, firsts, None, exact=True), drive])
            firsts = 2 * firsts - ode.readings(points)[0]
            if not measured:
                quiet = {k: v for k, v in ode.free.items() if k.kind not in ("sensor", "relative")}
                model, measured = replace(model, ode=replace(ode, free=quiet)), True
        if x0 is not None:
            starts = from_states(model, firsts, rng, exact=True)
            starts = dosed(model.ode, starts.T, inputs, times[0], values=values).T
        if measured:
            paths = measure(
                model,
                starts,
                times,
                rng,
                step=step,
                inputs=inputs,
                values=values,
                exact_first=False,
            )
        else:
            if isinstance(starts, int):
                starts = own_starts(model, starts, times[0], rng, inputs, values)
            paths = run(model, starts, times, rng, step=step, inputs=inputs, values=values).states
            paths = paths[..., : given.shape[-1]]
        _report_blow_ups(stopped(paths), "Each is NaN from then on.")
        paths = wrapped(
            paths, model.measured if measured else model.ode.variables, model.ode.angles
        )
        return paths if given.ndim == 2 else paths[0]

    def forecast(
        self,
        x0: Any,
        t: Any,
        u: Any = None,
        *,
        quantiles: Sequence[float] = QUANTILES,
        n_paths: int = 1000,
        seed: Seed = None,
        u_past: Any = None,
        trial: int | str | None = None,
    ) -> Array:
        """Quantiles of what will be measured, as (quantiles, len(t), measured variables).

        `x0` is the sample at t[0], or the past: rows one step apart, of which the last is at
        t[0], with NaN for what was not measured. `u_past` holds the inputs at those rows. It may
        also be the whole state, or None as in `simulate`. For written equations it may be one
        trial's table, with its own times, doses and covariates. Where trials differ, the past
        tells the constants too. `trial` is as in `simulate`.
        """
        model, rng = self._fitted(), self._random(seed)
        model = model if trial is None else _of_trial(model, trial)
        times = arguments.times(arguments.undated(model.ode, t))
        count, levels = arguments.whole("n_paths", n_paths), arguments.quantiles(quantiles)
        arguments.check_room(model.ode, count, len(times), copies=5)
        table = from_table(model, x0, times, u, count, rng) if u_past is None else None
        starts, seen, inputs = table or _from_rows(model, x0, times, u, u_past, count, rng)
        found = forecast(model, starts, seen, times, rng, quantiles=levels, inputs=inputs)
        _report_blow_ups(found.blown_up, "The bands hold only the others, and may be too narrow.")
        return found.bands


def _from_rows(
    model: FittedModel,
    x0: Any,
    times: Array,
    u: Any,
    u_past: Any,
    count: int,
    rng: np.random.Generator,
) -> tuple[Array | int, Array, Inputs | None]:
    """A forecast's starts, what was seen at its first time, and its inputs."""
    names, seen = arguments.variables_in(model, x0), np.full(len(model.measured), np.nan)
    past = np.atleast_2d(seen if x0 is None else arguments.columns("x0", x0, names))
    if past.ndim > 2 or not len(past):
        width = len(model.measured)
        raise InputError(
            f"x0 has the shape {np.shape(x0)}, but expected ({width},) or (rows, {width}): "
            "one sample, or the past up to it."
        )
    inputs = input_function(model, u, times, u_past)
    direct, is_sample = model.ode.direct, names == model.measured
    starts: Array | int = count
    if x0 is None:
        pass
    elif is_sample and (direct < len(names) or (len(past) > 1 and needs_filter(model, past[-1]))):
        check_spacing(model, x0)
        starts = from_recording(model, past_recording(model, past, times, u, u_past), count, rng)
    else:
        given = arguments.starts(model, past[-1:], count, len(times))
        starts = from_states(model, given, rng, exact=False)
    seen[: None if is_sample else direct] = past[-1, : None if is_sample else direct]
    return starts, seen, inputs


def _of_trial(model: FittedModel, trial: int | str) -> FittedModel:
    if (law := model.variation) is None:
        raise InputError("No constant of this model varies between trials. Leave trial out.")
    if isinstance(trial, str) and trial in law.labels:
        return model.of_trial(law.labels.index(trial))
    if isinstance(trial, str) or arguments.whole("trial", trial, least=0) >= len(law.offsets):
        names = f", or a name such as {law.labels[0]!r}" if law.labels else ""
        raise InputError(
            f"There is no trial {trial!r}. Give a position from 0 to {len(law.offsets) - 1}{names}."
        )
    return model.of_trial(int(trial))


def _report_blow_ups(blown_up: Array, consequence: str) -> None:
    if blown_up.any():
        warnings.warn(f"{blow_ups(blown_up)} {consequence}", RuntimeWarning, stacklevel=3)
