"""What a fit may choose from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hypersindy.arrays import Array
from hypersindy.terms.library import Library, Term


@dataclass(frozen=True, eq=False)
class Candidates:
    """The masks `allowed` and `forced` are (variables, terms)."""

    library: Library
    allowed: Array
    forced: Array

    @cached_property
    def in_mean(self) -> Array:
        """The terms that each equation's mean may hold."""
        return self.allowed & np.array([not term.noise_only for term in self.library.terms])

    @cached_property
    def noise_library(self) -> Library:
        """The library, followed by the constant if it has none."""
        if any(map(_is_constant, self.library.terms)):
            return self.library
        name = "(1)" if "1" in self.library.names else "1"  # a variable may be called 1
        return self.library.extended([Term(name, noise_only=True)])

    @cached_property
    def in_noise(self) -> Array:
        """The terms of `noise_library` that each equation's noise may hold.

        Additive noise is always on offer. An equation that may hold no term at all was meant to
        have no drift, so its noise is left free.
        """
        mask = np.tile([_is_constant(t) for t in self.noise_library.terms], (len(self.allowed), 1))
        mask[:, : len(self.library)] |= self.allowed | ~self.allowed.any(axis=1, keepdims=True)
        return mask


def _is_constant(term: Term) -> bool:
    return not term.degree or (term.expression is not None and term.expression.text == "1")
