"""From the hypernetwork's last hidden layer to the squared error and L0, and back."""

from itertools import pairwise

import numpy as np

from hypersindy.arrays import Array
from hypersindy.nn.gates import HIGH, LOW, OPEN_SHIFT, TEMPERATURE
from hypersindy.nn.hypernetwork import GatedHypernetwork

_IN_CACHE = 2**16  # gates; with more than these, the equations go one at a time
_DECIDED = 30  # a log α beyond this settles every draw, and its exponential is still finite


class Equations:
    """The `error` ‖ẋ − f_z(x)‖² averaged over the batch, and the penalty `l0`.

    An equation's residual is all that its coefficients' gradients need. So they are taken at once,
    while its arrays are in the cache, and no array spans all coefficients and all examples.
    """

    def __init__(
        self,
        network: GatedHypernetwork,
        parameters: list[Array],
        hidden: Array,
        theta: Array,
        target: Array,
        rng: np.random.Generator,
    ) -> None:
        weight, bias, log_alpha = parameters
        log_alpha = log_alpha + network.gate_offset.numpy()
        self.live, self.rows = network.live.numpy(), len(bias)
        if len(self.live) < self.rows:
            weight, bias, log_alpha = weight[self.live], bias[self.live], log_alpha[self.live]
        log_alpha = np.minimum(np.maximum(log_alpha, -_DECIDED), _DECIDED)
        self.open = 1 / (1 + np.exp(-OPEN_SHIFT - log_alpha))
        self.l0, self.error = self.open.sum(), 0.0

        self.of_hidden = np.zeros_like(hidden)
        self.of_weight, self.of_bias, self.of_gates = map(np.empty_like, (weight, bias, log_alpha))
        count, theta = hidden.shape[1], np.ascontiguousarray(theta)
        to_equations, live_terms = network.to_equations.numpy(), network.live_terms.numpy()
        for equations, rows in self._blocks(len(target), count):
            gates, slopes = _sampled_gates(log_alpha[rows], count, rng)
            terms, summing = theta[live_terms[rows]], to_equations[equations, rows]
            ungated = weight[rows] @ hidden
            ungated += bias[rows, None]
            ungated *= terms
            residual = target[equations] - summing @ (ungated * gates)
            self.error += np.vdot(residual, residual) / count

            pull = np.dot(summing.T, residual * (-2 / count))
            slopes *= ungated
            np.einsum("ij,ij->i", slopes, pull, out=self.of_gates[rows])
            pull *= terms
            pull *= gates
            np.matmul(pull, hidden.T, out=self.of_weight[rows])
            np.einsum("ij->i", pull, out=self.of_bias[rows])
            self.of_hidden += weight[rows].T @ pull

    def back(self, of_error: float, of_l0: float) -> tuple[Array, list[Array]]:
        """The gradients of the hidden layer, and of the weight, the bias and log α."""
        of_log_alpha = of_error * self.of_gates + of_l0 * self.open * (1 - self.open)
        own = [of_error * self.of_weight, of_error * self.of_bias, of_log_alpha]
        return of_error * self.of_hidden, [self._spread_out(part) for part in own]

    def _blocks(self, variables: int, count: int) -> list[tuple[slice, slice]]:
        """Some equations, and their rows among the live coefficients."""
        if len(self.live) * count <= _IN_CACHE:
            return [(slice(None), slice(None))]
        edges = self.live.searchsorted(np.arange(variables + 1) * (self.rows // variables))
        return [(slice(i, i + 1), slice(*pair)) for i, pair in enumerate(pairwise(edges))]

    def _spread_out(self, values: Array) -> Array:
        if len(values) == self.rows:
            return values
        full = np.zeros((self.rows, *values.shape[1:]), values.dtype)
        full[self.live] = values
        return full


def _sampled_gates(log_alpha: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """The draws of `sampled_gates`, and their slopes by log α.

    sigmoid((logit ε + log α) / β_L0) is 1 / (1 + ((1 − ε) / (ε α))^(3/2)), with no logarithm.
    """
    odds = rng.random((len(log_alpha), count), np.float32).astype(log_alpha.dtype, copy=False)
    odds = (1 - odds) / odds
    odds *= np.sqrt(odds)
    odds *= np.exp(log_alpha / -TEMPERATURE)[:, None]
    odds += 1
    stretched = np.divide(HIGH - LOW, odds, out=odds)
    slopes = stretched * (1 / TEMPERATURE - stretched / ((HIGH - LOW) * TEMPERATURE))
    stretched += LOW
    gates = stretched.clip(0, 1)
    slopes *= gates == stretched
    return gates, slopes
