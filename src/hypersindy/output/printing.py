"""The one equation printer. It adds nothing but ASCII to the user's names."""

import re
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from hypersindy.dynamics.laws import IndependentSources
from hypersindy.dynamics.model import FittedModel
from hypersindy.dynamics.random_ode import RandomODE
from hypersindy.output.noise_parts import (
    correlations,
    noise_parts,
    skewness_and_kurtosis,
    source_letter,
)
from hypersindy.terms.library import Library, Term

_WIDTH = 100
_CORRELATED = 0.5
_MOST_PAIRS = 8


def describe(model: FittedModel, truth: RandomODE | None = None, precision: int = 4) -> str:
    """The equations, a table of their coefficients beside any `truth`, and the noise's laws."""
    ode = model.ode
    wrapped = [_wrapped(left, pieces) for left, pieces in _sides(ode, precision)]
    blocks = [wrapped, _coefficients(model, truth, precision), _noise(ode) + _sensor(model)]
    return "\n\n".join("\n".join(block) for block in blocks if block)


def equations(ode: RandomODE, precision: int = 4) -> list[str]:
    """One line per variable, such as `dx/dt = -10 x + 10 y + w1 (-2 x + 2 y)`."""
    return [f"{left} = {' '.join(pieces)}" for left, pieces in _sides(ode, precision)]


def right_sides(ode: RandomODE, precision: int = 4) -> list[str]:
    return [" ".join(pieces) for _, pieces in _sides(ode, precision)]


def number(value: float, precision: int = 4) -> str:
    """`precision` significant digits, with a short exponent where one is needed."""
    rounded = float(f"{value:.{precision}g}") + 0.0  # adding 0 turns -0 into 0
    return re.sub(r"e\+?(-?)0*", r"e\1", f"{rounded:.{max(precision, 6)}g}")


def printable(text: str) -> str:
    """`text` with its line breaks and terminal codes spelled out."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def inert(cell: str) -> str:
    """`cell`, led by an apostrophe if a spreadsheet would take it for a formula."""
    return f"'{cell}" if re.match(r"[\t\r]|\s*[-=+@]", cell) else cell


def _symbol(name: str) -> str:
    """In backticks unless it is one word, as in the library's expressions."""
    return name if name.isidentifier() else f"`{printable(name)}`"


def _term(term: Term, library: Library) -> str:
    if term.expression is None:
        symbols = {i: _symbol(library.symbols[i]) for i in term.factors}
        place = list(symbols)
        return Term.monomial(map(place.index, term.factors), list(symbols.values())).name
    name = printable(term.name)
    return name if re.fullmatch(r"\w+\([^()]*\)", name) else f"({name})"


def _rate(name: str) -> str:
    return (
        f"d{name}/dt"
        if len(name.rstrip("0123456789")) == 1 and name.isidentifier()
        else (f"d({printable(name)})/dt")
    )


def _products(
    library: Library, terms: Iterable[int], values: Iterable[float], precision: int
) -> list[str]:
    names = (_term(library.terms[j], library) for j in terms)
    return [
        number(value, precision) + ("" if name == "1" else f" {name}")
        for value, name in zip(values, names, strict=True)
    ]


def signed(products: Sequence[str]) -> list[str]:
    """The pieces of a sum: each product after the first is led by its sign."""
    first, *others = products or ["0"]
    return [first, *(f"- {p[1:]}" if p.startswith("-") else f"+ {p}" for p in others)]


def _sides(ode: RandomODE, precision: int) -> list[tuple[str, list[str]]]:
    """Each equation's left side, and the pieces of its right side."""
    library, letter = ode.library, source_letter(ode)
    sums = [_products(library, np.flatnonzero(row), row[row != 0], precision) for row in ode.mean]
    for part in noise_parts(ode):
        products = _products(library, part.terms, part.values, precision)
        source = f"{letter}{part.source + 1}"
        sums[part.equation].append(
            f"{products[0]} {source}"
            if len(products) == 1
            else f"({' '.join(signed(products))}) {source}"
        )
    return [(_rate(name), signed(row)) for name, row in zip(ode.variables, sums, strict=True)]


