"""Columns as a source holds them, before anyone says which is time and which is a variable."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from hypersindy.arrays import Array
from hypersindy.errors import InputError

Kind = Literal["number", "timestamp", "duration", "flag", "text"]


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
    """

    values: Array
    kind: Kind = "number"
    name: str = ""
    unit: str = ""
    heading: str = ""
    labels: Sequence[object] = ()
    fault: str = ""
    doubts: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if (endless := np.isinf(self.values)).any():
            object.__setattr__(self, "values", np.where(endless, np.nan, self.values))


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of equal length, from one file or array or from several end to end.

    Attributes:
        source: What to call it in a message.
        parts: The first row of each file, sheet or array.
        stated_steps: For each part, the values of dt that its comments state.
        pauses: The rows that follow a blank line.
    """

    source: str
    columns: Sequence[Column]
    parts: Array = field(default_factory=lambda: np.zeros(1, dtype=int))
    stated_steps: tuple[tuple[float, ...], ...] = ((),)
    pauses: Array = field(default_factory=lambda: np.zeros(0, dtype=int))
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.columns[0].values) if self.columns else 0

    def part_of_rows(self) -> Array:
        lengths = np.diff(self.parts, append=len(self))
        return np.repeat(np.arange(len(self.parts), dtype=np.int32), lengths)

    def title(self, position: int, word: str = "column") -> str:
        name = self.columns[position].name
        return f"{word} {name!r}" if name else f"{word} {position}"


def matrix_table(source: str, matrix: Array) -> Table:
    """A (rows, columns) array of real numbers as a table without names."""
    if matrix.dtype.kind not in "iuf":
        matrix = matrix.astype(float)
    return Table(source, [Column(values) for values in matrix.T])


def stack(source: str, tables: Sequence[Table]) -> Table:
    """`tables` end to end, their columns matched by name."""
    tables = [table for table in tables if len(table)] or tables[:1]
    if len(tables) == 1:
        return tables[0]
    keyed = [_by_key(table) for table in tables]
    columns = []
    if len({any(column.name for column in table.columns) for table in tables}) > 1:
        named = max(tables, key=lambda table: any(column.name for column in table.columns))
        bare = min(tables, key=lambda table: any(column.name for column in table.columns))
        raise InputError(
            f"{named.source} names its columns, but {bare.source} does not. Give both a header."
        )
    for key in dict.fromkeys(key for found in keyed for key in found):
        having = next(t for t, found in zip(tables, keyed, strict=True) if key in found)
        lacking = next(
            (t for t, found in zip(tables, keyed, strict=True) if key not in found), None
        )
        if lacking is None:
            columns.append(_join([found[key] for found in keyed], tables))
            continue
        if isinstance(key, int) and not any(column.name for column in having.columns):
            raise InputError(
                f"{having.source} has {_listed(having)}, but {lacking.source} has "
                f"{_listed(lacking)}. Every trajectory needs the same columns."
            )
        first = _by_key(having)[key]
        pieces = [
            found[key].values if key in found else np.full(len(table), np.nan)
            for table, found in zip(tables, keyed, strict=True)
        ]
        fault = (
            f"it is in {having.source}, but {lacking.source} has {_listed(lacking)}. "
            "Give every trajectory the same columns, or choose shared ones with system.columns."
        )
        values = np.concatenate(pieces)
        if key == "index" or (key == 0 and not first.name):
            # Only some were saved with their row numbers.
            plain = np.concatenate([np.arange(len(table)) for table in tables])
            values, fault = np.where(np.isnan(values), plain, values), ""
        if key == 0 and not first.name:
            first = replace(first, name="index")
        columns.append(replace(first, values=values, fault=fault))
    offsets = np.cumsum([0, *map(len, tables[:-1])])
    return Table(
        source,
        columns,
        np.concatenate([t.parts + offset for t, offset in zip(tables, offsets, strict=True)]),
        tuple(steps for table in tables for steps in table.stated_steps),
        np.concatenate([t.pauses + offset for t, offset in zip(tables, offsets, strict=True)]),
        _first_few(note for table in tables for note in table.notes),
        _first_few(warning for table in tables for warning in table.warnings),
    )


def _by_key(table: Table) -> dict[str | int, Column]:
    return {column.name or i: column for i, column in enumerate(table.columns)}


def _listed(table: Table) -> str:
    names = [column.name for column in table.columns if column.name]
    return f"the columns {', '.join(names)}" if names else f"{len(table.columns)} unnamed columns"


def _join(pieces: Sequence[Column], tables: Sequence[Table]) -> Column:
    filled = [
        (piece, table)
        for piece, table in zip(pieces, tables, strict=True)
        if np.isfinite(piece.values).any()
    ]
    first, home = filled[0] if filled else (pieces[0], tables[0])
    fault = next((piece.fault for piece in pieces if piece.fault), "")
    for piece, table in filled:
        if piece.unit and first.unit and piece.unit != first.unit:
            fault = (
                f"it is in {first.unit} in {home.source} and in {piece.unit} in {table.source}. "
                "Convert it to one unit."
            )
        elif piece.kind != first.kind and "text" in (piece.kind, first.kind):
            fault = f"it holds text in only one of {home.source} and {table.source}. Mend that."
    values, labels = [piece.values for piece in pieces], list(first.labels)
    if first.kind == "text":
        # Each piece has its own codes.
        labels = list(dict.fromkeys(label for piece in pieces for label in piece.labels))
        codes = {label: float(code) for code, label in enumerate(labels)}
        for k, piece in enumerate(pieces):
            if piece.kind == "text":
                recoded = np.array([*(codes[label] for label in piece.labels), np.nan])
                values[k] = recoded[np.nan_to_num(piece.values, nan=-1).astype(int)]
    return replace(
        first,
        values=np.concatenate(values),
        labels=labels,
        fault=fault,
        doubts=_first_few(doubt for piece in pieces for doubt in piece.doubts),
    )


def _first_few(remarks: Iterable[str]) -> tuple[str, ...]:
    """Hundreds of files must not give hundreds of lines."""
    distinct = list(dict.fromkeys(remarks))
    if len(distinct) > 6:
        return (*distinct[:5], f"The other parts have {len(distinct) - 5:,} more such remarks.")
    return tuple(distinct)
