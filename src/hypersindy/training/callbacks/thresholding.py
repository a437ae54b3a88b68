"""The paper's permanent thresholding."""

from dataclasses import dataclass
from typing import Any

import torch
from lightning.pytorch import Trainer
from torch import Tensor

from hypersindy.nn.noise import normal
from hypersindy.settings import PaperSettings
from hypersindy.training.callbacks.base import EpochCallback
from hypersindy.training.streams import Stream


def prior_coefficients(module: Any, epoch: int, count: int) -> Tensor:
    """The live gated coefficients at `count` prior samples, which are the same on every rank."""
    network = module.decoder
    z = normal((count, network.latents), Stream.PRIOR.rng(module.seed, epoch), like=network.bias)
    return network.coefficients(z)


@dataclass(eq=False)
class Thresholding(EpochCallback):
    """After every `interval`-th epoch but 0, drops the terms whose mean is under `threshold`."""

    threshold: float = PaperSettings.threshold
    interval: int = PaperSettings.threshold_interval
    samples: int = PaperSettings.threshold_samples

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        # A run that resumes from an epoch's last batch skips that epoch's end.
        if module.epochs_trained < trainer.current_epoch:
            self._after(trainer.current_epoch - 1, trainer, module)

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        self._after(trainer.current_epoch, trainer, module)

    @torch.no_grad()
    def _after(self, epoch: int, trainer: Trainer, module: Any) -> None:
        if epoch and epoch % self.interval == 0:
            mean = prior_coefficients(module, epoch, self.samples).mean(dim=1)
            small = module.decoder.spread_out(mean).abs() < self.threshold
            # Unlike devices may round differently, so rank 0 decides.
            module.decoder.drop(trainer.strategy.broadcast(small.cpu()).to(small.device))
