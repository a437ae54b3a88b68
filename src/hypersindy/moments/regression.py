"""Each scheme as one instrumented regression: target ≈ ξ · regressors."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.derivatives import STENCILS, slopes
from hypersindy.data.trajectories import Trajectories
from hypersindy.errors import InputError
from hypersindy.terms.library import Library
from hypersindy.terms.search import normalised

SPARE_STEPS = 10
_CHUNK = 2**21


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


class Regression:
    """Arrays run over the steps along their last axis.

    Each step is multiplied by `root`, √(its length / dt), which evens out the noise of uneven
    steps. `basis` spans the instruments and is orthonormal, so that terms far from the origin
    cost no precision.
    """

    def __init__(self, data: Trajectories, library: Library, scheme: Scheme) -> None:
        self.data, self.library, self.scheme = data, library, scheme
        self.rows = rows = scheme.rows(data)
        if len(rows) < len(library) + SPARE_STEPS:
            raise InputError(
                f"Too few rows: {len(rows):,} usable steps for {len(library):,} candidate terms, "
                f"and at least {len(library) + SPARE_STEPS:,} are needed. "
                "Record for longer or lower library.degree."
            )
        self.adjacent = np.diff(rows) == 1
        self.lengths = np.full(len(rows), data.dt)
        if scheme.stencil == "forward":
            self.lengths = data.times[rows + 1] - data.times[rows]
            if np.allclose(self.lengths, data.dt, rtol=1e-6, atol=0):
                self.lengths = np.full(len(rows), data.dt)
        self.root = np.sqrt(self.lengths / data.dt)
        if data.derivatives is not None:
            self.target = np.ascontiguousarray(data.derivatives.T)
        else:
            self.target = np.ascontiguousarray(slopes(data, rows, *STENCILS[scheme.stencil]).T)
            self.target *= self.root
        self.regressors = np.empty((len(library), len(rows)))
        for part in self.chunks():
            terms = self._terms(part, 0)
            self.regressors[:, part] = (
                (terms + self._terms(part, 1)) / 2 if scheme.trapezoid else terms
            )
        self.basis = self._orthonormal_instruments()

    def __len__(self) -> int:
        return len(self.rows)

    def points(self, shift: int = 0, part: slice = slice(None)) -> Array:
        """The samples `shift` rows after each step's start, (symbols, steps)."""
        rows, count = self.rows[part], len(self.data.variables)
        points = self.data.points[rows + shift]
        if self.scheme.held or (shift < 0 and self.scheme.lagged):
            # Inputs are known exactly, so the step's own are the best instruments.
            points[:, count:] = self.data.points[rows, count:]
        return np.ascontiguousarray(points.T)

    def chunks(self) -> Iterator[slice]:
        size = max(_CHUNK // len(self.library), 4 * len(self.library))
        return (slice(start, start + size) for start in range(0, len(self), size))

    @cached_property
    def even_design(self) -> tuple[Array, Array]:
        """basis · regressorsᵀ, normalised. All equations with even weights share this one copy."""
        return normalised(self.basis @ self.regressors.T)

    @cached_property
    def resolution(self) -> Array:
        """The smallest variance per equation that is not an artefact of the arithmetic."""
        size = np.abs(self.data.states).max(axis=0) / self.data.dt
        variance = 1e-14 * np.mean(self.target**2, axis=1) + (1e-15 * size) ** 2
        return np.where(variance > 0, variance, 1.0)

    def _terms(self, part: slice, shift: int) -> Array:
        return self.library.rows(self.points(shift, part)) * self.root[part]

    def _orthonormal_instruments(self) -> Array:
        shift = -int(self.scheme.lagged)
        triangle: Any = np.empty((0, len(self.library)))
        for part in self.chunks():
            triangle = np.linalg.qr(np.vstack([triangle, self._terms(part, shift).T]), "r")
        norms = np.linalg.norm(triangle, axis=0)
        norms[norms == 0] = 1.0
        _, sizes, directions = np.linalg.svd(triangle / norms)
        kept = sizes > 1e-11 * sizes[0]
        transform = directions[kept] / sizes[kept, None] / norms
        basis = np.empty((len(transform), len(self)))
        for part in self.chunks():
            basis[:, part] = transform @ self._terms(part, shift)
        return basis
