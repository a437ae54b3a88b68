"""Θ, the library of candidate terms."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hypersindy.arrays import Array
from hypersindy.language.expression import Expression, quoted


@dataclass(frozen=True)
class Term:
    """A monomial, whose `factors` are positions of symbols (`x^2 y` is 0, 0, 1), or a formula.

    A term that is `noise_only` was added by the fit. It comes after those that the user asked for.
    """

    name: str
    factors: tuple[int, ...] = ()
    expression: Expression | None = None
    noise_only: bool = False

    @classmethod
    def monomial(cls, factors: Iterable[int], symbols: Sequence[str]) -> "Term":
        """The product of the symbols at `factors`, spelled as PySINDy spells it."""
        ordered = tuple(sorted(factors))
        parts = (symbols[i] + (f"^{p}" if p > 1 else "") for i, p in Counter(ordered).items())
        return cls(" ".join(parts) or "1", ordered)

    @classmethod
    def waves(
        cls, symbols: tuple[str, ...], i: int, times: int = 1, turn: float = math.tau
    ) -> list["Term"]:
        """`sin(2 x)` and `cos(2 x)`, of a symbol in which a whole `turn` is 2π or 360."""
        return cls._waves(f"{times} {symbols[i]}", f"{times}*{_radians(symbols[i], turn)}", symbols)

    @classmethod
    def phase_differences(
        cls, symbols: tuple[str, ...], a: int, b: int, turns: Mapping[str, float]
    ) -> list["Term"]:
        """`sin(a - b)` and `cos(a - b)`, with the earlier symbol first."""
        names = [symbols[i] for i in sorted((a, b))]
        argument = " - ".join(_radians(name, turns[name]) for name in names)
        return cls._waves(" - ".join(names), argument, symbols)

    @classmethod
    def _waves(cls, name: str, argument: str, symbols: tuple[str, ...]) -> list["Term"]:
        return [
            cls(f"{wave}({name})", expression=Expression(f"{wave}({argument})", symbols))
            for wave in ("sin", "cos")
        ]

    def formula(self, symbols: Sequence[str]) -> str:
        """The term as an `Expression` spells it."""
        if self.expression:
            return self.expression.text
        powers = Counter(self.factors).items()
        return "*".join(quoted(symbols[i]) + (f"^{p}" if p > 1 else "") for i, p in powers) or "1"

    @property
    def reads(self) -> tuple[int, ...]:
        """The positions of the symbols that it depends on."""
        return self.expression.places if self.expression else tuple(dict.fromkeys(self.factors))

    @property
    def degree(self) -> int:
        """How complex the term is. A formula was asked for, so it ranks with the linear terms."""
        return 1 if self.expression else len(self.factors)


def _radians(name: str, turn: float) -> str:
    return f"`{name.replace('`', '``')}`" + ("" if turn == math.tau else f"*pi/{turn / 2:g}")


@dataclass(frozen=True)
class Library:
    """Terms over the state `variables` and any `inputs`, which follow them as symbols."""

    variables: tuple[str, ...]
    terms: tuple[Term, ...]
    inputs: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.terms)

    @cached_property
    def symbols(self) -> tuple[str, ...]:
        return self.variables + self.inputs

    @property
    def names(self) -> list[str]:
        return [term.name for term in self.terms]

    @cached_property
    def monomials(self) -> dict[tuple[int, ...], int]:
        """The position of each monomial, by its factors."""
        return {term.factors: j for j, term in enumerate(self.terms) if not term.expression}

    @property
    def parameters(self) -> dict[str, float]:
        """The constants inside the terms, by name."""
        return dict(pair for _, expression in self._formulas for pair in expression.parameters)

    def with_parameters(self, values: Mapping[str, float]) -> "Library":
        """The same terms with other values for the constants that `values` names."""
        terms = list(self.terms)
        for j, expression in self._formulas:
            terms[j] = replace(terms[j], expression=expression.with_parameters(values))
        return replace(self, terms=tuple(terms))

    def extended(self, terms: Iterable[Term]) -> "Library":
        return replace(self, terms=(*self.terms, *terms))

    def subset(self, positions: Iterable[int]) -> "Library":
        return Library(self.variables, tuple(self.terms[j] for j in positions), self.inputs)

    def __call__(self, points: Array) -> Array:
        """Θ at `points` (..., symbols), as (..., terms)."""
        flat = np.asarray(points, dtype=float).reshape(-1, len(self.symbols))
        with np.errstate(all="ignore"):
            return self.rows(flat.T).T.reshape(*np.shape(points)[:-1], len(self))

    def rows(self, points: Array, parameters: Mapping[str, Any] | None = None) -> Array:
        """Θ at `points` (symbols, count), as (terms, count): the fast layout for long runs.

        The `parameters`, each a number or one per point, take the place of the terms' own.
        """
        used, ((_, first), *others) = self._factor_table
        padded = np.empty((len(used) + 1, points.shape[1]))
        padded[:-1] = points if len(used) == len(points) else points[used]
        padded[-1] = 1.0
        values = padded.take(first, axis=0)
        for start, factor in others:
            values[start:] *= padded.take(factor, axis=0)
        for j, expression in self._formulas:
            values[j] = expression.evaluate(np.asarray(points, float), parameters=parameters)
        return values

    @cached_property
    def _factor_table(self) -> tuple[Array, list[tuple[int, Array]]]:
        """The symbols to read, and the terms' first, second and later factors as rows of those.

        A last row is 1. Each list of factors comes with the first term that has so many.
        """
        used = sorted({i for term in self.terms for i in term.factors})
        if 2 * len(used) > len(self.symbols):  # then a plain copy is quicker than picking
            used = list(range(len(self.symbols)))
        rows = {i: row for row, i in enumerate(used)}
        depth = max([1, *(len(term.factors) for term in self.terms)])
        table = np.full((depth, len(self)), len(used), dtype=np.intp)
        for j, term in enumerate(self.terms):
            table[: len(term.factors), j] = [rows[i] for i in term.factors]
        starts = [0, *np.argmax(table[1:] < len(used), axis=1).tolist()] if len(self) else [0]
        return np.array(used, dtype=np.intp), [
            (k, row[k:]) for k, row in zip(starts, table, strict=True)
        ]

    @cached_property
    def holding(self) -> dict[int, list[int]]:
        """By symbol, the positions of the terms that read it."""
        found: dict[int, list[int]] = {}
        for j, term in enumerate(self.terms):
            for i in term.reads:
                found.setdefault(i, []).append(j)
        return found

    @cached_property
    def _formulas(self) -> list[tuple[int, Expression]]:
        return [(j, term.expression) for j, term in enumerate(self.terms) if term.expression]


def root_term(weights: Iterable[float], terms: Sequence[Term], symbols: Sequence[str]) -> Term:
    """The noise-only term √(Σ weights · terms), which is 0 wherever the sum is negative.

    Its name rounds the weights, and its formula keeps every digit.
    """
    weights = [float(weight) for weight in weights]
    name = _sum(weights, [term.name for term in terms], " ", "{:.3g}".format, terms)
    text = _sum(weights, [term.formula(symbols) for term in terms], "*", repr, terms)
    parameters = dict(p for term in terms if term.expression for p in term.expression.parameters)
    expression = Expression(f"root({text})", tuple(symbols), tuple(parameters.items()))
    return Term(f"sqrt({name})", expression=expression, noise_only=True)


def _sum(
    weights: list[float],
    spellings: list[str],
    times: str,
    number: Callable[[float], str],
    terms: Sequence[Term],
) -> str:
    text = ""
    for weight, spelling, term in zip(weights, spellings, terms, strict=True):
        size = number(abs(weight))
        if term.expression and (len(terms) > 1 or weight != 1):
            spelling = f"({spelling})"
        if not term.degree:
            spelling = size
        elif float(size) != 1:
            spelling = size + times + spelling
        text += (" - " if weight < 0 else " + ") + spelling
    return text[3:] if text.startswith(" + ") else "-" + text[3:]
