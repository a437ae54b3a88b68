"""A fitted model: the random ODE, and what the fit knows about it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hypersindy.arrays import Array
from hypersindy.model.channels import Sensor
from hypersindy.model.model import Model


@dataclass(frozen=True, eq=False)
class FittedModel:
    """What both recipes return, and all that a model file holds.

    Attributes:
        derivative: The scheme that was used, never "auto".
        stderr: How well `ode.mean` is known, (variables, terms). Auto recipe only.
        sensor: What is measured, and how. None stands for every variable, exactly and at once.
        notes: What the fit decided and why, in plain words.
        warnings: Reasons to doubt the result, each with what to try.
        encoder: The encoder's weights and scales by name, for inferring the noise.
        settings: The fit's settings as plain JSON values.
        start: The data's first state, (variables,), where a simulation begins unless told.
        occupancy: The mean and the covariance of all the variables over the fitted data. It places
            hidden variables where only the measured ones are given.
        skill: How its forecasts compare with an autoregression's, as plain JSON values.
        parameter_stderr: How well each constant inside the library's terms is known.
        mean_errors: Independent ways in which the nonzero entries of `ode.mean` may err together,
            by one standard error each: (modes, entries). The filter's models only.
    """

    ode: Model
    recipe: str
    derivative: str
    stderr: Array | None = None
    sensor: Sensor | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    encoder: dict[str, Array] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    start: Array | None = None
    occupancy: tuple[Array, Array] | None = None
    skill: dict[str, Any] | None = None
    parameter_stderr: dict[str, float] = field(default_factory=dict)
    mean_errors: Array | None = None

    @property
    def measured(self) -> tuple[str, ...]:
        return self.ode.variables[: self.sensor.measured if self.sensor else None]

    @property
    def hidden(self) -> tuple[str, ...]:
        return self.ode.variables[len(self.measured) :]

    @property
    def is_filtered(self) -> bool:
        """Whether it takes a filter to tell the state, as it did in the fit."""
        return self.derivative == "filter" or bool(self.hidden)

    @property
    def input_delays(self) -> Array:
        """The dead time of each of the user's inputs."""
        count = len(self.ode.inputs)
        if self.sensor is None or self.sensor.delays is None:
            return np.zeros(count)
        return np.asarray(self.sensor.delays[:count], dtype=float)

    @property
    def delays(self) -> dict[str, float]:
        """The dead times by name, of the inputs that have one."""
        pairs = zip(self.ode.inputs, self.input_delays.tolist(), strict=True)
        return {name: delay for name, delay in pairs if delay}

    @property
    def sensor_noise(self) -> Array | None:
        """The sensor's standard deviation at each channel's typical size, if it has any."""
        if self.sensor is None:
            return None
        size = np.ones(len(self.ode.variables)) if self.ode.scale is None else self.ode.scale
        if self.occupancy is not None:
            size = np.sqrt(self.occupancy[0] ** 2 + np.diag(self.occupancy[1]))
        spread = self.sensor.spread(size[: self.sensor.measured])
        return spread if spread.any() else None
