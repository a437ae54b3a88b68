"""How large a recording may be. Each check runs before the memory is spent."""

import contextlib
import math
import os
from pathlib import Path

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
    if count > _SMALL and _LEAST_BYTES * count > (memory := _memory()):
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
    return min(MAX_VALUES, max(_SMALL, _memory() / _LEAST_BYTES))


def out_of_memory(source: str) -> InputError:
    return InputError(f"{source} does not fit in memory. {_MEND}")


def _memory() -> float:
    """What the machine, a container and a cap on this process allow, where they say."""
    caps = [math.inf]
    with contextlib.suppress(ValueError, OSError, AttributeError):
        caps.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with contextlib.suppress(ValueError, OSError):
        caps.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    with contextlib.suppress(ImportError, OSError):
        import resource

        if (cap := resource.getrlimit(resource.RLIMIT_AS)[0]) > 0:
            caps.append(cap)
            caps[-1] -= (
                int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
            )
    return min(caps)
