"""Text tables. pandas parses the rows, a block at a time, once they are known to be rows."""

import io
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd

from hypersindy.arrays import Array
from hypersindy.errors import InputError
from hypersindy.reading import limits
from hypersindy.reading.formats import grid
from hypersindy.reading.formats.comments import commented_header, stated_steps
from hypersindy.reading.formats.decoding import open_text
from hypersindy.reading.formats.layout import Layout, find_layout
from hypersindy.reading.formats.loaded_grid import HEAD_ROWS, sheet_table
from hypersindy.reading.formats.options import ReadOptions
from hypersindy.reading.formats.repairs import find_repair
from hypersindy.reading.formats.splitting import (
    COMMENT,
    find_separator,
    is_comment,
    is_value,
    join_quoted,
    split,
)
from hypersindy.reading.table.columns import Spelling
from hypersindy.reading.table.table import Table

_BLOCK = 1 << 23
_FEW = 3  # rows that someone commented out need no warning
_PLAIN_STARTS = frozenset("0123456789")


def read_text(path: Path, options: ReadOptions) -> Table:
    stream, notes = open_text(path, options.encoding)
    with stream:
        table = parse_text(stream, path.name, path.stat().st_size, options)
    return replace(table, notes=(*notes, *table.notes))


def parse_text(stream: IO[str], source: str, size: int, options: ReadOptions) -> Table:
    blocks = _blocks(stream, source)
    first = next(blocks, [])
    if re.match(r"\s*(?:[{<]|\[\s*[{\[])(?!NA>)", "".join(first[:2])):
        raise InputError(f"{source} is JSON or markup, not a table. Save it as CSV.")
    repair = find_repair(first[:HEAD_ROWS])
    first, blocks = repair(first), map(repair, blocks)
    separator = options.separator or find_separator(first[:HEAD_ROWS])
    head = join_quoted(first[:HEAD_ROWS], separator)
    if len(head) < 500 and grid.runs_across(
        [split(s, separator) for s in head if not is_comment(s)]
    ):
        lines = [*first, *itertools.chain.from_iterable(blocks)]
        rows = [[cell or None for cell in split(s, separator)] for s in lines if not is_comment(s)]
        table = sheet_table(source, pd.DataFrame(rows, dtype=object), options)
        return replace(table, stated_steps=(stated_steps(filter(is_comment, lines)),))

    layout = _layout(head, separator, source, options)
    sample = [split(line, separator) for line in head[layout.start : layout.start + 200]]
    decimal = options.decimal or grid.shown_decimal(sample) or _usual_decimal(separator, sample)
    # Stop early on a huge file, going by the length of its first lines.
    limits.check_values(source, int(0.5 * size * layout.width * len(head) / sum(map(len, head))))
    body = _Body(separator, layout.width, decimal, set(head[: layout.start]), layout.start)
    for number, line in enumerate(head[: layout.start], 1):
        if is_comment(line):
            body.count_hidden(line, number)
    for block in itertools.chain([first[layout.start :]], blocks):
        body.add(block)
        limits.check_values(source, body.rows * layout.width)
    table = body.table(source, layout, Spelling(decimal, options.missing, options.time_format))
    return replace(table, stated_steps=(stated_steps([*head[: layout.start], *body.comments]),))


def _blocks(stream: IO[str], source: str) -> Iterator[list[str]]:
    size = 0
    while text := stream.read(_BLOCK):
        text += stream.readline(limits.MAX_BYTES)
        if text.count('"') % 2:  # Do not stop inside a quoted cell.
            for line in itertools.islice(stream, 50):
                text += line
                if line.count('"') % 2:
                    break
        size += len(text)
        limits.check_bytes(source, size)
        for stray in "\0\x1a\ufeff":
            text = text.replace(stray, "")
        yield io.StringIO(text if text.endswith("\n") else text + "\n").readlines()


def _layout(head: list[str], separator: str, source: str, options: ReadOptions) -> Layout:
    rows = [[] if is_comment(line) else split(line, separator) for line in head]
    if options.header and options.header <= len(head) and not rows[options.header - 1]:
        rows[options.header - 1] = split(COMMENT.sub("", head[options.header - 1], 1), separator)
    if separator == " ":
        rows = [list(itertools.takewhile(lambda cell: cell != "#", row)) for row in rows]
    layout = find_layout(rows, source, options.header, spaced=separator == " ")
    if separator == "," and options.header is None:
        _refuse_split_numbers(rows, layout, source)
    if layout.headings or options.header is not None:
        return layout
    above = head[: layout.start]
    headings = commented_header(list(filter(is_comment, above)), layout.width, separator)
    titles = [line.strip() for line in above if line.strip() and not is_comment(line)]
    if titles and not headings:
        # Names with spaces in them, or with another separator than the rows have.
        wide = re.split(r"\s{2,}|\t", titles[-1])
        headings = commented_header(["#" + "\t".join(wide)], layout.width, "\t")
    if not headings and above and above[-1].startswith(f"#{separator}"):
        found = split(above[-1], separator)
        headings = found if len(found) == layout.width else []
    return replace(layout, headings=headings)


def _refuse_split_numbers(rows: list[list[str]], layout: Layout, source: str) -> None:
    """Commas inside numbers that have no quotes give the rows more fields than the header."""
    names = next((row for row in reversed(rows[: layout.start]) if any(row)), [])
    data = [row for row in rows[layout.start : layout.start + 200] if any(row)]
    wider = [row for row in data if any(map(is_value, row[len(names) :]))]
    if len(names) < 2 or any(map(is_value, names)) or len(wider) <= max(3, 0.05 * len(data)):
        return
    fitting = sum(len(row) == len(names) for row in data)
    if fitting > 1 or any(re.fullmatch(r"0\d+(\.\d+)?", cell) for row in wider for cell in row[1:]):
        raise InputError(
            f"{source} has {len(names)} names but rows with more fields, such as "
            f"{','.join(wider[0])[:60]!r}. If its numbers hold commas, save it with semicolons "
            "between the fields. If that line holds no names, add system.header=0."
        )


def _usual_decimal(separator: str, sample: list[list[str]]) -> str | None:
    """Where no cell settles it: 1,234 between semicolons is a decimal, and 1.234 always is."""
    found = [cell for row in sample for cell in row if is_value(cell)]
    if separator == ";" and any("," in cell for cell in found):
        return ","
    return None


@dataclass
class _Body:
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

    def table(self, source: str, layout: Layout, spelling: Spelling) -> Table:
        if not self.frames:
            raise InputError(f"{source} has a header but no rows of data.")
        frame = pd.concat(self.frames, ignore_index=True)
        self.frames.clear()
        lines = np.concatenate(self.lines)
        notes, warnings = [], []
        if footer := grid.footer_rows(frame):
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
            frame, layout, spelling, lambda row: f"line {lines[row]:,} of {source}"
        )
        pauses = np.unique(np.searchsorted(lines, self.blanks))
        pauses = pauses[(pauses > 0) & (pauses < len(frame))]
        return Table(source, columns, pauses=pauses, notes=tuple(notes), warnings=tuple(warnings))
