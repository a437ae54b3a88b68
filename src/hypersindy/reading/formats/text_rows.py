"""The rows of a text table. pandas parses them, a block at a time, once they are checked."""

import io
import itertools
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from hypersindy.arrays import Array
from hypersindy.errors import InputError
from hypersindy.reading.formats.header import Header
from hypersindy.reading.formats.lines import is_comment, join_quoted, split, uncommented
from hypersindy.reading.overrides import Overrides
from hypersindy.reading.table import Column, Table, cells
from hypersindy.reading.table.cells import is_value
from hypersindy.reading.table.columns import read_column
from hypersindy.reading.table.names import label_columns

_FEW = 3  # rows that someone commented out need no warning
_LONGEST_FOOTER = 200  # rows
_PLAIN_STARTS = frozenset("0123456789")
# What an export's reader can put before a line that is no row.
NO_ROW = "# "
NEW_RUN = "#\0"


@dataclass
class RowParser:
    """The data rows read so far. `line` counts the lines passed, rows or not.

    `exact` spends time on the last bit of each number. `aside` is as `Table.aside`.
    """

    header: Header
    preamble: set[str]
    line: int
    exact: bool = False
    rows: int = 0
    aside: Counter[str] = field(default_factory=Counter)
    frames: list[pd.DataFrame] = field(default_factory=list)
    lines: list[Array] = field(default_factory=list)
    comments: list[str] = field(default_factory=list)
    blanks: list[int] = field(default_factory=list)
    ragged: list[int] = field(default_factory=list)
    hidden: list[int] = field(default_factory=list)
    runs: list[int] = field(default_factory=list)

    def __post_init__(self) -> None:
        header = self.header
        self.separator, self.width, self.decimal = header.separator, header.width, header.decimal

    def add(self, block: list[str]) -> None:
        if any('"' in line for line in block):
            block = join_quoted(block, self.separator)
        if self.separator == " ":
            widths = [len(line.split()) for line in block]
        else:
            widths = [line.count(self.separator) + 1 for line in block]
        fewest = (
            self.width if self.separator == " " else min(2, self.width)
        )  # pandas pads the rest.
        odd = [
            i
            for i, (line, width) in enumerate(zip(block, widths, strict=True))
            if not fewest <= width <= self.width or line.lstrip(" -")[0] not in _PLAIN_STARTS
        ]
        kept = np.ones(len(block), dtype=bool)
        for i in odd:
            block[i] = self._mend(block[i], widths[i], self.line + i + 1)
            kept[i] = bool(block[i])
        self.lines.append(self.line + 1 + np.flatnonzero(kept))
        self.line += len(block)
        self.rows += len(self.lines[-1])
        if kept.any():
            self.frames.append(
                pd.read_csv(
                    io.StringIO("".join(block)),
                    sep=r"\s+" if self.separator == " " else self.separator,
                    names=range(self.width),
                    index_col=False,
                    decimal="," if self.decimal == "," != self.separator else ".",
                    skipinitialspace=True,
                    skip_blank_lines=False,
                    low_memory=False,
                    float_precision="round_trip" if self.exact else None,
                    # With commas for both marks, 1.234 must reach our own parser as text.
                    dtype=str if self.decimal == "," == self.separator else None,
                )
            )

    def _mend(self, line: str, width: int, number: int) -> str:
        """`line` with the right count of fields, or nothing if it is no row."""
        gap = self.separator.join(["nan"] * self.width) + "\n"
        if not line.strip() and (self.separator == " " or width != self.width or width == 1):
            self.blanks.append(number)
            return ""
        if line.startswith(NEW_RUN):
            self.runs.append(number)
        if is_comment(line):
            if len(self.comments) < 100:
                self.comments.append(line)
            self.pass_over(line, number, "in comments")
            return ""
        valued = self.header.valued
        worded = line[0].isalpha() and 0 in valued[:1]
        remark = worded and _is_worded(split(line, self.separator), valued, most=True)
        if remark or (line in self.preamble and line.strip()):
            self.pass_over(line, 0, "in remarks or repeated headers")
            return gap  # Two files may have been joined here.
        if width == self.width:
            return line
        fields = split(line, self.separator)
        extra = list(itertools.takewhile(lambda cell: cell[:1] != "#", fields[self.width :]))
        if any(map(is_value, extra)) or (len(fields) < self.width and self.separator == " "):
            # No one can say which column each of these fields belongs to.
            if is_value(fields[0]) and 2 * sum(map(is_value, fields)) >= len(fields):
                self.ragged.append(number)
            self.pass_over(line, 0, "in rows of another width")
            return gap
        fields = [*fields, *[""] * self.width][: self.width]
        return self.separator.join('"' + cell.replace('"', '""') + '"' for cell in fields) + "\n"

    def pass_over(self, line: str, number: int, reason: str) -> None:
        """Count the numbers in a line that is no row. With its `number`, it is looked into."""
        fields = split(uncommented(line), self.separator)
        self.aside[reason] += (count := sum(map(is_value, fields)))
        if number and len(fields) == self.width < 2 * count and not self.header.roles:
            self.hidden.append(number)

    def table(self, source: str, overrides: Overrides) -> Table:
        if not self.frames:
            raise InputError(f"{source} has a header but no rows of data.")
        frame = pd.concat(self.frames, ignore_index=True)
        self.frames.clear()
        lines = np.concatenate(self.lines)
        footer = [] if self.header.roles else _footer(frame, self.header.valued)
        self.aside["in totals or remarks at the end"] += cells.count_values(footer)
        frame = frame.iloc[: len(frame) - len(footer)]
        overrides = replace(overrides, decimal=self.decimal)
        columns = _columns(
            frame, self.header, overrides, lambda k: f"line {lines[k]:,} of {source}"
        )
        pauses = np.unique(np.searchsorted(lines, self.blanks))
        parts = np.unique(np.searchsorted(lines, [0, *self.runs]))
        parts, pauses = (
            parts[parts < max(len(frame), 1)],
            pauses[(pauses > 0) & (pauses < len(frame))],
        )
        table = Table(source, columns, parts, ((),) * len(parts), pauses, aside=self.aside)
        if any(map(any, footer)):
            table = table.noting(
                f"Left out: the last {len(footer)} row(s), which are totals or remarks."
            )
        if len(self.hidden) > _FEW:
            table = table.warning(
                f"{len(self.hidden):,} line(s) of {source} look like data but begin like a "
                f"comment or stand above the names, the first in line {min(self.hidden):,}. They "
                "are left out. If they are samples, remove the mark or set system.header."
            )
        if not self.ragged or self.ragged[0] > lines[len(frame) - 1]:
            return table
        trouble = (
            f"{len(self.ragged):,} row(s) of {source} do not have {self.width} fields like "
            f"the rest, the first in line {self.ragged[0]:,}."
        )
        if self.separator != " " and len(self.ragged) > max(_FEW, 0.05 * len(frame)):
            mend = "Put quotes around numbers that hold the separator, or set system.separator."
            raise InputError(f"{trouble} {mend}")
        return table.warning(
            f"{trouble} They are left out. Mend them, with NaN for a missing value."
        )


