"""Sample paths and forecasts of a fitted model."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from hypersindy.arrays import Array
from hypersindy.dynamics import arguments
from hypersindy.dynamics.forecast import QUANTILES, forecast
from hypersindy.dynamics.given_inputs import input_function
from hypersindy.dynamics.measuring import run
from hypersindy.dynamics.simulation import blow_ups
from hypersindy.errors import InputError
from hypersindy.estimator.results import Results, Seed
from hypersindy.estimator.starts import (
    check_spacing,
    from_recording,
    from_states,
    needs_filter,
    past_recording,
)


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
    ) -> Array:
        """Paths from `x0` at the times `t`, as (n_paths, len(t), variables).

        Without `n_paths`, one start gives (len(t), variables) and several give a path each. If
        `x0` lacks the hidden variables, they are drawn, and the paths lack them too.
        `u` is a function of time, or samples at `t`, and `u_past` its rows up to t[0], one step
        apart. With `noise=False` the paths follow the mean equation. Steps are at most `step`
        long, by default `dt_`. A path that blows up is NaN from then on, and a warning counts
        such paths.
        """
        model = self._fitted()
        times = arguments.times(arguments.undated(model.ode, t))
        given = arguments.starts(model, x0, n_paths, len(times))
        rng = self._random(seed) if noise else None
        paths = run(
            model,
            from_states(model, np.atleast_2d(given), rng, exact=True),
            times,
            rng,
            step=None if step is None else arguments.positive("step", step),
            inputs=input_function(model, u, times, u_past),
        )
        _report_blow_ups(paths.blown_up, "Each is NaN from then on.")
        states = paths.states[..., : given.shape[-1]]
        return states if given.ndim == 2 else states[0]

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
    ) -> Array:
        """Quantiles of what will be measured, as (quantiles, len(t), measured variables).

        `x0` is the sample at t[0], or the past: rows one step apart, of which the last is at
        t[0], with NaN for what was not measured. `u_past` holds the inputs at those rows.
        """
        model, rng = self._fitted(), self._random(seed)
        times = arguments.times(arguments.undated(model.ode, t))
        count, levels = arguments.whole("n_paths", n_paths), arguments.quantiles(quantiles)
        arguments.check_room(model.ode, count, len(times), copies=5)
        past = np.atleast_2d(arguments.states(model, "x0", x0))
        if past.ndim > 2 or not len(past):
            width = len(model.measured)
            raise InputError(
                f"x0 has the shape {np.shape(x0)}, but expected ({width},) or (rows, {width}): "
                "one sample, or the past up to it."
            )
        inputs = input_function(model, u, times, u_past)
        if len(past) > 1 and past.shape[1] == len(model.measured) and needs_filter(model, past[-1]):
            check_spacing(model, x0)
            starts = from_recording(
                model, past_recording(model, past, times, u, u_past), count, rng
            )
        else:
            given = arguments.starts(model, past[-1:], count, len(times))
            starts = from_states(model, given, rng, exact=False)
        seen = past[-1, : len(model.measured)]
        found = forecast(model, starts, seen, times, rng, quantiles=levels, inputs=inputs)
        _report_blow_ups(found.blown_up, "The bands hold only the others, and may be too narrow.")
        return found.bands


def _report_blow_ups(blown_up: Array, consequence: str) -> None:
    if blown_up.any():
        warnings.warn(f"{blow_ups(blown_up)} {consequence}", RuntimeWarning, stacklevel=3)
