"""A model's drift, Jacobian and noise, written on a tape for the kernels."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from hypersindy.arrays import Array
from hypersindy.language.expression import FUNCTION_NAMES
from hypersindy.objectives.kalman.form import Form, Key, Source, Values
from hypersindy.objectives.kalman.tape import CLIP, LANES, ONE, SQRT, ZERO, Tape, Traced


class Layout(NamedTuple):
    """The sizes, the first register of each block, and where each section of the tape ends.

    With an exposure the state gains one running average per channel, and the sensor reads those.
    """

    states: int
    channels: int
    inputs: int
    sources: int
    first_read: int
    # What the tape reads, one after the other.
    point: int  # the state, the inputs, the seasons
    uncertainty: int  # the state's covariance
    sensor: int  # the constant variances, then the relative ones
    shift: int  # each input's delay, less the first lane's
    # What it writes.
    drift: int
    jacobian: int
    diffusion: int
    # What the kernels keep.
    mean: int
    covariance: int
    transition: int
    scratch: int
    amplitudes: int = 0
    drift_end: int = 0
    filter_end: int = 0


@dataclass(frozen=True, eq=False)
class Program:
    code: Array
    layout: Layout
    numbers: Array  # every register's starting value
    registers: dict[Key, int]

    def work(self, values: Values) -> Array:
        """The registers (count, lanes), each on a cache line's edge, with `values` in all lanes."""
        room = np.empty(len(self.numbers) * LANES + 8)
        skip = -room.ctypes.data % 64 // 8
        work = room[skip : skip + len(self.numbers) * LANES].reshape(-1, LANES)
        work[:] = self.numbers[:, None]
        for key, value in values.items():
            if key.kind != "delay":  # the inputs come delayed
                work[self.registers[key]] = value
        return work


def write(form: Form, keys: Sequence[Key], dt: float, sampling: bool = False) -> Program:
    """The program of the model that has these `keys`. For `sampling` it gives the amplitudes."""
    return _Writer(form, keys, dt, sampling).program()


class _Writer:
    def __init__(self, form: Form, keys: Sequence[Key], dt: float, sampling: bool) -> None:
        self.form, self.keys, self.window, self.sampling = form, keys, form.exposure * dt, sampling
        self.count, channels = len(form.library.variables), form.measured
        self.sources = sorted({key.source for key in keys if key.kind == "variance"})
        n = self.count + channels * (self.window > 0)
        sizes = [n + len(form.library.inputs), n * n, 2 * channels, form.inputs]
        sizes += [n, n * n, n * n, n, n * n, n * n, 3 * n * n + n, n * len(self.sources)]
        *firsts, reserved = itertools.accumulate(sizes, initial=2)
        self.at = at = Layout(n, channels, form.inputs, len(self.sources), n - channels, *firsts)
        if not self.window:
            self.at = at = at._replace(first_read=0)
        self.tape = Tape(reserved)
        blocks = {"sensor": at.sensor, "relative": at.sensor + channels, "delay": at.shift}
        self.registers = {
            key: blocks[key.kind] + key.place if key.kind in blocks else self.tape.register()
            for key in keys
        }
        self.symbols = [at.point + i for i in range(self.count)]
        self.symbols += [at.point + n + i for i in range(len(form.library.inputs))]

    def program(self) -> Program:
        tape, at, n = self.tape, self.at, self.at.states
        drift = self._sum("drift", self._term)
        averages = [tape.scaled(1 / self.window, self.symbols[i]) for i in range(n - self.count)]
        moved = drift if self.sampling else self._sum("drift", self._expected)
        for i, register in enumerate(moved + averages):
            tape.put(at.drift + i, register)
        drift_end = len(tape.code)
        for (i, register), j in itertools.product(enumerate(drift + averages), range(self.count)):
            tape.put(at.jacobian + i * n + j, tape.slope(register, self.symbols[j]))
        parts = [self._source(source) for source in self.sources]
        for i, j in itertools.combinations_with_replacement(range(self.count), 2):
            total = ZERO
            for variance, shape in parts:
                total = tape.fused(variance, tape.fused(shape[i], shape[j]), total)
            for place in {i * n + j, j * n + i}:
                tape.put(at.diffusion + place, total)
        filter_end = len(tape.code)
        for k, (variance, shape) in enumerate(parts if self.sampling else ()):
            for i, register in enumerate(shape):
                tape.put(
                    at.amplitudes + k * n + i, tape.fused(tape.apply(SQRT, variance), register)
                )
        numbers = np.zeros(tape.size)
        numbers[list(tape.numbers)] = list(tape.numbers.values())
        layout = at._replace(drift_end=drift_end, filter_end=filter_end)
        return Program(tape.array(), layout, numbers, self.registers)

    def _sum(
        self, kind: str, term: Callable[[int], int], source: Source | None = None
    ) -> list[int]:
        """Σ value · θ · direction over the keys of one kind, per variable."""
        tape, along = self.tape, {}
        if source:
            along[source[0]] = term(source[1])
        for key in self.keys:
            if key.kind == kind and source in (None, key.source):
                so_far = along.get(key.place, ZERO)
                along[key.place] = tape.fused(self.registers[key], term(key.term), so_far)
        totals = [ZERO] * self.count
        for direction, register in along.items():
            for i, weight in enumerate(self.form.directions[direction].tolist()):
                totals[i] = tape.scaled(weight, register, totals[i])
        return totals

    def _source(self, source: Source) -> tuple[int, list[int]]:
        variance = ZERO
        for key in self.keys:
            if key.kind == "variance" and key.source == source:
                variance = self.tape.fused(self.registers[key], self._term(key.term), variance)
        return self.tape.apply(CLIP, variance), self._sum("shape", self._term, source)

    def _term(self, position: int) -> int:
        term, tape = self.form.library.terms[position], self.tape
        if term.expression is None:
            return self._product(term.factors)
        constants = {
            name: Traced(tape, self.registers[Key("constant", k)])
            for k, name in enumerate(self.form.library.parameters)
            if Key("constant", k) in self.registers
        }
        return term.expression.evaluate(
            [Traced(tape, register) for register in self.symbols],
            {name: partial(Traced.through, name=name) for name in FUNCTION_NAMES},
            lambda value: Traced(tape, tape.number(value)),
            constants,
        ).register

    def _product(self, factors: Sequence[int]) -> int:
        product = ONE
        for factor in factors:
            product = self.tape.fused(product, self.symbols[factor])
        return product

    def _expected(self, position: int) -> int:
        """A monomial's mean over the state's uncertainty, to second order: x³ gives m³ + 3 m P."""
        total, factors = self._term(position), self.form.library.terms[position].factors
        for (a, i), (b, j) in itertools.combinations(enumerate(factors), 2):
            if j < self.count:
                rest = self._product([f for k, f in enumerate(factors) if k not in (a, b)])
                total = self.tape.fused(rest, self.at.uncertainty + i * self.at.states + j, total)
        return total
