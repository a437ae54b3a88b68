"""Check the data against the library before any fitting."""

import itertools

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.trajectories import Trajectories
from hypersindy.errors import InputError
from hypersindy.model.library import Library

MAX_VALUES = 4 * 10**8  # rows × terms, which each round of the fit works through several times


def screen(data: Trajectories, library: Library) -> tuple[Array, list[str]]:
    """Which terms can be told apart from simpler ones, and warnings for those that cannot."""
    if len(data) * len(library) > MAX_VALUES:
        raise InputError(
            f"{len(data):,} rows × {len(library):,} terms is too large to fit (the limit is "
            f"{MAX_VALUES:,} values). Lower library.degree, or fit fewer rows or variables."
        )
    names, points = library.symbols, data.points
    low, high = np.transpose([(values.min(), values.max()) for values in points.T])
    largest = np.maximum(-low, high)
    still = high - low <= 1e-14 * largest
    if len(data) > 1 and still[: len(data.variables)].all():
        raise InputError("No variable ever changes, so there is nothing to fit. Check the columns.")
    for a, b in itertools.combinations(np.flatnonzero(~still), 2):
        if points[-1, a] == points[-1, b] and np.array_equal(points[:, a], points[:, b]):
            raise InputError(
                f"The columns {names[a]!r} and {names[b]!r} are identical, so no fit can tell "
                "their terms apart. Leave one out (system.columns)."
            )
    _check_finite(data, library, largest)
    usable = np.array([not still[list(term.factors)].any() for term in library.terms])
    return usable, [
        f"The column {names[j]!r} is constant, so its terms were left out. "
        "If it should vary, check the recording; if not, leave it out (system.columns)."
        for j in np.flatnonzero(still)
    ]


def _check_finite(data: Trajectories, library: Library, largest: Array) -> None:
    sizes = np.abs(library.rows(largest[:, None])[:, 0])
    for j, term in enumerate(library.terms):
        if term.expression:
            sizes[j] = np.abs(library.subset([j]).rows(data.points.T)).max()
        if not sizes[j] < 1e140:
            raise InputError(
                f"The term {term.name!r} is undefined or overflows at some of the samples. "
                "Remove it from the library, or rescale the data."
            )
