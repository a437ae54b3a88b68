"""Where a text table's data begin, and which of the lines above hold its names and units."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hypersindy.errors import InputError
from hypersindy.reading.formats.lines import COMMENT, SEPARATORS, is_comment, split, uncommented
from hypersindy.reading.overrides import Overrides
from hypersindy.reading.table import cells, names
from hypersindy.reading.table.cells import Row, is_value, trimmed
from hypersindy.reading.table.grouping import likeness_of_rows

_PROSE = re.compile(
    r"(?i) (?:of|the|for|from|with|and|vs\.?|versus|(?-i:over)) "
    r"|^time (?:series|course|trace|history) (?:data|plot|export|file|results?)\b"
)
_SMALL_WORD = re.compile(r"(?i)\w (?:of|the|for|from|with(?:out)?|and|are|is|was|were|by|not) \w")
_NO_UNIT = re.compile(r"\(.*\)|\[.*\]|-+|[1*#]")  # or an unknown one
_PHRASE = re.compile(r"\S+(?: \S+)*")
_INTRODUCTION = r"(?i)^\W*(?:columns?|fields|variables|names) ?[:=]? +"
_NUMBERED_NAME = re.compile(r"(?i)\W*(?:name|col(?:umn)?|field) *#?(\d+) *[=:.) ] *([^:\n]+)")
_QUANTITY = re.compile(
    r"(?i)volt|curr|force|load|temp|pos|dis[pt]|len|height|depth|mass|weight|pow|energy|conc|vol"
    r"|field|flux|level|signal|chan|sensor|resist|thrust|amp|input|output|potential"
)


@dataclass(frozen=True)
class Header:
    """Data begin at row `start`. `headings` is empty where there are none.

    `roles` are as `Column.role`. `line` counts from 1, if one line alone holds the names.
    `valued` are the columns that mostly hold numbers or times.
    """

    separator: str
    start: int
    width: int
    headings: Sequence[str] = ()
    units: Sequence[str] = ()
    roles: Sequence[str] = ()
    line: int | None = None
    valued: Sequence[int] = ()
    decimal: str | None = None


@dataclass(frozen=True)
class _RowPattern:
    """How wide the rows are, and which columns hold values or anything at all."""

    width: int
    valued: list[int]
    filled: list[int]

    def count(self, row: Row) -> tuple[int, int]:
        """How many of the value columns hold a value, and how many hold other text."""
        found = [row[i] for i in self.valued[:50] if i < len(row) and not cells.is_missing(row[i])]
        found = [cell for cell in found if not re.fullmatch(r"(?i)[-+]?inf(inity)?", cell)]
        values = sum(map(is_value, found))
        return values, len(found) - values


def text_header(head: list[str], separator: str, source: str, overrides: Overrides) -> Header:
    head = [re.sub(r'^\((".*")\)$', r"\1", line) for line in head]
    rows = [[] if is_comment(line) else split(line, separator) for line in head]
    if (named := overrides.header) and named <= len(head):
        rows[named - 1] = rows[named - 1] or split(uncommented(head[named - 1]), separator)
    if separator == " ":
        rows = [list(itertools.takewhile(lambda cell: cell != "#", row)) for row in rows]
    header = _find_header(rows, source, overrides.header, separator)
    if overrides.header is not None:
        return header
    above = head[: header.start]
    for k, line in enumerate(above if separator != " " else ()):
        row = split(line, separator)
        if not rows[k] and "#" in row and len(row) == header.width and sum(map(bool, row)) > 1:
            rows[k] = row  # That # heads the rows' numbers, and begins no comment.
            header = _find_header(rows, source, None, separator)
    if separator == ",":
        _refuse_split_numbers(rows, header, source)
    headings, units = _aligned(above, head[header.start], header) if separator == " " else ([], [])
    if header.headings and not headings:
        return header
    if not headings:
        headings, units = _commented(above, header.width, separator)
    return replace(header, headings=headings, units=units, line=None if headings else 0)


def _aligned(above: Sequence[str], row: str, header: Header) -> tuple[Row, Row]:
    """Names and units that stand over their columns, spread over lines or with some left out."""
    spans = np.array([match.span() for match in re.finditer(r"\S+", row.expandtabs())])
    lines: list[list[str]] = []
    for line in reversed(above[-5:] if len(spans) == header.width else ()):
        if not lines and not re.search(r"[^\W_]", line):
            continue
        text, found = uncommented(line := line.expandtabs()), {}
        for phrase in _PHRASE.finditer(line, len(line) - len(text)):
            shared = np.minimum(spans[:, 1], phrase.end()) - np.maximum(spans[:, 0], phrase.start())
            alone = int(shared.argmax()) not in found and shared.max() > -3
            named = not (is_value(phrase[0]) or re.search("[:=]", phrase[0]))
            found[int(shared.argmax()) if alone and named else -1] = phrase[0]
        crowded = len(found) < len(text.split()) == header.width
        if len(found) < 2 or -1 in found or crowded:
            break
        lines.insert(0, [found.get(i, "") for i in range(header.width)])
    units = lines.pop() if len(lines) > 1 and _is_units(lines[-1]) else []
    joined = [" ".join(filter(None, parts)) for parts in zip(*lines, strict=True)]
    if not lines or 2 * sum(map(bool, joined)) < header.width:
        return [], []
    grouped = all(lines[-1]) and len(set(lines[-1])) < header.width  # by the names above
    spread = len(lines) > 1 and (not all(map(all, lines)) or names_a_time(lines[-1]))
    partial = not header.headings and not all(joined)
    return (joined, units) if (spread or partial) and not grouped else ([], [])


def _commented(above: Sequence[str], width: int, separator: str) -> tuple[Row, Row]:
    """Names and units from comments such as NumPy's "# t x y", or from a line for each column."""
    numbered = {int(m[1]): m[2].strip() for m in map(_NUMBERED_NAME.match, above) if m}
    if len(numbered) == width > 1:
        return [numbered[k] for k in sorted(numbered)], []
    lines = [uncommented(line).strip() for line in above if COMMENT.match(line)]
    lines += [line for line in lines if re.match(_INTRODUCTION, line)]
    titles = [line.strip() for line in above if line.strip() and not is_comment(line)]
    if titles and not is_prose(split(titles[-1], separator)):
        # Names with spaces in them, or with another separator than the rows have.
        lines.insert(0, "\t".join(re.split(r"\s{2,}|\t", titles[-1])))
    found = [row for line in lines if (row := _names_in(line, width, separator))]
    last = found[-1] if found else []
    sure = len("".join(last)) > width  # Single letters may as well be names under a title.
    row = _names_in(lines[-2], width, separator, sure) if lines[1:] and _is_units(last) else []
    return (row, last) if row and row != last else (last, [])


