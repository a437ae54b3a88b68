"""NumPy's and MATLAB's files: one array, or several by name."""

import re
import zipfile
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hypersindy.arrays import Array
from hypersindy.errors import InputError
from hypersindy.reading import limits
from hypersindy.reading.formats.options import ReadOptions
from hypersindy.reading.table import names
from hypersindy.reading.table.table import Column, Table, matrix_table, stack
from hypersindy.reading.time import timestamps

_NAMES = ("names", "columns", "variables", "feature_names", "labels")
_DERIVATIVE = re.compile(r"(?i).+_?dot(?:_\w+)?|d\w+_?dt")
_NO_PICKLES = (
    "holds Python objects, and loading those could run code. Save plain arrays of numbers, "
    "for unequal trajectories with numpy.savez(path, *trajectories)."
)


def read_npy(path: Path, options: ReadOptions) -> Table:
    try:
        limits.check_values(path.name, np.load(path, mmap_mode="r").size)
    except ValueError as error:
        if "Python objects" in str(error):
            raise InputError(f"{path.name} {_NO_PICKLES}") from None
        raise
    return _array_table(path.name, np.load(path))


def read_npz(path: Path, options: ReadOptions) -> Table:
    with zipfile.ZipFile(path) as archive:
        limits.check_bytes(path.name, sum(member.file_size for member in archive.infolist()))
    arrays = {}
    with np.load(path) as stored:
        for key in stored.files:
            try:
                arrays[key] = np.asarray(stored[key])
            except ValueError as error:
                if "allow_pickle" not in str(error):
                    raise
        if stored.files and not any(array.size > 1 for array in arrays.values()):
            raise InputError(f"{path.name} has no array of samples, or it {_NO_PICKLES}")
    return _named_arrays(path.name, arrays, options.sheet)


def read_matlab(path: Path, options: ReadOptions) -> Table:
    from scipy.io import loadmat

    with path.open("rb") as stream:
        content = loadmat(stream, simplify_cells=True)
    return _named_arrays(path.name, dict(_flatten(content)), options.sheet)


def read_hdf5(path: Path, options: ReadOptions) -> Table:
    """MATLAB's version 7.3, which stores each matrix transposed, or plain HDF5."""
    import h5py

    arrays: dict[str, Array] = {}

    def collect(key: str, node: Any) -> None:
        plain = isinstance(node, h5py.Dataset) and node.dtype.kind in "iufb"
        if plain and key[0] != "#" and node.attrs.get("MATLAB_class") not in (b"char", "char"):
            limits.check_values(path.name, node.size + sum(a.size for a in arrays.values()))
            array = np.asarray(node)
            short = key.rsplit("/", 1)[-1]
            arrays[key if short in arrays else short] = np.squeeze(
                array.T if "MATLAB_class" in node.attrs else array
            )

    with h5py.File(path, "r") as file:
        file.visititems(collect)
    return _named_arrays(path.name, arrays, options.sheet)


def _flatten(content: Mapping[str, Any]) -> Iterator[tuple[str, Array]]:
    """The fields of structs and the members of cell arrays, as arrays of their own."""
    for key, value in content.items():
        if isinstance(value, Mapping):
            yield from _flatten(value)
        elif key.startswith("__") or isinstance(value, list):
            continue
        elif (array := np.asarray(value)).dtype != object:
            yield key, array
        elif all(isinstance(item, str) for item in array.flat):
            yield key, array.astype(str)
        else:
            yield from _flatten({f"{key}_{i}": item for i, item in enumerate(array.flat)})


def _array_table(source: str, array: Array) -> Table:
    if array.dtype.names:
        return _named_arrays(source, {name: array[name] for name in array.dtype.names}, None)
    if array.dtype.kind not in "iufb":
        raise InputError(
            f"{source} holds {array.dtype.name} values. Save real numbers; "
            "complex ones as two columns."
        )
    if not 1 <= array.ndim <= 3 or not array.size:
        raise InputError(
            f"{source} has shape {array.shape}; expected (samples,), (samples, variables) "
            "or (trajectories, samples, variables)."
        )
    array = array[:, None] if array.ndim == 1 else array
    notes: tuple[str, ...] = ()
    if array.shape[-1] > max(50, 5 * array.shape[-2]):
        notes = (f"The array has shape {array.shape}, so its last axis was taken as time.",)
        array = array.swapaxes(-1, -2)
    elif array.ndim == 3:
        notes = (f"The shape {array.shape} was taken as (trajectories, samples, variables).",)
    rows = array.reshape(-1, array.shape[-1])
    parts = np.arange(0, len(rows), array.shape[-2])
    table = matrix_table(source, rows)
    return replace(table, parts=parts, stated_steps=((),) * len(parts), notes=notes)


