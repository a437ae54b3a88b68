"""What a module knows of its data."""

from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
from torch import Tensor

from hypersindy.checks.second_opinion import second_opinion
from hypersindy.data.derivatives import Pairs
from hypersindy.data.trajectories import Trajectories
from hypersindy.model.library import Library
from hypersindy.model.spec import LibrarySpec
from hypersindy.training.encoding import encoder_features


@dataclass(frozen=True)
class Problem:
    """Plain values only, so that a checkpoint that holds them loads with `weights_only=True`.

    Attributes:
        library: A `LibrarySpec`'s fields.
        derivative: The difference scheme, which is not used if the derivatives were `measured`.
        centre, spread: Of the derivatives, which the encoder sees standardised.
        scale: Each variable's largest size.
        opinion: What regression finds in the same data, against which the result is checked.
    """

    variables: list[str]
    inputs: list[str]
    library: dict[str, Any]
    dt: float
    derivative: str
    measured: bool
    centre: list[float]
    spread: list[float]
    scale: list[float]
    start: list[float]
    warnings: list[str]
    opinion: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, data: Trajectories, pairs: Pairs, library: LibrarySpec, derivative: str) -> Self:
        spread = pairs.derivatives.std(axis=0)
        return cls(
            list(map(str, data.variables)),
            list(map(str, data.inputs)),
            library.plain(),
            float(data.dt),
            derivative,
            data.derivatives is not None,
            pairs.derivatives.mean(axis=0).tolist(),
            np.where(spread > 0, spread, 1.0).tolist(),
            np.abs(data.states).max(axis=0).tolist(),
            data.states[0].tolist(),
            list(data.warnings),
            second_opinion(data, library),
        )

    @cached_property
    def terms(self) -> Library:
        return LibrarySpec(**self.library).build(self.variables, self.inputs)

    def features(self, pairs: Pairs) -> Tensor:
        return encoder_features(pairs, np.array(self.centre), np.array(self.spread))

    def plain(self) -> dict[str, Any]:
        return asdict(self)
