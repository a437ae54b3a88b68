"""A fitted model as it is printed: its equations, coefficients, noise and sensor."""

import re
import textwrap
import unicodedata
from dataclasses import replace

import numpy as np

from hypersindy.arrays import Array
from hypersindy.dynamics.bounds import named_bounds
from hypersindy.model.fitted import FittedModel
from hypersindy.model.intervals import intervals
from hypersindy.model.model import Model
from hypersindy.model.seasons import CALENDAR
from hypersindy.model.sources import IndependentSources
from hypersindy.model.written import found_part
from hypersindy.output.equations import (
    correlations,
    ito_sides,
    map_sides,
    noise_parts,
    rate_sides,
    skewness_and_kurtosis,
)
from hypersindy.output.spelling import number, printable, rate, source_letter, symbol
from hypersindy.output.summary import is_many, some_names, spanned, summary
from hypersindy.output.text import named_constants, reported_constants, written_sides
from hypersindy.systems.metrics import named_like

_ITO = "In Ito form, whose noise amplitudes do not depend on the step:"
_WIDTH = 100
_CORRELATED = 0.5
_MOST_PAIRS = 8
_UNREADABLE = 100  # coefficients, where they also fill over half of the library
_LARGEST = 4


def describe(model: FittedModel, truth: Model | None = None, precision: int = 4) -> str:
    """The equations, a table of their coefficients beside any `truth`, the noise and the sensor."""
    ode = model.ode
    if is_many(model):
        return details(model, truth, precision)
    if ode.written:
        lines = [_wrapped(*sides) for sides in written_sides(model, precision)]
        return "\n".join([*lines, "", details(model, truth, precision)])
    if model.recipe == "paper" and np.count_nonzero(ode.mean) > max(_UNREADABLE, ode.mean.size / 2):
        return _summary(ode, precision)
    ito = [_wrapped(*sides) for sides in ito_sides(ode, precision, model.delays)]
    blocks = [
        [_wrapped(*sides) for sides in rate_sides(ode, precision, model.delays)],
        [_ITO, *ito] if ito else [],
        [details(model, truth, precision)],
    ]
    return "\n\n".join("\n".join(block) for block in blocks if block)


def _summary(ode: Model, precision: int) -> str:
    """Of a training that ended before it was sparse."""
    lines = [
        f"Not sparse: {np.count_nonzero(ode.mean):,} of {ode.mean.size:,} coefficients are left. "
        "The largest means of each equation:"
    ]
    for variable, row in zip(ode.variables, ode.mean, strict=True):
        largest = [j for j in np.argsort(-np.abs(row))[:_LARGEST] if row[j]]
        terms = [f"{number(row[j], precision)} {printable(ode.library.names[j])}" for j in largest]
        more = np.count_nonzero(row) - len(largest)
        lines.append(f"  {rate(variable)}: {', '.join([*terms, f'and {more:,} more'])}")
    return "\n".join([*lines, "All are in a run's results.json, and in the model's equations()."])


def details(model: FittedModel, truth: Model | None = None, precision: int = 4) -> str:
    """All that `describe` gives below the equations."""
    ode, facts = model.ode, [line for fact in _facts(model) for line in _paragraph(fact)]
    if is_many(model):
        blocks = [[cut for line in block for cut in _paragraph(line)] for block in summary(model)]
        blocks += [_written_constants(model, precision) if ode.written else [], facts]
        return "\n\n".join("\n".join(block) for block in blocks if block)
    # The written equations show their noise, and the constants stand for the written terms.
    shown = model if truth or not ode.written else replace(model, ode=_found_drift(ode))
    as_map = [_wrapped(*sides) for sides in map_sides(ode, precision, model.delays)]
    blocks = [
        ["The data are exactly a map from each sample to the next:", *as_map] if as_map else [],
        (_written_constants if ode.written else _constants)(model, precision),
        _coefficients(shown, truth, precision),
        _varying(model, precision),
        ([] if ode.written and ode.law.count and ode.law.is_gaussian else _noise(ode)) + facts,
    ]
    return "\n\n".join("\n".join(block) for block in blocks if block)


