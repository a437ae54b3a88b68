"""Setting up a command's process: its signals, and a quick start and exit."""

import contextlib
import gc
import signal
import sys
from collections.abc import Iterator
from types import FrameType
from typing import NoReturn

from hypersindy.training.options import Interrupted


def interrupt_on_sigterm() -> None:
    """Have SIGTERM unwind as Ctrl-C does, outside training too."""

    def interrupt(number: int, frame: FrameType | None) -> None:
        raise Interrupted(number, None)

    signal.signal(signal.SIGTERM, interrupt)


def signal_of(stop: KeyboardInterrupt) -> int:
    return stop.signal if isinstance(stop, Interrupted) else signal.SIGINT


@contextlib.contextmanager
def quick_imports() -> Iterator[None]:
    """Importing Lightning is half of a short run, so the garbage collector keeps out of it."""
    thresholds = gc.get_threshold()
    gc.set_threshold(200_000)  # by default, a million new objects are searched again and again
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


def leave(code: int) -> NoReturn:
    gc.freeze()  # or Python searches every module's objects once more, on its way out
    sys.exit(code)
