"""Compile once, say so, and keep the result wherever a cache can be written."""

import sys
import threading
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}

# A part of a kernel, which is cached with the kernels that call it.
part: Callable[[Callable[..., Any]], Any] = numba.njit(**_OPTIONS)


def kernel(function: Callable[..., Any]) -> Any:
    """Numba caches beside the source, or in the user's cache folder if that is read-only."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither can be written
        return numba.njit(**_OPTIONS)(function)


class _Announcer(event.Listener):
    def __init__(self) -> None:
        self.unsaid = threading.Lock()

    def on_start(self, happening: Any) -> None:
        ours = happening.data["dispatcher"].py_func.__module__.startswith(__package__)
        if ours and self.unsaid.acquire(blocking=False):
            print("Compiling the filter. This is done once, and takes seconds.", file=sys.stderr)

    def on_end(self, happening: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
