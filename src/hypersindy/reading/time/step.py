"""The length and unit of the step: from the clock, a comment or the user, who may disagree."""

import math
from dataclasses import dataclass

import numpy as np

from hypersindy.arrays import Array
from hypersindy.errors import InputError
from hypersindy.reading import units
from hypersindy.reading.overrides import Overrides
from hypersindy.reading.table.names import time_rank
from hypersindy.reading.table.table import Table
from hypersindy.reading.time.clock import Clock, is_age
from hypersindy.reading.time.spacing import Spacing

_MINUTE = 60.0
_PACES = {"even": "", "rounded": " (the times are rounded or jitter)"}


@dataclass(frozen=True, eq=False)
class Step:
    """`dt` for each part of the table. `account` says where it came from."""

    dt: Array
    account: str
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def find_step(table: Table, clock: Clock | None, spacing: Spacing, overrides: Overrides) -> Step:
    stated = {dt for own in table.stated_dt for dt in own}
    if clock and not clock.counter:
        counts = spacing.dt == 1 and not clock.unit
        if not (counts and (overrides.dt or stated)):
            return _measured(table, clock, spacing, overrides, stated)
    return _given(table, clock, spacing, overrides, stated)


def same_dt(one: float, other: float) -> bool:
    """The same, perhaps in milliseconds against seconds."""
    return any(abs(one / (other * factor) - 1) < 0.02 for factor in (1e-3, 1, 1e3, 1e6))


def _measured(
    table: Table, clock: Clock, spacing: Spacing, overrides: Overrides, stated: set[float]
) -> Step:
    option = "t" if overrides.in_memory else "system.dt"
    where = " and ".join(map(table.title, clock.columns))
    seconds = spacing.dt * clock.seconds
    factor = _conversion(table, clock.seconds, overrides)
    measured = spacing.dt if factor == 1 else float(f"{spacing.dt * factor:.14g}")
    dt = overrides.dt or measured
    rival = overrides.dt or factor * min(stated or [spacing.dt], key=lambda s: abs(s - spacing.dt))
    close = math.isclose(rival, measured, rel_tol=0.3 if spacing.is_uneven else 0.02)
    notes, warnings = [], []
    # Dates have no natural unit, so a step that is given beside them only chooses one.
    chooses = (clock.stamped or clock.dated) and seconds >= _MINUTE and not overrides.time_unit
    if chooses and not close and overrides.dt:
        notes.append(f"One unit of time is {seconds / dt:.6g} s, from {option}.")
    elif not close and not same_dt(measured, rival):
        warnings.append(
            f"The times in {where} step by {measured:.6g}, but "
            f"{option if overrides.dt else 'a comment'} says {rival:.6g}. "
            f"The step was taken as {dt:.6g}; if that is wrong, "
            f"{'leave out' if overrides.dt else 'give'} {option}."
        )
    elif close and spacing.is_uneven:
        dt = measured  # The two agree, and the times are the more exact.
    unit = (overrides.time_unit or clock.unit) if dt == measured else ""
    shown = f"{dt:.{10 if dt % 1 == 0 else 6}g} {unit}".strip()
    if seconds >= _MINUTE and units.SECONDS[units.name_of(seconds)] > seconds / dt * 1.001:
        shown = f"{units.spoken(seconds)} = {shown}"
    if clock.backward:
        notes.append("Those times count back from the present, so the oldest row comes first.")
    elif is_age(table.columns[clock.columns[0]]) and not overrides.time_direction:
        notes.append("Add system.time_direction=backward if that is an age before the present.")
    notes += _offer_unit(seconds, clock.seconds, overrides)
    account = f"Time: {where}, step {shown}{_PACES.get(spacing.kind, ' (uneven)')}."
    return Step(np.full(len(table.parts), dt), account, tuple(notes), tuple(warnings))


def _given(
    table: Table, clock: Clock | None, spacing: Spacing, overrides: Overrides, stated: set[float]
) -> Step:
    where = " and ".join(map(table.title, clock.columns)) if clock else ""
    notes, warnings = [], []
    if overrides.dt:
        dt = np.full(len(table.parts), overrides.dt)
        origin = f"from {'t' if overrides.in_memory else 'system.dt'}"
    elif len(stated) == 1 or all(len(own) == 1 for own in table.stated_dt):
        dt = np.array([(own or tuple(stated))[0] for own in table.stated_dt]) * spacing.dt
        length = units.seconds_in(table.dt_unit)
        notes += _offer_unit(dt.min() * length, length, overrides)
        dt, origin = dt * _conversion(table, length, overrides), "stated in the file"
    elif stated:
        raise InputError(
            f"{table.source} states several steps ({', '.join(f'{s:g}' for s in sorted(stated))}). "
            "Give the time between samples with system.dt."
        )
    else:
        raise _no_step(table, clock, overrides)
    if spacing.dt != 1 and not overrides.dt:
        warnings.append(
            f"The numbers in {where} count in steps of {spacing.dt:g}, and the stated dt was taken "
            "as the time per count. If it is the time between rows, give it as system.dt."
        )
    shown = " to ".join(dict.fromkeys(f"{end:.6g}" for end in (dt.min(), dt.max())))
    unit = overrides.time_unit or ("" if overrides.dt else table.dt_unit)
    counted = f", with samples counted by {where}" if clock else ""
    account = f"Time: step {f'{shown} {unit}'.strip()} {origin}{counted}."
    return Step(dt, account, tuple(notes), tuple(warnings))


def _conversion(table: Table, length: float, overrides: Overrides) -> float:
    """From a unit of `length` seconds to the one that the user wants."""
    if overrides.time_unit and length:
        return length / units.seconds_in(overrides.time_unit)
    if overrides.time_unit and not overrides.dt:
        raise InputError(
            f"{table.source} does not say in which unit its times are, so system.time_unit cannot "
            f"convert them. Leave it out, or give the step in that unit as system.dt."
        )
    return 1.0


def _offer_unit(seconds: float, length: float, overrides: Overrides) -> list[str]:
    """For a step of `seconds` that is counted in a much shorter unit of that `length`."""
    better = units.name_of(seconds)
    if overrides.dt or overrides.time_unit or seconds < _MINUTE or units.SECONDS[better] <= length:
        return []
    mend = (
        "Give t=1 for rates per step."
        if overrides.in_memory
        else f"Add system.time_unit={better} for rates per {better}."
    )
    return [f"Rates are per {units.name_of(length)}. {mend}"]


def _no_step(table: Table, clock: Clock | None, overrides: Overrides) -> InputError:
    if overrides.in_memory:
        return InputError("Give t: the time between samples, as in t=0.01, or each sample's time.")
    for i, column in enumerate(table.columns):
        if column.kind == "text" and time_rank(column.name):
            return InputError(
                f"Cannot read the times in {table.title(i)} of {table.source}, such as "
                f"{str(column.labels[0])[:40]!r}. Describe them with system.time_format, "
                "or give the time between samples with system.dt."
            )
    other = " If a column holds the time, name it with system.time."
    if clock:
        where = table.title(clock.columns[0])
        other = f" Or add system.time={clock.columns[0]} if {where} is the time itself."
    if any(column.role == "variable" for column in table.columns):
        other = ""
    return InputError(
        f"{table.source} has no time column and states no dt. Give the time between samples, "
        f"as in system.dt=0.01 for 100 a second.{other}"
    )
