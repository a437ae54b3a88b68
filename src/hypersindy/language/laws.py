"""What may stand after ~: the laws by which a channel's readings err."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from hypersindy.arrays import Array

_LARGEST_COUNT = 1e15  # NumPy refuses to draw counts that are much larger

LAWS: dict[str, "ErrorLaw"] = {}


@dataclass(frozen=True)
class ErrorLaw:
    """A reading's law, given its centre and one dispersion. The methods are the normal law's.

    To define a subclass is all it takes to write, fit, simulate, print and save it.

    Attributes:
        name: In equations and in model files.
        kernel: The filter's update and cost, one of `objectives.kalman.program.KERNELS`.
        is_dispersed: Whether it takes a spread, from which its dispersion follows.
        is_amount: Whether readings are never negative, and the dispersion has no unit.
        is_count: Whether they are whole numbers, so that neither a 0 nor a leap is a fault.
    """

    name: ClassVar[str]
    kernel: ClassVar[str] = "normal"
    is_dispersed: ClassVar[bool] = True
    is_amount: ClassVar[bool] = False
    is_count: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):  # or it would take its parent's place
            LAWS[cls.name] = cls()

    def dispersion(self, spread: Any) -> Any:
        """From the spread, the second argument as users write it, by + − * / and **."""
        return spread * spread

    def spread_of(self, dispersion: float) -> float:
        """The reverse of `dispersion`."""
        return dispersion**0.5

    def variance(self, centre: Array, dispersion: Array) -> Array:
        return dispersion + 0 * centre

    def draw(self, centre: Array, dispersion: Array, rng: np.random.Generator) -> Array:
        return centre + np.sqrt(dispersion) * rng.standard_normal(centre.shape)

    def quantile(self, centre: Array, dispersion: Array, share: Array) -> Array:
        from scipy.special import ndtri

        return centre + np.sqrt(dispersion) * ndtri(share)

    def objection(self, values: Array) -> str | None:
        """What the law needs, if some of the measured `values` lack it."""
        return None


class Normal(ErrorLaw):
    """The dispersion is the variance."""

    name = "normal"


class Lognormal(ErrorLaw):
    """The centre is the median, and the dispersion the variance of the logarithm."""

    name = kernel = "lognormal"
    is_amount = True

    def variance(self, centre: Array, dispersion: Array) -> Array:
        return centre**2 * np.exp(dispersion) * np.expm1(dispersion)

    def draw(self, centre: Array, dispersion: Array, rng: np.random.Generator) -> Array:
        return centre * np.exp(super().draw(0 * centre, dispersion, rng))

    def quantile(self, centre: Array, dispersion: Array, share: Array) -> Array:
        return centre * np.exp(super().quantile(0 * centre, dispersion, share))

    def objection(self, values: Array) -> str | None:
        return None if (values > 0).all() else "values above 0"


class Poisson(ErrorLaw):
    """Counts of variance μ + dispersion · μ², with a dispersion of 0 unless a subclass has one."""

    name, kernel = "poisson", "counts"
    is_dispersed, is_amount, is_count = False, True, True

    def variance(self, centre: Array, dispersion: Array) -> Array:
        return np.maximum(centre, 0) + dispersion * centre**2

    def draw(self, centre: Array, dispersion: Array, rng: np.random.Generator) -> Array:
        shares = np.broadcast_to(np.maximum(dispersion, 1 / _LARGEST_COUNT), centre.shape)
        rates = np.clip(centre * rng.gamma(1 / shares, shares), 0, _LARGEST_COUNT)
        return rng.poisson(rates).astype(float)

    def quantile(self, centre: Array, dispersion: Array, share: Array) -> Array:
        from scipy.stats import nbinom

        size = 1 / np.maximum(dispersion, 1e-9)
        return nbinom.ppf(share, size, size / (size + np.maximum(centre, 0)))

    def objection(self, values: Array) -> str | None:
        whole = (values >= 0) & (values == np.round(values))
        return None if whole.all() else "whole numbers of 0 or more"


class NegativeBinomial(Poisson):
    """The spread is k, and the dispersion 1/k."""

    name = "negbinomial"
    is_dispersed = True

    def dispersion(self, spread: Any) -> Any:
        return 1 / spread

    def spread_of(self, dispersion: float) -> float:
        return 1 / dispersion if dispersion else np.inf
