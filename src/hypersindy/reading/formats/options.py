"""The user's overrides of how a file is read."""

import codecs
from dataclasses import dataclass
from typing import Any

from hypersindy.errors import InputError

# Words, because a shell and Hydra both give these characters a meaning.
_SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " ", "pipe": "|"}
_DECIMALS = {"comma": ",", "point": ".", "dot": ".", ",": ",", ".": "."}


@dataclass(frozen=True)
class ReadOptions:
    """None means that the file decides. `header` counts lines from 1, and 0 means no header."""

    sheet: str | int | None = None
    header: int | None = None
    separator: str | None = None
    decimal: str | None = None
    missing: tuple[str, ...] = ()
    time_format: str | None = None
    encoding: str | None = None


def checked_options(
    sheet: Any,
    header: Any,
    separator: Any,
    decimal: Any,
    missing: Any,
    time_format: Any,
    encoding: Any,
) -> ReadOptions:
    if header is not None and (not isinstance(header, int) or header < 0):
        raise InputError(
            "system.header is the line that holds the names, counted from 1, or 0 for none; "
            f"not {header!r}."
        )
    if separator is not None:
        separator = _SEPARATORS.get(str(separator), str(separator))
        if len(separator) != 1 or not separator.isascii() or separator in '\r\n"':
            raise InputError(
                "system.separator is comma, semicolon, tab, space, pipe or one character, "
                f"not {separator!r}."
            )
    if decimal is not None and str(decimal) not in _DECIMALS:
        raise InputError(f"system.decimal is point or comma, not {decimal!r}.")
    if encoding is not None:
        try:
            encoding = codecs.lookup(str(encoding)).name
            "".encode(encoding)
        except LookupError:
            raise InputError(
                f"system.encoding={encoding} is unknown. Examples are utf-8, cp1251 and shift_jis."
            ) from None
    if time_format is not None:
        import pandas as pd

        try:
            pd.to_datetime(["0"], format=time_format, errors="coerce")
        except Exception as error:
            raise InputError(f"system.time_format is no strptime format: {error}.") from None
    if missing is None or isinstance(missing, str | int | float):
        missing = () if missing is None else (missing,)
    return ReadOptions(
        sheet,
        None if header is None else int(header),
        separator,
        _DECIMALS.get(str(decimal)),
        tuple(map(str, missing)),
        time_format,
        encoding,
    )
