"""Where and how a fit runs. Nothing here imports torch."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hypersindy.training import cluster
from hypersindy.training.parts import Parts

CHECKPOINT_NAME = "last.ckpt"
# The Trainer's arguments that a resumed run must keep. The others say where and how it runs.
DECIDING = (
    *("accumulate_grad_batches", "gradient_clip_val", "gradient_clip_algorithm"),
    *("limit_train_batches", "overfit_batches", "fast_dev_run"),
)


@dataclass(frozen=True)
class RunOptions:
    """By default a fit runs on one CPU thread, writes nothing and prints nothing.

    Attributes:
        checkpoints: The folder for `last.ckpt`.
        resume: Carry on from that checkpoint, or start afresh if none was written yet.
        checkpoint_seconds: The time between checkpoints.
        loggers: Lightning loggers, which get one row per epoch. A resumed run repeats its rows.
        strategy: "auto" or "ddp". With several devices Lightning runs the program again for each,
            unless SLURM or torchrun has already done so.
        max_epochs: Replaces the recipe's `epochs`.
        threads: Torch's CPU threads per process. The layers are too small to gain from more, and
            the last digits of a result depend on the number.
        ckpt_path: Another run's checkpoint to start from, while this run has none of its own.
        parts: Gives the user's own objects. It is called only if training takes place.
        custom: How those differ from the recipe's own, as plain values. A checkpoint must match.
    """

    checkpoints: Path | None = None
    resume: bool = False
    checkpoint_seconds: float = 3.0
    loggers: Iterable[Any] = ()
    progress: bool = False
    accelerator: str = "cpu"
    devices: int | str | Sequence[int] = 1
    num_nodes: int = 1
    strategy: str = "auto"
    precision: str | int = "32-true"
    max_epochs: int | None = None
    threads: int = 1
    ckpt_path: Path | None = None
    parts: Callable[[], Parts] = Parts
    custom: Mapping[str, Any] = field(default_factory=dict)

    @property
    def checkpoint(self) -> Path | None:
        return None if self.checkpoints is None else Path(self.checkpoints) / CHECKPOINT_NAME

    @property
    def starting_point(self) -> Path | None:
        """The checkpoint from which training goes on, if any."""
        own = self.checkpoint
        return own if self.resume and own is not None and own.exists() else self.ckpt_path

    @property
    def asks_for_training(self) -> bool:
        """Whether any option was given that means something only to a Trainer."""
        several = self.devices != 1 or self.num_nodes != 1
        usual = self.accelerator in ("cpu", "auto") and self.precision == RunOptions.precision
        return bool(several or not usual or self.max_epochs or self.custom or self.starting_point)

    def is_main(self) -> bool:
        """Whether this process is rank 0, judged before any Trainer by what a launcher has set."""
        return cluster.is_main(self.devices, self.num_nodes)


class Interrupted(KeyboardInterrupt):
    """A `signal` stopped the training, whose state is in `checkpoint` if there is a folder."""

    def __init__(self, signal: int, checkpoint: Path | None) -> None:
        super().__init__(signal, checkpoint)
        self.signal, self.checkpoint = signal, checkpoint
