"""Compile once, say so, and keep the result wherever a cache can be written."""

import contextlib
import functools
import pickle
import sys
import threading
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
# What reading a damaged cache or writing to a full disk raises, and no kernel does.
_CACHE_FAULTS = (OSError, EOFError, pickle.UnpicklingError, ValueError, RuntimeError)

# A part of a kernel, which is cached with the kernels that call it.
part: Callable[[Callable[..., Any]], Any] = numba.njit(**_OPTIONS)


def kernel(function: Callable[..., Any]) -> Any:
    """Numba caches beside the source, or in the user's cache folder if that is read-only.

    Only Python can call the result. What a kernel calls is a `part`.
    """
    # Its cache would miss a change in another file, so the name carries a digest of them all.
    here = Path(__file__).parent
    files = [
        *sorted(here.glob("*.py")),
        *here.parent.glob("tape.py"),
        *here.parent.glob("program.py"),
    ]
    function.__qualname__ += f"_{zlib.crc32(b''.join(map(Path.read_bytes, files))):08x}"
    uncached = numba.njit(**_OPTIONS)(function)
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither can be written
        return uncached

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        """The cache is read and written before the kernel runs, so a call can be repeated."""
        nonlocal compiled
        with contextlib.suppress(*_CACHE_FAULTS):
            return compiled(*arguments)
        with contextlib.suppress(*_CACHE_FAULTS):
            # This empties the cache, and leaves alone the code that other threads are running.
            numba.njit(cache=True, **_OPTIONS)(function).recompile()
        for _ in range(2):  # code that it fails to save is there for the next call
            with contextlib.suppress(*_CACHE_FAULTS):
                return compiled(*arguments)
        compiled = uncached
        return compiled(*arguments)

    return call


class _Announcer(event.Listener):
    def __init__(self) -> None:
        self.unsaid = threading.Lock()

    def on_start(self, happening: Any) -> None:
        ours = str(happening.data["dispatcher"].py_func.__module__).startswith(__package__)
        if ours and self.unsaid.acquire(blocking=False):
            print("Compiling the filter. This is done once, in a minute or less.", file=sys.stderr)

    def on_end(self, happening: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
