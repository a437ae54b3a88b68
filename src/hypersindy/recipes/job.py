"""What goes into a recipe, and what comes out."""

from dataclasses import dataclass, field
from typing import Any

from hypersindy.arrays import Array
from hypersindy.assumptions import Assumptions
from hypersindy.data.trajectories import Trajectories
from hypersindy.model.fitted import FittedModel
from hypersindy.model.library import Library
from hypersindy.model.model import Model
from hypersindy.model.spec import LibrarySpec
from hypersindy.recipes.known import Known
from hypersindy.training.options import RunOptions


@dataclass(frozen=True, eq=False)
class Job:
    """`fit`'s arguments, checked.

    Attributes:
        truth: Only for the errors in the history.
        held_out: Only for the history's `val_loss`.
        is_large: Whether the terms are to be screened. `library` is then only their outline.
        must_train: Whether the user asked for training, or gave a setting that only it reads.
    """

    data: Trajectories
    library: Library
    allowed: Array
    forced: Array
    derivative: str
    seed: int
    truth: Model | None
    run: RunOptions
    settings: dict[str, Any]
    spec: LibrarySpec = field(default_factory=LibrarySpec)
    assumptions: Assumptions = field(default_factory=Assumptions)
    held_out: Trajectories | None = None
    must_train: bool = False
    known: Known | None = None
    is_large: bool = False


@dataclass(frozen=True, eq=False)
class Fit:
    """The `model` and its `history` by epoch. Of several ranks, the one that `is_main` writes."""

    model: FittedModel
    history: dict[str, list[float]]
    is_main: bool = True
