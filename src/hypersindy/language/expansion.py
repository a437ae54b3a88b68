"""A formula as a sum of terms, each a weight in constants times a function of the state."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import NamedTuple

from hypersindy.language.formula import Formula, Mistake

MAX_DEGREE = 20
MAX_TERMS = 6000
# Weights that hold names grow with every product, so a large product of sums stays one term.
_MAX_NAMED_TERMS = 64
_ONE = Formula.number(1)


class Shape(NamedTuple):
    """The product of the symbols at `factors` and of what is `above`, over what is `below`."""

    factors: tuple[int, ...] = ()
    above: tuple[Formula, ...] = ()
    below: tuple[Formula, ...] = ()

    @property
    def is_monomial(self) -> bool:
        return not self.above and not self.below

    def times(self, other: "Shape") -> "Shape":
        factors = tuple(sorted(self.factors + other.factors))
        return Shape(factors, self.above + other.above, self.below + other.below)

    def formula(self, symbols: Sequence[Formula]) -> Formula:
        powers = [
            symbols[i] if power == 1 else Formula("^", (symbols[i], Formula.number(power)))
            for i, power in Counter(self.factors).items()
        ]
        numerator = reduce(Formula.__mul__, [*powers, *self.above], _ONE)
        return reduce(Formula.__truediv__, self.below, numerator)


Terms = dict[Shape, Formula]


def expanded(formula: Formula, symbols: Sequence[str]) -> Terms:
    """Each shape's weight. Every name that is not one of the `symbols` is a constant.

    Products of sums are multiplied out where that gives monomials. Powers of sums are not, as
    (x − a)³ would lose its digits where a is large.
    """
    places = {name: i for i, name in enumerate(symbols)}
    return {shape: w for shape, w in _terms(formula, places).items() if w.text != "0"}


def _terms(formula: Formula, places: dict[str, int]) -> Terms:
    if not any(name in places for name in formula.names):
        return {Shape(): _folded(formula)}
    if not formula.parts:
        return {Shape((places[formula.label],)): _ONE}
    whole = {Shape(above=(formula,)): _ONE}
    if formula.kind == "call":
        return whole
    sides = [_terms(part, places) for part in formula.parts]
    if formula.kind == "+":
        return _collected(pair for side in sides for pair in side.items())
    if formula.kind == "-":
        return {shape: _folded(-weight) for shape, weight in sides[0].items()}
    (left, right), (first, second) = sides, formula.parts
    if formula.kind == "^":
        power = math.nan if second.names else second.value()
        if power not in range(MAX_DEGREE + 1) or len(left) > 1 or not _is_polynomial(left):
            return whole
        return reduce(_product, [left] * int(power), {Shape(): _ONE})
    if formula.kind == "/" and _is_constant(right):
        return {shape: _folded(weight / right[Shape()]) for shape, weight in left.items()}
    if formula.kind == "/":
        ((shape, weight),) = _as_one(left, first).items()
        return {shape.times(Shape(below=(second,))): weight}
    named = any(weight.names for side in sides for weight in side.values())
    is_small = len(left) * len(right) <= (_MAX_NAMED_TERMS if named else MAX_DEGREE * MAX_TERMS)
    if any(map(_is_constant, sides)) or (is_small and all(map(_is_polynomial, sides))):
        product = _product(left, right)
        return product if len(product) <= MAX_TERMS else whole
    return _product(_as_one(left, first), _as_one(right, second))


def _is_constant(terms: Terms) -> bool:
    return list(terms) == [Shape()]


def _is_polynomial(terms: Terms) -> bool:
    return all(shape.is_monomial for shape in terms)


def _as_one(terms: Terms, formula: Formula) -> Terms:
    return terms if len(terms) == 1 else {Shape(above=(formula,)): _ONE}


def _product(left: Terms, right: Terms) -> Terms:
    pairs = itertools.product(left.items(), right.items())
    return _collected((a.times(b), v * w) for (a, v), (b, w) in pairs)


def _collected(pairs: Iterable[tuple[Shape, Formula]]) -> Terms:
    weights: dict[Shape, list[Formula]] = {}
    for shape, weight in pairs:
        weights.setdefault(shape, []).extend([weight] * (weight.text != "0"))
    return {shape: _folded(Formula.sum(parts)) for shape, parts in weights.items()}


def _folded(weight: Formula) -> Formula:
    if weight.names:
        return weight
    if not math.isfinite(value := weight.value()):
        raise Mistake(f"The factor {weight.text:.60} is not a finite number.", weight.at)
    return Formula.number(value)
