"""Rows in groups, such as trajectories, by the values of a label."""

import numpy as np

from hypersindy.arrays import Array


def changes(labels: Array) -> Array:
    """Whether each label differs from the one before it. The first does."""
    return np.append(True, labels[1:] != labels[:-1])[: len(labels)]


def refine(tracks: Array, labels: Array) -> Array:
    """`tracks` split by `labels`, numbered in order of first appearance."""
    known = np.isfinite(labels)
    if not known.all() and known.any():
        # Merged cells give the label only in a trajectory's first row.
        last = np.maximum.accumulate(np.where(known, np.arange(len(labels)), np.argmax(known)))
        labels = labels[last]
    firsts = np.flatnonzero(changes(tracks) | changes(labels))
    codes = np.unique(labels[firsts], return_inverse=True)[1]
    pairs = tracks[firsts].astype(np.int64) * (codes.max() + 1) + codes
    _, seen, which = np.unique(pairs, return_index=True, return_inverse=True)
    numbers = np.argsort(np.argsort(seen)).astype(np.int32)[which]
    return np.repeat(numbers, np.diff(firsts, append=len(tracks)))


def one_value_each(values: Array, tracks: Array) -> Array | None:
    """For each row the value of its trajectory, if none of those has two."""
    for rows in (slice(1000), slice(None)):  # The first rows mostly settle it.
        known = np.isfinite(values[rows])
        own, which = values[rows][known], tracks[rows][known]
        each = np.full(int(tracks[rows].max()) + 1, np.nan)
        each[which] = own
        if (each[which] != own).any():
            return None
    return each[tracks] if len(own) else None


def repeated_share(times: Array, tracks: Array) -> float:
    """The share of rows whose time occurs earlier in the same trajectory."""
    order = np.lexsort((times, tracks))
    return float(1 - (changes(times[order]) | changes(tracks[order])).mean())


def comes_in_blocks(tracks: Array) -> bool:
    return int(changes(tracks).sum()) == int(tracks.max()) + 1
