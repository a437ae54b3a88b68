"""The rows of a text table. pandas parses them, a block at a time, once they are checked."""

import io
import itertools
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from hypersindy.arrays import Array
from hypersindy.errors import InputError
from hypersindy.reading.formats.splitting import COMMENT, is_comment, join_quoted, split
from hypersindy.reading.table import grid
from hypersindy.reading.table.cells import is_value
from hypersindy.reading.table.columns import Spelling
from hypersindy.reading.table.header import Header
from hypersindy.reading.table.table import Table

_FEW = 3  # rows that someone commented out need no warning
_PLAIN_STARTS = frozenset("0123456789")
# What an export's reader can put in place of a line.
NO_ROW = "#\n"
NEW_RUN = "#\0\n"


@dataclass
class RowParser:
    """The data rows read so far. `line` counts the lines passed, rows or not."""

    separator: str
    width: int
    decimal: str | None
    preamble: set[str]
    line: int
    rows: int = 0
    frames: list[pd.DataFrame] = field(default_factory=list)
    lines: list[Array] = field(default_factory=list)
    comments: list[str] = field(default_factory=list)
    blanks: list[int] = field(default_factory=list)
    ragged: list[int] = field(default_factory=list)
    hidden: list[int] = field(default_factory=list)
    runs: list[int] = field(default_factory=list)

    def add(self, block: list[str]) -> None:
        if any('"' in line for line in block):
            block = join_quoted(block, self.separator)
        if self.separator == " ":
            widths = [len(line.split()) for line in block]
        else:
            widths = [line.count(self.separator) + 1 for line in block]
        odd = [
            i
            for i, (line, width) in enumerate(zip(block, widths, strict=True))
            if width != self.width or line.lstrip(" -")[0] not in _PLAIN_STARTS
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
        if line == NEW_RUN:
            self.runs.append(number)
        if is_comment(line):
            if len(self.comments) < 100:
                self.comments.append(line)
            self.count_hidden(line, number)
            return ""
        if line in self.preamble and line.strip():
            return gap  # A repeated header: two files were joined here.
        if width == self.width:
            return line
        fields = split(line, self.separator)
        extra = list(itertools.takewhile(lambda cell: cell[:1] != "#", fields[self.width :]))
        if any(map(is_value, extra)) or (len(fields) < self.width and self.separator == " "):
            # No one can say which column each of these fields belongs to.
            if is_value(fields[0]):
                self.ragged.append(number)
            return gap
        fields = [*fields, *[""] * self.width][: self.width]
        return self.separator.join('"' + cell.replace('"', '""') + '"' for cell in fields) + "\n"

    def count_hidden(self, comment: str, number: int) -> None:
        fields = split(COMMENT.sub("", comment, 1), self.separator)
        if len(fields) == self.width and 2 * sum(map(is_value, fields)) > self.width:
            self.hidden.append(number)

    def table(self, source: str, header: Header, spelling: Spelling) -> Table:
        if not self.frames:
            raise InputError(f"{source} has a header but no rows of data.")
        frame = pd.concat(self.frames, ignore_index=True)
        self.frames.clear()
        lines = np.concatenate(self.lines)
        notes, warnings = [], []
        if footer := 0 if header.roles else grid.footer_rows(frame):
            if frame.iloc[-footer:].notna().any(axis=None):
                notes.append(f"Left out: the last {footer} row(s), which are totals or remarks.")
            frame = frame.iloc[:-footer]
        if len(self.hidden) > _FEW:
            warnings.append(
                f"{len(self.hidden):,} line(s) of {source} look like data but begin like a "
                f"comment, the first in line {min(self.hidden):,}. They are left out. "
                "If they are samples, remove the mark."
            )
        if self.ragged:
            trouble = (
                f"{len(self.ragged):,} row(s) of {source} do not have {self.width} fields like "
                f"the rest, the first in line {self.ragged[0]:,}."
            )
            if self.separator != " " and len(self.ragged) > max(3, 0.05 * len(frame)):
                raise InputError(
                    f"{trouble} Put quotes around numbers that hold the separator, "
                    "or set system.separator."
                )
            warnings.append(
                f"{trouble} They are left out. Mend them, with NaN for a missing value."
            )
        columns = grid.grid_columns(
            frame, header, spelling, lambda row: f"line {lines[row]:,} of {source}"
        )
        pauses = np.unique(np.searchsorted(lines, self.blanks))
        pauses = pauses[(pauses > 0) & (pauses < len(frame))]
        parts = np.unique(np.searchsorted(lines, [0, *self.runs]))
        parts = parts[parts < max(len(frame), 1)]
        return Table(
            source,
            columns,
            parts,
            ((),) * len(parts),
            pauses=pauses,
            notes=tuple(notes),
            warnings=tuple(warnings),
        )
