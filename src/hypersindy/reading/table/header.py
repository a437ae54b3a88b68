"""Where the header ends and the data begin in a grid of cells."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from hypersindy.errors import InputError
from hypersindy.reading.table import cells, names
from hypersindy.reading.table.cells import is_value
from hypersindy.reading.table.headings import find_headings, fit_headings
from hypersindy.reading.table.row_pattern import Row, RowPattern, pattern_of


@dataclass(frozen=True)
class Header:
    """Data begin at row `start`. `headings` is empty where there are none.

    `roles` are as `Column.role`. `line` counts from 1, if one line alone holds the names.
    """

    start: int
    width: int
    headings: Sequence[str] = ()
    units: Sequence[str] = ()
    roles: Sequence[str] = ()
    line: int | None = None


def find_header(rows: Sequence[Row], source: str, header: int | None, spaced: bool) -> Header:
    """`rows` are the first of a table, with blank lines and comments as empty rows.

    `spaced` says that spaces separate the fields, so that a name may have fallen apart.
    """
    if header is not None and header > len(rows):
        raise InputError(f"system.header={header} is beyond the start of the data in {source}.")
    skipped = header or 0
    body = pattern_of(rows[skipped:])
    if body is None:
        shown = next((" ".join(row)[:60] for row in rows if any(row)), "")
        raise InputError(
            f"{source} has no rows of numbers; it begins with {shown!r}. It should be a table with "
            "a sample in each row. If it is one, set system.separator or system.encoding."
            if shown
            else f"{source} is empty. It should be a table with a sample in each row."
        )
    if header is None and body.valued == [0, 1] and body.width == 2:
        skipped = _settings_end(rows, body)
        rows = [[] if i < skipped else row for i, row in enumerate(rows)]
    start = skipped + _first_data_row(rows[skipped:], body)
    if header is not None:
        given = (
            fit_headings(rows[header - 1], rows[start : start + 20], body, spaced) if header else []
        )
        return _padded(start, body, given, [])

    headings, units = find_headings(rows, start, body, spaced)
    if not headings and _numbers_the_columns(rows[start:]):
        start += 1
    above = range(start if headings and not units else 0)
    line = next((i + 1 for i in reversed(above) if list(rows[i]) == list(headings)), None)
    return replace(_padded(start, body, headings, units), line=line)


def _settings_end(rows: Sequence[Row], body: RowPattern) -> int:
    """Where the `key,value` lines end. They are as wide as a table of two columns, and so look
    like its header or like spoiled data."""
    above = list(itertools.takewhile(lambda row: body.count(row) != (2, 0), rows))
    keys = {
        i: row[0]
        for i, row in enumerate(above)
        if body.count(row) == (1, 1) and is_value(row[1]) and re.match(r"[^\W\d]", row[0])
    }
    if not keys:
        return 0
    headings = [row for row in above[: max(keys)] if body.count(row) == (0, 2)]
    # A channel may be named by a number (time, 450), and one word may stand for a missing value.
    named = names.time_rank(re.split(r" ?[(\[]", keys[max(keys)])[0])
    spoiled = headings and (len(set(keys.values())) == 1 or names.time_rank(headings[-1][0]))
    return 0 if named or spoiled else max(keys) + 1


def _padded(start: int, body: RowPattern, headings: Row, units: Row) -> Header:
    width = max(body.width, len(_trimmed(headings)))
    headings, units = ([*row, *[""] * width][:width] if row else [] for row in (headings, units))
    return Header(start, width, headings, units)


def _trimmed(row: Row) -> Row:
    end = len(row)
    while end and not row[end - 1]:
        end -= 1
    return row[:end]


def _first_data_row(rows: Sequence[Row], body: RowPattern) -> int:
    used = [i for i, row in enumerate(rows) if any(row)]

    def is_header(i: int) -> bool:
        values, words = body.count(rows[i])
        return words > values and len(_trimmed(rows[i])) >= len(body.filled) - 1

    def is_whole(i: int) -> bool:
        values, words = body.count(rows[i])
        return values > 0 and not words and len(_trimmed(rows[i])) > body.filled[-1]

    first = 0
    for first, i in enumerate(used):
        # Settings above the header can look like data, so look ahead. A repeated header, a
        # footer and a word for a missing value among the data are no reason to look further.
        ahead = [
            j
            for j in used[first + 1 : min(first + 4, len(used) - 3)]
            if is_header(j) and len(set(rows[j])) > 1 and rows[j] not in rows[:i]
        ]
        spoiled = len(ahead) == 1 and body.count(rows[ahead[0]])[0] > 0
        if is_whole(i) and (not ahead or (spoiled and any(map(is_header, used[:first])))):
            break
    else:
        first = next(k for k, i in enumerate(used) if body.count(rows[i])[0])
    while first and _is_flawed_data(rows, used[:first], body):
        first -= 1
    return used[first]


def _is_flawed_data(rows: Sequence[Row], above: Sequence[int], body: RowPattern) -> bool:
    """Whether the last of the rows `above` is data with missing or spoiled cells."""
    row = rows[above[-1]]
    values, words = body.count(row)
    if not words:
        # Na is sodium.
        marked = any(re.fullmatch(r"(?i:nan|n/a|null|[-+]?inf.*|#.+)|NA|na", cell) for cell in row)
        headed = any(body.count(rows[i])[1] for i in above[-4:-1])
        return marked or (values > 0 and (headed or len(row) >= body.width) and _fits(row, body))
    if not values or len(_trimmed(row)) <= body.filled[-1]:
        return False
    # Names may be numbers (time, 450, 500), but a row beneath a header is data.
    spoiled = [row[i] for i in body.valued if i < len(row) and not is_value(row[i])]
    beneath = any(
        body.count(rows[i])[1] >= len(body.valued[:50]) - 1 > 0 and not body.count(rows[i])[0]
        for i in above[-4:-1]
    )
    return beneath or all(re.search(r"\d[.,]\d", cell) for cell in spoiled)


def _fits(row: Row, body: RowPattern) -> bool:
    """A setting (Rate, 100) has its label where the data have nothing, or no room for the rest."""
    return len(_trimmed(row)) > 2 or is_value(row[0]) or not row[0] or body.width <= 2


def _numbers_the_columns(rows: Sequence[Row]) -> bool:
    """pandas heads unnamed columns 0, 1, 2, which must not become the first sample."""
    first, *rest = [row for row in rows[:12] if any(row)]
    numbered = list(_trimmed(first[1:] if not first[0] else first))
    if numbered != [str(i) for i in range(len(numbered))] or len(rest) < 3:
        return False
    if not first[0]:
        return True
    lead = [cells.parse_number(row[0].replace(",", ".")) or 0.0 for row in rest[:2]]
    continues = lead[0] != 0 and abs(lead[1] - 2 * lead[0]) < 0.1 * abs(lead[0])
    fractional = any(re.search(r"[.,]", cell) for row in rest for cell in row)
    return fractional and not continues
