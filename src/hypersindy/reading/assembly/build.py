"""A table and its columns' roles as `Trajectories`."""

from dataclasses import replace

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.trajectories import Trajectories
from hypersindy.reading.assembly import account
from hypersindy.reading.assembly.fills import find_fills
from hypersindy.reading.assembly.roles import Roles, symbol_names
from hypersindy.reading.overrides import Overrides, pasted
from hypersindy.reading.table.cells import parse_number
from hypersindy.reading.table.table import Column, Table, cell_name
from hypersindy.reading.time.axis import time_axis
from hypersindy.reading.time.timeline import timed, untimed


def assemble(
    table: Table, roles: Roles, overrides: Overrides, derivatives: Array | None = None
) -> tuple[Trajectories, Array]:
    """The trajectories, each with its time from 0, and the table's row behind each sample.

    `derivatives` has a row for each of the table's.
    """
    points, remarks, warnings = _points(table, roles, overrides)
    if overrides.partial and not overrides.empty:
        measured = all(np.count_nonzero(np.isfinite(values)) > 1 for values in points.T)
        overrides = replace(overrides, partial=measured and derivatives is None)
    if roles.clock:
        line = timed(table, roles.tracks, points, roles.clock, overrides)
    else:
        line = untimed(table, roles.tracks, points)

    line.warnings += warnings
    symbols, count = symbol_names(table, roles), len(roles.variables)
    complete, kept = _usable(points, count, derivatives, overrides)
    if overrides.written:
        complete = kept = ~_unlabelled(table, roles)
    complete, kept = complete[line.order.rows], kept[line.order.rows]
    line.left_out["with a missing value"] = int((~kept).sum())
    opens = line.order.first | np.append(True, line.spacing.gaps | ~kept[:-1])[: len(kept)]
    opens = opens[kept]
    lone_rows_serve = derivatives is not None or overrides.empty or overrides.written
    if opens.all() and not (lone_rows_serve and len(opens)):
        raise account.too_few_rows(table, roles, points, line)
    if kept.mean() < 0.5 and (culprit := account.emptiest(table, roles, points)):
        line.warnings.append(f"Most rows are left out. {culprit}")
    if lacking := int((kept & ~complete).sum()):
        remarks.append(f"{lacking:,} row(s) lack some of the variables.")

    axis = time_axis(table, roles.clock, line, kept, complete, overrides)
    rows, starts = axis.rows, np.flatnonzero(opens)
    lengths = np.diff(axis.tracks, append=len(rows))
    used = [table.columns[i] for i in (*roles.variables, *roles.inputs)]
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
        labels=_labels(table, roles, rows[axis.tracks]),
        covariates={name: values[rows[axis.tracks]] for name, values in roles.covariates.items()},
        columns=tuple(column.name for column in table.columns if column.name),
        doses=tuple(column.name for column in used if column.role == "dose"),
        infusions=tuple(column.name for column in used if column.role == "infusion"),
        limits={
            name: ends
            for name, column in zip(symbols, used, strict=True)
            if (ends := _limits(column)) != (None, None)
        },
    )
    return data, rows


def _points(table: Table, roles: Roles, overrides: Overrides) -> tuple[Array, list[str], list[str]]:
    """The variables and inputs in the table's order of rows, with notes and warnings on them."""
    stated, denied = (
        [mark for mark in map(parse_number, marks) if mark is not None]
        for marks in (overrides.missing, overrides.not_missing)
    )
    symbols = symbol_names(table, roles)
    points = np.empty((len(table), len(symbols)))
    notes, warnings = [], []
    for j, i in enumerate((*roles.variables, *roles.inputs)):
        column, name = table.columns[i], symbols[j]
        values = column.values.astype(float)
        for mark in stated:
            if (values == mark).any():
                values[values == mark] = np.nan
                notes.append(f"In {name}, {mark:g} was taken as a missing value.")
        ends = [end for _, end in column.limits]
        for mark, sure in find_fills(values, [*denied, *ends]).items():
            if overrides.written and not sure:
                if mark < 0 or np.count_nonzero(values == mark) > 1:
                    mend = (
                        "Set it to NaN" if overrides.in_memory else f"Add {pasted('missing', mark)}"
                    )
                    warnings.append(f"In {name}, {mark:g} was kept. {mend} if it marks no value.")
                continue
            values[values == mark] = np.nan
            denial = f" Add {pasted('not_missing', mark)} if it is real." * (
                not overrides.in_memory
            )
            notes.append(f"In {name}, {mark:g} was taken as a missing value.{denial}")
        for sign, end in zip("<>", _limits(column), strict=True):
            if end is not None:
                notes.append(f"In {name}, {sign}{end:g} was read as a limit of the measurement.")
                if (values < end if sign == "<" else values > end).any():
                    warnings.append(f"{name} has values beyond its limit of {sign}{end:g}.")
        points[:, j] = values
    if roles.labels:
        points[_unlabelled(table, roles)] = np.nan
    return points, notes, warnings


def _unlabelled(table: Table, roles: Roles) -> Array:
    """Where most rows carry their label, one without could belong to any trajectory."""
    lost = np.zeros(len(table), dtype=bool)
    for i in roles.labels:
        blank = ~np.isfinite(table.columns[i].values)
        if blank.mean() < 0.4 or table.columns[i].role == "id":
            lost |= blank
    return lost


def _limits(column: Column) -> tuple[float | None, float | None]:
    present = [(sign, end) for sign, end in column.limits if (column.values == end).any()]
    lower, upper = ([end for sign, end in present if sign == side] for side in "<>")
    return max(lower, default=None), min(upper, default=None)


def _labels(table: Table, roles: Roles, firsts: Array) -> tuple[str, ...]:
    """For the trajectories that begin at those rows: their ids and files, or else 0, 1, ...."""
    ids = [table.columns[i] for i in roles.labels]
    labels = [" ".join(cell_name(c, c.values[row]) for c in ids) for row in firsts]
    if len(set(labels)) < len(labels) and table.part_names:
        parts = table.part_of_rows()[firsts]
        labels = [
            f"{table.part_names[k]} {own}".strip() for k, own in zip(parts, labels, strict=True)
        ]
    if len(set(labels)) < len(labels) or not all(labels):
        labels = [f"{label} {k}".strip() for k, label in enumerate(labels)]
    return tuple(labels)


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
    measured = overrides.empty | known.any(axis=1)
    return complete, np.asarray(measured & known[:, count:].all(axis=1))
