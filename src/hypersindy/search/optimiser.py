"""Fit the numbers of one model, by Fisher scoring with Levenberg's damping."""

import math
from dataclasses import dataclass

import numpy as np

from hypersindy.arrays import Array
from hypersindy.objectives.kalman.form import Values, positive
from hypersindy.objectives.kalman.likelihood import Information, Likelihood

_SETTLED = 0.03  # of the log-likelihood
_FAR_OFF = 0.05  # of the log-likelihood, per measurement
_REFIT = 4e7
_STIFF = 6  # substeps per row
_SIZES = ("variance", "sensor", "relative")
_SHRINK = 0.03  # the least share of itself that a variance keeps in one step
_VAGUE = 1e-8  # the information that a coefficient has with no data, at its natural size


@dataclass(frozen=True, eq=False)
class Fitted:
    values: Values
    information: Information
    work: float = 0.0

    @property
    def cost(self) -> float:
        return self.information.cost


def fit_values(
    likelihood: Likelihood,
    values: Values,
    to_beat: float = math.inf,
    rounds: int = 30,
    budget: float = math.inf,
) -> Fitted:
    """Gives up once the cost is plainly not going to reach `to_beat`, or past its `budget`."""
    values = dict(sorted(values.items()))
    best = likelihood.information(values)
    work, damping, length, gained = best.work, 0.0, 1.0, math.inf
    sizes = np.array([key.kind in _SIZES for key in values], dtype=bool)
    movable = None
    for turn in range(rounds if math.isfinite(best.cost) and values else 0):
        promised = scoring_step(best, values, 0.0, movable)[1]
        if promised < _SETTLED or length < 1e-3 or (turn > 1 and work > budget):
            break
        if turn > 0 and best.cost - 3 * min(promised, 3 * gained / length) - 1 > to_beat:
            break
        step = scoring_step(best, values, damping, movable)[0]
        # While the noise is far off, the drift would be bent to mend the variances in its place.
        if promised > _FAR_OFF * likelihood.samples.cells:
            alone, share, _ = scoring_step(best, values, damping, sizes)
            step = alone if share > promised / 2 else step
        step = length * step
        expected = best.gradient @ step - step @ best.gram @ step / 2
        moved = np.array(list(values.values())) + best.basis @ step
        trial = likelihood.information(tried := dict(zip(values, moved.tolist(), strict=True)))
        work += trial.work
        if trial.cost < best.cost:
            gained, best, values = best.cost - trial.cost, trial, tried
            if gained < length * _SETTLED / 3:
                break
            # Short of its promise, a step has usually overshot.
            damping, length = damping / 10, min(1, length * (2 if gained > expected / 4 else 0.6))
        elif movable is None and best.substeps > _STIFF * len(likelihood.samples):
            # A variable that decays within a step would decay ever faster, to no purpose.
            movable = np.array([not likelihood.form.is_decay(key) for key in values])
        else:
            damping, length = max(10 * damping, 1e-5), 0.3 * length
    return Fitted(values, best, work)


def refitted(likelihood: Likelihood, values: Values) -> Values:
    """The numbers of a model that fitted like data, within about half a second's work."""
    return fit_values(likelihood, values, rounds=12, budget=_REFIT).values


def regular(information: Information) -> Array:
    """The Gram matrix, made invertible."""
    gram = np.nan_to_num(information.gram, nan=0.0, posinf=0.0, neginf=0.0)
    vague = [_VAGUE if key.kind == "drift" else 1e-30 for key in information.keys]
    return gram + np.diag(1e-12 * np.diag(gram) + vague)


def scoring_step(
    information: Information, values: Values, damping: float = 0.0, movable: Array | None = None
) -> tuple[Array, float, Array]:
    """The best step within the limits, in the information's basis, for the keys of `values`.

    Also returns its expected gain, and which numbers a limit stopped.
    """
    count, bounded = len(values), positive(values)
    gram, gradient = regular(information)[:count, :count], information.gradient[:count]
    low, high = np.full(count, -np.inf), np.full(count, np.inf)
    for k, (key, value) in enumerate(values.items()):
        if key in bounded:
            low[k] = -(1 if key.kind == "delay" else 1 - _SHRINK) * value / information.basis[k, k]
        if key.kind in ("constant", "delay"):
            low[k], high[k] = max(low[k], -0.7), 1.5 if key.kind == "constant" else 0.7
    if movable is not None:
        low[~movable] = high[~movable] = 0.0
    unit = np.sqrt(np.diag(gram))
    damped = gram / np.outer(unit, unit) + damping * np.eye(count)
    step, stopped = np.zeros(count), low == high
    for _ in range(2 * count + 1):
        free = ~stopped
        right = (gradient - gram[:, stopped] @ step[stopped])[free] / unit[free]
        aim = step.copy()
        aim[free] = np.linalg.solve(damped[np.ix_(free, free)], right) / unit[free]
        inside = np.clip(aim, low, high)
        if (inside == aim).all():
            step = aim
            # A limit that was met on the way may no longer bind.
            slope = (gradient - gram @ step) / unit
            loose = np.where(stopped & (low < high), np.where(step <= low, slope, -slope), 0.0)
            if not count or loose.max() < 0.1 or damping:
                break
            stopped[loose.argmax()] = False
            continue
        shares = np.where(inside != aim, (inside - step) / np.where(aim != step, aim - step, 1), 1)
        first = int(shares.argmin())
        step = np.clip(step + shares[first] * (aim - step), low, high)
        step[first], stopped[first] = inside[first], True
    return step, float(gradient @ step - step @ gram @ step / 2), stopped
