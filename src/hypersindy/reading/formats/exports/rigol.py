"""Rigol oscilloscopes, which state the step to the right of the channels' names."""

import re
from collections.abc import Sequence

from hypersindy.reading.formats.exports import Export, fields, find_line
from hypersindy.reading.formats.splitting import split
from hypersindy.reading.table.cells import parse_number
from hypersindy.reading.table.header import Header


def recognise(lines: Sequence[str], source: str) -> Export | None:
    top = find_line(lines, r"X\W.*Start\W+Increment|.*\bt0 ?=.*\btInc ?=")
    if top is None or len(lines) < top + 3:
        return None
    names, separator = fields(lines[top])
    keys = [name.lower() for name in names]
    if "increment" in keys:
        units = split(lines[top + 1], separator)
        step, count = "".join(units[keys.index("increment") :][:1]), keys.index("start")
        headings, roles = ["X", *names[1:count]], ["counter", *["variable"] * (count - 1)]
        start, units = top + 2, ["", *units[1:count]]
    else:
        step = re.findall(r"(?i)tInc ?= ?([-+.\dEe]*)", lines[top])[0]
        channels = names[: next(k for k, name in enumerate(keys) if "t0" in name)]
        headings = [re.sub(r"^(CH\d+)([VAW])$", r"\1 (\2)", name) for name in channels]
        roles = ["time" if name.startswith("Time") else "variable" for name in channels]
        start, units = top + 1, []
    dt = parse_number(step.replace(",", "."))
    width = max(len(headings), len(split(lines[start], separator)))
    header = Header(start, width, headings, units, roles, line=top + 1)
    return Export("Rigol", separator, header, dt=(dt,) if dt and dt > 0 else ())
