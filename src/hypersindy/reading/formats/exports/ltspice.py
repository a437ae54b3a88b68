"""LTspice's export as text. A stepped simulation has a line before each of its runs."""

import re
from collections.abc import Sequence
from dataclasses import replace

from hypersindy.errors import InputError
from hypersindy.reading.formats.exports import Export, fields, find_line
from hypersindy.reading.formats.text_rows import NEW_RUN
from hypersindy.reading.table.header import Header
from hypersindy.reading.table.table import Table

_TRACE = re.compile(r"(?<![A-Za-z])(?:V|I[a-z]?)\([^()]+\)")


def recognise(lines: Sequence[str], source: str) -> Export | None:
    if find_line(lines, "Plotname:") is not None and find_line(lines, "No. Variables:") is not None:
        raise InputError(f"{source} is a raw SPICE file. Use File > Export data as text.")
    top = find_line(lines, r"(?:time|Freq\.)\"?\t", 3)
    if top is None:
        return None
    (clock, *traces), separator = fields(lines[top])
    # V(V) and I(mA) are a quantity and its unit.
    named = [name for name in traces if not re.search(r"\([mµunk]?[VA]\)", name)]
    if not traces or len(named) < len(traces) or not all(map(_TRACE.search, traces)):
        return None
    if clock.lower() != "time":
        raise InputError(f"{source} is a sweep of frequency. Export a transient analysis.")
    roles = ["time", *["variable"] * len(traces)]
    header = Header(top + 1, len(roles), [clock, *traces], ["s", *[""] * len(traces)], roles)
    return Export("LTspice", separator, header, rewrite=_row, finish=_named_in_full)


def _row(line: str) -> str:
    return NEW_RUN if line.startswith("Step Information") else line


def _named_in_full(table: Table) -> Table:
    """The m in V(m) is a node, and no unit."""
    clock, *traces = table.columns
    return replace(table, columns=[clock, *(replace(c, name=c.heading, unit="") for c in traces)])
