"""What the moment fit hands on."""

from dataclasses import dataclass

from hypersindy.arrays import Array
from hypersindy.dynamics.random_ode import RandomODE
from hypersindy.dynamics.residuals import Residuals


@dataclass(frozen=True, eq=False)
class MomentFit:
    """A random ODE with Gaussian sources, and how far to trust it."""

    ode: RandomODE
    scheme: str
    stderr: Array
    sensor_noise: Array | None
    residuals: Residuals
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
