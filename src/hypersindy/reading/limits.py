"""How large a recording may be. Each check runs before the memory is spent."""

import contextlib
import warnings
from collections.abc import Iterator

from hypersindy.arrays import available_memory
from hypersindy.errors import InputError

MAX_BYTES = 4 * 10**9
MAX_VALUES = 250_000_000
MAX_VARIABLES = 1000
_LEAST_BYTES = 16  # for each value: once as a column, and once as a sample
_SMALL = 10**7  # values
_MEND = "Save a part of the recording, or fewer columns."


def check_bytes(source: str, size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"{source} is too large: {size / 1e9:,.1f} GB, and the limit is "
            f"{MAX_BYTES / 1e9:g} GB. {_MEND}"
        )


def check_values(source: str, count: int) -> None:
    if count > MAX_VALUES:
        raise InputError(
            f"{source} is too large: about {count:,} values, and the limit is {MAX_VALUES:,}. "
            f"{_MEND}"
        )
    if count > _SMALL and _LEAST_BYTES * count > (memory := available_memory()):
        raise InputError(
            f"{source} does not fit in memory: about {count:,} values need over "
            f"{_LEAST_BYTES * count / 1e9:.1f} GB, and there are {memory / 1e9:.1f} GB. {_MEND}"
        )


def check_variables(source: str, count: int, rows: int = 0) -> None:
    if count > MAX_VARIABLES:
        where = f" in {rows:,} rows" if rows else " or more"
        raise InputError(
            f"{source} has {count:,} variables{where}, and the limit is "
            f"{MAX_VARIABLES:,} variables. Samples go in rows and variables in columns. "
            "Choose some with system.columns, or say what the columns are with system.layout."
        )


def most_values() -> float:
    """The count past which `check_values` refuses."""
    return min(MAX_VALUES, max(_SMALL, available_memory() / _LEAST_BYTES))


@contextlib.contextmanager
def guarded(source: str) -> Iterator[None]:
    """Reading, with a plain refusal if memory runs out, and with no library's own warnings.

    Those are about a workbook's styles or a guess on an empty column. Ours go with the data.
    """
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except MemoryError:
        raise InputError(f"{source} does not fit in memory. {_MEND}") from None
