"""Which of the rows above the data holds the names, and which the units."""

import re
from collections.abc import Sequence

import numpy as np

from hypersindy.reading.table import cells, names, timestamps
from hypersindy.reading.table.cells import is_value
from hypersindy.reading.table.continuity import likeness_of_rows
from hypersindy.reading.table.row_pattern import Row, RowPattern

_PROSE = re.compile(
    r"(?i) (?:of|the|for|from|with|and|vs\.?|versus|over) |^time (?:series|course|trace|history) "
    r"(?:data|plot|export|file|results?)\b"
)
_QUANTITY = re.compile(
    r"(?i)volt|curr|force|load|temp|pos|dis[pt]|len|height|depth|mass|weight|pow|energy|conc|vol"
    r"|field|flux|level|signal|chan|sensor|resist|thrust|amp|input|output|potential"
)


def find_headings(
    rows: Sequence[Row], start: int, body: RowPattern, spaced: bool
) -> tuple[Row, Row]:
    """The headings and the units above row `start`. Either is empty if there are none."""
    above = []
    for row in reversed(rows[max(start - 30, 0) : start]):
        if any(row):
            above.append(fit_headings(row, rows[start : start + 20], body, spaced))
    above = above[:5]
    covering = [row for row in above if _covers(row, body, spaced) and not is_prose(row)]
    if not covering:
        return [], []
    data = rows[start : start + 40]
    if len(covering) > 1 and _are_letters_under_a_title(*covering[:2]):
        return covering[0], []
    best = max(covering, key=lambda row: _name_score(row, above.index(row), len(covering), data))
    place = above.index(best)
    units = next((row for row in above[:place] if _is_units(row)), [])
    repeats = len(set(filter(None, best))) < len(list(filter(None, best)))
    if repeats and place + 1 < len(above):
        best = _under_groups(best, above[place + 1])
    elif not all(i < len(best) and best[i] for i in body.filled):
        # Cells merged down over two rows, or pandas' own row for the index's name.
        for other in above[max(place - 1, 0) : place + 2]:
            if len(other) == len(best) and not _is_units(other) and (place or len(above) == 2):
                best = [name or spare for name, spare in zip(best, other, strict=True)]
    return best, units


def fit_headings(row: Row, data: Sequence[Row], body: RowPattern, spaced: bool) -> list[str]:
    """The names in `row`, lined up with the first rows of `data` where their counts differ."""
    row, first = list(row), data[0]
    if spaced and len(row) > body.width:
        row = re.findall(r"[^\0]+(?:\0[(\[][^)\]]*[)\]])?", "\0".join(row))
        row = [name.replace("\0", " ") for name in row]
    found = list(filter(None, row))
    if (
        len(row) != body.width
        and len(found) == len(body.filled) > 1
        and not all(first[: body.filled[-1]])
    ):
        # Runs of tabs that line the columns up on a screen.
        placed = dict(zip(body.filled, found, strict=True))
        return [placed.get(i, "") for i in range(body.width)]
    if len(row) == body.width - 1 and body.width - 1 in body.filled:
        dated = next((i for i, cell in enumerate(first[:-1]) if _is_date(cell)), None)
        leads = [other[0] for other in data if other]
        if spaced and dated is not None and ":" in first[dated + 1]:
            row.insert(dated + 1, "time of day")
        elif all(cell.isdecimal() or not cells.is_number(cell) for cell in leads):
            row.insert(0, "")  # R and pandas leave the index without a name.
    return row


def _is_date(cell: str) -> bool:
    return not cells.is_number(cell) and timestamps.is_time(cell) and ":" not in cell


def _covers(row: Row, body: RowPattern, spaced: bool) -> bool:
    named = sum(i < len(row) and bool(row[i]) for i in body.filled)
    if spaced:
        return len(row) == body.width and not re.search(r"[:=](\s|$)|=", " ".join(row))
    if body.width == 1:
        return len(row) == 1 and not re.search(r"[:=]", row[0])
    return named >= max(len(body.filled) - 1, 1) and (
        named > 1 or not row[body.filled[0]] or len(body.filled) == 1
    )


def _is_units(row: Row) -> bool:
    found = [cell for cell in row if cell]
    units = sum(
        bool(re.fullmatch(r"\(.*\)|\[.*\]|-+|1", cell) or names.UNIT.fullmatch(cell))
        for cell in found
    )
    return 2 * units >= len(found) > 0 and not any(names.time_rank(cell) == 2 for cell in found)


def is_prose(row: Row) -> bool:
    """A title that happens to have a word for each column."""
    text = " ".join(row)
    plain = all(re.fullmatch(r"[^\W_]+[.:]?", cell) for cell in row if cell)
    return plain and len(set(row)) == len(row) and bool(_PROSE.search(text))


def _are_letters_under_a_title(row: Row, above: Row) -> bool:
    """N, M and L are units only beneath names that could have them."""
    letters = all(len(cell) == 1 and cell.isalpha() for cell in row) and len(set(row)) == len(row)
    worded = all(re.fullmatch(r"[^\W\d_]{3,}(?: \w+)*|\d+", cell) for cell in above)
    return letters and worded and not any(names.time_rank(c) or _QUANTITY.search(c) for c in above)


def _could_be_clock(data: Sequence[Row], i: int) -> bool:
    """Unless its numbers go up and down in small moves, as a variable's do."""
    found = [cells.parse_number(row[i].replace(",", ".")) for row in data if i < len(row)]
    values = np.array([value for value in found if value is not None and np.isfinite(value)])
    steps = np.diff(values)
    if len(steps) < 10 or min(np.mean(steps > 0), np.mean(steps < 0)) < 0.1:
        return True
    return likeness_of_rows(values[:, None]) < 0.6


def _name_score(row: Row, height: int, rivals: int, data: Sequence[Row]) -> float:
    found = [cell for cell in row if cell]
    telling = any(
        names.time_rank(re.split(r" ?[(\[]", cell)[0]) == 2 and _could_be_clock(data, i)
        for i, cell in enumerate(row)
    )
    return (
        2 * telling
        + (len(set(found)) == len(found))
        - 3 * (rivals > 1 and _is_units(row))
        - 2 * any(map(is_value, found))
        - 0.6 * height
    )


def _under_groups(row: Row, groups: Row) -> list[str]:
    """Repeated names, told apart by the group name above or to the left of each."""
    group, joined = "", []
    for i, name in enumerate(row):
        group = groups[i] if i < len(groups) and groups[i] else group
        joined.append(
            f"{group}_{name}" if name and group and row.count(name) > 1 else name or group
        )
    return joined
