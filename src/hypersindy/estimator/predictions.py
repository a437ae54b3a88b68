"""What a fitted model says of given states and recordings."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.angles import wrapped
from hypersindy.data.derivatives import STENCILS, differentiate
from hypersindy.data.rows import latest_values
from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics import arguments
from hypersindy.dynamics.hidden import averaged
from hypersindy.dynamics.rates import mean_change
from hypersindy.errors import InputError
from hypersindy.estimator.recordings import is_whole, over_all_symbols, read
from hypersindy.estimator.results import Results
from hypersindy.model.fitted import FittedModel

_FLOOR = 1e-4  # of a step's typical variance: what the steps of a smoothed state leave unexplained


class Predictions(Results):
    def drift(self, x: Any, u: Any = None, *, t: Any = None) -> Array:
        """f in dx = f dt + g dW, at the states `x` (..., variables) and in their shape.

        Hidden variables that `x` lacks are averaged over, and so are the seasons unless `t` gives
        the states' times. `u` is what the equation reads, after any dead time.
        """
        values, count = self._at(self._fitted().ode.drift, x, u, t)
        return values[..., :count]

    def diffusion(self, x: Any, u: Any = None, *, t: Any = None) -> Array:
        """g gᵀ, the increments' covariance per unit time, (..., variables, variables).

        The arguments are those of `drift`.
        """
        values, count = self._at(self._fitted().ode.diffusion, x, u, t)
        return values[..., :count, :count]

    def predict(self, x: Any, u: Any = None, *, t: Any = None) -> Array | list[Array]:
        """The mean derivative at `x`. A list of trajectories gives a list.

        Without `t` it is `drift`. With `t`, as in `fit`, the rows are a recording: each row's past
        places the hidden variables, the inputs are delayed, and the time gives the seasons.
        """
        model = self._fitted()
        if t is not None:
            recording = read(model, x, t, None, u)
            drift = model.ode.drift(_filtered(model, recording.data).points)
            names = recording.data.variables
            is_state = names in (model.ode.variables, model.measured[: model.ode.leading])
            return recording.as_given(drift[:, : len(names) if is_state else None])
        if not arguments.is_several(model, x):
            return self.drift(x, u)
        if u is not None and (not hasattr(u, "__len__") or len(u) != len(x)):
            raise InputError(f"u must be a list of {len(x)}, one for each trajectory in x.")
        return [self.drift(run, None if u is None else u[k]) for k, run in enumerate(x)]

    def score(self, x: Any, t: Any = None, x_dot: Any = None, u: Any = None) -> float:
        """R² of the derivatives. Noise keeps even the true equation below 1."""
        model = self._fitted()
        data = read(model, x, t, x_dot, u).data
        if model.is_filtered and data.variables == model.measured and data.derivatives is None:
            return r_squared(model, data)
        scheme = "forward" if model.is_filtered else model.derivative
        states = _filtered(model, data)
        if data.derivatives is not None and states.derivatives is None:
            # The hidden variables have no measured derivatives, so only the others are scored.
            slopes = model.ode.drift(states.points)[:, : len(data.variables)]
            missed = np.mean((data.derivatives - slopes) ** 2, axis=0)
            return _averaged(missed, data.derivatives.var(axis=0))
        return r_squared(
            replace(model, derivative=scheme, ode=replace(model.ode, channels=())), states
        )

    def smooth(
        self, x: Any, t: Any = None, u: Any = None
    ) -> tuple[Array | list[Array], Array | list[Array]]:
        """Every variable's mean and standard deviation at each row of `x`, given all its rows.

        Both are (samples, variables), with the hidden variables last and the gaps filled. A list
        of trajectories gives two lists.
        """
        from hypersindy.search.smoothing import smooth

        model = self._fitted()
        recording = read(model, x, t, None, u, measured_only=True, empty=True)
        mean, std = smooth(model, recording.data)
        if model.sensor_noise is not None and not model.ode.std.any() and not model.ode.written:
            # The coefficients' errors are then most of the state's. In a least-squares fit, a
            # fitted value's variance averages the sensor's times the coefficients per sample.
            share = np.count_nonzero(model.ode.mean) / np.isfinite(recording.data.states).sum()
            floor = np.pad(model.sensor_noise, (0, len(model.hidden))) * np.sqrt(min(share, 1))
            std = np.hypot(std, floor)
        if model.ode.bounds is not None:
            mean = np.clip(mean, *model.ode.bounds)
        mean = wrapped(mean, model.ode.variables, model.ode.angles)
        return recording.as_given(mean), recording.as_given(std)

    def infer_noise(
        self, x: Any, t: Any = None, x_dot: Any = None, u: Any = None
    ) -> Array | list[Array]:
        """The estimate of the latent noise, (samples, latents), a row for each of `x`.

        The latents are the printed sources w for the auto recipe, and z for the paper's. A row
        that has no derivative is NaN. A list of trajectories gives a list.
        """
        from hypersindy.recipes.inference import infer_noise

        model = self._fitted()
        recording = read(model, x, t, x_dot, u)
        data, states = recording.data, recording.data.states
        if data.variables == model.measured and model.is_filtered:
            from hypersindy.search.smoothing import smooth

            # The smoothed state's steps, less their drift, are the noise's posterior mean.
            states = smooth(model, data)[0]
        whole = over_all_symbols(model, data, states)
        if model.is_filtered:
            some = whole.points[:: len(whole) // 1000 + 1]
            variance = np.median(model.ode.variances(some), axis=0)
            model = replace(model, encoder={"background": _FLOOR * variance / model.ode.dt})
        return recording.as_given(infer_noise(model, whole))

    def _at(self, function: Callable[[Array], Array], x: Any, u: Any, t: Any) -> tuple[Array, int]:
        """`function` at the states `x`, and how many variables those have."""
        model = self._fitted()
        states = arguments.states(model, "x", x)
        inputs = arguments.inputs_beside(model.ode, u, states)
        t = arguments.undated(model.ode, t)
        times = None if t is None else arguments.beside("t", arguments.clock(t), states)
        return averaged(model, function, states, inputs, times), states.shape[-1]


def _filtered(model: FittedModel, data: Trajectories) -> Trajectories:
    """`data` over all symbols. What a row lacks is placed by that row and its past."""
    if is_whole(model, data):
        return over_all_symbols(model, data, data.states)
    from hypersindy.objectives.kalman.states import filtered

    return over_all_symbols(model, data, filtered(model, data, np.arange(len(data)))[0])


def r_squared(model: FittedModel, data: Trajectories) -> float:
    """The share of a derivative's variance that the drift explains, averaged over variables.

    A filter's model foretells each step from all the samples before it.
    """
    ode = model.ode
    if model.is_filtered:
        from hypersindy.objectives.kalman.states import innovations

        left = innovations(model, data)
        rows, miss = left.rows, left.values * ode.dt
        change = data.states[rows + 1] - latest_values(data.states)[rows]
        change[np.isnan(miss)] = np.nan
        spans = (data.times[rows + 1] - data.times[rows])[:, None]
        seen = np.isfinite(change).any(axis=0)
        missed = np.nanmean(np.where(np.isnan(change), np.nan, miss / spans)[:, seen] ** 2, axis=0)
        return _averaged(missed, np.nanvar((change / spans)[:, seen], axis=0))
    data = data.complete()
    scheme = model.derivative if model.derivative in STENCILS else "forward"
    pairs = differentiate(data, scheme)
    with np.errstate(all="ignore"):
        if ode.continuous and scheme == "forward" and data.derivatives is None:
            rows = pairs.rows
            spans = (data.times[rows + 1] - data.times[rows])[:, None]
            expected = mean_change(ode, pairs.points, data.points[rows + 1], spans) / spans
        else:
            expected = ode.drift(pairs.points)
        missed = np.mean((pairs.derivatives - expected) ** 2, axis=0)
    return _averaged(missed, pairs.derivatives.var(axis=0))


def _averaged(missed: Array, total: Array) -> float:
    with np.errstate(all="ignore"):
        # As in scikit-learn, a constant scores 1 if it is met and 0 if not.
        return float(np.mean(np.where(total > 0, 1 - missed / total, missed == 0)))
