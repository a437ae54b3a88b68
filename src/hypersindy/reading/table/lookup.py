"""Finding a column by name or position."""

import numbers
from typing import Any

from hypersindy.errors import InputError
from hypersindy.reading.overrides import Keys
from hypersindy.reading.table.table import Table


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
        isinstance(key, float)
        and key.is_integer()
        and not any(c.heading == str(key) for c in table.columns)
    ):
        key = int(key)  # Pasted with the full stop after it.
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
            if text and fold(text) in map(fold, (column.name, column.heading))
        ]
        if len(matches) == 1:
            return matches[0]
    if text.isdecimal() and int(text) < count:
        return int(text)
    stems = [
        i for i, column in enumerate(table.columns) if column.heading.split("(")[0].strip() == text
    ]
    return stems[0] if len(stems) == 1 else None
