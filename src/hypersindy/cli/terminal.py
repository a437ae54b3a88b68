"""A command's dealings with its terminal: text in any encoding, signals, and its exit."""

import codecs
import contextlib
import difflib
import gc
import io
import shlex
import signal
import sys
import textwrap
import unicodedata
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import FrameType
from typing import NoReturn

from hypersindy.output.spelling import printable
from hypersindy.training.options import Interrupted

_SIGNS = {"±": "+/-", "−": "-", "–": "-", "×": "x", "·": "*", "√": "sqrt", "≈": "~", "…": "..."}


def accept_any_text() -> None:
    """Have the standard streams spell out what their encoding lacks, rather than fail."""
    codecs.register_error("hypersindy.spell", _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="hypersindy.spell", line_buffering=True)


def say(lines: Iterable[str], label: str = "") -> None:
    for line in lines:
        text = label + printable(line)
        wrapped = textwrap.wrap(
            text, 100, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
        )
        print("\n".join(wrapped), flush=True)


def complain(message: str) -> None:
    print(
        "\n".join(map(printable, message.expandtabs(2).splitlines())), file=sys.stderr, flush=True
    )


def resume_command(folder: Path) -> str:
    script = sys.argv[0]
    program = [sys.executable, script] if script.endswith(".py") else [script]
    return shlex.join([*program, f"resume={folder}"])


def unknown(what: str, name: str, known: Iterable[str]) -> str:
    """The message for a `name` that is none of the `known` ones, which omit a key's section."""
    section, dot, leaf = name.rpartition(".") if what == "key" else ("", "", name)
    choices = list(known)
    nearest = difflib.get_close_matches(leaf, choices, n=1, cutoff=0.7)
    hint = f"Did you mean {section}{dot}{nearest[0]}? " if nearest else ""
    return f"Unknown {what} {name!r}. {hint}Choose from {', '.join(choices)}."


def _spell(error: UnicodeError) -> tuple[str | bytes, int]:
    assert isinstance(error, UnicodeEncodeError)
    letter = error.object[error.start]
    if "\udc80" <= letter <= "\udcff":  # a byte of a file's name, which must go out as it came in
        return bytes([ord(letter) - 0xDC00]), error.start + 1
    name = unicodedata.name(letter, "")
    if name.startswith("GREEK SMALL LETTER"):
        return name.split()[-1].lower().replace("lamda", "lambda"), error.start + 1
    return _SIGNS.get(letter, ascii(letter)[1:-1]), error.start + 1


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
