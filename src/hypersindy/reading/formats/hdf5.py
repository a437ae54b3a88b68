"""Plain HDF5, and MATLAB's version 7.3, which stores each matrix transposed."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hypersindy.arrays import Array
from hypersindy.reading import limits
from hypersindy.reading.formats.named_arrays import named_arrays
from hypersindy.reading.formats.simulink import simulink_table
from hypersindy.reading.overrides import Overrides
from hypersindy.reading.table.table import Table


def is_netcdf(path: Path) -> bool:
    """NetCDF 4 is HDF5 with named dimensions."""
    import h5py

    with h5py.File(path, "r") as file:
        return any("DIMENSION_LIST" in node.attrs for node in _datasets(file, deep=False).values())


def read_hdf5(path: Path, overrides: Overrides) -> Table:
    import h5py

    with h5py.File(path, "r") as file:
        nodes = _datasets(file, deep=True)
        limits.check_values(
            path.name, sum(n.size * len(n.dtype.names or "_") for n in nodes.values())
        )
        arrays = _stated_dt(file.attrs, "")
        units = {}
        for key, node in nodes.items():
            arrays[key] = _values(node)
            group = key[: key.rfind("/") + 1]
            arrays |= _stated_dt(node.parent.attrs, group) | _stated_dt(node.attrs, group)
            unit = node.attrs.get("units", node.attrs.get("unit", ""))
            units[key[len(group) :]] = unit.decode() if isinstance(unit, bytes) else str(unit)
    table = simulink_table(path.name, arrays, overrides) or named_arrays(
        path.name, arrays, overrides
    )
    columns = [replace(c, unit=c.unit or units.get(c.name, "")) for c in table.columns]
    return replace(table, columns=columns)


def _datasets(file: Any, deep: bool) -> dict[str, Any]:
    """Only those that are stored in the file itself: a link could name any other file."""
    import h5py

    found = {}

    def collect(key: str, node: Any) -> None:
        own = isinstance(node, h5py.Dataset) and not node.external and not node.is_virtual
        if own and key[0] != "#" and node.size and (deep or "/" not in key):
            found[key] = node

    file.visititems(collect)
    return found


def _values(node: Any) -> Array:
    import h5py

    if "MATLAB_empty" in node.attrs:
        return np.zeros(0)
    if node.attrs.get("MATLAB_class") in (b"char", "char"):
        return np.array("".join(map(chr, np.asarray(node).T.ravel())))
    if h5py.check_string_dtype(node.dtype):
        return np.array(node.asstr(errors="replace")[()], dtype=str)
    if node.dtype.kind not in "iufbV":
        return np.zeros(0)
    array = np.asarray(node)
    return np.squeeze(array.T if "MATLAB_class" in node.attrs else array)


def _stated_dt(attributes: Any, group: str) -> dict[str, Array]:
    for key in attributes:
        stated = key.lower() in ("dt", "delta_t", "time_step", "timestep")
        rate = key.lower() in ("fs", "fps", "sample_rate", "sampling_rate", "sampling_frequency")
        value = np.asarray(attributes[key] if stated or rate else ())
        if value.size == 1 and value.dtype.kind in "iuf" and value.item() > 0:
            # Through its text, so that a single-precision 0.01 stays 0.01.
            number = float(str(value.ravel()[0]))
            return {f"{group}dt": np.array(1 / number if rate else number)}
    return {}