def _names_in(text: str, width: int, separator: str, over_units: bool = False) -> Row:
    text, introduced = re.subn(_INTRODUCTION, "", text)
    text = re.sub(r" +(?=[(\[])", "\xa0", text)
    for mark in dict.fromkeys((separator, *SEPARATORS)):
        found = split(text, mark)
        if len(found) != width or re.search("[:=]", text) or any(map(is_value, found)):
            continue
        longest = max(len(name.split(" ")) for name in found)
        if not all(found) or (longest > (3 if width > 1 else 1) and width < 6):
            continue
        # A sentence can have as many words, or clauses, as the table has columns.
        namelike = over_units or (mark != " " and width > 1) or any(map(_is_namelike, found))
        if introduced or (namelike and not _is_sentence(found, mark == " ")):
            return found
    return []


def _is_namelike(word: str) -> bool:
    letter = len(word) == 1 and word not in "aA"
    return letter or bool(names.time_rank(word)) or bool(re.search(r"[\d_(\[]", word))


def _is_sentence(row: Row, spaced: bool) -> bool:
    text, timed = " ".join(row), names.heads_time(row[0])
    if not spaced and (timed == 2 or len(row) > 5 or len(text.split()) == len(row)):
        return False
    worded = re.fullmatch(r"[A-Z][a-z-]+(?: [a-z][a-z-]+,?){2,}(\.?)", text)
    prose = worded and (worded[1] or (text.count(" ") > 2 and (not timed or row[0][-1] == "s")))
    return bool(prose or _SMALL_WORD.search(text))


def names_a_time(row: Row) -> bool:
    return any(map(names.heads_time, row))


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


def _find_header(rows: Sequence[Row], source: str, header: int | None, separator: str) -> Header:
    """`rows` are the first of a table, with blank lines and comments as empty rows."""
    spaced = separator == " "  # A name may then have fallen apart.
    if header is not None and header > len(rows):
        raise InputError(f"system.header={header} is beyond the start of the data in {source}.")
    skipped = header or 0
    body = _pattern_of(rows[skipped:])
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
    headings: Row = []
    units: Row = []
    if header is None:
        headings, units = _find_headings(rows, start, body, spaced)
        start += not headings and _numbers_the_columns(rows[start:])
    elif header:
        headings = _fit_headings(rows[header - 1], rows[start : start + 20], body, spaced)
    above = range(start if headings and not units else 0)
    line = next((i + 1 for i in reversed(above) if list(rows[i]) == list(headings)), None)
    width = max(body.width, len(trimmed(headings)))
    return Header(separator, start, width, headings, units, line=line, valued=body.valued)


