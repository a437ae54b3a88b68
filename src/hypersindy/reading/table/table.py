"""Columns as a source holds them, before anyone says which is time and which is a variable."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from hypersindy.arrays import Array
from hypersindy.reading.table.timestamps import elapsed

Kind = Literal["number", "timestamp", "duration", "flag", "text"]
# A shared column stands beside runs that were side by side. It may be their clock, or an input.
# The last three are those of a dosing table.
ROLES = ("time", "counter", "id", "variable", "shared", "dose", "infusion", "covariate")


@dataclass(frozen=True, eq=False)
class Column:
    """One column, as numbers with NaN where a value is missing or infinite.

    Attributes:
        values: Seconds for timestamps and durations, and a code per distinct value for text.
            Whole numbers may stay integers, so that epoch nanoseconds keep every digit.
        name: Without its unit. Empty where the source gives none.
        heading: The name as it was written.
        labels: For text, what each code stands for.
        fault: Why the column cannot be used. It is an error only if the column is needed.
        doubts: Warnings that apply if the column is used.
        epochs: For dates, when a value of 0 is, in seconds from 1970. There is one for each part
            of the table, or one for all.
        role: What the format says that it is: one of `ROLES`, or else why it is not fitted.
        limits: The cells such as <0.05, each as its sign and its number.
    """

    values: Array
    kind: Kind = "number"
    name: str = ""
    unit: str = ""
    heading: str = ""
    labels: Sequence[object] = ()
    fault: str = ""
    doubts: tuple[str, ...] = ()
    epochs: tuple[float, ...] = ()
    role: str = ""
    limits: frozenset[tuple[str, float]] = frozenset()

    def __post_init__(self) -> None:
        if (endless := np.isinf(self.values)).any():
            object.__setattr__(self, "values", np.where(endless, np.nan, self.values))


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of equal length, from one file or array or from several end to end.

    Attributes:
        source: What to call it in a message.
        parts: The first row of each file, sheet or array.
        stated_dt: For each part, the values of dt that its comments state.
        dt_unit: The unit of those, if it is stated too.
        pauses: The rows that follow a blank line.
        format: The name of the file's format.
        layout: One of `overrides.LAYOUTS`, once it is known.
        pins: What else was found out, as the overrides that would say so.
        part_names: What to call each part, where there are several.
    """

    source: str
    columns: Sequence[Column]
    parts: Array = field(default_factory=lambda: np.zeros(1, dtype=int))
    stated_dt: tuple[tuple[float, ...], ...] = ((),)
    pauses: Array = field(default_factory=lambda: np.zeros(0, dtype=int))
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    dt_unit: str = ""
    format: str = ""
    layout: str = ""
    pins: Mapping[str, object] = field(default_factory=dict)
    part_names: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.columns[0].values) if self.columns else 0

    def part_of_rows(self) -> Array:
        if len(self.parts) == 1:
            return np.broadcast_to(np.int32(0), len(self))
        lengths = np.diff(self.parts, append=len(self))
        return np.repeat(np.arange(len(self.parts), dtype=np.int32), lengths)

    def noting(self, *notes: str) -> "Table":
        return replace(self, notes=(*self.notes, *notes))

    def title(self, position: int, word: str = "column") -> str:
        name = self.columns[position].name
        return f"{word} {name!r}" if name else f"{word} {position}"


def matrix_table(source: str, matrix: Array) -> Table:
    """A (rows, columns) array of real numbers as a table without names."""
    if matrix.dtype.kind not in "iuf":
        matrix = matrix.astype(float)
    return Table(source, [Column(values) for values in matrix.T])


def stamp_column(stamps: Array) -> Column:
    """NumPy datetimes or timedeltas."""
    seconds, epoch = elapsed(stamps)
    if stamps.dtype.kind == "m":
        return Column(seconds, "duration")
    return Column(seconds, "timestamp", epochs=(epoch,))


def cell_name(column: Column, value: float) -> str:
    """One of the column's values as the source wrote it."""
    if column.kind == "text" and value == value:
        return str(column.labels[int(value)])
    return f"{value:.15g}"


def is_whole(column: Column) -> bool:
    values = column.values
    if column.kind != "number" or values.dtype.kind in "iu":
        return column.kind == "number"
    parts = (part[np.isfinite(part)] for part in (values[:100], values))
    return all(np.array_equal(part, np.rint(part)) for part in parts)


def varies(column: Column) -> bool:
    return bool(np.fmin.reduce(column.values) < np.fmax.reduce(column.values))


def filled_length(column: Column) -> int:
    """How many rows there are up to the last value."""
    known = np.isfinite(column.values)
    return len(known) - int(known[::-1].argmax()) if known.any() else 0
