"""One row of figures per epoch, kept for the result and sent to the loggers."""

import math
from typing import Any

from lightning.pytorch import Trainer

from hypersindy.training.callbacks.base import EpochCallback


class History(EpochCallback):
    """Follows the callbacks that measure. Under DDP the loss is that of this rank's examples.

    A row goes to the loggers at the number of its last step, as all that Lightning logs does.
    """

    def __init__(self) -> None:
        self.columns: dict[str, list[float]] = {"epoch": []}
        self.steps: list[int] = []

    def on_fit_start(self, trainer: Trainer, module: Any) -> None:
        module.to_loggers = False  # Lightning would send two rows an epoch
        # The old log may run past the checkpoint or stop short of it, so the new one is made whole.
        for step, *values in zip(self.steps, *self.columns.values(), strict=True):
            _send(trainer, dict(zip(self.columns, values, strict=True)), step)

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        row = {"epoch": trainer.current_epoch, **module.figures()}
        if "val_loss" in trainer.callback_metrics:
            row["val_loss"] = trainer.callback_metrics["val_loss"].item()
        earlier = len(self.columns["epoch"])
        for name in self.columns | row:
            column = self.columns.setdefault(name, [math.nan] * earlier)
            column.append(row.get(name, math.nan))
        self.steps.append(trainer.global_step - 1)
        _send(trainer, row, self.steps[-1])

    def state_dict(self) -> dict[str, Any]:
        return self.columns | {"step": self.steps}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.columns = dict(state_dict)
        self.steps = self.columns.pop("step")  # type: ignore[assignment]


def _send(trainer: Trainer, row: dict[str, float], step: int) -> None:
    if trainer.is_global_zero:
        known = {name: value for name, value in row.items() if not math.isnan(value)}
        for logger in trainer.loggers:
            logger.log_metrics(known, step=step)
