"""The model file: arrays in safetensors, the rest as JSON in its header. It holds no code."""

import json
import math
import os
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy
from safetensors import SafetensorError, safe_open

from hypersindy.arrays import Array
from hypersindy.atomic import write_atomically
from hypersindy.dynamics.laws import Z_GRID, IndependentSources, JointSources, Law
from hypersindy.dynamics.model import FittedModel
from hypersindy.dynamics.random_ode import RandomODE
from hypersindy.dynamics.sensor import Sensor
from hypersindy.errors import InputError
from hypersindy.terms.expression import Expression
from hypersindy.terms.library import Library, Term

FORMAT = 1
FILE_NAME = "model.safetensors"
_KEY = "hypersindy"


def save_model(model: FittedModel, path: str | os.PathLike[str]) -> None:
    """Write `model` to `path`, or into the folder `path`. A failure leaves the old file whole."""
    ode = model.ode
    moving = ode.loadings.any(axis=0)
    law, law_arrays = _law_entries(ode.law)
    arrays = {
        "mean": ode.mean,
        "moving": np.argwhere(moving),
        "loadings": ode.loadings[:, moving],
        "scale": ode.scale,
        "stderr": model.stderr,
        "sensor_noise": model.sensor_noise,
        "start": model.start,
        **law_arrays,
        **{f"encoder.{name}": values for name, values in model.encoder.items()},
    }
    header = {
        "format": FORMAT,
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
    data = safetensors.numpy.save(
        # safetensors stores the memory as it lies, so a transposed view would come back scrambled.
        {name: np.array(array, order="C") for name, array in arrays.items() if array is not None},
        {_KEY: json.dumps(header, default=lambda number: number.tolist())},
    )
    file = _file(path)
    try:
        write_atomically(file, data)
    except OSError as error:
        raise InputError(
            f"Cannot write {file}: {error.strerror}. Choose a folder that exists and has room."
        ) from error


def load_model(path: str | os.PathLike[str]) -> FittedModel:
    """The model in the file `path`, or in the run folder `path`."""
    file = _file(path)
    try:
        with open(file, "rb") as stream:
            opening = stream.read(64)
    except OSError as error:
        raise InputError(
            f"Cannot read {file}: {error.strerror}. Give a run's folder or its {FILE_NAME}."
        ) from None
    foreign = InputError(
        f"{file} is not a HyperSINDy model. Give a run's {FILE_NAME}, or a file from model.save."
    )
    try:
        with safe_open(file, framework="numpy") as stored:
            text = (stored.metadata() or {}).get(_KEY)
            if text is None:
                raise foreign
            header = json.loads(text)
            if header["format"] > FORMAT:
                raise InputError(
                    f"{file} has format {header['format']}, newer than format {FORMAT}, which "
                    "this release reads. Upgrade hypersindy-lightning."
                )
            names = stored.keys()
            arrays = {name: stored.get_tensor(name) for name in names}
        return _model(header, arrays)
    except InputError:
        raise
    except (SafetensorError, OSError):
        # Our files name themselves in their first bytes, so even a stump can be told apart.
        if len(opening) == 64 and _KEY.encode() not in opening:
            raise foreign from None
        cause = "it is truncated"
    except KeyError as error:
        cause = f"it lacks {error}"
    except (ValueError, TypeError, IndexError, OverflowError, RecursionError) as error:
        cause = str(error).rstrip(".")
    raise InputError(f"{file} is damaged: {cause}. Copy it again, or save the model again.")


def _file(path: str | os.PathLike[str]) -> Path:
    given = Path(os.path.expanduser(path))
    return given / FILE_NAME if os.path.isdir(given) else given


def _term_entry(term: Term) -> dict[str, Any]:
    if term.expression:
        return {"name": term.name, "expression": term.expression.text}
    return {"name": term.name, "factors": term.factors}


def _law_entries(law: Law) -> tuple[dict[str, Any], dict[str, Array | None]]:
    if isinstance(law, IndependentSources):
        return {"kind": "independent"}, {f"shape.{k}": w for k, w in enumerate(law.shapes)}
    arrays: dict[str, Array | None] = {}
    for k, (weight, bias) in enumerate(law.layers):
        arrays |= {f"layer.{k}.weight": weight, f"layer.{k}.bias": bias}
    return {"kind": "joint", "layers": len(law.layers)}, arrays


def _model(header: dict[str, Any], arrays: dict[str, Array]) -> FittedModel:
    library = _library(header)
    shape = (len(library.variables), len(library))
    moving = _checked(arrays, "moving", (None, 2))
    stored = _checked(arrays, "loadings", (None, len(moving)))
    loadings = np.zeros((len(stored), *shape), dtype=stored.dtype)
    loadings[:, moving[:, 0], moving[:, 1]] = stored
    dt = float(header["dt"])
    if not 0 < dt < math.inf:
        raise ValueError(f"its dt is {dt}")
    stderr = _checked(arrays, "stderr", shape, finite=False) if "stderr" in arrays else None
    scale, sensor_noise, start = (
        _checked(arrays, name, shape[:1], finite=False) if name in arrays else None
        for name in ("scale", "sensor_noise", "start")
    )
    mean, law = _checked(arrays, "mean", shape), _law(header["law"], arrays, len(stored))
    continuous, held = bool(header["continuous"]), bool(header.get("held_inputs"))
    return FittedModel(
        RandomODE(library, mean, loadings, law, dt, continuous, scale, held),
        recipe=str(header["recipe"]),
        derivative=str(header["derivative"]),
        stderr=stderr,
        sensor=None if sensor_noise is None else Sensor(sensor_noise),
        notes=tuple(map(str, header["notes"])),
        warnings=tuple(map(str, header["warnings"])),
        encoder={
            name.removeprefix("encoder."): values
            for name, values in arrays.items()
            if name.startswith("encoder.")
        },
        settings=dict(header["settings"]),
        start=start,
    )


def _library(header: dict[str, Any]) -> Library:
    variables, inputs = (tuple(map(str, header[key])) for key in ("variables", "inputs"))
    symbols = variables + inputs
    if not variables or len(set(symbols)) < len(symbols):
        raise ValueError("its variables are missing or repeated")
    terms = []
    for entry in header["terms"]:
        name = str(entry["name"])
        if "expression" in entry:
            try:
                terms.append(Term(name, expression=Expression(entry["expression"], symbols)))
            except InputError as error:
                raise ValueError(str(error)) from None
        elif all(type(i) is int and 0 <= i < len(symbols) for i in entry["factors"]):
            terms.append(Term(name, tuple(entry["factors"])))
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