def _footer(frame: pd.DataFrame, valued: Sequence[int]) -> list[list[str]]:
    """The rows at the end that are totals, remarks or blank rather than samples."""
    rows: list[list[str]] = []
    for stop in range(len(frame), max(len(frame) - _LONGEST_FOOTER, 0), -1):
        row = ["" if pd.isna(cell) else str(cell).strip() for cell in frame.iloc[stop - 1]]
        if any(row) and not _is_worded(row, valued) and not _is_summary(frame.iloc[:stop], valued):
            break
        rows.append(row)
    return rows


def _is_worded(row: cells.Row, valued: Sequence[int], most: bool = False) -> bool:
    """Whether the row lacks its first value, and has `most` of the others, or any, in words."""
    found = [row[i] for i in valued[:50] if i < len(row)]
    words = [not is_value(cell) and not cells.is_missing(cell) for cell in found]
    if found and is_value(found[0]):
        return False
    return sum(words) > (sum(map(is_value, found)) if most else 0)


def _is_summary(frame: pd.DataFrame, valued: Sequence[int]) -> bool:
    """Whether the last row holds the sums, or the means, of the rows above it."""
    numeric = [frame.iloc[:, i].infer_objects() for i in valued[:50]]
    numeric = [column for column in numeric if column.dtype.kind == "f"]
    if len(frame) <= 8 or not numeric or any(c.iloc[-1] == c.iloc[-2] for c in numeric):
        return False
    last, above = [column.iloc[-1] for column in numeric], [column.iloc[:-1] for column in numeric]
    return any(np.allclose(last, [c.agg(k) for c in above], 1e-9, 0) for k in ("sum", "mean"))


def _columns(
    frame: pd.DataFrame, header: Header, overrides: Overrides, where: Callable[[int], str]
) -> list[Column]:
    """The named columns of `frame`, without those that have neither a name nor a value."""
    count = frame.shape[1]
    headings, units, roles = (
        [*row, *[""] * count][:count] for row in (header.headings, header.units, header.roles)
    )
    columns = [
        replace(read_column(frame[key].infer_objects(), overrides, where), role=role)
        for key, role in zip(frame.columns, roles, strict=True)
    ]
    kept = [i for i, c in enumerate(columns) if headings[i] or np.isfinite(c.values).any()]
    headings, units = [headings[i] for i in kept], [units[i] for i in kept]
    return label_columns([columns[i] for i in kept], headings, units)
