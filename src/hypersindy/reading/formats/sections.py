"""Text files that hold several different tables, one beneath another."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from hypersindy.errors import InputError
from hypersindy.reading.formats.splitting import COMMENT, is_comment, split
from hypersindy.reading.overrides import Overrides, ask
from hypersindy.reading.table import cells, names

_SHORTEST = 8  # rows. Less is a list of settings or a summary


@dataclass
class Section:
    """The lines from `start` up to `stop`, which end with `rows` rows of data."""

    start: int
    stop: int
    rows: int
    width: int
    headings: Sequence[str]


def find_sections(lines: Sequence[str], separator: str) -> list[Section]:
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
        last = sections[-1] if sections else None
        start = last.stop if last else 0
        headings = _headings(lines[max(start, before - 3) : before + 1], separator, len(filled))
        if last and not _is_another(last, headings, len(row), lines[before]):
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


def _is_another(last: Section, headings: Sequence[str], width: int, line_above: str) -> bool:
    if not headings:
        return not last.headings and width != last.width and not line_above.strip()
    if headings == last.headings:
        return False
    return _names_a_time(headings) or bool({*headings} & {*last.headings}) or width != last.width
