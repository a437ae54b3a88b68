"""Several tables as one, end to end."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from hypersindy.errors import InputError
from hypersindy.reading.table.table import Column, Table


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
        columns.append(replace(first, values=values, fault=fault, epochs=first.epochs[:1]))
    offsets = np.cumsum([0, *map(len, tables[:-1])])
    return Table(
        source,
        columns,
        np.concatenate([t.parts + offset for t, offset in zip(tables, offsets, strict=True)]),
        tuple(steps for table in tables for steps in table.stated_dt),
        np.concatenate([t.pauses + offset for t, offset in zip(tables, offsets, strict=True)]),
        _first_few(note for table in tables for note in table.notes),
        _first_few(warning for table in tables for warning in table.warnings),
        _shared(table.dt_unit for table in tables),
        " and ".join(dict.fromkeys(table.format for table in tables)),
        _shared(table.layout for table in tables),
        {k: v for k, v in tables[0].pins.items() if all(t.pins.get(k) == v for t in tables)},
        tuple(name for t in tables for name in t.part_names or [t.source] * len(t.parts)),
    )


def _shared(texts: Iterable[str]) -> str:
    distinct = set(texts)
    return distinct.pop() if len(distinct) == 1 else ""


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
    epochs = [
        epoch
        for piece, table in zip(pieces, tables, strict=True)
        for epoch in np.broadcast_to(piece.epochs or 0.0, len(table.parts)).tolist()
    ]
    return replace(
        first,
        epochs=tuple(epochs) if first.epochs else (),
        values=np.concatenate(values),
        labels=labels,
        fault=fault,
        limits=frozenset().union(*(piece.limits for piece in pieces)),
        doubts=_first_few(doubt for piece in pieces for doubt in piece.doubts),
    )


def _first_few(remarks: Iterable[str]) -> tuple[str, ...]:
    """Hundreds of files must not give hundreds of lines."""
    distinct = list(dict.fromkeys(remarks))
    if len(distinct) > 6:
        return (*distinct[:5], f"The other parts have {len(distinct) - 5:,} more such remarks.")
    return tuple(distinct)
