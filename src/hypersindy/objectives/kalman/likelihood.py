"""The cost −log p(measurements | model), and how it changes with the model's numbers."""

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np

from hypersindy.arrays import Array
from hypersindy.objectives.kalman.form import Form, Key, Values, positive
from hypersindy.objectives.kalman.kernels.flow import Drive
from hypersindy.objectives.kalman.kernels.kalman import Cells, Trace, filter_rows
from hypersindy.objectives.kalman.program import Program, write
from hypersindy.objectives.kalman.samples import PRECISION, Samples
from hypersindy.objectives.kalman.scales import Scales
from hypersindy.objectives.kalman.tape import LANES
from hypersindy.objectives.objective import Information

_DIFFERENCE = 1e-6  # of a number's natural size
_BLOCK = 2**18  # values of the Jacobian held at a time
_CALL = 1000  # what a call costs beside the kernel, in substeps
_REACH = 0.45
_SUBSTEPS = 10  # per step on average; a stiffer model counts as failed
_STIFF = 6  # substeps per row
_SHRINK = 0.03  # the least share of itself that a variance keeps in one step
_VAGUE = 1e-8  # the information that a coefficient has with no data, at its natural size
_UNTRACED = Trace(np.empty((0, 0)), *(np.empty((0, 0, 0)) for _ in range(4)))


