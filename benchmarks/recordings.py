"""Simulated recordings through imperfect instruments, each with its true drift."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numba
import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.signal import lfilter

Truth = dict[tuple[str, str], float]  # a coefficient by (variable, term)
LORENZ: Truth = {
    ("x", "x"): -10,
    ("x", "y"): 10,
    ("y", "x"): 28,
    ("y", "y"): -1,
    ("y", "x z"): -1,
    ("z", "z"): -8 / 3,
    ("z", "x y"): 1,
}


@dataclass(frozen=True)
class Recording:
    """`settings` are the estimator's. `facts` are other true values, by name."""

    x: np.ndarray
    dt: float
    names: list[str]
    truth: Truth
    u: np.ndarray | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)


@numba.njit
def _heun(drift, start, kicks, h):
    path, x = np.empty((len(kicks), len(start))), start.copy()
    for row in range(len(kicks)):
        path[row] = x
        for kick in kicks[row]:
            slope = drift(x)
            x = x + 0.5 * h * (slope + drift(x + h * slope + kick)) + kick
    return path


def sde(drift: Callable, start, amplitudes, dt: float, rows: int, rng) -> np.ndarray:
    """Additive noise, by Heun's method at 10 steps per sample."""
    kicks = rng.standard_normal((rows, 10, len(start))) * np.sqrt(dt / 10) * amplitudes
    return _heun(_compiled(drift), np.array(start, dtype=float), kicks, dt / 10)


_compiled = cache(numba.njit)


def _lorenz(s):
    return np.array([10 * (s[1] - s[0]), s[0] * (28 - s[2]) - s[1], s[0] * s[1] - 8 / 3 * s[2]])


def _duffing(s):
    return np.array([s[1], s[0] - s[0] ** 3 - 0.3 * s[1]])


def _van_der_pol(s):
    return np.array([s[1], (1 - s[0] ** 2) * s[1] - s[0]])


def _coloured_well(s):
    return np.array([s[0] - s[0] ** 3 + s[1], -2 * s[1]])


def noisy_lorenz(share: float, seed: int) -> Recording:
    t = np.arange(1000) * 0.01
    x = solve_ivp(lambda _, s: _lorenz(s), t[[0, -1]], [-8, 8, 27], t_eval=t, rtol=1e-10).y.T
    noise = share * x.std() * np.random.default_rng(seed).standard_normal(x.shape)
    facts = {"sensor": share * x.std()}
    return Recording(x + noise, 0.01, list("xyz"), LORENZ, settings={"degree": 2}, facts=facts)


def noisy_lorenz_sde(seed: int) -> Recording:
    rng = np.random.default_rng(seed)
    x = sde(_lorenz, [-8, 8, 27], 2.0, 0.01, 5000, rng)
    sensor = 0.2 * x.std(axis=0)
    x = x + sensor * rng.standard_normal(x.shape)
    return Recording(x, 0.01, list("xyz"), LORENZ, facts={"sensor": sensor, "amplitude": 2.0})


def lorenz_in_turn(seed: int) -> Recording:
    x = sde(_lorenz, [-8, 8, 27], 2.0, 0.01, 5000, np.random.default_rng(seed))
    x[np.arange(len(x))[:, None] % 3 != np.arange(3)] = np.nan
    return Recording(x, 0.01, list("xyz"), LORENZ, facts={"amplitude": 2.0})


def held_input(seed: int, rows: int = 400) -> Recording:
    """There is no noise, so the seed only moves the start."""
    step = expm(0.1 * np.array([[-2, 0, 1], [2, -0.5, 0], [0, 0, 0]]))
    u, x = 1.0 * (np.arange(rows) % 60 < 10), np.zeros((rows, 2))
    x[0] = np.random.default_rng(seed).random(2) * (seed > 0)
    for row in range(1, rows):
        x[row] = step[:2] @ [*x[row - 1], u[row - 1]]
    truth = {("a", "a"): -2, ("a", "u"): 1, ("b", "a"): 2, ("b", "b"): -0.5}
    return Recording(x, 0.1, ["a", "b"], truth, u[:, None])


def exposed(exposure: float, seed: int, rows: int = 50_000) -> Recording:
    """Each sample is the average over its step. `exposure` is what the user says of that."""
    h = 0.02 / 40
    kicks = np.random.default_rng(seed).standard_normal(rows * 40) * np.sqrt(h)
    x = lfilter([1], [1, -np.exp(-2 * h)], kicks).reshape(rows, 40).mean(axis=1, keepdims=True)
    settings = {"exposure": exposure}
    return Recording(x, 0.02, ["x"], {("x", "x"): -2}, None, settings, {"amplitude": 1.0})


def position(system: str, share: float, seed: int, rows: int = 20_000) -> Recording:
    drift, terms = {
        "duffing": (_duffing, {"x": 1, "x^3": -1, "x_dot": -0.3}),
        "van_der_pol": (_van_der_pol, {"x": -1, "x_dot": 1, "x^2 x_dot": -1}),
    }[system]
    rng = np.random.default_rng(seed)
    x = sde(drift, [1, 0], np.array([0, 0.5]), 0.05, rows, rng)[:, :1]
    x = x + share * x.std() * rng.standard_normal(x.shape)
    truth = {("x", "x_dot"): 1.0} | {("x_dot", term): value for term, value in terms.items()}
    return Recording(x, 0.05, ["x"], truth, facts={"amplitude": np.array([0, 0.5])})


def derived_velocity(seed: int, rows: int = 20_000) -> Recording:
    base = position("duffing", 0, seed, rows)
    x = np.c_[base.x, np.gradient(base.x[:, 0], base.dt)]
    truth = {("x", "v"): 1, ("v", "x"): 1, ("v", "x^3"): -1, ("v", "v"): -0.3}
    return Recording(x, base.dt, ["x", "v"], truth, facts=base.facts)


def coloured_well(seed: int, rows: int = 50_000) -> Recording:
    x = sde(_coloured_well, [1, 0], np.array([0, 1.5]), 0.02, rows, np.random.default_rng(seed))
    truth = {("x", "x"): 1, ("x", "x^3"): -1, ("x", "x_force"): 1, ("x_force", "x_force"): -2}
    return Recording(x[:, :1], 0.02, ["x"], truth, facts={"amplitude": np.array([0, 1.5])})


def heater(seed: int, rows: int = 3000) -> Recording:
    rng = np.random.default_rng(seed)
    u = np.repeat(rng.uniform(0, 100, rows // 60), rng.integers(60, 121, rows // 60))[:rows]
    keep, late = np.exp(-0.00833), np.r_[np.full(15, u[0]), u[:-15]]
    aim = (0.1833 + 0.005 * late) / 0.00833
    temperature = 22 + lfilter([0, 1 - keep], [1, -keep], aim - 22)
    x = (temperature + 0.3 * rng.standard_normal(rows))[:, None]
    truth = {("T", "1"): 0.1833, ("T", "T"): -0.00833, ("T", "u"): 0.005}
    return Recording(x, 1.0, ["T"], truth, u[:, None], facts={"sensor": 0.3, "delay": 15.0})
