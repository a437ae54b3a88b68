"""The names of a model's constants."""

from collections.abc import Iterable
from typing import Any, NamedTuple

# A source whose size is being fitted goes by its first (direction, term), whose weight is 1, and
# by a number that tells equal ones apart.
Lead = tuple[int, int, int]


class Key(NamedTuple):
    """One number of a model. With d a direction and θ a term of the library:

    | kind | place | meaning |
    |---|---|---|
    | drift | d | the term value · θ · d, driven by time |
    | noise | d | the term value · θ · d, driven by its `source`, which is redrawn every dt |
    | sensor | channel | the dispersion of its law: for a normal one, the variance |
    | relative | channel | more variance, as a share of the squared signal |
    | constant | position | a named constant |
    | delay | input | its dead time |
    | lag | variable | the dead time of its doses |
    | start | variable | its value when a `trial` begins |
    | jump_rate | variable | how often it jumps, per unit of time |
    | jump_mean, jump_variance | variable | of the size of a jump |
    | outlier_rate | channel | a reading is wild with the probability 1 − exp(−value) |
    | outlier_variance | channel | what a wild reading has in more dispersion |

    A likelihood is far more regular in a source's variance than in its amplitude, so a search
    holds the noise by two other kinds: see `objectives.kalman.coordinates`. It holds how trials
    differ by the kind "between": see `objectives.population.coordinates`.
    """

    kind: str
    place: int = 0
    term: int = -1
    lead: Lead = (-1, -1, -1)
    source: int = -1
    trial: int = -1  # −1 stands for every trial
    pair: tuple[Any, ...] = ()


Values = dict[Key, float]
JUMPS, OUTLIERS = ("jump_rate", "jump_mean", "jump_variance"), ("outlier_rate", "outlier_variance")
# As files count them.
KINDS: tuple[str, ...] = (
    "drift",
    "noise",
    "sensor",
    "relative",
    "constant",
    "delay",
    "start",
    *JUMPS,
    *OUTLIERS,
)
KINDS += ("lag",)


def of_kind(keys: Iterable[Key], *kinds: str) -> list[Key]:
    return [key for key in keys if key.kind in kinds]
