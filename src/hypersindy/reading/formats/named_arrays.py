"""One array, or several by name and in groups, as a table."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from hypersindy.arrays import Array
from hypersindy.errors import InputError
from hypersindy.reading import limits
from hypersindy.reading.layouts import time_across
from hypersindy.reading.layouts.own_clocks import joined_channels
from hypersindy.reading.overrides import Overrides, ask, pasted
from hypersindy.reading.table import names
from hypersindy.reading.table.stacking import stack
from hypersindy.reading.table.table import Column, Table, matrix_table, stamp_column

_NAMES = ("names", "columns", "variables", "feature_names", "labels")
_DERIVATIVE = re.compile(r"(?i).+_?dot(?:_\w+)?|d\w+_?dt")
_NUMBERED = re.compile(r"\w+_\d+|(?:traj|run|trial)\d+")
_NAMELESS = re.compile(r"(?i)values?|data|signal")
_PLAIN = Overrides(layout="variables_in_columns")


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
    across = far_wider = time_across.is_far_wider(*array.shape[-2:])
    if overrides.layout:
        across = overrides.layout.endswith("rows")
    elif array.ndim == 2 and overrides.columns is None:
        across = far_wider or time_across.flows_across(array)
    if array.ndim == 2:
        table = matrix_table(source, array.T if across else array)
        return time_across.settle_rows(table, overrides, far_wider) if across else table
    order = "variables, samples" if across else "samples, variables"
    note = f"The shape {array.shape} was taken as (trajectories, {order})."
    array = array.swapaxes(-1, -2) if across else array
    rows = array.reshape(-1, array.shape[-1])
    parts = np.arange(0, len(rows), array.shape[-2])
    return replace(matrix_table(source, rows), parts=parts, stated_dt=((),) * len(parts)).noting(
        note
    )


def named_arrays(source: str, arrays: Mapping[str, Array], overrides: Overrides) -> Table:
    """A name is a path such as run1/x, where the source has groups or structures."""
    limits.check_values(source, sum(array.size for array in arrays.values()))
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
    elif not layout and len(measured) == 1 and _NAMELESS.fullmatch(measured[0]):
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
        table = _as_channels(source, tables, len(measured) == 1)
    unused = [key for key in _series(rest) if names.time_rank(key) < 2]
    return table.noting(f"Arrays not read: {', '.join(unused[:12])}.") if unused else table


def _as_channels(source: str, tables: Mapping[str, Table], single: bool) -> Table:
    channels = []
    for group, table in tables.items():
        clocks = [column for column in table.columns if names.time_rank(column.name) == 2]
        own = [column for column in table.columns if column not in clocks]
        clock = clocks[0] if clocks else Column(np.arange(len(table)), name="index")
        for k, column in enumerate(own):
            name = _last(group) if single else f"{_last(group)}_{column.name or k}"
            own[k] = replace(column, name=name, heading=name, role="variable")
        channels.append(Table(table.source, [clock, *own]))
    joined = joined_channels(source, channels)
    columns = joined.columns if clocks else joined.columns[1:]
    return replace(joined, columns=columns, stated_dt=table.stated_dt[:1])


def _flat(source: str, arrays: Mapping[str, Array], overrides: Overrides) -> Table:
    choice = overrides.sheet
    stated = [
        float(array.item())
        for key, array in arrays.items()
        if array.size == 1 and array.dtype.kind in "iuf" and _last(key).lower() in ("dt", "delta_t")
    ]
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
        table = _along_its_clock(
            source, series[matrices[0]], [series[k] for k in clocks], overrides
        )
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
            columns.append(_vector(np.tile(series[key], len(table.parts))))
            headings.append("" if re.fullmatch(r"arr_\d+", key) else key)
            used.append(key)
    if unused := [key for key in series if key not in used]:
        table = table.noting(f"Arrays not read: {', '.join(unused[:12])}.")
    columns = names.label_columns(columns, headings)
    return replace(table, columns=columns, stated_dt=(dt,) * len(table.parts))


def _along_its_clock(source: str, array: Array, clocks: list[Array], overrides: Overrides) -> Table:
    """A vector of times says which axis is the time."""
    if array.ndim != 2 or not any(len(clock) in array.shape for clock in clocks):
        return array_table(source, array, overrides)
    if any(len(clock) == array.shape[1] != len(array) for clock in clocks):
        return time_across.settle_rows(array_table(source, array.T, _PLAIN), overrides, True)
    return array_table(source, array, _PLAIN)


def _vector(values: Array) -> Column:
    if values.dtype.kind in "mM":
        return stamp_column(values)
    if values.dtype.kind == "c":
        return Column(values.real, fault="it holds complex numbers. Save them as two columns.")
    return Column(values.astype(float), "flag") if values.dtype.kind == "b" else Column(values)
