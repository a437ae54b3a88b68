"""One stretch of the data, and the model's paths from its first state."""

from dataclasses import dataclass

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.replay import is_noisy, replay
from hypersindy.model.fitted import FittedModel

_SAMPLES = 3


@dataclass(frozen=True, eq=False)
class ExamplePaths:
    """`states` at `times`, NaN in the gaps. The paths are at `model_times`.

    Attributes:
        sampled: (paths, times, variables), any that blew up last. Without noise, the mean path.
        mean: The mean equation's path, (times, variables).
    """

    times: Array
    states: Array
    model_times: Array
    sampled: Array
    mean: Array


def example_paths(
    model: FittedModel, data: Trajectories, steps: int, rng: np.random.Generator
) -> ExamplePaths:
    """The fullest stretch of at most `steps`. It goes on over gaps, where time does."""
    jumps = np.diff(data.times)[data.starts[1:] - 1]
    # A path cannot cross a gap in its inputs.
    goes_on = (jumps > 0) & (jumps < 20 * data.dt) & (not data.inputs)
    firsts = data.starts[np.append(True, ~goes_on)]
    lengths = np.diff(firsts, append=len(data))
    best = np.argmax(np.minimum(lengths, steps))
    first = int(firsts[best])
    elapsed = data.times[first : first + lengths[best]] - data.times[first]
    part = data.between(first, first + max(int(np.sum(elapsed <= steps * data.dt)), 2))
    steps = int(np.clip(round(elapsed[len(part) - 1] / data.dt), 1, steps))
    count = len(data.variables)
    start = None
    if model.is_filtered:  # the first row alone says little of the state, and the later ones much
        from hypersindy.objectives.kalman.states import smooth

        start = smooth(model, part)[0][:1]
    mean = sampled = replay(model, data, np.array([first]), steps, None, start)[..., :count]
    if is_noisy(model).any():
        starts = None if start is None else np.repeat(start, _SAMPLES, axis=0)
        sampled = replay(model, data, np.full(_SAMPLES, first), steps, rng, starts)[..., :count]
    return ExamplePaths(
        with_gaps(part, elapsed[: len(part)]),
        with_gaps(part, part.filled()),
        np.arange(steps + 1) * data.dt,
        sampled[np.argsort(np.isnan(sampled[..., 0]).sum(axis=1), kind="stable")],
        mean[0],
    )


def with_gaps(data: Trajectories, values: Array) -> Array:
    """`values` by row, with NaN between the runs so that no line joins them."""
    return np.insert(values.astype(float), data.starts[1:], np.nan, axis=0)
