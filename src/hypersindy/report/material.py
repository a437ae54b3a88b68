"""What a report is about, and the work that its pictures share."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.model import FittedModel
from hypersindy.dynamics.random_ode import RandomODE
from hypersindy.evaluation.autocorrelation import memory
from hypersindy.evaluation.replay import select
from hypersindy.evaluation.simulated_recording import Twin, make_twin
from hypersindy.report.example_paths import Stretch, make_stretch
from hypersindy.report.labels import Labels

_MOST_ROWS = 100_000
_MOST_SHOWN = 4


@dataclass(frozen=True, eq=False)
class Subject:
    model: FittedModel
    data: Trajectories
    history: Mapping[str, Sequence[float]] | None = None
    truth: RandomODE | None = None
    test_data: Trajectories | None = None
    seed: int = 0

    def rng(self, purpose: str) -> np.random.Generator:
        """A stream of its own for each purpose, so that no picture depends on another."""
        return np.random.default_rng([self.seed, zlib.crc32(purpose.encode())])

    @cached_property
    def labels(self) -> Labels:
        return Labels(self.model.ode.library)

    @cached_property
    def stride(self) -> int:
        """How many samples may be taken as one, where the data are sampled very finely."""
        data, ode = self.data, self.model.ode
        slow = min(memory(data).min() / 50, (data.ends - data.starts).max() / 2000)
        if slow < 2:
            return 1
        # The model must take the longer step too, so its fastest rate limits the stride.
        count = len(data.variables)
        points = data.points[:: max(len(data) // 50, 1), None]
        nudges = 1e-4 * (np.ptp(points, axis=(0, 1))[:count] + 1e-6 * np.abs(points).max() + 1e-300)
        moved = points + nudges[:, None] * np.eye(count, points.shape[-1])
        jacobians = np.nan_to_num((ode.drift(moved) - ode.drift(points)) / nudges[:, None])
        rate = np.abs(np.linalg.eigvals(jacobians)).max() * data.dt
        return max(int(min(slow, (0.3 if ode.continuous else 0.01) / max(rate, 1e-12))), 1)

    def thinned(self, data: Trajectories) -> Trajectories:
        """Every `stride`-th row of `data`, and only some stretches of those if they are many."""
        return excerpt(data, self.stride)

    @cached_property
    def view(self) -> Trajectories:
        """The data as the pictures show them."""
        return self.thinned(self.data)

    @cached_property
    def memory(self) -> float:
        """The steps of the view in which the slowest variable forgets its past."""
        steps = memory(self.view)[: len(self.view.variables)]
        known = steps[np.isfinite(steps)]
        return float(known.max()) if len(known) else 100.0

    @cached_property
    def twin(self) -> Twin:
        return make_twin(self.model, self.view, self.memory, self.rng("twin"))

    @cached_property
    def stretch(self) -> Stretch:
        steps = int(np.clip(40 * self.memory, 400, 1200))
        return make_stretch(self.model, self.view, steps, self.rng("stretch"))

    @cached_property
    def shown(self) -> list[int]:
        """The variables that get panels. Of many, the first two and the two that fit worst."""
        count = len(self.data.variables)
        if count <= _MOST_SHOWN or self.twin.recording is None:
            return list(range(min(count, _MOST_SHOWN)))
        real, made = (
            np.quantile(data.states[:: len(data) // 5000 + 1], np.linspace(0.02, 0.98, 25), axis=0)
            for data in (self.view, self.twin.recording)
        )
        misfit = np.abs(real - made).mean(axis=0) / np.maximum(np.ptp(real, axis=0), 1e-300)
        return [0, 1, *sorted(int(i) + 2 for i in np.argsort(misfit[2:])[-2:])]

    @property
    def shown_note(self) -> str:
        count = len(self.data.variables)
        if count <= _MOST_SHOWN:
            return ""
        if self.twin.recording is None:
            return f"Shown are the first {_MOST_SHOWN} of the {count} variables."
        return (
            f"Of the {count} variables, shown are the first two, and the two others whose "
            "density the model matches worst."
        )


def excerpt(data: Trajectories, stride: int = 1, most: int = _MOST_ROWS) -> Trajectories:
    """Every `stride`-th row, or ten evenly spread stretches of them with `most` in all."""
    rows = np.arange(0, len(data), stride)
    if len(rows) > most:
        firsts = np.linspace(0, len(rows) - most // 10, 10).astype(int)
        rows = rows[(firsts[:, None] + np.arange(most // 10)).ravel()]
    return data if len(rows) == len(data) else select(data, rows, stride)
