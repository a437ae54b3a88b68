"""Text files that hold several different tables, one beneath another."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from hypersindy.errors import InputError
from hypersindy.reading.formats.splitting import COMMENT, is_comment, split
from hypersindy.reading.overrides import Overrides, ask
from hypersindy.reading.table import cells, names
from hypersindy.reading.table.headings import is_prose

_SHORTEST = 8  # rows. Less is a list of settings or a summary


@dataclass
class Section:
    """The lines from `start` up to `stop`, which end with `rows` rows of data."""

    start: int
    stop: int
    rows: int
    width: int
    headings: Sequence[str]


def one_section(
    lines: list[str], separator: str, source: str, overrides: Overrides
) -> tuple[int, int, list[str]]:
    """Which of `lines` to read, and a note on any other tables among them."""
    sections = _find_sections(lines, separator)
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


def _find_sections(lines: Sequence[str], separator: str) -> list[Section]:
    """The tables in `lines`. One that only repeats the header before it goes on with that one."""
    numeric = re.compile(rf'(?:^|[{re.escape(separator)}\t])\s*"?[-+]?[.,]?\d')
    breaks = [k for k, line in enumerate(lines) if line[0] in "#%" or not numeric.search(line)]
    sections: list[Section] = []
    for before, stop in zip([-1, *breaks], [*breaks, len(lines)], strict=True):
        if stop - before <= _SHORTEST:
            continue
        row = split(lines[(before + stop) // 2], separator)
        filled = [cell for cell in row if not cells.is_missing(cell)]
        if 2 * sum(map(cells.is_value, filled)) <= len(filled):
            continue
        keys = {split(lines[k], separator)[0] for k in range(before + 1, before + _SHORTEST)}
        if len(keys) == _SHORTEST - 1 and not any(map(cells.is_value, keys)):
            continue  # Settings, each with several numbers.
        last = sections[-1] if sections else None
        start = last.stop if last else 0
        above = lines[max(start, before - 3) : before + 1]
        headings = _headings(above, separator, len(filled))
        if last and not _is_another(last, headings, len(row), above):
            last.stop, last.rows = stop, last.rows + stop - before - 1
        else:
            sections.append(Section(start, stop, stop - before - 1, len(row), headings))
    return sections


def chosen_section(source: str, shown: Sequence[str], overrides: Overrides) -> int:
    """Which of several tables the user wants."""
    if overrides.sheet is None:
        raise ask(
            f"{source} holds {len(shown)} tables.",
            {f"system.sheet={k}": table for k, table in enumerate(shown[:20])},
        )
    if str(overrides.sheet) not in map(str, range(len(shown))):
        raise InputError(f"system.sheet counts the {len(shown)} tables in {source} from 0.")
    return int(overrides.sheet)


def _headings(above: Sequence[str], separator: str, width: int) -> list[str]:
    rows = [
        list(filter(None, split(COMMENT.sub("", line, 1) if is_comment(line) else line, separator)))
        for line in reversed(above)
    ]
    rows = [row for row in rows if len(row) == len(set(row)) >= max(width - 1, 2)]
    return next(iter([*filter(_names_a_time, rows), *rows]), [])


def _names_a_time(row: Sequence[str]) -> bool:
    return any(names.time_rank(names.split_unit(cell)[0]) for cell in row)


def _is_another(last: Section, headings: Sequence[str], width: int, above: Sequence[str]) -> bool:
    """Rather than the same table, going on after a remark or a spoiled row."""
    apart = any(not line.strip(",;\t \n") for line in above)
    if not headings:
        return not last.headings and width != last.width and apart
    if headings == last.headings:
        return False
    if apart and last.headings and not any(map(is_comment, above)) and not is_prose(headings):
        return True
    return _names_a_time(headings) or bool({*headings} & {*last.headings}) or width != last.width
