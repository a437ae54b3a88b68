"""What callers pass for samples, as matrices and tables of checked shapes."""

import sys
from typing import Any

import numpy as np

from hypersindy.arrays import Array
from hypersindy.errors import InputError
from hypersindy.reading.table.table import Table, matrix_table


def is_frame(value: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.DataFrame | pandas.Series)


def own_width(item: Any, columns: int) -> int:
    """How many of a table's columns are not a DataFrame's index."""
    return min(columns, item.shape[1] if item.ndim > 1 else 1) if is_frame(item) else columns


def is_several(x: Any, t: Any) -> bool:
    """A list of short rows is one trajectory; a list of tables or of long vectors is several."""
    if not isinstance(x, list | tuple):
        ragged = isinstance(x, np.ndarray) and x.dtype == object and x.ndim == 1 and len(x)
        return bool(getattr(x, "ndim", 0) == 3 or (ragged and np.ndim(x[0])))
    if not x or not hasattr(x[0], "__len__") or isinstance(x[0], str):
        return not x
    if (
        is_frame(x[0])
        or isinstance(x[0], dict)
        or hasattr(x[0], "dims")
        or (len(x[0]) and np.ndim(x[0][0]))
        or getattr(x[0], "ndim", 1) > 1
    ):
        return True
    sizes = {len(item) if hasattr(item, "__len__") else 0 for item in x}
    if isinstance(t, list | tuple) and t and np.ndim(t[0]):
        return True
    return max(sizes) > len(x) or (len(sizes) > 1 and not isinstance(x[0], list | tuple))


def _matrix(value: Any, label: str) -> Array:
    if hasattr(value, "detach"):
        value = value.detach().cpu()
    if hasattr(value, "data_vars"):
        value = value.to_dataframe()[list(value.data_vars)]
    try:
        if is_frame(value):
            value = value.to_numpy(dtype=float, na_value=np.nan)
        if np.iscomplexobj(value):
            raise ValueError("they are complex")
        masked = np.ma.isMaskedArray(value)
        matrix = value.astype(float).filled(np.nan) if masked else np.asarray(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{label} must hold real numbers in the shape (samples, variables): {error}."
        ) from None
    if matrix.ndim not in (1, 2) or 0 in matrix.shape[1:]:
        raise InputError(f"{label} has shape {matrix.shape}; expected (samples, variables).")
    return matrix[:, None] if matrix.ndim == 1 else matrix


def as_table(value: Any, label: str) -> Table:
    if isinstance(value, dict) or getattr(getattr(value, "dtype", None), "names", None):
        import pandas as pd

        try:
            value = pd.DataFrame(value)
        except ValueError as error:
            raise InputError(f"{label} must have columns of one length: {error}.") from None
    if is_frame(value):
        from hypersindy.reading.table.columns import frame_table

        return frame_table(label, value.to_frame() if value.ndim == 1 else value)
    matrix = _matrix(value, label)
    if matrix.shape[1] > max(50, 5 * len(matrix)):
        raise InputError(
            f"{label} has shape {matrix.shape}; expected (samples, variables). "
            f"If its rows are the variables, pass {label}.T."
        )
    return matrix_table(label, matrix)


def per_trajectory(value: Any, name: str, count: int, several: bool) -> list[tuple[Any, str]]:
    """One item of `value` per trajectory, with what to call it."""
    if not several:
        return [(value, name)]
    size = len(value) if hasattr(value, "__len__") else 1
    if size != count or is_frame(value) or not hasattr(value, "__len__"):
        raise InputError(
            f"{name} has length {size}; expected a list of {count}, one for each trajectory in x."
        )
    return [(item, f"{name}[{k}]") for k, item in enumerate(value)]


def row_for_row(
    value: Any, name: str, lengths: list[int], several: bool, width: int | None
) -> list[Array]:
    """`value` as a matrix per trajectory, with a row for each sample of x."""
    matrices = []
    for (item, label), length in zip(
        per_trajectory(value, name, len(lengths), several), lengths, strict=True
    ):
        matrix = _matrix(item, label)
        width = width or (matrix.shape[1] if len(matrix) == length else None)
        if matrix.shape != (length, width):
            raise InputError(
                f"{label} has shape {tuple(np.shape(item))}; expected "
                f"({length}, {width or 'inputs'}), a row for each sample of x."
            )
        matrices.append(matrix)
    return matrices
