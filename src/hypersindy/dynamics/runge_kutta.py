"""The classical Runge–Kutta step."""

from collections.abc import Callable

from hypersindy.arrays import Array


def runge_kutta(
    rate: Callable[[Array, float], Array], state: Array, h: Array | float, k1: Array | None = None
) -> Array:
    """The `state` a time `h` later. `rate` takes a state and the share of the step that has passed.

    `k1` is the rate at the start, where that is known already.
    """
    k1 = rate(state, 0.0) if k1 is None else k1
    k2 = rate(state + h / 2 * k1, 0.5)
    k3 = rate(state + h / 2 * k2, 0.5)
    return state + h / 6 * (k1 + 2 * (k2 + k3) + rate(state + h * k3, 1.0))
