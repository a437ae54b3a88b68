"""Users' formulas, parsed as mathematics and never run as code."""

import ast
import math
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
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
# An algebra need not offer `root`, √max(v, 0): it is then spelled with sqrt and abs.
FUNCTION_NAMES = (*NUMPY_FUNCTIONS, "root")
_BINARY: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}
_MAX_LENGTH = 2000
_MAX_DEPTH = 200
_TOO_DEEP = (
    f"it is nested too deeply, with more than {_MAX_DEPTH} operations that each act on the result "
    "of the last; split it into several expressions"
)

# ("number", value), ("symbol", position), ("parameter", name), ("call", name, node),
# ("negate", node) or ("binary", operator type, node, node).
_Node = tuple[Any, ...]


class UnknownName(InputError):
    """A formula holds a `name` that is neither a symbol nor a parameter."""

    def __init__(self, message: str, name: str = "") -> None:
        super().__init__(message)
        self.name = name


@dataclass(frozen=True)
class Expression:
    """A formula over `symbols`: numbers, `pi`, `+ - * / ^` and the functions listed above.

    A symbol that is no identifier is written in backticks, `` `speed (m/s)`^2 ``, with any
    backtick of its own doubled. `parameters` are named constants with their values. Those that the
    text does not use are dropped.
    """

    text: str
    symbols: tuple[str, ...]
    parameters: tuple[tuple[str, float], ...] = ()
    _tree: _Node = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        given = dict(self.parameters)
        parser = _Parser(self.text, self.symbols, tuple(given))
        object.__setattr__(self, "_tree", parser.parse())
        used = [name for name in given if ("parameter", name) in parser.used]
        object.__setattr__(self, "parameters", tuple((name, float(given[name])) for name in used))

    def with_parameters(self, values: Mapping[str, float]) -> "Expression":
        changed = tuple((name, values.get(name, value)) for name, value in self.parameters)
        return self if changed == self.parameters else Expression(self.text, self.symbols, changed)

    def evaluate(
        self,
        values: Sequence[Any] | np.ndarray,
        functions: Mapping[str, Callable[[Any], Any]] = NUMPY_FUNCTIONS,
        number: Callable[[float], Any] = np.float64,
        parameters: Mapping[str, Any] | None = None,
    ) -> Any:
        """Apply the formula to one value per symbol, in whatever algebra those belong to.

        A parameter is the `number` of its own value, unless `parameters` gives it another.
        """
        # Written as code, a negative number would bind wrongly under a power.
        own = {
            k: -number(-value) if value < 0 else number(value)
            for k, value in self.parameters
            if k not in (parameters or ())
        }
        return _Algebra(values, functions, number, {**own, **(parameters or {})}).walk(self._tree)


@dataclass(frozen=True, eq=False)
class _Algebra:
    values: Sequence[Any] | np.ndarray
    functions: Mapping[str, Callable[[Any], Any]]
    number: Callable[[float], Any]
    parameters: Mapping[str, Any]

    def walk(self, node: _Node) -> Any:
        match node[0]:
            case "number":
                return self.number(node[1])
            case "symbol":
                return self.values[node[1]]
            case "parameter":
                return self.parameters[node[1]]
            case "call" if node[1] == "root" and "root" not in self.functions:
                inner = self.walk(node[2])
                twice = inner + self.functions["abs"](inner)
                return self.functions["sqrt"](twice / self.number(2.0))
            case "call":
                return self.functions[node[1]](self.walk(node[2]))
            case "negate":
                return -self.walk(node[1])
        return _BINARY[node[1]](self.walk(node[2]), self.walk(node[3]))


def quoted(symbol: str) -> str:
    """`symbol` as a formula spells it."""
    return symbol if symbol.isidentifier() else f"`{symbol.replace('`', '``')}`"


class _Parser:
    def __init__(self, text: str, symbols: tuple[str, ...], parameters: tuple[str, ...]) -> None:
        self.text = text
        self.symbols = symbols
        self.parameters = parameters
        self.used: list[_Node] = []

    def parse(self) -> _Node:
        if len(self.text) > _MAX_LENGTH:
            raise self.refuse(f"it is longer than {_MAX_LENGTH} characters")
        # Symbols are swapped out first, so that Python's keywords (`lambda`) can be names.
        names = r"`((?:[^`]|``)*)`|(?<![\w.])([^\W\d]\w*)(?!\w|\s*\()"
        source = re.sub(names, self.placeholder, self.text).replace("^", "**").strip()
        if "#" in source:
            raise self.refuse("'#' is not mathematics")
        if max(accumulate((c == "(") - (c == ")") for c in source), default=0) > _MAX_DEPTH:
            raise self.refuse(f"its brackets are nested more than {_MAX_DEPTH} deep")
        try:
            return self.convert(ast.parse(source, mode="eval").body, 0)
        except InputError:
            raise
        except (RecursionError, MemoryError):  # how Python's parser meets its own limit on depth
            raise self.refuse(_TOO_DEEP) from None
        except (SyntaxError, ValueError, OverflowError):
            raise self.refuse("it is not a formula; write products with *, as in 2*x") from None

    def placeholder(self, match: re.Match[str]) -> str:
        name = match[2] or match[1].replace("``", "`")
        # The spaces keep a digit beside a name from merging with what replaces it.
        if name in self.symbols or name in self.parameters:
            known = name in self.symbols
            self.used.append(("symbol", self.symbols.index(name)) if known else ("parameter", name))
            return f" _{len(self.used) - 1} "
        if name == "pi":
            return f" {math.pi!r} "
        cause = f"{name!r} is not one of {', '.join(self.symbols + self.parameters)}"
        raise UnknownName(str(self.refuse(cause)), name)

    def convert(self, node: ast.expr, depth: int) -> _Node:
        if depth > _MAX_DEPTH:
            raise self.refuse(_TOO_DEEP)
        depth += 1
        match node:
            case ast.Constant(value=int() | float() as value) if math.isfinite(value):
                return ("number", float(value))
            case ast.Name(id=name) if name[1:].isdigit():
                return self.used[int(name[1:])]
            case ast.UnaryOp(op=ast.UAdd(), operand=inner):
                return self.convert(inner, depth)
            case ast.UnaryOp(op=ast.USub(), operand=inner):
                return ("negate", self.convert(inner, depth))
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _BINARY:
                return ("binary", type(op), self.convert(left, depth), self.convert(right, depth))
            case ast.Call(func=ast.Name(id=name), args=[inner], keywords=[]) if (
                name in FUNCTION_NAMES
            ):
                return ("call", name, self.convert(inner, depth))
            case ast.Call(func=ast.Name(id=name)) if name in self.symbols + self.parameters:
                raise self.refuse(f"write products with *, as in {name}*(1 + {name})")
        raise self.refuse(
            f"use only numbers, variables, + - * / ^ and the functions {', '.join(FUNCTION_NAMES)}"
        )

    def refuse(self, cause: str) -> InputError:
        return InputError(f"Cannot read the expression {self.text[:80]!r}: {cause}.")
