"""A formula over a model's symbols, with the values of its constants."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from hypersindy.errors import InputError
from hypersindy.language.formula import (
    FUNCTION_NAMES,
    NUMPY_FUNCTIONS,
    Formula,
    Functions,
    Mistake,
    quoted,
)
from hypersindy.language.parser import check_call, parse_formula

__all__ = ["FUNCTION_NAMES", "NUMPY_FUNCTIONS", "Expression", "UnknownName", "parsed", "quoted"]

# It is evaluated at every step of a simulation.
MAX_EXPRESSION = 10_000


class UnknownName(InputError):
    """A formula holds a `name` that is neither a symbol nor a parameter."""

    def __init__(self, message: str, name: str = "") -> None:
        super().__init__(message)
        self.name = name


@dataclass(frozen=True)
class Expression:
    """A formula over `symbols`: numbers, `pi`, `+ - * / ^` and the `FUNCTION_NAMES`.

    A symbol that is no identifier is written in backticks, `` `speed (m/s)`^2 ``, with any
    backtick of its own doubled. `parameters` are named constants with their values. Those that the
    text does not use are dropped.
    """

    text: str
    symbols: tuple[str, ...]
    parameters: tuple[tuple[str, float], ...] = ()
    formula: Formula = field(init=False, repr=False, compare=False)
    _places: dict[str, int] = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        formula, given = parsed(self.text), dict(self.parameters)
        places = {name: self.symbols.index(name) for name in formula.names if name in self.symbols}
        for name in formula.names:
            if name not in places and name not in given and name != "pi":
                known = ", ".join((*self.symbols, *given))
                raise UnknownName(_refusal(self.text, f"{name!r} is not one of {known}."), name)
        used = [name for name in given if name in formula.names and name not in places]
        object.__setattr__(self, "formula", formula)
        object.__setattr__(self, "_places", places)
        object.__setattr__(self, "parameters", tuple((name, float(given[name])) for name in used))

    def __reduce__(self) -> tuple[Any, ...]:
        # A deep tree is past what pickle can recurse through.
        return Expression, (self.text, self.symbols, self.parameters)

    @property
    def places(self) -> tuple[int, ...]:
        """The positions of the symbols that it reads."""
        return tuple(self._places.values())

    def with_parameters(self, values: Mapping[str, float]) -> "Expression":
        changed = tuple((name, values.get(name, value)) for name, value in self.parameters)
        return self if changed == self.parameters else Expression(self.text, self.symbols, changed)

    def evaluate(
        self,
        values: Sequence[Any] | np.ndarray,
        functions: Functions = NUMPY_FUNCTIONS,
        number: Callable[[float], Any] = np.float64,
        parameters: Mapping[str, Any] | None = None,
    ) -> Any:
        """Apply the formula to one value per symbol, in whatever algebra those belong to.

        A parameter is the `number` of its own value, unless `parameters` gives it another.
        """
        named = {name: values[place] for name, place in self._places.items()}
        for name, value in self.parameters:
            if parameters and name in parameters:
                value = parameters[name]  # Python's own floats raise where NumPy's overflow
                named[name] = np.float64(value) if type(value) is float else value
            else:  # Written as code, a negative number would bind wrongly under a power.
                named[name] = -number(-value) if value < 0 else number(value)
        if "pi" not in named and "pi" in self.formula.names:
            named["pi"] = number(math.pi)
        return self.formula.evaluate(named, functions, number)


# A fit makes the same expression again for every new value of its constants.
@lru_cache(maxsize=4096)
def parsed(text: str) -> Formula:
    """The formula of an expression, whatever its names stand for."""
    try:
        if len(text) > MAX_EXPRESSION:
            raise Mistake(f"It is longer than {MAX_EXPRESSION:,} characters.")
        formula = parse_formula(text)
        for piece in formula.walk():
            if piece.kind in ("call", "at"):
                check_call(piece)
    except Mistake as mistake:
        raise InputError(_refusal(text, str(mistake))) from None
    return formula


def _refusal(text: str, cause: str) -> str:
    return f"Cannot read the expression {text[:80]!r}. {cause}"
