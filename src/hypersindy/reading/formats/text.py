"""Text tables: a named export if the first lines announce one, and otherwise any table."""

import contextlib
import io
import itertools
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO

import numpy as np

from hypersindy.errors import InputError
from hypersindy.reading import limits, units
from hypersindy.reading.formats import exports, wide_cells
from hypersindy.reading.formats.header import (
    Header,
    are_settings,
    is_prose,
    names_a_time,
    text_header,
)
from hypersindy.reading.formats.lines import (
    check_size,
    find_repair,
    find_separator,
    is_comment,
    join_quoted,
    open_text,
    split,
    uncommented,
)
from hypersindy.reading.formats.text_rows import RowParser
from hypersindy.reading.layouts import joined_blocks
from hypersindy.reading.layouts.joining import chosen_section, lacks_a_quantity, title_in
from hypersindy.reading.layouts.side_by_side import may_hold_runs
from hypersindy.reading.overrides import Overrides
from hypersindy.reading.table import Table, cells, names
from hypersindy.reading.table.cells import count_values, is_value, shown_decimal

_BLOCK = 1 << 23
_HEAD = 2000  # lines, from which a table's form is judged
_MARKUP = re.compile(r"""\s*(?:\[\s*[{\[]|\{\s*["'\n]|<[?!]|<(?i:html))""")
_TAG = re.compile(r"</\w|/>")
_SHORTEST = 8  # rows. Less is a list of settings or a summary
_NUMBER = r"(?:\d+(?:[.,]\d+)?|\.\d+)(?:e[-+]?\d+)?"
_STEP = r"dt|[Δ∆δ] ?t|delta[ _]?t|time[ _]?(?:step|interval|increment)|(?:sampl(?:e|ing)|frame)"
_STEP += r"[ _]?(?:interval|period|step|time)|tinc"
_STEP += r"|(?<!\w )(?:increment|interval(?=\W+[\d.,]+ ?[mµu]?s\b))"
_RATE = r"(?:sampl(?:e|ing)|frame)[ _]?(?:rate|freq(?:uency)?)|fps|fs"
_STATEMENT = re.compile(
    rf"(?<![\w/])(?:({_STEP})|{_RATE})(?:_(m?s|hz))?\W?? ?(?:[(\[](\w+)[)\]])?"
    rf"""(?:[\s:=,;"']|\bis\b|\bof\b)+({_NUMBER})(?: ?/ ?({_NUMBER}))? ?([a-zµμ]+)?""",
    re.IGNORECASE,
)
_PER_SECOND = {"ms": 1e3, "msec": 1e3, "milliseconds": 1e3, "us": 1e6, "µs": 1e6, "μs": 1e6}
_PER_SECOND |= {"microseconds": 1e6, "ns": 1e9, "khz": 1e3, "mhz": 1e6}
_BEFORE_PRESENT = re.compile(r"(?i)\bage.*(?:before present|b2k|(?:years?|yrs?|ka|cal)[ _]?BP\b)")

Blocks = Iterable[list[str]]


def read_text(path: Path, overrides: Overrides) -> Table:
    with open_text(path, overrides.encoding) as (stream, notes):
        table = Text(path.name, overrides, lambda width: check_size(path, width)).table(stream)
    return replace(table, notes=(*notes, *table.notes))


