"""A formula as a tree: how it is spelled, and its value in any algebra."""

import operator
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

Functions = Mapping[str, Callable[..., Any]]
NUMPY_FUNCTIONS: Functions = {
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "atan": np.arctan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "sign": np.sign,
    "min": np.minimum,
    "max": np.maximum,
}
# An algebra need not offer `root`, √max(v, 0): it is then spelled with sqrt and abs.
FUNCTION_NAMES = (*NUMPY_FUNCTIONS, "root")
BINARY_FUNCTIONS = ("min", "max")
NAME = r"[^\W\d]\w*"
# These mean something in equations, unless they stand in backticks.
WORDS = re.compile(r"t|pi|dt|dW\d*|dW_\w+")
# Every walk of a tree recurses, and must stay within Python's own limit.
MAX_DEPTH = 200
# Of a whole text too, and with named expressions written out, which can double at every line.
MAX_LENGTH = 1_000_000
TOO_DEEP = (
    f"It is nested too deeply, with more than {MAX_DEPTH} operations that each act on the result "
    "of the last. Write it more simply."
)
TOO_LONG = (
    f"With its named expressions written out, the text is longer than {MAX_LENGTH:,} characters. "
    "Write it more simply."
)
_OPERATORS = {"*": operator.mul, "/": operator.truediv, "^": operator.pow}
BINDING = {"+": 0, "-": 1, "*": 2, "/": 2, "^": 3}


class Mistake(Exception):
    """What is wrong `at` a position of a text, and the mend. Whoever has the text words it."""

    def __init__(self, message: str, at: int = 0) -> None:
        super().__init__(message)
        self.at = at


@dataclass(frozen=True)
class Formula:
    """One operation on its `parts`. Formulas that are spelled alike are equal.

    Attributes:
        kind: "number", "name", "word" (one of `WORDS`) or "call"; "at", as in x(0) and u(t);
            "+" of any number of parts; "-" of one; or "*", "/" or "^" of two.
        label: The number's digits, the name, or the function that is called.
        at: Where it stands in the text that it was read from.
        text: Its spelling, which `Expression` reads too.
    """

    kind: str = field(compare=False, repr=False)
    parts: tuple["Formula", ...] = field(default=(), compare=False, repr=False)
    label: str = field(default="", compare=False, repr=False)
    at: int = field(default=0, compare=False, repr=False)
    text: str = field(init=False)
    depth: int = field(init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "depth", max((part.depth + 1 for part in self.parts), default=0))
        if self.depth > MAX_DEPTH:
            raise Mistake(TOO_DEEP, self.at)
        if sum(len(part.text) for part in self.parts) > MAX_LENGTH:
            raise Mistake(TOO_LONG, self.at)
        object.__setattr__(self, "text", self._spelled())

    @classmethod
    def number(cls, value: float) -> "Formula":
        digits = re.sub(r"\.0$|(?<=e)\+0*|(?<=e-)0", "", repr(abs(float(value))))
        size = cls("number", label=digits)
        return -size if value < 0 else size

    @classmethod
    def name(cls, name: str, at: int = 0) -> "Formula":
        return cls("name", label=name, at=at)

    @classmethod
    def sum(cls, parts: "list[Formula]") -> "Formula":
        if len(parts) > 1:
            return cls("+", tuple(parts), at=parts[0].at)
        return parts[0] if parts else cls.number(0)

    def __neg__(self) -> "Formula":
        return self.parts[0] if self.kind == "-" else Formula("-", (self,), at=self.at)

    def __mul__(self, other: "Formula") -> "Formula":
        """The product, with its sign in front and no factor of 1."""
        if self.kind == "-":
            return -(self.parts[0] * other)
        if other.kind == "-":
            return -(self * other.parts[0])
        if "1" in (self.text, other.text):
            return other if self.text == "1" else self
        return Formula("*", (self, other), at=self.at)

    def __truediv__(self, other: "Formula") -> "Formula":
        if self.kind == "-":
            return -(self.parts[0] / other)
        return self if other.text == "1" else Formula("/", (self, other), at=self.at)

    def walk(self) -> Iterator["Formula"]:
        """Itself and all that is in it, from left to right."""
        stack = [self]
        while stack:
            yield (formula := stack.pop())
            stack += reversed(formula.parts)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(f.label for f in self.walk() if f.kind in ("name", "word")))

    def rewritten(self, rule: Callable[["Formula"], "Formula | None"]) -> "Formula":
        """With each outermost piece for which `rule` gives a formula replaced by that."""
        if (new := rule(self)) is not None:
            return new
        parts = tuple([part.rewritten(rule) for part in self.parts])
        if all(map(operator.is_, parts, self.parts)):
            return self
        return Formula(self.kind, parts, self.label, self.at)

    def evaluate(
        self,
        values: Mapping[str, Any],
        functions: Functions = NUMPY_FUNCTIONS,
        number: Callable[[float], Any] = np.float64,
    ) -> Any:
        """Its value, in whatever algebra the `values` of its names belong to."""
        if self.kind == "number":
            return number(float(self.label))
        if not self.parts:
            return values[self.label]
        first = self.parts[0].evaluate(values, functions, number)
        if self.kind == "+":
            for part in self.parts[1:]:
                if part.kind == "-":
                    first = first - part.parts[0].evaluate(values, functions, number)
                else:
                    first = first + part.evaluate(values, functions, number)
            return first
        if len(self.parts) == 2:
            apply = functions[self.label] if self.label else _OPERATORS[self.kind]
            return apply(first, self.parts[1].evaluate(values, functions, number))
        if self.label == "root" and "root" not in functions:
            return functions["sqrt"]((first + functions["abs"](first)) / number(2.0))
        return functions[self.label](first) if self.label else -first

    def value(self, values: Mapping[str, float] | None = None) -> float:
        """Its value as one number, which is not finite where the arithmetic has none."""
        with np.errstate(all="ignore"):
            given = values or {}
            return float(self.evaluate({name: np.float64(given[name]) for name in self.names}))

    def _spelled(self) -> str:
        if self.kind == "call":
            return f"{self.label}({', '.join(part.text for part in self.parts)})"
        if self.kind == "at":
            return f"{quoted(self.label)}({self.parts[0].text})"
        if self.kind == "name":
            return f"`{self.label}`" if WORDS.fullmatch(self.label) else quoted(self.label)
        if not self.parts:
            return self.label
        first, *others = self.parts
        if self.kind == "+":
            rest = (f"- {p.text[1:]}" if p.kind == "-" else f"+ {p._within(1)}" for p in others)
            return " ".join([first._within(1), *rest])
        if self.kind == "-":
            return f"-{first._within(2)}"
        if self.kind == "^":
            return f"{first._within(4)}^{others[0]._within(3)}"
        return f"{first._within(2)}{self.kind}{others[0]._within(3)}"

    def _within(self, binding: int) -> str:
        return self.text if BINDING.get(self.kind, 4) >= binding else f"({self.text})"


def quoted(symbol: str) -> str:
    """`symbol` as a formula spells it."""
    is_plain = symbol.isidentifier() and re.fullmatch(NAME, symbol)
    return symbol if is_plain else f"`{symbol.replace('`', '``')}`"
