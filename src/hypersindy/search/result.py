"""What every search returns."""

from dataclasses import dataclass, replace
from typing import Any

from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.residuals import Residuals
from hypersindy.model.fitted import FittedModel


@dataclass(frozen=True, eq=False)
class Estimate:
    """A `model` with Gaussian sources, and its `residuals` at rows of `data`.

    Attributes:
        unsafe: Why regression may have gone wrong, as a clause to follow "because".
    """

    model: FittedModel
    residuals: Residuals
    data: Trajectories
    unsafe: str | None = None

    def amended(self, **changes: Any) -> "Estimate":
        """With these `changes` to the model."""
        return replace(self, model=replace(self.model, **changes))
