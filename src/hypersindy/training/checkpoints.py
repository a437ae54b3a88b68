"""Checkpoints that are whole or absent, and that belong to the run that opens them."""

import hashlib
import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch
from lightning.pytorch.plugins.io import TorchCheckpointIO

from hypersindy.assumptions import Assumptions
from hypersindy.atomic import write_atomically
from hypersindy.data.derivatives import Pairs
from hypersindy.data.trajectories import Trajectories
from hypersindy.errors import InputError
from hypersindy.training.options import CHECKPOINT_NAME, DECIDING

FORMAT = 2
STAMP_KEY = "hypersindy"
MODULE_KEY = "hypersindy_module"

_USUAL = f"checkpoints/{CHECKPOINT_NAME}"
_SAMPLE = 2000
_FREE = ("epochs", "hypernetwork")
_FREE_IN_A_FORK = ("beta", "l0", "threshold", "gradient_clip", "custom")
_RESTORED = ("model.optimizer", "model.scheduler")


class AtomicCheckpointIO(TorchCheckpointIO):
    """Lightning stages a file in the temporary folder, from where a move may be a slow copy."""

    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None
    ) -> None:
        buffer = io.BytesIO()
        torch.save(checkpoint, buffer)
        try:
            Path(path).parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot make the folder for {path}: {error.strerror}.") from None
        write_atomically(Path(path), buffer.getvalue())

    def load_checkpoint(self, *arguments: Any, **options: Any) -> dict[str, Any]:
        checkpoint = super().load_checkpoint(*arguments, **options)
        if MODULE_KEY in checkpoint:
            return checkpoint
        # Release 0.1.0 took the place within an epoch from the step, and stored none.
        loop = checkpoint["loops"]["fit_loop"]
        done = loop["epoch_loop.batch_progress"]["current"]["ready"]
        place = {"epoch": checkpoint["epoch"], "done": done}
        loop["state_dict"].setdefault("combined_loader", [place])
        return checkpoint


@dataclass(frozen=True)
class ModuleRecord:
    """What a module stores beside its weights.

    Attributes:
        epochs, batches: The whole epochs that were trained, and the batches of the latest.
        optimizers: The classes of the optimisers and schedulers.
        pairs: Rows on which to judge the equations without the data.
        networks: For the encoder and the decoder, its `layers` and what made it, its `maker`.
    """

    epochs: int
    batches: int
    optimizers: list[str]
    pairs: Pairs | None
    networks: dict[str, dict[str, Any]]
    format: int = FORMAT

    def write(self, checkpoint: dict[str, Any], terms: int) -> None:
        """Of the rows, enough are kept to regress on so many `terms`."""
        record = checkpoint[MODULE_KEY] = dict(vars(self))
        if (pairs := record.pop("pairs")) is not None:
            kept = slice(None, None, max(1, len(pairs.rows) // max(_SAMPLE, 5 * terms)))
            parts = pairs.points, pairs.derivatives  # as float32, which every device can load
            record["pairs"] = [torch.tensor(part[kept], dtype=torch.float32) for part in parts]

    @classmethod
    def read(cls, checkpoint: dict[str, Any]) -> Self:
        record = checkpoint.get(MODULE_KEY) or {"format": 1, "epochs": checkpoint["epoch"] + 1}
        _check_format("The checkpoint", record["format"])
        kept = [part.cpu().double().numpy() for part in record.get("pairs", ())]
        pairs = Pairs(np.arange(len(kept[0])), *kept) if kept else None
        return cls(
            record["epochs"],
            record.get("batches", 1),
            record.get("optimizers", []),
            pairs,
            record.get("networks", {}),
            record["format"],
        )


def make_stamp(data: Trajectories, settings: dict[str, Any]) -> dict[str, Any]:
    """What a checkpoint must match. A run may be given more epochs."""
    fixed = {name: value for name, value in settings.items() if name not in _FREE}
    custom = {
        key: value
        for key, value in fixed.pop("custom", {}).items()
        if not key.startswith("trainer.") or key.removeprefix("trainer.") in DECIDING
    }
    fixed |= {"custom": custom} if custom else {}
    return {"format": FORMAT, "data": _digest(data), "settings": fixed}


def stamp_of(path: Path) -> dict[str, Any]:
    """The checkpoint's stamp and its last `epoch`. One from a user's Trainer has no `data`."""
    if not path.is_file():
        raise InputError(f"There is no checkpoint {path}. Give a file such as RUN_DIR/{_USUAL}.")
    try:
        checkpoint = torch.load(path, map_location="cpu", weights_only=True)
        stamp = checkpoint.get(STAMP_KEY)
        if stamp is None:
            about = checkpoint["hyper_parameters"]
            settings = {name: about["problem"][name] for name in ("derivative", "library")}
            stamp = {"format": checkpoint[MODULE_KEY]["format"], "settings": settings}
        stamp = {**stamp, "epoch": checkpoint["epoch"], "whole": "optimizer_states" in checkpoint}
        version = stamp["format"]
    except Exception:  # a damaged file can fail in any of zip's and pickle's ways
        raise InputError(
            f"{path} is damaged, or is no HyperSINDy checkpoint. Start a new run."
        ) from None
    _check_format(str(path), version)
    return stamp


def check_resumable(path: Path, stamp: dict[str, Any], epochs: int, fork: bool = False) -> None:
    """A `fork` is a new run from another's checkpoint, and may have another schedule."""
    found = stamp_of(path)
    if not found["whole"]:
        raise InputError(f"{path} holds only weights. Save it with save_weights_only=False.")
    if "data" in found and found["data"] != stamp["data"]:
        raise InputError(
            f"The data have changed since {path} was written. Restore them, or start a new run."
        )
    old, new = found["settings"], stamp["settings"]
    # These are stamped only where given. Any other that a checkpoint lacks is newer than it.
    optional = {*vars(Assumptions()), "custom"} if "data" in found else set()
    for name in sorted(old.keys() & new.keys() | optional):
        if old.get(name) != new.get(name) and not (fork and name.startswith(_FREE_IN_A_FORK)):
            raise InputError(
                f"Cannot resume with {name}={new.get(name)!r}: {path} was written with "
                f"{old.get(name)!r}. Keep that, or start a new run."
            )
    for key, value in new.get("custom", {}).items():
        if (
            key.startswith(_RESTORED)
            and "data" in found
            and old.get("custom", {}).get(key) != value
        ):
            raise InputError(
                f"Cannot set {key} here: the optimiser and the scheduler go on as they are in "
                f"{path}. Leave it out, or start a new run."
            )
    if found["epoch"] >= epochs:
        raise InputError(
            f"{path} has reached epoch {found['epoch'] + 1}, past the {epochs} asked for. "
            "Raise trainer.max_epochs."
        )


def _check_format(name: str, version: Any) -> None:
    if version not in (1, FORMAT):
        raise InputError(
            f"{name} has checkpoint format {version}, and this release reads up to {FORMAT}. "
            "Resume it with the release that wrote it."
        )


def _digest(data: Trajectories) -> str:
    digest = hashlib.sha256()
    for values in (data.points, data.times, data.starts, data.derivatives):
        if values is not None:
            digest.update(np.ascontiguousarray(values, dtype=float).data)
    return digest.hexdigest()
