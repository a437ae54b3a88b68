"""Formulas as a list of operations on numbered registers, so that one kernel runs every model."""

import math
from dataclasses import dataclass

import numpy as np

from hypersindy.arrays import Array

LANES = 16
# out = a · b + c for FUSED, a / b, a ^ b, max(a, 0), and then functions of a.
OPERATIONS = ["fused", "divide", "power", "clip", "sqrt", "sin", "cos", "tan", "atan"]
OPERATIONS += ["sinh", "cosh", "tanh", "exp", "log", "abs", "sign"]
FUSED, DIVIDE, POWER, CLIP, SQRT, SIN, COS, TAN, ATAN = range(9)
SINH, COSH, TANH, EXP, LOG, ABS, SIGN = range(9, 16)
ZERO, ONE = 0, 1
_LONGEST_PRODUCT = 32


class Tape:
    """Equal operations are recorded once. The first `reserved` registers are the caller's.

    Operations on constants alone go to the `prologue`, which runs once for each trial.
    """

    def __init__(self, reserved: int) -> None:
        self.size = reserved
        self.code: list[tuple[int, int, int, int, int]] = []
        self.prologue: list[tuple[int, int, int, int, int]] = []
        self._constants = {ZERO, ONE}
        self.numbers = {ZERO: 0.0, ONE: 1.0}
        self._registers = {0.0: ZERO, 1.0: ONE}
        self._known: dict[tuple[int, int, int, int], int] = {}
        self._origins: dict[int, tuple[int, int, int, int]] = {}
        self._slopes: dict[tuple[int, int], int] = {}

    def register(self) -> int:
        self.size += 1
        return self.size - 1

    def constant(self) -> int:
        """A register that keeps its value throughout a trial."""
        self._constants.add(self.size)
        return self.register()

    def section(self) -> int:
        """Where a part ends. The next runs at other points, so reuses none of its results."""
        self._known = {key: out for key, out in self._known.items() if out in self._constants}
        self._slopes = {}
        return len(self.code)

    def has_steps(self, stop: int) -> bool:
        return any(operation == SIGN for operation, *_ in self.code[:stop])

    def number(self, value: float) -> int:
        if value not in self._registers:
            self._registers[value] = self.constant()
            self.numbers[self._registers[value]] = float(value)
        return self._registers[value]

    def apply(self, operation: int, a: int, b: int = ZERO, c: int = ZERO) -> int:
        key = (operation, a, b, c)
        if key not in self._known:
            steady = self._constants.issuperset((a, b, c))
            self._known[key] = out = self.constant() if steady else self.register()
            self._origins[out] = key
            (self.prologue if steady else self.code).append((operation, out, a, b, c))
        return self._known[key]

    def fused(self, a: int, b: int, c: int = ZERO) -> int:
        """a · b + c"""
        a, b = sorted((a, b))
        if a == ZERO:
            return c
        if a == ONE and c == ZERO:
            return b
        if a in self.numbers and b in self.numbers and c in self.numbers:
            return self.number(self.numbers[a] * self.numbers[b] + self.numbers[c])
        return self.apply(FUSED, a, b, c)

    def scaled(self, factor: float, a: int, c: int = ZERO) -> int:
        return self.fused(self.number(factor), a, c)

    def divide(self, a: int, b: int) -> int:
        return ZERO if a == ZERO else self.apply(DIVIDE, a, b)

    def power(self, a: int, b: int) -> int:
        exponent = self.numbers.get(b, math.nan)
        if not (abs(exponent) <= _LONGEST_PRODUCT and exponent.is_integer()):
            return self.apply(POWER, a, b)
        product = ONE
        for _ in range(int(abs(exponent))):
            product = self.fused(product, a)
        return product if exponent >= 0 else self.divide(ONE, product)

    def put(self, out: int, a: int, always: bool = False) -> None:
        """Copy into a reserved register. Those start at zero."""
        if always or a != ZERO:
            self.code.append((FUSED, out, ONE, a, ZERO))

    def slope(self, of: int, by: int) -> int:
        """The derivative of one register by another."""
        if of not in self._origins:
            return ONE if of == by else ZERO
        if (of, by) not in self._slopes:
            operation, a, b, c = self._origins[of]
            total = self.slope(c, by)
            for position, argument in enumerate((a, b)):
                if (inner := self.slope(argument, by)) != ZERO:
                    total = self.fused(self._partial(operation, of, a, b, position), inner, total)
            self._slopes[of, by] = total
        return self._slopes[of, by]

    def array(self) -> Array:
        return np.array(self.code + self.prologue, dtype=np.intp).reshape(-1, 5)

    def _partial(self, operation: int, out: int, a: int, b: int, position: int) -> int:
        if operation == FUSED:
            return a if position else b
        if operation == DIVIDE:
            return self.scaled(-1, self.divide(out, b)) if position else self.divide(ONE, b)
        if operation == POWER and position:
            return self.fused(out, self.apply(LOG, a))
        if operation == POWER:
            return self.fused(b, self.power(a, self.scaled(-1, ONE, b)))
        return {
            CLIP: lambda: self.apply(SIGN, out),
            SQRT: lambda: self.scaled(0.5, self.apply(POWER, a, self.number(-0.5))),
            SIN: lambda: self.apply(COS, a),
            COS: lambda: self.scaled(-1, self.apply(SIN, a)),
            TAN: lambda: self.fused(out, out, ONE),
            ATAN: lambda: self.divide(ONE, self.fused(a, a, ONE)),
            SINH: lambda: self.apply(COSH, a),
            COSH: lambda: self.apply(SINH, a),
            TANH: lambda: self.scaled(-1, self.fused(out, out), ONE),
            EXP: lambda: out,
            LOG: lambda: self.divide(ONE, a),
            ABS: lambda: self.apply(SIGN, a),
            SIGN: lambda: ZERO,
        }[operation]()


@dataclass(frozen=True)
class Traced:
    """A register that records what an `Expression` does to it."""

    tape: Tape
    register: int

    def _of(self, other: "Traced | float") -> int:
        return other.register if isinstance(other, Traced) else self.tape.number(other)

    def __add__(self, other: "Traced | float") -> "Traced":
        return Traced(self.tape, self.tape.fused(ONE, self.register, self._of(other)))

    def __sub__(self, other: "Traced | float") -> "Traced":
        return Traced(self.tape, self.tape.scaled(-1, self._of(other), self.register))

    def __mul__(self, other: "Traced | float") -> "Traced":
        return Traced(self.tape, self.tape.fused(self.register, self._of(other)))

    def __truediv__(self, other: "Traced | float") -> "Traced":
        return Traced(self.tape, self.tape.divide(self.register, self._of(other)))

    def __pow__(self, other: "Traced | float") -> "Traced":
        return Traced(self.tape, self.tape.power(self.register, self._of(other)))

    __radd__, __rmul__ = __add__, __mul__

    def __rsub__(self, other: float) -> "Traced":
        return -self + other

    def __rtruediv__(self, other: float) -> "Traced":
        return Traced(self.tape, self.tape.divide(self._of(other), self.register))

    def __neg__(self) -> "Traced":
        return Traced(self.tape, self.tape.scaled(-1, self.register))

    def through(self, *others: "Traced", name: str) -> "Traced":
        if name in ("min", "max"):
            above = Traced(self.tape, self.tape.apply(CLIP, (self - others[0]).register))
            return self - above if name == "min" else others[0] + above
        operation = SQRT if name == "root" else OPERATIONS.index(name)  # SQRT clips, as root does
        return Traced(self.tape, self.tape.apply(operation, self.register))
