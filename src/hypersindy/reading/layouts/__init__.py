"""Tables in which a column is not yet one variable, or a row not yet one sample."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hypersindy.errors import InputError
from hypersindy.reading import limits
from hypersindy.reading.layouts.across import stack_months, times_in_names
from hypersindy.reading.layouts.joining import as_variables
from hypersindy.reading.layouts.side_by_side import separate_runs
from hypersindy.reading.overrides import Overrides, listed, pasted
from hypersindy.reading.table import Column, Table, few, names, positions, rearranged
from hypersindy.reading.table.grouping import refine, rises

_KEYS = ("variable", "var", "channel", "signal", "quantity", "parameter", "species", "name", "key")
_VALUES = ("value", "values", "val", "reading", "measurement")


def one_sample_per_row(table: Table, overrides: Overrides) -> Table:
    """`table` with months, times or runs that stand side by side put one after another."""
    if overrides.layout:
        return _rearranged(table, overrides.layout)
    # Whoever chose among the columns as they are stored means them as they are.
    chosen = [key for keys in (overrides.columns, overrides.inputs) for key in listed(keys)]
    if any(not isinstance(key, str) or key.isdecimal() for key in chosen):
        return replace(table, layout="")
    named, used = _has(table, overrides), _used(table, overrides)
    try:
        found = (_lacks_a_clock(table, overrides) and times_in_names(table)) or _rearranged(
            table, ""
        )
    except InputError:
        if not (named or used):
            raise
        return replace(table, layout="")
    lost = (named and not _has(found, overrides)) or used - _used(found, overrides)
    return replace(table, layout="") if lost else found


def joined_blocks(
    blocks: Sequence[Table], titles: Sequence[str], overrides: Overrides
) -> Table | None:
    """Tables of one source, each with a title, as one if they hold different quantities."""
    return as_variables([one_sample_per_row(block, overrides) for block in blocks], titles)


def _lacks_a_clock(table: Table, overrides: Overrides) -> bool:
    if overrides.dt or overrides.time is not None or any(table.stated_dt):
        return False
    first = table.columns[0].values[:200] if table.columns else np.zeros(0)
    ticks = rises(first, evenly=True) and np.nanmin(np.diff(first)) != 1
    return not ticks and not any(map(names.is_clock, table.columns))


def _rearranged(table: Table, layout: str) -> Table:
    if layout == "long":
        return table
    if layout[:6] in ("", "months") and (months := stack_months(table, bool(layout))):
        return months
    return separate_runs(table, layout)


def _used(table: Table, overrides: Overrides) -> set[str]:
    return {column.name for column in table.columns if overrides.uses(column.name)}


def _has(table: Table, overrides: Overrides) -> bool:
    """Whether the user named columns, and `table` has them all."""
    options = (overrides.columns, overrides.inputs, overrides.time)
    try:
        return sum(len(positions(table, keys, "")) for keys in options) > 0
    except InputError:
        return False


def widen(table: Table, overrides: Overrides) -> Table:
    """`table` with a column per variable if it has one to a row (time, variable, value)."""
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
        sample = sample if finer.max() + 1 == len(table) and not names.is_clock(column) else finer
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
    measured = [replace(value, values=values, unit="", count=-1) for values in wide]
    if others := [c for c in table.columns if c not in (key, value, *stamps)]:
        listed = few([column.name or "a column with no name" for column in others])
        table = table.noting(f"Not fitted, beside the long form: {listed}.")
    unplaced = sum(c.count for c in (value, *others)) - sum(c.count for c in measured)
    columns = [
        *(replace(column, values=column.values[firsts]) for column in stamps),
        *names.label_columns(measured, [str(label) for label in key.labels]),
    ]
    starts = np.searchsorted(parts[firsts], np.arange(len(table.parts)))
    table = table.setting_aside("beside the long form, or of no variable", unplaced)
    return rearranged(table, columns, starts, layout="long").noting(
        f"Each entry of column {key.name!r} became a variable. "
        f"Add {pasted('trajectory', key.name)} if they are trajectories."
    )


def _orders_rows(column: Column) -> bool:
    return names.is_clock(column) or (
        names.names_counter(column.name) and names.words(column.name) != "index"
    )
