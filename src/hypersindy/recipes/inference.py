"""The noise along a recording, from what a fitted model keeps of its encoder."""

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.derivatives import STENCILS, Pairs, differentiate
from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.projection import project
from hypersindy.errors import InputError
from hypersindy.model.fitted import FittedModel
from hypersindy.model.sources import IndependentSources
from hypersindy.training.quadrature import posterior_means

# A reading that is clearer than this is finer than the grid, and the law adds nothing to it.
_CLEAR = 0.99


def infer_noise(model: FittedModel, data: Trajectories) -> Array:
    """The noise's posterior mean, (rows, latents). NaN where a row has no derivative.

    The paper recipe gives its encoder's z. The auto recipe gives the sources w in their printed
    order, by the exact integral that its encoder approximates in training.
    """
    if not model.encoder:
        raise InputError("This model has no encoder, so it cannot infer the noise.")
    if model.derivative == "measured" and data.derivatives is None:
        raise InputError("This model was fitted to measured derivatives, so give x_dot here too.")
    scheme = "central4" if model.derivative == "smooth" else model.derivative
    pairs = differentiate(data, scheme if scheme in STENCILS else "forward")
    if "background" in model.encoder:
        found = _sources(model, data, pairs, one_step=scheme not in STENCILS or scheme == "forward")
    else:
        from hypersindy.training.encoding import encoded  # imports torch

        found = encoded(model.encoder, pairs)
    noise = np.full((len(data), found.shape[1]), np.nan)
    noise[pairs.rows] = found
    return noise


def _sources(model: FittedModel, data: Trajectories, pairs: Pairs, one_step: bool) -> Array:
    ode = model.ode
    values = pairs.derivatives - ode.drift(pairs.points)
    if one_step and data.derivatives is None:
        if ode.continuous:  # the trapezoid rule
            values += (ode.drift(pairs.points) - ode.drift(data.points[pairs.rows + 1])) / 2
        values *= np.sqrt(np.diff(data.times)[pairs.rows, None] / ode.dt)
    background = np.broadcast_to(model.encoder["background"], values.shape)
    readings, clarities = project(ode, pairs.points, values, background)
    means = np.sqrt(clarities) * readings
    for k, shape in enumerate(ode.law.shapes if isinstance(ode.law, IndependentSources) else ()):
        unclear = clarities[:, k] < _CLEAR
        if shape is not None and unclear.any():
            means[unclear, k] = posterior_means(shape, readings[unclear, k], clarities[unclear, k])
    return means
