"""The printed equations, typeset."""

import re
from collections.abc import Iterable

import numpy as np
import sympy

from hypersindy.dynamics.random_ode import RandomODE
from hypersindy.output.export.symbols import latex_name, symbols, terms
from hypersindy.output.noise_parts import noise_parts, source_letter
from hypersindy.output.printing import number, signed

_PER_LINE = 6


def to_latex(ode: RandomODE, precision: int = 4) -> str:
    """An `aligned` block for math mode, which ends by saying what the sources w are."""
    ode = ode.compact
    spelled = {symbol: latex_name(symbol.name) for symbol in symbols(ode.library)}
    theta = [_term(term, spelled) for term in terms(ode.library)]
    letter = latex_name(source_letter(ode))

    def products(positions: Iterable[int], values: Iterable[float]) -> list[str]:
        return [_number(v, precision) + theta[j] for j, v in zip(positions, values, strict=True)]

    sums = [products(np.flatnonzero(row), row[row != 0]) for row in ode.mean]
    parts = noise_parts(ode)
    for part in parts:
        factor = " ".join(signed(products(part.terms, part.values)))
        if len(part.terms) > 1:
            factor = rf"\left({factor}\right)"
        sums[part.equation].append(rf"{factor}\,{letter}_{{{part.source + 1}}}")
    lines = []
    for name, row in zip(ode.variables, sums, strict=True):
        pieces = signed(row)
        for first in range(0, len(pieces), _PER_LINE):
            left = r"&\quad" if first else rf"\frac{{d{{{latex_name(name)}}}}}{{dt}} &="
            lines.append(" ".join([left, *pieces[first : first + _PER_LINE]]))
    if parts:
        law = "independent Gaussian" if ode.law.is_gaussian else "learned law"
        lines.append(
            rf"&\quad {letter}_k \text{{: {law}, mean 0, variance 1, redrawn every }}"
            rf"\Delta t = {_number(ode.dt, 6)}"
        )
    return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"


def _number(value: float, precision: int) -> str:
    return re.sub(r"e(.*)", r" \\times 10^{\1}", number(value, precision))


def _term(term: sympy.Expr, spelled: dict[sympy.Symbol, str]) -> str:
    """What follows a coefficient."""
    if term == 1:
        return ""
    text = sympy.latex(term, symbol_names=spelled)
    # After a number, a sum, a sign or another number would read as something else.
    return rf"\,\left({text}\right)" if term.is_Add or text[0] in "-0123456789" else rf"\,{text}"
