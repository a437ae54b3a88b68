"""TrackMate's table of spots: the features' keys, perhaps their names and units, then the rows."""

from collections.abc import Sequence
from dataclasses import replace

from hypersindy.reading.formats.exports import Export, fields
from hypersindy.reading.formats.splitting import split
from hypersindy.reading.table.cells import is_value
from hypersindy.reading.table.header import Header
from hypersindy.reading.table.table import Table, varies

_ROLES = {
    "TRACK_ID": "id",
    "POSITION_T": "time",
    "POSITION_X": "variable",
    "POSITION_Y": "variable",
    "POSITION_Z": "variable",
}


def recognise(lines: Sequence[str], source: str) -> Export | None:
    top = next((k for k, line in enumerate(lines[:10]) if "POSITION_T" in _key(line)), None)
    if top is None:
        return None
    headings, separator = fields(lines[top])
    keys = list(map(_key, headings))
    if not {"TRACK_ID", "POSITION_T", "POSITION_X"} <= set(keys):
        return None
    time = keys.index("POSITION_T")
    below = [split(line, separator) for line in lines[top + 1 : top + 9]]
    count = next((k for k, row in enumerate(below) if any(map(is_value, row[time:][:1]))), 0)
    units = next((row for row in below[:count] if "".join(row[time:][:1]).startswith("(")), [])
    roles = [_ROLES.get(key, "a feature of the spot") for key in keys]
    if units and "frame" in units[time]:
        roles[time] = "counter"
    header = Header(top + 1 + count, len(keys), headings, units, roles, line=top + 1)
    return Export("TrackMate", separator, header, finish=_in_its_plane)


def _key(heading: str) -> str:
    return heading.upper().replace(" ", "_")


def _in_its_plane(table: Table) -> Table:
    columns = [
        replace(column, role="constant")
        if _key(column.name) == "POSITION_Z" and not varies(column)
        else column
        for column in table.columns
    ]
    return replace(table, columns=columns)
