"""Users' formulas, parsed as mathematics and never run as code."""

import ast
import math
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hypersindy.errors import InputError

NUMPY_FUNCTIONS: dict[str, Callable[[Any], Any]] = {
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
}
_BINARY: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}
_MAX_LENGTH = 2000
_MAX_DEPTH = 200

# ("number", value), ("symbol", position), ("call", name, node), ("negate", node)
# or ("binary", operator type, node, node).
_Node = tuple[Any, ...]


@dataclass(frozen=True)
class Expression:
    """A formula over `symbols`: numbers, `pi`, `+ - * / ^` and the functions listed above.

    A symbol that is no identifier is written in backticks, `` `speed (m/s)`^2 ``, with any
    backtick of its own doubled.
    """

    text: str
    symbols: tuple[str, ...]
    _tree: _Node = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_tree", _Parser(self.text, self.symbols).parse())

    def evaluate(
        self,
        values: Sequence[Any] | np.ndarray,
        functions: Mapping[str, Callable[[Any], Any]] = NUMPY_FUNCTIONS,
        number: Callable[[float], Any] = np.float64,
    ) -> Any:
        """Apply the formula to one value per symbol, in whatever algebra those belong to."""

        def walk(node: _Node) -> Any:
            match node[0]:
                case "number":
                    return number(node[1])
                case "symbol":
                    return values[node[1]]
                case "call":
                    return functions[node[1]](walk(node[2]))
                case "negate":
                    return -walk(node[1])
            return _BINARY[node[1]](walk(node[2]), walk(node[3]))

        return walk(self._tree)


def quoted(symbol: str) -> str:
    """`symbol` as a formula spells it."""
    return symbol if symbol.isidentifier() else f"`{symbol.replace('`', '``')}`"


class _Parser:
    def __init__(self, text: str, symbols: tuple[str, ...]) -> None:
        self.text = text
        self.symbols = symbols
        self.used: list[int] = []

    def parse(self) -> _Node:
        if len(self.text) > _MAX_LENGTH:
            raise self.refuse(f"it is longer than {_MAX_LENGTH} characters")
        # Symbols are swapped out first, so that Python's keywords (`lambda`) can be names.
        names = r"`((?:[^`]|``)*)`|(?<![\w.])([^\W\d]\w*)(?!\w|\s*\()"
        source = re.sub(names, self.placeholder, self.text).replace("^", "**").strip()
        if "#" in source:
            raise self.refuse("'#' is not mathematics")
        try:
            return self.convert(ast.parse(source, mode="eval").body, 0)
        except InputError:
            raise
        except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError):
            raise self.refuse("it is not a formula; write products with *, as in 2*x") from None

    def placeholder(self, match: re.Match[str]) -> str:
        name = match[2] or match[1].replace("``", "`")
        # The spaces keep a digit beside a name from merging with what replaces it.
        if name in self.symbols:
            self.used.append(self.symbols.index(name))
            return f" _{len(self.used) - 1} "
        if name == "pi":
            return f" {math.pi!r} "
        raise self.refuse(f"{name!r} is not one of {', '.join(self.symbols)}")

    def convert(self, node: ast.expr, depth: int) -> _Node:
        if depth > _MAX_DEPTH:
            raise self.refuse("it is nested too deeply")
        depth += 1
        match node:
            case ast.Constant(value=int() | float() as value) if math.isfinite(value):
                return ("number", float(value))
            case ast.Name(id=name) if name[1:].isdigit():
                return ("symbol", self.used[int(name[1:])])
            case ast.UnaryOp(op=ast.UAdd(), operand=inner):
                return self.convert(inner, depth)
            case ast.UnaryOp(op=ast.USub(), operand=inner):
                return ("negate", self.convert(inner, depth))
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _BINARY:
                return ("binary", type(op), self.convert(left, depth), self.convert(right, depth))
            case ast.Call(func=ast.Name(id=name), args=[inner], keywords=[]) if (
                name in NUMPY_FUNCTIONS
            ):
                return ("call", name, self.convert(inner, depth))
            case ast.Call(func=ast.Name(id=name)) if name in self.symbols:
                raise self.refuse(f"write products with *, as in {name}*(1 + {name})")
        raise self.refuse(
            f"use only numbers, variables, + - * / ^ and the functions {', '.join(NUMPY_FUNCTIONS)}"
        )

    def refuse(self, cause: str) -> InputError:
        return InputError(f"Cannot read the expression {self.text[:80]!r}: {cause}.")