def _named_arrays(source: str, arrays: dict[str, Array], choice: str | int | None) -> Table:
    limits.check_values(source, sum(array.size for array in arrays.values()))
    numeric = {key: a for key, a in arrays.items() if a.dtype.kind in "iufbcmM"}
    steps = tuple(
        float(array.item())
        for key, array in numeric.items()
        if array.size == 1 and array.dtype.kind in "iuf" and key.lower() in ("dt", "delta_t")
    )
    series = {key: np.squeeze(array) for key, array in numeric.items() if array.size > 1}
    listed = ", ".join(f"{key} {array.shape}" for key, array in list(series.items())[:12])
    if not series:
        raise InputError(f"{source} holds no array of numbers.")
    if choice is not None and str(choice) not in series:
        raise InputError(f"{source} has no array {choice!r}. Its arrays are {listed}.")

    clocks = [key for key, a in series.items() if a.ndim == 1 and names.time_rank(key) == 2]
    wanted = [key for key in series if key not in clocks and not _DERIVATIVE.fullmatch(key)]
    wanted = [str(choice)] if choice is not None else wanted or list(series)
    # Parameters and starting points lie beside the samples.
    longest = max(max(series[key].shape) for key in wanted)
    numbered = len(wanted) > 1 and all(re.fullmatch(r"\w+_\d+|(?:traj|run)\d+", k) for k in wanted)
    if numbered and not clocks and len({re.sub(r"\d+$", "", key) for key in wanted}) == 1:
        # Vectors of one length are columns, and so is a vector beside a matrix.
        shapes = {series[key].shape for key in wanted}
        if {len(shape) for shape in shapes} == {2} or max(map(len, shapes)) == 1 < len(shapes):
            table = stack(source, [_array_table(f"{k} in {source}", series[k]) for k in wanted])
            return replace(table, stated_steps=(steps,) * len(table.parts))
    wanted = [key for key in wanted if 10 * max(series[key].shape) > longest]
    matrices = [key for key in wanted if series[key].ndim > 1]
    if len(matrices) > 1:
        raise InputError(f"{source} holds several arrays: {listed}. Choose one with system.sheet.")

    if matrices:
        array = series[matrices[0]]
        if array.ndim == 2 and any(len(series[k]) == array.shape[1] != len(array) for k in clocks):
            array = array.T
        table = _array_table(source, array)
        length = len(table) // len(table.parts)
    else:
        table = Table(source, [])
        length = Counter(len(series[key]) for key in wanted).most_common(1)[0][0]
    given = next((arrays[key] for key in _NAMES if key in arrays), np.zeros(0)).astype(str).ravel()
    headings = list(given) if len(given) == len(table.columns) else [""] * len(table.columns)
    columns, used = list(table.columns), matrices[:1]
    for key in dict.fromkeys([*wanted, *clocks]):
        if series[key].shape == (length,):
            columns.append(_vector(np.tile(series[key], len(table.parts))))
            headings.append("" if re.fullmatch(r"arr_\d+", key) else key)
            used.append(key)
    notes = table.notes
    if unused := [key for key in series if key not in used]:
        notes += (f"Arrays not read: {', '.join(unused[:12])}.",)
    return replace(
        table,
        columns=names.label_columns(columns, headings),
        stated_steps=(tuple(step for step in steps if 0 < step < np.inf),) * len(table.parts),
        notes=notes,
    )


def _vector(values: Array) -> Column:
    if values.dtype.kind in "mM":
        return Column(timestamps.elapsed(values), "timestamp")
    if values.dtype.kind == "c":
        return Column(values.real, fault="it holds complex numbers. Save them as two columns.")
    return Column(values.astype(float), "flag") if values.dtype.kind == "b" else Column(values)
