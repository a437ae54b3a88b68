"""Runs Lightning's Trainer, and leaves the process as it found it."""

import logging
import os
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import torch
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.callbacks import ProgressBar
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from hypersindy.errors import InputError
from hypersindy.training import cluster
from hypersindy.training.callbacks.history import History
from hypersindy.training.callbacks.progress import Progress
from hypersindy.training.callbacks.safeguard import Safeguard, SignalStop
from hypersindy.training.checkpoints import AtomicCheckpointIO, check_resumable
from hypersindy.training.datamodule import ExamplesDataModule
from hypersindy.training.devices import placement
from hypersindy.training.module import HyperSINDyModule
from hypersindy.training.options import Interrupted, RunOptions
from hypersindy.training.parts import Factory


def train(
    module: HyperSINDyModule,
    data: ExamplesDataModule,
    callbacks: Sequence[Callback],
    epochs: int,
    run: RunOptions,
    stamp: dict[str, Any],
    make_trainer: Factory | None = None,
) -> tuple[dict[str, list[float]], bool]:
    """Train `module` in place. Returns the history, and whether this process is rank 0.

    The arguments that `make_trainer` has bound win over ours, and add to our lists.
    """
    path, start = run.checkpoint, run.starting_point
    if start is not None:
        check_resumable(start, stamp, epochs, fork=start != path)
    _check_callbacks(callbacks, validates=data.validation is not None)
    module.watched = bool(run.custom)  # our own callbacks need no self.log, which costs 3%
    history, given = History(), dict(getattr(make_trainer, "keywords", {}))
    callbacks = [*callbacks, *_listed(given.pop("callbacks", None))]
    has_bar = given.get("enable_progress_bar") or any(isinstance(c, ProgressBar) for c in callbacks)
    with (
        _quiet(),
        steady_arithmetic(run.threads),
        cluster.own_rank(run.devices, run.num_nodes),
        tempfile.TemporaryDirectory() as empty,
    ):
        arguments: dict[str, Any] = placement(run)
        arguments |= {
            "max_epochs": epochs,
            # Under SLURM, Lightning would load any hpc_ckpt_N.ckpt that it finds there.
            "default_root_dir": empty,
            "enable_progress_bar": bool(has_bar),
            "enable_model_summary": False,
            "use_distributed_sampler": False,
            "num_sanity_val_steps": 0,
            "limit_val_batches": 0 if data.validation is None else None,
        }
        given["plugins"] = [
            *arguments["plugins"],
            *_listed(given.get("plugins")),
            AtomicCheckpointIO(),
        ]
        if given.get("logger") is not False:
            given["logger"] = [*run.loggers, *_listed(given.get("logger"))] or False
        given["callbacks"] = [
            *callbacks,
            history,
            *([Progress()] if run.progress and not has_bar else []),
            Safeguard(path, run.checkpoint_seconds, stamp),
        ]
        if not given.pop("enable_checkpointing", True):
            given["callbacks"][-1].path = None  # it still watches for signals and NaN
        given["enable_checkpointing"] = True
        try:
            trainer = (make_trainer or Trainer)(**arguments | given)
        except (MisconfigurationException, TypeError, ValueError) as error:
            raise InputError(f"The Trainer refused its arguments: {error}") from error
        for logger in trainer.loggers if run.custom else ():  # they win over the module's settings
            logger.log_hyperparams({"overrides": dict(run.custom)})
        try:
            trainer.fit(module, datamodule=data, ckpt_path=start, weights_only=True)
        except SignalStop as stop:
            raise Interrupted(stop.number, path) from None
        except MisconfigurationException as error:
            raise InputError(f"Lightning refused the run: {error}") from error
    return history.columns, trainer.is_global_zero


def _listed(value: Any) -> list[Any]:
    if value is None or isinstance(value, bool):
        return []
    return list(value) if isinstance(value, Sequence) else [value]


def _check_callbacks(callbacks: Sequence[Any], validates: bool) -> None:
    for callback in callbacks:
        name = type(callback).__name__
        if not isinstance(callback, Callback):
            raise InputError(f"{name} is no callback. Derive it from lightning.Callback.")
        if getattr(callback, "monitor", None) == "val_loss" and not validates:
            raise InputError(
                f"{name} watches val_loss, which needs held-out rows. Add holdout=0.2."
            )


@contextmanager
def steady_arithmetic(threads: int) -> Iterator[None]:
    """A fixed number of threads, and no denormals: a dropped term's momentum decays into them."""
    before = torch.get_num_threads()
    flushed = bool(torch.tensor(1e-30, dtype=torch.float32) * 1e-10 == 0)
    torch.set_num_threads(threads)
    torch.set_flush_denormal(True)
    unset = "OMP_NUM_THREADS" not in os.environ
    if unset:
        os.environ["OMP_NUM_THREADS"] = str(threads)  # or the DDP launcher picks a number
    try:
        with torch.enable_grad():
            yield
    finally:
        torch.set_num_threads(before)
        torch.set_flush_denormal(flushed)
        if unset:
            del os.environ["OMP_NUM_THREADS"]


@contextmanager
def _quiet() -> Iterator[None]:
    loggers = [logging.getLogger(name) for name in ("lightning.pytorch", "lightning.fabric")]
    levels = [logger.level for logger in loggers]
    try:
        for logger in loggers:
            logger.setLevel(logging.ERROR)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module=r"lightning\.")
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
