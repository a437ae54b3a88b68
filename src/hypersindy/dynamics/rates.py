"""How fast an equation moves, and what moves it."""

import numpy as np

from hypersindy.arrays import Array, thinned
from hypersindy.dynamics.runge_kutta import runge_kutta
from hypersindy.model.fitted import FittedModel
from hypersindy.model.model import HELD, Model

_MOST_DENSE = 32  # variables, beyond which whole Jacobians cost too much
_POWERS = 8
_COUPLED_POINTS = 1000


def jacobians(ode: Model, points: Array, most: int = 50) -> Array:
    """∂ drift[i] / ∂ x[j] as [point, i, j], at up to `most` evenly spread `points`.

    Of the slopes to either side it takes the gentler, so that a step such as sign(v) is no rate.
    """
    count = len(ode.variables)
    sample, nudges = _probes(points, most)
    sample, nudges = sample[:, None], nudges[:count, None]
    with np.errstate(all="ignore"):
        moves, here = nudges * np.eye(count, points.shape[-1]), ode.drift(sample)
        up, down = ode.drift(sample + moves) - here, here - ode.drift(sample - moves)
        slopes = np.where(np.abs(down) < np.abs(up), down, up) / nudges
    return np.nan_to_num(slopes, posinf=0, neginf=0).swapaxes(1, 2)


def fastest_rate(ode: Model, points: Array) -> float:
    """The largest eigenvalue of the Jacobians at `points`, in size."""
    count = len(ode.variables)
    if count <= _MOST_DENSE:
        return float(np.abs(np.linalg.eigvals(jacobians(ode, points))).max())
    # The power method, which needs only the drift along one direction at a time.
    sample, nudges = _probes(points, 50)
    move, growth, drift = np.zeros_like(sample), [], ode.drift(sample)
    move[:, :count] = np.random.default_rng(0).standard_normal(drift.shape)
    for _ in range(2 * _POWERS):
        move /= np.maximum(np.abs(move).max(axis=1, keepdims=True), 1e-300)
        move[:, :count] = np.nan_to_num(ode.drift(sample + move * nudges) - drift) / nudges[:count]
        growth.append(np.abs(move).max(axis=1))
    return float(np.prod(np.array(growth[_POWERS:]) ** (1 / _POWERS), axis=0).max())


def own_rates(ode: Model, points: Array) -> Array:
    """The diagonal of the mean of the `jacobians`."""
    sample, nudges = _probes(points, 50)
    rates, at = np.zeros(len(ode.variables)), sample.T.copy()
    for i, row in enumerate(ode.mean):
        terms = [j for j in ode.library.holding.get(i, ()) if row[j]]
        library = ode.library.subset(terms)
        before = library.rows(at)
        at[i] += nudges[i]
        rates[i] = np.nan_to_num(row[terms] @ (library.rows(at) - before)).mean() / nudges[i]
        at[i] = sample[:, i]
    return rates


def couplings(ode: Model, points: Array) -> Array:
    """The share of each equation's drift that depends on each variable, (variables, variables).

    A term counts by how much it moves the drift at `points`: its coefficient times its spread.
    """
    count, (_, owners, terms, _, _, values) = len(ode.variables), ode.compact.entries("drift")
    library, sample = ode.compact.library, _probes(points, _COUPLED_POINTS)[0]
    spreads = np.ma.masked_invalid(library(sample)).std(axis=0).filled(0)
    sizes, shares = np.abs(values) * spreads[terms], np.zeros((count, count))
    for i, j, size in zip(owners, terms, sizes, strict=True):
        shares[i, [k for k in library.terms[j].reads if k < count]] += size
    totals = np.bincount(owners, sizes, count)[:, None]
    return np.minimum(shares / np.where(totals > 0, totals, 1), 1)


def typical_couplings(model: FittedModel) -> Array:
    """Those that the fit measured on its data, or else the `couplings` at states of their size."""
    if model.couplings is not None:
        return model.couplings.copy()
    ode, rng = model.ode, np.random.default_rng(0)
    points = rng.uniform(0, 1, (_COUPLED_POINTS, len(ode.library.symbols)))
    points[:, : len(ode.variables)] *= 1.0 if ode.scale is None else ode.scale
    return couplings(ode, points)


def _probes(points: Array, most: int) -> tuple[Array, Array]:
    """Up to `most` evenly spread `points`, and a small change of each symbol."""
    sample = thinned(points, most)
    sizes = np.ptp(sample, axis=0) + 1e-6 * np.abs(sample).max(axis=0)
    return sample, 1e-4 * np.where(sizes > 0, sizes, 1.0)


def poles(ode: Model, points: Array) -> Array:
    """The eigenvalues of the median Jacobian at `points`, the slowest first."""
    found = np.linalg.eigvals(np.median(jacobians(ode, points), axis=0)).astype(complex)
    return found[np.argsort(np.abs(found), kind="stable")]


def is_stable_and_linear(ode: Model, points: Array) -> bool:
    """Then, with additive noise, no path can run away."""
    drift, noise = (
        [ode.library.terms[j] for j in ode.entries(kind).terms] for kind in ("drift", "noise")
    )
    is_linear = all(term.degree <= 1 and not term.expression for term in drift)
    is_additive = not any(term.degree for term in noise)
    return ode.continuous and is_linear and is_additive and poles(ode, points).real.max() < 0


def mean_change(ode: Model, here: Array, there: Array, step: Array) -> Array:
    """One step of the mean equation. Of `there`, the next sample, only the inputs are read."""
    if not ode.continuous:
        return step * ode.drift(here)
    count = len(ode.variables)
    moves = (there - here)[:, count:]
    moves[:, : len(ode.inputs)] *= [way != HELD for way in ode.ways]  # seasons flow even then

    def rate(state: Array, share: float) -> Array:
        return ode.drift(np.hstack([state, here[:, count:] + share * moves]))

    return runge_kutta(rate, here[:, :count], step) - here[:, :count]
