"""From a file's bytes to the fields of its lines: compression, encoding, separator and quotes."""

import bz2
import codecs
import contextlib
import csv
import gzip
import io
import lzma
import re
import time
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import IO, cast

from hypersindy.errors import InputError
from hypersindy.reading import limits
from hypersindy.reading.table import cells
from hypersindy.reading.table.cells import is_value

_HEAD = 1 << 20
_PATIENCE = 3.0  # seconds to spend on counting the lines of a file that may be too large
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# In order of preference. A space stands for any run of spaces and tabs.
SEPARATORS = ("\t", ";", "|", ",", " ")
COMMENT = re.compile(r"""\s*"?(?:#+!?|%+|//|!|@|```)\s*""")
_RULE = re.compile(r"[-=+|:_~ \t]*[-=_~]{3}[-=+|:_~ \t]*")
_SPACED_FIELD = re.compile(r'"((?:[^"]|"")*)"(?![^ \t])|([^ \t]+)')
# A spreadsheet took whole lines for cells and quoted or padded them, or Python printed lists.
_WRAPPED = re.compile(r'"((?:[^"]|"")+)"[;,]*\n|([^;]+);+\n|[\[(]([^][()]+)[\])],?\n')
# In fixed-width output, a minus sign can take the place of the space before it.
_TOUCHING = re.compile(r"(\.\d+(?:[eEdD][-+]?\d+)?)(?=-\d*\.\d)")
_NUMBERED = re.compile(r'"?#\w+"?[,;|\t ]+"?[-+.]?\d')
# Solvers write a vector as (1 2 3).
_VECTOR = re.compile(r"\((?:[-+.\de]+ )+[-+.\de]+\)")
_DATA = re.compile(r"\d[,;\t ]+\D{0,2}\d")


@contextlib.contextmanager
def open_text(path: Path, encoding: str | None) -> Iterator[tuple[IO[str], tuple[str, ...]]]:
    """The text of `path` with every line end as a newline, and a note if a code page is assumed."""
    with path.open("rb") as packed, _unpacked(packed, path) as stream:
        head = stream.read(_HEAD)
    marked = next((name for mark, name in _MARKS if head.startswith(mark)), None)
    chosen = marked or encoding or _guess(head, path.name)
    note = "The text is not UTF-8 and was read as cp1252. If names look wrong, set system.encoding."
    notes = (note,) * (chosen == "cp1252" and not encoding)
    with (
        path.open("rb") as packed,
        io.TextIOWrapper(_unpacked(packed, path), chosen, errors="replace") as text,
    ):
        yield text, notes


def check_size(path: Path, width: int) -> None:
    """Refuse a file whose lines, of `width` values each, are too many.

    Their count is estimated from the start, and counted further only if it is near a limit.
    """
    size, began = path.stat().st_size, time.monotonic()
    if size < _HEAD // 8:
        return
    with path.open("rb") as packed, _unpacked(packed, path) as stream:
        chunk = stream.read(4 * _HEAD)
        end = b"\n" if b"\n" in chunk else b"\r"
        sample = chunk.split(end)[:-1]
        per_line = width * sum(bool(line.strip()) for line in sample) / max(len(sample), 1)
        lines = length = 0
        while chunk:
            lines, length = lines + chunk.count(end), length + len(chunk)
            whole = size / packed.tell()
            share = max(lines * per_line / limits.most_values(), length / limits.MAX_BYTES)
            if share * whole < 0.5:
                return
            sure = lines * per_line > limits.MAX_VALUES or length > limits.MAX_BYTES
            if sure or time.monotonic() - began > _PATIENCE:
                break
            chunk = stream.read(4 * _HEAD)
    limits.check_bytes(path.name, int(length * whole))
    limits.check_values(path.name, int(lines * per_line * whole))


def _unpacked(packed: IO[bytes], path: Path) -> IO[bytes]:
    magic = packed.read(6)
    packed.seek(0)
    if magic.startswith(b"\x1f\x8b"):
        return cast(IO[bytes], gzip.open(packed))
    if magic.startswith(b"BZh"):
        return bz2.open(packed)
    if magic.startswith(b"\xfd7zXZ"):
        return lzma.open(packed)
    if not magic.startswith(b"PK\x03\x04"):
        return packed
    archive = zipfile.ZipFile(packed)
    members = [m for m in archive.infolist() if not (m.is_dir() or "__MACOSX" in m.filename)]
    if len(members) != 1:
        raise InputError(
            f"{path.name} is an archive of {len(members)} files. "
            "Unpack it, and give the folder as system.path."
        )
    limits.check_bytes(path.name, members[0].file_size)
    return archive.open(members[0])


def _guess(head: bytes, source: str) -> str:
    # UTF-16 without a mark: digits and separators have a zero in every other byte.
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > 0.4 * len(head) and min(even, odd) < 0.02 * len(head):
        return "utf-16-le" if odd > even else "utf-16-be"
    start = head[:4096].rstrip(b"\0")
    if sum(byte < 9 or 13 < byte < 26 for byte in start) > 0.01 * len(start):
        raise InputError(
            f"{source} is neither text nor a format that can be read. "
            "Save it as CSV, npy, npz, xlsx, Parquet, NetCDF or MATLAB."
        )
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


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
    flush = [line for line in body if not line.startswith("\t\t")]
    body = flush if 2 * len(flush) > len(body) else body  # Results may stand further right.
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
            below = enumerate(lines[i + 1 : i + 50], i + 1)
            end = next((j for j, other in below if other.count('"') % 2), None)
            if end is None:
                lines[i] = line.replace('"', "")
            else:
                lines[i] = " ".join(part.rstrip("\n") for part in lines[i : end + 1]) + "\n"
                lines[i + 1 : end + 1] = ["#\n"] * (end - i)
    return lines


def find_repair(head: Sequence[str]) -> Callable[[str], str] | None:
    """What undoes damage that a program did to every line, going by the first ones."""
    tail = [line for line in head if line.strip()][-20:]
    plain = sum(bool(_DATA.search(line)) and not is_comment(line) for line in head)
    if len(tail) > 5 and all(map(_NUMBERED.match, tail[1:])) and plain <= 5:
        # Ids such as #1 must not make comments of their rows.
        return lambda line: line.replace("#", "id_", 1) if _NUMBERED.match(line) else line
    filled = [line for line in head if line.strip() and line[0] != "#"][-50:]
    wrapped = [inner for line in filled if (inner := _unwrap(line)) != line]
    if 2 * sum(not is_value(s.strip()) and bool(_DATA.search(s)) for s in wrapped) > len(filled):
        return _unwrap
    if 2 * sum(bool(_VECTOR.search(line)) for line in filled) > len(filled):
        return lambda line: line if is_comment(line) else re.sub("[()]", " ", line)
    touch = any(_TOUCHING.search(line) and not re.search("[,;:]", line) for line in filled)
    return (lambda line: _TOUCHING.sub(r"\1 ", line)) if touch else None


def _unwrap(line: str) -> str:
    match = _WRAPPED.fullmatch(line)
    return (match[1] or match[2] or match[3]).replace('""', '"') + "\n" if match else line


def uncommented(line: str) -> str:
    return line[mark.end() :] if (mark := COMMENT.match(line)) else line
