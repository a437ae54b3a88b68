"""hypersindy-inspect: what would be understood of a recording, without fitting it."""

import argparse
import inspect
import os
import shlex
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from hypersindy.cli import terminal
from hypersindy.errors import InputError
from hypersindy.output.spelling import printable

if TYPE_CHECKING:
    from hypersindy.data.trajectories import Trajectories

_ROWS = 5
_COLUMNS = 8


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="hypersindy-inspect",
        description="Print what would be understood of a recording, without fitting it.",
        epilog="Example: hypersindy-inspect data.csv system.dt=0.01 'system.columns=[x,y]'",
    )
    parser.add_argument(
        "words",
        nargs="+",
        metavar="FILE",
        help="files, a folder or a pattern, and any overrides that training takes",
    )
    words = parser.parse_args(argv).words
    terminal.accept_any_text()
    try:
        _show(*_settings(words))
    except InputError as refusal:
        terminal.complain(str(refusal))
        return 1
    return 0


def _settings(words: Sequence[str]) -> tuple[dict[str, Any], bool]:
    """The config's `system` section, and whether the recipe can use rows with missing cells."""
    paths = [word for word in words if "=" not in word or os.path.exists(word)]
    overrides = [word for word in words if word not in paths]
    config = _composed(overrides) if overrides else {"system": {}, "recipe": {"name": "auto"}}
    system = {key: value for key, value in config["system"].items() if key not in ("kind", "name")}
    if paths:
        system["path"] = paths if paths[1:] else paths[0]
    if not system.get("path"):
        raise InputError("Give the recording, as in: hypersindy-inspect data.csv")
    return system, config["recipe"]["name"] == "auto"


def _composed(overrides: Sequence[str]) -> dict[str, Any]:
    from hydra import compose, initialize_config_dir
    from hydra.errors import HydraException
    from omegaconf import OmegaConf
    from omegaconf.errors import OmegaConfBaseException

    from hypersindy.cli.config.arguments import for_hydra, key_of
    from hypersindy.settings import CONF

    chosen = [] if {"system", "experiment"} & {*map(key_of, overrides)} else ["system=file"]
    try:
        with initialize_config_dir(str(CONF), version_base=None):
            config = compose("config", [*chosen, *map(for_hydra, overrides)])
        system: Any = OmegaConf.to_container(config.system, resolve=True)
    except (HydraException, OmegaConfBaseException) as error:
        raise InputError(f"Cannot use the overrides: {str(error).splitlines()[0]}") from None
    if system.get("kind") != "file":
        raise InputError("Only a recording can be inspected. Use system=file.")
    return {"system": system, "recipe": {"name": config.recipe.name}}


def _show(system: dict[str, Any], partial: bool) -> None:
    from hypersindy.reading.files import find_files, read_files, read_recording
    from hypersindy.reading.overrides import checked_overrides, pasted

    known = [
        key
        for key in inspect.signature(read_recording).parameters
        if key not in ("partial", "named")
    ]
    for key in system:
        if key not in known:
            raise InputError(terminal.unknown("key", f"system.{key}", known))
    path = system.pop("path")
    reading = read_files(find_files(path), checked_overrides(**system, partial=partial))
    terminal.say([f"Format: {reading.format}.", *reading.data.notes])
    fates = "; ".join(f"{count:,} {fate}" for fate, count in reading.numbers.items())
    terminal.say([f"Of {reading.numbers.total():,} numbers: {fates}."])
    terminal.say(reading.data.warnings, "Warning: ")
    pins = [pasted(key, value) for key, value in reading.pins.items()]
    place = shlex.quote(f"system.path={path}") if isinstance(path, str) else pasted("path", path)
    lines = ["", "The first rows:", *_first_rows(reading.data), ""]
    lines += [
        "To fit just this reading:",
        " ".join(["  hypersindy-train system=file", place, *pins]),
    ]
    print("\n".join(map(printable, lines)))


def _first_rows(data: "Trajectories") -> list[str]:
    names = ["time", *data.variables, *data.inputs]
    rows = [
        [f"{value:.10g}" if value == value else "" for value in (time, *point)]
        for time, point in zip(data.times[:_ROWS], data.points[:_ROWS], strict=True)
    ]
    table = [[*row[:_COLUMNS], *["..."] * (len(row) > _COLUMNS)] for row in (names, *rows)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return ["  " + "  ".join(map(str.rjust, row, widths)) for row in table]


if __name__ == "__main__":
    sys.exit(main())
