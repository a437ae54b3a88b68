"""Laws of the noise sources w, which have mean 0 and unit covariance."""

from dataclasses import dataclass

import numpy as np

from hypersindy.arrays import Array

# Where a shaped source's map w(z) is tabulated. Model files depend on it.
Z_GRID = np.linspace(-6.0, 6.0, 1201)
Z_WEIGHTS = np.exp(-0.5 * Z_GRID**2) / np.exp(-0.5 * Z_GRID**2).sum()


def standardised(shape: Array) -> Array:
    """A map on `Z_GRID`, shifted and scaled so that w(z) has mean 0 and variance 1."""
    centred = shape - Z_WEIGHTS @ shape
    return centred / np.sqrt(Z_WEIGHTS @ centred**2)


@dataclass(frozen=True, eq=False)
class IndependentSources:
    """wₖ = shapes[k](zₖ), each map tabulated on `Z_GRID`. `None` leaves a source Gaussian."""

    shapes: tuple[Array | None, ...]

    @classmethod
    def gaussian(cls, count: int) -> "IndependentSources":
        return cls((None,) * count)

    @property
    def is_gaussian(self) -> bool:
        return all(shape is None for shape in self.shapes)

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """Draws as (count, sources)."""
        sources = rng.standard_normal((count, len(self.shapes)))
        for k, shape in enumerate(self.shapes):
            if shape is not None:
                sources[:, k] = np.interp(sources[:, k], Z_GRID, shape)
        return sources


@dataclass(frozen=True, eq=False)
class JointSources:
    """w = H(z): the paper's hypernetwork, its last layer whitened. ELU follows every other layer.

    `layers` holds (weight (outputs, inputs), bias) pairs.
    """

    layers: tuple[tuple[Array, Array], ...]

    def __post_init__(self) -> None:
        # In the layout that a model file restores, so that both round alike.
        layers = tuple((np.ascontiguousarray(weight), bias) for weight, bias in self.layers)
        object.__setattr__(self, "layers", layers)

    @property
    def is_gaussian(self) -> bool:
        return False

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """Draws as (count, sources)."""
        *hidden, (last_weight, last_bias) = self.layers
        values = rng.standard_normal((count, self.layers[0][0].shape[1])).astype(np.float32)
        for weight, bias in hidden:
            values = values @ weight.T + bias
            values = np.maximum(values, np.exp(np.minimum(values, 0)) - 1)
        return values.astype(float) @ last_weight.T + last_bias


Law = IndependentSources | JointSources
