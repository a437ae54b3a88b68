"""A recording that is given to a fitted model, and the whole state along it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics import arguments
from hypersindy.dynamics.driving import driven
from hypersindy.model.fitted import FittedModel


@dataclass(frozen=True, eq=False)
class Recording:
    """`data`, each of whose rows came from one of `rows` among the trajectories of `lengths`."""

    data: Trajectories
    rows: Array
    lengths: list[int]
    several: bool

    def as_given(self, values: Array) -> Array | list[Array]:
        """`values` by row of `data`, laid out as the user's rows were, with NaN for the others."""
        placed = np.full((sum(self.lengths), values.shape[1]), np.nan)
        placed[self.rows] = values
        return np.split(placed, np.cumsum(self.lengths)[:-1]) if self.several else placed


def read(
    model: FittedModel,
    x: Any,
    t: Any,
    x_dot: Any,
    u: Any,
    *,
    measured_only: bool = False,
    empty: bool = False,
) -> Recording:
    """`x` with its columns in the model's order. If `empty`, rows with no sample stay too."""
    from hypersindy.reading.matching import recording_for

    first = x[0] if arguments.is_several(model, x) else x
    names = arguments.variables_in(model, first)
    partial = empty or (model.is_filtered and len(names) == len(model.measured))
    data, rows, lengths, several = recording_for(model.ode, x, t, x_dot, u, partial, names, empty)
    if measured_only and len(names) > len(model.measured):
        points = np.delete(data.points, np.s_[len(model.measured) : len(names)], axis=1)
        data = replace(data, points=points, variables=model.measured)
    return Recording(data, rows, lengths, several)


def is_whole(model: FittedModel, data: Trajectories) -> bool:
    """Whether `data` hold every variable at every row."""
    return data.variables == model.ode.variables and bool(np.isfinite(data.states).all())


def over_all_symbols(model: FittedModel, data: Trajectories, states: Array) -> Trajectories:
    """`data` as the library reads them: the `states`, the delayed inputs and the seasons."""
    library = model.ode.library
    return replace(
        data,
        points=np.hstack([states, driven(model, data)]),
        variables=library.variables,
        inputs=library.inputs,
        derivatives=data.derivatives if data.variables == library.variables else None,
    )
