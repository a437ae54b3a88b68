"""Finding the columns that say which trajectory each row belongs to."""

import numpy as np

from hypersindy.arrays import Array
from hypersindy.reading.table import names, patterns
from hypersindy.reading.table.table import Table
from hypersindy.reading.time.clocks import Clock


def is_named_label(table: Table, i: int) -> bool:
    column = table.columns[i]
    if names.id_rank(column.name) < 2 or names.names_counter(column.name):
        return False
    finer = patterns.refine(table.part_of_rows(), column.values)
    if column.kind != "text" and not patterns.is_whole(column):
        return patterns.comes_in_blocks(finer) and bool(finer.max() < len(table) / 3)
    # An id that is new in every row numbers the rows.
    return bool(finer.max() + 1 <= 0.75 * len(table))


def unnamed_label(
    table: Table, i: int, others: list[int], tracks: Array, clock: Clock | None, warnings: list[str]
) -> Array | None:
    """The trajectories, if column `i` tells them apart though its name does not say so."""
    column = table.columns[i]
    if column.kind != "text" and not patterns.is_whole(column):
        return None
    finer = patterns.refine(tracks, column.values)
    if not tracks.max() < finer.max() < len(table) / 2:
        return None
    measured = [table.columns[j] for j in others if j != i and table.columns[j].kind == "number"]
    if not measured:
        return None
    if clock and (before := patterns.repeated_share(clock.times, tracks)) > 0.2:
        after = patterns.repeated_share(clock.times, finer)
        # A count splits the rows finely too, but into scraps of a trajectory.
        order = np.lexsort((clock.times, finer))
        steps = patterns.steps_within(clock.times[order], finer[order])
        usual = patterns.steps_within(np.unique(clock.times), np.zeros(len(table), dtype=int))
        if column.kind == "text" or patterns.comes_in_blocks(finer):
            return finer if after < 0.9 * before else None
        even = (steps > 0).any() and np.mean(steps[steps > 0] < 1.5 * np.median(usual)) > 0.6
        return finer if after < 0.02 and even else None
    blocks = patterns.comes_in_blocks(finer)
    if column.kind == "text" and blocks and (not clock or names.id_rank(column.name)):
        return finer
    smooth = [other for other in measured if not patterns.is_whole(other)]
    likely = False
    if column.kind != "text":
        if not smooth:
            return None
        labels = np.unique(column.values[np.isfinite(column.values)])
        numbered = (
            labels[0] in (0, 1) and labels[-1] - labels[0] + 1 == len(labels) < len(table) / 4
        )
        likely = blocks and (
            names.id_rank(column.name) > 0 or (numbered and not column.name and i < 2)
        )
    points = np.column_stack([other.values for other in (smooth or measured)[:10]])
    if patterns.separates(points, tracks, finer):
        return finer
    if likely:
        warnings.append(
            f"{table.title(i, 'Column')} was taken to number the trajectories. Confirm that with "
            f"system.trajectory={i}, or deny it with system.trajectory=false."
        )
    return finer if likely else None
