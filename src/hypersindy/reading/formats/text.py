"""Text tables: a named export if the first lines announce one, and otherwise any table."""

import io
import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO

from hypersindy.errors import InputError
from hypersindy.reading import limits
from hypersindy.reading.formats import exports, wide_cells
from hypersindy.reading.formats.comments import commented_header, with_stated_dt
from hypersindy.reading.formats.decoding import check_size, open_text
from hypersindy.reading.formats.line_repairs import find_repair
from hypersindy.reading.formats.loaded_cells import HEAD_ROWS
from hypersindy.reading.formats.sections import chosen_section, find_sections
from hypersindy.reading.formats.splitting import (
    COMMENT,
    find_separator,
    is_comment,
    join_quoted,
    split,
)
from hypersindy.reading.formats.text_rows import RowParser
from hypersindy.reading.layouts.column_groups import may_hold_runs
from hypersindy.reading.overrides import DECIMALS, SEPARATORS, Overrides
from hypersindy.reading.table import grid
from hypersindy.reading.table.cells import is_value
from hypersindy.reading.table.columns import Spelling
from hypersindy.reading.table.header import Header, find_header
from hypersindy.reading.table.headings import is_prose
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
    skipped, stop, notes = _one_section(first, separator, source, overrides)
    # What stands above a small first table is about the whole file.
    opening = first[:skipped][:HEAD_ROWS] if overrides.sheet is None else []
    first, blocks = first[skipped:stop], blocks if stop == len(first) else []
    head = join_quoted(first[:HEAD_ROWS], separator)
    header = _header(head, separator, source, overrides)
    check(header.width)
    said = overrides.columns is not None or overrides.layout
    if not said and not may_hold_runs(header.headings) and len(head) > 20:
        filled = sum(map(bool, split(head[-2], separator)))
        if filled > limits.MAX_VARIABLES + 10:
            limits.check_variables(source, filled)
    sample = [split(line, separator) for line in head[header.start : header.start + 200]]
    decimal = overrides.decimal or grid.shown_decimal(sample) or _usual_decimal(separator, sample)
    above = head[: header.start]
    parser = RowParser(separator, header.width, decimal, set(above), skipped + header.start)
    for number, line in enumerate(above, skipped + 1):
        if is_comment(line):
            parser.count_hidden(line, number)
    blocks = itertools.chain([first[header.start :]], blocks)
    table = _parsed(parser, blocks, header, source, overrides)
    pins = {
        "decimal": next((word for word, mark in DECIMALS.items() if mark == decimal), None),
        "header": header.line if not skipped and overrides.sheet is None else None,
    }
    return with_stated_dt(
        replace(table, pins=pins).noting(*notes), [*opening, *above, *parser.comments]
    )


def _one_section(
    lines: list[str], separator: str, source: str, overrides: Overrides
) -> tuple[int, int, list[str]]:
    """Which of `lines` to read, and a note on any other tables among them."""
    sections = find_sections(lines, separator)
    if len(sections) < 2:
        return 0, len(lines), []
    shown = [
        f"{s.rows:,} rows up to line {s.stop:,} ({', '.join(s.headings)[:60] or 'no names'})"
        for s in sections
    ]
    long = [k for k, s in enumerate(sections) if 10 * s.rows > max(s.rows for s in sections)]
    if overrides.header is not None:
        k = next((k for k, s in enumerate(sections) if s.stop > overrides.header), len(shown) - 1)
    elif overrides.sheet is None and len(long) == 1:
        k = long[0]
    else:
        k = chosen_section(source, shown, overrides)
    notes = [
        f"Not read: a table of {table}."
        + f" Add system.sheet={n} to fit that one." * (overrides.header is None)
        for n, table in enumerate(shown[:6])
        if n != k
    ]
    start = sections[k].start if overrides.header is None else 0
    return start, sections[k].stop if shown[k + 1 :] else len(lines), notes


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


def _header(head: list[str], separator: str, source: str, overrides: Overrides) -> Header:
    rows = [[] if is_comment(line) else split(line, separator) for line in head]
    if overrides.header and overrides.header <= len(head) and not rows[overrides.header - 1]:
        rows[overrides.header - 1] = split(
            COMMENT.sub("", head[overrides.header - 1], 1), separator
        )
    if separator == " ":
        rows = [list(itertools.takewhile(lambda cell: cell != "#", row)) for row in rows]
    header = find_header(rows, source, overrides.header, spaced=separator == " ")
    if separator == "," and overrides.header is None:
        _refuse_split_numbers(rows, header, source)
    if header.headings or overrides.header is not None:
        return header
    above = head[: header.start]
    headings = commented_header(list(filter(is_comment, above)), header.width, separator)
    titles = [line.strip() for line in above if line.strip() and not is_comment(line)]
    if titles and not headings and not is_prose(split(titles[-1], separator)):
        # Names with spaces in them, or with another separator than the rows have.
        wide = re.split(r"\s{2,}|\t", titles[-1])
        headings = commented_header(["#" + "\t".join(wide)], header.width, "\t")
    if not headings and above and above[-1].startswith(f"#{separator}"):
        found = split(above[-1], separator)
        headings = found if len(found) == header.width else []
    return replace(header, headings=headings, line=None if headings else 0)


def _refuse_split_numbers(rows: list[list[str]], header: Header, source: str) -> None:
    """Commas inside numbers that have no quotes give the rows more fields than the header."""
    names = next((row for row in reversed(rows[: header.start]) if any(row)), [])
    data = [row for row in rows[header.start : header.start + 200] if any(row)]
    wider = [row for row in data if any(map(is_value, row[len(names) :]))]
    if len(names) < 2 or any(map(is_value, names)) or len(wider) <= max(3, 0.05 * len(data)):
        return
    fitting = sum(len(row) == len(names) for row in data)
    if fitting > 1 or any(re.fullmatch(r"0\d+(\.\d+)?", cell) for row in wider for cell in row[1:]):
        raise InputError(
            f"{source} has {len(names)} names but rows with more fields, such as "
            f"{','.join(wider[0])[:60]!r}. If its numbers hold commas, save it with semicolons "
            "between the fields. Add system.header=0 if that line holds no names."
        )


def _usual_decimal(separator: str, sample: list[list[str]]) -> str | None:
    """Where no cell settles it: 1,234 between semicolons is a decimal, and 1.234 always is."""
    found = [cell for row in sample for cell in row if is_value(cell)]
    if separator == ";" and any("," in cell for cell in found):
        return ","
    return None
