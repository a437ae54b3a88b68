"""Each scheme as one instrumented regression: target ≈ ξ · regressors."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hypersindy.arrays import Array, normalised, orthonormal, sparse
from hypersindy.data.derivatives import STENCILS, slopes
from hypersindy.data.trajectories import Trajectories
from hypersindy.errors import InputError
from hypersindy.model.library import Library

SPARE_STEPS = 10
_BLOCK_VALUES, _MOST_BLOCK_VALUES = 2**17, 2**24
_FEWEST_IN_A_BLOCK = 100
_KEPT_VALUES = 10**7  # steps × terms; larger tables are computed anew, a block at a time


@dataclass(frozen=True)
class Scheme:
    """How derivatives and terms are paired.

    Attributes:
        stencil: A name in `STENCILS`, or "measured" for the user's own derivatives.
        trapezoid: Average the terms over each step, and instrument them by its start.
        lagged: Instrument by the sample before, which the step's sensor noise does not touch.
        held: The inputs keep their value through each step.
        smooth: The data have no noise, so residuals are error and not chance.
    """

    stencil: str = "forward"
    trapezoid: bool = False
    lagged: bool = False
    held: bool = False
    smooth: bool = False

    @property
    def continuous(self) -> bool:
        return self.trapezoid or self.stencil != "forward"

    @property
    def name(self) -> str:
        if self.lagged:
            return "sensor"
        if self.trapezoid:
            return "trapezoid"
        return "smooth" if self.smooth and self.stencil.startswith("central") else self.stencil

    def rows(self, data: Trajectories) -> Array:
        before, after = STENCILS.get(self.stencil, (0, 0))
        return data.rows_with(before + self.lagged, after)


class Steps:
    """The targets, and the terms that are paired with them. Arrays run over the steps along their
    last axis.

    Each step is multiplied by `root`, √(its length / dt), which evens out the noise of uneven
    steps.
    """

    _regressors: Array | None = None

    def __init__(self, data: Trajectories, library: Library, scheme: Scheme) -> None:
        self.data, self.library, self.scheme = data, library, scheme
        self.rows = rows = scheme.rows(data)
        self.samples = np.ascontiguousarray(data.points.T)
        self.lowest, self.highest = self.samples.min(axis=1), self.samples.max(axis=1)
        self.spreads = np.array([values.std() for values in self.samples])
        self.adjacent = np.diff(rows) == 1
        self.lengths, self.root = constant(data.dt, len(rows)), constant(1.0, len(rows))
        self._even = True
        if scheme.stencil == "forward":
            lengths = data.times[rows + 1] - data.times[rows]
            if not np.allclose(lengths, data.dt, rtol=1e-6, atol=0):
                self.lengths, self.root, self._even = lengths, np.sqrt(lengths / data.dt), False
        self.target = self._target()
        self.target_power = np.einsum("it,it->i", self.target, self.target) / len(rows)

    def __len__(self) -> int:
        return len(self.rows)

    def over(self, library: Library) -> "Steps":
        """The same steps, with other terms."""
        other = copy.copy(self)
        other.library = library
        return other

    def blocks(self) -> Iterator[slice]:
        """Stretches of steps whose tables of terms are small."""
        size = self._block_size()
        size -= size % 100  # so that sums over round numbers of steps stay whole
        return (slice(start, min(start + size, len(self))) for start in range(0, len(self), size))

    def _block_size(self) -> int:
        return max(_BLOCK_VALUES // max(len(self.library), 16), _FEWEST_IN_A_BLOCK)

    def points(self, shift: int = 0, part: slice = slice(None)) -> Array:
        """The samples `shift` rows after each step's start, (symbols, steps). Not to be changed."""
        rows, count = self.rows[part], len(self.data.variables)
        if rows[-1] - rows[0] == len(rows) - 1:
            points = self.samples[:, rows[0] + shift : rows[-1] + shift + 1]
        else:
            points = self.samples.take(rows + shift, axis=1)
        if self.data.inputs and shift and (self.scheme.held or (shift < 0 and self.scheme.lagged)):
            # Inputs are known exactly, so the step's own are the best instruments.
            return np.vstack([points[:count], self.samples[count:].take(rows, axis=1)])
        return points

    def regressors(self, part: slice, chosen: Sequence[int] | None = None) -> Array:
        if self._regressors is not None:
            table = self._regressors[:, part]
            return table if chosen is None else table[list(chosen)]
        return self.paired(self.library if chosen is None else self.library.subset(chosen), part)

    def paired(self, library: Library, part: slice) -> Array:
        """Any `library` as this scheme pairs it with the target."""
        terms = self._terms(library, part, 0)
        if self.scheme.trapezoid:
            terms += self._terms(library, part, 1)
            terms /= 2
        return terms

    def fitted(self, mean: Array) -> Array:
        """mean · regressors, (variables, steps)."""
        used = np.flatnonzero(mean.any(axis=0)).tolist()
        values = np.empty((len(mean), len(self)))
        weights = sparse(mean[:, used])
        terms = self.library.subset(used)
        for part in self.blocks():
            kept = self._regressors is not None
            values[:, part] = weights @ (
                self.regressors(part, used) if kept else self.paired(terms, part)
            )
        return values

    @cached_property
    def resolution(self) -> Array:
        """The smallest variance per equation that is not an artefact of the arithmetic."""
        size = np.maximum(-self.lowest, self.highest)[: len(self.target)] / self.data.dt
        variance = 1e-14 * self.target_power + (1e-15 * size) ** 2
        return np.where(variance > 0, variance, 1.0)

    def _target(self) -> Array:
        if self.data.derivatives is not None:
            return np.ascontiguousarray(self.data.derivatives.T)
        target, reach = (
            np.empty((len(self.data.variables), len(self))),
            STENCILS[self.scheme.stencil],
        )
        for part in self.blocks():
            target[:, part] = slopes(self.data, self.rows[part], *reach).T * self.root[part]
        return target

    def _terms(self, library: Library, part: slice, shift: int) -> Array:
        terms = library.rows(self.points(shift, part))
        return terms if self._even else terms * self.root[part]


