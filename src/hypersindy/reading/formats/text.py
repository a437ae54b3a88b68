"""Text tables: a named export if the first lines announce one, and otherwise any table."""

import io
import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np

from hypersindy.errors import InputError
from hypersindy.reading import limits
from hypersindy.reading.formats import exports, wide_cells
from hypersindy.reading.formats.comments import with_stated_age, with_stated_dt
from hypersindy.reading.formats.decoding import check_size, open_text
from hypersindy.reading.formats.line_repairs import find_repair
from hypersindy.reading.formats.loaded_cells import HEAD_ROWS
from hypersindy.reading.formats.sections import one_section
from hypersindy.reading.formats.splitting import (
    find_separator,
    is_comment,
    join_quoted,
    split,
)
from hypersindy.reading.formats.text_header import text_header
from hypersindy.reading.formats.text_rows import RowParser
from hypersindy.reading.layouts.column_groups import may_hold_runs
from hypersindy.reading.overrides import DECIMALS, SEPARATORS, Overrides
from hypersindy.reading.table import grid, names
from hypersindy.reading.table.cells import is_value, parse_number
from hypersindy.reading.table.columns import Spelling
from hypersindy.reading.table.header import Header
from hypersindy.reading.table.table import Table

_BLOCK = 1 << 23
_MARKUP = re.compile(r"""\s*(?:\[\s*[{\[]|\{\s*["'\n]|<[?!]|<(?s:.*)(?:</\w|/>)|<(?i:html))""")
_WORDS = {mark: word for word, mark in SEPARATORS.items()}

Blocks = Iterable[list[str]]
# Refuses early, given the count of values in a line.
SizeCheck = Callable[[int], None]


def read_text(path: Path, overrides: Overrides) -> Table:
    with open_text(path, overrides.encoding) as (stream, notes):
        table = parse_text(stream, path.name, overrides, lambda width: check_size(path, width))
    return replace(table, notes=(*notes, *table.notes))


def parse_text(
    stream: IO[str], source: str, overrides: Overrides, check: SizeCheck = lambda width: None
) -> Table:
    blocks = _blocks(stream, source)
    first = next(blocks, [])
    if _MARKUP.match("".join(first[:200])[:20_000]):
        raise InputError(f"{source} is JSON or markup, not a table. Save it as CSV.")
    export = exports.recognise(first[:HEAD_ROWS], source, overrides)
    if not export:
        repair = find_repair(first[:HEAD_ROWS])
        first, blocks = repair(first), map(repair, blocks)
        export = exports.recognise(first[:HEAD_ROWS], source, overrides)
    if export:
        check(export.header.width)
        return _export_table(export, first, blocks, source, overrides)

    separator = overrides.separator or find_separator(first[:HEAD_ROWS])
    head = join_quoted(first[:HEAD_ROWS], separator)
    rows = [split(line, separator) for line in head[:520] if not is_comment(line)]
    if wide_cells.runs_across(rows, overrides):
        check(max(map(len, rows), default=0))
        lines = [*first, *itertools.chain.from_iterable(blocks)]
        rows = [split(line, separator) for line in lines if not is_comment(line)]
        table = wide_cells.wide_table(source, rows, overrides)
        above = [
            line for k, line in enumerate(lines) if is_comment(line) or (k < 99 and len(line) < 80)
        ]
        table = with_stated_dt(table, above)
    else:
        table = _any_table(first, blocks, separator, source, overrides, check)
    return replace(table, pins={"separator": _WORDS.get(separator, separator), **table.pins})


def _export_table(
    export: exports.Export, first: list[str], blocks: Blocks, source: str, overrides: Overrides
) -> Table:
    header = export.header
    blocks = itertools.chain([first[header.start :]], blocks)
    if rewrite := export.rewrite:
        blocks = ([rewrite(line) for line in block] for block in blocks)
    blocks = iter(blocks)
    block = next(blocks)
    sample = [split(line, export.separator) for line in block[:200]]
    decimal = overrides.decimal or export.decimal or grid.shown_decimal(sample)
    parser = RowParser(
        export.separator, header.width, decimal, set(first[: header.start]), header.start
    )
    table = _parsed(parser, itertools.chain([block], blocks), header, source, overrides)
    table = replace(table, format=export.name)
    if export.dt:
        table = replace(table, stated_dt=(export.dt,) * len(table.parts), dt_unit="s")
    elif "time" not in header.roles:
        table = with_stated_dt(table, filter(is_comment, first[: header.start]))
    return export.finish(table) if export.finish else table


def _any_table(
    first: list[str],
    blocks: Blocks,
    separator: str,
    source: str,
    overrides: Overrides,
    check: SizeCheck,
) -> Table:
    skipped, stop, notes = one_section(first, separator, source, overrides)
    # What stands above a small first table is about the whole file.
    opening = first[:skipped][:HEAD_ROWS] if overrides.sheet is None else []
    first, blocks = first[skipped:stop], blocks if stop == len(first) else []
    head = join_quoted(first[:HEAD_ROWS], separator)
    header = text_header(head, separator, source, overrides)
    check(header.width)
    if overrides.columns is None and not overrides.layout:
        _check_width(
            header, [split(line, separator) for line in head[header.start :][-20:]], source
        )
    sample = [split(line, separator) for line in head[header.start : header.start + 200]]
    decimal = overrides.decimal or grid.shown_decimal(sample) or _usual_decimal(separator, sample)
    above = head[: header.start]
    parser = RowParser(separator, header.width, decimal, set(above), skipped + header.start)
    for number, line in enumerate(above, skipped + 1):
        if is_comment(line):
            parser.count_hidden(line, number)
    blocks = itertools.chain([first[header.start :]], blocks)
    table = _parsed(parser, blocks, header, source, overrides)
    table = with_stated_age(table, above)
    pins = {
        "decimal": next((word for word, mark in DECIMALS.items() if mark == decimal), None),
        "header": header.line if not skipped and overrides.sheet is None else None,
    }
    return with_stated_dt(
        replace(table, pins=pins).noting(*notes), [*opening, *above, *parser.comments]
    )


def _check_width(header: Header, rows: list[list[str]], source: str) -> None:
    """Refuse too many variables at once. A column that goes both up and down is no clock."""
    if header.width <= limits.MAX_VARIABLES or may_hold_runs(header.headings):
        return
    count = 0
    for name, *cells in itertools.zip_longest(header.headings, *rows, fillvalue=""):
        steps = np.diff(np.array([parse_number(c.replace(",", ".")) for c in cells], dtype=float))
        wanders = min((steps > 0).sum(), (steps < 0).sum()) > 1
        count += bool(wanders and not (names.time_rank(name) or names.id_rank(name)))
    limits.check_variables(source, count)


def _parsed(
    parser: RowParser, blocks: Blocks, header: Header, source: str, overrides: Overrides
) -> Table:
    for block in blocks:
        parser.add(block)
        limits.check_values(source, parser.rows * header.width)
    spelling = Spelling(parser.decimal, overrides.missing, overrides.time_format)
    return parser.table(source, header, spelling)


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
        if "\x1b" in text:  # A terminal's colours.
            text = re.sub(r"\x1b\[[\d;]*m", "", text)
        yield io.StringIO(text if text.endswith("\n") else text + "\n").readlines()


def _usual_decimal(separator: str, sample: list[list[str]]) -> str | None:
    """Where no cell settles it: 1,234 between semicolons is a decimal, and 1.234 always is."""
    found = [cell for row in sample for cell in row if is_value(cell)]
    if separator == ";" and any("," in cell for cell in found):
        return ","
    return None
