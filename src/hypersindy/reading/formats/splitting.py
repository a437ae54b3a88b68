"""Lines into fields: the separator, quotes and comments."""

import csv
import re
from collections import Counter
from collections.abc import Sequence

from hypersindy.reading.table import cells
from hypersindy.reading.table.cells import is_value

# In order of preference. A space stands for any run of spaces and tabs.
SEPARATORS = ("\t", ";", "|", ",", " ")
COMMENT = re.compile(r"""\s*"?(?:#+!?|%+|//|!|@|```)\s*""")
_RULE = re.compile(r"[-=+|:_~ \t]*[-=_~]{3}[-=+|:_~ \t]*")
_SPACED_FIELD = re.compile(r'"((?:[^"]|"")*)"(?![^ \t])|([^ \t]+)')


def split(line: str, separator: str) -> list[str]:
    line = line.rstrip("\n")
    if separator == " ":
        return [quoted or bare for quoted, bare in _SPACED_FIELD.findall(line)]
    fields = line.split(separator)
    if '"' in line and len(line) < csv.field_size_limit():
        fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [field.strip() for field in fields]


def is_comment(line: str) -> bool:
    """A comment, a code fence or a ruled line; but not a row that begins with #N/A."""
    if COMMENT.match(line):
        first = re.split(r"[,;|\s]", line.strip(), maxsplit=1)[0].strip('"')
        return not (first.strip("#") and cells.is_missing(first))
    return bool(_RULE.fullmatch(line.rstrip("\n")))


def find_separator(lines: Sequence[str]) -> str:
    """The separator under which most of the text is numbers and dates, in rows of one width."""
    if match := re.fullmatch(r'"?sep=(.)"?\s*', lines[0] if lines else "", re.IGNORECASE):
        return match[1]
    filled = [line for line in lines if line.strip() and not is_comment(line)]
    body = [line for line in filled if any(map(str.isdigit, line))][-60:]
    while len(body) > 3 and sum(map(len, body)) > 20_000:
        body = body[len(body) // 2 :]
    present = [s for s in SEPARATORS if s == " " or 2 * sum(s in line for line in body) > len(body)]
    best = max(present, key=lambda separator: _score(body, separator))
    if best == " " and len(present) > 1 and _score(body, " ") == 0:
        return present[0]
    return ";" if best == "," and _one_column_with_commas(filled, body) else best


def _score(lines: Sequence[str], separator: str) -> int:
    rows = [split(line, separator) for line in lines]
    if not rows:
        return 0
    width = Counter(map(len, rows)).most_common(1)[0][0]
    found = [cell for row in rows if len(row) == width for cell in row]
    # A cell that begins or ends with a separator was cut at the wrong one.
    return sum(len(cell) + 1 for cell in found if cell == cell.strip(",;|") and is_value(cell))


def _one_column_with_commas(lines: Sequence[str], body: Sequence[str]) -> bool:
    """Whether 1,25 is one number rather than two."""
    if not all(re.fullmatch(r"\s*[-+]?\d+(,\d+([eE][-+]?\d+)?)?\s*", line) for line in body[1:]):
        return False
    headers = [line for line in lines[:20] if not is_value(split(line, ",")[0])]
    if headers:
        return "," not in headers[-1]
    return any(re.search(r"-0,|,0\d", line) for line in lines)


def join_quoted(lines: list[str], separator: str) -> list[str]:
    """`lines`, with a record that runs on inside quotes joined. Its other lines become comments."""
    opening = re.compile(rf'(?:^|{re.escape(separator)}) *"(?:[^"]|"")*$')
    for i, line in enumerate(lines):
        if line.count('"') % 2 and opening.search(line) and not line.startswith("#"):
            end = next((j for j in range(i + 1, min(i + 50, len(lines))) if _odd(lines[j])), None)
            if end is None:
                lines[i] = line.replace('"', "")
            else:
                lines[i] = " ".join(part.rstrip("\n") for part in lines[i : end + 1]) + "\n"
                lines[i + 1 : end + 1] = ["#\n"] * (end - i)
    return lines


def _odd(line: str) -> bool:
    return line.count('"') % 2 == 1
