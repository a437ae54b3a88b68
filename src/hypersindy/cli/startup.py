"""Setting up a command's process: its signals, and a quick start and exit."""

import contextlib
import gc
import importlib
import signal
import sys
from collections.abc import Iterator
from types import FrameType, ModuleType
from typing import Any, NoReturn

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
    """Importing Lightning is half of a short run, so it is spared what it doesn't need."""
    thresholds = gc.get_threshold()
    gc.set_threshold(200_000)  # by default, a million new objects are searched again and again
    try:
        with _without_scipy_signal():
            yield
    finally:
        gc.set_threshold(*thresholds)


def leave(code: int) -> NoReturn:
    gc.freeze()  # or Python searches every module's objects once more, on its way out
    sys.exit(code)


@contextlib.contextmanager
def _without_scipy_signal() -> Iterator[None]:
    """torchmetrics imports scipy.signal, and so most of SciPy, only to see if it has `hamming`.

    A stand-in answers that. Any other question, or any later import, gets the real module.
    """
    name = "scipy.signal"

    def withdraw() -> None:
        if sys.modules.get(name) is stand_in:
            del sys.modules[name]

    def look_up(attribute: str) -> Any:
        if attribute.startswith("__") and attribute != "__path__":
            raise AttributeError(attribute)  # `inspect` asks every module for its __file__
        withdraw()
        return getattr(importlib.import_module(name), attribute)

    stand_in = ModuleType(name)
    vars(stand_in).update(hamming=None, __getattr__=look_up)
    sys.modules.setdefault(name, stand_in)
    try:
        yield
    finally:
        withdraw()
