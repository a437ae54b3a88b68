"""A random ODE with known coefficients, and how to record it."""

from dataclasses import dataclass, replace

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.simulation import simulate
from hypersindy.errors import InputError
from hypersindy.model.model import Model

MAX_DRAWS = 200


@dataclass(frozen=True, eq=False)
class System:
    """The `truth`, sampled `steps` times with `substeps` Euler steps between samples.

    A `positive` system counts a negative value as a blow-up.
    """

    truth: Model
    start: Array
    test_start: Array
    steps: int = 10_000
    substeps: int = 1
    sensor_noise: float = 0.0
    positive: bool = False

    def record(self, seed: int, *, test: bool = False) -> tuple[Trajectories, int]:
        """A trajectory, and how many draws it took to get one that does not blow up."""
        dt = self.truth.dt
        start = self.test_start if test else self.start
        times = np.arange(self.steps) * dt
        euler = replace(self.truth, continuous=False)
        for draw in range(1, MAX_DRAWS + 1):
            rng = np.random.default_rng([seed, draw, test])
            paths = simulate(euler, start[None], times, rng, step=dt / self.substeps)
            states = paths.states[0]
            if paths.blown_up[0] or (self.positive and states.min() < 0):
                continue
            if self.sensor_noise:
                states = states + self.sensor_noise * rng.standard_normal(states.shape)
            notes = [f"Simulated {self.steps:,} samples at dt = {dt:g}."]
            if draw > 1:
                notes.append(f"Redrawn from the seed after a blow-up: this is draw {draw}.")
            data = Trajectories.regular([states], dt, self.truth.variables)
            return replace(data, notes=tuple(notes)), draw
        raise InputError(
            f"The system blew up in all of {MAX_DRAWS} draws. "
            "Lower the noise, system.dt or system.steps."
        )
