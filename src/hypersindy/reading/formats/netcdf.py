"""NetCDF files and xarray objects: variables along named dimensions, one of which is the time."""

import itertools
import math
import re
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hypersindy.errors import InputError
from hypersindy.reading import limits, units
from hypersindy.reading.overrides import Overrides, ask, pasted
from hypersindy.reading.table import Column, Table, array_column, few, names, rearranged

_SINCE = re.compile(r"(\w+) +since +(\d+)-(\d+)-(\d+)(?:[ T]+(\d+):(\d+)(?::([\d.]+))?)?")
_RUNS = re.compile(r"members?|ens|ensembles?|number|runs|trials|trajectories|tracks|paths|chain")
_PARTS = re.compile(
    r"var|variables?|channels?|components?|features?|states?|dim|axis|modes?|species"
)
_YEARS = {"noleap": 365, "365_day": 365, "360_day": 360, "all_leap": 366, "366_day": 366}


def is_xarray(value: Any) -> bool:
    xarray = sys.modules.get("xarray")
    return xarray is not None and isinstance(value, xarray.Dataset | xarray.DataArray)


def read_netcdf(path: Path, overrides: Overrides) -> Table:
    import xarray

    with path.open("rb") as stream:
        engine = "scipy" if stream.read(3) == b"CDF" else "h5netcdf"
    # Calendars and "months since" would need cftime, and one number for each time is enough.
    data = xarray.open_dataset(path, engine=engine, decode_times=False, decode_timedelta=False)
    with data:
        return xarray_table(path.name, data, overrides)


def time_dimension(data: Any, named: object = None) -> str | None:
    """Of a Dataset or a DataArray. The user may have `named` it, or a coordinate along it."""
    if isinstance(named, str) and named in data.dims:
        return named
    found = {**data.coords, **getattr(data, "data_vars", {})}
    if isinstance(named, str) and named in found and found[named].ndim == 1:
        return str(found[named].dims[0])
    clocks = [str(v.dims[0]) for key, v in found.items() if v.ndim == 1 and _is_clock(str(key), v)]
    clocks += [str(dim) for dim in data.dims if names.time_rank(str(dim))]
    return max(clocks, key=data.sizes.get, default=None)


def xarray_table(source: str, data: Any, overrides: Overrides) -> Table:
    one = not hasattr(data, "data_vars")
    if one:
        data = data.to_dataset(name="" if data.name is None else str(data.name))
    time = time_dimension(data, overrides.time) or _only_dimension(source, data)
    bounds = {v.attrs.get("bounds") for v in data.variables.values()}
    series = {
        str(key): v
        for key, v in data.data_vars.items()
        if time in v.dims and v.dtype.kind in "iufbmM" and key not in bounds
    }
    fields = [key for key, v in series.items() if v.size > limits.MAX_VARIABLES * v.sizes[time]]
    if overrides.sheet is not None:
        if str(overrides.sheet) not in series:
            raise InputError(f"{source} has no {overrides.sheet!r}. It has {', '.join(series)}.")
        series = {k: v for k, v in series.items() if k == str(overrides.sheet) or _is_clock(k, v)}
    elif isinstance(overrides.columns, list) and set(overrides.columns) <= set(series):
        series = {k: v for k, v in series.items() if k not in fields or k in overrides.columns}
    if not series:
        raise InputError(f"{source} has no variable of numbers along {time!r}.")
    others = list(dict.fromkeys(str(d) for v in series.values() for d in v.dims if d != time))
    runs = [dim for dim in others if _numbers_runs(source, data, dim, others, one, overrides)]
    count = math.prod(data.sizes[dim] for dim in runs)
    length = data.sizes[time]
    shapes = [[n for d, n in v.sizes.items() if d not in (time, *runs)] for v in series.values()]
    width = sum(map(math.prod, shapes))
    limits.check_values(source, count * length * width)
    limits.check_variables(source, width, length)

    columns, headings = [], []
    for key, variable in series.items():
        inner = [dim for dim in variable.dims if dim != time and dim not in runs]
        absent = {dim: data.sizes[dim] for dim in runs if dim not in variable.dims}
        values = variable.expand_dims(absent).transpose(*runs, time, *inner).to_numpy()
        role, parts = "variable" if inner else "", values.reshape(count * length, -1).T
        columns += [replace(_column(own, variable.attrs), role=role) for own in parts]
        headings += _headings(data, key, inner)
    along = {str(key): v for key, v in data.coords.items() if v.dims == (time,)}
    for key, variable in along.items():
        column = _column(variable.to_numpy(), variable.attrs)
        clock = _is_clock(key, variable) or (key == time and column.kind != "text")
        role = "counter" if names.names_counter(key) else "time" if clock else "a coordinate"
        columns.append(replace(column, values=np.tile(column.values, count), role=role))
        headings.append(key)
    table = Table(source, names.label_columns(columns, headings))
    stated = np.asarray(data.attrs.get("dt", ()))
    if stated.shape == () and stated.dtype.kind in "iuf" and stated > 0:
        table = replace(table, stated_dt=((float(stated),),))
    table = rearranged(table, table.columns, np.arange(count) * length)
    if unused := [str(key) for key in data.data_vars if key not in series and key not in bounds]:
        table = table.noting(f"Variables not read: {few(unused)}.")
    return table.noting(f"Each {' and '.join(runs)} is a trajectory.") if count > 1 else table


