"""Saving every few seconds, and stopping on a signal or a NaN with nothing lost."""

import signal
import threading
import time
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import Checkpoint

from hypersindy.errors import InputError
from hypersindy.training.callbacks.base import WithoutStepHooks
from hypersindy.training.checkpoints import STAMP_KEY

_STEPS_BETWEEN_CHECKS = 50


class SignalStop(Exception):
    """Leaves Lightning's loop. A KeyboardInterrupt there would end the process."""

    def __init__(self, number: int) -> None:
        self.number = number


class Safeguard(WithoutStepHooks, Checkpoint):
    """Lightning calls a `Checkpoint` last, so that it saves what the module and the others did.

    All ranks act as one.
    """

    def __init__(self, path: Path | None, seconds: float, stamp: dict[str, Any]) -> None:
        self.path, self.seconds, self.stamp = path, seconds, stamp
        self.saved_at = -float("inf")
        self.signal = 0

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        # These replace Lightning's handlers, which save nothing. It restores the caller's later.
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, self._note)
            signal.signal(signal.SIGTERM, self._note)

    def on_train_batch_end(
        self, trainer: Trainer, module: Any, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        done = batch_idx + 1
        # A checkpoint holds no gradients, so it waits until those that were gathered are used.
        due = done % (_STEPS_BETWEEN_CHECKS * trainer.accumulate_grad_batches) == 0
        if due and done < trainer.num_training_batches:
            self._check(trainer, module, finished=False)

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        finished = (
            trainer.should_stop
            or trainer.current_epoch + 1 == trainer.max_epochs
            or trainer.global_step == trainer.max_steps
        )
        self._check(trainer, module, finished)

    def on_save_checkpoint(self, trainer: Trainer, module: Any, checkpoint: dict[str, Any]) -> None:
        checkpoint[STAMP_KEY] = self.stamp

    def _note(self, number: int, frame: Any) -> None:
        self.signal = number

    def _check(self, trainer: Trainer, module: Any, finished: bool) -> None:
        sound = all(values.sum().isfinite() for values in (module.totals, *module.parameters()))
        due = finished or time.monotonic() - self.saved_at >= self.seconds
        votes = torch.tensor([not sound, due, self.signal], dtype=torch.int32, device=module.device)
        broken, save, number = trainer.strategy.reduce(votes, reduce_op="max").tolist()
        if broken:
            kept = self.path is not None and self.path.exists()
            raise InputError(
                f"The loss became NaN or infinite in epoch {trainer.current_epoch}. Lower "
                "recipe.learning_rate, rescale the data to sizes near 1, or use recipe=auto."
                + (f" The last good checkpoint is {self.path}." if kept else "")
            )
        if self.path is not None and (save or number):
            trainer.save_checkpoint(self.path, weights_only=False)
            for logger in trainer.loggers:
                logger.save()
            self.saved_at = time.monotonic()
        if number:
            raise SignalStop(number)
