"""Arrays and DataFrames as `Trajectories`, by the same rules as files."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.trajectories import Trajectories
from hypersindy.errors import InputError
from hypersindy.reading import limits
from hypersindy.reading.assembly import assemble
from hypersindy.reading.shapes import (
    as_table,
    is_frame,
    is_several,
    own_width,
    per_trajectory,
    row_for_row,
)
from hypersindy.reading.table.choices import Choices, checked_step
from hypersindy.reading.table.long_form import widen
from hypersindy.reading.table.roles import assign_roles
from hypersindy.reading.table.table import Column, stack
from hypersindy.reading.time import timestamps


def from_arrays(
    x: Any,
    t: Any = None,
    x_dot: Any = None,
    u: Any = None,
    feature_names: Sequence[str] | None = None,
    partial: bool = False,
) -> Trajectories:
    """`x` is (samples, variables), a DataFrame, or a list of them. A row with NaN is a gap.

    `t` is the step, the samples' times, a DataFrame's column, or a list with one of those per
    trajectory. `x_dot` and `u` have a row per sample. `feature_names` names the variables, and
    perhaps the inputs after them. With `partial`, a row that lacks some variables is kept.
    """
    return locate(x, t, x_dot, u, feature_names, partial)[0]


def locate(
    x: Any,
    t: Any = None,
    x_dot: Any = None,
    u: Any = None,
    feature_names: Sequence[str] | None = None,
    partial: bool = False,
) -> tuple[Trajectories, Array, list[int], bool]:
    """`from_arrays`, and where its samples came from.

    That is each sample's row among the rows of `x` end to end, the count of rows in each item
    of `x`, and whether `x` was a list of trajectories.
    """
    try:
        data, rows, lengths, several = _locate(x, t, x_dot, u, feature_names, partial)
    except InputError as refusal:
        raise InputError(_for_python(str(refusal))) from None
    warnings = tuple(map(_for_python, data.warnings))
    notes = tuple(map(_for_python, data.notes))
    return replace(data, notes=notes, warnings=warnings), rows, lengths, several


def _for_python(message: str) -> str:
    """`message` with its advice on command-line overrides swapped for advice on the arguments."""
    sentences = re.split(r"(?<=\.) (?=[A-Z])", message)
    kept = [sentence for sentence in sentences if not re.search(r"system\.\w", sentence)]
    advice = "To decide, pass only variables in x, the times in t, and trajectories as a list."
    return " ".join([*kept, advice]) if len(kept) < len(sentences) else message


def _locate(
    x: Any, t: Any, x_dot: Any, u: Any, feature_names: Sequence[str] | None, partial: bool
) -> tuple[Trajectories, Array, list[int], bool]:
    several = is_several(x, t)
    items = list(x) if several else [x]
    if not items:
        raise InputError("x is empty; expected shape (samples, variables), or a list of those.")
    labels = [f"x[{k}]" for k in range(len(items))] if several else ["x"]
    tables = [as_table(item, label) for item, label in zip(items, labels, strict=True)]
    for part in tables[1:]:
        if not is_frame(items[0]) and len(part.columns) != len(tables[0].columns):
            raise InputError(
                f"{part.source} has shape {(len(part), len(part.columns))}; expected "
                f"(samples, {len(tables[0].columns)}), like x[0]."
            )
    lengths = [len(part) for part in tables]
    table = replace(stack("x", tables), source="x")
    if not len(table):
        raise InputError("Too few rows: x has no samples; expected shape (samples, variables).")
    limits.check_values("x", len(table) * len(table.columns))

    if u is None and x_dot is None and (t is None or isinstance(t, str | float | int)):
        table = widen(table)
        lengths = (
            np.diff(table.parts, append=len(table)).tolist()
            if len(table) < sum(lengths)
            else lengths
        )
    own = len(table.columns)
    columns = list(table.columns)
    if u is not None:
        columns += _inputs(u, lengths, several)
    choices = Choices(inputs=list(range(own, len(columns))), in_memory=True)
    if isinstance(t, str):
        if t not in [name for column in columns for name in (column.name, column.heading)]:
            raise InputError(
                f"t: x has no column {t!r}. Give a column's name, a step or the times."
            )
        choices = replace(choices, time=t)
    elif isinstance(t, np.timedelta64) or hasattr(t, "total_seconds"):
        choices = replace(choices, dt=checked_step(t / np.timedelta64(1, "s"), "t"))
    elif t is not None and not isinstance(t, list | tuple) and np.ndim(t) == 0:
        choices = replace(choices, dt=checked_step(np.asarray(t).item(), "t"))
    elif t is not None:
        columns.append(_times(t, lengths, several))
        choices = replace(choices, time=len(columns) - 1)
    names = _names(feature_names)
    if t is not None and not isinstance(t, str):
        # Given the times, nothing is guessed of an array, or of columns that all get names.
        width = own_width(items[0], own)
        if not any(column.name for column in columns[:width]) or len(names or ()) == width:
            choices = replace(choices, columns=list(range(width)))
        if width == own and choices.columns is not None:
            choices = replace(choices, time=choices.time or False, trajectory=False)
    table = replace(table, columns=columns)
    roles = assign_roles(table, choices)

    if names is not None:
        count = len(roles.variables)
        if len(names) not in (count, count + len(roles.inputs)):
            also = f", or {count + len(roles.inputs)} with the inputs" if roles.inputs else ""
            raise InputError(
                f"feature_names has {len(names)} names; expected {count}, one per variable{also}."
            )
        for i, name in zip((*roles.variables, *roles.inputs), names, strict=False):
            columns[i] = replace(columns[i], name=name)
    given = [columns[i].name for i in (*roles.variables, *roles.inputs) if columns[i].name]
    if twice := [name for name in given if given.count(name) > 1]:
        raise InputError(f"Two variables or inputs are called {twice[0]!r}. Rename one of them.")
    slopes = None
    if x_dot is not None:
        slopes = np.concatenate(row_for_row(x_dot, "x_dot", lengths, several, len(roles.variables)))
    return *assemble(table, roles, choices, derivatives=slopes, partial=partial), lengths, several


def _inputs(u: Any, lengths: list[int], several: bool) -> list[Column]:
    if callable(u):
        raise InputError("u must be the inputs' samples, in the shape (samples, inputs).")
    matrix = np.concatenate(row_for_row(u, "u", lengths, several, None))
    first = u[0] if several else u
    names = [column.name for column in as_table(first, "u").columns] if is_frame(first) else []
    names += [""] * matrix.shape[1]
    return [Column(values, name=name) for values, name in zip(matrix.T, names, strict=False)]


def _times(t: Any, lengths: list[int], several: bool) -> Column:
    shared = several and len(t) and np.ndim(next(iter(t))) == 0 and len(t) != len(lengths)
    items = [(t, "t")] * len(lengths) if shared else per_trajectory(t, "t", len(lengths), several)
    pieces, unit = [], ""
    for (item, label), length in zip(items, lengths, strict=True):
        try:
            times = np.asarray(item)
        except ValueError:
            raise InputError(f"{label} is ragged; expected shape ({length},).") from None
        if times.ndim == 0:
            times = np.arange(length) * checked_step(times.item(), label)
        if times.shape not in ((length,), (length, 1)):
            raise InputError(
                f"{label} has shape {times.shape}; expected ({length},), a time for each sample "
                "of x, or one number for the step."
            )
        times = times.ravel()
        if times.dtype.kind in "mM":
            times, unit = timestamps.elapsed(times), "s"
        elif times.dtype.kind not in "iuf":
            import pandas as pd

            column = as_table(pd.Series(times).infer_objects(), label).columns[0]
            if column.fault or column.kind in ("text", "flag"):
                raise InputError(f"{label} must hold numbers or timestamps, not {times[0]!r}.")
            times, unit = column.values, "" if column.kind == "number" else "s"
        pieces.append(times)
    return Column(np.concatenate(pieces), name="t", unit=unit)


def _names(feature_names: Any) -> list[str] | None:
    if feature_names is None:
        return None
    listed = [feature_names] if isinstance(feature_names, str) else feature_names
    names = [str(name).strip() for name in listed]
    if not all(names) or any("`" in name for name in names):
        raise InputError(f"feature_names must not be empty or hold a backtick: {names}.")
    return names
