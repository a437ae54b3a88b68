"""COMSOL's tables and data exports, whose last % line holds the names."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hypersindy.reading.formats.exports import Export, fields, find_line, first_row
from hypersindy.reading.formats.splitting import split
from hypersindy.reading.table import names
from hypersindy.reading.table.header import Header
from hypersindy.reading.table.table import Column, Table

_AT_TIME = re.compile(r"(.+?) @ t=([-+.\dEe]+)")


def recognise(lines: Sequence[str], source: str) -> Export | None:
    start = first_row(lines, "%")
    if not start or find_line(lines, r"% *Version\W+COMSOL") is None:
        return None
    named = max(k for k in range(start) if lines[k].strip(",;\t \n"))
    text = lines[named].replace("%", "", 1).strip()
    separator = fields(lines[start])[1] if re.search("[,;\t]", lines[start]) else " "
    width = len(split(lines[start], separator))
    if separator == " ":
        # Names are padded to a width, and one that fills it is followed by a single space.
        headings = re.split(r"\s{2,}", text)
        if len(headings) != width:
            headings = re.split(r"\s{2,}|(?<=\)) (?=[^\s@(])|(?<=\d) (?=\D+ @)", text)
    else:
        headings = split(text, separator)
    if len(headings) != width:
        return None
    if any(map(_AT_TIME.fullmatch, headings)):
        header = Header(start, width, headings, roles=["variable"] * width)
        return Export("COMSOL", separator, header, finish=_by_time)
    clocks = [
        k for k, name in enumerate(headings) if names.time_rank(names.split_unit(name)[0]) == 2
    ]
    roles = ["id"] * clocks[0] + ["time"] + ["variable"] * width if clocks else []
    roles = ["another clock" if k in clocks[1:] else role for k, role in enumerate(roles)]
    return Export(
        "COMSOL", separator, Header(start, width, headings, roles=roles), finish=_with_parameters
    )


def _with_parameters(table: Table) -> Table:
    """The parameters of a sweep stand before the time, and hold still during a run."""
    columns = [
        replace(c, role="variable")
        if c.role == "id" and np.mean(np.diff(c.values) != 0) > 0.5
        else c
        for c in table.columns
    ]
    return replace(table, columns=columns)


def _by_time(table: Table) -> Table:
    """A data export has a row for each point, and a column for each expression at each time."""
    series: dict[str, dict[float, Column]] = {}
    for column in table.columns:
        if match := _AT_TIME.fullmatch(column.heading):
            series.setdefault(match[1], {})[float(match[2])] = column
    times = list(next(iter(series.values())))
    columns, headings = [Column(np.array(times), role="time")], ["t (s)"]
    for heading, found in series.items():
        name, unit = names.split_unit(heading)
        for k, values in enumerate(np.column_stack([found[t].values for t in times])):
            columns.append(Column(values, unit=unit, role="variable"))
            headings.append(name + f"_{k}" * (len(table) > 1))
    return replace(table, columns=names.label_columns(columns, headings))