def _wrapped(left: str, pieces: list[str]) -> str:
    lines = [f"{left} = {pieces[0]}"]
    for piece in pieces[1:]:
        if len(lines[-1]) + len(piece) >= _WIDTH:
            lines.append(" " * min(len(left) + 2, 12))
        lines[-1] += f" {piece}"
    return "\n".join(lines)


def _entries(ode: RandomODE, dt: float) -> dict[tuple[str, str], tuple[float, float]]:
    """The mean, and the spread at the step `dt`, by (variable, term)."""
    names, std = ode.library.names, ode.std * np.sqrt(ode.dt / dt)
    used = np.argwhere((ode.mean != 0) | (std != 0))
    return {(ode.variables[i], names[j]): (ode.mean[i, j], std[i, j]) for i, j in used}


def _coefficients(model: FittedModel, truth: RandomODE | None, precision: int) -> list[str]:
    ode, stderr = model.ode, model.stderr
    found = _entries(ode, ode.dt)
    true = _entries(truth, ode.dt) if truth else {}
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
            row = ["" if count else _rate(variable), printable(term), number(mean, precision)]
            if stderr is not None:
                row.append(f"({number(stderr[i, place[term]], 2)})" if mean else "")
            row.append(number(std, precision))
            remark = "noise only" if std and not mean else ""
            if truth:
                row += [number(true_mean, precision), number(true_std, precision)]
                if bool(mean) != bool(true_mean):
                    remark = "extra" if mean else "missed"
            rows.append([*row, remark])
    legend = [f"std: how much a coefficient fluctuates from step to step, at dt = {ode.dt:g}."]
    if stderr is not None:
        legend.append("(stderr): how well its mean is known.")
    return [*_aligned(rows), *legend]


def _aligned(rows: list[list[str]]) -> list[str]:
    """Words to the left of their columns, and the numbers between them to the right."""
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        gaps = [" " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True)]
        cells = [
            gap + cell if 2 <= k < len(row) - 1 else cell + gap
            for k, (cell, gap) in enumerate(zip(row, gaps, strict=True))
        ]
        lines.append("   ".join(cells).rstrip())
    return lines


def _width(text: str) -> int:
    wide = sum(unicodedata.east_asian_width(c) in "WF" for c in text)
    return len(text) + wide - sum(map(bool, map(unicodedata.combining, text)))


def _noise(ode: RandomODE) -> list[str]:
    parts, letter, names = noise_parts(ode), source_letter(ode), ode.library.names
    if not parts:
        return ["No process noise."]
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
        moved.setdefault(part.source, []).append(
            f"{terms} in {_rate(ode.variables[part.equation])}"
        )
    lines = [f"Independent noise sources, {drawn}:"]
    for k, places in moved.items():
        shape, law = ode.law.shapes[k], "Gaussian"
        if shape is not None:
            skewness, kurtosis = (round(value, 2) + 0.0 for value in skewness_and_kurtosis(shape))
            law = f"learned law (skewness {skewness:.2f}, excess kurtosis {kurtosis:.2f})"
        shared = "shared, " if len(places) > 1 else ""
        lines.append(f"  {letter}{k + 1}: {law}, {shared}moves {'; '.join(places)}")
    return lines


def _correlated(ode: RandomODE, letter: str) -> list[str]:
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


def _sensor(model: FittedModel) -> list[str]:
    if model.sensor_noise is None or not model.sensor_noise.any():
        return []
    sizes = zip(model.ode.variables, model.sensor_noise, strict=True)
    listed = ", ".join(f"{_symbol(name)}={number(size, 3)}" for name, size in sizes)
    text = f"Sensor noise (a standard deviation, not part of the equations): {listed}"
    return textwrap.wrap(text, _WIDTH, subsequent_indent="  ", break_on_hyphens=False)
