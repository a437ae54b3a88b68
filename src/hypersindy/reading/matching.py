"""A new recording, with its columns in the order of a fitted model's."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from hypersindy.arrays import Array
from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.arguments import check_presence
from hypersindy.errors import InputError
from hypersindy.model.model import Model
from hypersindy.reading.in_memory import locate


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
    variables = ode.variables if variables is None else tuple(variables)
    check_presence(ode, u)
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
