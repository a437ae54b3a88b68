"""The printed equations, typeset."""

import re
from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np
import sympy

from hypersindy.language.expression import quoted
from hypersindy.language.formula import BINDING, Formula
from hypersindy.language.parser import Line, parse_lines
from hypersindy.model.fitted import FittedModel
from hypersindy.model.model import Model
from hypersindy.output.equations import Delays, map_sides, rate_sides
from hypersindy.output.export.symbolic import latex_name, terms
from hypersindy.output.spelling import Spelling, number, signed, source_letter
from hypersindy.output.text import reported_constants, statements

_PER_LINE = 6
_HIDDEN_FORMS = {"dot": r"\dot{{{}}}", "ddot": r"\ddot{{{}}}", "force": r"F_{{{}}}"}


def to_latex(model: FittedModel, precision: int = 4) -> str:
    """An `aligned` block for math mode, which ends by saying what the sources w are."""
    ode, notation = model.ode.compact, partial(_Latex, _names(model))
    if ode.written:
        sides = [_statement(line) for line in statements(model, precision)]
    else:
        sides = [
            (f"{left} &=", pieces)
            for form in (rate_sides, map_sides)
            for left, pieces in form(ode, precision, model.delays, notation)
        ]
        formulas = (f"{quoted(c.name)} = {c.expression.text}" for c in ode.channels if c.expression)
        sides += [_statement(line) for line in parse_lines("\n".join(formulas))]
    lines = [
        " ".join([r"&\quad" if first else left, *pieces[first : first + _PER_LINE]])
        for left, pieces in sides
        for first in range(0, len(pieces), _PER_LINE)
    ]
    for name, value in reported_constants(ode).items():
        error = model.parameter_stderr.get(name, np.nan)
        known = rf" \pm {_number(error, 2)}" if np.isfinite(error) else ""
        lines.append(f"{latex_name(name)} &= {_number(value, precision)}{known}")
    if ode.std.any() and not ode.written:
        law = "independent Gaussian" if ode.law.is_gaussian else "learned law"
        lines.append(
            rf"&\quad {latex_name(source_letter(ode))}_k "
            rf"\text{{: {law}, mean 0, variance 1, redrawn every }}\Delta t = {_number(ode.dt, 6)}"
        )
    return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"


def _names(model: FittedModel) -> dict[str, str]:
    ode = model.ode
    names = {n: latex_name(n) for n in (*ode.variables, *ode.inputs, *ode.library.parameters)}
    for name in model.hidden:
        parent, _, form = name.rpartition("_")
        if parent in model.measured and parent in names and form in _HIDDEN_FORMS:
            names[name] = _HIDDEN_FORMS[form].format(names[parent])
    return names


class _Latex(Spelling):
    """With `names` for the variables, the inputs and the constants."""

    def __init__(
        self, names: dict[str, str], ode: Model, precision: int, delays: Delays, steps: bool
    ) -> None:
        super().__init__(ode, precision, delays, steps)
        self.names = names
        now = {name: text + self.suffixes.get(name, "") for name, text in names.items()}
        for name, delay in (delays or {}).items():
            lag = _number(delay / ode.dt if steps else delay, precision)
            now[name] = names[name] + (f"[k - {lag}]" if steps else f"(t - {lag})")
        self.symbols = [now[name] for name in ode.variables]
        self.spelled = {sympy.Symbol(name): text for name, text in now.items()}
        self.theta = terms(ode, self._root, {each.name: each for each in self.spelled})

    def rate(self, name: str) -> str:
        return rf"\frac{{d{{{self.names[name]}}}}}{{dt}}"

    def following(self, i: int) -> str:
        return self.symbols[i].removesuffix("]") + " + 1]"

    def factor(self, products: Sequence[str]) -> str:
        return products[0] if len(products) == 1 else _bracket(" ".join(signed(products)))

    def noise(self, products: Sequence[str], source: int) -> str:
        return rf"{self.factor(products)}\,{latex_name(self.letter)}_{{{source + 1}}}"

    def jumps(self, rate: float, mean: float, std: float) -> str:
        listed = ", ".join(_number(value, self.precision) for value in (rate, mean, std))
        return latex_name("jumps") + _bracket(listed)

    def term(self, j: int) -> str:
        text = sympy.latex(self.theta[j], symbol_names=self.spelled)
        # After a number, a sum, a sign or another number would read as something else.
        return _bracket(text) if self.theta[j].is_Add or text[0] in "-0123456789" else text

    def products(self, terms: Iterable[int], values: Iterable[float]) -> list[str]:
        return [
            _number(value, self.precision) + ("" if self.theta[j] == 1 else rf"\,{self.term(j)}")
            for j, value in zip(terms, values, strict=True)
        ]

    def _root(self, inner: sympy.Expr) -> sympy.Expr:
        rounded = {n: sympy.Float(n, self.precision) for n in inner.atoms(sympy.Float)}
        # Left to itself, SymPy would pull a factor out from under the root.
        return sympy.Pow(inner.xreplace(rounded), sympy.S.Half, evaluate=False)


def _statement(line: Line) -> tuple[str, list[str]]:
    """The left side with its relation, and the pieces of the right, in the user's own order."""
    (left, right), (relation,) = line.sides, line.relations
    name = _formula(left)
    lefts = {
        "'": rf"\frac{{d{{{name}}}}}{{dt}} &=",
        "d": f"d{{{name}}} &=",
        "~": rf"{name} &\sim",
        "+=": rf"{name} &\mathrel{{+}}=",
    }
    return lefts.get(relation, f"{name} &="), _summands(right)


def _summands(formula: Formula) -> list[str]:
    return signed(
        [_formula(part, 1) for part in (formula.parts if formula.kind == "+" else [formula])]
    )


def _formula(formula: Formula, binding: int = 0) -> str:
    """In brackets, if it binds less tightly than its place needs."""
    kind, label, parts = formula.kind, formula.label, formula.parts
    if kind == "number":
        text = re.sub(r"e(.*)", r" \\times 10^{\1}", label)
        return _bracket(text) if text != label and binding > 3 else text
    if kind == "word" and label.startswith("d"):
        return "d" + latex_name(label[1:])
    if not parts:
        return latex_name(label)
    if kind in ("call", "at"):
        inside = ", ".join(map(_formula, parts))
        is_root = kind == "call" and label in ("sqrt", "root")
        return rf"\sqrt{{{inside}}}" if is_root else latex_name(label) + _bracket(inside)
    if kind == "+":
        text = " ".join(_summands(formula))
    elif kind == "-":
        text = "-" + _formula(parts[0], 2)
    elif kind == "*":
        first, second = _formula(parts[0], 2), _formula(parts[1], 2)
        text = first + (r" \cdot " if second[0].isdigit() else r"\,") + second
    elif kind == "/":
        text = rf"\frac{{{_formula(parts[0])}}}{{{_formula(parts[1])}}}"
    else:
        text = f"{{{_formula(parts[0], 4)}}}^{{{_formula(parts[1])}}}"
    return text if BINDING[kind] >= binding else _bracket(text)


def _bracket(text: str) -> str:
    return rf"\left({text}\right)"


def _number(value: float, precision: int) -> str:
    return re.sub(r"e(.*)", r" \\times 10^{\1}", number(value, precision))
