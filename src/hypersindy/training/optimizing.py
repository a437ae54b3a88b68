"""Making a module's optimiser and scheduler, and knowing them again in a checkpoint."""

from collections.abc import Iterable
from functools import partial
from typing import Any, Literal

from lightning.pytorch import Trainer
from torch import nn
from torch.optim import Adam, AdamW, Optimizer
from torch.optim.lr_scheduler import ReduceLROnPlateau

from hypersindy.errors import InputError
from hypersindy.training.parts import Factory, build


def optimizer_of(
    make: Factory, parameters: Iterable[nn.Parameter], rate: float | None, trainer: Trainer
) -> Optimizer:
    # One kernel for all parameters. Under mixed precision Lightning could not clip with it.
    adam = isinstance(make, partial) and make.func in (Adam, AdamW)
    chosen = {"fused", "foreach"} & set(getattr(make, "keywords", ()))
    fused = adam and not chosen and trainer.precision.endswith("true")
    if rate is not None:  # only now, since this hides the class inside a partial of Hydra's
        make = partial(make, lr=rate)
    return build(make, parameters, **({"fused": True} if fused else {}))


def with_scheduler(
    optimizer: Optimizer, make: Factory | Literal[False], interval: str, trainer: Trainer
) -> Any:
    """What `configure_optimizers` returns."""
    if not make:
        return optimizer
    scheduler = {"scheduler": build(make, optimizer), "interval": interval}
    if isinstance(scheduler["scheduler"], ReduceLROnPlateau):
        if interval == "step":
            raise InputError("ReduceLROnPlateau watches epochs. Leave scheduler_interval out.")
        validates = getattr(getattr(trainer, "datamodule", None), "validation", None)
        scheduler["monitor"] = "val_loss" if validates else "loss"
        scheduler["frequency"] = (validates and trainer.check_val_every_n_epoch) or 1
    return {"optimizer": optimizer, "lr_scheduler": scheduler}


def kinds_in(trainer: Trainer) -> list[str]:
    """The classes of the Trainer's optimisers and schedulers."""
    schedulers = [config.scheduler for config in trainer.lr_scheduler_configs]
    return [type(each).__name__ for each in (*trainer.optimizers, *schedulers)]


def check_kinds(stored: list[str], own: list[str]) -> None:
    """Lightning would load one class's state into another, which then fails or takes its rates."""
    if any(old != new for old, new in zip(stored, own, strict=False)):
        raise InputError(
            f"The checkpoint was trained with {' and '.join(stored)}, and cannot go on with "
            f"{' and '.join(own)}. Give the same optimiser and scheduler. For its weights alone, "
            "use load_from_checkpoint(path) with no ckpt_path."
        )