def _constants(model: FittedModel, precision: int) -> list[str]:
    """How any column follows from the state, and the constants in formulas, with their errors."""
    formulas = [(c.name, c.expression.text) for c in model.ode.channels if c.expression]
    lines = [f"{symbol(name)} = {printable(text)}" for name, text in formulas]
    for name, value in named_constants(model.ode).items():
        error = model.parameter_stderr.get(name, np.nan)
        known = f" ± {number(error, 2)}" if np.isfinite(error) else ""
        lines.append(f"{printable(name)} = {number(value, precision)}{known}")
    return lines


def _found_drift(ode: Model) -> Model:
    found = found_part(ode)
    return replace(found, free={key: v for key, v in found.free.items() if key.kind != "noise"})


def _written_constants(model: FittedModel, precision: int) -> list[str]:
    rows, ends = [["constant", "value", "(stderr)", "95% interval"]], intervals(model)
    for name, value in reported_constants(model.ode).items():
        error = model.parameter_stderr.get(name, np.nan)
        known = "" if np.isnan(error) else f"({number(error, 2)})"
        span = " to ".join(number(end, precision) for end in ends.get(name, ()))
        rows.append([symbol(name), number(value, precision), known, span])
    return _aligned(rows, words=1) if len(rows) > 1 else []


def _varying(model: FittedModel, precision: int) -> list[str]:
    ode, law = model.ode, model.variation
    if law is None:
        return []
    rows = [["varies", "law", "median", "std", "std of log", "5%", "95%", ""]]
    for name, each in law.summary(ode).items():
        numbers = (each[field] for field in ("median", "std", "log_std", "low", "high"))
        cells = ["" if value is None else number(value, min(precision, 3)) for value in numbers]
        rows.append([printable(name), each["law"], *cells, ""])
    pairs = [
        f"  {printable(a)} and {printable(b)} have correlation {value:+.2f}"
        for a, b, value in law.correlated(ode)
    ]
    heading = f"The {len(law.offsets):,} trials differ. The equations above are the typical one's."
    return [heading, *_aligned(rows), *pairs]


def _wrapped(left: str, pieces: list[str], relation: str = "=") -> str:
    # A bracket can be longer than a line, so it too is cut before its signs.
    first, *others = (part for piece in pieces for part in re.split(r" (?=[-+] )", piece))
    lines = [f"{left} {relation} {first}"]
    for piece in others:
        if len(lines[-1]) + len(piece) >= _WIDTH:
            lines.append(" " * min(len(left) + 2, 12))
        lines[-1] += f" {piece}"
    return "\n".join(lines)


def _entries(ode: Model, dt: float) -> dict[tuple[str, str], tuple[float, float]]:
    """The mean, and the spread at the step `dt`, by (variable, term)."""
    names, std = ode.library.names, ode.std * np.sqrt(ode.dt / dt)
    used = np.argwhere((ode.mean != 0) | (std != 0))
    return {(ode.variables[i], names[j]): (ode.mean[i, j], std[i, j]) for i, j in used}


