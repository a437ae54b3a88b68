"""Samples that leap off the path and straight back. A real shock moves the state for good."""

from dataclasses import replace

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.trajectories import Trajectories, moments

_WIDEST = 3  # samples
_LEAP = 5.0  # in spreads of the second difference, which is 7 spreads of a noisy step
_SURE = 10.0  # as _LEAP. Heavy-tailed noise makes a few lesser leaps by chance
_MANY = 5
_CALM = 0.5  # of the leap: how well the path must resume where, and as, it left off
_REACH = 20  # steps on each side that show the local spread
_NEAR = slice(_REACH - 1, _REACH + _WIDEST + 1)
_SLOW = 0.7  # a variable whose steps exceed this share of its spread returns at once by itself


def without_glitches(data: Trajectories) -> Trajectories:
    """`data` with a gap at each glitch, and a warning that says so."""
    driven = _inputs_leap(data)
    found = np.array([_among_measured(data, column, driven) for column in data.states.T])
    dropped = found.any(axis=0)
    if not dropped.any():
        return data
    names = [repr(data.variables[i]) for i in np.flatnonzero(found.any(axis=1))]
    warning = (
        f"{dropped.sum():,} of {len(data):,} rows were left out as outliers: "
        f"{', '.join(names[:4])}{' and others' * (len(names) > 4)} leapt away there and straight "
        f"back, at {moments(data, np.flatnonzero(dropped))}. If those leaps are real and no "
        "glitches, set recipe.keep_glitches=true."
    )
    return replace(data.only(np.flatnonzero(~dropped)), warnings=(*data.warnings, warning))


def _among_measured(data: Trajectories, values: Array, driven: Array) -> Array:
    """A variable with empty cells is judged at its own pace, and a longer wait is a gap."""
    measured = np.isfinite(values)
    if measured.all():
        return _glitches(data, values, np.pad(driven, _REACH))
    found = np.zeros(len(values), dtype=bool)
    rows = np.flatnonzero(measured)
    if len(rows) > 1:
        waits = np.diff(rows)
        runs = np.searchsorted(data.starts, rows, side="right")
        breaks = (waits != np.bincount(waits).argmax()) | (np.diff(runs) > 0)
        own = replace(data, points=values[rows, None], starts=np.flatnonzero(np.r_[True, breaks]))
        kicked = np.logical_or.reduceat(driven, rows)
        found[rows] = _glitches(own, values[rows], np.pad(kicked, _REACH))
    return found


def _glitches(data: Trajectories, values: Array, driven: Array) -> Array:
    """`driven` marks the steps at which an input switches, with a margin of `_REACH`."""
    found = np.zeros(len(values), dtype=bool)
    steps = _steps(data, values)
    bends = np.abs(np.diff(steps, prepend=np.nan))
    if np.isfinite(bends).sum() < 2 * _REACH:
        return found
    size = np.nanquantile(np.abs(steps), 0.8)
    if not size < _SLOW * np.quantile(np.abs(values - np.median(values)), 0.8):
        return found
    # A coarse reading flickers by its last digit, however still the variable is.
    digit = np.min(np.abs(steps), where=np.abs(steps) > 0, initial=np.inf)
    usual = max(float(_spread(bends)), digit)
    # The margin spares the indices below a check of the bounds.
    steps, bends = (np.pad(part, _REACH, constant_values=np.nan) for part in (steps, bends))

    def stands_out(places: Array, leaps: Array, least: float = _LEAP) -> Array:
        chosen = leaps > least * usual
        around = places[chosen, None] + np.arange(-_REACH, _REACH + 1)
        local = _spread(bends[around]) if chosen.any() else usual
        chosen[chosen] = (leaps[chosen] > least * local) & ~driven[around[:, _NEAR]].any(axis=1)
        return places[chosen] - _REACH

    first = np.flatnonzero(np.fmax(bends, np.abs(steps)) > _LEAP * usual)
    sure = False
    for width in range(1, _WIDEST + 1):
        before, after = steps[first - 1], steps[first + width + 1]
        before = np.where(np.isnan(before), after, before)
        after = np.where(np.isnan(after), before, after)
        out, back = steps[first] - before, steps[first + width] - after
        leaps = np.minimum(np.abs(out), np.abs(back))
        net = sum(steps[first + k] - (before + after) / 2 for k in range(width + 1))
        calm = np.maximum(np.abs(net), np.abs(before - after)) < _CALM * leaps
        found[stands_out(first[calm], leaps[calm])[:, None] + 1 + np.arange(width)] = True
        sure |= len(stands_out(first[calm], leaps[calm], _SURE)) > 0
    if not sure and np.sum(found[1:] & ~found[:-1]) < _MANY:
        return np.zeros_like(found)
    # Close glitches hide each other's trend, so beside others a far leap is judged without one.
    for width in range(1, _WIDEST + 1):
        leaps = np.minimum(np.abs(steps[first]), np.abs(steps[first + width]))
        calm = np.abs(sum(steps[first + k] for k in range(width + 1))) < _CALM * leaps
        calm &= ~found[np.minimum(first[:, None] - _REACH + [0, width + 1], len(found) - 1)].any(
            axis=1
        )
        found[stands_out(first[calm], leaps[calm], _SURE)[:, None] + 1 + np.arange(width)] = True
    # A run's first or last sample shows one leap only, so it takes other glitches to doubt it.
    for rows, inward in ((data.starts, 1), (data.ends - 2, -1)):
        edge = rows[data.ends - data.starts > 3] + _REACH
        leaps = np.abs(steps[edge] - steps[edge + inward])
        calm = np.abs(steps[edge + inward] - steps[edge + 2 * inward]) < _CALM * leaps
        found[stands_out(edge[calm], leaps[calm]) + (inward < 0)] = True
    return found


def _steps(data: Trajectories, values: Array) -> Array:
    """From each row to the next, and NaN at the end of a run."""
    steps = np.diff(values, append=np.nan)
    steps[data.ends - 1] = np.nan
    return steps


def _spread(sizes: Array) -> Array:
    """The standard deviation of a Gaussian with these absolute values. A few wild ones pass."""
    return np.nanquantile(sizes, 0.7, axis=-1) / 1.036


def _inputs_leap(data: Trajectories) -> Array:
    """The steps at which an input switches, and so may well kick the state."""
    leaps = np.zeros(len(data), dtype=bool)
    for column in data.controls.T:
        sizes = np.abs(_steps(data, column))
        leaps |= sizes > _LEAP * _spread(sizes)
    return leaps
