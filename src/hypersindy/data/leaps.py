"""Errors that stand far out from the others, as those of jumps and wild readings do."""

import math

import numpy as np

from hypersindy.arrays import Array

# Jumps are rare and large. Noise whose tails are merely heavy is better told by a learned law: of
# two Gaussians fitted to Student's t with 3 degrees, the wider is under 4 times the other.
RARE = 0.1  # per step
LARGE = 4.5  # times the spread of the other steps
FEWEST = 3  # from which a rate means anything

_FAR = 4.0  # spreads
_CHANCE = math.erfc(_FAR / math.sqrt(2))
_NEAR, _BUNCHED = 3, 0.3  # rows, and the share of leaps that may follow so soon beyond chance
_ROUNDS = 30


def leaps(errors: Array) -> Array:
    """The places of the far `errors`, if there are clearly more than a Gaussian has."""
    known = errors[np.isfinite(errors)]
    if len(known) < 10 * FEWEST:
        return np.empty(0, np.intp)
    centre = np.median(known)
    spread = np.quantile(np.abs(known - centre), 0.7) / 1.036
    far = np.flatnonzero(np.abs(errors - centre) > _FAR * spread)
    return far if spread > 0 and len(far) >= FEWEST + 3 * _CHANCE * len(known) else far[:0]


def are_scattered(rows: Array, count: int) -> bool:
    """Whether events at these of `count` rows come singly. A model's own misfit comes in bursts."""
    by_chance = -math.expm1(-_NEAR * len(rows) / count)
    return bool(np.sum(np.diff(rows) <= _NEAR) <= (_BUNCHED + by_chance) * len(rows))


def has_jumps(errors: Array) -> bool:
    """Whether the `errors` are a Gaussian's, but for a few far larger ones."""
    far = leaps(errors)  # an outlier makes two in a row, which count as one
    if not len(far) or not are_scattered(far[np.diff(far, prepend=-2) > 1], len(errors)):
        return False
    share, size = wider_part(errors, far)
    return share < RARE and size > LARGE


def wider_part(errors: Array, far: Array) -> tuple[float, float]:
    """The share and the relative size of the wider of two Gaussians, by EM from those `far`."""
    known = np.isfinite(errors)
    errors, chances = errors[known], np.isin(np.flatnonzero(known), far).astype(float)
    for _ in range(_ROUNDS):
        parts = np.array([1 - chances, chances])
        shares, means = parts.mean(axis=1), parts @ errors / parts.sum(axis=1)
        squares = (errors - means[:, None]) ** 2
        variances = np.maximum.accumulate((parts * squares).mean(axis=1) / shares)
        costs = squares / variances[:, None] / 2 + np.log(variances**0.5 / shares)[:, None]
        chances = np.exp(-np.logaddexp(0, costs[1] - costs[0]))
    size = variances[1] + (means[1] - means[0]) ** 2
    return float(shares[1]), float(np.sqrt(size / variances[0]))
