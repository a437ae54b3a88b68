"""The error of a model that runs on its inputs alone: the output error of system identification.

It is the filter's likelihood with no process noise. The first readings of each run place the
state, and the later ones only score it.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from hypersindy.arrays import Array
from hypersindy.model.constants import Key, Values
from hypersindy.objectives.kalman.kernels.kalman import Cells
from hypersindy.objectives.kalman.likelihood import Likelihood
from hypersindy.objectives.objective import Information

_PLACING = (20, 100)  # readings that place the state: two correlation times, within these limits


class FreeRun(Likelihood):
    """`values` must hold no process noise: see `noiseless`.

    Where no model is true, a free run's errors are alike from row to row, and any term would pay
    its price on enough rows. So each channel's readings count as at most `worth` independent ones.
    A term must then cut the error by about 2.5%.
    """

    worth = 400

    @property
    def weight(self) -> float:
        """Of one reading."""
        return min(1.0, self.worth * len(self.samples.seen) / self.samples.cells)

    def information(self, values: Values, others: Sequence[Key] = ()) -> Information[Key]:
        found, weight, states = (
            super().information(values, others),
            self.weight,
            len(self.extent[0]),
        )
        return replace(
            found,
            cost=weight * found.cost,
            gram=weight * found.gram,
            gradient=weight * found.gradient,
            count=round(weight * found.count),
            work=found.work * (4 * states + 16) / (states**3 + 20),  # there is no covariance
        )

    def cells(self, values: Values) -> Cells:
        return super().cells(values)._replace(running_free=self.running_free)

    @cached_property
    def running_free(self) -> Array:
        samples = self.samples
        read = np.isfinite(samples.values).any(axis=1)
        before: Array = np.cumsum(read) - read
        readings = np.add.reduceat(read.astype(int), samples.firsts)
        needed = np.clip(2 * read.mean() / (samples.rates.min() * samples.data.dt), *_PLACING)
        placing = np.maximum(np.minimum(needed, readings // 4), 1)
        return np.asarray(before >= (before[samples.firsts] + placing)[samples.owners])

    def errors(self, values: Values) -> Array:
        """What the free run misses, (rows, channels), and NaN on the rows that place the state."""
        return np.where(self.running_free[:, None], self.trace(values).innovations[..., 0], np.nan)

    def noiseless(self, values: Values) -> Values:
        """With all the noise put in the sensor, at the size of the free run's error."""
        kept = {k: v for k, v in values.items() if k.kind in ("drift", "constant", "delay")}
        sensors = [Key("sensor", c) for c, rows in enumerate(self.samples.seen) if len(rows)]
        squares = self.errors(kept | {k: self.samples.spread[k.place] ** 2 for k in sensors}) ** 2
        sizes = np.nansum(squares, axis=0) / np.maximum(np.isfinite(squares).sum(axis=0), 1)
        sizes = np.clip(sizes, self.samples.floor, 100 * self.samples.spread**2)
        return kept | {key: float(sizes[key.place]) for key in sensors}


class SparingFreeRun(FreeRun):
    """For nonlinear terms, which do harm outside the data's range. Each must cut about 10%."""

    worth = 100