def _coefficients(model: FittedModel, truth: Model | None, precision: int) -> list[str]:
    ode, stderr = model.ode, model.stderr
    found = _entries(ode, ode.dt)
    true = _entries(named_like(truth, ode), ode.dt) if truth else {}
    if not found and not true:
        return []
    place = {name: j for j, name in enumerate(ode.library.names)}
    head = ["equation", "term", "mean", *(["(stderr)"] if stderr is not None else []), "std"]
    rows = [head + (["true mean", "true std"] if truth else []) + [""]]
    for i, variable in enumerate(ode.variables):
        terms = [term for owner, term in found | true if owner == variable]
        for count, term in enumerate(sorted(terms, key=lambda name: place.get(name, len(place)))):
            mean, std = found.get((variable, term), (0.0, 0.0))
            true_mean, true_std = true.get((variable, term), (0.0, 0.0))
            row = ["" if count else rate(variable), printable(term), number(mean, precision)]
            if stderr is not None:
                row.append(f"({number(stderr[i, place[term]], 2)})" if mean else "")
            row.append(number(std, precision))
            remark = "noise only" if std and not mean else ""
            if truth:
                row += [number(true_mean, precision), number(true_std, precision)]
                if bool(mean) != bool(true_mean):
                    remark = "extra" if mean else "missed"
            rows.append([*row, remark])
    if ode.written and not truth:  # its noise stands in the equations
        return ["Terms that were found:", *_aligned([[*row[:-2], ""] for row in rows])]
    legend = [f"std: how much a coefficient fluctuates from step to step, at dt = {ode.dt:g}."]
    if stderr is not None:
        legend.append("(stderr): how well its mean is known.")
    return [*_aligned(rows), *legend]


def _aligned(rows: list[list[str]], words: int = 2) -> list[str]:
    """Words to the left of their columns, and the numbers between them to the right."""
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        gaps = [" " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True)]
        cells = [
            gap + cell if words <= k < len(row) - 1 else cell + gap
            for k, (cell, gap) in enumerate(zip(row, gaps, strict=True))
        ]
        lines.append("   ".join(cells).rstrip())
    return lines


def _width(text: str) -> int:
    wide = sum(unicodedata.east_asian_width(c) in "WF" for c in text)
    return len(text) + wide - sum(map(bool, map(unicodedata.combining, text)))


def _noise(ode: Model) -> list[str]:
    parts, letter, names = noise_parts(ode), source_letter(ode), ode.library.names
    if not parts:
        return ["No process noise but the jumps." if ode.jumps() else "No process noise."]
    drawn = "each of mean 0 and variance 1, redrawn every step"
    if not isinstance(ode.law, IndependentSources):
        return [
            f"Noise sources, one per fluctuating coefficient, {drawn}.",
            "The hypernetwork draws them together, from one learned law.",
            *_correlated(ode, letter),
        ]
    moved: dict[int, list[str]] = {}
    for part in parts:
        terms = ", ".join(
            printable(names[j]) if names[j] != "1" else "the constant" for j in part.terms
        )
        moved.setdefault(part.source, []).append(f"{terms} in {rate(ode.variables[part.equation])}")
    lines = [f"Independent noise sources, {drawn}:"]
    for k, places in moved.items():
        law = "Gaussian" if (shape := ode.law.shapes[k]) is None else _learned(shape)
        shared = "shared, " if len(places) > 1 else ""
        lines.append(f"  {letter}{k + 1}: {law}, {shared}moves {'; '.join(places)}")
    return lines


def _learned(shape: Array) -> str:
    skewness, kurtosis = (round(value, 2) + 0.0 for value in skewness_and_kurtosis(shape))
    return f"learned law (skewness {skewness:.2f}, excess kurtosis {kurtosis:.2f})"


def _correlated(ode: Model, letter: str) -> list[str]:
    matrix = np.triu(correlations(ode), 1)
    first, second = np.nonzero(np.abs(matrix) > _CORRELATED)
    order = np.argsort(-np.abs(matrix[first, second]), kind="stable")
    lines = [
        f"  {letter}{a + 1} and {letter}{b + 1} have correlation {matrix[a, b]:+.2f}"
        for a, b in zip(first[order[:_MOST_PAIRS]], second[order[:_MOST_PAIRS]], strict=True)
    ]
    if len(order) > _MOST_PAIRS:
        lines.append(f"  and {len(order) - _MOST_PAIRS:,} more pairs exceed {_CORRELATED} in size")
    return lines


