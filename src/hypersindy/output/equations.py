"""The one printer of equations: their terms, and named sources with the terms that they move."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from hypersindy.arrays import Array
from hypersindy.model.model import Model
from hypersindy.model.sources import Z_WEIGHTS, IndependentSources
from hypersindy.output.spelling import Spelling, signed

Delays = Mapping[str, float] | None
# An equation's left side, and the pieces of its right side.
Sides = tuple[str, list[str]]
Notation = Callable[[Model, int, Delays, bool], Spelling]


def equations(ode: Model, precision: int = 4, delays: Delays = None) -> list[str]:
    """One line per variable, such as `dx/dt = -10 x + 10 y + w1 (-2 x + 2 y)`."""
    return lines(rate_sides(ode, precision, delays))


def lines(sides: list[Sides]) -> list[str]:
    return [f"{left} = {' '.join(pieces)}" for left, pieces in sides]


def rate_sides(
    ode: Model, precision: int = 4, delays: Delays = None, notation: Notation = Spelling
) -> list[Sides]:
    spelling = notation(ode, precision, delays, False)
    sums = _with_noise(_drifts(spelling, ode.mean), ode, spelling, 1.0)
    return list(zip(map(spelling.rate, ode.variables), map(signed, sums), strict=True))


def ito_sides(ode: Model, precision: int = 4, delays: Delays = None) -> list[Sides]:
    """The same equations as `dx = -1 x dt + 0.8 dW1`, if there is noise and it is Gaussian."""
    if not ode.std.any() or not ode.law.is_gaussian:
        return []
    spelling = Spelling(ode, precision, delays)
    spelling.letter = f"d{spelling.letter.capitalize()}"
    sums = [[f"{spelling.factor(row)} dt"] if row else [] for row in _drifts(spelling, ode.mean)]
    sums = _with_noise(sums, ode, spelling, np.sqrt(ode.dt))
    lefts = (spelling.rate(name).removesuffix("/dt") for name in ode.variables)
    return list(zip(lefts, map(signed, sums), strict=True))


def map_sides(
    ode: Model, precision: int = 4, delays: Delays = None, notation: Notation = Spelling
) -> list[Sides]:
    """The same equations as x[k+1] = x[k] + dt · rate, if the data were exactly a map."""
    if not ode.is_map:
        return []
    spelling, mean, apart = notation(ode, precision, delays, True), ode.dt * ode.mean, []
    for i, row in enumerate(mean):
        own = [j for j, term in enumerate(ode.library.terms) if term.factors == (i,)]
        # A rate that prints as −x / dt cancels x[k], whatever rounding left of it.
        row[own] = np.where(np.abs(row[own] + 1) < 0.5 * 10.0**-precision, 0, row[own] + 1)
        apart.append([] if own else [spelling.symbols[i]])
    sums = _with_noise(_drifts(spelling, mean), ode, spelling, ode.dt)
    return [(spelling.following(i), signed(apart[i] + row)) for i, row in enumerate(sums)]


def _drifts(spelling: Spelling, mean: Array) -> list[list[str]]:
    return [spelling.products(np.flatnonzero(row), row[row != 0]) for row in mean]


def _with_noise(
    sums: list[list[str]], ode: Model, spelling: Spelling, scale: float
) -> list[list[str]]:
    for part in noise_parts(ode):
        products = spelling.products(part.terms, scale * part.values)
        sums[part.equation].append(spelling.noise(products, part.source))
    for i, jumps in ode.jumps().items():
        sums[i].append(spelling.jumps(jumps.rate, jumps.mean, jumps.std))
    return sums


@dataclass(frozen=True, eq=False)
class NoisePart:
    """`values` times the terms at `terms`, added to `equation` in step with the source `source`."""

    source: int
    equation: int
    terms: Array
    values: Array


def noise_parts(ode: Model) -> list[NoisePart]:
    """The noise, by source and then by equation. Every source has mean 0 and variance 1.

    A joint law's own sources are an arbitrary rotation, which says nothing to a reader. There each
    fluctuating coefficient gets a source of its own, and these are correlated.
    """
    if not isinstance(ode.law, IndependentSources):
        return [
            NoisePart(k, int(i), np.array([j]), ode.std[i, [j]])
            for k, (i, j) in enumerate(np.argwhere(ode.std))
        ]
    noise = ode.entries("noise")
    sums: dict[tuple[int, int], dict[int, float]] = {}
    for k, i, j, value in zip(
        noise.sources, noise.variables, noise.terms, noise.values, strict=True
    ):
        own = sums.setdefault((int(k), int(i)), {})
        own[j] = own.get(j, 0.0) + value
    parts = []
    for (k, i), own in sorted(sums.items()):
        if terms := sorted(j for j in own if own[j]):
            parts.append(NoisePart(k, i, np.array(terms), np.array([own[j] for j in terms])))
    return parts


def correlations(ode: Model) -> Array:
    """Between the fluctuating coefficients, in the order of `np.argwhere(ode.std)`."""
    moving = ode.std != 0
    unit = ode.loadings_of(*np.nonzero(moving)) / ode.std[moving]
    return unit.T @ unit


def skewness_and_kurtosis(shape: Array) -> tuple[float, float]:
    """Of a source tabulated on `Z_GRID`. The kurtosis is the excess, 0 for a Gaussian."""
    return float(Z_WEIGHTS @ shape**3), float(Z_WEIGHTS @ shape**4 - 3)
