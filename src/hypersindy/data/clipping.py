"""Readings that pile up at an end of their range."""

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.trajectories import Trajectories

Limits = dict[str, tuple[float | None, float | None]]  # by column; None leaves a side open

_FEWEST, _LEAST_SHARE = 8, 0.003  # of the readings. A smaller pile sways no term
_LEVELS = 12  # a column with no more is a setting or a small count, whose ends are crowded anyway
# Times the count of each next level. A rounded wave lingers 2.4 times as long on its crest.
_CROWDED, _NEIGHBOURS = 4.0, 3
_NATURAL = (0.0, 1.0, -1.0)  # where amounts and shares end by themselves
# The step before a pile, over the usual one. A state that comes to rest has slowed down by then,
# and at a natural end so has one whose noise dies away there.
_SETTLING, _DYING = 0.01, 0.3


def piles(data: Trajectories) -> Limits:
    """The ends that a column runs into at speed, and then repeats exactly."""
    owners = np.searchsorted(data.track_starts, np.arange(len(data)), side="right")
    found = {
        name: (_pile(column, owners, np.fmin), _pile(column, owners, np.fmax))
        for name, column in zip(data.variables, data.states.T, strict=True)
    }
    return {name: ends for name, ends in found.items() if ends != (None, None)}


def _pile(column: Array, owners: Array, extreme: np.ufunc) -> float | None:
    end = float(extreme.reduce(column, initial=np.nan))
    if (count := np.count_nonzero(column == end)) < _FEWEST:
        return None
    values, owners = column[np.isfinite(column)], owners[np.isfinite(column)]
    counts = np.unique(np.abs(values - end), return_counts=True)[1]
    if len(counts) <= _LEVELS or count < _LEAST_SHARE * len(values):
        return None
    if count < _CROWDED * counts[1 : 1 + _NEIGHBOURS].max():
        return None
    piled, steps, goes_on = values == end, np.abs(np.diff(values)), np.diff(owners) == 0
    whole = goes_on & ~piled[:-1] & ~piled[1:]
    arrivals = steps[:-1][whole[:-1] & goes_on[1:] & piled[2:]]
    is_left = (goes_on & piled[:-1] & ~piled[1:] & (np.cumsum(~piled) > 0)[:-1]).any()
    if not len(arrivals) or (end in _NATURAL and not is_left):  # what has died out stays dead
        return None
    least = (_DYING if end in _NATURAL else _SETTLING) * np.mean(steps[whole])
    return end if np.median(arrivals) > least else None
