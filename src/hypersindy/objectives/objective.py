"""What the search needs of a way to score models: a cost, and how it changes with the constants."""

from collections.abc import Hashable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Generic, Protocol, TypeVar

import numpy as np

from hypersindy.arrays import Array

K = TypeVar("K", bound=Hashable)  # what names a constant; keys must sort


@dataclass(frozen=True, eq=False)
class Information(Generic[K]):
    """The cost −log p(data | model), and its quadratic picture in the constants `keys`.

    Moving the constants by `basis` · a gains about gradient · a − a · gram · a / 2 of log p.
    The model's own constants come first, and any candidates after them.

    Attributes:
        cost: Infinite where the model cannot be scored.
        gram: Fisher's information.
        low, high: The limits of one step a, for the model's own constants. They keep a constant
            in its range, and a step within the reach of the quadratic picture. Equal limits of
            zero hold a constant still. A limited constant has a column of `basis` to itself.
        knees: For the model's own constants: the size above which each moves by factors, and
            not by amounts. Its step is then one of asinh(value / knee), or of its logarithm.
        prior: The information that each constant has with no data, which keeps `gram` regular.
        variances: Marks those of the model's own constants that size its noise. While they are
            far off they move alone, or the drift would be bent to make up for them.
        count: How many measurements the cost sums over.
        tails: The factor by which heavy tails inflate the evidence on a variance.
        resolution: The gain that is too small for the cost to show.
        work: What this took, in a count that is the same on every machine. A CPU second does
            about 7e7.
    """

    cost: float
    keys: tuple[K, ...]
    basis: Array
    gram: Array
    gradient: Array
    _: KW_ONLY
    low: Array | float = -np.inf
    high: Array | float = np.inf
    knees: Array | None = None
    prior: Array | float = 1e-30
    variances: Array | None = None
    count: int = 0
    tails: float = 1.0
    resolution: float = 0.0
    work: float = 0.0

    def moved(self, values: Array, step: Array) -> Array:
        """The `values` of all the keys after a `step`."""
        change = self.basis @ step
        moved = values + change
        if self.knees is not None and len(own := np.flatnonzero(np.isfinite(self.knees))):
            knee, value = self.knees[own], values[own]
            moved[own] = knee * np.sinh(
                np.arcsinh(value / knee) + change[own] / np.hypot(value, knee)
            )
        return moved

    @cached_property
    def regular(self) -> Array:
        """The Gram matrix, made invertible."""
        gram = np.where(np.isfinite(self.gram), self.gram, 0.0)
        return gram + np.diag(1e-12 * np.diag(gram) + self.prior)


class Objective(Protocol[K]):
    """Says how likely the data are under a model, given as the values of its constants."""

    def information(self, values: dict[K, float], others: Sequence[K] = ()) -> Information[K]:
        """At `values`, about them and about the candidates `others`, which are now zero."""
        ...
