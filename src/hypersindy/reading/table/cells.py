"""One cell of text: a number however it is spelled, a missing value, or neither."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from hypersindy.arrays import Array
from hypersindy.reading.table import timestamps
from hypersindy.reading.table.names import UNIT

Row = Sequence[str]

_MISSING = re.compile(
    r"|[-+]?nan(?:\(ind\))?|n[./]?[ad]\.?|k\.a\.|null|nil|none|nat|<na>|\\n|missing|undefined"
    r"|unknown|no data|[-–—]+|\.+|\?+"
)
# Spreadsheets' error cells, old C runtimes' NaN, and Fortran's overflow.
_ERROR = re.compile(r"#[\w/¡¿ ]+[!?]|#n/?[avdb]|#+|-?1[.,]#\w+|\*+|err:\d+")
_SIGNS = str.maketrans("−–‐‑’", "----'", "$€£¥₹\u200b\u200e\u200f\ufeff")
_WITH_UNIT = re.compile(rf"(.*\d)(?: |(?=°|s$|[a-zµμ]\w))({UNIT.pattern})")
_LIMIT = re.compile(r"(?:(<=?|≤)|>=?|≥) ?(?=[-+−]?[.,]?\d)")
_SPELLINGS = {
    mark: re.compile(
        rf"([+-]?) ?([1-9]\d{{0,2}}(?:{group}\d{{2,3}})*{group}\d{{3}}|\d*)"
        rf"(?:[{mark}](\d*))?(?:[eEdD]([+-]?\d+))?"
    )
    for mark, group in ((".", "[, ']"), (",", "[. ']"))
}


def is_missing(text: str) -> bool:
    text = text.strip().lower()
    return bool(_MISSING.fullmatch(text) or _ERROR.fullmatch(text))


def split_unit(text: str) -> tuple[str, str]:
    """ "1.5 mV" as ("1.5", "mV")."""
    match = _WITH_UNIT.fullmatch(text.strip())
    return (match[1], match[2]) if match else (text, "")


def parse_number(text: str, decimal: str = ".") -> float | None:
    """The value of `text` with that decimal mark, NaN if it marks a missing one, else None."""
    if text.endswith(","):  # A separator, and no decimal mark.
        return None
    if "_" not in text and (decimal == "." or "." not in text):
        try:
            return float(text.replace(decimal, "."))
        except ValueError:
            pass
    if is_missing(text):
        return math.nan
    text = unicodedata.normalize("NFKC", text).translate(_SIGNS).split("#")[0].strip(" \t'\"=")
    text, divisor = _LIMIT.sub("", text, 1) if _LIMIT.match(text) else text, 1
    if text.endswith("%"):
        text, divisor = text[:-1].rstrip(), 100
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    if text.lstrip("+-") == "∞":
        return math.inf
    match = _SPELLINGS[decimal].fullmatch(text)
    if not match or not (match[2] or match[3]):
        return None
    whole = re.sub(r"\D", "", match[2])
    return float(f"{match[1]}{whole}.{match[3] or 0}e{match[4] or 0}") / divisor


def limit_sign(text: str) -> str:
    """ "<" for a cell such as <0.05, ">" for one such as >100, and otherwise nothing."""
    return "" if not (match := _LIMIT.match(text)) else "<" if match[1] else ">"


def is_number(text: str) -> bool:
    """Whether `text` is a number with either decimal mark, perhaps followed by a unit."""
    text = split_unit(text)[0]
    return not is_missing(text) and any(parse_number(text, mark) is not None for mark in ".,")


def is_value(cell: str) -> bool:
    """Whether `cell` is a number or a time."""
    return any(map(str.isdigit, cell)) and (is_number(cell) or timestamps.is_time(cell))


def decimal_votes(texts: list[str]) -> dict[str, int]:
    """For each decimal mark, how many of `texts` are numbers with that mark alone."""
    votes = {".": 0, ",": 0}
    for text in texts:
        fitting = [mark for mark in votes if parse_number(split_unit(text)[0], mark) is not None]
        if len(fitting) == 1:
            votes[fitting[0]] += 1
    return votes


def shown_decimal(rows: Sequence[Row]) -> str | None:
    """The decimal mark that these cells give away, if any does."""
    votes = decimal_votes([cell for row in rows for cell in row[:50]][:3000])
    return max(votes, key=lambda mark: votes[mark]) if any(votes.values()) else None


def trimmed(row: Row) -> Row:
    """Without the empty cells at its end."""
    end = len(row)
    while end and not row[end - 1]:
        end -= 1
    return row[:end]


def count_values(rows: Iterable[Row]) -> int:
    return sum(is_value(cell) for row in rows for cell in row)


def rough_numbers(texts: Iterable[str]) -> Array:
    """With either decimal mark and NaN for any other cell, only to see their pattern."""
    found = [parse_number(split_unit(text)[0].replace(",", ".")) for text in texts]
    return np.array(found, dtype=float)