def _settings_end(rows: Sequence[Row], body: _RowPattern) -> int:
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


def _first_data_row(rows: Sequence[Row], body: _RowPattern) -> int:
    used = [i for i, row in enumerate(rows) if any(row)]

    def is_header(i: int) -> bool:
        values, words = body.count(rows[i])
        return words > values and len(trimmed(rows[i])) >= len(body.filled) - 1

    def is_whole(i: int) -> bool:
        values, words = body.count(rows[i])
        return values > 0 and not words and len(trimmed(rows[i])) > body.filled[-1]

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


def _is_flawed_data(rows: Sequence[Row], above: Sequence[int], body: _RowPattern) -> bool:
    """Whether the last of the rows `above` is data with missing or spoiled cells."""
    row = rows[above[-1]]
    values, words = body.count(row)
    if not words:
        # Na is sodium.
        marked = any(re.fullmatch(r"(?i:nan|n/a|null|[-+]?inf.*|#.+)|NA|na", cell) for cell in row)
        headed = any(body.count(rows[i])[1] for i in above[-4:-1])
        # A setting (Rate, 100) has its label where the data have nothing, or no room for the rest.
        setting = len(trimmed(row)) <= 2 < body.width and row[0] and not is_value(row[0])
        return marked or (values > 0 and (headed or len(row) >= body.width) and not setting)
    if values < min(words, 2) or len(trimmed(row)) <= body.filled[-1] or row[0][-1:] in (":", "="):
        return False
    # Names may be numbers (time, 450, 500), but a row beneath a header is data.
    spoiled = [row[i] for i in body.valued if i < len(row) and not is_value(row[i])]
    beneath = any(
        body.count(rows[i])[1] >= len(body.valued[:50]) - 1 > 0 and not body.count(rows[i])[0]
        for i in above[-4:-1]
    )
    return beneath or all(re.search(r"\d[.,]\d", cell) for cell in spoiled)


def _numbers_the_columns(rows: Sequence[Row]) -> bool:
    """pandas heads unnamed columns 0, 1, 2, which must not become the first sample."""
    first, *rest = [row for row in rows[:12] if any(row)]
    numbered = list(trimmed(first[1:] if not first[0] else first))
    if numbered != [str(i) for i in range(len(numbered))] or len(rest) < 3:
        return False
    if not first[0]:
        return True
    lead = np.nan_to_num(cells.rough_numbers(row[0] for row in rest[:2]))
    continues = lead[0] != 0 and abs(lead[1] - 2 * lead[0]) < 0.1 * abs(lead[0])
    fractional = any(re.search(r"[.,]", cell) for row in rest for cell in row)
    return fractional and not continues


def _find_headings(
    rows: Sequence[Row], start: int, body: _RowPattern, spaced: bool
) -> tuple[Row, Row]:
    """The headings and the units above row `start`. Either is empty if there are none."""
    data, near = rows[start : start + 40], list(filter(any, rows[max(start - 30, 0) : start]))
    above = [_fit_headings(row, data[:20], body, spaced) for row in reversed(near[-5:])]
    covering = [row for row in above if _covers(row, body, spaced) and not is_prose(row)]
    if not covering:  # Two rows may share the names between them.
        pair = [row for row in above[:3] if not _is_units(row) and not any(map(is_value, row))][:2]
        both = _under_groups(*pair) if len(pair) == 2 and not spaced else []
        whole = both and sum(map(bool, pair[0])) > 1 and _covers(both, body, spaced)
        return both if whole else [], next(filter(_is_units, above[:1]), [])
    if len(covering) > 1 and _are_letters_under_a_title(*covering[:2]):
        return covering[0], []
    best = max(covering, key=lambda row: _name_score(row, above.index(row), len(covering), data))
    place = above.index(best)
    units = next((row for row in above[:place] if _is_units(row)), [])
    repeats = len(set(filter(None, best))) < len(list(filter(None, best)))
    below = above[place - 1] if place and above[place - 1] is not units else ()
    if repeats and len(set(zip(best, below, strict=False))) == len(best):
        best = [" ".join(filter(None, parts)) for parts in zip(best, below, strict=False)]
    elif repeats and place + 1 < len(above):
        best = _under_groups(best, above[place + 1])
    elif not all(i < len(best) and best[i] for i in body.filled):
        # Cells merged down over two rows, or pandas' own row for the index's name.
        for other in above[max(place - 1, 0) : place + 2]:
            if len(other) == len(best) and not _is_units(other) and (place or len(above) == 2):
                best = [name or spare for name, spare in zip(best, other, strict=True)]
    return [c * (c[-1:] != "=") for c in best], [c * (c[-1:] != "=") for c in units]


