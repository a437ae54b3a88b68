"""A table and its columns' roles as `Trajectories`."""

from dataclasses import replace

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.trajectories import Trajectories
from hypersindy.reading.assembly import account
from hypersindy.reading.assembly.roles import Roles, symbol_names
from hypersindy.reading.assembly.sentinels import blank_sentinels
from hypersindy.reading.overrides import Overrides
from hypersindy.reading.table.cells import parse_number
from hypersindy.reading.table.table import Table
from hypersindy.reading.time.axis import time_axis
from hypersindy.reading.time.timeline import timed, untimed


def assemble(
    table: Table, roles: Roles, overrides: Overrides, derivatives: Array | None = None
) -> tuple[Trajectories, Array]:
    """The trajectories, each with its time from 0, and the table's row behind each sample.

    `derivatives` has a row for each of the table's.
    """
    symbols, count = symbol_names(table, roles), len(roles.variables)
    points, remarks = _points(table, roles, symbols, overrides)
    if overrides.partial and not overrides.empty:
        measured = all(np.count_nonzero(np.isfinite(values)) > 1 for values in points.T)
        overrides = replace(overrides, partial=measured and derivatives is None)
    if roles.clock:
        line = timed(table, roles.tracks, points, roles.clock, overrides)
    else:
        line = untimed(table, roles.tracks, points)

    complete, kept = _usable(points, count, derivatives, overrides)
    complete, kept = complete[line.order.rows], kept[line.order.rows]
    line.left_out["with a missing value"] = int((~kept).sum())
    opens = line.order.first | np.append(True, line.spacing.gaps | ~kept[:-1])[: len(kept)]
    opens = opens[kept]
    if opens.all() and ((derivatives is None and not overrides.empty) or not len(opens)):
        raise account.too_few_rows(table, roles, points, line)
    if kept.mean() < 0.5 and (culprit := account.emptiest(table, roles, points)):
        line.warnings.append(f"Most rows are left out. {culprit}")
    if lacking := int((kept & ~complete).sum()):
        remarks.append(f"{lacking:,} row(s) lack some of the variables.")

    axis = time_axis(table, roles.clock, line, kept, complete, overrides)
    rows, starts = axis.rows, np.flatnonzero(opens)
    lengths = np.diff(axis.tracks, append=len(rows))
    data = Trajectories(
        points if len(rows) == len(points) and (rows[1:] > rows[:-1]).all() else points[rows],
        axis.times,
        starts,
        axis.dt,
        tuple(symbols[:count]),
        tuple(symbols[count:]),
        None if derivatives is None else derivatives[rows],
        (
            *account.describe_columns(table, roles, symbols),
            axis.step.account,
            account.describe_tracks(table, roles, lengths, len(starts) - len(lengths)),
            *account.describe_left_out(line),
            *table.notes,
            *roles.notes,
            *line.notes,
            *axis.step.notes,
            *remarks,
        ),
        (*table.warnings, *roles.warnings, *line.warnings, *axis.step.warnings),
        tracks=axis.tracks,
        calendar=axis.calendar,
        origins=axis.origins,
    )
    return data, rows


def _points(
    table: Table, roles: Roles, symbols: list[str], overrides: Overrides
) -> tuple[Array, list[str]]:
    """The variables and inputs in the table's order of rows, and notes on their missing values."""
    marks = [mark for mark in map(parse_number, overrides.missing) if mark is not None]
    points = np.empty((len(table), len(symbols)))
    remarks = []
    for j, i in enumerate((*roles.variables, *roles.inputs)):
        values = table.columns[i].values.astype(float)
        for mark in blank_sentinels(values, marks):
            remarks.append(f"In {symbols[j]}, {mark:g} was taken as a missing value.")
        points[:, j] = values
    for i in roles.labels:
        # Where most rows carry their label, one without could belong to any trajectory.
        unlabelled = ~np.isfinite(table.columns[i].values)
        if unlabelled.mean() < 0.4 or table.columns[i].role == "id":
            points[unlabelled] = np.nan
    return points, remarks


def _usable(
    points: Array, count: int, derivatives: Array | None, overrides: Overrides
) -> tuple[Array, Array]:
    """Which rows are complete, and which are kept."""
    known: Array = np.isfinite(points)
    complete = np.ones(len(points), dtype=bool) if known.all() else np.asarray(known.all(axis=1))
    if derivatives is not None:
        complete &= np.isfinite(derivatives).all(axis=1)
    if not overrides.partial or complete.all():
        return complete, complete
    measured = overrides.empty | known[:, :count].any(axis=1)
    return complete, np.asarray(measured & known[:, count:].all(axis=1))
