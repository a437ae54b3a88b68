"""The library's terms in SymPy, with users' names kept as text."""

import math
import re
import string
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import sympy

from hypersindy.language.expression import NUMPY_FUNCTIONS
from hypersindy.model.library import Library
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


def time_symbol(library: Library) -> sympy.Symbol:
    """t, unless the user has taken that name."""
    name = "t"
    while name in library.symbols or name in library.parameters:
        name += "_"
    return sympy.Symbol(name)


def terms(
    ode: Model,
    root: Callable[[sympy.Expr], sympy.Expr],
    named: Mapping[str, sympy.Symbol] | None = None,
) -> list[sympy.Expr]:
    """Built from the parsed formulas: `sympify` would run their text as code.

    The seasons are functions of the time. A constant is its value, unless it is `named`.
    """
    time = time_symbol(ode.library)
    own = [(named or {}).get(each.name, each) for each in symbols(ode.variables + ode.inputs)]
    values = own + [
        wave(2 * sympy.pi * time / _number(float(period)))
        for period in ode.periods
        for wave in (sympy.sin, sympy.cos)
    ]
    return [
        term.expression.evaluate(values, _FUNCTIONS | {"root": root}, _number, named)
        if term.expression
        else sympy.Mul(*(values[i] for i in term.factors))
        for term in ode.library.terms
    ]


def _number(value: float) -> sympy.Expr:
    if value == math.pi:
        return sympy.pi
    return sympy.Integer(value) if value.is_integer() and value < 1e6 else sympy.Float(value)
