"""Choosing each source's law, and when to stop, on steps that training never sees."""

from typing import Any

import numpy as np
import torch
from lightning.pytorch import Trainer

from hypersindy.arrays import Array
from hypersindy.model.sources import Z_GRID
from hypersindy.nn.mlp import evaluating
from hypersindy.nn.shapes import FINAL_TAU
from hypersindy.training.callbacks.base import EpochCallback
from hypersindy.training.quadrature import gains, rising

# In nats over all held-out steps. If a source is Gaussian, any one law gains g or more with a
# chance of at most exp(−g), however many steps there are.
PROMISING, CONVINCING = 3.0, 7.0
# The Gaussian's share in the law that is judged, so that one far reading cannot veto the rest.
_HEDGE = 0.02


class HeldOutLaws(EpochCallback):
    """Keeps each source's best law so far. Stops after `patience` epochs if none is promising.

    `readings` and `clarities` are (steps, sources). `measures` are added to every epoch's.
    """

    def __init__(
        self, readings: Array, clarities: Array, patience: int, measures: dict[str, float]
    ) -> None:
        self.readings, self.shares = readings.T, clarities.T * (1 - FINAL_TAU**2)
        self.patience, self.measures = patience, measures
        self.best_gains = np.zeros(len(self.readings))
        self.best_shapes = np.tile(Z_GRID, (len(self.readings), 1))

    def shapes(self) -> tuple[Array | None, ...]:
        pairs = zip(self.best_shapes, self.best_gains, strict=True)
        return tuple(shape if gain >= CONVINCING else None for shape, gain in pairs)

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        self._consider_stopping(trainer, epochs=trainer.current_epoch)

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        z = torch.from_numpy(Z_GRID).to(module.totals)[:, None].expand(-1, len(self.readings))
        with evaluating(module.decoder):
            sources = module.decoder.sources(z)
        # From rank 0, since unlike devices may round differently.
        maps = trainer.strategy.broadcast(sources.T.cpu()).double().numpy()
        total = 0.0
        for k in np.flatnonzero(np.isfinite(maps).all(axis=1)):
            shape = rising(maps[k])
            each = gains(shape, self.readings[k], self.shares[k])
            gain = np.logaddexp(each + np.log1p(-_HEDGE), np.log(_HEDGE)).sum()
            total += gain
            if gain > self.best_gains[k]:
                self.best_gains[k], self.best_shapes[k] = gain, shape
        module.measures = {**self.measures, "held_out_gain": float(total / self.readings.shape[1])}
        self._consider_stopping(trainer, epochs=trainer.current_epoch + 1)

    def state_dict(self) -> dict[str, Any]:
        return {"gains": torch.tensor(self.best_gains), "shapes": torch.tensor(self.best_shapes)}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.best_gains, self.best_shapes = (state_dict[k].numpy() for k in ("gains", "shapes"))

    def _consider_stopping(self, trainer: Trainer, epochs: int) -> None:
        if epochs >= self.patience and self.best_gains.max() < PROMISING:
            trainer.should_stop = True
