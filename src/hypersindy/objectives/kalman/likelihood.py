"""The cost −log p(measurements | model), and how it changes with the model's numbers."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, Self

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.trajectories import Trajectories
from hypersindy.model.constants import JUMPS, OUTLIERS, Key, Values, of_kind
from hypersindy.model.fitted import FittedModel
from hypersindy.model.model import Model
from hypersindy.objectives.kalman.coordinates import positive, split
from hypersindy.objectives.kalman.kernels.flow import Drive
from hypersindy.objectives.kalman.kernels.kalman import Cells, Lanes, Trace, filter_rows
from hypersindy.objectives.kalman.program import Program, write
from hypersindy.objectives.kalman.samples import PRECISION, Samples
from hypersindy.objectives.kalman.scales import Extent, Scales
from hypersindy.objectives.kalman.tape import LANES
from hypersindy.objectives.objective import Information

DIFFERENCE = 1e-6  # of a number's natural size
_BLOCK = 2**18  # values of the Jacobian held at a time
_CALL = 1000  # what a call costs beside the kernel, in substeps
_CONTROL = 80  # the work that controlling a substep's error adds, for each state
_LONGEST_LEAD = 300  # steps from a stated start to the first row of a short recording
_REACH = 0.45
_SUBSTEPS = 10  # per step on average; a stiffer model counts as failed
_SHRINK = 0.03  # the least share of itself that a variance keeps in one step
_VAGUE = 1e-8  # the information that a coefficient has with no data, at its natural size
_TOLERANCE = 3e-5  # of a controlled substep's error, as a share of the noise
_STEPS_OF_A_SIGN = 16  # no substep is short enough for a discontinuity, so these must do
_LEAP = 2.0  # the most that a written constant's logarithm moves in one step
_EVENT_STEP = 0.8  # of its size: a jump's or an outlier's number is known from few rows
_UNTRACED = Trace(*(np.empty((0,) * axes) for axes in (2, 3, 3, 3, 3, 3, 2)))


class Sums(NamedTuple):
    """What passes of the filter give an `Information`."""

    cost: float
    gram: Array
    gradient: Array
    tails: float
    work: float


def lane_of(column: int) -> int:
    """Where a column lies among all the groups' lanes. Each group's first lane is the model's."""
    return column + 1 + column // (LANES - 1)


