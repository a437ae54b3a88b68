"""Damage that a program did to every line of a text table."""

import re
from collections.abc import Callable, Sequence

from hypersindy.reading.formats.splitting import is_comment
from hypersindy.reading.table.cells import is_value

# A spreadsheet took whole lines for cells and quoted or padded them, or Python printed lists.
_WRAPPED = re.compile(r'"((?:[^"]|"")+)"[;,]*\n|([^;]+);+\n|[\[(]([^][()]+)[\])],?\n')
# In fixed-width output, a minus sign can take the place of the space before it.
_TOUCHING = re.compile(r"(\.\d+(?:[eEdD][-+]?\d+)?)(?=-\d*\.\d)")
_NUMBERED = re.compile(r'"?#\w+"?[,;|\t ]+"?[-+.]?\d')
# Solvers write a vector as (1 2 3).
_VECTOR = re.compile(r"\((?:[-+.\de]+ )+[-+.\de]+\)")
_DATA = re.compile(r"\d[,;\t ]+\D{0,2}\d")


def find_repair(head: Sequence[str]) -> Callable[[list[str]], list[str]]:
    """What to do to each block of lines, going by the first ones."""
    tail = [line for line in head if line.strip()][-20:]
    if len(tail) > 5 and all(map(_NUMBERED.match, tail[1:])) and not _has_plain_rows(head):
        return _unmark
    filled = [line for line in head if line.strip() and line[0] != "#"][-50:]
    wrapped = [
        inner
        for line, inner in zip(filled, _unwrap(filled), strict=True)
        if inner != line and not is_value(inner.strip()) and _DATA.search(inner)
    ]
    if 2 * len(wrapped) > len(filled):
        return _unwrap
    if 2 * sum(bool(_VECTOR.search(line)) for line in filled) > len(filled):
        return lambda lines: [
            line if is_comment(line) else re.sub("[()]", " ", line) for line in lines
        ]
    if any(_TOUCHING.search(line) and not re.search("[,;:]", line) for line in filled):
        return lambda lines: [_TOUCHING.sub(r"\1 ", line) for line in lines]
    return lambda lines: lines


def _has_plain_rows(lines: Sequence[str]) -> bool:
    return sum(bool(_DATA.search(line)) and not is_comment(line) for line in lines) > 5


def _unmark(lines: list[str]) -> list[str]:
    """Ids such as #1 must not make comments of their rows."""
    return [line.replace("#", "id_", 1) if _NUMBERED.match(line) else line for line in lines]


def _unwrap(lines: list[str]) -> list[str]:
    matches = map(_WRAPPED.fullmatch, lines)
    return [
        (match[1] or match[2] or match[3]).replace('""', '"') + "\n" if match else line
        for line, match in zip(lines, matches, strict=True)
    ]
