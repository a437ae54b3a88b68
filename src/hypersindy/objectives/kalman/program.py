"""A model's drift, Jacobian, noise, starts, doses and channels, on a tape for the kernels."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from hypersindy.arrays import Array
from hypersindy.language.expression import FUNCTION_NAMES, Expression, quoted
from hypersindy.model.constants import JUMPS, OUTLIERS, Key, Lead, Values, of_kind
from hypersindy.model.model import Channel, Model
from hypersindy.objectives.kalman.tape import ABS, CLIP, LANES, LOG, ONE, SIGN, ZERO, Tape, Traced

# The channels' laws name these, and `kernels.readings` has a branch for each.
KERNELS = ("normal", "lognormal", "counts")
NORMAL, LOGNORMAL, COUNTS = range(len(KERNELS))
_HIDDEN_LAG = 4  # rows, within which a jump of a hidden variable shows in a measured one
ORDER = 5  # of the extrapolation that controls a step's error


class Layout(NamedTuple):
    """The sizes, the first register of each block, and where each section of the tape ends.

    After the variables the state holds running sums: one average per channel if there is an
    exposure, which the sensor then reads, or else the changes that the channels read.
    """

    variables: int
    states: int
    channels: int
    inputs: int
    timed: int
    sources: int
    first_read: int
    events: int  # the kinds of jump and outlier
    lag: int  # the rows for which a hypothesis of one is kept open
    slots: int
    # What the tape reads, one after the other.
    point: int  # the state, the inputs, the clock's symbols
    uncertainty: int  # the state's covariance
    sensor: int  # the dispersions, then the relative ones
    shift: int  # each input's delay, less the first lane's
    # What it writes.
    drift: int
    jacobian: int
    diffusion: int
    start: int
    dose: int
    dead_time: int  # of each variable's doses, and then the trial's first row
    reading: int  # for each channel, its centre and that centre's gradient
    # What the kernels keep.
    mean: int
    covariance: int
    transition: int
    scratch: int
    spare: int
    stride: int  # the length of the next controlled step
    bank: int  # the mixture's hypotheses
    drift_end: int = 0
    filter_end: int = 0
    start_end: int = 0
    dose_end: int = 0
    prologue: int = 0  # from here on, the operations on constants alone


@dataclass(frozen=True, eq=False)
class Program:
    """`readers` holds each channel's law and the ends of its section, which may be empty.

    `slots` are the registers of the keys `by_trial`, which each trial fills as it begins.
    """

    code: Array
    layout: Layout
    readers: Array
    events: Array  # as `kernels.mixture` reads them
    numbers: Array  # every register's starting value
    registers: dict[Key, int]
    by_trial: tuple[Key, ...]
    has_steps: bool  # whether the drift is discontinuous

    @property
    def slots(self) -> Array:
        return np.array([self.registers[key] for key in self.by_trial], dtype=np.intp)

    def work(self, values: Values) -> Array:
        """The registers (count, lanes), each on a cache line's edge, with `values` in all lanes."""
        room = np.empty(len(self.numbers) * LANES + 8)
        skip = -room.ctypes.data % 64 // 8
        work = room[skip : skip + len(self.numbers) * LANES].reshape(-1, LANES)
        work[:] = self.numbers[:, None]
        for key, value in values.items():
            if key.kind != "delay" and key in self.registers:  # the inputs come delayed
                work[self.registers[key]] = value
        return work


def write(model: Model, keys: Sequence[Key], dt: float) -> Program:
    """The program of the model that has these `keys`."""
    return _Writer(model, keys, dt).program()