@dataclass(frozen=True)
class Text:
    """`check` refuses early, given the count of values in a line. `exact` is `RowParser`'s."""

    source: str
    overrides: Overrides
    check: Callable[[int], None] = lambda width: None
    exact: bool = False

    def table(self, stream: IO[str]) -> Table:
        source, overrides = self.source, self.overrides
        blocks = _blocks(stream, source)
        first = next(blocks, [])
        if _is_markup(first[:200]):
            raise InputError(f"{source} is JSON or markup, not a table. Save it as CSV.")
        export = exports.recognise(first[:_HEAD], source, overrides)
        if not export and (repair := find_repair(first[:_HEAD])):
            first, blocks = list(map(repair, first)), (list(map(repair, b)) for b in blocks)
            export = exports.recognise(first[:_HEAD], source, overrides)
        if export:
            return self._export(export, first, blocks)

        separator = overrides.separator or find_separator(first[:_HEAD])
        head = join_quoted(first[:_HEAD], separator)
        rows = [split(line, separator) for line in head[:520] if not is_comment(line)]
        if wide_cells.runs_across(rows, overrides):
            self.check(max(map(len, rows), default=0))
            lines = [*first, *itertools.chain.from_iterable(blocks)]
            rows = [split(line, separator) for line in lines if not is_comment(line)]
            comments = list(filter(is_comment, lines))
            table = wide_cells.wide_table(source, rows, overrides)
            count = count_values(split(line, separator) for line in comments)
            short = [line for line in lines[:99] if len(line.strip(",;\t \n")) < 80]
            table = _with_stated_dt(table, [*comments, *short]).setting_aside("in comments", count)
        else:
            table = self._main_table(first, blocks, separator)
        return replace(table, pins={"separator": separator, **table.pins})

    def _export(self, export: exports.Export, first: list[str], blocks: Blocks) -> Table:
        blocks = itertools.chain([first[export.start :]], blocks)
        if rewrite := export.rewrite:
            blocks = (list(map(rewrite, block)) for block in blocks)
        table = self._parsed(export, first[: export.start], 0, blocks)
        table = replace(table, format=export.name, pins={})
        if export.dt:
            table = replace(table, stated_dt=(export.dt,) * len(table.parts), dt_unit="s")
        elif "time" in export.roles:
            table = replace(table, stated_dt=((),) * len(table.parts))
        return export.finish(table) if export.finish else table

    def _main_table(self, lines: list[str], blocks: Blocks, separator: str) -> Table:
        """The longest of several tables, or those that hold other quantities over the same time."""
        sections, overrides = _find_sections(lines, separator), self.overrides
        if len(sections) < 2:
            return self._any_table(lines, 0, blocks, separator)
        stops = [*(section.stop for section in sections[:-1]), len(lines)]

        def read(k: int) -> Table:
            start = sections[k].start if overrides.header is None else 0
            more = [] if stops[k + 1 :] else blocks
            return self._any_table(lines[: stops[k]], start, more, separator)

        most = max(section.rows for section in sections)
        used = [k for k, section in enumerate(sections) if 10 * section.rows > most]
        timed = [k for k in used if names_a_time(sections[k].headings)]
        used, table = timed or used, None
        if overrides.header is not None:
            used = [min(sum(stop <= overrides.header for stop in stops), len(stops) - 1)]
        elif timed[1:] and overrides.sheet is None:
            with contextlib.suppress(InputError):
                titles = [sections[k].title for k in used]
                table = joined_blocks(list(map(read, used)), titles, overrides)
        if not table and (used[1:] or (overrides.sheet is not None and overrides.header is None)):
            used = [chosen_section(self.source, sections, overrides)]
        table = table or read(used[0])
        for k, section in enumerate(sections):
            if k not in used and (overrides.header is None or k > used[0]):
                others = count_values(split(s, separator) for s in lines[section.start : stops[k]])
                mend = f" Add system.sheet={k} to fit that one." * (overrides.header is None)
                table = table.setting_aside("in other tables", others)
                table = table.noting(*[f"Not read: a table of {section}.{mend}"] * (k < 6))
        return replace(table, pins={**table.pins, "header": None})

    def _any_table(self, lines: list[str], skipped: int, blocks: Blocks, separator: str) -> Table:
        head = join_quoted(lines[skipped : skipped + _HEAD], separator)
        header = text_header(head, separator, self.source, self.overrides)
        if self.overrides.columns is None and not self.overrides.layout:
            _check_width(header, head[header.start :][-20:], self.source)
        blocks = itertools.chain([lines[skipped + header.start :]], blocks)
        table = self._parsed(header, head[: header.start], skipped, blocks)
        if self.overrides.sheet is None and not table.stated_dt[0]:
            # What stands above a small first table is about the whole file.
            return _with_stated_dt(table, lines[: min(skipped, _HEAD)])
        return table

    def _parsed(self, header: Header, above: list[str], skipped: int, blocks: Blocks) -> Table:
        """The rows in `blocks`, which follow `skipped` lines and then those `above`."""
        self.check(header.width)
        first, separator = next(blocks := iter(blocks)), header.separator
        sample = [split(line, separator) for line in join_quoted(first[:200], separator)]
        decimal = self.overrides.decimal or header.decimal or shown_decimal(sample)
        if separator == ";" and any("," in c and is_value(c) for row in sample for c in row):
            decimal = decimal or ","  # Where no cell settles it, 1,234 is then a decimal.
        parser = RowParser(
            replace(header, decimal=decimal), set(above), skipped + len(above), self.exact
        )
        for number, line in enumerate(above, skipped + 1):
            doubtful = self.overrides.header is None or is_comment(line)
            parser.pass_over(line, number * doubtful, "above the table")
        for block in itertools.chain([first], blocks):
            parser.add(block)
            limits.check_values(self.source, parser.rows * header.width)
        pins = {"decimal": decimal, "header": header.line}
        table = replace(parser.table(self.source, self.overrides), pins=pins)
        table = _with_stated_dt(_with_stated_age(table, above), [*above, *parser.comments])
        # A setting's value may stand beneath its name.
        rows = [split(line, separator) for line in above[-30:]]
        pairs = [pair for two in itertools.pairwise(rows) for pair in zip(*two, strict=False)]
        settings = [" ".join(pair) for pair in pairs if is_value(pair[1])]
        return table if table.stated_dt[0] else _with_stated_dt(table, settings)


