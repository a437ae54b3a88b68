"""A fitted model: the model, and what the fit knows about it."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from hypersindy.arrays import Array
from hypersindy.model.constants import Key, of_kind
from hypersindy.model.model import Model
from hypersindy.model.variation import Variation

_SURE = 0.6  # the standard error, as a share of the value, below which its sign is kept
_WIDEST = 5.0  # in the logarithm; a constant that the data hardly fix must not overflow


@dataclass(frozen=True, eq=False)
class FittedModel:
    """What both recipes return, and all that a model file holds.

    Attributes:
        derivative: The scheme that was used, never "auto".
        stderr: How well `ode.mean` is known, (variables, terms). Auto recipe only.
        notes: What the fit decided and why, in plain words.
        warnings: Reasons to doubt the result, each with what to try.
        encoder: The encoder's weights and scales by name, for inferring the noise.
        settings: The fit's settings as plain JSON values.
        start: The data's first state, (variables,), where a simulation begins unless told.
        occupancy: The mean and the covariance of all the variables over the fitted data. It places
            hidden variables where only the measured ones are given.
        skill: How its forecasts compare with an autoregression's, as plain JSON values.
        parameter_stderr: How well each named constant and each derived one is known.
        mean_errors: Independent ways in which the `uncertain` constants may err together, by one
            standard error each: (modes, constants). The filter's models only.
        log_likelihood: Of the measurements, in their units. The filter's models only.
        couplings: The share of each drift that depends on each variable, (variables, variables).
        shrinkage: If every linear term was kept, the size to which the couplings were shrunk.
        profiles: By named or derived constant, (2, points): its rising values, and the
            log-likelihood that is lost when it is held at each.
        variation: How the constants differ between trials, if any do.
        poles: Of a model with inputs: the eigenvalues of its typical Jacobian over the data.
        by_free_run: Whether the drift was fitted to its run on the inputs alone.
    """

    ode: Model
    recipe: str
    derivative: str
    stderr: Array | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    encoder: dict[str, Array] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    start: Array | None = None
    occupancy: tuple[Array, Array] | None = None
    skill: dict[str, Any] | None = None
    parameter_stderr: dict[str, float] = field(default_factory=dict)
    mean_errors: Array | None = None
    log_likelihood: float | None = None
    couplings: Array | None = None
    shrinkage: float | None = None
    profiles: dict[str, Array] = field(default_factory=dict)
    variation: Variation | None = None
    by_free_run: bool = False
    poles: Array | None = None

    @property
    def measured(self) -> tuple[str, ...]:
        """The columns. The first `ode.direct` of them are the first variables."""
        return tuple(channel.name for channel in self.ode.channels)

    @property
    def hidden(self) -> tuple[str, ...]:
        return self.ode.variables[self.ode.direct :]

    @property
    def is_filtered(self) -> bool:
        """Whether it takes a filter to tell the state, as it did in the fit."""
        return self.derivative == "filter" or bool(self.hidden)

    @property
    def uncertain(self) -> list[Key]:
        """The constants that each path of a forecast draws for itself."""
        ode = self.ode
        named = of_kind(ode.free, "constant") if ode.written else []
        return [*sorted(of_kind(ode.values.keys() - ode.ties.keys(), "drift")), *sorted(named)]

    def erring(self, errors: Array) -> dict[Key, Any]:
        """The `uncertain` constants, each off by its row of `errors` and within its range."""
        assert self.mean_errors is not None
        spreads = np.linalg.norm(self.mean_errors, axis=0)
        return {
            key: erred(self.ode, key, self.ode.values[key], error, spread)
            for key, error, spread in zip(self.uncertain, errors, spreads, strict=True)
        }

    def of_trial(self, trial: int) -> "FittedModel":
        """A population of that one fitted trial, whose law is what is left unknown of it."""
        law, own = self.variation, slice(trial, trial + 1)
        assert law is not None
        values = {key: float(v) for key, v in law.values(self.ode, law.offsets[trial]).items()}
        shared = {key: value for key, value in self.ode.free.items() if key.kind != "start"}
        zeros = np.zeros((1, len(law.parts)))
        alone = Variation(
            law.parts, zeros, law.errors[trial], zeros, law.errors[own], law.starts[own]
        )
        ode = replace(self.ode, free=shared).with_values(values)
        return replace(self, ode=ode, start=law.starts[trial], variation=alone)

    @property
    def input_delays(self) -> Array:
        """The dead time of each of the user's inputs."""
        return self.ode.numbers("delay", len(self.ode.inputs))

    @property
    def delays(self) -> dict[str, float]:
        """The dead times by name, of the inputs that have one."""
        pairs = zip(self.ode.inputs, self.input_delays.tolist(), strict=True)
        return {name: delay for name, delay in pairs if delay}

    @cached_property
    def sensor_noise(self) -> Array | None:
        """Each channel's standard deviation at the state's typical size, if any has one."""
        ode = self.ode
        size = np.ones(len(ode.variables)) if ode.scale is None else ode.scale
        if self.occupancy is not None:
            size = np.sqrt(self.occupancy[0] ** 2 + np.diag(self.occupancy[1]))
        rest = np.ones(len(ode.library.inputs) + len(ode.changes))
        laws = zip(ode.channels, *ode.readings(np.append(size, rest)), strict=True)
        spread = np.sqrt([c.law.variance(abs(mean), scatter) for c, mean, scatter in laws])
        return spread if spread.any() else None


def erred(ode: Model, key: Key, value: float, error: Any, spread: float) -> Any:
    """A written constant whose sign is sure errs by factors, as it was fitted."""
    low, high = ode.range_of(key)
    if value and key.kind == "constant" and (spread < _SURE * abs(value) or not low < 0 < high):
        error = value * np.expm1(np.clip(error / value, -_WIDEST, _WIDEST))
    return np.clip(value + error, low, high)
