"""Batches, sliced from tensors that were computed once."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor

from hypersindy.training.streams import Stream

_BATCHES_AT_ONCE = 16


class Examples(NamedTuple):
    """Rows of what the encoder sees, what the coefficients multiply, and what they should give."""

    features: Tensor
    theta: Tensor
    target: Tensor

    def at(self, rows: Tensor) -> "Examples":
        return Examples(*(part.index_select(0, rows) for part in self))

    def split(self, size: int) -> list["Examples"]:
        return list(map(Examples, *(part.split(size) for part in self)))

    def to(self, device: torch.device, non_blocking: bool = False) -> "Examples":
        """Lightning moves a batch by this method if it has one, and else searches through it."""
        if self.target.device == device:
            return self
        return Examples(*(part.to(device, non_blocking=non_blocking) for part in self))


@dataclass(eq=False)
class OrderedBatches:
    """Lightning would take a list or a tuple of batches for several loaders."""

    batches: list[Examples]

    def __len__(self) -> int:
        return len(self.batches)

    def __iter__(self) -> Iterator[Examples]:
        return iter(self.batches)


@dataclass(eq=False)
class ShuffledBatches:
    """One rank's share of each batch, in an order that the seed and the epoch decide.

    The last short batch is dropped. After `load_state_dict` an epoch goes on where it stopped.
    """

    examples: Examples
    size: int
    seed: int
    rank: int = 0
    ranks: int = 1
    reshuffle: bool = True
    epoch: int = 0
    place: dict[str, int] = field(default_factory=lambda: {"epoch": 0, "done": 0})
    restored: bool = False

    def __len__(self) -> int:
        return len(self.examples.target) // self.size

    @property
    def sampler(self) -> Self:
        """Lightning tells the epoch to a loader's sampler."""
        return self

    def set_epoch(self, epoch: int) -> None:
        self.epoch = epoch

    def __iter__(self) -> Iterator[Examples]:
        epoch, self.epoch = self.epoch, self.epoch + 1
        done = self.place["done"] if self.restored and self.place["epoch"] == epoch else 0
        self.place, self.restored = {"epoch": epoch, "done": done}, False
        rng = Stream.ORDER.rng(self.seed, epoch if self.reshuffle else 0)
        order = rng.permutation(len(self.examples.target))
        batches = torch.from_numpy(order[: len(self) * self.size]).view(-1, self.size)
        for rows in batches[done:, self.rank :: self.ranks].split(_BATCHES_AT_ONCE):
            for batch in self.examples.at(rows.flatten()).split(rows.shape[1]):
                self.place["done"] += 1
                yield batch

    def state_dict(self) -> dict[str, Any]:
        return dict(self.place)

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.place, self.restored = dict(state_dict), True
