"""Tables in which a column is not yet one variable, or a row not yet one sample."""

from dataclasses import replace

from hypersindy.errors import InputError
from hypersindy.reading.layouts.months_across import stack_months
from hypersindy.reading.layouts.side_by_side import separate_runs
from hypersindy.reading.overrides import Overrides, listed
from hypersindy.reading.table.lookup import positions
from hypersindy.reading.table.table import Table


def one_sample_per_row(table: Table, overrides: Overrides) -> Table:
    """`table` with months or runs that stand side by side put one after another."""
    if overrides.layout:
        return _rearranged(table, overrides.layout)
    # Whoever chose among the columns as they are stored means them as they are.
    chosen = [key for keys in (overrides.columns, overrides.inputs) for key in listed(keys)]
    if any(not isinstance(key, str) or key.isdecimal() for key in chosen):
        return replace(table, layout="")
    named, used = _has(table, overrides), _used(table, overrides)
    try:
        rearranged = _rearranged(table, "")
    except InputError:
        if not (named or used):
            raise
        return replace(table, layout="")
    lost = (named and not _has(rearranged, overrides)) or used - _used(rearranged, overrides)
    return replace(table, layout="") if lost else rearranged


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
    try:
        named = [
            positions(table, keys, "")
            for keys in (overrides.columns, overrides.inputs, overrides.time)
        ]
    except InputError:
        return False
    return any(named)
