"""Recordings that no equation of the library describes, and their sound twins.

Each function maps a seed to its data. They come from this file's own integrator.
"""

from collections.abc import Callable, Sequence

import numpy as np

from hypersindy.data.trajectories import Trajectories


def path(
    drift: Callable, noise: Callable, start: Sequence[float], dt: float, steps: int, seed: int
) -> np.ndarray:
    """Euler steps of dx = drift(x, k) dt + noise(x, k) dW, where k counts the steps."""
    kicks = np.sqrt(dt) * np.random.default_rng(seed).standard_normal((steps, len(start)))
    states = np.empty_like(kicks)
    x = np.array(start, dtype=float)
    for k, kick in enumerate(kicks):
        states[k] = x
        x = x + dt * drift(x, k) + noise(x, k) * kick
    return states


def _one(drift: Callable, noise: Callable, start: float, seed: int, steps: int) -> Trajectories:
    return Trajectories.regular([path(drift, noise, [start], 0.02, steps, seed)], 0.02, "x")


def feedback(seed: int, own_part: float = 0.0, steps: int = 20_000) -> Trajectories:
    """x'' = −x − 0.2 x' + u plus 0.5 dW, under the controller u = −1.5 x − 0.8 v."""
    dither = own_part * np.random.default_rng([seed, 1]).standard_normal(steps // 25 + 1).repeat(25)

    def drift(state: np.ndarray, k: int) -> np.ndarray:
        x, v = state
        return np.array([v, -x - 0.2 * v - 1.5 * x - 0.8 * v + dither[k]])

    states = path(drift, lambda x, k: np.array([0, 0.5]), [0, 0], 0.02, steps, seed)
    u = states @ [-1.5, -0.8] + dither[:steps]
    return Trajectories.regular([np.c_[states, u]], 0.02, "xv", "u")


def step(seed: int, at: float = 0.5, steps: int = 20_000) -> Trajectories:
    """dx = (2 − k x) dt + 0.3 dW, where k steps from 1 to 3."""
    return _one(lambda x, k: 2 - (1 if k < at * steps else 3) * x, lambda x, k: 0.3, 2, seed, steps)


def trend(seed: int, steps: int = 20_000) -> Trajectories:
    """The same, where k rises evenly."""
    return _one(lambda x, k: 2 - (1 + 2 * k / steps) * x, lambda x, k: 0.3, 2, seed, steps)


def unlike_tracks(seed: int, rates: Sequence[float], steps: int) -> Trajectories:
    """dx = (2 − k x) dt + 0.3 dW, with one trajectory for each k."""
    k = np.array(rates)
    states = path(lambda x, _: 2 - k * x, lambda x, _: 0.3, 2 / k, 0.02, steps, seed)
    return Trajectories.regular(list(states.T[..., None]), 0.02, "x")


def noise_step(seed: int, steps: int = 10_000) -> Trajectories:
    """dx = −x dt + g dW, where g steps from 1 to 1.5 after 30% of the time."""
    return _one(lambda x, k: -x, lambda x, k: 1 + 0.5 * (k > 0.3 * steps), 0, seed, steps)


def noise_bump(seed: int, steps: int = 20_000) -> Trajectories:
    """dx = −x dt + g dW, where g is twice as large in a narrow band of x."""
    return _one(lambda x, k: -x, lambda x, k: 1 + (abs(x - 0.3) < 0.15), 0, seed, steps)


def season(seed: int, period: float = 7.0, steps: int = 10_000) -> Trajectories:
    """dx = (sin(2π t / period) − x) dt + 0.7 dW."""
    pace = 2 * np.pi * 0.02 / period
    return _one(lambda x, k: np.sin(pace * k) - x, lambda x, k: 0.7, 0, seed, steps)


def averaged(seed: int, steps: int = 50_000, parts: int = 10) -> Trajectories:
    """dx = −2 x dt + dW, each sample the average over its step of 0.02."""
    from scipy.signal import lfilter

    h = 0.02 / parts
    kicks = np.sqrt(h) * np.random.default_rng(seed).standard_normal(steps * parts)
    fine = lfilter([1], [1, -np.exp(-2 * h)], kicks)
    return Trajectories.regular([fine.reshape(steps, parts).mean(axis=1)[:, None]], 0.02, "x")


def logistic_map(seed: int, steps: int = 1000) -> Trajectories:
    start = np.random.default_rng(seed).uniform(0.3, 0.7)
    states = path(lambda x, k: 3.7 * x * (1 - x) - x, lambda x, k: 0, [start], 1, steps, seed)
    return Trajectories.regular([states], 1.0, "x")
