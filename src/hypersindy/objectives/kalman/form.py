"""A state-space model, as a fixed form and the values of named numbers."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hypersindy.arrays import Array
from hypersindy.model.library import Library

# A source's first (direction, term), whose weight is 1, and a number that tells equal ones apart.
Source = tuple[int, int, int]


class Key(NamedTuple):
    """One number of the model. With d a direction and θ a term:

    | kind | place | meaning |
    |---|---|---|
    | drift | d | adds value · θ · d to the drift |
    | shape | d | adds value · θ · d to the source's shape g |
    | variance | | adds value · θ to its variance v; it diffuses the state by max(v, 0) g gᵀ |
    | sensor | channel | the sensor's variance |
    | relative | channel | the same, as a share of the squared signal |
    | constant | position | a constant inside the library's terms |
    | delay | input | its dead time |
    """

    kind: str
    place: int = 0
    term: int = -1
    source: Source = (-1, -1, -1)


Values = dict[Key, float]


@dataclass(frozen=True, eq=False)
class Form:
    """What a search leaves alone.

    Attributes:
        library: Over the measured variables, the hidden ones, the inputs and the seasons. It holds
            the constant term.
        directions: The ways in which the state may move, (directions, variables).
        centre, spread: Each variable's typical value and range, for a trajectory's start.
        rates: How fast each variable roughly changes, per unit of time.
        fixed: Numbers that are not fitted, such as the 1 in dx/dt = x_dot.
        held: Whether inputs keep their value until the next sample.
        stepped: Whether one Euler step leads from each sample to the next.
    """

    library: Library
    measured: int
    directions: Array
    centre: Array
    spread: Array
    rates: Array
    fixed: Values = field(default_factory=dict)
    periods: tuple[float, ...] = ()
    exposure: float = 0.0
    held: bool = False
    stepped: bool = False

    @cached_property
    def one(self) -> int:
        """The position of the constant term."""
        return [term.degree for term in self.library.terms].index(0)

    @property
    def inputs(self) -> int:
        """How many of the library's inputs were recorded."""
        return len(self.library.inputs) - 2 * len(self.periods)

    def is_decay(self, key: Key) -> bool:
        """Whether this is the coefficient of a variable in its own equation."""
        factors = self.library.terms[key.term].factors if key.kind == "drift" else ()
        if len(factors) != 1 or factors[0] >= len(self.centre):
            return False
        move = self.directions[key.place]
        return bool(move[factors[0]] > 0 and np.count_nonzero(move) == 1)

    def additive(self, direction: int) -> Key:
        return Key("variance", 0, self.one, (direction, self.one, 0))


def of_kind(values: Values, *kinds: str) -> list[Key]:
    return [key for key in values if key.kind in kinds]


def sources(values: Values) -> list[Source]:
    return sorted({key.source for key in of_kind(values, "variance")})


def positive(values: Values) -> set[Key]:
    """The numbers that cannot be negative. A variance of several terms is clipped instead."""
    variances = of_kind(values, "variance")
    owners = [key.source for key in variances]
    lone = {key for key in variances if owners.count(key.source) == 1}
    return lone | set(of_kind(values, "sensor", "relative", "delay"))
