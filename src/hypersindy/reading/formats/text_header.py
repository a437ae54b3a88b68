"""The names above a text table, which may stand in a comment or have another separator."""

import itertools
import re
from dataclasses import replace

from hypersindy.errors import InputError
from hypersindy.reading.formats.comments import commented_header
from hypersindy.reading.formats.splitting import COMMENT, is_comment, split
from hypersindy.reading.overrides import Overrides
from hypersindy.reading.table.cells import is_value
from hypersindy.reading.table.header import Header, find_header
from hypersindy.reading.table.headings import is_prose


def text_header(head: list[str], separator: str, source: str, overrides: Overrides) -> Header:
    rows = [[] if is_comment(line) else split(line, separator) for line in head]
    if overrides.header and overrides.header <= len(head) and not rows[overrides.header - 1]:
        rows[overrides.header - 1] = split(
            COMMENT.sub("", head[overrides.header - 1], 1), separator
        )
    if separator == " ":
        rows = [list(itertools.takewhile(lambda cell: cell != "#", row)) for row in rows]
    header = find_header(rows, source, overrides.header, spaced=separator == " ")
    if separator == "," and overrides.header is None:
        _refuse_split_numbers(rows, header, source)
    if header.headings or overrides.header is not None:
        return header
    above = head[: header.start]
    headings = commented_header(list(filter(is_comment, above)), header.width, separator)
    titles = [line.strip() for line in above if line.strip() and not is_comment(line)]
    if titles and not headings and not is_prose(split(titles[-1], separator)):
        # Names with spaces in them, or with another separator than the rows have.
        wide = re.split(r"\s{2,}|\t", titles[-1])
        headings = commented_header(["#" + "\t".join(wide)], header.width, "\t")
    if not headings and above and above[-1].startswith(f"#{separator}"):
        found = split(above[-1], separator)
        headings = found if len(found) == header.width else []
    return replace(header, headings=headings, line=None if headings else 0)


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
