"""Checkpoints that are whole or absent, and that belong to the run that opens them."""

import hashlib
import io
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning.pytorch.plugins.io import TorchCheckpointIO

from hypersindy.atomic import write_atomically
from hypersindy.data.trajectories import Trajectories
from hypersindy.errors import InputError

FORMAT = 1
STAMP_KEY = "hypersindy"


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


def make_stamp(data: Trajectories, settings: dict[str, Any]) -> dict[str, Any]:
    """What a checkpoint must match. A run may be given more epochs."""
    digest = hashlib.sha256()
    for values in (data.points, data.times, data.starts, data.derivatives):
        if values is not None:
            digest.update(np.ascontiguousarray(values, dtype=float).data)
    fixed = {name: value for name, value in settings.items() if name != "epochs"}
    return {"format": FORMAT, "data": digest.hexdigest(), "settings": fixed}


def check_resumable(path: Path, stamp: dict[str, Any], epochs: int) -> None:
    try:
        checkpoint = torch.load(path, map_location="cpu", weights_only=True)
        found = checkpoint[STAMP_KEY]
        version = found["format"]
    except Exception:  # a damaged file can fail in any of zip's and pickle's ways
        raise InputError(
            f"{path} is damaged, or is no HyperSINDy checkpoint. Start a new run."
        ) from None
    if version != FORMAT:
        raise InputError(
            f"{path} has checkpoint format {version}, and this release reads format {FORMAT}. "
            "Resume it with the release that wrote it."
        )
    if found["data"] != stamp["data"]:
        raise InputError(
            f"The data have changed since {path} was written. Restore them, or start a new run."
        )
    for name, value in stamp["settings"].items():
        # A setting that is newer than the checkpoint cannot have differed.
        if found["settings"].get(name, value) != value:
            raise InputError(
                f"Cannot resume with {name}={value!r}: {path} was written with "
                f"{found['settings'].get(name)!r}. Keep that, or start a new run."
            )
    if checkpoint["epoch"] >= epochs:
        raise InputError(
            f"{path} has reached epoch {checkpoint['epoch'] + 1}, past the {epochs} asked for. "
            "Raise trainer.max_epochs."
        )
