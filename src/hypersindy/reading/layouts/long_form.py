"""Tables with one variable to a row (time, variable, value), turned into one to a column."""

from dataclasses import replace

import numpy as np

from hypersindy.reading import limits
from hypersindy.reading.overrides import Overrides, pasted
from hypersindy.reading.table import names
from hypersindy.reading.table.grouping import refine
from hypersindy.reading.table.table import Column, Table

_KEYS = ("variable", "var", "channel", "signal", "quantity", "parameter", "species", "name", "key")
_VALUES = ("value", "values", "val", "reading", "measurement")


def widen(table: Table, overrides: Overrides) -> Table:
    """`table` with a column per variable if it is in long form, and otherwise as it is."""
    if any(column.role for column in table.columns):
        return table
    by_word = {names.words(column.name): column for column in table.columns}
    key = next((by_word[w] for w in _KEYS if w in by_word and by_word[w].kind == "text"), None)
    value = next((by_word[w] for w in _VALUES if w in by_word), None)
    stamps = [c for c in table.columns if _orders_rows(c) or names.id_rank(c.name)]
    if not key or not value or value.kind != "number" or not any(map(_orders_rows, stamps)):
        return table
    if overrides.uses(value.name):
        return table
    parts = sample = table.part_of_rows()
    for column in stamps:
        finer = refine(sample, column.values)
        sample = sample if finer.max() + 1 == len(table) and not _is_clock(column) else finer
    known = np.isfinite(key.values)
    count = int(sample.max()) + 1
    which = key.values[known].astype(int)
    if len(np.unique(sample[known].astype(np.int64) * len(key.labels) + which)) < known.sum():
        return table
    limits.check_variables(table.source, len(key.labels), count)
    limits.check_values(table.source, count * len(key.labels))
    wide = np.full((len(key.labels), count), np.nan)
    wide[which, sample[known]] = value.values[known]
    firsts = np.unique(sample, return_index=True)[1]
    measured = [replace(value, values=values, unit="") for values in wide]
    others = [c.name for c in table.columns if c.name and c not in (key, value, *stamps)]
    if others:
        table = table.noting(f"Not fitted, beside the long form: {', '.join(others[:12])}.")
    return replace(
        table,
        columns=[
            *(replace(column, values=column.values[firsts]) for column in stamps),
            *names.label_columns(measured, [str(label) for label in key.labels]),
        ],
        parts=np.searchsorted(parts[firsts], np.arange(len(table.parts))),
        pauses=np.zeros(0, dtype=int),
        notes=(
            *table.notes,
            f"Each entry of column {key.name!r} became a variable. "
            f"Add {pasted('trajectory', key.name)} if they are trajectories.",
        ),
        layout="long",
    )


def _is_clock(column: Column) -> bool:
    return column.kind in ("timestamp", "duration") or names.time_rank(column.name) > 0


def _is_frame(column: Column) -> bool:
    return names.names_counter(column.name) and names.words(column.name) != "index"


def _orders_rows(column: Column) -> bool:
    return _is_clock(column) or _is_frame(column)