def _is_clock(name: str, variable: Any) -> bool:
    dated = variable.dtype.kind in "mM" or _SINCE.match(str(variable.attrs.get("units", "")))
    return bool(dated or variable.attrs.get("axis") == "T" or names.time_rank(name) == 2)


def _only_dimension(source: str, data: Any) -> str:
    dims = [str(dim) for dim, size in data.sizes.items() if size > 1]
    if not dims:
        raise InputError(f"{source} holds no series.")
    if len(dims) > 1:
        raise ask(
            f"No dimension of {source} is named like a time.",
            {pasted("time", dim): f"{data.sizes[dim]:,} samples" for dim in dims},
        )
    return dims[0]


def _numbers_runs(
    source: str, data: Any, dim: str, others: list[str], one: bool, overrides: Overrides
) -> bool:
    """Whether `dim` tells trajectories apart, rather than variables."""
    word, size = names.words(dim), data.sizes[dim]
    if size == 1 or _PARTS.fullmatch(word):
        return False
    if names.id_rank(dim) or _RUNS.fullmatch(word):
        return not (overrides.layout or "").startswith("variables")
    if overrides.layout:
        return overrides.layout.startswith("trajectories")
    if one:  # As for a plain array.
        return dim != others[-1]
    worded = dim in data.coords and data[dim].dtype.kind in "OUS"
    if worded and size <= 10 and len(data.data_vars) == 1:
        return False
    raise ask(
        f"Beside the time, {source} has the dimension {dim!r}. "
        "Select from it first, or say what it is.",
        {
            "system.layout=variables_in_columns": f"{size:,} variables for each of the file's",
            "system.layout=trajectories_in_columns": f"{size:,} trajectories",
        },
    )


def _headings(data: Any, key: str, inner: list[str]) -> list[str]:
    inner = [dim for dim in inner if data.sizes[dim] > 1]
    if not inner:
        return [key]
    labels = [list(map(_label, data[dim].values.tolist())) for dim in inner]
    worded = len(inner) == 1 and data[inner[0]].dtype.kind in "OUS"
    if worded and len(data.data_vars) == 1:
        return labels[0]
    return [f"{key}_{'_'.join(parts)}" if key else "" for parts in itertools.product(*labels)]


def _label(value: object) -> str:
    return (
        value.decode()
        if isinstance(value, bytes)
        else format(value, "g" * isinstance(value, float))
    )


def _column(values: Any, attributes: Any) -> Column:
    unit = str(attributes.get("units", ""))
    if values.dtype.kind == "O" and hasattr(values[0], "calendar"):  # cftime's dates
        start = values[0]
        counted = f"seconds since {start.year}-{start.month}-{start.day}"
        seconds = np.array([(stamp - start).total_seconds() for stamp in values])
        return _column(seconds, {"units": counted, "calendar": start.calendar})
    if values.dtype.kind not in "iuf":
        return array_column(values)
    if not (since := _SINCE.match(unit)) or not (length := units.seconds_in(since[1])):
        return Column(values, unit=unit)
    year, month, day, hour, minute, second = (float(part or 0) for part in since.groups()[1:])
    first = np.datetime64(int((year - 1970) * 12 + month - 1), "M").astype("datetime64[s]")
    epoch = first.astype(float) + (day - 1) * units.DAY + hour * 3600 + minute * 60 + second
    days = _YEARS.get(str(attributes.get("calendar", "")).lower())
    if days and length < units.MONTH:
        # A model's year is not the sun's. Its months become real ones, and its days get no date.
        if len(values) < 2 or np.nanmedian(np.diff(values)) * length < 27 * units.DAY:
            return Column(values, unit=since[1])
        values = values * (units.YEAR / units.DAY / days)
    return Column(values, unit=since[1], epochs=(float(epoch),))
