"""A model as a header of JSON values and named arrays, and back. See docs/formats.md."""

import math
from typing import Any

import numpy as np

from hypersindy.arrays import Array
from hypersindy.errors import InputError
from hypersindy.language.expression import Expression
from hypersindy.model.channels import Sensor
from hypersindy.model.fitted import FittedModel
from hypersindy.model.library import Library, Term
from hypersindy.model.model import Model
from hypersindy.model.seasons import season_names
from hypersindy.model.sources import Z_GRID, IndependentSources, JointSources, Law

FORMAT = 2


def format_of(model: FittedModel) -> int:
    """The oldest format that holds all of `model`, so that older releases open what they can."""
    ode, sensor = model.ode, model.sensor or Sensor(np.empty(0))
    formulas = [term.expression.text for term in ode.library.terms if term.expression]
    beyond = [
        *(each is not None for each in (ode.bounds, model.occupancy, model.skill, sensor.relative)),
        *(model.hidden, model.delays, sensor.exposure, ode.periods, ode.is_map),
        model.mean_errors is not None,
        ode.library.parameters,
        len(ode.asked) < len(ode.library),
        any("root" in text for text in formulas),
    ]
    return 2 if any(beyond) else 1


def to_stored(model: FittedModel) -> tuple[dict[str, Any], dict[str, Array | None]]:
    ode, sensor = model.ode, model.sensor
    moving = ode.loadings.any(axis=0)
    law, law_arrays = _law_entries(ode.law)
    arrays = {
        "mean": ode.mean,
        "moving": np.argwhere(moving),
        "loadings": ode.loadings[:, moving],
        "scale": ode.scale,
        "stderr": model.stderr,
        "sensor_noise": sensor.noise if sensor else None,
        "start": model.start,
        **law_arrays,
        **{f"encoder.{name}": values for name, values in model.encoder.items()},
    }
    header = {
        "format": format_of(model),
        "variables": ode.variables,
        "inputs": ode.library.inputs,
        "terms": [_term_entry(term) for term in ode.library.terms],
        "dt": ode.dt,
        "continuous": bool(ode.continuous),
        "held_inputs": bool(ode.held_inputs),
        "law": law,
        "recipe": model.recipe,
        "derivative": model.derivative,
        "notes": model.notes,
        "warnings": model.warnings,
        "settings": model.settings,
    }
    if header["format"] == 1:
        return header, arrays
    header |= {
        "periods": ode.periods,
        "is_map": bool(ode.is_map),
        "exposure": sensor.exposure if sensor else 0.0,
        "skill": model.skill,
    }
    errors = [model.parameter_stderr.get(name, np.nan) for name in ode.library.parameters]
    arrays |= {
        "bounds": ode.bounds,
        "mean_errors": model.mean_errors,
        "sensor_relative": sensor.relative if sensor else None,
        "delays": model.input_delays if model.delays else None,
        "parameter_stderr": np.array(errors) if errors else None,
    }
    if model.occupancy is not None:
        arrays["occupancy_mean"], arrays["occupancy_covariance"] = model.occupancy
    return header, arrays


def from_stored(header: dict[str, Any], arrays: dict[str, Array]) -> FittedModel:
    """Format 1 is format 2 with none of its additions.

    Raises:
        KeyError, ValueError: And their like, if the parts do not fit together.
    """
    ode = _ode(header, arrays)
    count, constants = len(ode.variables), ode.library.parameters
    occupancy = None
    if "occupancy_mean" in arrays:
        occupancy = (
            _checked(arrays, "occupancy_mean", (count,)),
            _checked(arrays, "occupancy_covariance", (count, count)),
        )
    errors = _optional(arrays, "parameter_stderr", (len(constants),))
    skill = header.get("skill")
    model = FittedModel(
        ode,
        recipe=str(header["recipe"]),
        derivative=str(header["derivative"]),
        stderr=_optional(arrays, "stderr", ode.mean.shape),
        sensor=_sensor(header, arrays, ode),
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
        mean_errors=_optional(arrays, "mean_errors", (None, int(np.count_nonzero(ode.mean)))),
        skill=None if skill is None else dict(skill),
        parameter_stderr={}
        if errors is None
        else dict(zip(constants, errors.tolist(), strict=True)),
    )
    if model.start is not None and len(model.start) not in (count, len(model.measured)):
        raise ValueError(f"start has the shape {model.start.shape}, not {(count,)}")
    return model


def _term_entry(term: Term) -> dict[str, Any]:
    entry: dict[str, Any] = {"name": term.name}
    entry |= {"expression": term.expression.text} if term.expression else {"factors": term.factors}
    if term.expression and term.expression.parameters:
        entry["parameters"] = dict(term.expression.parameters)
    return entry | {"noise_only": True} if term.noise_only else entry


