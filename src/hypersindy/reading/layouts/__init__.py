"""Tables in which a column is not yet one variable, or a row not yet one sample."""

from dataclasses import replace

from hypersindy.errors import InputError
from hypersindy.reading.layouts.months_across import stack_months
from hypersindy.reading.layouts.side_by_side import separate_runs
from hypersindy.reading.overrides import Overrides
from hypersindy.reading.table.lookup import positions
from hypersindy.reading.table.table import Table


def one_sample_per_row(table: Table, overrides: Overrides) -> Table:
    """`table` with months or runs that stand side by side put one after another."""
    if overrides.layout:
        return _rearranged(table, overrides.layout)
    # Whoever chose among the columns as they are stored means them as they are.
    chosen = [key for keys in (overrides.columns, overrides.inputs) for key in _listed(keys)]
    if any(not isinstance(key, str) or key.isdecimal() for key in chosen):
        return replace(table, layout="")
    named = _has(table, overrides)
    try:
        rearranged = _rearranged(table, "")
    except InputError:
        if not named:
            raise
        return replace(table, layout="")
    return replace(table, layout="") if named and not _has(rearranged, overrides) else rearranged


def _rearranged(table: Table, layout: str) -> Table:
    if layout == "long":
        return table
    if layout[:6] in ("", "months") and (months := stack_months(table, bool(layout))):
        return months
    return separate_runs(table, layout)


def _listed(keys: object) -> list[object]:
    return list(keys) if isinstance(keys, list | tuple) else [] if keys is None else [keys]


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