def _fit_headings(row: Row, data: Sequence[Row], body: _RowPattern, spaced: bool) -> list[str]:
    """The names in `row`, lined up with the first rows of `data` where their counts differ."""
    row, first = list(row), data[0]
    if spaced and len(row) > body.width:
        row = re.findall(r"[^\0]+(?:\0[(\[][^)\]]*[)\]])?", "\0".join(row))
        row = [name.replace("\0", " ") for name in row]
    found = list(filter(None, row))
    spread = len(found) == len(body.filled) > 1 and not all(first[: body.filled[-1]])
    if spread and len(row) != body.width:
        # Runs of tabs that line the columns up on a screen.
        placed = dict(zip(body.filled, found, strict=True))
        return [placed.get(i, "") for i in range(body.width)]
    if len(row) == body.width - 1 and body.width - 1 in body.filled:
        dates = (is_value(c) and not cells.is_number(c) and ":" not in c for c in first[:-1])
        dated = next(itertools.compress(itertools.count(), dates), None)
        leads = [other[0] for other in data if other]
        if spaced and dated is not None and ":" in first[dated + 1]:
            row.insert(dated + 1, "time of day")
        elif all(cell.isdecimal() or not cells.is_number(cell) for cell in leads):
            row.insert(0, "")  # R and pandas leave the index without a name.
    return row


def _covers(row: Row, body: _RowPattern, spaced: bool) -> bool:
    named = sum(i < len(row) and bool(row[i]) for i in body.filled)
    if spaced:
        return len(row) == body.width and not re.search(r"[:=](\s|$)|=", " ".join(row))
    if body.width == 1:
        return len(row) == 1 and not re.search(r"[:=]", row[0])
    title = named == 1 < len(body.filled) and row[body.filled[0] :][:1] != [""]
    return named >= max(len(body.filled) - 1, 1) and not title


def _is_units(row: Row) -> bool:
    # Settings may follow them.
    found = list(itertools.dropwhile(is_value, filter(None, row[::-1])))
    units = sum(bool(_NO_UNIT.fullmatch(cell) or names.UNIT.fullmatch(cell)) for cell in found)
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
    values = cells.rough_numbers(row[i] for row in data if i < len(row))
    steps = np.diff(values[np.isfinite(values)])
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
        + 3 * bool(re.search(r"(?i)(?:title|name)s?=$", row[0]) and not _is_units(row))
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
        repeated = name and group and row.count(name) > 1
        joined.append(f"{group}_{name}" if repeated else name or group)
    return joined


def _pattern_of(rows: Sequence[Row]) -> _RowPattern | None:
    runs = itertools.groupby(filter(any, rows), key=lambda row: any(map(is_value, row)))
    blocks = [list(run) for valued, run in runs if valued]
    data = [block for block in blocks if not are_settings(block)]
    rows = list(itertools.chain(*(data if max(map(len, data), default=0) > 4 else blocks)))
    # The last rows are clear of any title, and a wide table needs few of them.
    rows = rows[-max(5, min(100, 5000 // max(map(len, rows), default=1))) :]
    if not rows:
        return None
    lengths = Counter(map(len, reversed(rows)))
    width = lengths.most_common(1)[0][0]
    width = max(n for n, count in lengths.items() if n == width or count > max(2, 0.2 * len(rows)))
    valued, filled = [], []
    for i in range(width):
        found = [row[i] for row in rows if i < len(row) and not cells.is_missing(row[i])]
        if 2 * len(found) > len(rows):
            filled.append(i)
        if 2 * sum(map(is_value, found)) > len(found) and 5 * len(found) >= len(rows):
            valued.append(i)
    if (
        not valued
        and width > 5
        and all(is_value(c) or cells.is_missing(c) for r in rows for c in r)
    ):
        valued = list(range(width))  # Many channels take turns.
    return _RowPattern(width, valued, filled or valued) if valued else None


def are_settings(rows: Sequence[Row]) -> bool:
    """Whether the rows begin with words, most of them with one of their own."""
    keys = [row[0] for row in rows[:100]]
    worded = all(re.match(r"[^\W\d]", key) and not is_value(key) for key in keys)
    return worded and 2 * len(set(keys)) > len(keys)
