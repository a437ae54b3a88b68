"""Whether regression suits the data, and whether they are a map and no flow at all."""

import numpy as np

from hypersindy.arrays import Array, thinned, thinning
from hypersindy.data.autocorrelation import autocorrelation
from hypersindy.data.derivatives import STENCILS, slopes
from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.runge_kutta import runge_kutta
from hypersindy.model.model import Model
from hypersindy.search.regression.alternation import SchemeFit
from hypersindy.search.regression.noise import beyond_rounding

_STEPS, _FEW = 2000, 100
_ACCURACY = 0.005
_SENSOR_SHARE = 0.1  # of the residuals' variance
_CORRECTED = 0.05  # the share of the trapezoid rule's error that its correction may leave
_NEXT_ORDER = 0.2  # a stencil's error, as a share of the next cruder one's
_EULER_CHANGE = 0.35  # beyond this, one Euler step may fit best only because nothing fits well
_TINY, _FEWEST_TINY = 0.01, 3  # a term's share of its equation's drift, and a count
_EXACT = 1e-4  # of a step's typical size; files round their last digits


def is_map(data: Trajectories, ode: Model, fit: SchemeFit, asked: bool) -> bool:
    """Whether each sample is exactly a function of the one before.

    So are the samples of a linear flow. Unless the scheme was `asked` for, they count as a map only
    where that is the simpler reading.
    """
    return _is_exact(data, fit) and (asked or not _is_linear_flow(ode))


def why_unsafe(data: Trajectories, ode: Model, fit: SchemeFit) -> str | None:
    """The reason that regression may have gone wrong on these data, if there is one."""
    if data.derivatives is not None or ode.is_map:
        return None
    rows = thinned(fit.rows, _STEPS)
    if not ode.continuous and _folds(data, ode, fit, rows):
        return None
    error = _scheme_error(data, ode, fit, rows)
    shares = _sensor_shares(data, fit, coarse=error > _ACCURACY)
    if not fit.scheme.smooth and shares.max() >= _SENSOR_SHARE:
        return (
            f"sensor noise makes up about {shares.max():.0%} of the scatter in the steps of "
            f"{data.variables[int(np.argmax(shares))]}"
        )
    if error > _ACCURACY:
        return "the samples are too far apart for their differences to give the rates accurately"
    if not ode.continuous and _has_series_terms(ode.compact, data.points[rows]):
        return "one Euler step needs many tiny terms, which may stand for the flow between samples"
    if len(fit.rows) < _FEW and not fit.scheme.smooth and _unexplained(data, fit).max() > _ACCURACY:
        return f"{len(fit.rows)} noisy steps are too few to rule out sensor noise"
    return None


def _has_series_terms(ode: Model, points: Array) -> bool:
    """With little noise, an Euler step can follow a flow closely by its Taylor series."""
    drift = ode.entries("drift")
    sizes = np.abs(drift.values) * np.linalg.norm(ode.library(points), axis=0)[drift.terms]
    tiny = sizes < _TINY * np.linalg.norm(ode.drift(points), axis=0)[drift.variables]
    return bool(tiny.sum() >= max(_FEWEST_TINY, len(tiny) / 4))


def _is_exact(data: Trajectories, fit: SchemeFit) -> bool:
    if fit.scheme.continuous or data.derivatives is not None:
        return False
    if np.ptp(data.times[fit.rows + 1] - data.times[fit.rows]) > 1e-6 * data.dt:
        return False
    return bool(np.all(_unexplained(data, fit) <= _EXACT))


def _unexplained(data: Trajectories, fit: SchemeFit) -> Array:
    """Per variable, the residuals' size as a share of the steps'."""
    every = thinning(len(fit.rows), (10 * _STEPS))
    return _share(fit.residuals[:, every].T, slopes(data, fit.rows[every], 0, 1))


