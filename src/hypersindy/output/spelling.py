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


def is_letter(name: str) -> bool:
    """Whether `name` is like x or x12."""
    return len(name.rstrip("0123456789")) == 1 and name.isidentifier()


def rate(name: str) -> str:
    return f"d{name}/dt" if is_letter(name) else f"d({printable(name)})/dt"


def signed(products: Sequence[str]) -> list[str]:
    """The pieces of a sum: each product after the first is led by its sign."""
    first, *others = products or ["0"]
    return [first, *(f"- {p[1:]}" if p.startswith("-") else f"+ {p}" for p in others)]


def source_letter(ode: Model) -> str:
    """`w`, unless a variable could then be mistaken for a source."""
    taken = {name.rstrip("0123456789").rstrip("_").lower() for name in ode.library.symbols}
    letters = ("w", "xi", "eta", *("w" * count for count in range(2, len(taken) + 2)))
    return next(letter for letter in letters if letter not in taken)


class Spelling:
    """The terms of `ode` in time, as in `x u(t - 15)`, or by `steps`, as in `x[k] u[k-3]`.

    `equations` decides what is printed, and a subclass of this gives it another notation.
    """

    def __init__(
        self,
        ode: Model,
        precision: int,
        delays: Mapping[str, float] | None = None,
        steps: bool = False,
    ) -> None:
        self.library, self.precision = ode.library, precision
        self.letter, own = source_letter(ode), ode.variables + ode.inputs
        # What follows the name of each symbol that is not simply read now.
        self.suffixes = dict.fromkeys(own, "[k]") if steps else {}
        for name, delay in (delays or {}).items():
            lag = number(delay / ode.dt if steps else delay, precision)
            self.suffixes[name] = f"[k-{lag}]" if steps else f"(t - {lag})"
        self.symbols = [symbol(name) + self.suffixes.get(name, "") for name in own]
        self.symbols += ode.library.symbols[len(own) :]

    def rate(self, name: str) -> str:
        return rate(name)

    def following(self, i: int) -> str:
        """Variable `i` at the next step."""
        return self.symbols[i].removesuffix("]") + "+1]"

    def factor(self, products: Sequence[str]) -> str:
        """Their sum, ready to be multiplied."""
        return products[0] if len(products) == 1 else f"({' '.join(signed(products))})"

    def noise(self, products: Sequence[str], source: int) -> str:
        return f"{self.factor(products)} {self.letter}{source + 1}"

    def jumps(self, rate: float, mean: float, std: float) -> str:
        return f"jumps({', '.join(number(value, self.precision) for value in (rate, mean, std))})"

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
