"""GROMACS and Grace (.xvg): names in @ lines, and an & after each set of rows."""

import functools
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hypersindy.reading.formats.exports import Export, find_line, first_row
from hypersindy.reading.formats.text_rows import NEW_RUN, NO_ROW
from hypersindy.reading.layouts.own_clocks import joined_channels
from hypersindy.reading.table import names
from hypersindy.reading.table.header import Header
from hypersindy.reading.table.table import Table


def recognise(lines: Sequence[str], source: str) -> Export | None:
    start = first_row(lines, "#@")
    if start is None or find_line(lines, r"@\s*(?:xaxis|TYPE|s\d+ +legend)", start) is None:
        return None
    above = re.sub(r"\\f\{\w*\}|\\[sSNx]", "", "".join(lines[:start]))
    legends = re.findall(r'(?m)^@\s*(?:s\d+ +legend|legend +string +\d+) +"(.*)"', above)
    across, up, title = (
        next(iter(re.findall(rf'(?m)^@\s*{key} +"(.*)"', above)), "")
        for key in ("xaxis +label", "yaxis +label", "title")
    )
    width = len(lines[start].split("#")[0].split())
    units = re.findall(r"\(([^()]*)\)", up)
    headings = legends or ([up if not up.startswith("(") else title] if width == 2 else [])
    roles = ["variable"] * (width - 1)
    if re.search(r"(?im)^@\s*type +xydy", above):
        headings, roles = headings[:1], ["variable", *["an error bar"] * (width - 2)]
    clock = "counter" if names.names_counter(across) else "time"
    units = units if len(units) == width - 1 else units * (width - 1) * (len(units) == 1)
    header = Header(start, width, [across or "time", *headings], ["", *units], [clock, *roles])
    return Export("GROMACS", " ", header, ".", (), _row, functools.partial(_finish, legends))


def _row(line: str) -> str:
    return NEW_RUN if line.startswith("&") else NO_ROW if line.startswith("@") else line


def _finish(legends: list[str], table: Table) -> Table:
    clock = table.columns[0]
    if clock.role == "time" and not names.time_rank(clock.name):
        doubt = f"{table.source} runs along {clock.heading!r}, which was taken as the time."
        table = replace(table, warnings=(*table.warnings, doubt))
    if len(table.columns) != 2 or not len(legends) == len(table.parts) > 1:
        return table
    # Each set is a quantity of its own.
    pieces = zip(
        legends, *(np.split(c.values, table.parts[1:]) for c in table.columns), strict=True
    )
    sets = [
        Table(
            table.source,
            [
                replace(clock, values=t),
                replace(table.columns[1], values=x, name=name, heading=name),
            ],
        )
        for name, t, x in pieces
    ]
    return replace(
        joined_channels(table.source, sets), format=table.format, warnings=table.warnings
    )
