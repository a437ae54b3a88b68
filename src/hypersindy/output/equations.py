"""The equations as lines of text."""

from collections.abc import Mapping

import numpy as np

from hypersindy.arrays import Array
from hypersindy.model.model import Model
from hypersindy.output.noise_parts import noise_parts, source_letter
from hypersindy.output.spelling import Spelling, rate, signed

Delays = Mapping[str, float] | None
# An equation's left side, and the pieces of its right side.
Sides = tuple[str, list[str]]


def equations(ode: Model, precision: int = 4, delays: Delays = None) -> list[str]:
    """One line per variable, such as `dx/dt = -10 x + 10 y + w1 (-2 x + 2 y)`."""
    return lines(rate_sides(ode, precision, delays))


def lines(sides: list[Sides]) -> list[str]:
    return [f"{left} = {' '.join(pieces)}" for left, pieces in sides]


def rate_sides(ode: Model, precision: int = 4, delays: Delays = None) -> list[Sides]:
    sums = _sums(ode, Spelling(ode, precision, delays), ode.mean, 1.0)
    return [(rate(name), signed(row)) for name, row in zip(ode.variables, sums, strict=True)]


def ito_sides(ode: Model, precision: int = 4, delays: Delays = None) -> list[Sides]:
    """The same equations as `dx = -1 x dt + 0.8 dW1`, if there is noise and it is Gaussian."""
    if not ode.std.any() or not ode.law.is_gaussian:
        return []
    spelling, letter = Spelling(ode, precision, delays), source_letter(ode).capitalize()
    drifts = _drifts(spelling, ode.mean)
    sums = [[f"{_factor(row)} dt"] if row else [] for row in drifts]
    sums = _with_noise(sums, ode, spelling, np.sqrt(ode.dt), f"d{letter}")
    lefts = (rate(name).removesuffix("/dt") for name in ode.variables)
    return list(zip(lefts, map(signed, sums), strict=True))


def map_sides(ode: Model, precision: int = 4, delays: Delays = None) -> list[Sides]:
    """The same equations as x[k+1] = x[k] + dt · rate, if the data were exactly a map."""
    if not ode.is_map:
        return []
    spelling = Spelling(ode, precision, delays, steps=True)
    mean, absent = map_coefficients(ode, precision)
    sums = _sums(ode, spelling, mean, ode.dt)
    return [
        (now.removesuffix("]") + "+1]", signed([now] * apart + row))
        for now, apart, row in zip(spelling.symbols, absent, sums, strict=False)
    ]


def map_coefficients(ode: Model, precision: int) -> tuple[Array, list[bool]]:
    """The means in x[k+1], and for each variable whether the library lacks its own x[k]."""
    mean, absent = ode.dt * ode.mean, []
    for i, row in enumerate(mean):
        own = [j for j, term in enumerate(ode.library.terms) if term.factors == (i,)]
        # A rate that prints as −x / dt cancels x[k], whatever rounding left of it.
        row[own] = np.where(np.abs(row[own] + 1) < 0.5 * 10.0**-precision, 0, row[own] + 1)
        absent.append(not own)
    return mean, absent


def _sums(ode: Model, spelling: Spelling, mean: Array, scale: float) -> list[list[str]]:
    """Each equation's products: those of `mean`, then the sources' times `scale`."""
    return _with_noise(_drifts(spelling, mean), ode, spelling, scale, source_letter(ode))


def _drifts(spelling: Spelling, mean: Array) -> list[list[str]]:
    return [spelling.products(np.flatnonzero(row), row[row != 0]) for row in mean]


def _with_noise(
    sums: list[list[str]], ode: Model, spelling: Spelling, scale: float, letter: str
) -> list[list[str]]:
    for part in noise_parts(ode):
        factor = _factor(spelling.products(part.terms, scale * part.values))
        sums[part.equation].append(f"{factor} {letter}{part.source + 1}")
    return sums


def _factor(products: list[str]) -> str:
    return products[0] if len(products) == 1 else f"({' '.join(signed(products))})"
