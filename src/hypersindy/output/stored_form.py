"""A model as a header of JSON values and named arrays, and back. See docs/formats.md."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hypersindy.arrays import Array, checked
from hypersindy.errors import InputError
from hypersindy.language.expression import Expression
from hypersindy.language.laws import LAWS
from hypersindy.model.constants import JUMPS, KINDS, OUTLIERS, Key, Values, of_kind
from hypersindy.model.fitted import FittedModel
from hypersindy.model.library import Library, Term
from hypersindy.model.model import WAYS, Channel, Model
from hypersindy.model.seasons import season_names
from hypersindy.model.sources import Z_GRID, Law
from hypersindy.model.variation import Variation, Varying

FORMAT = 3
_FLAGS = ("continuous", "held_inputs", "timed", "from_zero", "is_map")
_OF_TRIALS = ("centres", "within", "offsets", "errors", "starts")
_Header = dict[str, Any]
_Arrays = dict[str, Array]


def to_stored(model: FittedModel) -> tuple[_Header, dict[str, Array | None]]:
    ode = model.ode
    law, law_arrays = ode.law.stored()
    header = {
        "format": FORMAT,
        "variables": ode.variables,
        "inputs": ode.library.inputs,
        "terms": [_term_entry(term) for term in ode.library.terms],
        "names": ode.names,
        "ties": [[_row(key), _formula(tie)] for key, tie in ode.ties.items()],
        "ranges": {name: list(map(_finite, ends)) for name, ends in ode.ranges.items()},
        "channels": [
            {"name": c.name, "law": c.law.name, "mean": _formula(c.expression)}
            | {"spread": _formula(c.spread), "limits": list(map(_finite, c.limits))}
            for c in ode.channels
        ],
        **{
            part: [[place, _formula(formula)] for place, formula in getattr(ode, part).items()]
            for part in ("starts", "doses", "derived")
        },
        "law": {"kind": ode.law.kind, "sources": ode.law.count, **law},
        **{name: bool(getattr(ode, name)) for name in _FLAGS},
        **{
            name: getattr(ode, name) for name in ("dt", "periods", "exposure", "changes", "written")
        },
        **{name: getattr(model, name) for name in ("recipe", "derivative", "notes", "warnings")},
        **{name: getattr(model, name) for name in ("settings", "skill", "log_likelihood")},
        "interpolation": ode.interpolation,
        "by_free_run": model.by_free_run,
        "angles": dict(ode.angles),
        "shrinkage": model.shrinkage,
        "errors": list(model.parameter_stderr),
        "profiles": list(model.profiles),
    }
    arrays = {
        "keys": np.array(list(map(_row, ode.values)), dtype=np.int32).reshape(-1, 5),
        "values": np.array(list(ode.values.values()), dtype=float),
        "fixed": np.array([key in ode.fixed for key in ode.values], dtype=bool),
        "directions": ode.flows,
        "scale": ode.scale,
        "bounds": ode.bounds,
        "start": model.start,
        "poles": None if model.poles is None else np.array([model.poles.real, model.poles.imag]),
        "mean_errors": model.mean_errors,
        "parameter_stderr": np.array(list(model.parameter_stderr.values()), dtype=float),
        **law_arrays,
        **{f"jump_shape.{i}": shape for i, shape in ode.jump_shapes.items()},
        **{f"profile.{k}": profile for k, profile in enumerate(model.profiles.values())},
        **{f"encoder.{name}": values for name, values in model.encoder.items()},
    }
    if (variation := model.variation) is not None:
        parts = [[_row(key), _finite(low), _finite(high)] for key, low, high in variation.parts]
        header["variation"] = {"parts": parts, "labels": variation.labels}
        arrays |= {f"variation.{name}": getattr(variation, name) for name in _OF_TRIALS}
    for name, table in ("stderr", model.stderr), ("couplings", model.couplings):
        if table is not None:
            arrays[f"{name}_at"], arrays[name] = np.argwhere(table), table[table != 0]
    if model.occupancy is not None:
        arrays["occupancy_mean"], arrays["occupancy_covariance"] = model.occupancy
    return header, arrays


def _row(key: Key) -> list[int]:
    return [KINDS.index(key.kind), key.place, key.term, key.source, key.trial]


def _finite(end: float) -> float | None:
    return end if math.isfinite(end) else None


def _formula(expression: Expression | None) -> str | None:
    return None if expression is None else expression.text


def _term_entry(term: Term) -> _Header:
    entry: _Header = {"name": term.name}
    entry |= {"expression": term.expression.text} if term.expression else {"factors": term.factors}
    if term.expression and term.expression.parameters:
        entry["parameters"] = dict(term.expression.parameters)
    return entry | {"noise_only": True} if term.noise_only else entry


def from_stored(header: _Header, arrays: _Arrays) -> FittedModel:
    """Raises KeyError, ValueError and their like if the parts do not fit together."""
    ode = _frame(header, arrays)
    count, shape = len(ode.variables), (len(ode.variables), len(ode.library))
    if header["format"] < 3:
        stderr = _optional(arrays, "stderr", shape)
        ode, names = _from_dense(ode, header, arrays, stderr), list(ode.names)
    else:
        ode, names = _filled(ode, header, arrays), header["errors"]
        stderr = _scattered(arrays, "stderr", shape)
    if not 0 <= ode.exposure <= 1 or (ode.numbers("delay", len(ode.inputs)) < 0).any():
        raise ValueError("its exposure or a delay is out of range")
    if len(ode.ways) != len(ode.inputs) or not set(ode.ways) <= set(WAYS):
        raise ValueError("its interpolation is not that of its inputs")
    occupancy = None
    if "occupancy_mean" in arrays:
        occupancy = (
            checked(arrays, "occupancy_mean", (count,)),
            checked(arrays, "occupancy_covariance", (count, count)),
        )
    errors = _optional(arrays, "parameter_stderr", (len(names),))
    skill, likelihood = header.get("skill"), header.get("log_likelihood")
    poles = _optional(arrays, "poles", (2, count))
    model = FittedModel(
        ode,
        recipe=str(header["recipe"]),
        derivative=str(header["derivative"]),
        stderr=stderr,
        notes=tuple(map(str, header["notes"])),
        warnings=tuple(map(str, header["warnings"])),
        encoder={
            name.removeprefix("encoder."): values
            for name, values in arrays.items()
            if name.startswith("encoder.")
        },
        settings=dict(header["settings"]),
        start=_optional(arrays, "start", (None,)),
        occupancy=occupancy,
        skill=None if skill is None else dict(skill),
        parameter_stderr={} if errors is None else dict(zip(names, errors.tolist(), strict=True)),
        couplings=_scattered(arrays, "couplings", (count, count)),
        shrinkage=header.get("shrinkage") and float(header["shrinkage"]),
        log_likelihood=None if likelihood is None else float(likelihood),
        poles=None if poles is None else poles[0] + 1j * poles[1],
        by_free_run=bool(header.get("by_free_run")),
        profiles={
            str(name): checked(arrays, f"profile.{k}", (2, None), finite=False)
            for k, name in enumerate(header.get("profiles", ()))
        },
    )
    if "variation" in header:
        model = replace(model, variation=_variation(ode, header["variation"], arrays))
    if model.start is not None and len(model.start) not in (count, len(model.measured)):
        raise ValueError(f"start has the shape {model.start.shape}, not {(count,)}")
    modes = _optional(arrays, "mean_errors", (None, len(model.uncertain)))
    return replace(model, mean_errors=modes)


def _variation(ode: Model, entry: _Header, arrays: _Arrays) -> Variation:
    keys = {tuple(_row(key)): key for key in ode.values}
    parts = tuple(
        Varying(
            keys[tuple(row)],
            -math.inf if low is None else float(low),
            math.inf if high is None else float(high),
        )
        for row, low, high in entry["parts"]
    )
    count, trials = len(parts), len(arrays["variation.offsets"])
    shapes = (None, count), (count, count), (trials, count), (trials, count, count)
    centres, within, offsets, errors = (
        checked(arrays, f"variation.{name}", shape)
        for name, shape in zip(_OF_TRIALS, shapes, strict=False)
    )
    starts = checked(arrays, "variation.starts", (trials, len(ode.variables)), finite=False)
    labels = tuple(map(str, entry["labels"]))
    if not count or not len(centres) or len(labels) not in (0, trials):
        raise ValueError("its trials and their law do not fit together")
    return Variation(parts, centres, within, offsets, errors, starts, labels)


def _frame(header: _Header, arrays: _Arrays) -> Model:
    """What every format holds alike: all but the constants and the channels."""
    library = _library(header)
    count = len(library.variables)
    dt, periods = float(header["dt"]), tuple(map(float, header.get("periods", ())))
    if not 0 < dt < math.inf:
        raise ValueError(f"its dt is {dt}")
    if periods and library.inputs[-2 * len(periods) :] != season_names(periods):
        raise ValueError("its periods are not those of its last inputs")
    bounds = _optional(arrays, "bounds", (2, count))
    if bounds is not None and not (bounds[0] < bounds[1]).all():
        raise ValueError("its bounds are not in order")
    entry, laws = header["law"], Law.kinds
    if entry["kind"] not in laws:
        raise ValueError(f"its law {entry['kind']!r} is unknown")
    sources = len(arrays["loadings"]) if header["format"] < 3 else int(entry["sources"])
    if sources > 1000 + sum(array.size for array in arrays.values()):
        raise ValueError(f"it has {sources} sources, and too few terms for them")
    angles = {
        str(n): (float(low), float(turn)) for n, (low, turn) in header.get("angles", {}).items()
    }
    if not all(math.isfinite(low) and 0 < turn < math.inf for low, turn in angles.values()):
        raise ValueError("an angle has no range")
    flags: _Header = {name: bool(header.get(name)) for name in _FLAGS}
    return Model(
        library,
        dt,
        law=laws[entry["kind"]].restored(entry, arrays, sources),
        scale=_optional(arrays, "scale", (count,)),
        periods=periods,
        exposure=float(header.get("exposure", 0)),
        bounds=bounds,
        angles=angles,
        interpolation=tuple(header.get("interpolation", ())),
        **flags,
    )


def _filled(frame: Model, header: _Header, arrays: _Arrays) -> Model:
    names, rows = tuple(map(str, header["names"])), checked(arrays, "keys", (None, 5))
    flows = _optional(arrays, "directions", (None, len(frame.variables)))
    directions = len(frame.variables if flows is None else flows)
    places = {"drift": directions, "noise": directions, "constant": len(names)}
    places |= dict.fromkeys(("sensor", "relative", *OUTLIERS), len(header["channels"]))
    places |= dict.fromkeys(JUMPS, len(frame.variables))
    places |= {"delay": len(frame.inputs), "start": len(frame.variables)}
    places["lag"] = len(frame.variables)

    def key_of(row: list[int]) -> Key:
        key = Key(KINDS[row[0]], row[1], row[2], source=row[3], trial=row[4])
        terms = range(len(frame.library)) if key.kind in ("drift", "noise") else [-1]
        sources = range(frame.law.count) if key.kind == "noise" else [-1]
        if (
            key.place not in range(places[key.kind])
            or key.term not in terms
            or key.source not in sources
        ):
            raise ValueError(f"one of its {key.kind} constants belongs to nothing")
        return key

    parts: tuple[Values, Values] = {}, {}
    numbers, fixed = (checked(arrays, name, (len(rows),)).tolist() for name in ("values", "fixed"))
    for row, value, is_fixed in zip(rows.tolist(), numbers, fixed, strict=True):
        parts[bool(is_fixed)][key_of(row)] = value
    model = replace(frame, free=parts[0], fixed=parts[1], flows=flows, names=names)
    changes = tuple(range(len(model.variables))[i] for i in header["changes"])
    symbols, named = model.library.symbols, model.parameters
    read = (*symbols, *(f"change({model.variables[i]})" for i in changes))

    def by_variable(part: str) -> dict[int, Expression]:
        own = range(len(model.variables))
        return {own[i]: _expression(text, symbols, named) for i, text in header[part]}

    def channel(entry: _Header) -> Channel:
        mean, spread = (entry[p] and _expression(entry[p], read, named) for p in ("mean", "spread"))
        return Channel(str(entry["name"]), mean, spread, LAWS[entry["law"]])

    model = replace(
        model,
        channels=tuple(map(channel, header["channels"])),
        ties={key_of(row): _expression(text, (), named) for row, text in header["ties"]},
        ranges={
            str(name): (-math.inf if low is None else low, math.inf if high is None else high)
            for name, (low, high) in header["ranges"].items()
        },
        starts=by_variable("starts"),
        doses=by_variable("doses"),
        changes=changes,
        derived={str(name): _expression(text, (), named) for name, text in header["derived"]},
        written=str(header["written"]),
        jump_shapes={
            i: checked(arrays, name, Z_GRID.shape)
            for i in model.jumps()
            if (name := f"jump_shape.{i}") in arrays
        },
    ).with_limits({c["name"]: c.get("limits", (None, None)) for c in header["channels"]})
    sizes = [model.values[key] for key in of_kind(model.values, *JUMPS[::2], *OUTLIERS)]
    spreads = [share["std"] for share in model.outliers.values()]
    if (
        min(sizes, default=0) < 0
        or not np.isfinite(spreads).all()
        or not np.less(*model.limits).all()
    ):
        raise ValueError("its jumps, outliers or limits are out of range")
    if tuple(c.name for c in model.channels[: model.direct]) != model.variables[: model.direct]:
        raise ValueError("its first channels are not its first variables")
    return model


def _from_dense(frame: Model, header: _Header, arrays: _Arrays, stderr: Array | None) -> Model:
    """Formats 1 and 2 held dense matrices. Format 1 is format 2 with none of its additions."""
    count, moving = len(frame.variables), checked(arrays, "moving", (None, 2))
    loadings = np.zeros((frame.law.count, count, len(frame.library)))
    loadings[:, moving[:, 0], moving[:, 1]] = checked(arrays, "loadings", (None, len(moving)))
    named = {Key("constant", k): v for k, v in enumerate(frame.library.parameters.values())}
    ode = replace(frame, free=named).with_dense(
        checked(arrays, "mean", loadings.shape[1:]), loadings
    )
    noise = _optional(arrays, "sensor_noise", (count if header["format"] == 1 else None,))
    if noise is not None:
        if not 0 < len(noise) <= count:
            raise ValueError(f"it measures {len(noise)} of {count} variables")
        ode = ode.with_sensor(noise, _optional(arrays, "sensor_relative", noise.shape))
    delays = checked(arrays, "delays", (len(ode.inputs),)).tolist() if "delays" in arrays else []
    fixed = {Key("delay", i): delay for i, delay in enumerate(delays)}
    # They marked what was not fitted, such as the 1 in dx/dt = x_dot, by an error of 0.
    if stderr is not None:
        fixed |= {k: ode.free[k] for k in of_kind(ode.free, "drift") if not stderr[k.place, k.term]}
    return replace(ode, free={k: v for k, v in ode.free.items() if k not in fixed}, fixed=fixed)


def _library(header: _Header) -> Library:
    variables, inputs = (tuple(map(str, header[key])) for key in ("variables", "inputs"))
    symbols = variables + inputs
    if not variables or len(set(symbols)) < len(symbols):
        raise ValueError("its variables are missing or repeated")
    terms = []
    for entry in header["terms"]:
        name, noise_only = str(entry["name"]), bool(entry.get("noise_only"))
        if "expression" in entry:
            expression = _expression(entry["expression"], symbols, entry.get("parameters", {}))
            terms.append(Term(name, (), expression, noise_only))
        elif all(type(i) is int and 0 <= i < len(symbols) for i in entry["factors"]):
            terms.append(Term(name, tuple(entry["factors"]), None, noise_only))
        else:
            raise ValueError(f"the term {name!r} uses a variable that it does not have")
    return Library(variables, tuple(terms), inputs)


def _expression(text: str, symbols: tuple[str, ...], named: Mapping[str, float]) -> Expression:
    try:
        return Expression(text, symbols, tuple(named.items()))
    except InputError as error:
        raise ValueError(str(error)) from None


def _scattered(arrays: _Arrays, name: str, shape: tuple[int, int]) -> Array | None:
    """A table of which only the entries that are not zero were stored."""
    if name not in arrays:
        return None
    table, at = np.zeros(shape), checked(arrays, f"{name}_at", (None, 2))
    table[at[:, 0], at[:, 1]] = checked(arrays, name, (len(at),), finite=False)
    return table


def _optional(arrays: _Arrays, name: str, shape: tuple[int | None, ...]) -> Array | None:
    return checked(arrays, name, shape, finite=False) if name in arrays else None
