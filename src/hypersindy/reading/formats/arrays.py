"""Files of arrays: NumPy's, MATLAB's, HDF5 and Parquet, with names and groups or without."""

import contextlib
import math
import re
import zipfile
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from hypersindy.arrays import Array
from hypersindy.errors import InputError
from hypersindy.reading import limits
from hypersindy.reading.layouts.across import flows_across, is_far_wider, settle_rows
from hypersindy.reading.layouts.joining import joined_channels
from hypersindy.reading.overrides import Overrides, ask, pasted
from hypersindy.reading.table import (
    Column,
    Table,
    array_column,
    few,
    matrix_table,
    names,
    rearranged,
    stack,
)

_NO_PICKLES = (
    "holds Python objects, and loading those could run code. Save plain arrays of numbers, "
    "for unequal trajectories with numpy.savez(path, *trajectories)."
)
_OBJECTS = (
    "MATLAB objects, such as a timeseries or a table, which only MATLAB can open. "
    "Save plain arrays, or have Simulink log a Structure With Time."
)
_NAMES = ("names", "columns", "variables", "feature_names", "labels")
_DERIVATIVE = re.compile(r"(?i).+_?dot(?:_\w+)?|d\w+_?dt")
_NUMBERED = re.compile(r"\w+_\d+|(?:traj|run|trial)\d+")
_PLAIN = Overrides(layout="variables_in_columns")
_VALUES = re.compile(r"(?:(.*)/)?signals(?:_\d+)?/values")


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
        pickled = [key for key in stored.files if key not in plain]
    return _noting_unread(table, pickled, ", since they are no plain arrays")


def _announced(stream: IO[bytes]) -> tuple[int, bool]:
    """From an array's header: the count of its values, and whether they are Python objects."""
    old = np.lib.format.read_magic(stream) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(stream)
    return math.prod(shape) * len(dtype.names or "_"), dtype.hasobject


def read_parquet(path: Path, overrides: Overrides) -> Table:
    import pyarrow.parquet

    from hypersindy.reading.table.columns import frame_table

    with path.open("rb") as stream:
        file = pyarrow.parquet.ParquetFile(stream)
        limits.check_values(path.name, file.metadata.num_rows * file.metadata.num_columns)
        return frame_table(path.name, file.read().to_pandas(), overrides)


def read_matlab(path: Path, overrides: Overrides) -> Table:
    from scipy.io import loadmat, whosmat

    with path.open("rb") as stream:
        with contextlib.suppress(TypeError):  # An object has no shape.
            limits.check_values(path.name, sum(math.prod(found[1]) for found in whosmat(stream)))
        stream.seek(0)
        content = loadmat(stream, simplify_cells=True)
    arrays = dict(_flatten({key: value for key, value in content.items() if key != "None"}))
    objects = "__function_workspace__" in content
    if objects and not any(a.size > 1 and a.dtype.kind in "iuf" for a in arrays.values()):
        raise InputError(f"{path.name} holds only {_OBJECTS}")
    table = named_arrays(path.name, arrays, overrides)
    return table.noting(f"Not read: {_OBJECTS}") if objects else table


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


def is_netcdf(path: Path) -> bool:
    """NetCDF 4 is HDF5 with named dimensions."""
    import h5py

    with h5py.File(path, "r") as file:
        return any("DIMENSION_LIST" in n.attrs and "/" not in k for k, n in _datasets(file).items())


def read_hdf5(path: Path, overrides: Overrides) -> Table:
    """Plain, or MATLAB's version 7.3, which stores each matrix transposed."""
    import h5py

    with h5py.File(path, "r") as file:
        nodes = _datasets(file)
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
    table = named_arrays(path.name, arrays, overrides)
    columns = [replace(c, unit=c.unit or units.get(c.name, "")) for c in table.columns]
    return replace(table, columns=columns)


def _datasets(file: Any) -> dict[str, Any]:
    """Only those that are stored in the file itself: a link could name any other file."""
    import h5py

    nodes: dict[str, Any] = {}
    file.visititems(nodes.__setitem__)
    found = {k: n for k, n in nodes.items() if isinstance(n, h5py.Dataset) and k[0] != "#"}
    return {key: n for key, n in found.items() if n.size and not (n.external or n.is_virtual)}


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


