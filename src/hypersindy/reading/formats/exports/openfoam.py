"""OpenFOAM probes: a file for each field, with a scalar, vector or tensor for each probe."""

import re
from collections.abc import Sequence

from hypersindy.reading.formats.exports import Export, find_line, first_row
from hypersindy.reading.table.header import Header

_PARTS = {
    3: ["x", "y", "z"],
    6: ["xx", "xy", "xz", "yy", "yz", "zz"],
    9: [a + b for a in "xyz" for b in "xyz"],
}
_NO_BRACKETS = str.maketrans("()", "  ")


def recognise(lines: Sequence[str], source: str) -> Export | None:
    start = first_row(lines, "#")
    if start is None or find_line(lines, r"# *Probe +\d+ +\(") is None:
        return None
    probes = re.findall(r"\(([^()]*)\)|(\S+)", lines[start])[1:]
    # The file's name is the field's, perhaps after a prefix or before the time of a restart.
    stem = re.sub(r"(_[\d.]+)?(\.[a-z]{2,3})*$", "", source)
    field = re.sub(r"\W", "_", stem if len(stem) < 12 else re.split(r"[_-]", stem)[-1])
    headings, roles = ["Time (s)"], ["time"]
    for k, (vector, scalar) in enumerate(probes):
        values = (vector or scalar).split()
        name = field + str(k) * (len(probes) > 1)
        parts = _PARTS.get(len(values), range(len(values)))
        headings += [f"{name}_{part}" for part in parts] if vector else [name]
        lost = values[0].startswith("-1e+300")
        roles += ["outside the mesh" if lost else "variable"] * len(values)
    header = Header(start, len(headings), headings, roles=roles)
    return Export("OpenFOAM probes", " ", header, ".", rewrite=lambda s: s.translate(_NO_BRACKETS))
