"""Time that runs across the page, so that each row is a variable or a trajectory."""

import re
from dataclasses import replace

import numpy as np

from hypersindy.arrays import Array
from hypersindy.reading.layouts import column_groups
from hypersindy.reading.overrides import Overrides, ask
from hypersindy.reading.table import names
from hypersindy.reading.table.continuity import likeness_of_rows, rises
from hypersindy.reading.table.table import Table, filled_length

_NARROWEST = 12
_FEW = 10  # series with names of their own are variables
_SEEN = 400


def is_far_wider(rows: int, width: int) -> bool:
    """So few samples of so many variables could not be fitted anyway."""
    return width > max(50, 5 * rows)


def flows_across(matrix: Array) -> bool:
    """Whether values follow one another along the rows, and not from row to row."""
    matrix = matrix[:_SEEN, :_SEEN].astype(float)
    if matrix.shape[1] < _NARROWEST or len(matrix) < 3:
        return False
    if any(rises(values, evenly=True) for values in matrix.T[:3]) and len(matrix) > 4:
        return False
    across, down = likeness_of_rows(matrix.T), likeness_of_rows(matrix)
    known = np.isfinite(matrix)
    padded = len(set(known.sum(axis=1))) > 2 and (known[:, 1:] <= known[:, :-1]).all(1).mean() > 0.8
    return across > 0.5 and (abs(down) < 0.35 + 1 / len(matrix) or (padded and down < across))


def settle_rows(
    table: Table, overrides: Overrides, far_wider: bool, labelled_by: str = ""
) -> Table:
    """Say what the rows of a transposed `table` were. `labelled_by` heads their labels."""
    table = table.noting("Time runs across the page.")
    if overrides.layout:
        return replace(table, layout=overrides.layout)
    series = [
        column
        for column in table.columns
        if not (column.role or names.time_rank(column.name) or names.names_counter(column.name))
    ]
    labels = [column_groups.plain_name(column) for column in series]
    lengths = {filled_length(column) for column in series}
    numbered = len({re.sub(r"\d+", "", label) for label in labels}) == 1
    wells = sum(map(column_groups.is_well, labels))
    if (
        names.id_rank(labelled_by)
        or (wells > 2 and 2 * wells > len(labels) and (wells > 5 or not numbered))
        or column_groups.by_run(table.columns)
        or (numbered and len(lengths) > 2)
    ):
        return replace(table, layout="trajectories_in_rows")
    table = replace(table, layout="variables_in_rows")
    plain = (
        len(series) == 1
        or all(map(names.month_number, labels[:4]))
        or (not numbered and len(series) <= _FEW)
    )
    if plain or overrides.columns is not None or column_groups.by_clock(table.columns):
        return table
    if far_wider and min(lengths, default=0) > 0.9 * len(table):
        doubt = (
            f"Each of the {len(series):,} rows was taken as a variable. Add "
            "system.layout=trajectories_in_rows if they are trajectories, or "
            "system.layout=variables_in_rows to confirm it."
        )
        likely = len(series) > 5 or column_groups.numbers_individuals(labels)
        return replace(table, warnings=(*table.warnings, doubt)) if likely else table.noting(doubt)
    raise ask(
        f"Time seems to run across the page in {table.source}.",
        {
            "system.layout=trajectories_in_rows": f"{len(series):,} trajectories of one variable",
            "system.layout=variables_in_rows": f"one trajectory of {len(series):,} variables",
            "system.layout=variables_in_columns": "it runs down the page after all",
        },
    )
