"""From a file's bytes to its text, through any compression and encoding."""

import bz2
import codecs
import gzip
import io
import lzma
import zipfile
from pathlib import Path
from typing import IO, cast

from hypersindy.errors import InputError
from hypersindy.reading.limits import check_bytes

_HEAD = 1 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def open_text(path: Path, encoding: str | None) -> tuple[IO[str], tuple[str, ...]]:
    """The text of `path` with every line end as a newline, and a note if a code page is assumed."""
    with _open_bytes(path) as stream:
        head = stream.read(_HEAD)
    marked = next((name for mark, name in _MARKS if head.startswith(mark)), None)
    chosen = marked or encoding or _guess(head, path.name)
    notes: tuple[str, ...] = ()
    if chosen == "cp1252" and not encoding:
        notes = (
            "The text is not UTF-8 and was read as cp1252. If names look wrong, "
            "set system.encoding.",
        )
    return io.TextIOWrapper(_open_bytes(path), chosen, errors="replace"), notes


def _open_bytes(path: Path) -> IO[bytes]:
    with path.open("rb") as stream:
        magic = stream.read(6)
    if magic.startswith(b"\x1f\x8b"):
        return cast(IO[bytes], gzip.open(path))
    if magic.startswith(b"BZh"):
        return bz2.open(path)
    if magic.startswith(b"\xfd7zXZ"):
        return lzma.open(path)
    if magic.startswith(b"PK" + b"\x03\x04"):
        with zipfile.ZipFile(path) as archive:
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
            check_bytes(path.name, members[0].file_size)
            return archive.open(members[0])
    return path.open("rb")


def _guess(head: bytes, source: str) -> str:
    # UTF-16 without a mark: digits and separators have a zero in every other byte.
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > 0.4 * len(head) and min(even, odd) < 0.02 * len(head):
        return "utf-16-le" if odd > even else "utf-16-be"
    start = head[:4096].rstrip(b"\0")
    if sum(byte < 9 or 13 < byte < 26 for byte in start) > 0.01 * len(start):
        raise InputError(
            f"{source} is neither text nor a format that can be read. "
            "Save it as CSV, npy, npz, xlsx, Parquet or MATLAB."
        )
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"
