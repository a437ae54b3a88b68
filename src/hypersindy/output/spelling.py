"""Numbers, names and terms as the printed equations spell them."""

import re
from collections.abc import Iterable, Mapping, Sequence

from hypersindy.model.library import Term
from hypersindy.model.model import Model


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


def symbol(name: str) -> str:
    """In backticks unless it is one word, as in the library's expressions."""
    return name if name.isidentifier() else f"`{printable(name)}`"


def rate(name: str) -> str:
    short = len(name.rstrip("0123456789")) == 1 and name.isidentifier()
    return f"d{name}/dt" if short else f"d({printable(name)})/dt"


def signed(products: Sequence[str]) -> list[str]:
    """The pieces of a sum: each product after the first is led by its sign."""
    first, *others = products or ["0"]
    return [first, *(f"- {p[1:]}" if p.startswith("-") else f"+ {p}" for p in others)]


class Spelling:
    """The terms of `ode` in time, as in `x u(t - 15)`, or by `steps`, as in `x[k] u[k-3]`."""

    def __init__(
        self,
        ode: Model,
        precision: int,
        delays: Mapping[str, float] | None = None,
        steps: bool = False,
    ) -> None:
        self.library, self.precision = ode.library, precision
        own = ode.variables + ode.inputs
        # What follows the name of each symbol that is not simply read now.
        self.suffixes = dict.fromkeys(own, "[k]") if steps else {}
        for name, delay in (delays or {}).items():
            lag = number(delay / ode.dt if steps else delay, precision)
            self.suffixes[name] = f"[k-{lag}]" if steps else f"(t - {lag})"
        self.symbols = [symbol(name) + self.suffixes.get(name, "") for name in own]
        self.symbols += ode.library.symbols[len(own) :]

    def term(self, j: int) -> str:
        term = self.library.terms[j]
        if term.expression is None:
            return Term.monomial(term.factors, self.symbols).name
        name = printable(self._with_suffixes(term.name))
        is_call = term.noise_only or re.fullmatch(r"\w+\([^()]*\)", term.name)
        return name if is_call else f"({name})"

    def products(self, terms: Iterable[int], values: Iterable[float]) -> list[str]:
        return [
            number(value, self.precision) + ("" if name == "1" else f" {name}")
            for value, name in zip(values, map(self.term, terms), strict=True)
        ]

    def _with_suffixes(self, formula: str) -> str:
        if not self.suffixes:
            return formula
        names = "|".join(map(re.escape, sorted(self.library.symbols, key=len, reverse=True)))
        return re.sub(
            rf"(?<![\w.])(`?)({names})\1(?![\w(])",
            lambda found: found[0] + self.suffixes.get(found[2], ""),
            formula,
        )
