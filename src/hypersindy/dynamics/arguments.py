"""What users pass to a fitted model, checked and brought into shape."""

import re
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from hypersindy.arrays import Array, available_memory
from hypersindy.errors import InputError
from hypersindy.model.fitted import FittedModel
from hypersindy.model.model import Model
from hypersindy.model.seasons import CALENDAR

MAX_VALUES = 10**9  # 8 GB of paths
_SMALL = 10**7  # values, up to which the machine is not asked how much memory it has
_STEP_COPIES = 10  # of the paths' state and terms, that one step holds at once


def whole(what: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{what} must be a whole number of {least} or more, not {value!r}.")
    return int(value)


def positive(what: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise InputError(f"{what} must be a number above 0, not {value!r}.")
    return float(value)


def numbers(what: str, values: Any) -> Array:
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "cmM" and values is not None:
            return np.asarray(array, dtype=float)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{what} must be an array of real numbers, not {repr(values)[:60]}.")


def columns(what: str, values: Any, names: Sequence[str]) -> Array:
    """`values` as (..., names). A table, a row of one or a dictionary is read by its labels."""
    labels = _labels(values)
    if labels and all(name in labels for name in names):
        return _side_by_side(what, [numbers(what, values[labels[name]]) for name in names])
    if isinstance(values, dict) or labels.keys() & set(names):
        missing = ", ".join(repr(name) for name in names if name not in labels)
        raise InputError(f"{what} lacks {missing}. The model needs {', '.join(names)}.")
    array = numbers(what, values)
    if len(names) == 1 and array.ndim <= 1 and array.shape != (1,):
        return array[..., None]
    if array.shape[-1:] != (len(names),):
        raise InputError(
            f"{what} has the shape {array.shape}, but expected (..., {len(names)}): "
            f"one column for each of {', '.join(names)}."
        )
    return array


def _side_by_side(what: str, parts: list[Array]) -> Array:
    """A single number, such as a weight, goes with every row."""
    try:
        return np.stack(np.broadcast_arrays(*parts), axis=-1)
    except ValueError:
        raise InputError(f"The columns of {what} differ in length.") from None


def _labels(values: Any) -> dict[str, str]:
    given = list(values.keys()) if hasattr(values, "keys") else []
    labels = {label: label for label in given if isinstance(label, str)}
    # A heading such as "x (m)" gave the variable x.
    return {re.sub(r"\s*[(\[].*", "", label).strip(): label for label in labels} | labels


def variables_in(model: FittedModel, x: Any, part: tuple[str, ...] = ()) -> tuple[str, ...]:
    """All the variables if `x` has them, by name or by width. Else the `part`, or the measured."""
    every, part = model.ode.variables, part or model.measured
    if (labels := _labels(x).keys()) & {*every, *part}:
        lacking = set(every) - set(part)
        return every if labels >= lacking and (lacking or not labels >= set(part)) else part
    try:
        return every if np.shape(x)[-1:] == (len(every),) != (len(part),) else part
    except ValueError:  # it is ragged, and is refused when it is read
        return part


def states(model: FittedModel, what: str, x: Any) -> Array:
    """`x` as (..., variables), or without the hidden ones if it lacks them."""
    ode = model.ode
    seen = model.measured[: ode.leading] or ode.variables
    return columns(what, x, variables_in(model, x, seen))


def is_several(model: FittedModel, x: Any) -> bool:
    """Whether `x` is a list of trajectories. With one measured variable, a vector can be one."""
    if not isinstance(x, list | tuple) or not x:
        return False
    first = numbers("x", x[0]) if isinstance(x[0], list | tuple) else x[0]
    is_state = np.size(first) in (1, len(model.ode.variables))
    return np.ndim(first) == 2 or (len(model.measured) == 1 and np.size(first) > 0 and not is_state)


def beside(what: str, values: Array, states: Array, width: tuple[int, ...] = ()) -> Array:
    """`values` with one entry for each of `states`."""
    wanted = (*states.shape[:-1], *width)
    try:
        return np.broadcast_to(values, wanted)
    except ValueError:
        given = values.shape[:-1] if width == (1,) and values.ndim == 2 else values.shape
        raise InputError(
            f"{what} has the shape {given}, but expected {wanted}: one row for each row of x."
        ) from None


def inputs_beside(ode: Model, u: Any, states: Array) -> Array:
    """The user's inputs at each of `states`, (..., inputs)."""
    check_presence(ode, u)
    values = np.empty(0) if u is None else columns("u", u, ode.inputs)
    return beside("u", values, states, (len(ode.inputs),))


def undated(ode: Model, t: Any) -> Any:
    """`t`, with any dates as seconds since 1970 if the seasons follow the calendar."""
    if getattr(getattr(t, "dtype", None), "kind", "") != "M" or not CALENDAR.keys() & ode.periods:
        return t
    dates = np.asarray(t, dtype="datetime64[us]")  # pandas gives those of a time zone in UTC
    return (dates - np.datetime64("1970-01-01")) / np.timedelta64(1, "s")


def clock(t: Any) -> Array:
    if getattr(getattr(t, "dtype", None), "kind", "") in ("m", "M"):
        raise InputError(
            "t must be numbers, in the unit of the model's dt. A fit to timestamps counts in "
            "seconds since 1970: give (t - np.datetime64('1970')) / np.timedelta64(1, 's')."
        )
    return numbers("t", t)


def times(t: Any) -> Array:
    array = clock(t)
    if array.ndim != 1 or not len(array):
        raise InputError(
            f"t has the shape {array.shape}, but expected (times,): the times at which to give "
            "the state, such as np.arange(1000) * 0.01."
        )
    if not np.isfinite(array).all() or (np.diff(array) <= 0).any():
        raise InputError("t must be finite and strictly rising. Sort it and remove repeats.")
    return array


def quantiles(values: Any) -> list[float]:
    array = numbers("quantiles", values).ravel()
    if not len(array) or not ((array >= 0) & (array <= 1)).all():
        raise InputError(f"quantiles must lie from 0 to 1, as in (0.05, 0.95), not {values!r}.")
    return array.tolist()


def starts(model: FittedModel, x0: Any, n_paths: int | None, length: int) -> Array:
    """One start per path, (paths, given variables); or a vector if only one path is meant."""
    array = states(model, "x0", x0)
    count, paths = array.shape[-1], None if n_paths is None else whole("n_paths", n_paths)
    if array.ndim > 1 and (
        array.ndim > 2 or not len(array) or len(array) not in (1, paths or len(array))
    ):
        raise InputError(
            f"x0 has the shape {np.shape(x0)}, but expected ({count},) or "
            f"({paths or 'paths'}, {count}): one start, or one for each path."
        )
    if not np.isfinite(array).all():
        raise InputError("x0 holds NaN or infinity. Start from a state that was measured.")
    array = array if paths is None else np.broadcast_to(array, (paths, count))
    check_room(model.ode, array.size // count, length)
    return array


def check_room(ode: Model, paths: int, times: int, copies: int = 1) -> None:
    """Refuse paths that memory cannot hold so many `copies` of, before any is made."""
    values, mend = paths * times * len(ode.variables), "Ask for fewer paths or fewer times."
    if values > MAX_VALUES:
        raise InputError(
            f"These paths would hold {values:,} numbers, too many for memory "
            f"(the limit is {MAX_VALUES:,}). {mend}"
        )
    width = len(ode.variables) + len(ode.compact.library)
    needed = copies * values + _STEP_COPIES * (paths * width + times)
    if needed > _SMALL and 8 * needed > (memory := available_memory()):
        raise InputError(
            f"These paths would hold {values:,} numbers, too many for memory: they need about "
            f"{8 * needed / 1e9:.1f} GB, and there are {memory / 1e9:.1f} GB. {mend}"
        )


def check_presence(ode: Model, u: Any) -> None:
    if u is None and ode.inputs:
        raise InputError(f"The model has the inputs {', '.join(ode.inputs)}. Give them as u.")
    if u is not None and not ode.inputs:
        raise InputError("The model was fitted without inputs. Leave u out, or fit with it.")
