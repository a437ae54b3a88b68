"""From a file's bytes to its text, through any compression and encoding."""

import bz2
import codecs
import contextlib
import gzip
import io
import lzma
import time
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, cast

from hypersindy.errors import InputError
from hypersindy.reading import limits

_HEAD = 1 << 20
_PATIENCE = 3.0  # seconds to spend on counting the lines of a file that may be too large
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


@contextlib.contextmanager
def open_text(path: Path, encoding: str | None) -> Iterator[tuple[IO[str], tuple[str, ...]]]:
    """The text of `path` with every line end as a newline, and a note if a code page is assumed."""
    with path.open("rb") as packed, _unpacked(packed, path) as stream:
        head = stream.read(_HEAD)
    marked = next((name for mark, name in _MARKS if head.startswith(mark)), None)
    chosen = marked or encoding or _guess(head, path.name)
    notes: tuple[str, ...] = ()
    if chosen == "cp1252" and not encoding:
        notes = (
            "The text is not UTF-8 and was read as cp1252. If names look wrong, "
            "set system.encoding.",
        )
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
            if (
                max(lines * per_line / limits.most_values(), length / limits.MAX_BYTES) * whole
                < 0.5
            ):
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
    members = [
        member
        for member in archive.infolist()
        if not member.is_dir() and not member.filename.startswith("__MACOSX")
    ]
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