def _law_entries(law: Law) -> tuple[dict[str, Any], dict[str, Array | None]]:
    if isinstance(law, IndependentSources):
        return {"kind": "independent"}, {f"shape.{k}": w for k, w in enumerate(law.shapes)}
    arrays: dict[str, Array | None] = {}
    for k, (weight, bias) in enumerate(law.layers):
        arrays |= {f"layer.{k}.weight": weight, f"layer.{k}.bias": bias}
    return {"kind": "joint", "layers": len(law.layers)}, arrays


def _ode(header: dict[str, Any], arrays: dict[str, Array]) -> Model:
    library = _library(header)
    shape = (len(library.variables), len(library))
    moving = _checked(arrays, "moving", (None, 2))
    stored = _checked(arrays, "loadings", (None, len(moving)))
    loadings = np.zeros((len(stored), *shape), dtype=stored.dtype)
    loadings[:, moving[:, 0], moving[:, 1]] = stored
    dt, periods = float(header["dt"]), tuple(map(float, header.get("periods", ())))
    if not 0 < dt < math.inf:
        raise ValueError(f"its dt is {dt}")
    if periods and library.inputs[-2 * len(periods) :] != season_names(periods):
        raise ValueError("its periods are not those of its last inputs")
    bounds = _optional(arrays, "bounds", (2, shape[0]))
    if bounds is not None and not (bounds[0] < bounds[1]).all():
        raise ValueError("its bounds are not in order")
    return Model.from_dense(
        library,
        _checked(arrays, "mean", shape),
        loadings,
        _law(header["law"], arrays, len(stored)),
        dt,
        continuous=bool(header["continuous"]),
        scale=_optional(arrays, "scale", shape[:1]),
        held_inputs=bool(header.get("held_inputs")),
        periods=periods,
        bounds=bounds,
        is_map=bool(header.get("is_map")),
    )


def _sensor(header: dict[str, Any], arrays: dict[str, Array], ode: Model) -> Sensor | None:
    noise = _optional(
        arrays, "sensor_noise", (len(ode.variables) if header["format"] == 1 else None,)
    )
    if noise is None:
        return None
    if not 0 < len(noise) <= len(ode.variables):
        raise ValueError(f"it measures {len(noise)} of {len(ode.variables)} variables")
    delays = _checked(arrays, "delays", (len(ode.inputs),)) if "delays" in arrays else None
    exposure = float(header.get("exposure", 0))
    if not 0 <= exposure <= 1 or (delays is not None and (delays < 0).any()):
        raise ValueError("its exposure or a delay is out of range")
    return Sensor(noise, _optional(arrays, "sensor_relative", noise.shape), exposure, delays)


def _library(header: dict[str, Any]) -> Library:
    variables, inputs = (tuple(map(str, header[key])) for key in ("variables", "inputs"))
    symbols = variables + inputs
    if not variables or len(set(symbols)) < len(symbols):
        raise ValueError("its variables are missing or repeated")
    terms = []
    for entry in header["terms"]:
        name, noise_only = str(entry["name"]), bool(entry.get("noise_only"))
        if "expression" in entry:
            constants = tuple(entry.get("parameters", {}).items())
            try:
                expression = Expression(entry["expression"], symbols, constants)
            except InputError as error:
                raise ValueError(str(error)) from None
            terms.append(Term(name, (), expression, noise_only))
        elif all(type(i) is int and 0 <= i < len(symbols) for i in entry["factors"]):
            terms.append(Term(name, tuple(entry["factors"]), None, noise_only))
        else:
            raise ValueError(f"the term {name!r} uses a variable that it does not have")
    return Library(variables, tuple(terms), inputs)


def _law(entry: dict[str, Any], arrays: dict[str, Array], sources: int) -> Law:
    if entry["kind"] == "independent":
        names = (f"shape.{k}" for k in range(sources))
        return IndependentSources(
            tuple(_checked(arrays, n, Z_GRID.shape) if n in arrays else None for n in names)
        )
    if entry["kind"] != "joint":
        raise ValueError(f"its law {entry['kind']!r} is unknown")
    layers, width = [], None
    for k in range(entry["layers"]):
        weight = _checked(arrays, f"layer.{k}.weight", (None, width))
        width = len(weight)
        layers.append((weight, _checked(arrays, f"layer.{k}.bias", (width,))))
    if width != sources:
        raise ValueError(f"its network gives {width} sources, not {sources}")
    return JointSources(tuple(layers))


def _checked(
    arrays: dict[str, Array], name: str, shape: tuple[int | None, ...], *, finite: bool = True
) -> Array:
    """The array `name`, of that `shape`, in which None stands for any size."""
    array = arrays[name]
    if array.ndim != len(shape) or any(
        wanted not in (None, size) for size, wanted in zip(array.shape, shape, strict=True)
    ):
        raise ValueError(f"{name} has the shape {array.shape}, not {shape}")
    if finite and not np.isfinite(array).all():
        raise ValueError(f"{name} holds values that are not finite")
    return array


def _optional(arrays: dict[str, Array], name: str, shape: tuple[int | None, ...]) -> Array | None:
    return _checked(arrays, name, shape, finite=False) if name in arrays else None
