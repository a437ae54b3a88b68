"""Fisher scoring for models of a variance, given squared Gaussian residuals."""

from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np

from hypersindy.arrays import Array


class VarianceModel(Protocol):
    @property
    def variance(self) -> Array: ...

    @property
    def likelihood(self) -> float: ...


_Model = TypeVar("_Model", bound=VarianceModel)


def log_likelihood(squares: Array, variance: Array) -> float:
    return -0.5 * float(np.log(variance).sum() + (squares / variance).sum())


def tail_weight(squares: Array, variance: Array) -> float:
    """How far heavy tails inflate a Gaussian likelihood's gains."""
    surprise = squares / variance - 1
    return max(1.0, float(np.vdot(surprise, surprise)) / surprise.size / 2)


def most_likely(
    fit: _Model,
    squares: Array,
    gradients: Callable[[_Model], Array],
    moved: Callable[[_Model, Array], _Model],
) -> _Model:
    """Climb from `fit`, with a line search.

    `gradients` gives ∂ log variance by each number, (numbers, steps), and `moved` takes a step.
    """
    for _ in range(60):
        slopes = gradients(fit)
        score = slopes @ (squares / fit.variance - 1)
        step = solve_information(slopes @ slopes.T, score)
        del slopes
        if step @ score < 1e-3:  # four times the gain that is left
            break
        for length in 0.4 ** np.arange(8):
            trial = moved(fit, length * step)
            if (gain := trial.likelihood - fit.likelihood) > 0:
                fit = trial
                break
        if not gain >= 0.01:
            break
    return fit


def solve_information(information: Array, right: Array) -> Array:
    scale = np.sqrt(np.maximum(np.diag(information), 1e-300))
    unit = information / np.outer(scale, scale) + 1e-10 * np.eye(len(scale))
    return (np.linalg.inv(unit) / np.outer(scale, scale)) @ right
