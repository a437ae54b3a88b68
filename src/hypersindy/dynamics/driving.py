"""What drives an equation from outside: the user's inputs, after their dead times, and seasons."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.trajectories import Trajectories
from hypersindy.model.fitted import FittedModel


def delayed(times: Array, samples: Array, delays: Array) -> Array:
    """`samples` (times, inputs) as they were `delays` earlier. Before the first, they hold it.

    A fraction of a step blends two samples. Of a held input, that is its mean over the step.
    """
    shifted = np.array(samples, dtype=float)
    for k in np.flatnonzero(delays):
        shifted[:, k] = np.interp(times - delays[k], times, samples[:, k])
    return shifted


def driven(model: FittedModel, data: Trajectories) -> Array:
    """The library's inputs at each row of `data`, (rows, inputs and seasons)."""
    inputs = data.points[:, len(data.variables) :]
    if model.delays:
        cuts = data.track_starts[1:]
        tracks = zip(np.split(data.times, cuts), np.split(inputs, cuts), strict=True)
        inputs = np.concatenate([delayed(*track, model.input_delays) for track in tracks])
    if not (model.ode.periods or model.ode.timed):
        return inputs
    return np.hstack([inputs, model.ode.clock(data.clock_times)])


@dataclass(frozen=True, eq=False)
class SampledInputs:
    """The inputs at any time, from `samples` (inputs, times) that are `held` or joined by lines.

    Each is read its `delays` earlier. Outside the `times` it keeps its nearest sample.
    """

    times: Array
    samples: Array
    held: bool
    delays: Array

    def __call__(self, time: float) -> Array:
        earlier = time - self.delays
        if self.held:
            return self.samples[np.arange(len(earlier)), np.searchsorted(self._changes, earlier)]
        pairs = zip(earlier, self.samples, strict=True)
        return np.array([np.interp(then, self.times, values) for then, values in pairs])

    def during(self, time: float, step: float) -> Array:
        """What a held input is worth over a step. After a dead time it may change within one."""
        values = self(time)
        for k in np.flatnonzero(self.delays):
            begin = time - self.delays[k]
            first, last = np.searchsorted(self.times[1:], [begin, begin + step])
            shares = np.diff([begin, *self.times[first + 1 : last + 1], begin + step])
            values[k] = np.average(self.samples[k, first : last + 1], weights=shares)
        return values

    @cached_property
    def _changes(self) -> Array:
        # A time that was rounded down is still its sample's.
        return self.times[1:] - 1e-4 * np.diff(self.times)