def _is_markup(lines: list[str]) -> bool:
    """A table may have tags in its names, but not in most of its lines."""
    text = "".join(lines)[:20_000]
    tagged = text.lstrip()[:1] == "<" and _TAG.search(text)
    return bool(_MARKUP.match(text) or (tagged and 2 * sum("<" in s for s in lines) > len(lines)))


def _check_width(header: Header, lines: list[str], source: str) -> None:
    """Refuse too many variables at once. A column that goes both up and down is no clock."""
    if header.width <= limits.MAX_VARIABLES or may_hold_runs(header.headings):
        return
    rows, count = [split(line, header.separator) for line in lines], 0
    for name, *texts in itertools.zip_longest(header.headings, *rows, fillvalue=""):
        steps = np.diff(cells.rough_numbers(texts))
        wanders = min((steps > 0).sum(), (steps < 0).sum()) > 1
        count += bool(wanders and not (names.time_rank(name) or names.id_rank(name)))
    limits.check_variables(source, count)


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


@dataclass
class Section:
    """The lines from `start` up to `stop`, which end with `rows` rows of data.

    Their first value is in field `lead`. `title` names their quantity, if a line above does.
    """

    start: int
    stop: int
    rows: int
    width: int
    lead: int
    headings: Sequence[str]
    title: str

    def __str__(self) -> str:
        named = ", ".join(self.headings)[:60] or "no names"
        return f"{self.rows:,} rows up to line {self.stop:,} ({named})"


