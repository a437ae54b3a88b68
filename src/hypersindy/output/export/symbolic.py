"""The equation in SymPy, with users' names kept as text."""

import math
import re
import string
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from hypersindy.arrays import Array
from hypersindy.language.expression import NUMPY_FUNCTIONS, Expression
from hypersindy.model.fitted import FittedModel
from hypersindy.model.model import Model
from hypersindy.output.spelling import printable

_CAPITALS = {"abs": "Abs", "min": "Min", "max": "Max"}
_FUNCTIONS = {name: getattr(sympy, _CAPITALS.get(name, name)) for name in NUMPY_FUNCTIONS}
_LETTERS = zip(
    "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ",
    re.findall(
        r"\w+",
        "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
        "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega",
    ),
    strict=True,
)
_GREEK = {spelling: rf"\{name}" for letter, name in _LETTERS for spelling in (letter, name)}
# Math-mode spellings, because LaTeX, MathJax and KaTeX disagree on escapes inside \text.
_ESCAPES = {
    **{c: f"{{{c}}}" for c in string.punctuation},
    **{c: f"\\{c}" for c in "#$%&_{} "},
    "\\": r"{\backslash}",
    "^": r"{\wedge}",
    "~": r"{\sim}",
}


def latex_name(name: str) -> str:
    """`x1` and `theta` as mathematics spells them, and any other name as upright text."""
    parts = re.fullmatch(r"([^\W\d_]+)_?([0-9]*)", name)
    if parts and (parts[1] in _GREEK or re.fullmatch("[A-Za-z]", parts[1])):
        return _GREEK.get(parts[1], parts[1]) + (f"_{{{parts[2]}}}" if parts[2] else "")
    text = unicodedata.normalize("NFC", printable(name))
    return rf"\mathrm{{{''.join(map(_character, text))}}}"


def _character(c: str) -> str:
    if c in _GREEK:
        return f"{{{_GREEK[c]}}}"
    return _ESCAPES.get(c, c) if c.isascii() else rf"\text{{{c}}}"


class _TextSymbol(sympy.Symbol):
    """SymPy would typeset this symbol's name as the LaTeX that it may look like."""

    def _latex(self, printer: Any) -> str:
        return latex_name(self.name)


def symbols(names: Sequence[str]) -> list[sympy.Symbol]:
    return [sympy.Symbol(name) if name.isidentifier() else _TextSymbol(name) for name in names]


def time_symbol(ode: Model) -> sympy.Symbol:
    """t, unless the user has taken that name."""
    name = "t"
    while name in (*ode.variables, *ode.inputs, *ode.names):
        name += "_"
    return sympy.Symbol(name)


def _values(ode: Model, named: Mapping[str, sympy.Symbol] | None = None) -> list[sympy.Expr]:
    """One for each of the library's symbols, and then for each change that the channels read."""
    time = time_symbol(ode)
    own = [(named or {}).get(each.name, each) for each in symbols(ode.variables + ode.inputs)]
    seasons = [
        wave(2 * sympy.pi * time / _number(float(period)))
        for period in ode.periods
        for wave in (sympy.sin, sympy.cos)
    ]
    changes = [sympy.Function("change")(own[i]) for i in ode.changes]
    return own + [time] * ode.timed + seasons + changes


def terms(
    ode: Model,
    root: Callable[[sympy.Expr], sympy.Expr],
    named: Mapping[str, sympy.Symbol] | None = None,
) -> list[sympy.Expr]:
    """Built from the parsed formulas: `sympify` would run their text as code.

    The seasons are functions of the time. A constant is its value, unless it is `named`.
    """
    values = _values(ode, named)
    return [
        term.expression.evaluate(values, _FUNCTIONS | {"root": root}, _number, named)
        if term.expression
        else sympy.Mul(*(values[i] for i in term.factors))
        for term in ode.library.terms
    ]


def _root(value: sympy.Expr) -> sympy.Expr:
    return sympy.sqrt(sympy.Max(value, 0))


def _within(value: sympy.Expr, low: float, high: float) -> sympy.Expr:
    value = sympy.Max(value, low) if math.isfinite(low) else value
    return sympy.Min(value, high) if math.isfinite(high) else value


def _number(value: float) -> sympy.Expr:
    if value == math.pi:
        return sympy.pi
    return sympy.Integer(value) if value.is_integer() and value < 1e6 else sympy.Float(value)


@dataclass(frozen=True)
class SymbolicSDE:
    """The Itô equation d`variables` = `drift` dt + `amplitudes` dW.

    Attributes:
        drift: (variables, 1).
        amplitudes: (variables, sources).
        time: The symbol of the time, in which the seasons are written too.
        delays: The dead time of each input that has one. Its symbol stands for u(t − delay).
        measured: The centre of each column's law, by the column's name.
        starts, doses: By variable, its written value at time 0, and what it gains at each sample.
        jumps: By variable, the "rate" of its jumps and the "mean" and "std" of their sizes.
    """

    variables: tuple[sympy.Symbol, ...]
    inputs: tuple[sympy.Symbol, ...]
    drift: sympy.Matrix
    amplitudes: sympy.Matrix
    time: sympy.Symbol = field(default_factory=lambda: sympy.Symbol("t"))
    delays: dict[sympy.Symbol, float] = field(default_factory=dict)
    measured: dict[str, sympy.Expr] = field(default_factory=dict)
    starts: dict[sympy.Symbol, sympy.Expr] = field(default_factory=dict)
    doses: dict[sympy.Symbol, sympy.Expr] = field(default_factory=dict)
    jumps: dict[sympy.Symbol, dict[str, float]] = field(default_factory=dict)

    @cached_property
    def diffusion(self) -> sympy.Matrix:
        """g gᵀ, the increments' covariance per unit time, (variables, variables)."""
        return self.amplitudes * self.amplitudes.T


def to_sympy(model: FittedModel) -> SymbolicSDE:
    ode = model.ode.compact
    theta, count, values = terms(ode, _root), len(ode.variables), _values(ode)

    def formula(expression: Expression) -> sympy.Expr:
        current = expression.with_parameters(ode.parameters)
        return current.evaluate(values, _FUNCTIONS | {"root": _root}, _number)

    def combined(row: Array) -> sympy.Expr:
        return sympy.Add(*(sympy.Float(row[j]) * theta[j] for j in np.flatnonzero(row)))

    g, noise = sympy.zeros(count, ode.law.count), ode.entries("noise")
    for i, k, j, value in zip(
        noise.variables, noise.sources, noise.terms, noise.values, strict=True
    ):
        g[int(i), int(k)] += sympy.Float(np.sqrt(ode.dt) * value) * theta[j]
    return SymbolicSDE(
        tuple(symbols(ode.variables)),
        tuple(symbols(ode.inputs)),
        sympy.Matrix([combined(row) for row in ode.mean]),
        g,
        time_symbol(ode),
        dict(zip(symbols(list(model.delays)), model.delays.values(), strict=True)),
        {
            c.name: _within(formula(c.expression) if c.expression else values[i], *c.limits)
            for i, c in enumerate(ode.channels)
        },
        {values[i]: formula(start) for i, start in ode.starts.items()},
        {values[i]: formula(amount) for i, amount in ode.doses.items()},
        {values[ode.variables.index(name)]: sizes for name, sizes in ode.named_jumps.items()},
    )
