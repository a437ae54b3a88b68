"""The covariance between trials, in the coordinates in which it is fitted.

It is Ω = T D Tᵀ, with D diagonal and T a unit lower triangle, so any D ≥ 0 gives a covariance.

| key | meaning |
|---|---|
| `between(a)` | the variance that the constant a has of its own: its entry of D |
| `between(a, b)` | how far a follows the earlier b: its entry of T |
"""

from collections.abc import Iterable, Sequence

import numpy as np

from hypersindy.arrays import Array
from hypersindy.model.constants import Key, Values, of_kind
from hypersindy.model.variation import Varying

_NOTHING = 1e-9  # a correlation that only rounding has left


def between(*parts: Varying) -> Key:
    return Key("between", pair=parts)


def varying(keys: Iterable[Key]) -> list[Varying]:
    return sorted({part for key in of_kind(keys, "between") for part in key.pair})


def shared(values: Values) -> Values:
    """The typical trial's constants."""
    return {key: value for key, value in values.items() if key.kind != "between"}


def factors(values: Values, parts: Sequence[Varying]) -> tuple[Array, Array]:
    """T, and the diagonal of D."""
    triangle = np.eye(len(parts))
    for key in of_kind(values, "between"):
        if len(key.pair) == 2:
            triangle[*map(parts.index, key.pair)] = values[key]
    return triangle, np.array([max(values.get(between(part), 0.0), 0.0) for part in parts])


def covariance_of(values: Values, parts: Sequence[Varying]) -> Array:
    triangle, variances = factors(values, parts)
    return (triangle * variances) @ triangle.T


def slope(key: Key, parts: Sequence[Varying], triangle: Array, variances: Array) -> Array:
    """The derivative of Ω by one key."""
    first, last = (parts.index(key.pair[k]) for k in (0, -1))
    if first == last:
        return np.outer(triangle[:, last], triangle[:, last])
    half = variances[last] * np.outer(np.eye(len(parts))[first], triangle[:, last])
    return half + half.T


def covariance_values(parts: Sequence[Varying], covariance: Array) -> Values:
    """The reverse of `covariance_of`."""
    order = sorted(range(len(parts)), key=parts.__getitem__)
    left, spreads, values = covariance.copy(), np.sqrt(np.diag(covariance)), {}
    for k, b in enumerate(order):
        column = left[:, b].copy()
        values[between(parts[b])] = variance = max(float(column[b]), 0.0)
        for a in order[k + 1 :]:
            if variance and abs(column[a]) > _NOTHING * spreads[a] * spreads[b]:
                values[between(parts[a], parts[b])] = float(column[a]) / variance
        left -= np.outer(column, column) / (variance or np.inf)
    return values