def array_table(source: str, array: Array, overrides: Overrides) -> Table:
    if array.dtype.names:
        fields = {name: array[name] for name in array.dtype.names}
        return named_arrays(source, fields, replace(overrides, sheet=None))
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
    across = far_wider = is_far_wider(*array.shape[-2:])
    if overrides.layout:
        across = overrides.layout.endswith("rows")
    elif array.ndim == 2 and overrides.columns is None:
        across = far_wider or flows_across(array)
    if array.ndim == 2:
        table = matrix_table(source, array.T if across else array)
        return settle_rows(table, overrides, far_wider) if across else table
    order = "variables, samples" if across else "samples, variables"
    note = f"The shape {array.shape} was taken as (trajectories, {order})."
    array = array.swapaxes(-1, -2) if across else array
    rows = array.reshape(-1, array.shape[-1])
    parts = np.arange(0, len(rows), array.shape[-2])
    table = matrix_table(source, rows)
    return rearranged(table, table.columns, parts).noting(note)


def named_arrays(source: str, arrays: Mapping[str, Array], overrides: Overrides) -> Table:
    """A name is a path such as run1/x, where the source has groups or structures."""
    limits.check_values(source, sum(array.size for array in arrays.values()))
    if logged := _simulink(source, arrays, overrides):
        return logged
    groups: dict[str, dict[str, Array]] = {}
    for path, array in arrays.items():
        group, _, key = path.rpartition("/")
        groups.setdefault(group, {})[key] = array
    loose = {key: a for found in groups.values() for key, a in found.items() if a.size == 1}
    chosen = [group for group in groups if str(overrides.sheet) in (group, _last(group)) and group]
    if len(chosen) == 1:
        own = _beside(groups.get("", {}), groups[chosen[0]])
        return _flat(source, loose | own, replace(overrides, sheet=None))
    if overrides.sheet is None and (alike := _alike(groups)):
        rest = {key: a for g in groups if g not in alike for key, a in groups[g].items()}
        return _grouped(source, {group: groups[group] for group in alike}, rest, overrides)
    uses = Counter(map(_last, arrays))
    short = {path if uses[_last(path)] > 1 else _last(path): a for path, a in arrays.items()}
    return _flat(source, short, overrides)


def _noting_unread(table: Table, keys: list[str], why: str = "") -> Table:
    return table.noting(f"Arrays not read{why}: {few(keys)}.") if keys else table


def _last(path: str) -> str:
    return path.rpartition("/")[2]


def _series(arrays: Mapping[str, Array]) -> dict[str, Array]:
    return {
        key: np.squeeze(array)
        for key, array in arrays.items()
        if array.size > 1 and array.dtype.kind in "iufbcmM"
    }


def _beside(shared: Mapping[str, Array], own: Mapping[str, Array]) -> dict[str, Array]:
    """A group's arrays, with the time, step and names that all groups share."""
    common = {
        k: a for k, a in shared.items() if a.size == 1 or k in _NAMES or names.time_rank(k) == 2
    }
    return common | dict(own)


def _alike(groups: Mapping[str, Mapping[str, Array]]) -> list[str]:
    """The groups that hold long arrays under the same names, if there are several."""
    longest = max((a.size for found in groups.values() for a in found.values()), default=0)
    kinds: dict[frozenset[str], list[str]] = {}
    for group, found in groups.items():
        series = _series(found)
        if group and any(20 * array.size > longest for array in series.values()):
            kinds.setdefault(frozenset(series), []).append(group)
    most = max(kinds.values(), key=len, default=[])
    return most if len(most) > 1 else []


