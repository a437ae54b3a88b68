"""The last step that text files and workbooks share: from a grid of cells to a table."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hypersindy.reading.table import cells
from hypersindy.reading.table.cells import is_value
from hypersindy.reading.table.columns import Spelling, read_column
from hypersindy.reading.table.header import Header
from hypersindy.reading.table.names import label_columns
from hypersindy.reading.table.table import Column


def cell_text(cell: Any) -> str:
    return "" if pd.isna(cell) else str(cell).strip()


def shown_decimal(rows: Sequence[Sequence[str]]) -> str | None:
    """The decimal mark that these cells give away, if any does."""
    votes = cells.decimal_votes([cell for row in rows for cell in row[:50]][:3000])
    return max(votes, key=lambda mark: votes[mark]) if any(votes.values()) else None


def footer_rows(frame: pd.DataFrame) -> int:
    """How many rows at the end are totals, remarks or blank rather than samples."""
    tail = [[cell_text(cell) for cell in row] for row in frame.iloc[-60:, :50].to_numpy(object)]
    valued = [i for i in range(len(tail[0])) if 2 * sum(is_value(r[i]) for r in tail) > len(tail)]
    count = 0
    for row in reversed(tail):
        worded = any(not is_value(row[i]) and not cells.is_missing(row[i]) for i in valued)
        if any(row) and not worded and not _is_summary(frame.iloc[: len(frame) - count], valued):
            break
        count += 1
    return count


def _is_summary(frame: pd.DataFrame, valued: Sequence[int]) -> bool:
    """Whether the last row holds the sums, or the means, of the rows above it."""
    numeric = [frame.iloc[:, i].infer_objects() for i in valued]
    numeric = [column for column in numeric if column.dtype.kind == "f"]
    return len(frame) > 8 and any(
        bool(numeric)
        and all(
            column.iloc[-1] != column.iloc[-2]
            and np.isclose(column.iloc[-1], column.iloc[:-1].agg(summary), rtol=1e-9, atol=0)
            for column in numeric
        )
        for summary in ("sum", "mean")
    )


def grid_columns(
    frame: pd.DataFrame, header: Header, spelling: Spelling, where: Callable[[int], str]
) -> list[Column]:
    """The named columns of `frame`, without those that have neither a name nor a value."""
    count = frame.shape[1]
    headings, units, roles = (
        [*row, *[""] * count][:count] for row in (header.headings, header.units, header.roles)
    )
    columns = [
        replace(read_column(frame[key].infer_objects(), spelling, where), role=role)
        for key, role in zip(frame.columns, roles, strict=True)
    ]
    kept = [
        i for i, column in enumerate(columns) if headings[i] or np.isfinite(column.values).any()
    ]
    return label_columns(
        [columns[i] for i in kept], [headings[i] for i in kept], [units[i] for i in kept]
    )
