"""Likely sizes of a written model's constants and unmeasured variables, by dimensional analysis.

Terms that are added are about equally large, a drift moves its variable by about its size in the
data's own time, and a channel reads what the data hold. In the logarithms each of these is a linear
equation, and least squares settles them all.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from hypersindy.arrays import Array
from hypersindy.language.expression import FUNCTION_NAMES, Expression
from hypersindy.model.constants import JUMPS, Key, of_kind
from hypersindy.model.model import Model
from hypersindy.objectives.kalman.samples import Samples
from hypersindy.objectives.kalman.scales import Extent

_FIRM, _WEAK = 10.0, 0.01  # the weights of what was measured, and of the guess that all is 1
_BRIEF = 0.1  # a dose's dead time, as a share of the data's own time
_NOISE = 0.3  # of the signal: ample, so that a first guess is not taken for wild


@dataclass(frozen=True, eq=False)
class _Size:
    """A logarithm, as weights of the unknown ones and then of 1. `number` is a literal's value."""

    equations: list[Array]
    log: Array | None  # None stands for zero
    number: float | None = None

    def like(self, other: "_Size", weight: float = 1.0) -> "_Size":
        if self.log is None or other.log is None:
            return other if self.log is None else self
        self.equations.append(weight * (self.log - other.log))
        return _Size(self.equations, (self.log + other.log) / 2)

    def __add__(self, other: "_Size") -> "_Size":
        return self.like(other)

    __sub__ = __add__

    def __neg__(self) -> "_Size":
        return _Size(self.equations, self.log, self.number and -self.number)

    def __mul__(self, other: "_Size") -> "_Size":
        is_zero = self.log is None or other.log is None
        return _Size(self.equations, None if is_zero else np.add(self.log, other.log))  # type: ignore[arg-type]

    def __truediv__(self, other: "_Size") -> "_Size":
        return self * other.raised(-1)

    def __pow__(self, other: "_Size") -> "_Size":
        if other.number is None:
            other.through(name="exp")
        return self.raised(1.0 if other.number is None else other.number)

    def raised(self, power: float) -> "_Size":
        return _Size(self.equations, None if self.log is None else power * self.log)

    def through(self, *others: "_Size", name: str) -> "_Size":
        if others:
            return self.like(others[0])
        if name in ("sqrt", "root", "abs"):
            return self.raised(1.0 if name == "abs" else 0.5)
        if name != "sign" and self.log is not None:  # an argument has no unit
            self.equations.append(self.log * (0.3 if name == "log" else 1.0))
        return self.raised(0.0)


def likely_extent(model: Model, samples: Samples) -> Extent:
    """With the likely size of each named constant."""
    data, count, named = samples.data, len(model.variables), len(model.names)
    equations: list[Array] = []
    axes = np.eye(count + named + 1)

    def number(value: float) -> _Size:
        return _Size(equations, math.log(abs(value)) * axes[-1] if value else None, value)

    unknown = [_Size(equations, axis) for axis in axes[:-1]]
    lasting = np.maximum.reduceat(data.times, samples.firsts) - data.times[samples.firsts]
    lasting += data.clock_times[samples.firsts] * bool(model.starts and model.from_zero)
    rate = max(float(np.exp(np.log(samples.rates).mean())), 2 / max(lasting.max(), data.dt))
    given = [number(_typical(column)) for column in data.controls.T]
    given += [number(1 / rate)] * model.timed + [number(1.0)] * 2 * len(model.periods)
    symbols = [
        *unknown[:count],
        *given,
        *(unknown[i] * number(rate * data.dt) for i in model.changes),
    ]
    constants = dict(zip(model.names, unknown[count:], strict=True))
    functions = {name: partial(_Size.through, name=name) for name in FUNCTION_NAMES}

    def size(expression: Expression) -> _Size:
        return expression.evaluate(symbols, functions, number, constants)

    for key in of_kind(model.fixed, "drift", "noise", "delay", "lag"):
        part = size(model.ties[key]) if key in model.ties else number(model.fixed[key])
        if key.kind in ("delay", "lag"):
            part.like(number(1 / rate if key.kind == "delay" else _BRIEF / rate))
            continue
        term = model.library.terms[key.term]
        for factor in (
            [size(term.expression)] if term.expression else map(symbols.__getitem__, term.factors)
        ):
            part *= factor
        pace = rate if key.kind == "drift" else _NOISE * math.sqrt(rate / model.dt)
        part.like(unknown[key.place] * number(pace))
    for key in of_kind(model.ties, *JUMPS):
        likely = number(rate), unknown[key.place], (unknown[key.place] * number(_NOISE)).raised(2)
        size(model.ties[key]).like(likely[JUMPS.index(key.kind)])
    for i, amount in (*model.starts.items(), *model.doses.items()):
        # An epidemic starts from one case, so a start says little unless it holds a constant.
        size(amount).like(unknown[i], 1.0 if amount.formula.names else 0.5)
    for c, channel in enumerate(model.channels):
        typical = _typical(samples.values[:, c])
        centre = size(channel.expression) if channel.expression else unknown[c]
        centre.like(number(typical), _FIRM)
        if channel.spread:
            ample = 1.0 if channel.law.is_amount else samples.spread[c] ** 2
            size(channel.spread).like(number(channel.law.spread_of(ample)))
    for k, name in enumerate(model.names):
        ends = [abs(end) for end in model.range_of(Key("constant", k)) if 0 < abs(end) < math.inf]
        constants[name].like(number(math.prod(ends) ** (1 / len(ends)) if ends else 1.0), _WEAK)
    table = np.vstack([*equations, _WEAK * axes[:count]])
    sizes = np.exp(np.clip(np.linalg.lstsq(table[:, :-1], -table[:, -1])[0], -200, 200))
    centre, spread = sizes[:count].copy(), sizes[:count].copy()
    centre[: model.direct], spread[: model.direct] = (
        each[: model.direct] for each in (samples.centre, samples.spread)
    )
    for k in range(named):
        low, high = model.range_of(Key("constant", k))
        least = 0.0 if low < 0 < high else min(abs(low), abs(high))
        sizes[count + k] = np.clip(sizes[count + k], least, max(-low, high))
    return Extent(centre, spread, np.full(count, rate), sizes[count:])


def _typical(column: Array) -> float:
    """The root mean square of the values that are not zero, as doses mostly are."""
    values = column[np.isfinite(column) & (column != 0)]
    return float(np.sqrt(np.mean(values**2))) if len(values) else 0.0
