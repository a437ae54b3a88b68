"""Sparing Python's garbage collector while a large library is imported and used."""

import contextlib
import gc
from collections.abc import Iterator


@contextlib.contextmanager
def rare_collections() -> Iterator[None]:
    thresholds = gc.get_threshold()
    gc.set_threshold(200_000)  # by default, a million new objects are searched again and again
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
