"""What a report is about, and the work that its pictures share."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hypersindy.arrays import Array, thinned
from hypersindy.data.autocorrelation import correlation_times
from hypersindy.data.rows import select, spread_out
from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.driving import driven
from hypersindy.dynamics.hidden import draw_states
from hypersindy.dynamics.rates import fastest_rate
from hypersindy.model.fitted import FittedModel
from hypersindy.model.model import Model
from hypersindy.report.figure_grid import FigureGrid, Labels
from hypersindy.report.simulations import (
    ExamplePaths,
    SimulatedRecording,
    example_paths,
    simulate_recording,
)

_MOST_ROWS = 100_000
_MOST_SHOWN = 4


@dataclass(frozen=True, eq=False)
class ReportedFit:
    """A model and its data."""

    model: FittedModel
    data: Trajectories
    history: Mapping[str, Sequence[float]] | None = None
    truth: Model | None = None
    test_data: Trajectories | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        if not self.model.is_filtered:  # only a filter makes use of a row that lacks a variable
            test_data = self.test_data and self.test_data.complete()
            vars(self).update(data=self.data.complete(), test_data=test_data)

    def grid(self, rows: int, columns: int, height: float, **options: Any) -> FigureGrid:
        return FigureGrid(self.labels, rows, columns, height, **options)

    def rng(self, purpose: str) -> np.random.Generator:
        """A stream of its own for each purpose, so that no picture depends on another."""
        return np.random.default_rng([self.seed, zlib.crc32(purpose.encode())])

    @cached_property
    def labels(self) -> Labels:
        model = self.model
        others = (*model.profiles, *self.data.labels) if model.ode.written else ()
        return Labels(model.ode.library, model.measured, others)

    @cached_property
    def stride(self) -> int:
        """How many samples may be taken as one, where the data are sampled very finely."""
        data, ode = self.data, self.model.ode
        if np.isnan(data.states).any():
            return 1  # a stride could skip every sample of one variable
        slow = min(self._data_memories.min() / 50, (data.ends - data.starts).max() / 2000)
        if slow < 2:
            return 1
        # The model must take the longer step too, so its fastest rate limits the stride.
        rows = slice(None, None, max(len(data) // 50, 1))
        states = draw_states(self.model, data.states[rows], None)
        rate = fastest_rate(ode, np.hstack([states, driven(self.model, data)[rows]]))
        return max(
            int(min(slow, (0.3 if ode.continuous else 0.01) / max(rate * data.dt, 1e-12))), 1
        )

    @cached_property
    def _data_memories(self) -> Array:
        return correlation_times(self.data)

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
        steps = self._data_memories if self.view is self.data else correlation_times(self.view)
        steps = steps[: len(self.view.variables)]
        known = steps[np.isfinite(steps)]
        return float(known.max()) if len(known) else 100.0

    @cached_property
    def simulated(self) -> SimulatedRecording:
        return simulate_recording(self.model, self.view, self.memory, self.rng("simulated"))

    @cached_property
    def examples(self) -> ExamplePaths:
        steps = int(np.clip(40 * self.memory, 400, 1200))
        return example_paths(self.model, self.view, steps, self.rng("examples"))

    @cached_property
    def shown(self) -> list[int]:
        """The variables that get panels. Of many, the first two and the two that fit worst."""
        count = len(self.data.variables)
        if count <= _MOST_SHOWN or self.simulated.recording is None:
            return list(range(min(count, _MOST_SHOWN)))
        real, made = (
            np.column_stack([_quantiles(column) for column in data.states.T])
            for data in (self.view, self.simulated.recording)
        )
        misfit = np.abs(real - made).mean(axis=0) / np.maximum(np.ptp(real, axis=0), 1e-300)
        return [0, 1, *sorted(int(i) + 2 for i in np.argsort(misfit[2:])[-2:])]

    @property
    def shown_note(self) -> str:
        count = len(self.data.variables)
        if count <= _MOST_SHOWN:
            return ""
        if self.simulated.recording is None:
            return f"Shown are the first {_MOST_SHOWN} of the {count} variables."
        return (
            f"Of the {count} variables, shown are the first two, and the two others whose "
            "density the model matches worst."
        )


def _quantiles(values: Array) -> Array:
    known = values[np.isfinite(values)]
    return np.quantile(thinned(known, 5000), np.linspace(0.02, 0.98, 25))


def excerpt(data: Trajectories, stride: int = 1, most: int = _MOST_ROWS) -> Trajectories:
    """Every `stride`-th row, or ten evenly spread stretches of them with `most` in all."""
    rows = np.arange(0, len(data), stride)
    rows = rows[spread_out(len(rows), most, 10)]
    return data if len(rows) == len(data) else select(data, rows, stride)
