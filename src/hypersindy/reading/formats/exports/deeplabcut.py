"""DeepLabCut: rows for the scorer, any individuals, the body parts and their coordinates."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hypersindy.reading.formats.exports import Export, fields, find_line
from hypersindy.reading.formats.splitting import split
from hypersindy.reading.table.header import Header
from hypersindy.reading.table.table import Table

_CUTOFF = 0.6  # DeepLabCut's own default for what it plots
_CONFIDENCE = "the tracker's confidence"


def recognise(lines: Sequence[str], source: str) -> Export | None:
    top, last = find_line(lines, r"scorer\W"), find_line(lines, r"coords\W")
    if top is None or last is None or last <= top + 1:
        return None
    coordinates, separator = fields(lines[last])
    levels = [split(line, separator) for line in lines[top + 1 : last] if line.strip(",;\t \n")]
    levels = [row for row in levels if row[0] == "bodyparts" or len(set(row[1:])) > 1]
    headings = ["_".join(parts) for parts in zip(*levels, coordinates, strict=False)]
    roles = [_CONFIDENCE if name == "likelihood" else "variable" for name in coordinates]
    header = Header(
        last + 1, len(headings), ["frame", *headings[1:]], roles=["counter", *roles[1:]]
    )
    return Export("DeepLabCut", separator, header, finish=_with_doubts)


def _with_doubts(table: Table) -> Table:
    columns = list(table.columns)
    for i, column in enumerate(table.columns):
        if column.role == _CONFIDENCE and (count := np.count_nonzero(column.values < _CUTOFF)):
            doubt = (
                f"{count:,} positions have a likelihood under {_CUTOFF}, and were kept. "
                "If the tracker lost the point there, blank those cells."
            )
            columns[i - 2] = replace(columns[i - 2], doubts=(*columns[i - 2].doubts, doubt))
    return replace(table, columns=columns)
