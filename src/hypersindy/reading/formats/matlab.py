"""MATLAB's files up to version 7. Version 7.3 is HDF5."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hypersindy.arrays import Array
from hypersindy.errors import InputError
from hypersindy.reading import limits
from hypersindy.reading.formats.named_arrays import named_arrays
from hypersindy.reading.formats.simulink import simulink_table
from hypersindy.reading.overrides import Overrides
from hypersindy.reading.table.table import Table

_OBJECTS = (
    "MATLAB objects, such as a timeseries or a table, which only MATLAB can open. "
    "Save plain arrays, or have Simulink log a Structure With Time."
)


def read_matlab(path: Path, overrides: Overrides) -> Table:
    from scipy.io import loadmat, whosmat

    with path.open("rb") as stream:
        shapes = _shapes(whosmat, stream)
        limits.check_values(path.name, sum(map(math.prod, shapes)))
        stream.seek(0)
        content = loadmat(stream, simplify_cells=True)
    arrays = dict(_flatten({key: value for key, value in content.items() if key != "None"}))
    objects = "__function_workspace__" in content
    if objects and not any(a.size > 1 and a.dtype.kind in "iuf" for a in arrays.values()):
        raise InputError(f"{path.name} holds only {_OBJECTS}")
    table = simulink_table(path.name, arrays, overrides) or named_arrays(
        path.name, arrays, overrides
    )
    return table.noting(f"Not read: {_OBJECTS}") if objects else table


def _shapes(whosmat: Any, stream: Any) -> list[tuple[int, ...]]:
    try:
        return [shape for _, shape, _ in whosmat(stream)]
    except TypeError:  # An object has no shape.
        return []


def _flatten(content: Mapping[str, Any], group: str = "") -> Iterator[tuple[str, Array]]:
    """The fields of structs and the members of cell arrays, each under its path."""
    for key, value in content.items():
        if key.startswith("__"):
            continue
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{group}{key}/")
        elif isinstance(value, list):
            yield from _flatten({f"{key}_{i}": item for i, item in enumerate(value)}, group)
        elif (array := np.asarray(value)).dtype != object:
            yield group + key, array
        elif all(isinstance(item, str) for item in array.flat):
            yield group + key, array.astype(str)
        elif array.ndim:
            yield from _flatten({f"{key}_{i}": item for i, item in enumerate(array.flat)}, group)
