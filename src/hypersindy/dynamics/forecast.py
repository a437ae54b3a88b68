"""Quantile bands for what will be measured."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.angles import wrapped
from hypersindy.dynamics.measuring import measure
from hypersindy.dynamics.simulation import Inputs
from hypersindy.model.fitted import FittedModel

QUANTILES = (0.05, 0.5, 0.95)


@dataclass(frozen=True, eq=False)
class Forecast:
    """`bands` (quantiles, times, measured) of the paths that have not `blown_up` by each time."""

    times: Array
    quantiles: tuple[float, ...]
    bands: Array
    blown_up: Array


def forecast(
    model: FittedModel,
    starts: Array | int,
    seen: Array,
    times: Array,
    rng: np.random.Generator,
    *,
    quantiles: Sequence[float] = QUANTILES,
    inputs: Inputs | None = None,
) -> Forecast:
    """Bands from `starts` (paths, variables), which are draws of the state at the first time.

    A number of paths in their place lets each begin as the model says: see `own_starts`.
    `seen` (measured,) is what the sensor read then. Where it read nothing, the band is the state's.
    Where the model knows how its coefficients may err, each path draws its own.
    """
    modes, count = model.mean_errors, starts if isinstance(starts, int) else len(starts)
    errors = None if modes is None else modes.T @ rng.standard_normal((len(modes), count))
    values = None if errors is None else model.erring(errors)
    is_ahead = bool(model.ode.written) and np.isnan(seen).all()  # as after a table's last sample
    readings = measure(
        model, starts, times, rng, inputs=inputs, values=values, exact_first=not is_ahead
    )
    if model.ode.bounds is not None and model.ode.is_direct:
        seen = np.clip(seen, *model.ode.bounds[:, : len(seen)])
    readings[:, 0] = np.where(np.isnan(seen), readings[:, 0], seen)
    readings = wrapped(readings, model.measured, model.ode.angles)
    alive = np.asarray(~np.isnan(readings).all(axis=-1))
    whole = alive.all(axis=0)
    bands = np.full((len(quantiles), *readings.shape[1:]), np.nan)
    # Sorting first is several times faster than letting each quantile find its own samples.
    ordered = np.sort(readings.transpose(1, 2, 0), axis=-1)
    if whole.any():
        bands[:, whole] = np.quantile(ordered[whole], quantiles, axis=-1)
    for k in np.flatnonzero(alive.any(axis=0) & ~whole):
        bands[:, k] = np.quantile(readings[alive[:, k], k], quantiles, axis=0)
    return Forecast(times, tuple(quantiles), bands, ~alive[:, -1])
