"""LabVIEW measurement files (.lvm): a header, then segments that may each have their own."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from hypersindy.errors import InputError
from hypersindy.reading.formats.exports import Export, fields, find_line
from hypersindy.reading.formats.splitting import split
from hypersindy.reading.formats.text_rows import NO_ROW
from hypersindy.reading.layouts.own_clocks import on_one_clock
from hypersindy.reading.table.cells import parse_number
from hypersindy.reading.table.header import Header
from hypersindy.reading.table.table import Table

_KEY = re.compile(r'"?(?!NaN|Inf)[A-Za-z*]')


def recognise(lines: Sequence[str], source: str) -> Export | None:
    top, named = (
        find_line(lines, "LabVIEW Measurement"),
        find_line(lines, "(?-i:X_Value)", len(lines)),
    )
    if top is None or named is None:
        return None
    names, separator = fields(lines[named])
    names = names[: names.index("Comment")] if "Comment" in names else list(filter(None, names))
    stated = {row[0]: row[1:] for row in (split(line, separator) for line in lines[top:named])}
    if {*stated.get("X_Dimension", ())} - {"", "Time"}:
        raise InputError(f"{source} runs along {stated['X_Dimension'][0]}, and not along time.")
    decimal = "," if stated.get("Decimal_Separator", ["."])[0] == "," else None
    times = stated.get("X_Columns", ["One"])[0] != "No"
    segments = not times and stated.get("Multi_Headings", ["No"])[0] == "Yes"
    dt = tuple(dict.fromkeys(filter(None, _numbers(stated.get("Delta_X", ())))))
    rows = _Rows(separator, len(names), segments and len(dt) == 1)
    for line in lines[top:named]:
        rows(line)
    roles = ["time" if name == "X_Value" else "variable" for name in names]
    units = iter(filter(None, stated.get("Y_Unit_Label", ())))
    labels = ["s" if role == "time" else next(units, "") for role in roles]
    if not (times or rows.counting):
        names[0] = roles[0] = ""
    header = Header(named + 1, len(names), names, labels, roles)
    return Export("LabVIEW", separator, header, decimal, () if roles[0] else dt, rows, _merged)


@dataclass
class _Rows:
    """Drops comments and further headers. If `counting`, it writes each row's time from them."""

    separator: str
    width: int
    counting: bool
    start: float = 0.0
    dt: float = 1.0
    count: int = 0

    def __call__(self, line: str) -> str:
        row = line.rstrip("\n").split(self.separator)
        if _KEY.match(line):
            if row[0] == "X0":
                self.start, self.count = next(iter(_numbers(row[1:])), 0.0), 0
            elif row[0] == "Delta_X":
                self.dt = next(iter(_numbers(row[1:])), self.dt)
            return NO_ROW
        if not any(row[: self.width]):
            return NO_ROW
        if self.counting:
            row[0] = repr(self.start + self.count * self.dt)
            self.count += 1
        return self.separator.join(row[: self.width]) + "\n"


def _numbers(cells: Sequence[str]) -> list[float]:
    found = (parse_number(cell.replace(",", ".")) for cell in cells if cell)
    return [number for number in found if number is not None and number == number]


def _merged(table: Table) -> Table:
    clocks = [i for i, column in enumerate(table.columns) if column.role == "time"]
    return on_one_clock(table, {i: [i + 1] for i in clocks}) if len(clocks) > 1 else table
