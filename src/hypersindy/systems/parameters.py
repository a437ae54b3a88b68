"""A system's parameters, and the laws by which they fluctuate."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from hypersindy.arrays import Array
from hypersindy.errors import InputError
from hypersindy.model.sources import Z_GRID, standardised

LAWS = ("gaussian", "exponential", "uniform", "two_peaked", "student_t")
_KEYS = ("mean", "std", "amplitude", "max_std", "law")


@dataclass(frozen=True)
class Parameter:
    """A number with a `mean` that is redrawn at every step with spread `std`."""

    mean: float
    std: float = 0.0
    law: str = "gaussian"

    @classmethod
    def read(cls, name: str, entry: Any, dt: float) -> "Parameter":
        """From a number, or a mapping with `mean`, `std` or `amplitude`, `max_std` and `law`."""
        if not isinstance(entry, Mapping):
            return cls(checked_number(f"The parameter {name}", entry))
        for key in entry.keys() - set(_KEYS):
            raise InputError(f"The parameter {name} has no key {key!r}. Use {', '.join(_KEYS)}.")
        if "std" in entry and "amplitude" in entry:
            raise InputError(f"Give the parameter {name} a std or an amplitude, not both.")
        if entry.get("law", "gaussian") not in LAWS:
            raise InputError(f"Unknown law {entry['law']!r} for {name}. Use {', '.join(LAWS)}.")
        sizes = {
            key: checked_number(f"The noise ({key} of {name})", entry[key], least=0)
            for key in ("std", "amplitude", "max_std")
            if key in entry
        }
        std = sizes.get("std", sizes.get("amplitude", 0.0) / math.sqrt(dt))
        return cls(
            checked_number(f"The mean of {name}", entry.get("mean", 0.0)),
            min(std, sizes.get("max_std", math.inf)),
            entry.get("law", "gaussian"),
        )


def checked_number(what: str, value: Any, least: float = -math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{what} must be a number, not {value!r}.")
    if float(value) < least:
        raise InputError(f"{what} must be at least {least:g}, not {value!r}.")
    return float(value)


def law_shape(law: str) -> Array | None:
    """The map from a Gaussian z to the named law, with mean 0 and variance 1."""
    if law == "gaussian":
        return None
    from scipy import special  # slow to import, and most systems are Gaussian

    share = special.ndtr(Z_GRID)
    if law == "exponential":
        return standardised(-special.log_ndtr(-Z_GRID))
    if law == "student_t":
        return standardised(special.stdtrit(5, share))
    if law == "two_peaked":
        values = np.linspace(-3, 3, 6001)
        below = (special.ndtr((values - 1) / 0.3) + special.ndtr((values + 1) / 0.3)) / 2
        return standardised(np.interp(share, below, values))
    return standardised(share)
