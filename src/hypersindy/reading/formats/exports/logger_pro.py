"""Vernier's Logger Pro: runs side by side in its CSV, and one beneath another in its text."""

import re
from collections.abc import Sequence
from dataclasses import replace

from hypersindy.errors import InputError
from hypersindy.reading.formats.exports import Export, fields, find_line
from hypersindy.reading.formats.splitting import split
from hypersindy.reading.formats.text_rows import NEW_RUN, NO_ROW
from hypersindy.reading.table.header import Header
from hypersindy.reading.table.table import Table

_OWN_NAMES = r"(?:Latest|Run \d+|Data Set(?: \d+)?|VideoAnalysis|Remote Data|Aktuell) ?:"
_SIGNATURE = "Vernier Format"


def recognise(lines: Sequence[str], source: str) -> Export | None:
    if (top := find_line(lines, _SIGNATURE)) is not None:
        return _text(lines, top, source)
    top = find_line(lines, rf'(?:.*[,;\t]"?)?{_OWN_NAMES}')
    if top is None:
        return None
    headings, separator = fields(lines[top])
    if len(headings) < 2 or not all(re.search(r".: ?\D", heading) for heading in headings):
        return None
    return Export("Logger Pro", separator, Header(top + 1, len(headings), headings), finish=_runs)


def _runs(table: Table) -> Table:
    if len({column.heading.partition(":")[0] for column in table.columns}) > 1:
        return replace(table, layout="trajectories_in_columns")
    columns = [replace(c, name=c.name.partition(":")[2].strip() or c.name) for c in table.columns]
    return replace(table, columns=columns)


def _text(lines: Sequence[str], top: int, source: str) -> Export | None:
    """Each run has six lines above it: the signature, the file, its name, and three for names."""
    if len(lines) < top + 7:
        return None
    names, units = (split(lines[top + k], "\t") for k in (3, 5))
    since = 6

    def rewrite(line: str) -> str:
        nonlocal since
        since = 0 if line.startswith(_SIGNATURE) else since + 1
        if since == 3 and split(line, "\t") != names:
            raise InputError(f"The runs in {source} differ in their columns. Export them as CSV.")
        return NEW_RUN if since == 0 else NO_ROW if since < 6 else line

    return Export("Logger Pro", "\t", Header(top + 6, len(names), names, units), rewrite=rewrite)
