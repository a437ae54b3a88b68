"""What a fit may choose from."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.trajectories import Trajectories
from hypersindy.errors import InputError
from hypersindy.findings import worded
from hypersindy.model.flows import directions
from hypersindy.model.library import Library, Term
from hypersindy.objectives.regression.weighting import Equation, loss_of
from hypersindy.search import prices
from hypersindy.search.subsets import SubsetProblem

MAX_VALUES = 4 * 10**8  # rows × terms, which each round of the fit works through several times
_SMALL_LIBRARY = 60


@dataclass(frozen=True, eq=False)
class Candidates:
    """The masks `allowed` and `forced` are (variables, terms), and `totals` (totals, variables)."""

    library: Library
    allowed: Array
    forced: Array
    totals: Array | None = None

    @cached_property
    def degrees(self) -> Array:
        return np.array([term.degree for term in self.library.terms])

    @cached_property
    def penalties(self) -> Array:
        """Of the terms in `variance_library`, which begins with the other two libraries."""
        return prices.term_penalties(self.variance_library)

    @cached_property
    def in_mean(self) -> Array:
        """The terms that each equation's mean may hold."""
        return self.allowed & np.array([not term.noise_only for term in self.library.terms])

    @cached_property
    def tied(self) -> list[int]:
        """The variables that are part of a conserved total."""
        return [] if self.totals is None else np.flatnonzero(self.totals.any(axis=0)).tolist()

    @cached_property
    def flow_directions(self) -> Array:
        """The ways in which the `tied` variables may move, (directions, variables)."""
        assert self.totals is not None
        moves = directions(self.totals)
        return moves[moves[:, self.tied].any(axis=1)]

    @cached_property
    def noise_library(self) -> Library:
        """The library, followed by the constant if it has none."""
        if any(map(_is_constant, self.library.terms)):
            return self.library
        name = "(1)" if "1" in self.library.names else "1"  # a variable may be called 1
        return self.library.extended([Term(name, noise_only=True)])

    @cached_property
    def in_noise(self) -> Array:
        """The terms of `noise_library` that each equation's noise may hold.

        Additive noise is always on offer. An equation that may hold no term at all was meant to
        have no drift, so its noise is left free.
        """
        mask = np.tile([_is_constant(t) for t in self.noise_library.terms], (len(self.allowed), 1))
        mask[:, : len(self.library)] |= self.allowed | ~self.allowed.any(axis=1, keepdims=True)
        return mask

    @cached_property
    def variance_library(self) -> Library:
        """`noise_library`, followed by the squares of its low monomials that it lacks."""
        library = self.noise_library
        squares = (
            Term.monomial(2 * factors, library.symbols)
            for factors in library.monomials
            if len(factors) <= 2
        )
        return library.extended(
            Term(term.name, term.factors, noise_only=True)
            for term in squares
            if term.factors not in library.monomials
        )

    @cached_property
    def halves(self) -> dict[int, int]:
        """For each square in `variance_library`, the noise's term that it is the square of."""
        squares = self.variance_library.monomials
        return {
            squares[square]: j
            for factors, j in self.noise_library.monomials.items()
            if (square := tuple(sorted(2 * factors))) in squares
        }

    def problems(
        self, equations: Sequence[Equation], noisy: Sequence[set[int]]
    ) -> list[SubsetProblem]:
        """Each equation's choice of terms. `noisy` holds the terms that fluctuate in each."""
        degrees, problems = self.degrees, []
        for i, equation in enumerate(equations):
            penalties = self.penalties[: len(degrees)].copy()
            penalties[[j for j in noisy[i] if j < len(degrees) and degrees[j]]] -= (
                prices.FLUCTUATING
            )
            problems.append(choice(equation, penalties, degrees, self.in_mean[i], self.forced[i]))
        return problems

    def in_variance(self, i: int, likely: Iterable[int]) -> list[int]:
        """The terms of `variance_library` that equation `i`'s variance may hold.

        Of a large library these are the linear terms and the `likely` ones, with their squares.
        """
        terms, likely = self.noise_library.terms, set(likely)
        small = len(terms) <= _SMALL_LIBRARY
        own = {
            j
            for j in np.flatnonzero(self.in_noise[i]).tolist()
            if (small or terms[j].degree <= 1 or j in likely)
            and not (terms[j].noise_only and terms[j].expression)
        }
        squared = {
            j
            for j in own
            if j in likely or terms[j].factors == (i,) or (small and terms[j].degree <= 1)
        }
        return sorted(own | {square for square, j in self.halves.items() if j in squared})


def choice(
    equation: Equation, penalties: Array, degrees: Array, allowed: Array, forced: Array
) -> SubsetProblem:
    """One equation's choice of terms, each of which must also outweigh the scheme's error."""
    if equation.floor is None:
        errors = equation.errors
        penalties = penalties + errors.bias * len(equation.target) / errors.long_run / 2
    misfit = equation.unit, equation.norms, equation.moments, loss_of(equation.floor)
    return SubsetProblem(*misfit, penalties, degrees, allowed, forced)


def _is_constant(term: Term) -> bool:
    return not term.degree or (term.expression is not None and term.expression.text == "1")


def usable_terms(data: Trajectories, library: Library) -> tuple[Array, list[str]]:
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
    seen: dict[bytes, int] = {}
    for b in np.flatnonzero(~still).tolist():
        a = seen.setdefault(
            points[:: len(points) // 100 + 1, b].tobytes() + low[b].tobytes() + high[b].tobytes(), b
        )
        if a != b and np.array_equal(points[:, a], points[:, b]):
            raise InputError(
                f"The columns {names[a]!r} and {names[b]!r} are identical, so no fit can tell "
                "their terms apart. Leave one out (system.columns)."
            )
    _check_finite(data, library, largest)
    usable = np.array([not still[list(term.factors)].any() for term in library.terms])
    return usable, [worded("constant_column", name=names[j]) for j in np.flatnonzero(still)]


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
