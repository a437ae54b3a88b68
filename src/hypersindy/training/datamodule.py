"""The LightningDataModules."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np
import torch
from lightning.pytorch import LightningDataModule

from hypersindy.data.derivatives import Pairs, differentiate
from hypersindy.data.rows import split_off
from hypersindy.data.trajectories import Trajectories
from hypersindy.errors import InputError
from hypersindy.model.model import Model
from hypersindy.model.spec import LibrarySpec
from hypersindy.settings import PaperSettings
from hypersindy.systems.definitions import System
from hypersindy.training.batches import Examples, OrderedBatches, ShuffledBatches
from hypersindy.training.problem import Problem

_VALUES_AT_ONCE = 2**21
_VALIDATION_BATCHES = 8  # of training's, in one


class ExamplesDataModule(LightningDataModule):
    """Serves ready `examples`, and any `validation` examples.

    Under DDP each batch is split among the ranks, so a schedule means the same on any number.
    """

    def __init__(
        self,
        examples: Examples | None = None,
        validation: Examples | None = None,
        batch_size: int = PaperSettings.batch_size,
        seed: int = 0,
    ) -> None:
        super().__init__()
        for name, value, least in (("batch_size", batch_size, 1), ("seed", seed, 0)):
            if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
                raise InputError(
                    f"{name} must be a whole number of {least} or more, not {value!r}."
                )
        self.examples, self.validation = examples, validation
        self.batch_size, self.seed = int(batch_size), int(seed)

    def train_dataloader(self) -> ShuffledBatches:
        trainer = self.trainer
        if self.examples is None:
            raise InputError("This DataModule has no examples yet. Call setup() first.")
        size = min(self.batch_size, len(self.examples.target))
        if trainer is None:
            return ShuffledBatches(self.examples, size, self.seed)
        if size < trainer.world_size:
            raise InputError(
                f"A batch of {size} can't be split among {trainer.world_size} devices. "
                "Raise recipe.batch_size."
            )
        ranks = trainer.global_rank, trainer.world_size
        reshuffle = not getattr(trainer, "overfit_batches", 0)
        return ShuffledBatches(self.examples, size, self.seed, *ranks, reshuffle)

    def val_dataloader(self) -> Any:
        """Every rank gets all the held-out rows, in their order."""
        if self.validation is None:
            return []
        return OrderedBatches(self.validation.split(_VALIDATION_BATCHES * self.batch_size))

    def test_dataloader(self) -> Any:
        if self.validation is None:
            raise InputError("No rows are held out to test on. Give the DataModule a holdout.")
        return self.val_dataloader()


class TrajectoryDataModule(ExamplesDataModule):
    """A recording as the paper's examples: states, their library terms and their derivatives.

    Args:
        x: A `System` to simulate, a file's path, or what `HyperSINDy.fit` takes.
        t, x_dot, u, feature_names: As for `HyperSINDy.fit`. With a file, `t` is the step.
        library: A `LibrarySpec`, or its fields, such as {"degree": 2}.
        derivative: The difference scheme.
        holdout: The share of rows, at the end, that give `val_loss`; or a recording of its own.
        seed: Of the simulation and of the batches' order.
        reading: For a file, the command's `system.` keys, such as {"columns": ["x", "y"]}.

    Attributes:
        data, pairs: After `setup`, the rows that are fitted and their derivatives.
        problem: After `setup`, what a module must know of the data.
        truth: The system's equation, if `x` is one.
    """

    data: Trajectories
    pairs: Pairs
    problem: Problem

    def __init__(
        self,
        x: Any,
        t: Any = None,
        x_dot: Any = None,
        u: Any = None,
        feature_names: Sequence[str] | None = None,
        *,
        library: LibrarySpec | Mapping[str, Any] | None = None,
        derivative: str = PaperSettings.derivative,
        holdout: float | Trajectories = 0.0,
        batch_size: int = PaperSettings.batch_size,
        seed: int = 0,
        reading: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(batch_size=batch_size, seed=seed)
        share = isinstance(holdout, Real) and 0 <= float(holdout) < 1
        if not share and not isinstance(holdout, Trajectories):
            raise InputError(f"holdout is a share of the rows, from 0 to below 1, not {holdout!r}.")
        self.source, self.arrays = x, (t, x_dot, u, feature_names)
        self.library = library if isinstance(library, LibrarySpec) else LibrarySpec(**library or {})
        self.derivative, self.holdout, self.reading = derivative, holdout, reading or {}
        self.truth: Model | None = x.truth if isinstance(x, System) else None
        self._held_out: Pairs | None = None
        self._dtype = torch.float32

    def setup(self, stage: str | None = None) -> None:
        """Simulate or read, split by time, and take the differences. Only the first call acts."""
        if self.examples is not None:
            return
        data, held_out = self.recording().complete(), None
        if isinstance(self.holdout, Trajectories):
            held_out = self.holdout.complete()
        else:
            data, held_out = split_off(data, self.holdout)
        self.data, self.pairs = data, differentiate(data, self.derivative)
        if len(self.pairs.rows) < self.batch_size:
            raise InputError(
                f"Too few rows: {len(self.pairs.rows)} derivatives do not fill one batch of "
                f"{self.batch_size}. Record for longer, lower recipe.batch_size or use recipe=auto."
            )
        self.library.constraints(self.library.build(data.variables, data.inputs))
        refuse_untrainable(self.library)
        if held_out is not None:
            self._held_out = differentiate(held_out, self.derivative)
        self._prepare(Problem.of(data, self.pairs, self.library, self.derivative))

    def recording(self) -> Trajectories:
        x, (t, *others) = self.source, self.arrays
        if isinstance(x, System | Trajectories | str | os.PathLike):
            if any(value is not None for value in others):
                raise InputError("x_dot, u and feature_names go with arrays only. Leave them out.")
            if isinstance(x, str | os.PathLike):
                from hypersindy.reading.files import read_recording

                return read_recording(os.fspath(x), **{"dt": t, **self.reading})
            return x.record(self.seed)[0] if isinstance(x, System) else x
        from hypersindy.reading.in_memory import from_arrays

        return from_arrays(x, *self.arrays)

    def serve(self, problem: Problem, dtype: torch.dtype = torch.float32) -> None:
        """Suit a module's precision, and its standardisation, which may be another recording's."""
        own = self.problem
        for name in ("variables", "inputs", "library", "derivative"):
            if getattr(own, name) != getattr(problem, name):
                raise InputError(
                    f"The module was made for {name}={getattr(problem, name)!r}, and the data have "
                    f"{getattr(own, name)!r}. Make it with from_datamodule(data)."
                )
        if (own.centre, own.spread, self._dtype) != (problem.centre, problem.spread, dtype):
            self._dtype = dtype
            self._prepare(replace(own, centre=problem.centre, spread=problem.spread))

    def _prepare(self, problem: Problem) -> None:
        self.problem, self.examples = problem, _examples(problem, self.pairs, self._dtype)
        if self._held_out is not None:
            self.validation = _examples(problem, self._held_out, self._dtype)


def refuse_untrainable(library: LibrarySpec) -> None:
    for name in ("conserve", "parameters"):
        if getattr(library, name):
            raise InputError(
                f"The paper's recipe does not take library.{name}. "
                "Use the auto recipe, or leave it out."
            )


def _examples(problem: Problem, pairs: Pairs, dtype: torch.dtype) -> Examples:
    library, points = problem.terms, pairs.points
    theta = torch.empty(len(points), len(library), dtype=dtype)
    count = max(1, _VALUES_AT_ONCE // len(library))
    for first in range(0, len(points), count):
        part = theta[first : first + count]
        part.copy_(torch.from_numpy(library(points[first : first + count])))
        for j in np.flatnonzero(~part.isfinite().all(dim=0).numpy()):
            raise InputError(
                f"The term {library.names[j]!r} is undefined or too large on these data. "
                "Leave it out of the library, or rescale the data."
            )
    target = torch.tensor(pairs.derivatives, dtype=dtype)
    return Examples(problem.features(pairs).to(dtype), theta, target)
