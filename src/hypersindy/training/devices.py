"""From the run's options to the Trainer's devices, strategy and cluster."""

import inspect
from collections.abc import Sequence
from typing import Any

import torch
from lightning.pytorch.strategies import DDPStrategy
from torch.nn.parallel import DistributedDataParallel

from hypersindy.errors import InputError
from hypersindy.training import cluster
from hypersindy.training.options import RunOptions

_UNUSED = "ddp_find_unused_parameters_true"  # for a user's network that leaves some out
_CHOICES = {
    "accelerator": ("auto", "cpu", "gpu", "cuda", "mps"),
    "strategy": ("auto", "ddp", _UNUSED),
    "precision": ("32-true", "32", "64-true", "64", "bf16-mixed", "16-mixed"),
}


def placement(run: RunOptions) -> dict[str, Any]:
    """The Trainer's arguments, or an `InputError` if the machine can't honour them."""
    for name, choices in _CHOICES.items():
        if str(getattr(run, name)) not in choices:
            raise InputError(
                f"Unknown trainer.{name} {getattr(run, name)!r}. "
                f"Choose one of {', '.join(choices)}."
            )
    for name in ("num_nodes", "threads"):
        if not _is_count(getattr(run, name), least=1):
            raise InputError(
                f"trainer.{name} must be a whole number above 0, not {getattr(run, name)!r}."
            )
    accelerator, present = _accelerator(run.accelerator)
    if accelerator == "mps" and str(run.precision).startswith("64"):
        raise InputError(
            f"Apple's MPS has no double precision. Use trainer=cpu with trainer.precision="
            f"{run.precision}, or leave the precision at 32-true."
        )
    environment = cluster.environment(run.devices, run.num_nodes)
    tasks = cluster.tasks_per_node(environment, run.num_nodes)
    devices = _devices(run.devices, present, tasks)
    several = run.num_nodes * (devices if isinstance(devices, int) else len(devices)) > 1
    # The ranks agree on the mask when it changes, so no step needs rank 0's buffers.
    renamed = "forward_sync_buffers" in inspect.signature(DistributedDataParallel).parameters
    ddp: dict[str, Any] = {
        "forward_sync_buffers" if renamed else "broadcast_buffers": False,
        "find_unused_parameters": run.strategy == _UNUSED,
    }
    return {
        "accelerator": accelerator,
        "devices": devices,
        "num_nodes": run.num_nodes,
        "precision": run.precision,
        "strategy": DDPStrategy(**ddp) if several else "auto",
        "plugins": [environment],
    }


def _accelerator(wanted: str) -> tuple[str, int | None]:
    """The kind of device, and how many there are if they are GPUs."""
    if wanted in ("auto", "gpu", "cuda") and torch.cuda.is_available():
        return "cuda", torch.cuda.device_count()
    if wanted in ("gpu", "mps") and torch.backends.mps.is_available():
        return "mps", 1
    if wanted in ("auto", "cpu"):
        return "cpu", None
    raise InputError(
        "A GPU was asked for, but torch finds none on this machine. "
        "Use trainer=cpu, or check the driver and that torch was built for it."
    )


def _devices(wanted: Any, gpus: int | None, tasks: int | None) -> int | list[int]:
    if wanted in ("auto", -1):
        wanted = tasks or gpus or 1
    listed = gpus and isinstance(wanted, Sequence) and wanted
    if listed and all(_is_count(index, least=0) for index in wanted):
        needed = max(wanted) + 1
    elif _is_count(wanted, least=1):
        needed = wanted
    else:
        raise InputError(
            f"trainer.devices must be a number above 0, auto or a list of GPUs, not {wanted!r}."
        )
    if gpus is not None and needed > gpus:
        hint = " Each task must see all of its node's GPUs: ask for --gpus-per-node." * bool(tasks)
        raise InputError(
            f"trainer.devices={wanted} needs {needed} GPUs, but torch finds {gpus}.{hint}"
        )
    return list(wanted) if listed else wanted


def _is_count(value: Any, least: int) -> bool:
    return isinstance(value, int) and not isinstance(value, bool) and value >= least
