"""The random ODE, the one type in which systems, recipes and reports meet."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hypersindy.arrays import Array
from hypersindy.model.library import Library
from hypersindy.model.sources import Law


@dataclass(frozen=True, eq=False)
class Model:
    """ẋ = Θ(x) · Ξ, with Ξ = mean + Σₖ wₖ · loadings[k] redrawn every `dt`.

    As an Itô SDE it has the drift Θ · mean and the amplitudes √dt · Θ · loadings[k].
    Methods take `points` (..., symbols): the variables, then any inputs.

    Attributes:
        mean: (variables, terms). A dropped term is exactly 0.
        loadings: (sources, variables, terms).
        continuous: Whether time flows between samples. If not, one Euler step leads to the next.
        scale: The largest size of each variable in the data, by which a blow-up is judged.
        held_inputs: Whether sampled inputs keep their value until the next sample, or glide to it.
        periods: Seasons. Each adds two inputs, last among the library's: see `seasons`.
        bounds: The lowest and the highest value of each variable, (2, variables), ±inf where open.
        is_map: Whether the data were exactly a map from each sample to the next.
    """

    library: Library
    mean: Array
    loadings: Array
    law: Law
    dt: float
    continuous: bool = False
    scale: Array | None = None
    held_inputs: bool = False
    periods: tuple[float, ...] = ()
    bounds: Array | None = None
    is_map: bool = False

    def __post_init__(self) -> None:
        # Sums round by the memory's layout, and a saved model must give the very same paths.
        for name in ("mean", "loadings"):
            object.__setattr__(self, name, np.ascontiguousarray(getattr(self, name), dtype=float))

    @classmethod
    def from_dense(cls, *parts: Any, **more: Any) -> "Model":
        """From the library, the mean, the loadings, the law and the step."""
        return cls(*parts, **more)

    @property
    def variables(self) -> tuple[str, ...]:
        return self.library.variables

    @property
    def inputs(self) -> tuple[str, ...]:
        """Those that the user gives: the library's, without the seasons."""
        return self.library.inputs[: len(self.library.inputs) - 2 * len(self.periods)]

    @cached_property
    def asked(self) -> Array:
        """The positions of the terms that the user asked for: all but those that are noise only."""
        return np.flatnonzero([not term.noise_only for term in self.library.terms])

    @cached_property
    def std(self) -> Array:
        """How much each coefficient fluctuates from step to step, (variables, terms)."""
        return np.sqrt(np.einsum("kij,kij->ij", self.loadings, self.loadings))

    @cached_property
    def compact(self) -> "Model":
        """The same equation over only the terms that it uses."""
        used = np.flatnonzero(((self.mean != 0) | (self.std != 0)).any(axis=0))
        return replace(
            self,
            library=self.library.subset(used),
            mean=self.mean[:, used],
            loadings=self.loadings[:, :, used],
        )

    def sample_coefficients(self, count: int, rng: np.random.Generator) -> Array:
        """Draws of Ξ, (count, variables, terms)."""
        return self.mean + np.tensordot(self.law.sample(count, rng), self.loadings, axes=1)

    def drift(self, points: Array) -> Array:
        """The mean derivative, (..., variables)."""
        return self.compact.library(points) @ self.compact.mean.T

    def amplitudes(self, points: Array) -> Array:
        """g in dx = drift dt + g dW, as (..., variables, sources)."""
        theta = self.compact.library(points)
        return np.sqrt(self.dt) * np.tensordot(theta, self.compact.loadings.T, axes=1)

    def diffusion(self, points: Array) -> Array:
        """g gᵀ, the increments' covariance per unit time, (..., variables, variables)."""
        g = self.amplitudes(points)
        return g @ np.swapaxes(g, -1, -2)
