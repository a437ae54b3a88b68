"""What the moment fit hands on."""

from dataclasses import dataclass, field

from hypersindy.arrays import Array
from hypersindy.dynamics.residuals import Residuals
from hypersindy.model.model import Model


@dataclass(frozen=True, eq=False)
class MomentFit:
    """A random ODE with Gaussian sources, and how far to trust it.

    Attributes:
        unsafe: Why regression may have gone wrong, as a clause to follow "because". None if the
            data suit it.
        parameter_stderr: How well each constant inside the chosen terms is known.
    """

    ode: Model
    scheme: str
    stderr: Array
    sensor_noise: Array | None
    residuals: Residuals
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    unsafe: str | None = None
    parameter_stderr: dict[str, float] = field(default_factory=dict)
