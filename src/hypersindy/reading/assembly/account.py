"""What was understood of a table, and what was left out, in plain words."""

from collections.abc import Sequence

import numpy as np

from hypersindy.arrays import Array
from hypersindy.errors import InputError
from hypersindy.reading.assembly.roles import Roles
from hypersindy.reading.table.table import Table
from hypersindy.reading.time.timeline import Timeline


def describe_columns(table: Table, roles: Roles, symbols: Sequence[str]) -> list[str]:
    shown = []
    for symbol, i in zip(symbols, (*roles.variables, *roles.inputs), strict=True):
        column = table.columns[i]
        moved = not column.name and symbol != f"x{i}" and table.source != "x" and not column.role
        detail = f"column {i}" if moved else column.unit
        shown.append(f"{symbol} ({detail})" if detail else symbol)
    count = len(roles.variables)
    lines = [f"Read {len(table):,} rows from {table.source}.", f"Variables: {_few(shown[:count])}."]
    if roles.inputs:
        lines.append(f"Inputs: {_few(shown[count:])}.")
    if roles.unused:
        by_reason: dict[str, list[str]] = {}
        for i, why in sorted(roles.unused.items()):
            by_reason.setdefault(why, []).append(table.title(i))
        unused = [f"{_few(titles, 6)} ({why})" for why, titles in by_reason.items()]
        lines.append(f"Not fitted: {'; '.join(unused)}.")
    return lines


def _few(items: Sequence[str], most: int = 12) -> str:
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more


def describe_tracks(table: Table, roles: Roles, lengths: Array, gaps: int) -> str:
    by = f" by {' and '.join(map(table.title, roles.labels))}," if roles.labels else ""
    sizes = " to ".join(dict.fromkeys(f"{n:,}" for n in (lengths.min(), lengths.max())))
    broken = f", with {gaps:,} gap{'s' * (gaps > 1)} that no difference spans" if gaps else ""
    return f"Trajectories: {len(lengths):,}{by} of {sizes} samples{broken}."


def describe_left_out(line: Timeline) -> list[str]:
    reasons = [f"{n:,} row{'s' * (n > 1)} {why}" for why, n in line.left_out.items() if n]
    return [f"Left out: {', '.join(reasons)}."] if reasons else []


def emptiest(table: Table, roles: Roles, points: Array) -> str:
    """Advice on the column that lacks far more values than another, if one does."""
    absent = np.isnan(points).sum(axis=0)
    if absent.max() - absent.min() < 0.3 * len(table):
        return ""
    worst = (*roles.variables, *roles.inputs)[int(absent.argmax())]
    return (
        f"{table.title(worst, 'Column')} lacks {absent.max():,} values. "
        "To do without it, name the others in system.columns."
    )


def too_few_rows(table: Table, roles: Roles, points: Array, line: Timeline) -> InputError:
    if culprit := emptiest(table, roles, points):
        mend = culprit
    elif roles.labels and len(table) > 1:
        mend = f"Add system.trajectory=false if {table.title(roles.labels[0])} is no id."
    elif np.isfinite(points).any(axis=0).all() and not np.isfinite(points).all(axis=1).any():
        mend = "No row has every variable, and only the auto recipe can use such rows."
    else:
        mend = "Record for longer."
    return InputError(
        f"Too few rows: among the {len(table):,} in {table.source}, no two complete samples "
        f"follow one another. {' '.join([*describe_left_out(line), mend])}"
    )
