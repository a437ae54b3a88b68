"""The model file: arrays in safetensors, the rest as JSON in its header. It holds no code."""

import json
import os
from pathlib import Path

import numpy as np
import safetensors.numpy
from safetensors import SafetensorError, safe_open

from hypersindy.atomic import write_atomically
from hypersindy.errors import InputError
from hypersindy.model.fitted import FittedModel
from hypersindy.output.stored_form import FORMAT, from_stored, to_stored

FILE_NAME = "model.safetensors"
_KEY = "hypersindy"


def save_model(model: FittedModel, path: str | os.PathLike[str]) -> None:
    """Write `model` to `path`, or into the folder `path`. A failure leaves the old file whole."""
    header, arrays = to_stored(model)
    data = safetensors.numpy.save(
        # safetensors stores the memory as it lies, so a transposed view would come back scrambled.
        {name: np.array(array, order="C") for name, array in arrays.items() if array is not None},
        {_KEY: json.dumps(header, default=lambda number: number.tolist())},
    )
    file = _file(path)
    try:
        write_atomically(file, data)
    except OSError as error:
        raise InputError(
            f"Cannot write {file}: {error.strerror}. Choose a folder that exists and has room."
        ) from error


def load_model(path: str | os.PathLike[str]) -> FittedModel:
    """The model in the file `path`, or in the run folder `path`."""
    file = _file(path)
    try:
        with open(file, "rb") as stream:
            opening = stream.read(64)
    except OSError as error:
        raise InputError(
            f"Cannot read {file}: {error.strerror}. Give a run's folder or its {FILE_NAME}."
        ) from None
    foreign = InputError(
        f"{file} is not a HyperSINDy model. Give a run's {FILE_NAME}, or a file from model.save."
    )
    try:
        with safe_open(file, framework="numpy") as stored:
            text = (stored.metadata() or {}).get(_KEY)
            if text is None:
                raise foreign
            header = json.loads(text)
            if header["format"] > FORMAT:
                raise InputError(
                    f"{file} has format {header['format']}, newer than format {FORMAT}, which "
                    "this release reads. Upgrade hypersindy-lightning."
                )
            names = stored.keys()
            arrays = {name: stored.get_tensor(name) for name in names}
        return from_stored(header, arrays)
    except InputError:
        raise
    except (SafetensorError, OSError):
        # Our files name themselves in their first bytes, so even a stump can be told apart.
        if len(opening) == 64 and _KEY.encode() not in opening:
            raise foreign from None
        cause = "it is truncated"
    except KeyError as error:
        cause = f"it lacks {error}"
    except (
        ValueError,
        TypeError,
        AttributeError,
        IndexError,
        OverflowError,
        RecursionError,
    ) as error:
        cause = str(error).rstrip(".")
    raise InputError(f"{file} is damaged: {cause}. Copy it again, or save the model again.")


def _file(path: str | os.PathLike[str]) -> Path:
    given = Path(os.path.expanduser(path))
    return given / FILE_NAME if os.path.isdir(given) else given
