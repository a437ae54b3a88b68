"""The printed equations, typeset."""

import re
from collections.abc import Iterable, Iterator

import numpy as np
import sympy

from hypersindy.arrays import Array
from hypersindy.model.fitted import FittedModel
from hypersindy.model.model import Model
from hypersindy.output.equations import map_coefficients
from hypersindy.output.export.symbols import latex_name, terms
from hypersindy.output.noise_parts import noise_parts, source_letter
from hypersindy.output.spelling import number, signed

_PER_LINE = 6
_HIDDEN_FORMS = {"dot": r"\dot{{{}}}", "ddot": r"\ddot{{{}}}", "force": r"F_{{{}}}"}


def to_latex(model: FittedModel, precision: int = 4) -> str:
    """An `aligned` block for math mode, which ends by saying what the sources w are."""
    ode, names = model.ode.compact, _names(model)
    now = names | {
        name: rf"{names[name]}(t - {_number(delay, precision)})"
        for name, delay in model.delays.items()
    }
    lefts = [rf"\frac{{d{{{names[name]}}}}}{{dt}}" for name in ode.variables]
    lines = list(_lines(lefts, _sums(ode, now, ode.mean, 1.0, precision)))
    if ode.is_map:
        lines += _as_map(model, names, precision)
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
    names = {name: latex_name(name) for name in model.ode.variables + model.ode.inputs}
    for name in model.hidden:
        parent, _, form = name.rpartition("_")
        if parent in model.measured and form in _HIDDEN_FORMS:
            names[name] = _HIDDEN_FORMS[form].format(names[parent])
    return names


def _as_map(model: FittedModel, names: dict[str, str], precision: int) -> Iterator[str]:
    ode = model.ode
    steps = {name: f"{text}[k]" for name, text in names.items()}
    for name, delay in model.delays.items():
        steps[name] = f"{names[name]}[k - {_number(delay / ode.dt, precision)}]"
    mean, absent = map_coefficients(ode, precision)
    sums = _sums(ode, steps, mean, ode.dt, precision)
    rows = zip(ode.variables, absent, sums, strict=True)
    lefts = [f"{names[name]}[k + 1]" for name in ode.variables]
    return _lines(lefts, [[steps[name]] * apart + row for name, apart, row in rows])


def _sums(
    ode: Model, names: dict[str, str], mean: Array, scale: float, precision: int
) -> list[list[str]]:
    """Each equation's products: those of `mean`, then the sources' times `scale`."""
    names = names | {name: latex_name(name) for name in ode.library.parameters}
    known = {name: sympy.Symbol(name) for name in names}
    spelled = {known[name]: text for name, text in names.items()}

    def root(inner: sympy.Expr) -> sympy.Expr:
        rounded = {n: sympy.Float(n, precision) for n in inner.atoms(sympy.Float)}
        # Left to itself, SymPy would pull a factor out from under the root.
        return sympy.Pow(inner.xreplace(rounded), sympy.S.Half, evaluate=False)

    theta, letter = terms(ode, root, known), latex_name(source_letter(ode))

    def products(positions: Iterable[int], values: Iterable[float]) -> list[str]:
        pairs = zip(positions, values, strict=True)
        return [_number(value, precision) + _term(theta[j], spelled) for j, value in pairs]

    sums = [products(np.flatnonzero(row), row[row != 0]) for row in mean]
    for part in noise_parts(ode):
        factor = " ".join(signed(products(part.terms, scale * part.values)))
        if len(part.terms) > 1:
            factor = rf"\left({factor}\right)"
        sums[part.equation].append(rf"{factor}\,{letter}_{{{part.source + 1}}}")
    return sums


def _lines(lefts: list[str], sums: list[list[str]]) -> Iterator[str]:
    for left, row in zip(lefts, sums, strict=True):
        pieces = signed(row)
        for first in range(0, len(pieces), _PER_LINE):
            opening = r"&\quad" if first else f"{left} &="
            yield " ".join([opening, *pieces[first : first + _PER_LINE]])


def _number(value: float, precision: int) -> str:
    return re.sub(r"e(.*)", r" \\times 10^{\1}", number(value, precision))


def _term(term: sympy.Expr, spelled: dict[sympy.Symbol, str]) -> str:
    """What follows a coefficient."""
    if term == 1:
        return ""
    text = sympy.latex(term, symbol_names=spelled)
    # After a number, a sum, a sign or another number would read as something else.
    return rf"\,\left({text}\right)" if term.is_Add or text[0] in "-0123456789" else rf"\,{text}"
