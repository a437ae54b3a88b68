"""The hidden variables and the seasons' phase, where a caller gives only what was measured."""

import itertools
import warnings
from collections.abc import Callable

import numpy as np

from hypersindy.arrays import Array
from hypersindy.errors import InputError
from hypersindy.model.fitted import FittedModel
from hypersindy.model.seasons import season_values
from hypersindy.model.variation import square_root

# Both rules are exact up to degree 7, which covers the diffusion of a cubic library.
_GAUSS_NODES, _PHASES = 4, 8
_MOST_NODES = 512


def conditional(model: FittedModel, measured: Array) -> tuple[Array, Array]:
    """The state's means (..., variables) and its covariance, given its `measured` variables y.

    With the occupancy N(m, C) as the prior and the gain K = C_hy C_yy⁺, the hidden variables have
    the mean m_h + K (y − m_y) and the covariance C_hh − K C_yh.
    """
    count, size = model.ode.leading, len(model.ode.variables)
    if model.occupancy is None and count < size:
        warnings.warn(
            f"The model does not say where {', '.join(model.hidden)} usually lie, so they are "
            "taken as 0. Give a value for every variable.",
            RuntimeWarning,
            stacklevel=2,
        )
    centre, covariance = model.occupancy or (np.zeros(size), np.zeros((size, size)))
    gain = covariance[count:, :count] @ _inverse(covariance[:count, :count])
    means = centre[count:] + (measured - centre[:count]) @ gain.T
    left = covariance[count:, count:] - gain @ covariance[:count, count:]
    return np.concatenate([measured, means], axis=-1), np.pad(left, (count, 0))


def draw_states(
    model: FittedModel, measured: Array, rng: np.random.Generator | None, exact: bool = False
) -> Array:
    """A state behind each row of `measured`, (..., variables). With no `rng`, their means.

    The measured variables are blurred by the sensor's noise, unless they are `exact`. They are not
    drawn toward the occupancy, since a forecast may start far from where the fitted data lay.
    """
    if not exact and rng is not None and model.sensor_noise is not None and model.ode.is_direct:
        spread = np.sqrt(model.ode.readings(measured)[1])
        measured = measured + spread * rng.standard_normal(measured.shape)
    if not model.hidden:
        return measured
    means, covariance = conditional(model, measured)
    return means if rng is None else draw_gaussian(means, covariance, rng)


def draw_gaussian(means: Array, covariances: Array, rng: np.random.Generator) -> Array:
    """One draw for each of `means` (..., n). `covariances` (..., n, n) may be singular."""
    return means + (square_root(covariances) @ rng.standard_normal((*means.shape, 1)))[..., 0]


def averaged(
    model: FittedModel,
    function: Callable[[Array], Array],
    states: Array,
    inputs: Array,
    times: Array | None = None,
) -> Array:
    """The mean of `function`(points) over whatever the points lack.

    That is the hidden variables if `states` (..., measured or variables) has none, and the
    seasons' phase if there are no `times`. `inputs` (..., inputs) are the user's.
    """
    ode = model.ode
    if ode.timed and times is None:
        raise InputError("The equations hold the time t. Give the states' times as t.")
    lacking = len(ode.variables) - states.shape[-1]
    spread = np.zeros((len(ode.variables), 0))
    if lacking:
        states, covariance = conditional(model, states)
        spread = np.pad(square_root(covariance[-lacking:, -lacking:]), [(ode.leading, 0), (0, 0)])
    normals, phases, weights = _nodes(lacking, len(ode.periods) if times is None else 0)
    total: Array | None = None
    for normal, phase, weight in zip(normals, phases, weights, strict=True):
        seasons = season_values([1.0], phase).ravel() if times is None else ode.clock(times)
        seasons = np.broadcast_to(seasons, (*states.shape[:-1], seasons.shape[-1]))
        value = weight * function(np.concatenate([states + spread @ normal, inputs, seasons], -1))
        total = value if total is None else total + value
    return np.asarray(total)


def _nodes(normals: int, phases: int) -> tuple[Array, Array, Array]:
    """Standard normals, phases in cycles, and their weights, for an average over both."""
    if _GAUSS_NODES**normals * _PHASES**phases > _MOST_NODES:
        # Mirrored draws leave whatever is linear exact.
        rng, half = np.random.default_rng(0), _MOST_NODES // 2
        z, cycles = rng.standard_normal((half, normals)), rng.random((half, phases))
        weights = np.full(_MOST_NODES, 1 / _MOST_NODES)
        return np.vstack([z, -z]), np.vstack([cycles, cycles + 0.5]), weights
    gauss = np.column_stack(np.polynomial.hermite_e.hermegauss(_GAUSS_NODES))
    circle = np.column_stack([np.arange(_PHASES) / _PHASES, np.ones(_PHASES)])
    rules = list(itertools.product(*[gauss] * normals, *[circle] * phases))
    table = np.reshape(rules, (len(rules), normals + phases, 2))
    weights = table[..., 1].prod(axis=1)
    return table[:, :normals, 0], table[:, normals:, 0], weights / weights.sum()


def _sizes(covariances: Array) -> Array:
    """By which to standardise, so that no variable's unit decides what counts as singular."""
    variances = np.diagonal(covariances, axis1=-2, axis2=-1)
    return np.sqrt(np.where(variances > 0, variances, 1.0))[..., None]


def _inverse(covariance: Array) -> Array:
    outer = _sizes(covariance) * _sizes(covariance).T
    return np.linalg.pinv(covariance / outer, rcond=1e-10, hermitian=True) / outer
