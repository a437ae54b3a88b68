"""NumPy's files."""

import math
import zipfile
from pathlib import Path
from typing import IO

import numpy as np

from hypersindy.errors import InputError
from hypersindy.reading import limits
from hypersindy.reading.formats.named_arrays import array_table, named_arrays
from hypersindy.reading.overrides import Overrides
from hypersindy.reading.table.table import Table

_NO_PICKLES = (
    "holds Python objects, and loading those could run code. Save plain arrays of numbers, "
    "for unequal trajectories with numpy.savez(path, *trajectories)."
)


def read_npy(path: Path, overrides: Overrides) -> Table:
    with path.open("rb") as stream:
        count, objects = _announced(stream)
    if objects:
        raise InputError(f"{path.name} {_NO_PICKLES}")
    limits.check_values(path.name, count)
    try:
        array = np.load(path)
    except ValueError as error:
        raise OSError("it holds fewer values than it announces") from error
    return array_table(path.name, array, overrides)


def read_npz(path: Path, overrides: Overrides) -> Table:
    plain = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as stream:
                    count, objects = _announced(stream)
                if not objects:
                    plain[member.removesuffix(".npy")] = count
    if not any(count > 1 for count in plain.values()):
        raise InputError(f"{path.name} has no array of samples, or it {_NO_PICKLES}")
    limits.check_values(path.name, sum(plain.values()))
    with np.load(path) as stored:
        table = named_arrays(path.name, {key: stored[key] for key in plain}, overrides)
        pickled = ", ".join([key for key in stored.files if key not in plain][:12])
    return (
        table.noting(f"Not read, since they are no plain arrays: {pickled}.") if pickled else table
    )


def _announced(stream: IO[bytes]) -> tuple[int, bool]:
    """From an array's header: the count of its values, and whether they are Python objects."""
    old = np.lib.format.read_magic(stream) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(stream)
    return math.prod(shape) * len(dtype.names or "_"), dtype.hasobject
