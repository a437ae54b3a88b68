"""A recording that is given to a fitted model, and the whole state along it."""

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics import arguments
from hypersindy.dynamics.driving import driven
from hypersindy.errors import InputError
from hypersindy.model.fitted import FittedModel
from hypersindy.model.model import Model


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
    if model.ode.written and names == model.measured and x_dot is None:
        return _as_fitted(model.ode, x, t, u, hasattr(first, "keys"))
    partial = empty or (model.is_filtered and len(names) == len(model.measured))
    data, rows, lengths, several = recording_for(model.ode, x, t, x_dot, u, partial, names, empty)
    if measured_only and len(names) > len(model.measured):
        points = np.delete(data.points, np.s_[len(model.measured) : len(names)], axis=1)
        data = replace(data, points=points, variables=model.measured)
    return Recording(data, rows, lengths, several)


def _as_fitted(ode: Model, x: Any, t: Any, u: Any, is_table: bool) -> Recording:
    """A written model keeps every row at its own time, and finds its inputs among the columns."""
    from hypersindy.reading.in_memory import locate
    from hypersindy.recipes.known import arranged

    measured = tuple(channel.name for channel in ode.channels)
    if not is_table:
        arguments.check_presence(ode, u)
    read = functools.partial(
        locate, x, u=u, feature_names=None if is_table else measured, empty=True
    )
    named = (*measured, *ode.inputs)
    try:
        data, rows, lengths, several = read(t=t, named=named)
    except InputError:
        if t is not None:
            raise
        data, rows, lengths, several = read(t=ode.dt, named=named)  # it has no times of its own
    if len(data.inputs) == len(ode.inputs) and not set(data.inputs) & set(ode.inputs):
        data = replace(data, inputs=ode.inputs)
    for name in named:
        if name not in (*data.variables, *data.inputs, *data.covariates):
            raise InputError(f"x lacks {name!r}. The model needs {', '.join(named)}.")
    return Recording(arranged(data, ode), rows, lengths, several)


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
