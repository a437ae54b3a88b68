"""Tektronix oscilloscopes: settings beside the samples on older ones, and above on newer."""

from collections.abc import Sequence

from hypersindy.reading.formats.exports import Export, fields, find_line
from hypersindy.reading.formats.splitting import split
from hypersindy.reading.layouts.own_clocks import on_one_clock
from hypersindy.reading.table.cells import is_value
from hypersindy.reading.table.header import Header
from hypersindy.reading.table.table import Table

_SETTING = "a setting of the scope"


def recognise(lines: Sequence[str], source: str) -> Export | None:
    top = find_line(lines, r"Record Length\W", 30)
    if top is None:
        return None
    first, separator = fields(lines[top])
    rows = [split(line, separator) for line in lines[:40]]
    if len(first) > 4 and is_value(first[3]) and is_value(first[4]):
        header = _beside(rows, top)
    elif (named := find_line(lines, r"(?-i:TIME)\W", 40)) is not None:
        roles = ["time" if name == "TIME" else "variable" * bool(name) for name in rows[named]]
        unit = next(iter(_stated(rows, 0, "Vertical Units")), "")
        units = ["s" if role == "time" else unit for role in roles]
        header = Header(named + 1, len(roles), rows[named], units, roles)
    else:
        return None
    return Export("Tektronix", separator, header, finish=_merged)


def _beside(rows: Sequence[Sequence[str]], top: int) -> Header:
    """Each channel has three columns of settings, its times and its values."""
    width = len(rows[top])
    headings, units, roles = [""] * width, [""] * width, [_SETTING] * width
    blocks = [k for k, cell in enumerate(rows[top][:-4]) if cell.title() == "Record Length"]
    for number, k in enumerate(blocks, 1):
        name = next(iter(_stated(rows, k, "Source")), f"CH{number}")
        unit = next(iter(_stated(rows, k, "Vertical Units")), "")
        headings[k + 3 : k + 5] = "time", name
        units[k + 3 : k + 5] = "s", unit
        roles[k + 3 : k + 5] = "time", "variable"
    return Header(top, width, headings, units, roles)


def _stated(rows: Sequence[Sequence[str]], column: int, key: str) -> list[str]:
    return [row[column + 1] for row in rows if row[column:-1][:1] == [key] and row[column + 1]]


def _merged(table: Table) -> Table:
    clocks = [i for i, column in enumerate(table.columns) if column.role == "time"]
    ends = [*clocks[1:], len(table.columns)]
    channels = {i: range(i + 1, end) for i, end in zip(clocks, ends, strict=True)}
    return on_one_clock(table, channels) if len(clocks) > 1 else table
