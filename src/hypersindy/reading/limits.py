"""How large a recording may be. Each check runs before the memory is spent."""

from hypersindy.errors import InputError

MAX_BYTES = 4 * 10**9
MAX_VALUES = 250_000_000
MAX_VARIABLES = 1000


def check_bytes(source: str, size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"{source} is too large: {size / 1e9:,.1f} GB, and the limit is "
            f"{MAX_BYTES / 1e9:g} GB. Save a part of the recording, or fewer columns."
        )


def check_values(source: str, count: int) -> None:
    if count > MAX_VALUES:
        raise InputError(
            f"{source} is too large: about {count:,} values, and the limit is {MAX_VALUES:,}. "
            "Save a part of the recording, or fewer columns."
        )


def check_variables(source: str, count: int, rows: int) -> None:
    if count > MAX_VARIABLES:
        raise InputError(
            f"{source} has {count:,} variables in {rows:,} rows, and the limit is "
            f"{MAX_VARIABLES:,} variables. Samples go in rows and variables in columns; "
            "for a file, choose some with system.columns."
        )
