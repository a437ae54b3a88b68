"""What a user knows, as text: read beside the data and the other settings, and fitted."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hypersindy.arrays import Array
from hypersindy.assumptions import Assumptions
from hypersindy.data.angles import unwrapped, with_angles
from hypersindy.data.clipping import Limits
from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.bounds import bounds_array
from hypersindy.errors import InputError
from hypersindy.findings import worded
from hypersindy.language.equations import Equations
from hypersindy.language.laws import LAWS
from hypersindy.language.reader import names_in, read_equations
from hypersindy.model.constants import Key
from hypersindy.model.model import Model
from hypersindy.model.spec import LibrarySpec
from hypersindy.model.written import dosed_inputs, with_candidates, written_model
from hypersindy.search.result import Estimate
from hypersindy.search.screening.written import suits_regression


@dataclass(frozen=True, eq=False)
class Known:
    """The `model` of the text that was `read`, and the `data` in its order.

    Attributes:
        allowed, forced: Masks of the terms that `...` offers, and of those that it must take.
        given: Values to start from.
        is_screened: Whether regression fits it, since it has too many variables for the filter.
    """

    model: Model
    read: Equations
    data: Trajectories
    allowed: Array
    forced: Array
    given: Mapping[str, float]
    varies: str | Sequence[str]
    is_screened: bool = False


def stated(data: Trajectories, spec: LibrarySpec, assumptions: Assumptions) -> Known:
    assert assumptions.known is not None
    if spec.conserve:
        raise InputError(
            "conserve cannot be used beside known. Write each flow into both of its equations, "
            "with one constant, and leave conserve out."
        )
    if assumptions.order != "auto":
        raise InputError("The equations in known state their own order. Leave order out.")
    if assumptions.hidden not in ("auto", "none"):
        raise InputError(
            f"hidden={assumptions.hidden} cannot be used beside known. Give the unmeasured "
            "variable a line of its own, as in dx/dt = v; dv/dt = -k*x, and leave hidden out."
        )
    read = _read(assumptions.known, data, spec)
    # Counts and amounts are no angles, whatever their range.
    amounts = [each.column for each in read.measurements if each.law and LAWS[each.law].is_amount]
    data = with_angles(data, assumptions.angles, amounts)
    spec = spec.with_angles(data.angles)
    model = written_model(read, data.dt, spec.parameters or {}, assumptions.periods)
    assumptions.check_names(model.variables, model.inputs)
    if new := {name: ends for name, ends in read.angles.items() if name not in data.angles}:
        data = unwrapped(data, {**data.angles, **new})
    is_screened = suits_regression(model, data, spec, assumptions)
    model, allowed = with_candidates(model, read, spec, is_screened)
    data = arranged(data, model)
    assumptions.check_columns(data.variables)
    forced = spec.constraints(model.library)[1]
    for key in (key for key in model.fixed if key.kind == "drift"):
        forced[key.place, key.term] = False
    model = _timed(model, read, data, assumptions)
    return Known(
        model,
        read,
        data,
        allowed | forced,
        forced,
        spec.parameters or {},
        assumptions.varies,
        is_screened,
    )


def _read(text: str, data: Trajectories, spec: LibrarySpec) -> Equations:
    have = (*data.variables, *data.inputs, *data.covariates)
    # The column of the times is among the source's, but a text calls time t.
    unused = [name for name in data.columns if name not in (*have, "t")]
    for name in (name for name in names_in(text) if name in unused):
        raise InputError(
            f"The equations use {name!r}, but that column holds the times, the trials' names or "
            "text. Write t for the time, or rename one of the two."
        )
    return read_equations(text, list(dict.fromkeys([*have, *unused])), spec.parameters or ())


def arranged(data: Trajectories, model: Model) -> Trajectories:
    """The `model`'s channels, and then its inputs with no cell empty."""
    symbols, lengths = (*data.variables, *data.inputs), data.track_lengths

    def column(name: str) -> Array:
        if name in symbols:
            return data.points[:, symbols.index(name)]
        return np.repeat(data.covariates[name], lengths)

    names = tuple(channel.name for channel in model.channels)
    columns = list(map(column, names))
    for channel, values in zip(model.channels, columns, strict=True):
        if need := channel.law.objection(values[np.isfinite(values)]):
            raise InputError(
                f"A {channel.law.name} law needs {need}, and the column {channel.name!r} holds "
                "others. Use another law, such as normal, or blank those cells."
            )
    for name in model.inputs:
        if name in dosed_inputs(model):
            columns.append(np.nan_to_num(column(name)))
        else:
            columns.append(_filled(data, name, column(name), name in data.infusions))
    points = np.column_stack(columns)
    return replace(data, points=points, variables=names, inputs=model.inputs, derivatives=None)


