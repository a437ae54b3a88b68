"""What is measured of a random ODE, and through what noise and delay."""

from dataclasses import dataclass

import numpy as np

from hypersindy.arrays import Array


@dataclass(frozen=True, eq=False)
class Sensor:
    """y = x + √(noise² + (relative · x)²) · ε for the first variables. The rest are hidden.

    Attributes:
        noise: The constant standard deviation of each measured variable.
        relative: The standard deviation as a share of the signal, where there is such a part.
        exposure: The share of a step, ending at the sample's time, over which x is averaged.
        delays: Each input's dead time, in the units of time: the equation reads u(t − delay).
    """

    noise: Array
    relative: Array | None = None
    exposure: float = 0.0
    delays: Array | None = None

    @property
    def measured(self) -> int:
        return len(self.noise)

    def spread(self, values: Array) -> Array:
        """The noise's standard deviation at the true `values` (..., measured)."""
        return np.hypot(self.noise, values * (0.0 if self.relative is None else self.relative))
