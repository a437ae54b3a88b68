"""The loss's weights as functions of the epoch, which counts from 0."""

from dataclasses import dataclass
from typing import Any

from lightning.pytorch import Trainer

from hypersindy.errors import InputError
from hypersindy.settings import PaperSettings
from hypersindy.training.callbacks.base import EpochCallback


class Schedule(EpochCallback):
    """Sets `module.beta` or `module.l0_weight` by the epoch alone, so it holds in a resumed run."""

    def apply(self, epoch: int, module: Any) -> None:
        raise NotImplementedError

    def on_train_epoch_start(self, trainer: Trainer, module: Any) -> None:
        self.apply(trainer.current_epoch, module)

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        # A run that resumes within an epoch skips that epoch's start.
        self.on_train_epoch_start(trainer, module)


def ramp(start: float, end: float, epoch: float, epochs: float) -> float:
    return end if epoch >= epochs else start + (end - start) * epoch / epochs


@dataclass(eq=False)
class BetaWarmup(Schedule):
    """β rises linearly from `start` to `end` over `epochs`, and stays there until a spike."""

    start: float = PaperSettings.beta_start
    end: float = PaperSettings.beta
    epochs: int = PaperSettings.beta_warmup_epochs

    def apply(self, epoch: int, module: Any) -> None:
        module.beta = ramp(self.start, self.end, epoch, self.epochs)

    def on_train_epoch_start(self, trainer: Trainer, module: Any) -> None:
        super().on_train_epoch_start(trainer, module)
        for other in getattr(trainer, "callbacks", ()):
            if isinstance(other, BetaSpike):  # it wins, wherever it stands in the list
                other.apply(trainer.current_epoch, module)


@dataclass(eq=False)
class _Spike(Schedule):
    value: float | None = None
    epoch: int | None = None

    def __post_init__(self) -> None:
        if self.value is not None and self.epoch is None:
            raise InputError(f"{type(self).__name__} needs the epoch at which it begins.")

    def holds(self, epoch: int) -> bool:
        return self.value is not None and epoch >= (self.epoch or 0)


class BetaSpike(_Spike):
    """β is `value` from `epoch` to the end. With no value there is no spike."""

    def apply(self, epoch: int, module: Any) -> None:
        if self.holds(epoch):
            module.beta = self.value


class L0Spike(_Spike):
    """λ is `value` from `epoch` to the end. With no value there is no spike."""

    def apply(self, epoch: int, module: Any) -> None:
        if self.holds(epoch):
            module.l0_weight = self.value


@dataclass(eq=False)
class Sharpening(Schedule):
    """The auto recipe's τ falls linearly from `start` to `end` over `epochs`, and β is 2τ²."""

    start: float
    end: float
    epochs: float

    def apply(self, epoch: int, module: Any) -> None:
        tau = module.encoder.tau = module.decoder.tau = ramp(
            self.start, self.end, epoch, self.epochs
        )
        module.beta, module.l0_weight = 2 * tau**2, 0.0
