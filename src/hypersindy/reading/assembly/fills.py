"""Numbers that instruments write in place of a missing value."""

import re
from collections.abc import Collection

import numpy as np

from hypersindy.arrays import Array, thinned

_CODES = (-999.25, -6999, -7999, -32768, -32767, 1e20, 1e30, -1e30, 9.9e37, 9.96921e36)
# The ends of a converter's range, in volts, per cent or counts, where a true reading may rest.
_RAILS = (1, 2.5, 3.3, 5, 10, 100, -5, -10, 255, 1023, 4095)
_ABSURD = 1e29  # no instrument reads this, beside ordinary numbers
_MOST_MARKS = 3  # in one column
_FAR = 10  # spans of the other values: any repeated number this far off is a fill


def find_fills(values: Array, kept: Collection[float]) -> dict[float, bool]:
    """The fill values in a column, apart from those `kept`, and whether each is beyond doubt."""
    rest = values[np.isfinite(values)]
    fills: dict[float, bool] = {}
    for _ in range(_MOST_MARKS):
        ends = sorted({float(rest.min()), float(rest.max())} if len(rest) else (), key=abs)
        mark = next((m for m in ends[::-1] if m not in kept and _is_fill(m, rest, values)), None)
        if mark is None:
            break
        rest = rest[rest != mark]
        fills[mark] = abs(mark) > _ABSURD or (mark <= -99 and is_code(mark) and (rest >= 0).all())
    return fills


def is_only_fill(values: Array, kept: Collection[float]) -> bool:
    mark = float(np.fmin.reduce(values))
    return (
        mark not in kept
        and is_code(mark)
        and not -9 < mark < _ABSURD
        and mark == np.fmax.reduce(values)
    )


def is_code(mark: float) -> bool:
    """Whether `mark` is one of the numbers that are customary as fills."""
    nines = re.fullmatch(r"-?(0\.99+|9+\.?9*)", f"{mark:.7g}")
    return bool(nines or abs(mark) > 1e99 or np.isclose(mark, _CODES, rtol=1e-7).any())


def _is_fill(mark: float, known: Array, values: Array) -> bool:
    code, count = is_code(mark), int(np.count_nonzero(known == mark))
    if mark == 0 or not (code or count > 1):
        return False
    rest = known[known != mark]
    # Another fill may still be among the rest.
    plain = [end for end in np.unique(rest[np.abs(rest) >= 99])[:50].tolist() if is_code(end)]
    rest = rest[~np.isin(rest, plain)]
    if len(rest) < 3:
        return code and abs(mark) >= 999 and count > len(rest) and not 0 < mark < _ABSURD
    gap, span = np.abs(rest - mark).min(), np.ptp(rest)
    if code and (mark <= -99 or mark >= 999):
        return bool(gap > 0.5 * span > 0 or (span == 0 and abs(mark) > _ABSURD))
    # A switch has few levels, and jumps between them.
    levels = len(np.unique(thinned(rest, 1000)))
    if count < 2 or levels < 5:
        return False
    if mark < 0 <= rest.min() and (code or mark % 1 == 0):
        # An impossible sign, unless the values go there by their usual steps, as to a limit.
        steps, marked = np.abs(np.diff(values)), values == mark
        onto, among = steps[marked[1:] != marked[:-1]], steps[~marked[1:] & ~marked[:-1]]
        onto, among = onto[np.isfinite(onto)], among[np.isfinite(among)]
        if not (len(onto) and len(among)):
            return True
        counts = onto.mean() > 1.5 and not (rest % 1).any()
        return bool(onto.mean() > (1 if counts else 1.5) * among.mean())
    if code:
        return bool(gap > (2 if abs(mark) == 9 else 0.5) * span)
    return bool(gap > _FAR * span and 2 < count < len(rest) and mark not in _RAILS)
