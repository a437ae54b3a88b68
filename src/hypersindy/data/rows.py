"""Choosing rows and columns of trajectories, without joining what a gap parts."""

from dataclasses import replace

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.trajectories import Trajectories
from hypersindy.errors import InputError

_FEWEST_STEPS = 10  # to fit, and to score on


def run_ends(data: Trajectories, rows: Array) -> Array:
    """The row after the last of the run that each of `rows` is in."""
    return data.ends[data.run_of(rows)]


def steps_left(data: Trajectories, rows: Array) -> Array:
    """The steps of `dt` from each of `rows` to the end of its run."""
    spans = data.times[run_ends(data, rows) - 1] - data.times[rows]
    return np.round(spans / data.dt).astype(int)


def sample_numbers(data: Trajectories) -> Array:
    """At each row, how many of its trajectory's rows have held a measurement so far."""
    held = np.isfinite(data.states).any(axis=1)
    counts = np.cumsum(held)
    return counts - np.repeat((counts - held)[data.track_starts], data.track_lengths)


def select(data: Trajectories, rows: Array, stride: int = 1) -> Trajectories:
    """The rising `rows`. Wherever they are not `stride` apart, a new trajectory begins."""
    skips = np.flatnonzero(np.diff(rows) != stride) + 1
    tracks = np.union1d(data.tracks_among(rows), skips)
    firsts = rows[tracks]
    return replace(
        data,
        points=data.points[rows],
        times=data.times[rows],
        starts=np.union1d(tracks, np.flatnonzero(np.diff(run_ends(data, rows))) + 1),
        dt=data.dt * stride,
        derivatives=None,
        tracks=tracks,
        origins=None if data.origins is None else data.clock_times[firsts] - data.times[firsts],
    )


def stretches(data: Trajectories, firsts: Array, stops: Array) -> Trajectories:
    """The rows from each of `firsts` up to its `stops`, as a trajectory. They may overlap."""
    lengths = stops - firsts
    tracks = np.cumsum(lengths) - lengths
    rows = np.arange(lengths.sum()) + np.repeat(firsts - tracks, lengths)
    return replace(
        data,
        points=data.points[rows],
        times=data.times[rows],
        starts=np.union1d(tracks, np.flatnonzero(np.isin(rows, data.starts))),
        derivatives=None,
        tracks=tracks,
        origins=data.clock_times[firsts] - data.times[firsts],
        labels=(),
        covariates={},
    )


def alone(data: Trajectories, variable: int) -> Trajectories:
    """The rows in which `variable` was measured, with that column only and its own usual step."""
    values, name = data.points[:, [variable]], data.variables[variable]
    rows = np.flatnonzero(np.isfinite(values))
    if len(rows) == len(data):
        return Trajectories(values, data.times, data.starts, data.dt, (name,), tracks=data.tracks)
    joined = np.diff(run_ends(data, rows)) == 0
    times, dt = data.times[rows], data.dt
    if joined.any():
        dt = max(dt, float(np.quantile(np.diff(times)[joined], 0.5, method="lower")))
        joined &= np.diff(times) < 3.5 * dt
    starts = np.flatnonzero(np.append(True, ~joined))
    return Trajectories(values[rows], times, starts, dt, (name,), tracks=data.tracks_among(rows))


def moving(data: Trajectories) -> Array:
    """Which variables ever change."""
    return np.array([np.fmax.reduce(column) > np.fmin.reduce(column) for column in data.states.T])


def latest_values(states: Array) -> Array:
    """Each missing value as the last one that was measured, or else the first."""
    seen = np.isfinite(states)
    if seen.all():
        return states
    latest = np.where(seen, np.arange(len(states))[:, None], seen.argmax(axis=0))
    return np.nan_to_num(np.take_along_axis(states, np.maximum.accumulate(latest), axis=0))


def spread_out(count: int, most: int, stretches: int = 100) -> Array:
    """All of `count` positions, or evenly spread stretches of them, with `most` in all."""
    if count <= most:
        return np.arange(count)
    length = most // stretches
    firsts = np.linspace(0, count - length, stretches).astype(int)
    return (firsts[:, None] + np.arange(length)).ravel()


def split_off(data: Trajectories, share: float) -> tuple[Trajectories, Trajectories | None]:
    """The rows to fit, and the last `share` of them to score on."""
    if not share:
        return data, None
    cut = round(len(data) * (1 - share))
    held_out = data.between(cut, len(data))
    if min(cut, len(data) - cut - len(held_out.starts)) < _FEWEST_STEPS:
        raise InputError(
            f"holdout={share} of {len(data):,} rows leaves too few to fit or to score on. "
            "Change holdout, or record for longer."
        )
    note = f"The last {len(held_out):,} rows are held out, to score the model on."
    return replace(data.between(0, cut), notes=(*data.notes, note)), held_out