def _find_sections(lines: Sequence[str], separator: str) -> list[Section]:
    """The tables in `lines`. One that only repeats the header before it goes on with that one."""
    numeric = re.compile(rf'(?:^|[{re.escape(separator)}\t])\s*"?[-+]?[.,]?\d')
    breaks = [k for k, line in enumerate(lines) if line[0] in "#%" or not numeric.search(line)]
    sections: list[Section] = []
    summary: list[Section] = []
    for before, stop in zip([-1, *breaks], [*breaks, len(lines)], strict=True):
        last = sections[-1] if sections else None
        start, short = last.stop if last else 0, stop - before <= _SHORTEST
        if stop == before + 1 or (short and (summary or not last or before > start + 5)):
            continue
        rows = [split(line, separator) for line in lines[before + 1 : stop][: _SHORTEST - 1]]
        row = split(lines[(before + stop) // 2], separator)
        filled = [cell for cell in row if not cells.is_missing(cell)]
        if 2 * sum(map(cells.is_value, filled)) <= len(filled) or are_settings(rows):
            continue
        above = lines[max(start, before - 3) : before + 1]
        upper = [split(line, separator) for line in lines[max(start, before - 30) : before + 1]]
        lead = min((i for r in rows for i, c in enumerate(r[:9]) if cells.is_value(c)), default=0)
        headings = _headings(above, separator, len(filled))
        found = Section(start, stop, stop - before - 1, len(row), lead, headings, title_in(upper))
        if short:
            summary = [found] if last and found.title and lead != last.lead else []
        elif last and not _is_another(last, found, above):
            last.stop, last.rows, summary = stop, last.rows + found.rows, []
        else:
            sections, summary = [*sections, found], []
    return sections + summary


def _headings(above: Sequence[str], separator: str, width: int) -> list[str]:
    rows = [list(filter(None, split(uncommented(line), separator))) for line in reversed(above)]
    rows = [row for row in rows if len(row) == len(set(row)) >= max(width - 1, 2)]
    return next(iter([*filter(names_a_time, rows), *rows]), [])


def _is_another(last: Section, found: Section, above: Sequence[str]) -> bool:
    """Rather than the same table, going on after a remark or a spoiled row."""
    apart, headings = any(not line.strip(",;\t \n") for line in above), found.headings
    if not headings:
        reshaped = not last.headings and found.width != last.width
        return apart and (reshaped or bool(found.title and found.lead != last.lead))
    if headings == last.headings:
        return lacks_a_quantity(headings) and "" != last.title != found.title != ""
    if apart and last.headings and not any(map(is_comment, above)) and not is_prose(headings):
        return True
    shared = {*headings} & {*last.headings}
    return names_a_time(headings) or bool(shared) or found.width != last.width


def _with_stated_dt(table: Table, lines: Iterable[str]) -> Table:
    """Each distinct dt that `lines` state. Fractions of a second and rates become seconds."""
    steps: list[float] = []
    found = set()
    for match in _STATEMENT.finditer("\0".join(lines)):
        is_step, suffix, bracket, top, bottom, unit = match.groups()
        value, divisor = (float(text.replace(",", ".")) for text in (top, bottom or "1"))
        if not (0 < value < math.inf and 0 < divisor < math.inf):
            continue
        unit = suffix or bracket or unit or ""
        factor = 1e-3 if unit == "mHz" else _PER_SECOND.get(unit.lower(), 1.0)
        step = value / (divisor * factor) if is_step else divisor / (value * factor)
        if not any(math.isclose(step, other, rel_tol=0.02) for other in steps):
            steps.append(step)
            # An oscilloscope's increment is in seconds.
            timed = (
                is_step and factor == 1 and (unit or is_step.lower() not in ("increment", "tinc"))
            )
            found.add((unit if units.seconds_in(unit) else "") if timed else "s")
    unit = found.pop() if len(found) == 1 else ""
    return replace(table, stated_dt=(tuple(steps),) * len(table.parts), dt_unit=unit)


def _with_stated_age(table: Table, lines: Iterable[str]) -> Table:
    """Where `lines` say that the age is one before the present, its unit says so too."""
    stated = any(map(_BEFORE_PRESENT.search, lines))
    ages = [column for column in table.columns if stated and column.name.lower() == "age"]
    columns = [replace(c, unit=f"{c.unit} BP".strip()) if c in ages else c for c in table.columns]
    return replace(table, columns=columns)
