"""Numbers that instruments write in place of a missing value."""

from collections.abc import Sequence

import numpy as np

from hypersindy.arrays import Array

_USUAL = (-99, -99.9, -99.99, -999, -999.25, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999)
_USUAL_TOO = (-999999, -32768, -32767, 999, 999.9, 9999, 9999.9, 99999, 999999)
_MARKS = np.array([*_USUAL, *_USUAL_TOO, -1e30, 1e30, 1e20, 9.9e37, 9.96921e36])


def blank_sentinels(values: Array, stated: Sequence[float] = ()) -> list[float]:
    """Set the sentinels in `values` to NaN, and return the sentinels found.

    The `stated` ones always count. A usual one counts only far outside the other values.
    """
    found = [mark for mark in stated if (values == mark).any()]
    if found:
        values[np.isin(values, found)] = np.nan
    if not any(
        np.isclose(end.reduce(values, initial=np.nan), _MARKS, rtol=1e-7).any()
        for end in (np.fmin, np.fmax)
    ):
        return found
    marks = {mark: np.isclose(values, mark, rtol=1e-7) for mark in _MARKS.tolist()}
    marks = {mark: rows for mark, rows in marks.items() if rows.any()}
    rest = values[np.isfinite(values) & ~np.any(list(marks.values()), axis=0)]
    for mark, rows in marks.items():
        if len(rest) > 2 and np.abs(rest - mark).min() > 0.5 * np.ptp(rest) > 0:
            values[rows] = np.nan
            found.append(mark)
    return found
