"""What the smoothed state's steps tell of the laws of hidden noise and of jumps' sizes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from hypersindy.arrays import Array
from hypersindy.checks.gaussianity import sizes_depart
from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.projection import project
from hypersindy.model.constants import JUMPS, Key, of_kind
from hypersindy.model.fitted import FittedModel
from hypersindy.model.model import Model

if TYPE_CHECKING:
    from hypersindy.objectives.kalman.tracking import Track

_CLEAR = 2.5  # errors of its size, below which a jump cannot be told from none
_FLOOR = 1e-6  # of a step's variance


@dataclass(frozen=True, eq=False)
class Kicks:
    """Each step of the smoothed state less its drift: the posterior mean of its noise and jumps.

    Attributes:
        ends: The row at which each step ends.
        values, errors: (steps, variables). The latter is the variance of what is not a jump.
    """

    ode: Model
    track: "Track"
    ends: Array
    spans: Array
    points: Array
    values: Array
    errors: Array

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, model: FittedModel, data: Trajectories) -> "Kicks":
        from hypersindy.objectives.kalman.states import track_of  # imports Numba

        ode, track = model.ode, track_of(model, data)
        means, spreads = track.smoothed()
        ends = track.ends[np.diff(data.times)[track.ends - 1] > 0]
        ends = ends[np.isfinite(means[ends] + means[ends - 1]).all(axis=1)]
        spans, points = np.diff(data.times)[ends - 1, None], track.points(ends, means)
        middles = points.copy()
        middles[:, : track.count] += ode.continuous * (means[ends] - means[ends - 1]) / 2
        values = means[ends] - means[ends - 1] - spans * np.nan_to_num(ode.drift(middles))
        errors = spans * np.nan_to_num(ode.variances(points))
        errors += spreads[ends] ** 2 + spreads[ends - 1] ** 2
        return cls(ode, track, ends, spans, points, values, errors)

    def _jumped(self, variable: int) -> Array:
        return np.isin(self.ends, self.track.events[Key("jump_rate", variable)][0])

    @cached_property
    def sources(self) -> tuple[Array, Array]:
        """Readings and clarities, as `project` gives them. Steps with a jump are left out.

        A posterior mean has the variance that the data explain, so that is its clarity. Wild steps
        were capped in the fit of the noise's size, and give these readings more than 1.
        """
        calm = np.ones(len(self.ends), dtype=bool)
        for variable in self.ode.jumps():
            calm &= ~self._jumped(variable)
        rates = (self.values / np.sqrt(self.spans * self.ode.dt))[calm]
        floor = np.broadcast_to(_FLOOR * np.mean(rates**2, axis=0) + 1e-300, rates.shape)
        readings, clarities = project(self.ode, self.points[calm], rates, floor)
        explained = np.mean(readings**2, axis=0) / max(np.nanmean(self.track.scores**2), 1.0)
        return readings / np.sqrt(explained + 1e-300), clarities * np.minimum(explained, 1.0)

    @cached_property
    def sizes(self) -> dict[int, tuple[Array, float]]:
        """Where jumps are far from Gaussian: by variable, the clear ones and their `errors`."""
        found = {}
        for i in (key.place for key in sorted(of_kind(self.ode.free, "jump_rate"))):
            if (jumped := self._jumped(i)).any():
                jumps, error = self.ode.jumps()[i], float(np.median(self.errors[jumped, i]))
                sizes, least = self.values[jumped, i], _CLEAR * error**0.5
                sizes = sizes[np.abs(sizes) > least]
                if sizes_depart(sizes, jumps.mean, (jumps.std**2 + error) ** 0.5, least):
                    found[i] = sizes, min(error, sizes.var() / 2)
        return found

    @property
    def jumps(self) -> tuple[Array, Array]:
        """The `sizes` as readings and clarities. A shorter column is filled with blank ones."""
        longest = max(len(sizes) for sizes, _ in self.sizes.values())
        readings, clarities = np.zeros((2, longest, len(self.sizes)))
        for k, (sizes, error) in enumerate(self.sizes.values()):
            readings[: len(sizes), k] = (sizes - sizes.mean()) / sizes.std()
            clarities[: len(sizes), k] = 1 - error / sizes.var()
        return readings, clarities

    def with_shapes(self, shapes: tuple[Array | None, ...]) -> Model:
        """With these laws for the `sizes`. A Gaussian's many tiny jumps were never seen, and go."""
        values: dict[Key, float] = {}
        learned = {}
        for (i, (sizes, error)), shape in zip(self.sizes.items(), shapes, strict=True):
            if shape is not None:
                numbers = len(sizes) / self.spans.sum(), sizes.mean(), sizes.var() - error
                values |= {Key(kind, i): float(v) for kind, v in zip(JUMPS, numbers, strict=True)}
                learned[i] = shape
        return replace(self.ode.with_values(values), jump_shapes=learned)
