"""A recording that is given to a fitted model, and the whole state along it."""

import contextlib
import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.angles import unwrapped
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
    first = x[0] if arguments.is_several(model, x) else x
    names = arguments.variables_in(model, first)
    if model.ode.written and names == model.measured and x_dot is None:
        return _as_fitted(model.ode, x, t, u, hasattr(first, "keys"))
    partial = empty or (model.is_filtered and len(names) == len(model.measured))
    data, rows, lengths, several = recording_for(model.ode, x, t, x_dot, u, partial, names, empty)
    if measured_only and len(names) > len(model.measured):
        points = np.delete(data.points, np.s_[len(model.measured) : len(names)], axis=1)
        data = replace(data, points=points, variables=model.measured)
    return Recording(unwrapped(data, model.ode.angles), rows, lengths, several)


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


def recording_for(
    ode: Model,
    x: Any,
    t: Any,
    x_dot: Any,
    u: Any,
    partial: bool = False,
    variables: Sequence[str] | None = None,
    empty: bool = False,
) -> tuple[Trajectories, Array, list[int], bool]:
    """As `locate`. Tables go by their names and arrays by position; `t` defaults to the model's.

    `variables` are those that `x` holds, where the model has more.
    """
    from hypersindy.reading.in_memory import locate

    variables = ode.variables if variables is None else tuple(variables)
    arguments.check_presence(ode, u)
    found = None
    if t is None and _is_named(x):
        with contextlib.suppress(InputError):  # it has no times of its own
            found = locate(x, None, x_dot, u, partial=partial, empty=empty)
    data, rows, lengths, several = found or locate(
        x, ode.dt if t is None else t, x_dot, u, partial=partial, empty=empty
    )
    states = _order("x", _is_named(x), data.variables, variables, lengths[0])
    inputs = _order("u", _is_named(u), data.inputs, ode.inputs, lengths[0])
    data = replace(
        data,
        points=data.points[:, states + [len(data.variables) + i for i in inputs]],
        derivatives=None if data.derivatives is None else data.derivatives[:, states],
        variables=variables,
        inputs=ode.inputs,
    )
    return data, rows, lengths, several


def _is_named(value: Any) -> bool:
    first = value[0] if isinstance(value, list | tuple) and value else value
    if hasattr(first, "dims"):
        return True
    labels = first if isinstance(first, dict) else getattr(first, "columns", ())
    return any(isinstance(label, str) for label in labels)


def _order(
    what: str, named: bool, given: Sequence[str], wanted: Sequence[str], rows: int
) -> list[int]:
    if named and set(given) & set(wanted):
        for name in wanted:
            if name not in given:
                raise InputError(f"{what} lacks {name!r}. The model needs {', '.join(wanted)}.")
        return [given.index(name) for name in wanted]
    if len(given) != len(wanted):
        raise InputError(
            f"{what} has the shape {(rows, len(given))}, but expected (samples, {len(wanted)}): "
            f"one column for each of {', '.join(wanted)}."
        )
    return list(range(len(given)))
