"""The printed equations, typeset."""

import re
from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np
import sympy

from hypersindy.model.fitted import FittedModel
from hypersindy.model.model import Model
from hypersindy.output.equations import Delays, map_sides, rate_sides
from hypersindy.output.export.symbolic import latex_name, terms
from hypersindy.output.spelling import Spelling, number, signed, source_letter

_PER_LINE = 6
_HIDDEN_FORMS = {"dot": r"\dot{{{}}}", "ddot": r"\ddot{{{}}}", "force": r"F_{{{}}}"}


def to_latex(model: FittedModel, precision: int = 4) -> str:
    """An `aligned` block for math mode, which ends by saying what the sources w are."""
    ode, notation = model.ode.compact, partial(_Latex, _names(model))
    lines = [
        " ".join([r"&\quad" if first else f"{left} &=", *pieces[first : first + _PER_LINE]])
        for form in (rate_sides, map_sides)
        for left, pieces in form(ode, precision, model.delays, notation)
        for first in range(0, len(pieces), _PER_LINE)
    ]
    for name, value in ode.library.parameters.items():
        error = model.parameter_stderr.get(name, np.nan)
        known = rf" \pm {_number(error, 2)}" if np.isfinite(error) else ""
        lines.append(f"{latex_name(name)} &= {_number(value, precision)}{known}")
    if ode.std.any():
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
        if parent in model.measured and form in _HIDDEN_FORMS:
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


def _bracket(text: str) -> str:
    return rf"\left({text}\right)"


def _number(value: float, precision: int) -> str:
    return re.sub(r"e(.*)", r" \\times 10^{\1}", number(value, precision))
