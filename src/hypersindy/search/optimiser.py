"""Fit the constants of one model under any objective: Fisher scoring with Levenberg's damping."""

import math
from dataclasses import dataclass
from typing import Any, Generic

import numpy as np

from hypersindy.arrays import Array
from hypersindy.objectives.objective import Information, K, Objective

SETTLED = 0.03  # log-likelihood; the constants are then within a quarter of their errors
_FAR_OFF = 0.05  # log-likelihood per measurement
_REFIT = 4e7  # work; about half a second


@dataclass(frozen=True, eq=False)
class Fitted(Generic[K]):
    values: dict[K, float]
    information: Information[K]
    work: float = 0.0

    @property
    def cost(self) -> float:
        return self.information.cost


def fit_values(
    objective: Objective[K],
    values: dict[K, float],
    to_beat: float = math.inf,
    rounds: int = 30,
    budget: float = math.inf,
    settled: float = SETTLED,
) -> Fitted[K]:
    """Climb until less than `settled` is left to gain.

    It gives up once the cost is plainly not going to reach `to_beat`, or past its `budget` of work.
    """
    values = dict(sorted(values.items()))
    best = objective.information(values)
    work, damping, length, gained = best.work, 0.0, 1.0, math.inf
    settled = max(settled, best.resolution)
    for turn in range(rounds if math.isfinite(best.cost) and values else 0):
        step, promised, _ = scoring_step(best, len(values))
        if promised < settled or length < 1e-3 or (turn > 1 and work > budget):
            break
        if turn > 0 and best.cost - 3 * min(promised, 3 * gained / length) - 1 > to_beat:
            break
        if damping:
            step = scoring_step(best, len(values), damping)[0]
        if best.variances is not None and promised > _FAR_OFF * best.count:
            alone, share, _ = scoring_step(best, len(values), damping, best.variances)
            step = alone if share > promised / 2 else step
        step = length * step
        expected = best.gradient @ step - step @ best.gram @ step / 2
        moved = best.moved(np.array(list(values.values())), step)
        trial = objective.information(tried := dict(zip(values, moved.tolist(), strict=True)))
        work += trial.work
        if trial.cost < best.cost:
            gained, best, values = best.cost - trial.cost, trial, tried
            if gained < length * settled / 3:
                break
            # Short of its promise, a step has usually overshot.
            damping, length = damping / 10, min(1, length * (2 if gained > expected / 4 else 0.6))
        else:
            damping, length = max(10 * damping, 1e-5), 0.3 * length
    return Fitted(values, best, work)


def refitted(objective: Objective[K], values: dict[K, float]) -> dict[K, float]:
    """The constants of a model that fitted like data, within about half a second's work."""
    return fit_values(objective, values, rounds=12, budget=_REFIT).values


def covariance(information: Information[Any]) -> Array:
    """Of the fitted constants, in the order of their keys."""
    gram, basis = information.regular, information.basis
    unit = np.outer(*2 * [np.sqrt(np.diag(gram))])
    return basis @ (np.linalg.inv(gram / unit) / unit) @ basis.T


def scoring_step(
    information: Information[Any], count: int, damping: float = 0.0, movable: Array | None = None
) -> tuple[Array, float, Array]:
    """The best step within the limits, in the information's basis, for its first `count` keys.

    Also returns its expected gain, and which constants a limit stopped.
    """
    gram, gradient = information.regular[:count, :count], information.gradient[:count]
    low, high = np.full(count, information.low), np.full(count, information.high)
    if movable is not None:
        low[~movable] = high[~movable] = 0.0
    unit = np.sqrt(np.diag(gram))
    damped = gram / np.outer(unit, unit) + damping * np.eye(count)
    step, stopped = np.zeros(count), low == high
    if not stopped.any():  # mostly no limit binds
        aim = np.linalg.solve(damped, gradient / unit) / unit
        if ((low <= aim) & (aim <= high)).all():
            return aim, float(gradient @ aim - aim @ gram @ aim / 2), stopped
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
