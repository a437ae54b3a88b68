"""Measured columns, and the laws of their errors. Each law has a kernel in `kernels.readings`."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from hypersindy.arrays import Array
from hypersindy.language.expression import Expression

_LARGEST_COUNT = 1e15  # NumPy refuses to draw counts that are much larger


@dataclass(frozen=True)
class Channel:
    """A column that is measured with normal errors. A subclass is another law.

    The law has one `dispersion`. That is the constant `Key("sensor", channel)`, unless the user
    wrote a `spread`.

    Attributes:
        expression: The law's centre. None stands for the variable that has the column's name.
        spread: The law's second argument, as users write it.
        limits: The range past which it reports only its limit. They leave it the same channel.
    """

    law: ClassVar[str] = "normal"
    is_dispersed: ClassVar[bool] = True

    name: str
    expression: Expression | None = None
    spread: Expression | None = None
    limits: tuple[float, float] = field(default=(-np.inf, np.inf), compare=False)

    @property
    def reads_change(self) -> bool:
        return self.expression is not None and "change(" in self.expression.text

    def dispersion(self, spread: Any) -> Any:
        """From the spread, in any algebra."""
        return spread * spread

    def spread_of(self, dispersion: float) -> float:
        """The reverse of `dispersion`."""
        return dispersion**0.5

    def variance(self, centre: Array, dispersion: Array) -> Array:
        return dispersion + 0 * centre

    def draw(self, centre: Array, dispersion: Array, rng: np.random.Generator) -> Array:
        return centre + np.sqrt(dispersion) * rng.standard_normal(centre.shape)

    def objection(self, values: Array) -> str | None:
        """What the law needs, if some of the measured `values` lack it."""
        return None


class Lognormal(Channel):
    """The centre is the median, and the dispersion the variance of the logarithm."""

    law = "lognormal"

    def variance(self, centre: Array, dispersion: Array) -> Array:
        return centre**2 * np.exp(dispersion) * np.expm1(dispersion)

    def draw(self, centre: Array, dispersion: Array, rng: np.random.Generator) -> Array:
        return centre * np.exp(super().draw(0 * centre, dispersion, rng))

    def objection(self, values: Array) -> str | None:
        return None if (values > 0).all() else "values above 0"


class NegativeBinomial(Channel):
    """Counts of variance μ + μ²/k. The spread is k, and the dispersion 1/k."""

    law = "negbinomial"

    def dispersion(self, spread: Any) -> Any:
        return spread / (spread * spread)

    def spread_of(self, dispersion: float) -> float:
        return 1 / dispersion if dispersion else np.inf

    def variance(self, centre: Array, dispersion: Array) -> Array:
        return np.maximum(centre, 0) + dispersion * centre**2

    def draw(self, centre: Array, dispersion: Array, rng: np.random.Generator) -> Array:
        shares = np.broadcast_to(np.maximum(dispersion, 1 / _LARGEST_COUNT), centre.shape)
        rates = np.clip(centre * rng.gamma(1 / shares, shares), 0, _LARGEST_COUNT)
        return rng.poisson(rates).astype(float)

    def objection(self, values: Array) -> str | None:
        whole = (values >= 0) & (values == np.round(values))
        return None if whole.all() else "whole numbers of 0 or more"


class Poisson(NegativeBinomial):
    law = "poisson"
    is_dispersed = False


LAWS = {kind.law: kind for kind in (Channel, Lognormal, Poisson, NegativeBinomial)}