class _Writer:
    def __init__(self, model: Model, keys: Sequence[Key], dt: float) -> None:
        self.model, self.window = model, model.exposure * dt
        self.by_trial = tuple(dict.fromkeys(k._replace(trial=-1) for k in keys if k.trial >= 0))
        self.keys = keys = list(dict.fromkeys(key._replace(trial=-1) for key in keys))
        count, channels, given = len(model.variables), len(model.channels), len(model.inputs)
        self.leads = sorted({key.lead for key in of_kind(keys, "variance")})
        self.stated = sorted({key.source for key in of_kind(keys, "noise")})
        self.events = sorted(of_kind(keys, "jump_rate", "outlier_rate"))
        jumping = [key.place for key in of_kind(keys, "jump_rate")]
        sources = len(self.leads) + len(self.stated) + len(jumping)
        lag = _HIDDEN_LAG if max(jumping, default=-1) >= model.direct else 1
        slots = 1 + (lag + 1) * len(self.events)
        n = count + (channels if self.window else len(model.changes))
        sizes = [n + len(model.library.inputs), n * n, 2 * channels, given]
        sizes += [n, n * n, n * n, n, n, count + 1, 0 if model.is_direct else channels * (n + 1)]
        sizes += [n, n * n, n * n, 3 * n * n + 2 * n + 1, 2 * n * n + (ORDER + 3) * n, 1]
        sizes += [slots * (2 + n * (n + 1) + 3 * channels) if self.events else 0]
        *firsts, reserved = itertools.accumulate(sizes, initial=2)
        counts = count, n, channels, given, int(model.timed), sources, count if self.window else 0
        self.at = at = Layout(*counts, len(self.events), lag, slots, *firsts)
        self.tape = tape = Tape(reserved)
        blocks = {"sensor": at.sensor, "relative": at.sensor + channels, "delay": at.shift}
        self.registers = {
            key: blocks[key.kind] + key.place if key.kind in blocks else tape.constant()
            for key in keys
            if key not in model.ties
        }
        self.symbols = [at.point + i for i in range(count)]
        self.symbols += [at.point + n + i for i in range(len(model.library.inputs))]
        self.symbols += [at.point + count + i for i in range(len(model.changes))]
        self.named = {
            model.names[key.place]: Traced(tape, self.registers[key])
            for key in of_kind(keys, "constant")
        }

    def program(self) -> Program:
        tape, at, model = self.tape, self.at, self.model
        ends = self._motion()
        for i in range(at.variables):
            if (key := Key("start", i)) in self.registers or i in model.starts:
                own = self.registers[key] if key in self.registers else self._of(model.starts[i])
                tape.put(at.start + i, own)
        for key in of_kind(self.keys, "lag"):
            tape.put(at.dead_time + key.place, self._value(key))
        ends["start_end"] = tape.section()
        for i, amount in model.doses.items():
            tape.put(at.dose + i, self._of(amount))
        ends["dose_end"] = tape.section()
        readers = [self._reader(c, channel) for c, channel in enumerate(model.channels)]
        events = [self._event(key) for key in self.events]
        numbers = np.zeros(tape.size)
        numbers[list(tape.numbers)] = list(tape.numbers.values())
        return Program(
            tape.array(),
            at._replace(**ends, prologue=len(tape.code)),
            np.array(readers, dtype=np.intp),
            np.array(events, dtype=np.intp).reshape(-1, 4 + at.states),
            numbers,
            self.registers,
            self.by_trial,
            tape.has_steps(ends["drift_end"]),
        )

    def _motion(self) -> dict[str, int]:
        tape, at, n, count = self.tape, self.at, self.at.states, self.at.variables
        # A change moves as its variable does.
        moving = [*range(count), *self.model.changes]
        averages = [tape.scaled(1 / self.window, x) for x in self.symbols[: n - len(moving)]]
        drift = self._sum(of_kind(self.keys, "drift"), self._term)
        moved = self._sum(of_kind(self.keys, "drift"), self._expected)
        for i, register in enumerate([moved[i] for i in moving] + averages):
            tape.put(at.drift + i, register)
        ends = {"drift_end": len(tape.code)}
        for i, register in enumerate([drift[i] for i in moving] + averages):
            for j in range(count):
                tape.put(at.jacobian + i * n + j, tape.slope(register, self.symbols[j]))
        parts = [*map(self._stated_source, self.stated), *map(self._source, self.leads)]
        for i, j in itertools.combinations_with_replacement(range(len(moving)), 2):
            total = ZERO
            for variance, shape in parts:
                total = tape.fused(variance, tape.fused(shape[moving[i]], shape[moving[j]]), total)
            for place in {i * n + j, j * n + i}:
                tape.put(at.diffusion + place, total)
        return ends | {"filter_end": tape.section()}

    def _reader(self, c: int, channel: Channel) -> tuple[int, int, int]:
        tape, at, first = self.tape, self.at, len(self.tape.code)
        law = KERNELS.index(channel.law.kernel)
        if channel != Channel(channel.name):
            centre = self._of(channel.expression) if channel.expression else at.point + c
            if law == LOGNORMAL:
                centre = tape.apply(LOG, tape.apply(CLIP, centre))
            block = at.reading + c * (at.states + 1)
            # Even a centre of 0 leaves an operation, since an empty section means a variable.
            tape.put(block, centre, always=True)
            for j in range(at.states):
                tape.put(block + 1 + j, tape.slope(centre, at.point + j))
            if channel.spread:
                spread = Traced(tape, self._of(channel.spread))
                tape.put(at.sensor + c, channel.law.dispersion(spread).register)
        return law, first, tape.section()

    def _event(self, rate: Key) -> list[int]:
        """Its channel or −1, the registers of its rate, mean and variance, and what it moves."""
        jumps, moves = rate.kind == "jump_rate", np.zeros(self.at.states, int)
        keys = [Key(kind, rate.place) for kind in (JUMPS if jumps else OUTLIERS)]
        registers = [self._value(key) if key in self.keys else ZERO for key in keys]
        if not jumps:
            return [rate.place, registers[0], ZERO, registers[1], *moves]
        moving = [*range(self.at.variables), *self.model.changes]
        moves[np.flatnonzero(np.equal(moving, rate.place))] = 1
        return [-1, *registers, *moves]

    def _value(self, key: Key) -> int:
        ties = self.model.ties
        return self._of(ties[key]) if key in ties else self.registers[key]

    def _sum(
        self, keys: Sequence[Key], term: Callable[[int], int], lead: Lead | None = None
    ) -> list[int]:
        """Σ value · θ · direction over the `keys`, per variable."""
        tape, along = self.tape, {lead[0]: term(lead[1])} if lead else {}
        for key in keys:
            so_far = along.get(key.place, ZERO)
            if (speed := self._rubbing(key)) is not None:
                along[key.place] = tape.fused(ONE, self._friction(self._value(key), speed), so_far)
            else:
                along[key.place] = tape.fused(self._value(key), term(key.term), so_far)
        totals = [ZERO] * self.at.variables
        for direction, register in along.items():
            for i, weight in enumerate(self.model.directions[direction].tolist()):
                totals[i] = tape.scaled(weight, register, totals[i])
        return totals

    def _rubbing(self, key: Key) -> int | None:
        """The register of v, if this is a searched term sign(v) in the drift of v itself."""
        model, expression = self.model, self.model.library.terms[key.term].expression
        if key.kind != "drift" or not expression or model.written or not model.continuous:
            return None
        moved = np.flatnonzero(model.directions[key.place]).tolist()
        signs = {f"sign({quoted(model.variables[i])})": self.symbols[i] for i in moved}
        return signs.get(expression.text)

    def _friction(self, size: int, speed: int) -> int:
        """size · sign(v), but never more than stops v within half a step.

        That is how an implicit step treats dry friction. It sticks where a bare sign would chatter,
        and it leaves the cost a gradient.
        """
        tape = self.tape
        most, stopping = tape.apply(ABS, size), tape.scaled(2 / self.model.dt, speed)
        below = tape.apply(CLIP, tape.fused(ONE, most, stopping))
        above = tape.apply(CLIP, tape.scaled(-1, most, stopping))
        force = tape.scaled(-1, most, tape.scaled(-1, above, below))
        return tape.fused(tape.apply(SIGN, size), force)

    def _stated_source(self, source: int) -> tuple[int, list[int]]:
        keys = [key for key in of_kind(self.keys, "noise") if key.source == source]
        return self.tape.number(self.model.dt), self._sum(keys, self._term)

    def _source(self, lead: Lead) -> tuple[int, list[int]]:
        variance, own = ZERO, [key for key in self.keys if key.lead == lead]
        for key in of_kind(own, "variance"):
            variance = self.tape.fused(self.registers[key], self._term(key.term), variance)
        return self.tape.apply(CLIP, variance), self._sum(of_kind(own, "shape"), self._term, lead)

    def _term(self, position: int) -> int:
        term = self.model.library.terms[position]
        return self._of(term.expression) if term.expression else self._product(term.factors)

    def _of(self, expression: Expression) -> int:
        tape = self.tape
        return expression.evaluate(
            [Traced(tape, register) for register in self.symbols],
            {name: partial(Traced.through, name=name) for name in FUNCTION_NAMES},
            lambda value: Traced(tape, tape.number(value)),
            self.named,
        ).register

    def _product(self, factors: Sequence[int]) -> int:
        product = ONE
        for factor in factors:
            product = self.tape.fused(product, self.symbols[factor])
        return product

    def _expected(self, position: int) -> int:
        """A monomial's mean over the state's uncertainty, to second order: x³ gives m³ + 3 m P."""
        total, factors = self._term(position), self.model.library.terms[position].factors
        for (a, i), (b, j) in itertools.combinations(enumerate(factors), 2):
            if j < self.at.variables:
                rest = self._product([f for k, f in enumerate(factors) if k not in (a, b)])
                total = self.tape.fused(rest, self.at.uncertainty + i * self.at.states + j, total)
        return total