def _is_linear_flow(ode: Model) -> bool:
    """Whether a linear equation in continuous time, with no more terms, gives the same samples."""
    terms, count = ode.compact.library.terms, len(ode.library.symbols)
    if any(term.expression or term.degree > 1 for term in terms):
        return False
    change = np.zeros((count + 1, count + 1))  # held inputs and the constant do not change
    columns = [term.factors[0] if term.factors else count for term in terms]
    change[: len(ode.variables), columns] = ode.dt * ode.compact.mean
    step = np.eye(count + 1) + change
    roots = np.linalg.eigvals(step)
    if np.any((roots.real < 1e-4) & (np.abs(roots.imag) < 1e-4)):
        return False
    from scipy.linalg import logm, matrix_balance  # slow to import, and few fits get here

    step = matrix_balance(step, permute=False)[0]
    rates, change = np.abs(logm(step)), np.abs(step - np.eye(count + 1))
    # An entry that the flow needs and the map lacks is of second order; and the other way round.
    needed = rates > 1e-3 * (change + change @ change + 1e-9 * change.max())
    return bool(needed.sum() <= np.count_nonzero(change))


def _folds(data: Trajectories, ode: Model, fit: SchemeFit, rows: Array) -> bool:
    """Whether a well-fitting step turns neighbouring states around, which no flow can do."""
    if _unexplained(data, fit).max() > 0.5:
        return False
    points, count = data.points[thinned(rows, 100)], len(ode.variables)
    widths = 1e-4 * np.where(points.std(axis=0) > 0, points.std(axis=0), 1.0)
    shifts = np.diag(widths)[:count]
    change = ode.drift(points[:, None] + shifts) - ode.drift(points[:, None] - shifts)
    steps = np.eye(count) + ode.dt * np.nan_to_num(change / (2 * widths[:count, None]))
    roots = np.linalg.eigvals(steps)
    return bool(((roots.real < -0.5) & (roots.imag == 0)).any(axis=1).mean() > 0.2)


def _sensor_shares(data: Trajectories, fit: SchemeFit, coarse: bool) -> Array:
    """Per variable, the share of the residuals' variance that looks like a sensor's."""
    shares = np.zeros(len(data.variables))
    for i, residual in enumerate(fit.residuals):
        if not beyond_rounding(residual, data, i):
            continue
        # A false drift toward the mean can absorb the sensor's mark, which the steps still bear.
        marked = [data.states[fit.rows + 1, i] - data.states[fit.rows, i]]
        if not coarse:  # or else the residuals are the scheme's error, which may zigzag too
            errors = fit.noises[i].errors
            shares[i] = 2 * errors.sensor / errors.variance.mean()
            marked.append(residual)
        for values in marked:
            # A short recording cannot prove as much as the sensor's scheme asks for.
            correlation, score = autocorrelation(values, fit.rows, 1)
            if correlation < -0.2 and score < -1.5:
                shares[i] = max(shares[i], -2 * correlation)
    return np.minimum(shares, 1.0)


def _scheme_error(data: Trajectories, ode: Model, fit: SchemeFit, rows: Array) -> float:
    """Roughly how far off the worst equation's rates may be, as a share of their size."""
    reach = STENCILS[fit.scheme.stencil][0]
    if reach:
        fine = slopes(data, rows, reach, reach)
        gap = _share(fine - slopes(data, rows, reach - 1, reach - 1), fine).max()
        return float(_NEXT_ORDER * gap)
    lengths = (data.times[rows + 1] - data.times[rows])[:, None]
    points, count = data.points[rows], len(ode.variables)

    def rate(states: Array, share: float = 0.0) -> Array:
        return ode.drift(np.hstack([states, points[:, count:]]))

    states, first = points[:, :count], ode.drift(points)
    if not ode.continuous:
        change = 2 * _share(rate(states + lengths * first / 2) - first, first).max()
        return float(change / 2) if change > _EULER_CHANGE or _is_exact(data, fit) else 0.0
    end = runge_kutta(rate, states, lengths, first)
    mean = (end - states) / lengths
    return float(_CORRECTED * _share(mean - (first + rate(end)) / 2, mean).max())


def _share(part: Array, whole: Array) -> Array:
    """Per column, the ratio of the root mean squares. It is 1 where they overflow."""
    sizes = np.linalg.norm(whole, axis=0)
    ratio = np.linalg.norm(part, axis=0) / np.where(sizes == 0, np.inf, sizes)
    return np.where(np.isfinite(ratio), ratio, 1.0)
