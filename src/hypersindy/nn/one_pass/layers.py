"""An `MLP`, forward and back."""

from collections.abc import Iterator

import numpy as np

from hypersindy.arrays import Array
from hypersindy.nn.mlp import MLP


class Layers:
    """The `output` of `network` with these `weights`, and what its gradient will need."""

    def __init__(self, network: MLP, weights: Array, values: Array) -> None:
        self.shapes, self.size = network.shapes, len(weights)
        self.steps: list[tuple[Array, Array, Array | None]] = []
        for i, (weight, bias) in enumerate(self._split(weights)):
            given, slope = values, None
            values = weight @ given
            values += bias[:, None]
            if i < network.hidden:  # with s = exp(min(x, 0)), ELU is max(x, s − 1) and has slope s
                slope = np.zeros(values.shape, values.dtype)  # faster to compare with than 0
                np.minimum(values, slope, out=slope)
                np.maximum(values, np.exp(slope, out=slope) - 1, out=values)
            self.steps.append((weight, given, slope))
        self.output = values

    def back(self, gradient: Array) -> tuple[Array, Array]:
        """From the output's `gradient`, which is overwritten, to the input's and the weights'."""
        flat, ones = np.empty(self.size, gradient.dtype), np.ones_like(gradient[0])
        pairs = list(zip(self.steps, self._split(flat), strict=True))
        for (weight, given, slope), (of_weight, of_bias) in reversed(pairs):
            if slope is not None:
                gradient *= slope
            np.matmul(gradient, given.T, out=of_weight)
            np.matmul(gradient, ones, out=of_bias)
            gradient = weight.T @ gradient
        return gradient, flat

    def _split(self, flat: Array) -> Iterator[tuple[Array, Array]]:
        end = 0
        for outputs, inputs in self.shapes:
            start, middle, end = end, end + outputs * inputs, end + outputs * (inputs + 1)
            yield flat[start:middle].reshape(outputs, inputs), flat[middle:end]