def _facts(model: FittedModel) -> list[str]:
    """A sentence each on what is hidden, on the sensor, and on what the paths keep to."""
    facts, ode = [], model.ode
    if model.hidden:
        facts.append(f"Hidden, not measured: {', '.join(map(symbol, model.hidden))}.")
    if model.sensor_noise is not None and not ode.written:
        parts = (np.sqrt(ode.numbers(kind, len(ode.channels))) for kind in ("sensor", "relative"))
        listed = ", ".join(map(_channel, model.measured, *parts))
        listed = spanned(model.sensor_noise.tolist()) if is_many(model) else listed
        facts.append(f"Sensor noise (a standard deviation, not part of the equations): {listed}")
    for low, turn in dict.fromkeys(ode.angles.values()):
        names = [symbol(name) for name in ode.angles if ode.angles[name] == (low, turn)]
        facts.append(f"Angles, from {low:.4g} to {low + turn:.4g}: {some_names(names)}")
    for i, jumps in ode.jumps().items():
        law = "Gaussian sizes" if jumps.shape is None else f"sizes of a {_learned(jumps.shape)}"
        facts.append(
            f"{symbol(ode.variables[i])} jumps {number(jumps.rate, 3)} times per unit of time, by "
            f"{number(jumps.mean, 3)} ± {number(jumps.std, 3)}: {law}. The drift leaves them out."
        )
    for name, wild in ode.outliers.items():
        facts.append(
            f"Outliers: {number(100 * wild['share'], 2)}% of the readings of {symbol(name)}, by a "
            f"standard deviation of {number(wild['std'], 3)}."
        )
    if ode.clipped:
        ranges = (_range(name, low, high, 6) for name, (low, high) in ode.clipped.items())
        facts.append(f"Clipped: the sensor reads only {', '.join(ranges)}. The state goes past.")
    if model.poles is not None:
        facts.append(_poles(model.poles))
    if ode.exposure:
        share = "the whole" if ode.exposure == 1 else f"the last {ode.exposure:.0%} of the"
        facts.append(f"Each sample is the average over {share} step before it.")
    for period in model.ode.periods:
        if period in CALENDAR:
            facts.append(f"{period:.0f} seconds are a {CALENDAR[period]}.")
    if totals := model.settings.get("library", {}).get("conserve"):
        facts.append(f"Conserved: {printable('; '.join(totals))}")
    if bounds := named_bounds(model.ode):
        ranges = (_range(name, low, high) for name, (low, high) in bounds.items())
        facts.append(f"Bounds: {', '.join(ranges)}")
    if ode.written and model.log_likelihood is not None:
        facts.append(f"Log-likelihood: {model.log_likelihood:.2f}")
    return facts


def _poles(poles: Array) -> str:
    parts = []
    for pole in poles[poles.imag >= 0].tolist():
        if pole.imag:
            cycles, damping = number(abs(pole) / (2 * np.pi), 4), number(-pole.real / abs(pole), 3)
            pair = f"{number(pole.real, 4)} ± {number(pole.imag, 4)}i"
            parts.append(f"{pair} ({cycles} cycles per unit of time, damping ratio {damping})")
        elif pole.real < 0:
            parts.append(f"{number(pole.real, 4)} (time constant {number(-1 / pole.real, 3)})")
        else:
            parts.append(f"{number(pole.real, 4)} ({'unstable' if pole.real else 'an integrator'})")
    return f"Poles, linearised over the data: {'; '.join(parts)}."


def _channel(name: str, constant: float, relative: float) -> str:
    parts = [number(constant, 3)] * bool(constant or not relative)
    parts += [f"{number(100 * relative, 3)}% of the signal"] * bool(relative)
    return f"{symbol(name)}={' and '.join(parts)}"


def _range(name: str, low: float | None, high: float | None, digits: int = 10) -> str:
    parts = [None if end is None else number(end, digits) for end in (low, high)]
    return " <= ".join(filter(None, [parts[0], symbol(name), parts[1]]))


def _paragraph(text: str) -> list[str]:
    return textwrap.wrap(text, _WIDTH, subsequent_indent="  ", break_on_hyphens=False)