def _grouped(
    source: str,
    groups: Mapping[str, Mapping[str, Array]],
    rest: Mapping[str, Array],
    overrides: Overrides,
) -> Table:
    inner = replace(overrides, layout=None)
    tables = {g: _flat(f"{g} in {source}", _beside(rest, own), inner) for g, own in groups.items()}
    first = next(iter(tables.values()))
    measured = [column.name for column in first.columns if names.time_rank(column.name) < 2]
    layout = overrides.layout or ""
    if not layout and len({re.sub(r"\d+", "", group) for group in groups}) == 1:
        channels = re.search(r"(?i)ch(an(nel)?)?_?\d", next(iter(groups)))
        layout = "variables" if channels else "trajectories"
    elif not layout and len(measured) == 1 and names.NAMELESS.fullmatch(measured[0]):
        layout = "variables"
    elif not layout:
        raise ask(
            f"{source} has the same arrays in each of {', '.join(list(groups)[:12])}.",
            {
                "system.layout=trajectories_in_columns": "each is a trajectory",
                "system.layout=variables_in_columns": "together they are the variables of one",
                pasted("sheet", next(iter(groups))): "only that one",
            },
        )
    if layout.startswith("trajectories"):
        table = stack(source, list(tables.values()))
    else:
        single = len(measured) == 1
        table = _as_channels(source, [_prefixed(t, _last(g), single) for g, t in tables.items()])
    unused = [key for key in _series(rest) if names.time_rank(key) < 2]
    return _noting_unread(table, unused)


def _prefixed(table: Table, group: str, single: bool) -> Table:
    clocks = [column for column in table.columns if names.time_rank(column.name) == 2]
    own = [column for column in table.columns if column not in clocks]
    named = [group if single else f"{group}_{column.name or k}" for k, column in enumerate(own)]
    own = [replace(c, name=n, heading=n, role="variable") for c, n in zip(own, named, strict=True)]
    return replace(table, columns=[*clocks[:1], *own])


def _as_channels(source: str, tables: Sequence[Table]) -> Table:
    """The variables of several tables in one. Those without times line up by their rows."""
    channels = []
    for table in tables:
        clock = next((column for column in table.columns if names.is_clock(column, 2)), None)
        own = [column for column in table.columns if column is not clock]
        channels.append(Table(source, [clock or Column(np.arange(len(table))), *own]))
    joined = joined_channels(source, channels)
    return replace(joined, columns=joined.columns[not clock :], stated_dt=table.stated_dt[:1])


def _flat(source: str, arrays: Mapping[str, Array], overrides: Overrides) -> Table:
    choice = overrides.sheet
    lone = {key: a.item() for key, a in arrays.items() if a.size == 1 and a.dtype.kind in "iuf"}
    stated = [float(step) for key, step in lone.items() if _last(key).lower() in ("dt", "delta_t")]
    dt = tuple(dict.fromkeys(step for step in stated if 0 < step < np.inf))
    records = {k: a for k, a in arrays.items() if a.dtype.names and a.size > 1}
    series = _series(arrays) | records
    listed = ", ".join(f"{key} {array.shape}" for key, array in list(series.items())[:12])
    if not series:
        raise InputError(f"{source} holds no array of numbers.")
    if choice is not None and str(choice) not in series:
        raise InputError(f"{source} has no array {choice!r}. Its arrays are {listed}.")

    clocks = [key for key, a in series.items() if a.ndim == 1 and names.time_rank(key) == 2]
    wanted = [key for key in series if key not in clocks and not _DERIVATIVE.fullmatch(key)]
    wanted = [str(choice)] if choice is not None else wanted or list(series)
    numbered = len(wanted) > 1 and all(map(_NUMBERED.fullmatch, wanted))
    if numbered and not clocks and len({re.sub(r"\d+$", "", key) for key in wanted}) == 1:
        # Vectors of one length are columns, and so is a vector beside a matrix.
        shapes = {series[key].shape for key in wanted}
        if {len(shape) for shape in shapes} == {2} or max(map(len, shapes)) == 1 < len(shapes):
            parts = [array_table(f"{k} in {source}", series[k], overrides) for k in wanted]
            table = stack(source, parts)
            return replace(table, stated_dt=(dt,) * len(table.parts))
    # Parameters and starting points lie beside the samples.
    longest = max(max(series[key].shape) for key in wanted)
    wanted = [key for key in wanted if 10 * max(series[key].shape) > longest]
    matrices = [key for key in wanted if series[key].ndim > 1 or key in records]
    if len(matrices) > 1:
        raise ask(
            f"{source} holds several arrays: {listed}.",
            {pasted("sheet", key): f"only {key}" for key in matrices[:12]},
        )

    if matrices:
        lengths = {len(series[key]) for key in clocks}
        table = _along_its_clock(source, series[matrices[0]], lengths, overrides)
        length = len(table) // len(table.parts)
    else:
        table = Table(source, [])
        length = Counter(len(series[key]) for key in wanted).most_common(1)[0][0]
    given = next((arrays[key] for key in _NAMES if key in arrays), np.zeros(0)).astype(str).ravel()
    headings = (
        list(given) if len(given) == len(table.columns) else [c.heading for c in table.columns]
    )
    columns, used = list(table.columns), matrices[:1]
    for key in dict.fromkeys([*wanted, *clocks]):
        if series[key].shape == (length,) and key not in used:
            columns.append(array_column(np.tile(series[key], len(table.parts))))
            headings.append("" if re.fullmatch(r"arr_\d+", key) else key)
            used.append(key)
    table = _noting_unread(table, [key for key in series if key not in used])
    columns = names.label_columns(columns, headings)
    return replace(table, columns=columns, stated_dt=(dt,) * len(table.parts))


