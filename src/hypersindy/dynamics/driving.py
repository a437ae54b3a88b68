"""What drives an equation from outside: the user's inputs, after their dead times, and seasons."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.trajectories import Trajectories
from hypersindy.model.fitted import FittedModel
from hypersindy.model.model import BAND_LIMITED, HELD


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
    inputs = data.controls
    if model.delays:
        cuts = data.track_starts[1:]
        tracks = zip(np.split(data.times, cuts), np.split(inputs, cuts), strict=True)
        inputs = np.concatenate([delayed(*track, model.input_delays) for track in tracks])
    if not (model.ode.periods or model.ode.timed):
        return inputs
    return np.hstack([inputs, model.ode.clock(data.clock_times)])


def band_limited(times: Array, samples: Array) -> Callable[[Any], Array]:
    """The smooth curve through `samples` (times, ...), for moments within the `times`.

    A quintic spline is within 2% of the sinc's curve up to two thirds of the Nyquist frequency, and
    also takes uneven times. It reads a few later samples. Where there are none, it straightens out.
    """
    from scipy.interpolate import make_interp_spline

    ends = [(order, np.zeros(samples.shape[1:])) for order in (2, 4)]
    # In steps, since the ends' conditions are badly scaled in other units.
    first, step = times[0], (times[-1] - times[0]) / (len(times) - 1)
    spline = make_interp_spline((times - first) / step, samples, 5, bc_type=(ends, ends))
    return lambda moments: spline((moments - first) / step)


@dataclass(frozen=True, eq=False)
class SampledInputs:
    """The inputs at any time, from `samples` (inputs, times) or (inputs, times, paths).

    Each goes its own one of the `ways` between samples, and is read its `delays` earlier. Outside
    the `times` it keeps its nearest sample.
    """

    times: Array
    samples: Array
    ways: tuple[str, ...]
    delays: Array

    def __call__(self, time: float) -> Array:
        return np.array([self._at(k, time - delay) for k, delay in enumerate(self.delays.tolist())])

    def during(self, time: float, step: float) -> Array:
        """What a held input is worth over a step. After a dead time it may change within one."""
        values = self(time)
        for k in np.flatnonzero(self.delays):
            begin = time - self.delays[k]
            first, last = np.searchsorted(self.times[1:], [begin, begin + step])
            shares = np.diff([begin, *self.times[first + 1 : last + 1], begin + step])
            values[k] = np.average(self.samples[k, first : last + 1], axis=0, weights=shares)
        return values

    def _at(self, k: int, time: float) -> Array:
        times, samples = self.times, self.samples[k]
        if self.ways[k] == HELD or not times[0] < time < times[-1]:
            return samples[self._changes.searchsorted(time)]
        if self.ways[k] == BAND_LIMITED:
            return self._curves[k](time)
        after = times.searchsorted(time)
        share = (times[after] - time) / (times[after] - times[after - 1])
        return samples[after] + share * (samples[after - 1] - samples[after])

    @cached_property
    def _curves(self) -> dict[int, Callable[[Any], Array]]:
        smooth = (k for k, way in enumerate(self.ways) if way == BAND_LIMITED)
        return {k: band_limited(self.times, self.samples[k]) for k in smooth}

    @cached_property
    def _changes(self) -> Array:
        # A time that was rounded down is still its sample's.
        return self.times[1:] - 1e-4 * np.diff(self.times)
