"""The overrides that would fix a reading, so that nothing is guessed next time."""

from collections.abc import Sequence
from dataclasses import asdict

from hypersindy.reading.assembly.roles import Roles
from hypersindy.reading.overrides import DECIMALS, SEPARATORS, Key, Overrides
from hypersindy.reading.table.table import Table

_NOT_TYPED = ("named", "partial", "empty", "in_memory")


def pinning_overrides(table: Table, roles: Roles, overrides: Overrides) -> dict[str, object]:
    """By the key under `system`. They include those that were given."""

    def keys(columns: Sequence[int]) -> list[Key]:
        names = [table.columns[i].name for i in columns]
        return [name if name.isidentifier() else i for i, name in zip(columns, names, strict=True)]

    given = {
        k: v for k, v in asdict(overrides).items() if v not in (None, ()) and k not in _NOT_TYPED
    }
    for key, words in (("separator", SEPARATORS), ("decimal", DECIMALS)):
        if key in given:
            given[key] = next((w for w, mark in words.items() if mark == given[key]), given[key])
    found = {**table.pins, "layout": table.layout or None}
    clock = roles.clock
    if clock and not clock.counter:
        named = keys(clock.columns)
        found["time"] = named if named[1:] else named[0]
        found["time_direction"] = "backward" if clock.backward else None
    elif not clock:
        found["time"] = False
    found["trajectory"] = keys(roles.labels) or False
    found["columns"] = keys(roles.variables)
    return {key: value for key, value in (found | given).items() if value is not None}
