"""Unbroken runs of samples, stored end to end."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hypersindy.arrays import Array

_FAR = 3.0  # times a trial's length


@dataclass(frozen=True, eq=False)
class Trajectories:
    """Samples in time order. A gap, or another trajectory, starts a new run.

    A reader that is asked for partial rows leaves NaN among the variables. One that reads for a
    written model leaves it in any column, and keeps rows that share a time.

    Attributes:
        points: (rows, symbols) in float64: the variables, then any inputs.
        times: (rows,), rising within a run, not always evenly.
        starts: The first row of each run, beginning with 0.
        dt: The typical step.
        derivatives: (rows, variables), where the user measured them.
        notes: What was understood of the source, in plain words.
        warnings: Doubts about the source, each with what to try.
        tracks: The first row of each separate trajectory. Time goes on over any other break.
            None makes every run a trajectory.
        calendar: For dated samples, the lengths of the day and the year in the unit of `times`.
        origins: For each trajectory, what the source's clock read when `times` is 0, in the unit
            of `times`. Dates count from the start of 1970. None stands for 0.
        labels: What the source calls each trajectory, or nothing.
        covariates: The other columns that hold one value for each trajectory, NaN where unknown.
        columns: The names of all the source's columns, used or not.
        doses: The columns of a dosing table that hold amounts, given at once on their rows.
        infusions: Those that hold rates, each in force from its row until the next.
        limits: For a column with cells such as <0.05 or >100, its lower and its upper limit.
        angles: The variables that were unwrapped, each with its lowest value and a whole turn.
    """

    points: Array
    times: Array
    starts: Array
    dt: float
    variables: tuple[str, ...]
    inputs: tuple[str, ...] = ()
    derivatives: Array | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    tracks: Array | None = None
    calendar: tuple[float, ...] = ()
    origins: Array | None = None
    labels: tuple[str, ...] = ()
    covariates: dict[str, Array] = field(default_factory=dict)
    columns: tuple[str, ...] = ()
    doses: tuple[str, ...] = ()
    infusions: tuple[str, ...] = ()
    limits: dict[str, tuple[float | None, float | None]] = field(default_factory=dict)
    angles: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    @classmethod
    def regular(
        cls,
        runs: Sequence[Array],
        dt: float,
        variables: Sequence[str],
        inputs: Sequence[str] = (),
    ) -> "Trajectories":
        """Evenly sampled `runs`, each (rows, symbols), that are known to be clean."""
        lengths = [len(run) for run in runs]
        return cls(
            np.concatenate(runs, dtype=float),
            np.concatenate([np.arange(length) * dt for length in lengths]),
            np.cumsum([0, *lengths[:-1]]),
            dt,
            tuple(variables),
            tuple(inputs),
        )

    def __len__(self) -> int:
        return len(self.points)

    @property
    def states(self) -> Array:
        return self.points[:, : len(self.variables)]

    @property
    def controls(self) -> Array:
        """The inputs' columns."""
        return self.points[:, len(self.variables) :]

    @property
    def ends(self) -> Array:
        """The row after each run's last."""
        return np.append(self.starts[1:], len(self))

    @property
    def track_starts(self) -> Array:
        return self.starts if self.tracks is None else self.tracks

    @property
    def track_lengths(self) -> Array:
        return np.diff(self.track_starts, append=len(self))

    def run_of(self, rows: Array | int) -> Array:
        """Which run each of the `rows` is in."""
        return np.searchsorted(self.starts, np.asarray(rows), side="right") - 1

    def track_of(self, rows: Array | int) -> Array:
        """Which trajectory each of the `rows` is in."""
        return np.searchsorted(self.track_starts, np.asarray(rows), side="right") - 1

    @property
    def clock_times(self) -> Array:
        """`times` on the source's own clock, on which all trajectories share a season's phase."""
        if self.origins is None:
            return self.times
        return self.times + np.repeat(self.origins, self.track_lengths)

    @property
    def is_near_zero(self) -> bool:
        """Whether the clock counts from the start of a trial, and not from a far date."""
        clock, firsts = self.clock_times, self.track_starts
        longest = max(np.max(np.maximum.reduceat(clock, firsts) - clock[firsts]), self.dt)
        return bool(0 <= clock[firsts].min() <= _FAR * longest)

    @property
    def cycles(self) -> list[float]:
        """Those of the `calendar`'s periods that the samples resolve, and span a few times."""
        span = np.sum(self.times[self.ends - 1] - self.times[self.starts])
        return [period for period in self.calendar if 3 * self.dt < period < span / 2.5]

    def rows_with(self, before: int, after: int) -> Array:
        """The rows that have that many neighbours on each side within their own run."""
        lengths = self.ends - self.starts
        rows = np.arange(len(self))
        inside = rows - np.repeat(self.starts, lengths) >= before
        inside &= np.repeat(self.ends, lengths) - rows > after
        return rows[inside]

    def between(self, first: int, stop: int) -> "Trajectories":
        """The rows from `first` up to `stop`."""
        tracks = self.track_starts
        inner = self.starts[(self.starts > first) & (self.starts < stop)]
        opening = np.append(first, tracks[(tracks > first) & (tracks < stop)])
        return replace(
            self._tracks_at(opening),
            points=self.points[first:stop],
            times=self.times[first:stop],
            starts=np.append(0, inner - first),
            derivatives=None if self.derivatives is None else self.derivatives[first:stop],
            tracks=opening - first,
        )

    def tracks_among(self, rows: Array) -> Array:
        """`tracks` for a selection of rising `rows`."""
        return np.flatnonzero(_opens(self.track_starts, rows))

    def only(self, rows: Array) -> "Trajectories":
        """The rising `rows`, with a gap wherever others are left out."""
        tracks = self.tracks_among(rows)
        return replace(
            self._tracks_at(rows[tracks]),
            points=self.points[rows],
            times=self.times[rows],
            starts=np.flatnonzero(_opens(self.starts, rows) | (np.diff(rows, prepend=-2) > 1)),
            derivatives=None if self.derivatives is None else self.derivatives[rows],
            tracks=tracks,
        )

    def filled(self) -> Array:
        """The states, each empty cell on the line between its variable's neighbouring samples."""
        states, rows = self.states.copy(), np.arange(len(self))
        for column in states.T:
            seen = np.isfinite(column)
            if seen.any() and not seen.all():
                column[:] = np.interp(rows, rows[seen], column[seen])
        return states

    def complete(self) -> "Trajectories":
        """Only the rows in which every variable was measured, which may be none.

        If no two of them are neighbours, one sensor is slower than the rest and sets the step.
        """
        rows = np.flatnonzero(np.isfinite(self.points).all(axis=1))
        if len(rows) == len(self):
            return self
        data = self.only(rows)
        lost = len(self) - len(rows)
        steps = np.diff(data.times)
        steps[data.track_starts[1:] - 1] = np.inf
        if len(data.starts) == len(rows) and np.isfinite(steps).sum() > 1:
            usual = np.quantile(steps[np.isfinite(steps)], 0.5, method="lower")
            note = f"Left out: {lost:,} rows between the samples of the slowest column."
            return replace(
                data,
                starts=np.append(0, np.flatnonzero(steps > 1.5 * usual) + 1),
                dt=float(f"{usual:.10g}"),
                notes=(*self.notes, note),
            )
        note = f"Left out: {lost:,} row{'s' * (lost > 1)} with a missing value."
        warnings = self.warnings
        if lost > len(rows):
            absent = np.isnan(self.states).sum(axis=0)
            warnings += (
                f"Most rows are left out. Column {self.variables[absent.argmax()]!r} lacks "
                f"{absent.max():,} values. If you can do without it, leave it out.",
            )
        return replace(data, notes=(*self.notes, note), warnings=warnings)

    def _tracks_at(self, rows: Array) -> "Trajectories":
        """With what is known of each trajectory cut down to those that hold the `rows`."""
        which = self.track_of(rows)
        return replace(
            self,
            origins=None if self.origins is None else self.origins[which],
            labels=tuple(self.labels[k] for k in which) if self.labels else (),
            covariates={name: values[which] for name, values in self.covariates.items()},
        )


def moments(data: Trajectories, rows: Array, most: int = 8) -> str:
    """When the first of some rows were sampled, in words."""
    tracks = data.track_of(rows[:most]) + 1
    said = [
        f"{time:.10g}" + f" (trajectory {track})" * (len(data.track_starts) > 1)
        for time, track in zip(data.times[rows[:most]], tracks, strict=True)
    ]
    rest = f" and {len(rows) - most:,} more" * (len(rows) > most)
    return f"time{'s' * (len(rows) > 1)} {', '.join(said)}{rest}"


def _opens(starts: Array, rows: Array) -> Array:
    """Whether each of the rising `rows` is the first that is left after one of the `starts`."""
    return np.diff(np.searchsorted(starts, rows, side="right"), prepend=0) > 0
