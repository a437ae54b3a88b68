"""Laws of the noise sources w, which have mean 0 and unit covariance, and of jumps."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from hypersindy.arrays import Array, checked

# Where a shaped source's map w(z) is tabulated. Model files depend on it.
Z_GRID = np.linspace(-6.0, 6.0, 1201)
Z_WEIGHTS = np.exp(-0.5 * Z_GRID**2) / np.exp(-0.5 * Z_GRID**2).sum()


def standardised(shape: Array) -> Array:
    """A map on `Z_GRID`, shifted and scaled so that w(z) has mean 0 and variance 1."""
    centred = shape - Z_WEIGHTS @ shape
    return centred / np.sqrt(Z_WEIGHTS @ centred**2)


@dataclass(frozen=True, eq=False)
class Jumps:
    """A compound Poisson source. A jump's size is mean + std · shape(z), or else Gaussian.

    Each number may be an array with one for each path.
    """

    rate: Any
    mean: Any
    std: Any
    shape: Array | None = None

    def sample(self, time: float, paths: int, rng: np.random.Generator) -> Array:
        """What the jumps within that `time` add up to on each path."""
        counts = rng.poisson(np.maximum(self.rate, 0) * time, paths)
        scatter: Array
        if self.shape is None:
            scatter = np.sqrt(counts) * rng.standard_normal(paths)
        else:
            draws = np.interp(rng.standard_normal(counts.sum()), Z_GRID, self.shape)
            scatter = np.bincount(np.repeat(np.arange(paths), counts), draws, paths)
        return counts * self.mean + self.std * scatter


class Law(ABC):
    """The joint law of all the sources. A subclass needs nothing else to be simulated and saved."""

    kind: ClassVar[str]  # its name in a model file
    kinds: ClassVar[dict[str, type["Law"]]] = {}

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            Law.kinds[cls.kind] = cls

    @property
    @abstractmethod
    def count(self) -> int:
        """Of the sources."""

    @property
    def is_gaussian(self) -> bool:
        return False

    @abstractmethod
    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """Draws as (count, sources)."""

    @abstractmethod
    def stored(self) -> tuple[dict[str, Any], dict[str, Array | None]]:
        """JSON values and named arrays."""

    @classmethod
    @abstractmethod
    def restored(cls, entry: dict[str, Any], arrays: dict[str, Array], count: int) -> Self:
        """The reverse of `stored`, for `count` sources."""


@dataclass(frozen=True, eq=False)
class IndependentSources(Law):
    """wₖ = shapes[k](zₖ), each map tabulated on `Z_GRID`. `None` leaves a source Gaussian."""

    kind = "independent"

    shapes: tuple[Array | None, ...]

    @classmethod
    def gaussian(cls, count: int) -> "IndependentSources":
        return cls((None,) * count)

    @property
    def count(self) -> int:
        return len(self.shapes)

    @property
    def is_gaussian(self) -> bool:
        return all(shape is None for shape in self.shapes)

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        sources = rng.standard_normal((count, len(self.shapes)))
        for k, shape in enumerate(self.shapes):
            if shape is not None:
                sources[:, k] = np.interp(sources[:, k], Z_GRID, shape)
        return sources

    def stored(self) -> tuple[dict[str, Any], dict[str, Array | None]]:
        return {}, {f"shape.{k}": shape for k, shape in enumerate(self.shapes)}

    @classmethod
    def restored(cls, entry: dict[str, Any], arrays: dict[str, Array], count: int) -> Self:
        names = (f"shape.{k}" for k in range(count))
        return cls(tuple(checked(arrays, n, Z_GRID.shape) if n in arrays else None for n in names))


@dataclass(frozen=True, eq=False)
class JointSources(Law):
    """w = H(z), as files of formats 1 and 2 hold it. ELU follows every layer but the last.

    `layers` holds (weight (outputs, inputs), bias) pairs.
    """

    kind = "joint"

    layers: tuple[tuple[Array, Array], ...]

    def __post_init__(self) -> None:
        # In the layout that a model file restores, so that both round alike.
        layers = tuple((np.ascontiguousarray(weight), bias) for weight, bias in self.layers)
        object.__setattr__(self, "layers", layers)

    @property
    def count(self) -> int:
        return len(self.layers[-1][0])

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        *hidden, (last_weight, last_bias) = self.layers
        values = rng.standard_normal((count, self.layers[0][0].shape[1])).astype(np.float32)
        for weight, bias in hidden:
            values = values @ weight.T + bias
            values = np.maximum(values, np.exp(np.minimum(values, 0)) - 1)
        return values.astype(float) @ last_weight.T + last_bias

    def stored(self) -> tuple[dict[str, Any], dict[str, Array | None]]:
        arrays: dict[str, Array | None] = {}
        for k, (weight, bias) in enumerate(self.layers):
            arrays |= {f"layer.{k}.weight": weight, f"layer.{k}.bias": bias}
        return {"layers": len(self.layers)}, arrays

    @classmethod
    def restored(cls, entry: dict[str, Any], arrays: dict[str, Array], count: int) -> Self:
        layers, width = [], None
        for k in range(entry["layers"]):
            weight = checked(arrays, f"layer.{k}.weight", (None, width))
            width = len(weight)
            layers.append((weight, checked(arrays, f"layer.{k}.bias", (width,))))
        if width != count:
            raise ValueError(f"its network gives {width} sources, not {count}")
        return cls(tuple(layers))


@dataclass(frozen=True, eq=False)
class DrawnSources(Law):
    """Any joint law, as equally likely `draws` (draws, sources). So a file needs no network."""

    kind = "drawn"

    draws: Array

    @property
    def count(self) -> int:
        return self.draws.shape[1]

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        return self.draws[rng.integers(len(self.draws), size=count)].astype(float)

    def stored(self) -> tuple[dict[str, Any], dict[str, Array | None]]:
        return {}, {"draws": self.draws}

    @classmethod
    def restored(cls, entry: dict[str, Any], arrays: dict[str, Array], count: int) -> Self:
        draws = checked(arrays, "draws", (None, count))
        if not len(draws):
            raise ValueError("its law has no draws")
        return cls(draws)
