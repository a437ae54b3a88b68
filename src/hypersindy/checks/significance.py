"""Tail probabilities that need no SciPy."""

import math


def gaussian_tail(score: float) -> float:
    """The chance that a standard normal exceeds `score`."""
    return 0.5 * math.erfc(score / math.sqrt(2))


def chi2_score(value: float, degrees: float) -> float:
    """A χ² as a z-score, by Wilson and Hilferty's cube root."""
    width = 2 / (9 * degrees)
    return ((max(value, 0.0) / degrees) ** (1 / 3) - 1 + width) / math.sqrt(width)


def largest_chi2_tail(value: float, degrees: int, margin: float) -> float:
    """The chance that a χ² exceeds `value` at some split of a series, short of a `margin` at
    either end. This is the tail of a tied-down Bessel process."""
    if not value > 2 * degrees:
        return 1.0
    density = degrees / 2 * math.log(value / 2) - value / 2 - math.lgamma(degrees / 2)
    splits = (1 - degrees / value) * 2 * math.log((1 - margin) / margin) + 4 / value
    return math.exp(density) * splits
