"""The content of results.json."""

import csv
import io
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hypersindy.cli.config.resolving import Config
from hypersindy.cli.runs.folder import RESULTS_FORMAT
from hypersindy.dynamics.bounds import named_bounds
from hypersindy.dynamics.rates import typical_couplings
from hypersindy.model.fitted import FittedModel
from hypersindy.model.intervals import intervals
from hypersindy.model.model import Model
from hypersindy.model.sources import IndependentSources
from hypersindy.output.equations import (
    equations,
    lines,
    map_sides,
    noise_parts,
    skewness_and_kurtosis,
)
from hypersindy.output.spelling import printable, source_letter
from hypersindy.output.text import fits_in_text, reported_constants, to_text

_MOST_CELLS = 250_000  # variables × terms, which take a few megabytes


def results_of(
    model: FittedModel,
    config: Config,
    metrics: Mapping[str, float | None],
    notes: Sequence[str],
    draws: int | None,
) -> dict[str, Any]:
    ode = model.ode
    results = {
        "format": RESULTS_FORMAT,
        "system": config["system"]["name"],
        "recipe": model.recipe,
        "preset": config["preset"],
        "derivative": model.derivative,
        "seed": config["seed"],
        "draws": draws,
        "dt": ode.dt,
        "variables": ode.variables,
        "inputs": ode.inputs,
        "equations": equations(ode, delays=model.delays),
        "text": to_text(model) if fits_in_text(ode) else None,
        "terms": ode.library.subset(ode.asked).names,
        **_coefficients(model),
        "sources": _sources(ode),
        "sensor_noise": model.sensor_noise,
        **_second_format(model),
        "varying": law.summary(ode) if (law := model.variation) else {},
        "correlations": law.correlated(ode) if law else [],
        "metrics": metrics,
        "notes": list(dict.fromkeys([*notes, *model.notes])),
        "warnings": model.warnings,
    }
    return _strict(results)


def trials_table(model: FittedModel) -> bytes:
    """Each trial's constants and their standard errors, as CSV."""
    law = model.variation
    assert law is not None
    values, errors = law.named(model.ode, law.offsets), law.stderr(model.ode)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(
        ["trial", "name", *(_as_text(n + end) for n in values for end in ("", " stderr"))]
    )
    columns = [part[name] for name in values for part in (values, errors)]
    for k, row in enumerate(np.transpose(columns)):
        writer.writerow(
            [k, _as_text(law.labels[k]) if law.labels else "", *(f"{x:.6g}" for x in row)]
        )
    return text.getvalue().encode(errors="backslashreplace")


def _as_text(name: str) -> str:
    """A spreadsheet would run a cell that begins as a formula does."""
    return "'" * name.lstrip().startswith(("=", "+", "-", "@")) + printable(name)


def _coefficients(model: FittedModel) -> dict[str, Any]:
    """As matrices over the terms, or by name where those would be huge. And the couplings."""
    ode, names = model.ode, model.ode.library.names
    tables = {"mean": ode.mean, "std": ode.std}
    tables |= {} if model.stderr is None else {"stderr": model.stderr}
    found: dict[str, Any] = {
        "angles": {name: [low, low + turn] for name, (low, turn) in ode.angles.items()},
        "couplings": {
            name: {ode.variables[j]: row[j] for j in np.flatnonzero(row)}
            for name, row in zip(ode.variables, typical_couplings(model), strict=True)
        },
    }
    if ode.mean.size <= _MOST_CELLS:
        return {key: table[:, ode.asked] for key, table in tables.items()} | found
    used = (ode.mean != 0) | (ode.std != 0)
    found["coefficients"] = {
        name: {
            names[j]: {key: tables[key][i, j] for key in tables} for j in np.flatnonzero(used[i])
        }
        for i, name in enumerate(ode.variables)
    }
    return dict.fromkeys(tables) | found


def _second_format(model: FittedModel) -> dict[str, Any]:
    ode, occupancy = model.ode, model.occupancy
    ends = intervals(model) if ode.written else {}
    noise, relative = (np.sqrt(ode.numbers(k, len(ode.channels))) for k in ("sensor", "relative"))
    sensor = {"constant": noise, "relative": relative if relative.any() else None}
    return {
        "measured": model.measured,
        "sensor": sensor | {"exposure": ode.exposure} if model.is_filtered or noise.any() else None,
        "delays": dict.fromkeys(ode.inputs, 0.0) | model.delays,
        "periods": ode.periods,
        "bounds": named_bounds(ode),
        "clipped": ode.clipped,
        "outliers": ode.outliers,
        "jumps": ode.named_jumps,
        "parameters": {
            name: {"value": value, "stderr": model.parameter_stderr.get(name)}
            | ({"interval": ends[name]} if name in ends else {})
            for name, value in (ode.parameters | reported_constants(ode)).items()
        },
        "written": ode.written or None,
        "log_likelihood": model.log_likelihood,
        "noise_terms": {
            term.name: term.formula(ode.library.symbols)
            for term in ode.library.terms
            if term.noise_only
        },
        "map": lines(map_sides(ode, delays=model.delays)) or None,
        "occupancy": occupancy and {"mean": occupancy[0], "covariance": occupancy[1]},
        "poles": None if model.poles is None else [[p.real, p.imag] for p in model.poles.tolist()],
        "skill": model.skill,
    }


def _sources(ode: Model) -> list[dict[str, Any]]:
    """Each source as the equations name it, with its law and the coefficients that it moves."""
    sources: dict[int, dict[str, Any]] = {}
    letter, names = source_letter(ode), ode.library.names
    for part in noise_parts(ode):
        k = part.source
        if k not in sources:
            sources[k] = {"name": f"{letter}{k + 1}", **_law(ode, k), "loadings": {}}
        sources[k]["loadings"][ode.variables[part.equation]] = {
            names[j]: value for j, value in zip(part.terms, part.values, strict=True)
        }
    return list(sources.values())


def _law(ode: Model, source: int) -> dict[str, Any]:
    if not isinstance(ode.law, IndependentSources):
        return {"law": "joint"}
    if (shape := ode.law.shapes[source]) is None:
        return {"law": "gaussian"}
    skewness, kurtosis = skewness_and_kurtosis(shape)
    return {"law": "learned", "skewness": skewness, "excess_kurtosis": kurtosis}


def _strict(value: Any) -> Any:
    """Plain JSON values, with null for what is not a finite number."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _strict(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(entry) for entry in value]
    if isinstance(value, float):
        return value + 0.0 if math.isfinite(value) else None  # adding 0 turns -0 into 0
    return value