class Likelihood:
    def __init__(self, form: Form, samples: Samples) -> None:
        self.form, self.samples = form, samples
        self.program = lru_cache(maxsize=256)(self._program)
        self._windows = lru_cache(maxsize=4)(self._delayed)

    @cached_property
    def scales(self) -> Scales:
        return Scales(self.form, self.samples)

    def information(self, values: Values, others: Sequence[Key] = ()) -> Information[Key]:
        """Fisher's information about `values`, and about `others` that are now zero."""
        keys, own = (*values, *others), len(values)
        basis = self.scales.basis(values, others)
        groups = []
        for first in range(0, max(len(keys), 1), LANES - 1):
            stop = min(first + LANES - 1, len(keys))
            moved = [*range(own), *range(max(first, own), stop)]
            changes = np.zeros((len(moved), LANES))
            changes[:, 1 : stop - first + 1] = _DIFFERENCE * basis[moved, first:stop]
            groups.append(self.loaded(values, tuple(keys[k] for k in moved), changes))
        cost, products, substeps = self._products(groups, self.drive(values))
        columns = [k + 1 + k // (LANES - 1) for k in range(len(keys))]
        gram = products[np.ix_(columns, columns)] / _DIFFERENCE**2
        cost = cost if np.isfinite(gram[:own, :own]).all() else math.inf
        gradient = products[0, columns] / _DIFFERENCE
        tails = max(1.0, products[0, 0] / self.samples.cells - 1)
        work = (substeps + _CALL) * len(groups) * (groups[0][0].layout.states ** 3 + 20)
        low, high = _limits(values, basis)
        # A variable that decays within a step would decay ever faster, to no purpose.
        decays = np.array([self.form.is_decay(key) for key in values], dtype=bool)
        return Information(
            cost,
            keys,
            basis,
            gram,
            gradient,
            low=low,
            high=high,
            prior=np.array([_VAGUE if key.kind == "drift" else 1e-30 for key in keys]),
            variances=np.isin([key.kind for key in values], ("variance", "sensor", "relative")),
            stiff=decays if substeps > _STIFF * len(self.samples) else None,
            count=self.samples.cells,
            tails=tails,
            work=work,
        )

    def substeps(self, values: Values) -> int:
        """How many Runge–Kutta steps the filter takes in all."""
        return self._products([self.loaded(values)], self.drive(values))[2]

    def trace(self, values: Values) -> Trace:
        """The filter at every row. Where it loses the track, it starts again."""
        program, registers = self.loaded(values)
        (rows, channels), n = self.samples.values.shape, program.layout.states
        shapes = (n,), (n, n), (n, n), (channels, n), (channels, 4)
        trace = Trace(*(np.full((rows, *shape), np.nan) for shape in shapes))
        cells, drive = self.cells._replace(opens=self.cells.opens.copy()), self.drive(values)
        out = np.empty((min(rows, 1024), channels, 2, LANES))
        row = 0
        while row < rows:
            part = out[: rows - row]
            arguments = program.code, program.layout, registers, drive, cells, row, part, trace
            cost = filter_rows(*arguments, 10 * _SUBSTEPS * len(part) + 2000)[0]
            if math.isfinite(cost):
                row += len(part)
                continue
            row += int(np.isnan(trace.means[row:, 0]).argmax())
            if cells.opens[row] >= 0:
                break
            cells.opens[row] = self.samples.owners[row]
            registers = self.loaded(values)[1]
        return trace

    def loaded(
        self, values: Values, keys: tuple[Key, ...] = (), changes: Array | None = None
    ) -> tuple[Program, Array]:
        """The program and its registers. Each lane differs from `values` by its `changes`."""
        keys, known = keys or tuple(values), self.form.fixed | values
        program = self.program((*self.form.fixed, *keys))
        registers = program.work(known)
        if changes is not None:
            registers[[program.registers[key] for key in keys]] += changes
        return program, registers

    def drive(self, values: Values) -> Drive:
        form, data, known = self.form, self.samples.data, self.form.fixed | values
        return Drive(
            self._times,
            self._windows(tuple(known.get(Key("delay", i), 0.0) for i in range(form.inputs))),
            2 * np.pi / np.array(form.periods, dtype=float),
            float(form.exposure * data.dt),
            # A Runge–Kutta step errs by reach⁵ / 120, which must stay far below the noise.
            min(_REACH, 0.9 * self.scales.precision(known) ** 0.2),
            form.stepped,
        )

    @cached_property
    def cells(self) -> Cells:
        form, samples = self.form, self.samples
        starts = samples.first_values(form.centre)
        floor = (PRECISION * form.spread[: form.measured]) ** 2
        return Cells(samples.values, samples.opens, starts, 4 * form.spread**2, floor)

    @cached_property
    def _times(self) -> Array:
        data = self.samples.data
        return np.array(data.clock_times if self.form.periods else data.times, dtype=float)

    def _program(self, keys: tuple[Key, ...]) -> Program:
        return write(self.form, keys, self.samples.data.dt)

    def _delayed(self, delays: tuple[float, ...]) -> Array:
        if not delays:
            return np.empty((0, 0, 6))
        nudge = 1e-4 * self.samples.data.dt
        now, later = (self.samples.windows(np.add(delays, d), self.form.held) for d in (0, nudge))
        return np.concatenate([now, (later - now) / nudge], axis=2)

    def _products(
        self, groups: list[tuple[Program, Array]], drive: Drive
    ) -> tuple[float, Array, int]:
        """The cost, and the products of all the lanes' rows, which are summed block by block."""
        rows, channels = self.samples.values.shape
        width = len(groups) * LANES
        block = min(rows, max(256, _BLOCK // (2 * channels * width)))
        out = np.empty((len(groups), block, channels, 2, LANES))
        products, total, spent = np.zeros((width, width)), 0.0, 0
        steps = np.maximum(np.diff(drive.times), 0).sum() / self.samples.data.dt
        allowance = int(_SUBSTEPS * steps * _REACH / drive.reach) + 2000
        for first in range(0, rows, block):
            part = out[:, : rows - first]
            for k, (program, registers) in enumerate(groups):
                arguments = program.code, program.layout, registers, drive, self.cells, first
                cost, substeps = filter_rows(*arguments, part[k], _UNTRACED, allowance - spent)
                if not math.isfinite(cost):
                    total = cost
                    break
            total, spent = total + cost, spent + substeps
            if not math.isfinite(total):
                break
            jacobian = np.moveaxis(part.reshape(len(groups), -1, LANES), 0, 1).reshape(-1, width)
            products += jacobian.T @ jacobian
        return total, products, spent


def _limits(values: Values, basis: Array) -> tuple[Array, Array]:
    """How far one step may go down and up, in the constants' natural sizes."""
    bounded, low, high = positive(values), *np.outer([-np.inf, np.inf], np.ones(len(values)))
    for k, (key, value) in enumerate(values.items()):
        if key in bounded:
            low[k] = -(1 if key.kind == "delay" else 1 - _SHRINK) * value / basis[k, k]
        if key.kind in ("constant", "delay"):
            low[k], high[k] = max(low[k], -0.7), 1.5 if key.kind == "constant" else 0.7
    return low, high
