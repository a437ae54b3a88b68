"""What the model does, to set beside the data: a recording of its own, and example paths."""

from dataclasses import dataclass

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.rows import steps_left
from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.replay import affordable, as_recording, is_noisy, replay
from hypersindy.model.fitted import FittedModel

_FEWEST_STEPS, _MOST_STEPS = 900, 2400
_MOST_SHORT_PATHS = 400
_SAMPLES = 3


@dataclass(frozen=True, eq=False)
class SimulatedRecording:
    """Many short paths in place of one long one, which would be far slower to simulate.

    Attributes:
        recording: The paths that did not blow up, if any.
        settled: Whether they ran freely and their beginnings were dropped. If not, they rerun
            stretches of the data, because those are not stationary or need their inputs.
        steps: The length of the longest path, its dropped beginning included.
    """

    recording: Trajectories | None
    settled: bool
    paths: int
    steps: int
    blown_up: int


def simulate_recording(
    model: FittedModel, data: Trajectories, memory: float, rng: np.random.Generator
) -> SimulatedRecording:
    """Paths of `model`, long enough for data that forget their past in `memory` steps."""
    steps = int(np.clip(15 * memory, _FEWEST_STEPS, _MOST_STEPS))
    count = int(np.clip(300 // len(data.variables), 32, 100))
    count = affordable(count, steps * len(data.variables))
    settled = not data.inputs and is_stationary(data)
    if settled:
        rows = rng.integers(len(data), size=count)
        first, last = steps // 3, np.full(count, steps)
    else:
        runs = zip(data.starts, data.ends, strict=True)
        rows = np.concatenate([np.arange(start, end - 1, steps) for start, end in runs])
        if len(rows) > (most := affordable(_MOST_SHORT_PATHS, steps * len(data.variables) // 10)):
            rows = rng.choice(rows, most, replace=False)
        rows = np.repeat(rows, -(-count // len(rows)))
        first, last = 0, np.clip(steps_left(data, rows), 1, steps)
    paths = replay(model, data, rows, int(last.max()), rng)
    paths[np.arange(paths.shape[1]) > last[:, None]] = np.nan
    # A path on its way to blowing up may be finite still, but would swamp every statistic.
    reach = 1e3 * np.nanmax(np.abs(data.points), axis=0)
    lost = np.isnan(paths[np.arange(len(rows)), last, 0])
    lost |= ((np.abs(paths) > reach) & (reach > 0)).any(axis=(1, 2))
    recording = as_recording(paths[~lost, first:], data)
    return SimulatedRecording(recording, settled, len(rows), int(last.max()), int(lost.sum()))


def is_stationary(data: Trajectories) -> bool:
    """Whether the runs' first halves have roughly the mean and spread of their second halves."""
    middles = np.repeat((data.starts + data.ends) // 2, data.ends - data.starts)
    early = np.arange(len(data)) < middles
    a, b = (np.ma.masked_invalid(data.states[half]) for half in (early, ~early))
    spreads = np.ma.stack([a.std(axis=0), b.std(axis=0)])
    shift = np.abs(a.mean(axis=0) - b.mean(axis=0))
    alike = (shift <= 0.7 * spreads.max(axis=0)) & (spreads.max(axis=0) <= 2 * spreads.min(axis=0))
    return bool(np.ma.filled(alike | (spreads.max(axis=0) + shift == 0), False).all())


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
        from hypersindy.search.smoothing import smooth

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
