"""What the user said of the columns, and how to find a column by name or position."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from hypersindy.errors import InputError
from hypersindy.reading.table.table import Table

Key = str | int
Keys = Key | Sequence[Key] | None


@dataclass(frozen=True)
class Choices:
    """None leaves a role to be found, and False says that no column has it.

    `in_memory` words the messages for a Python call rather than the command line.
    """

    dt: float | None = None
    time: Keys = None
    columns: Keys = None
    trajectory: Keys = None
    inputs: Keys = None
    in_memory: bool = False


def checked_step(dt: Any, name: str) -> float:
    if isinstance(dt, bool) or not isinstance(dt, numbers.Real) or not 0 < float(dt) < math.inf:
        raise InputError(f"{name} is the time between samples, a number above 0, not {dt!r}.")
    return float(dt)


def positions(table: Table, keys: Keys, option: str) -> list[int]:
    """The columns that `keys` name, by name, heading or position from 0."""
    if keys is None or keys is False:
        return []
    if isinstance(keys, str) and "," in keys and _find(table, keys) is None:
        keys = [key.strip() for key in keys.split(",")]
    found: list[int] = []
    for key in [keys] if isinstance(keys, str | numbers.Number) else keys:  # type: ignore[union-attr]
        position = _find(table, key)
        if position is None:
            listed = [column.name or str(i) for i, column in enumerate(table.columns)]
            raise InputError(
                f"system.{option}: {table.source} has no column {key!r}. Its {len(listed)} columns "
                f"are {', '.join(listed[:30])}{', ...' * (len(listed) > 30)}; "
                "positions count from 0."
            )
        if position in found:
            raise InputError(f"system.{option} names {table.title(position)} twice.")
        found.append(position)
    return found


def _find(table: Table, key: Any) -> int | None:
    count = len(table.columns)
    if (
        isinstance(key, numbers.Integral)
        and not isinstance(key, bool)
        and -count <= int(key) < count
    ):
        return int(key) % count
    text = str(key).strip()
    for fold in (str, str.casefold):
        matches = [
            i
            for i, column in enumerate(table.columns)
            if text and fold(text) in (fold(column.name), fold(column.heading))
        ]
        if len(matches) == 1:
            return matches[0]
    return int(text) if text.isdecimal() and int(text) < count else None
