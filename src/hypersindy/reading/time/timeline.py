"""A clock and the rows that it stamps, as ordered samples with their steps and gaps."""

from dataclasses import dataclass, field

import numpy as np

from hypersindy.arrays import Array
from hypersindy.errors import InputError
from hypersindy.reading.overrides import Overrides, ask, pasted
from hypersindy.reading.table.continuity import jumps, roughness
from hypersindy.reading.table.grouping import changes
from hypersindy.reading.table.table import Table
from hypersindy.reading.time.clock import Clock
from hypersindy.reading.time.ordering import Order, by_time, by_track
from hypersindy.reading.time.spacing import Spacing, count_spacing, sample_spacing, spread_evenly


@dataclass
class Timeline:
    """`spacing` has one step between each two rows of `order`. `left_out` counts by reason."""

    order: Order
    spacing: Spacing
    left_out: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def untimed(table: Table, tracks: Array, points: Array) -> Timeline:
    """Rows in the order stored, one step apart."""
    order = by_track(np.arange(len(table)), tracks)
    gaps = np.zeros(len(table), dtype=bool)
    pauses = table.pauses
    notes = []
    if 0 < len(pauses) < 0.45 * len(table):
        # A blank line is just that, unless the state leaps across it or it is a lone empty cell.
        usual = np.setdiff1d(np.arange(1, min(len(table), 100_000)), pauses)
        leap = 3 * roughness(points, usual - 1, usual)
        moves = jumps(points, pauses - 1, pauses)
        blocks = len(table.columns) == 1 or np.nansum(moves) > leap * len(moves)
        gaps[pauses if blocks else pauses[moves > 2 * leap]] = True
        if gaps.any():
            notes.append(f"{gaps.sum():,} blank line(s) were taken as gaps.")
    ticks = np.broadcast_to(1.0, len(table) - 1)
    return Timeline(order, Spacing(1.0, ticks, gaps[order.rows[1:]], "even"), notes=notes)


def timed(
    table: Table, tracks: Array, points: Array, clock: Clock, overrides: Overrides
) -> Timeline:
    """Rows in the clock's order. A row with no reading is a lost sample if it lies on the grid
    of the others, and otherwise an event, which says nothing of the step."""
    read, known = np.isfinite(points).any(axis=1), np.isfinite(clock.times)
    line = _ordered(table, np.flatnonzero(known), tracks, points, clock, overrides)
    events = 0 if overrides.empty or overrides.written else int((known & ~read).sum())
    if 0 < events < known.sum() - 1 and line.spacing.kind != "even":
        bare = _ordered(table, np.flatnonzero(known & read), tracks, points, clock, overrides)
        if line.spacing.is_uneven or bare.spacing.kind == "even":
            line = bare
            line.left_out["with no reading"] = events
    line.left_out["with no time"] = int((read & ~known).sum())
    return line


def _ordered(
    table: Table, stamped: Array, tracks: Array, points: Array, clock: Clock, overrides: Overrides
) -> Timeline:
    """Rows that share a time are merged in `points`, except for a written model."""
    complete: Array = np.all(np.isfinite(points), axis=1)
    left_out = {}
    order = by_time(stamped, tracks, clock.times, points)
    notes = [order.note] if order.note and not clock.backward else []
    scrambled = order.scrambled and overrides.time is None
    full = complete[order.rows]
    if (
        full.sum() > 2
        and not (full[1:] & full[:-1]).any()
        and not (clock.counter or overrides.partial or overrides.written)
    ):
        # One sensor is slower than the rest, so its samples set the pace.
        track = np.cumsum(order.first)[full]
        order = Order(order.rows[full], changes(track))
        left_out["between the samples of the slowest column"] = int((~full).sum())
    warnings = []

    steps = _steps(order, clock)
    if (steps == 0).any() and not overrides.written:
        if coarse := _coarse_clock(order, steps, points):
            doubt = (
                f"The times in {table.title(clock.columns[0])} are too coarse to tell neighbouring "
                "rows apart, so the rows were spread evenly. Check the step, or give system.dt."
            )
            return Timeline(order, coarse, left_out, notes, [doubt])
        order, copies, clashes = _without_repeats(order, steps, points, complete)
        left_out |= {"repeated": copies, "at a time already taken": clashes}
        if clashes > 0.3 * len(stamped):
            raise InputError(
                f"In {table.source}, {clashes:,} of {len(stamped):,} rows repeat a time in "
                f"{table.title(clock.columns[0])} with other values. If they are several "
                "trajectories, name the column that tells them apart with system.trajectory. "
                "If that column is not the time, set system.time to another, or to false."
            )
        if clashes:
            warnings.append(
                f"{clashes:,} row(s) repeat a time with other values; the first of each was kept. "
                "If they belong to another trajectory, add an id column."
            )
        steps = _steps(order, clock)
    if clock.counter:
        return Timeline(order, count_spacing(steps), left_out, notes, warnings)
    even = not np.nanmax(steps, initial=0) > (1 + 1e-7) * np.nanmin(steps, initial=np.inf)
    moves = None if even else jumps(points, order.rows[:-1], order.rows[1:])
    spacing = sample_spacing(steps, moves, clock.blur, overrides.written)
    if scrambled and spacing.is_uneven and not overrides.written:
        where = table.title(clock.columns[0])
        raise ask(
            f"In {table.source}, the rows follow one another more smoothly as they are than in "
            f"the order of {where}.",
            {
                pasted("time", clock.columns): f"{where} is the time",
                "system.time=false": "it is not, and the rows keep their order",
            },
        )
    return Timeline(order, spacing, left_out, notes, warnings)


def _steps(order: Order, clock: Clock) -> Array:
    steps = np.diff(clock.times[order.rows])
    steps[order.first[1:]] = np.nan
    return steps


def _coarse_clock(order: Order, steps: Array, points: Array) -> Spacing | None:
    """Rows that share a time but follow one another, as when seconds stamp a 10 Hz signal."""
    rows = order.rows
    ties, ahead = np.flatnonzero(steps == 0), np.flatnonzero(steps > 0)
    if len(ties) < max(5, 0.03 * len(steps)) or len(ahead) < 3:
        return None
    tied = roughness(points, rows[ties], rows[ties + 1])
    if not 0.7 < tied / (roughness(points, rows[ahead], rows[ahead + 1]) or np.inf) < 1.4:
        return None
    # Among interleaved trajectories, a row's nearest kin is one whole round further on.
    lag = max(2, round(len(ties) / len(ahead)) + 1)
    if roughness(points, rows[:-lag], rows[lag:]) < 0.9 * tied:
        return None
    return spread_evenly(steps)


def _without_repeats(
    order: Order, steps: Array, points: Array, complete: Array
) -> tuple[Order, int, int]:
    """The first complete row at each time, and how many others were copies or differed."""
    new = np.append(True, steps != 0)
    moment = np.cumsum(new)
    rows = order.rows[np.lexsort((~complete[order.rows], moment))]
    extra, kept = rows[~new], rows[new][moment[~new] - 1]
    clashes = int((complete[extra] & (points[extra] != points[kept]).any(axis=1)).sum())
    for values in points.T if not complete[kept].all() else ():
        gives = np.isnan(values[kept]) & np.isfinite(values[extra])
        values[kept[gives]] = values[extra[gives]]
    return Order(rows[new], order.first[new]), len(extra) - clashes, clashes
