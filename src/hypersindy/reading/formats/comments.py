"""What the lines above a table say: the step between samples, and the columns' names."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

from hypersindy.reading import units
from hypersindy.reading.formats.splitting import COMMENT, SEPARATORS, split
from hypersindy.reading.table import names
from hypersindy.reading.table.cells import is_value
from hypersindy.reading.table.table import Table

_NUMBER = r"(?:\d+(?:[.,]\d+)?|\.\d+)(?:e[-+]?\d+)?"
_STEP = r"dt|[Δ∆δ] ?t|delta[ _]?t|time[ _]?(?:step|interval)|(?:sampl(?:e|ing)|frame)"
_STEP += r"[ _]?(?:interval|period|step|time)"
_RATE = r"(?:sampl(?:e|ing)|frame)[ _]?(?:rate|freq(?:uency)?)|fps|fs"
_STATEMENT = re.compile(
    rf"(?<![\w/])(?:({_STEP})|{_RATE})(?:_(m?s|hz))?\W?? ?(?:[(\[](\w+)[)\]])?"
    rf"""(?:[\s:=,;"']|\bis\b|\bof\b)+({_NUMBER})(?: ?/ ?({_NUMBER}))? ?([a-zµμ]+)?""",
    re.IGNORECASE,
)
_PER_SECOND = {"ms": 1e3, "msec": 1e3, "milliseconds": 1e3, "us": 1e6, "µs": 1e6, "μs": 1e6}
_PER_SECOND |= {"microseconds": 1e6, "ns": 1e9, "khz": 1e3, "mhz": 1e6}
_BEFORE_PRESENT = re.compile(r"(?i)\bage.*(?:before present|b2k|(?:years?|yrs?|ka|cal)[ _]?BP\b)")
_INTRODUCTION = r"(?i)^\W*(?:columns?|fields|variables|names) ?[:=]? +"


def with_stated_dt(table: Table, lines: Iterable[str]) -> Table:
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
            timed = is_step and factor == 1
            found.add((unit if units.seconds_in(unit) else "") if timed else "s")
    unit = found.pop() if len(found) == 1 else ""
    return replace(table, stated_dt=(tuple(steps),) * len(table.parts), dt_unit=unit)


def with_stated_age(table: Table, lines: Iterable[str]) -> Table:
    """Where `lines` say that the age is one before the present, its unit says so too."""
    if not any(map(_BEFORE_PRESENT.search, lines)):
        return table
    columns = [
        replace(column, unit=f"{column.unit} BP".strip())
        if column.name.lower() == "age"
        else column
        for column in table.columns
    ]
    return replace(table, columns=columns)


def commented_header(comments: Sequence[str], width: int, separator: str) -> list[str]:
    """Names from a comment such as NumPy's "# t x y", or none."""
    announced = [line for line in comments if re.match(_INTRODUCTION, line)]
    for line in reversed([*comments, *announced]):
        text = COMMENT.sub("", line, count=1).strip()
        text, introduced = re.subn(_INTRODUCTION, "", text)
        for mark in dict.fromkeys((separator, *SEPARATORS)):
            found = split(re.sub(r" +(?=[(\[])", "\xa0", text), mark)
            if len(found) != width or re.search("[:=]", text) or any(map(is_value, found)):
                continue
            longest = max(len(name.split(" ")) for name in found)
            if not all(found) or longest > (3 if width > 1 else 1):
                continue
            # A title can have as many words as the table has columns.
            if introduced or (mark != " " and width > 1) or any(map(_is_namelike, found)):
                return found
    return []


def _is_namelike(word: str) -> bool:
    letter = len(word) == 1 and word not in "aA"
    return letter or bool(names.time_rank(word)) or bool(re.search(r"[\d_(\[]", word))
