"""Text formats that announce themselves.

Each module here has `recognise(lines, source) -> Export | None`, which is given the file's first
lines. A new module is found by being in this folder.
"""

import functools
import importlib
import pkgutil
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from hypersindy.reading.formats.splitting import split
from hypersindy.reading.overrides import Overrides
from hypersindy.reading.table.header import Header
from hypersindy.reading.table.table import Table


@dataclass(frozen=True)
class Export:
    """All that the row parser needs to know, so that nothing is guessed.

    Attributes:
        dt: The steps that it states, in seconds.
        rewrite: Makes each line from `header.start` on a plain row, or else `NO_ROW` or `NEW_RUN`.
        finish: Is applied to the table of those rows.
    """

    name: str
    separator: str
    header: Header
    decimal: str | None = None
    dt: tuple[float, ...] = ()
    rewrite: Callable[[str], str] | None = None
    finish: Callable[[Table], Table] | None = None


def recognise(lines: Sequence[str], source: str, overrides: Overrides) -> Export | None:
    """The export that `lines` begin, unless the user describes them in another way."""
    for recogniser in _recognisers():
        if export := recogniser(lines, source):
            header, start = overrides.header, export.header.start
            agrees = header is None or (header > 0 and header in (start, export.header.line))
            return export if agrees and overrides.separator in (None, export.separator) else None
    return None


def find_line(lines: Sequence[str], pattern: str, within: int = 10) -> int | None:
    """The first line that begins with `pattern`, perhaps in quotes."""
    begins = re.compile(rf'\s*"?(?:{pattern})', re.IGNORECASE)
    return next((k for k, line in enumerate(lines[:within]) if begins.match(line)), None)


def first_row(lines: Sequence[str], marks: str) -> int | None:
    """The first line that is not blank and follows one that begins with one of the `marks`."""
    marked = [line.lstrip(' \t"')[:1] in tuple(marks) for line in lines[:2000]]
    above = marked.index(True) if True in marked else len(marked)
    rows = (k for k in range(above, len(marked)) if not marked[k] and lines[k].strip(",;\t \n"))
    return next(rows, None)


def fields(line: str) -> tuple[list[str], str]:
    """The cells of a line of names, and their separator, which a spreadsheet may have changed."""
    bare = re.sub(r'"[^"]*"', "", line)
    separator = next((mark for mark in "\t;,|" if mark in bare), ",")
    return split(line, separator), separator


@functools.cache
def _recognisers() -> list[Callable[[Sequence[str], str], Export | None]]:
    modules = (f"{__name__}.{module.name}" for module in pkgutil.iter_modules(__path__))
    return [importlib.import_module(name).recognise for name in modules]
