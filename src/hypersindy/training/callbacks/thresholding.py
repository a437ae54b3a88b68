"""The paper's permanent thresholding, with patience."""

from dataclasses import dataclass
from typing import Any

import torch
from lightning.pytorch import Trainer
from torch import Tensor

from hypersindy.nn.mlp import evaluating
from hypersindy.nn.noise import normal
from hypersindy.settings import PaperSettings
from hypersindy.training.callbacks.base import EpochCallback
from hypersindy.training.streams import Stream

# The share of an interval over which a term is judged. From one epoch to the next, the mean of a
# term that carries noise moves by more than the paper's thresholds.
_RECENT = 0.2


def mean_and_spread(network: Any, z: Tensor) -> Tensor:
    """Of the gated coefficients at `z`, as (2, variables, terms)."""
    spread, mean = torch.std_mean(network.coefficients(z), dim=1, correction=0)
    return network.spread_out(torch.stack([mean, spread]))


def under_the_prior(module: Any, epoch: int, count: int) -> Tensor:
    """The `mean_and_spread` at `count` prior samples, which are the same on every rank."""
    network, rng = module.decoder, Stream.PRIOR.rng(module.seed, epoch)
    return mean_and_spread(network, normal((count, network.latents), rng, network.log_alpha))


@dataclass(eq=False)
class Thresholding(EpochCallback):
    """After every `interval`-th epoch but 0, drops the terms whose mean is under `threshold`.

    With `patience=0` that is all, as in the paper. But a true term's mean may only be passing
    through zero. So otherwise the mean is averaged over the last fifth of the interval, and the
    first `patience` thresholdings spare a term whose spread is over the threshold.
    """

    threshold: float = PaperSettings.threshold
    interval: int = PaperSettings.threshold_interval
    samples: int = PaperSettings.threshold_samples
    patience: int = PaperSettings.threshold_patience

    def __post_init__(self) -> None:
        self.recent: dict[int, Tensor] = {}  # by epoch

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        # A run that resumes from an epoch's last batch skips that epoch's end.
        if module.epochs_trained < trainer.current_epoch:
            self._after(trainer.current_epoch - 1, trainer, module)

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        self._after(trainer.current_epoch, trainer, module)

    def state_dict(self) -> dict[str, Any]:
        return {"recent": dict(self.recent)}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.recent = dict(state_dict["recent"])

    def _after(self, epoch: int, trainer: Trainer, module: Any) -> None:
        if not epoch:
            self.recent = {}  # it may have served another module
            return
        epochs_left = -epoch % self.interval
        if epochs_left < (_RECENT * self.interval if self.patience else 1):
            with evaluating(module.decoder):
                self.recent[epoch] = under_the_prior(module, epoch, self.samples).cpu()
        if epochs_left:
            return
        # Unlike devices may round differently, so rank 0 decides.
        mean, spread = trainer.strategy.broadcast(torch.stack([*self.recent.values()]).mean(dim=0))
        spared = (spread >= self.threshold) & (epoch <= self.patience * self.interval)
        module.decoder.drop(((mean.abs() < self.threshold) & ~spared).to(module.device))
        self.recent = {}
