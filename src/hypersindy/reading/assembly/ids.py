"""Finding the columns that say which trajectory each row belongs to."""

from unicodedata import normalize

import numpy as np

from hypersindy.arrays import Array
from hypersindy.errors import InputError
from hypersindy.reading.overrides import ask, pasted
from hypersindy.reading.table import names
from hypersindy.reading.table.continuity import roughness
from hypersindy.reading.table.grouping import changes, comes_in_blocks, refine, repeated_share
from hypersindy.reading.table.table import Column, Table, is_whole
from hypersindy.reading.time import evidence
from hypersindy.reading.time.clock import Clock
from hypersindy.reading.time.ordering import by_track


def is_named_label(table: Table, i: int) -> bool:
    column = table.columns[i]
    if names.id_rank(column.name) < 2 or names.names_counter(column.name):
        return False
    finer = refine(table.part_of_rows(), column.values)
    if column.kind != "text" and not is_whole(column):
        return comes_in_blocks(finer) and bool(finer.max() < len(table) / 3)
    # An id that is new in every row numbers the rows.
    return bool(finer.max() + 1 <= 0.75 * len(table))


def short_trials(column: Column, tracks: Array, clock: Clock) -> Array | None:
    """The trajectories, if `column` is an id for trials that have only a row or two each."""
    if not names.id_rank(column.name) or (column.kind != "text" and not is_whole(column)):
        return None
    finer = refine(tracks, column.values)
    onward = (evidence.steps_within(clock.times, tracks) <= 0).sum() == 0
    # An id that is new in every row, while time goes on, numbers the rows.
    numbers_rows = finer.max() + 1 == len(finer) and (onward or names.id_rank(column.name) < 2)
    return finer if finer.max() > tracks.max() and not numbers_rows else None


def unnamed_label(
    table: Table, i: int, others: list[int], tracks: Array, clock: Clock | None, warnings: list[str]
) -> Array | None:
    """The trajectories, if column `i` tells them apart though its name does not say so."""
    column = table.columns[i]
    if column.kind != "text" and not is_whole(column):
        return None
    finer = refine(tracks, column.values)
    if not tracks.max() < finer.max() < len(table) / 2:
        return None
    measured = [table.columns[j] for j in others if j != i and table.columns[j].kind == "number"]
    if not measured:
        return None
    if clock and (before := repeated_share(clock.times, tracks)) > 0.2:
        after = repeated_share(clock.times, finer)
        # A count splits the rows finely too, but into scraps of a trajectory.
        order = np.lexsort((clock.times, finer))
        steps = evidence.steps_within(clock.times[order], finer[order])
        usual = evidence.steps_within(np.unique(clock.times), np.zeros(len(table), dtype=int))
        if column.kind == "text" or comes_in_blocks(finer):
            return finer if after < 0.9 * before else None
        even = (steps > 0).any() and np.mean(steps[steps > 0] < 1.5 * np.median(usual)) > 0.6
        if after >= 0.02 or not even:
            return None
        points = np.column_stack([other.values for other in measured[:10]])
        if _divides_the_time(points, clock.times, tracks, finer):
            raise _id_or_time(
                table,
                i,
                clock,
                [j for j in others if table.columns[j].kind == "number"],
                int(finer.max()) + 1,
            )
        return finer
    blocks = comes_in_blocks(finer)
    if column.kind == "text" and blocks and (not clock or names.id_rank(column.name)):
        return finer
    smooth = [other for other in measured if not is_whole(other)]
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
    if _separates(points, tracks, finer):
        return finer
    if likely:
        warnings.append(
            f"{table.title(i, 'Column')} was taken to number the trajectories. Add "
            f"system.trajectory={i} to confirm that, or system.trajectory=false to deny it."
        )
    return finer if likely else None


def respelled_labels(
    table: Table,
    labels: list[int],
    variables: list[int],
    tracks: Array,
    clock: Clock | None,
    notes: list[str],
) -> Array:
    """`tracks`, with ids such as ALPHA and alpha as one where their rows make one path."""
    spellings: dict[str, list[str]] = {}
    folded = {}
    for i in labels:
        column = table.columns[i]
        texts = [str(label) for label in column.labels]
        keys = [" ".join(normalize("NFKC", text).casefold().split()).rstrip(".") for text in texts]
        if len(set(keys)) < len(keys):
            for key, text in zip(keys, texts, strict=True):
                spellings.setdefault(key, []).append(text)
            codes = np.append(np.unique(keys, return_inverse=True)[1], np.nan)
            folded[i] = codes[np.nan_to_num(column.values, nan=-1).astype(int)]
    if not folded:
        return tracks
    merged = table.part_of_rows()
    for i in labels:
        merged = refine(merged, folded.get(i, table.columns[i].values))
    times = clock.times if clock else np.arange(len(table))
    rows = np.lexsort((times, merged))
    inside = ~changes(merged[rows])[1:]
    seam = inside & changes(tracks[rows])[1:]
    points = np.column_stack([table.columns[i].values for i in variables[:10]])
    usual = roughness(points, rows[:-1][inside & ~seam], rows[1:][inside & ~seam])
    apart = []
    for track in np.unique(merged[rows[1:][seam]]):
        own = seam & (merged[rows[1:]] == track)
        here, there = rows[:-1][own], rows[1:][own]
        if (times[here] == times[there]).any() or roughness(points, here, there) > 5 * usual:
            apart.append(track)
    example = " and ".join(map(repr, max(spellings.values(), key=len)[:2]))
    if len(apart) < len(np.unique(merged[rows[1:][seam]])):
        notes.append(f"Ids such as {example} were taken as one where their rows make one path.")
    if apart:
        notes.append(f"Ids such as {example} were kept apart where their rows make two paths.")
    return refine(merged, np.where(np.isin(merged, apart), tracks, -1))


def _divides_the_time(points: Array, times: Array, tracks: Array, finer: Array) -> bool:
    """Whether the last label at one time leads into the first at the next, as December does into
    January. Between real trajectories, that is a longer way than any one of them goes."""
    stored = by_track(np.arange(len(times)), tracks)
    turns = np.flatnonzero((np.diff(times[stored.rows]) > 0) & ~stored.first[1:])
    onward = roughness(points, stored.rows[turns], stored.rows[turns + 1])
    return len(turns) > 3 and 0 < onward < 0.6 * _within(points, finer)


def _id_or_time(table: Table, i: int, clock: Clock, others: list[int], count: int) -> InputError:
    in_order = f"system.time=false system.dt=1 {pasted('columns', [j for j in others if j != i])}"
    return ask(
        f"In {table.source}, {table.title(i)} may number trajectories, or divide each time in "
        f"{table.title(clock.columns[0])}.",
        {
            pasted("trajectory", i): f"{count:,} trajectories",
            f"{in_order} system.trajectory=false": "one, with a step from each row to the next",
        },
    )


def _within(points: Array, tracks: Array) -> float:
    order = by_track(np.arange(len(tracks)), tracks)
    inner = np.flatnonzero(~order.first[1:])
    return roughness(points, order.rows[inner], order.rows[inner + 1])


def _separates(points: Array, tracks: Array, finer: Array) -> bool:
    """Whether the state jumps far more where the label changes than within a label's rows."""
    across = np.flatnonzero((changes(finer) & ~changes(tracks))[1:])
    return 0 < 2.5 * _within(points, finer) < roughness(points, across, across + 1)