class Likelihood:
    """The filter's objective. `values` take the place of the free constants of the `form`."""

    def __init__(self, form: Model, samples: Samples, extent: Extent) -> None:
        if len(samples.data.variables) != len(form.channels):  # the kernels check no bounds
            raise ValueError("The data must have one column for each of the model's channels.")
        self.form, self.samples, self.extent = form, samples, extent
        self.program = lru_cache(maxsize=256)(self._program)
        self._windows = lru_cache(maxsize=4)(self._delayed)

    @classmethod
    def of(cls, model: FittedModel, data: Trajectories) -> tuple[Self, Values]:
        """Of a fitted model on any `data`, and that model's free constants.

        A start that was fitted is one trial's own. A stated one says little of rows long after it.
        """
        form, values = split(model.ode)
        values = {key: value for key, value in values.items() if key.kind != "start"}
        is_near = data.is_near_zero or 0 <= data.clock_times[0] <= _LONGEST_LEAD * form.dt
        if form.starts and form.from_zero and not is_near:
            form = replace(form, starts={})
        extent = Extent.of(model)._replace(
            constants=np.abs([*model.ode.parameters.values()]) + 1e-300
        )
        return cls(form, Samples.of(form, data), extent), values

    def reformed(self, **changes: Any) -> Self:
        return type(self)(replace(self.form, **changes), self.samples, self.extent)

    def on(self, samples: Samples) -> Self:
        return type(self)(self.form, samples, self.extent)

    @cached_property
    def scales(self) -> Scales:
        return Scales(self.form, self.samples, self.extent)

    def information(self, values: Values, others: Sequence[Key] = ()) -> Information[Key]:
        """Fisher's information about `values`, and about `others` that are now zero."""
        keys, own = (*values, *others), len(values)
        basis = self.scales.basis(values, others)
        cost, gram, gradient, tails, work = self.sums(values, others, basis)
        cost = cost if np.isfinite(gram[:own, :own]).all() else math.inf
        knees = np.array([self.scales.knee(key) for key in values])
        low, high = self.limits(values, basis, knees)
        return Information(
            cost,
            keys,
            basis,
            gram,
            gradient,
            knees=knees,
            low=low,
            high=high,
            prior=np.array([_VAGUE if key.kind == "drift" else 1e-30 for key in keys]),
            variances=np.array(
                [key.kind in ("variance", "sensor", "relative", "between") for key in values], bool
            ),
            count=self.samples.cells,
            tails=tails,
            work=work,
        )

    def sums(self, values: Values, others: Sequence[Key], basis: Array) -> Sums:
        groups = self.groups(values, others, basis)
        cost, products, substeps = self._products(groups, values)
        columns = list(map(lane_of, range(len(basis))))
        gram = products[np.ix_(columns, columns)] / DIFFERENCE**2
        gradient = products[0, columns] / DIFFERENCE
        tails = self.tails(groups, products[0, 0])
        return Sums(cost, gram, gradient, tails, self.work(groups, substeps))

    def groups(
        self,
        values: Values,
        others: Sequence[Key],
        basis: Array,
        spare: int = 0,
        by_trial: Sequence[Key] = (),
    ) -> list[Lanes]:
        """With a lane for each of the `basis`'s columns, and then so many `spare` ones."""
        keys, own, groups = (*values, *others), len(values), []
        for first in range(0, max(basis.shape[1] + spare, 1), LANES - 1):
            columns = basis[:, first : first + LANES - 1]
            moved = [*range(own), *range(max(first, own), first + columns.shape[1])]
            changes = np.zeros((len(moved), LANES))
            changes[:, 1 : columns.shape[1] + 1] = DIFFERENCE * columns[moved]
            groups.append(self.loaded(values, tuple(keys[k] for k in moved), changes, by_trial))
        return groups

    def work(self, groups: list[Lanes], substeps: int) -> float:
        at = groups[0].layout
        each, control = at.states**3 + 20, _CONTROL * at.states * self.is_controlled
        return (substeps * (at.slots - at.events) * (each + control) + _CALL * each) * len(groups)

    def tails(self, groups: list[Lanes], squares: float) -> float:
        return 1.0 if groups[0].layout.events else max(1.0, squares / self.samples.cells - 1)

    def fitted(self, values: Values, model: FittedModel) -> FittedModel:
        """The `model` that was `joined` from these `values`, with what else they hold."""
        return model

    def whitened(self, values: Values, scores: Array) -> Array:
        """A trace's `scores` (rows, channels), each given only the rows before it."""
        return scores

    def trace(self, values: Values, events: Array | None = None) -> Trace:
        """The filter at every row. Where it loses the track, it starts again.

        Given the `events` (rows, events) that happened, it is a plain filter that can be smoothed.
        """
        return self.traced(values, lambda: self.loaded(values), events)

    def traced(self, values: Values, load: Callable[[], Lanes], events: Array | None) -> Trace:
        lanes = load()
        (rows, channels), n = self.samples.values.shape, lanes.layout.states
        shapes = (n,), (n, n), (n, n), (channels, n), (channels, n), (channels, 5)
        chances = np.zeros((rows, lanes.layout.events))
        trace = Trace._make([*(np.full((rows, *shape), np.nan) for shape in shapes), chances])
        cells, drive = (
            self.cells(values)._replace(opens=self.samples.opens.copy()),
            self.drive(values),
        )
        cells = cells if events is None else cells._replace(events=events)
        out, costs = np.empty((min(rows, 1024), channels + 1, 2, LANES)), np.empty(1024)
        row = 0
        while row < rows:
            part = out[: rows - row]
            allowance = (
                10 * (_SUBSTEPS * len(part) + self._allowance(drive) * self.is_controlled) + 2000
            )
            cost = filter_rows(lanes, drive, cells, row, part, costs, trace, allowance)[0]
            if math.isfinite(cost):
                row += len(part)
                continue
            row += int(np.isnan(trace.means[row:, 0]).argmax())
            if cells.opens[row] >= 0:
                break
            cells.opens[row] = self.samples.owners[row]
            lanes = load()
        return trace

    def loaded(
        self,
        values: Values,
        keys: tuple[Key, ...] = (),
        changes: Array | None = None,
        by_trial: Sequence[Key] = (),
    ) -> Lanes:
        """The program with its registers. Each lane differs from `values` by its `changes`.

        A key that names a trial gives that trial its own value of the constant. The constants
        `by_trial` have the table's first slots, for the caller to change.
        """
        keys, known = keys or tuple(values), self.form.fixed | values
        changes = np.zeros((len(keys), LANES)) if changes is None else changes
        program = self.program((*(k._replace(trial=0) for k in by_trial), *self.form.fixed, *keys))
        registers = program.work(known)
        shared = [k for k, key in enumerate(keys) if key.trial < 0]
        registers[[program.registers[keys[k]] for k in shared]] += changes[shared]
        table = np.tile(registers[program.slots], (len(self.samples.firsts), 1, 1))
        for key, change in zip(keys, changes, strict=True):
            if key.trial >= 0:
                table[key.trial, program.by_trial.index(key._replace(trial=-1))] = (
                    known[key] + change
                )
        tables = program.readers, program.events
        return Lanes(program.code, program.layout, *tables, registers, program.slots, table)

    @property
    def is_controlled(self) -> bool:
        """A written model may be stiff, follow the clock, or have its samples far apart."""
        return bool(self.form.written)

    def drive(self, values: Values) -> Drive:
        form, data, known = self.form, self.samples.data, self.form.fixed | values
        precision = self.scales.precision(known)
        has_steps = self.is_controlled and self.program((*form.fixed, *values)).has_steps
        return Drive(
            self._times,
            self._windows(tuple(known.get(Key("delay", i), 0.0) for i in range(len(form.inputs)))),
            self._inputs,
            2 * np.pi / np.array(form.periods, dtype=float),
            float(form.exposure * data.dt),
            # A Runge–Kutta step errs by reach⁵ / 120, which must stay far below the noise.
            min(_REACH, 0.9 * precision**0.2),
            not form.continuous,
            _TOLERANCE * min(max(precision, 1e-5), 1.0) if self.is_controlled else 0.0,
            1e-3 * self.extent.spread,
            1 / _STEPS_OF_A_SIGN if has_steps else 0.0,
        )

    def prior_variances(self, values: Values) -> Array:
        """Of each variable as a trajectory starts: wide, unless its start is a constant."""
        variances = 4 * self.extent.spread**2
        variances[[*self.form.starts, *(key.place for key in of_kind(values, "start"))]] = 0.0
        return variances

    def cells(self, values: Values) -> Cells:
        variances = np.append(self.prior_variances(values), np.zeros(len(self.form.changes)))
        # A spread that shrinks with the level would gain without end on a zero that it predicts.
        form, known = self.form, self.form.fixed | values
        shrinks = [
            Key("relative", c) in known
            or bool(channel.spread and set(channel.spread.formula.names) - set(form.names))
            for c, channel in enumerate(form.channels)
        ]
        zeros = (self.samples.faintest / 2) ** 2 * shrinks * bool(form.written)
        return self._cells._replace(prior_variances=variances, zero_floor=zeros)

    @cached_property
    def _cells(self) -> Cells:
        form, samples = self.form, self.samples
        starts = samples.first_values(
            np.pad(self.extent.centre, (0, len(form.changes))), form.direct
        )
        leads = np.zeros(len(samples.firsts))
        if form.starts and form.from_zero:
            leads = np.maximum(samples.data.clock_times[samples.firsts], 0.0)
        values = samples.values
        if form.changes:  # a trial's first row has no sample before it to have changed from
            values, moved = values.copy(), [c.reads_change for c in form.channels]
            is_lone = (leads == 0) | (leads > 1.5 * samples.data.dt)  # unless time 0 is a step back
            values[np.ix_(samples.firsts[is_lone], moved)] = np.nan
        floors = PRECISION**2 * self.scales.units, self.scales.jitter / 4 * bool(form.written)
        limits = form.limits, form.walls, np.empty((0, 0), bool)
        bounds = np.empty((2, 0)) if form.bounds is None else np.array(form.bounds, float)
        rest = *limits, *floors, np.empty(0), np.empty(0, bool), np.ascontiguousarray(bounds)
        return Cells(values, samples.opens, starts, np.empty(0), leads, *rest)

    @cached_property
    def _times(self) -> Array:
        data = self.samples.data
        return np.array(
            data.clock_times if self.form.periods or self.form.timed else data.times, float
        )

    @cached_property
    def _inputs(self) -> Array:
        return np.array(self.samples.data.points[:, len(self.form.channels) :], float, order="C")

    def _program(self, keys: tuple[Key, ...]) -> Program:
        return write(self.form, keys, self.samples.data.dt)

    def _delayed(self, delays: tuple[float, ...]) -> Array:
        if not delays:
            return np.empty((0, 0, 6))
        nudge, ways = 1e-4 * self.samples.data.dt, self.form.ways
        now, later = (self.samples.windows(np.add(delays, d), ways) for d in (0, nudge))
        return np.concatenate([now, (later - now) / nudge], axis=2)

    def _allowance(self, drive: Drive) -> int:
        """The substeps past which a model counts as failed."""
        if self.is_controlled:
            return 4 * _SUBSTEPS * len(self.samples) + 500 * len(self.samples.firsts) + 3000
        steps = np.maximum(np.diff(drive.times), 0).sum() / self.samples.data.dt
        return int(_SUBSTEPS * steps * _REACH / drive.reach) + 2000

    def blocks(self, groups: list[Lanes], values: Values) -> Iterator[tuple[Array, Array, int]]:
        """Block by block of rows: their costs, their least-squares rows, and the substeps so far.

        The least-squares rows are (rows, 2 · channels, groups · lanes). In each group the first
        lane holds the residual, and each other lane its change. An infinite cost comes last.
        """
        rows, channels = self.samples.values.shape
        channels += groups[0].layout.events > 0  # a mixture has two more rows
        drive, cells, width = self.drive(values), self.cells(values), len(groups) * LANES
        block = min(rows, max(256, _BLOCK // (2 * channels * width)))
        out, spent = np.empty((len(groups), block, channels, 2, LANES)), 0
        allowance = self._allowance(drive)
        for first in range(0, rows, block):
            part = out[:, : rows - first]
            costs = np.empty(part.shape[1])
            for lanes, own in zip(groups, part, strict=True):
                arguments = lanes, drive, cells, first, own, costs, _UNTRACED, allowance - spent
                cost, substeps = filter_rows(*arguments)
                if not math.isfinite(cost):
                    yield np.full(1, math.inf), np.zeros((1, 1, width)), spent + substeps
                    return
            spent += substeps
            flat = np.moveaxis(part.reshape(len(groups), -1, LANES), 0, 1)
            yield costs, flat.reshape(len(costs), -1, width), spent

    def _products(self, groups: list[Lanes], values: Values) -> tuple[float, Array, int]:
        """The cost, the products of all the lanes' rows, and the substeps."""
        products, total, spent = np.zeros(2 * [len(groups) * LANES]), 0.0, 0
        for costs, rows, substeps in self.blocks(groups, values):
            jacobian = rows.reshape(-1, len(products))
            products += jacobian.T @ jacobian
            total, spent = total + float(costs.sum()), substeps
        return total, products, spent

    def limits(self, values: Values, basis: Array, knees: Array) -> tuple[Array, Array]:
        """How far one step may go down and up, in the constants' natural sizes."""
        bounded, low, high = positive(values), *np.outer([-np.inf, np.inf], np.ones(len(values)))
        for k, (key, value) in enumerate(values.items()):
            if key in bounded:
                low[k] = -(1 if key.kind == "delay" else 1 - _SHRINK) * value / basis[k, k]
            if key.kind in (*JUMPS, *OUTLIERS):
                low[k], high[k] = max(low[k], -_EVENT_STEP), 2 * _EVENT_STEP
            elif math.isfinite(knee := knees[k]):
                ends = (math.asinh(end / knee) for end in self.form.range_of(key))
                down, up = (end - math.asinh(value / knee) for end in ends)
                low[k], high[k] = min(max(down, -_LEAP), 0), max(min(up, _LEAP), 0)
            elif key.kind == "start":
                down, up = ((end - value) / basis[k, k] for end in self.form.range_of(key))
                low[k], high[k] = min(down, 0), max(up, 0)
            elif key.kind in ("constant", "delay"):
                low[k], high[k] = max(low[k], -0.7), 1.5 if key.kind == "constant" else 0.7
        return low, high