def _along_its_clock(source: str, array: Array, lengths: set[int], overrides: Overrides) -> Table:
    """The `lengths` of any vectors of times say which axis is the time."""
    if array.ndim != 2 or not lengths & {*array.shape}:
        return array_table(source, array, overrides)
    if array.shape[1] in lengths - {len(array)}:
        return settle_rows(array_table(source, array.T, _PLAIN), overrides, True)
    return array_table(source, array, _PLAIN)


def _simulink(source: str, arrays: Mapping[str, Array], overrides: Overrides) -> Table | None:
    """Every Structure With Time: `time`, and `signals` with `values` and a `label` each."""
    structures: dict[str, list[str]] = {}
    for path in arrays:
        if match := _VALUES.fullmatch(path):
            structures.setdefault(match[1] or "", []).append(path)
    if (wanted := overrides.sheet) is not None:
        structures = {s: found for s, found in structures.items() if str(wanted) in (s, _last(s))}
    if not structures:
        return None
    runs = len(structures) > 1 and all(re.search(r"(?i)(run|trial)_?\d", s) for s in structures)
    runs = overrides.layout.startswith("trajectories") if overrides.layout else runs
    tables = [_structure(source, arrays, *found, runs) for found in structures.items()]
    timed = [table.columns[0].role == "time" for table in tables]
    if any(timed) != all(timed) or (not any(timed) and len(set(map(len, tables))) > 1):
        raise InputError(
            f"Not all of {', '.join(structures)} in {source} have times, so they cannot be lined "
            "up. Choose one with system.sheet, or log each as a Structure With Time."
        )
    table = stack(source, tables) if runs else _as_channels(source, tables)
    columns = names.label_columns(table.columns, [column.name for column in table.columns])
    table = replace(table, columns=columns, format="Simulink")
    inside = tuple(f"{name}/" for name in structures)
    unused = [path for path, a in arrays.items() if a.size > 9 and not path.startswith(inside)]
    unused = [path for path in unused if path != "tout" and "" not in structures]
    return _noting_unread(table, unused)


def _structure(
    source: str, arrays: Mapping[str, Array], name: str, paths: list[str], run: bool
) -> Table:
    own = arrays.get(f"{name}/time".lstrip("/"), np.zeros(0)).ravel()
    columns = []
    for k, path in enumerate(paths, 1):
        values = np.atleast_1d(np.squeeze(arrays[path]))
        # A matrix signal has its time last.
        if len(values) != len(own) == values.shape[-1]:
            values = np.moveaxis(values, -1, 0)
        values = values.reshape(len(values), -1)
        label = arrays.get(path.removesuffix("values") + "label", np.zeros(0))
        stem = str(label.item()).strip("<> ") if label.size == 1 else ""
        stem = stem or ("y" if run or not name else _last(name)) + f"_{k}" * (len(paths) > 1)
        for j, part in enumerate(values.T, 1):
            heading = stem + f"_{j}" * (values.shape[1] > 1)
            role = (
                "another clock"
                if names.time_rank(heading) == 2 or heading == "Clock"
                else "variable"
            )
            columns.append(replace(array_column(part * 1.0), name=heading, role=role))
    length = len(columns[0].values)
    if not len(own) and np.size(arrays.get("tout", ())) == length:
        own = arrays["tout"].ravel()
    clocks = [Column(own, name="time", unit="s", role="time")] * (len(own) == length)
    return Table(source, [*clocks, *columns])