def _filled(data: Trajectories, name: str, values: Array, is_held: bool) -> Array:
    cuts, parts = data.track_starts[1:], []
    for k, (times, own) in enumerate(
        zip(np.split(data.times, cuts), np.split(values, cuts), strict=True)
    ):
        seen = np.flatnonzero(np.isfinite(own))
        if not len(seen):
            trial = data.labels[k] if data.labels else str(k + 1)
            raise InputError(
                f"The input {name!r} has no value in trial {trial}. Fill it in, or leave that "
                "trial out."
            )
        last = seen[np.maximum(np.searchsorted(seen, np.arange(len(own)), "right") - 1, 0)]
        between = own[last] if is_held else np.interp(times, times[seen], own[seen])
        parts.append(np.where(np.isfinite(own), own, between))
    return np.concatenate(parts)


def _timed(model: Model, read: Equations, data: Trajectories, assumptions: Assumptions) -> Model:
    """With the settings that a text need not hold. Only a signal's dead time is looked for."""
    steps = np.diff(data.controls, axis=0)
    steps[data.track_starts[1:] - 1] = 0
    signals = [
        i
        for i, name in enumerate(model.inputs)
        if steps[:, i].any() and name not in (*read.dosed, *data.infusions)
    ]
    named = assumptions.named_delays
    for name in (name for name in read.dosed if named.get(name)):
        raise InputError(
            f"delays names {name!r}, which is a dose. Write its dead time in the equations, as in "
            f"A += {name}(t - {named[name]:g})."
        )
    delays = {
        Key("delay", i): named.get(name, 0.0)
        for i, name in enumerate(model.inputs)
        if name in named or i not in signals
    }
    bounds = bounds_array(assumptions.bounds, model.variables)
    if bounds is not None and model.bounds is not None:
        bounds = np.array(
            [np.maximum(bounds, model.bounds)[0], np.minimum(bounds, model.bounds)[1]]
        )
    is_steady = bool(signals) and np.mean(steps[:, signals] == 0) > 0.5
    return replace(
        model,
        fixed=delays | model.fixed,
        held_inputs=model.held_inputs or bool(data.infusions) or bool(is_steady),
        from_zero=data.is_near_zero,
        exposure=model.exposure or assumptions.exposure,
        bounds=model.bounds if bounds is None else bounds,
    )


def fit_known(
    known: Known, seed: int, tell: Callable[[str], None], events: tuple[str, ...], piles: Limits
) -> Estimate:
    from hypersindy.search.problem import Budget  # these import Numba
    from hypersindy.search.written.fit import fit_written
    from hypersindy.search.written.problem import written_problem

    problem = written_problem(known.model, known.read, known.data, known.allowed, known.forced)
    problem = replace(problem, budget=Budget(tell=tell), events=events)
    fit = fit_written(problem, known.read, known.given, known.varies, seed, piles)
    model, found, first = known.model, fit.model, known.data.clock_times[0]
    notes = [
        f"The input {name!r} acts after a dead time of {d:.4g}." for name, d in found.delays.items()
    ]
    if unused := known.read.unused:
        notes.append(f"No line of the equations uses {', '.join(unused)}.")
    warnings = list(found.warnings)
    if model.starts and not model.from_zero:
        warnings.append(worded("far_start", first=first))
    return fit.amended(notes=(*found.notes, *notes), warnings=tuple(warnings))