class Regression(Steps):
    """The basis spans the `instruments`, by default the library's own terms. It is orthonormal, so
    that terms far from the origin cost no precision."""

    def __init__(
        self,
        data: Trajectories,
        library: Library,
        scheme: Scheme,
        instruments: Library | None = None,
    ) -> None:
        if (steps := len(scheme.rows(data))) < len(library) + SPARE_STEPS:
            raise InputError(
                f"Too few rows: {steps:,} usable steps for {len(library):,} candidate terms, "
                f"and at least {len(library) + SPARE_STEPS:,} are needed. "
                "Record for longer or lower library.degree."
            )
        self.instruments = instruments or library
        super().__init__(data, library, scheme)
        self._transform = self._orthonormaliser()
        self.rank = len(self._transform)
        self._basis: Array | None = None
        if len(self) * len(self.instruments) <= _KEPT_VALUES:
            self._basis = np.empty((self.rank, len(self)))
            for part in self.blocks():
                self._basis[:, part] = self._transform @ self._instruments(part)
        self._keep_regressors()

    def shares_steps(self, scheme: Scheme) -> bool:
        return (scheme.stencil, scheme.lagged) == (self.scheme.stencil, self.scheme.lagged)

    def under(self, scheme: Scheme) -> "Regression":
        """The regression of a scheme that `shares_steps`, and so the target and the basis."""
        other = copy.copy(self)
        vars(other).pop("even_design", None)
        other.scheme, other._regressors = scheme, None
        other._keep_regressors()
        return other

    def _block_size(self) -> int:
        terms = len(self.instruments)
        return max(_BLOCK_VALUES // max(terms, 16), min(4 * terms, _MOST_BLOCK_VALUES // terms))

    def basis(self, part: slice, mixed_by: Array | None = None) -> Array:
        """The basis at these steps, or the combinations of it that are the rows of `mixed_by`."""
        if self._basis is not None:
            return self._basis[:, part] if mixed_by is None else mixed_by @ self._basis[:, part]
        transform = self._transform if mixed_by is None else mixed_by @ self._transform
        return transform @ self._instruments(part)

    def outside(self, values: Array) -> Array:
        """The sum of squares that the basis leaves of each row of `values`."""
        inside = sum(values[:, part] @ self.basis(part).T for part in self.blocks())
        total = np.zeros(len(values))
        for part in self.blocks():
            total += ((values[:, part] - inside @ self.basis(part)) ** 2).sum(axis=1)
        return total

    @cached_property
    def even_design(self) -> tuple[Array, Array]:
        """basis · regressorsᵀ, normalised. All equations with even weights share this one copy."""
        design = np.zeros((self.rank, len(self.library)))
        for part in self.blocks():
            design += self.basis(part) @ self.regressors(part).T
        return normalised(design)

    def _instruments(self, part: slice) -> Array:
        return self._terms(self.instruments, part, -int(self.scheme.lagged))

    def _keep_regressors(self) -> None:
        if self._basis is not None:
            self._regressors = np.empty((len(self.library), len(self)))
            for part in self.blocks():
                self._regressors[:, part] = self.paired(self.library, part)

    def _orthonormaliser(self) -> Array:
        triangle: Any = np.empty((0, len(self.instruments)))
        for part in self.blocks():
            triangle = np.linalg.qr(np.vstack([triangle, self._instruments(part).T]), "r")
        unit, norms = normalised(triangle)
        _, sizes, directions = np.linalg.svd(unit, full_matrices=False)
        kept = sizes > 1e-11 * sizes[0]
        return directions[kept] / sizes[kept, None] / norms


class Shortlist(Regression):
    """The regression on a few terms, among very many, that shares all else with `steps`.

    Its instruments are the constant and its terms at `before`. Its regressors are read at `ends`,
    each step's first sample and its last. All are (symbols, steps).
    """

    def __init__(
        self, steps: Steps, library: Library, before: Array, ends: tuple[Array, Array]
    ) -> None:
        vars(self).update(vars(steps), library=library, instruments=library)
        instruments = np.vstack([np.ones(len(self)), library.rows(before)])
        instruments[1:] -= instruments[1:].mean(axis=1, keepdims=True)
        self._regressors = library.rows(ends[0])
        if self.scheme.trapezoid:
            self._regressors += library.rows(ends[1])
            self._regressors /= 2
        if not self._even:
            instruments *= self.root
            self._regressors *= self.root
        self._basis = orthonormal(instruments.T).T
        self.rank = len(self._basis)


def constant(value: float, *shape: int) -> Array:
    """An array of one `value` that takes no memory."""
    return np.broadcast_to(float(value), shape)
