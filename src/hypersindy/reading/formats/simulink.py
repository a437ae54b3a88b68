"""Simulink's Structure With Time: `time`, and `signals` with `values` and a `label` each."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from hypersindy.arrays import Array
from hypersindy.errors import InputError
from hypersindy.reading.layouts.own_clocks import joined_channels
from hypersindy.reading.overrides import Overrides
from hypersindy.reading.table.names import label_columns, time_rank
from hypersindy.reading.table.stacking import stack
from hypersindy.reading.table.table import Column, Table

_VALUES = re.compile(r"(?:(.*)/)?signals(?:_\d+)?/values")


def simulink_table(source: str, arrays: Mapping[str, Array], overrides: Overrides) -> Table | None:
    """Every signal among the `arrays`, which go by their paths; or None if there is none."""
    structures: dict[str, list[str]] = {}
    for path in arrays:
        if match := _VALUES.fullmatch(path):
            structures.setdefault(match[1] or "", []).append(path)
    if overrides.sheet is not None:
        wanted = str(overrides.sheet)
        structures = {
            s: found for s, found in structures.items() if wanted in (s, s.split("/")[-1])
        }
    if not structures:
        return None
    tables = [_structure(source, arrays, name, paths) for name, paths in structures.items()]
    timed = [table.columns[0].role == "time" for table in tables]
    if any(timed) != all(timed) or (not any(timed) and len(set(map(len, tables))) > 1):
        raise InputError(
            f"Not all of {', '.join(structures)} in {source} have times, so they cannot be lined "
            "up. Choose one with system.sheet, or log each as a Structure With Time."
        )
    runs = len(tables) > 1 and all(re.search(r"(?i)(run|trial)_?\d", name) for name in structures)
    if overrides.layout.startswith("trajectories") if overrides.layout else runs:
        table = stack(
            source, [_without_its_own_name(t, s) for t, s in zip(tables, structures, strict=True)]
        )
    else:
        table = joined_channels(source, tables)
    columns = table.columns if all(timed) else table.columns[1:]
    table = replace(
        table, columns=label_columns(columns, [c.name for c in columns]), format="Simulink"
    )
    inside = tuple(f"{name}/" for name in structures)
    unused = [path for path, a in arrays.items() if a.size > 9 and not path.startswith(inside)]
    unused = [path for path in unused if path != "tout" and "" not in structures]
    return table.noting(f"Arrays not read: {', '.join(unused[:12])}.") if unused else table


def _structure(source: str, arrays: Mapping[str, Array], name: str, paths: list[str]) -> Table:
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
        stem = stem or (name.split("/")[-1] or "y") + f"_{k}" * (len(paths) > 1)
        for j, part in enumerate(values.T, 1):
            heading = stem + f"_{j}" * (values.shape[1] > 1)
            fault = "it holds complex numbers." * (part.dtype.kind == "c")
            role = "another clock" if time_rank(heading) == 2 or heading == "Clock" else "variable"
            columns.append(Column(part.real.astype(float), name=heading, fault=fault, role=role))
    length = len(columns[0].values)
    if not len(own) and np.size(arrays.get("tout", ())) == length:
        own = arrays["tout"].ravel()
    if len(own) == length:
        return Table(source, [Column(own, name="time", unit="s", role="time"), *columns])
    return Table(source, [Column(np.arange(length), name="index"), *columns])


def _without_its_own_name(table: Table, structure: str) -> Table:
    stem = structure.split("/")[-1]
    return replace(
        table, columns=[replace(c, name=c.name.replace(stem, "y")) for c in table.columns]
    )
