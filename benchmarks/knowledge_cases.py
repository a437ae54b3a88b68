"""Recordings of systems of which something is known, made without the product's simulator."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.integrate import solve_ivp

INFECTION, RECOVERY, PEOPLE = 0.6, 0.15, 5000
SIR_START, SIR_TIMES = (0.99, 0.01, 0.0), 0.25 * np.arange(200)
SIR_TERMS = {
    ("S", "S I"): -INFECTION,
    ("I", "S I"): INFECTION,
    ("I", "I"): -RECOVERY,
    ("R", "I"): RECOVERY,
}
HILL = "u^n/(K^n + u^n)"


def solved(rates: Callable, start: Sequence[float], times: np.ndarray) -> np.ndarray:
    span = (times[0], times[-1])
    return solve_ivp(rates, span, start, "DOP853", times, rtol=1e-10, atol=1e-12).y.T


def through_sensor(states: np.ndarray, share: float, rng: np.random.Generator) -> np.ndarray:
    """With white noise that is this `share` of each variable's standard deviation."""
    return states + share * states.std(axis=0) * rng.standard_normal(states.shape)


def sir(seed: int, sensor: float = 0.03) -> np.ndarray:
    def rates(t: float, x: np.ndarray) -> list[float]:
        infections, recoveries = INFECTION * x[0] * x[1], RECOVERY * x[1]
        return [-infections, infections - recoveries, recoveries]

    return through_sensor(solved(rates, SIR_START, SIR_TIMES), sensor, np.random.default_rng(seed))


def gillespie(
    rates: Callable[[np.ndarray], list],
    moves: Sequence[Sequence[int]],
    start: Sequence[float],
    times: np.ndarray,
    runs: int,
    seed: int,
) -> np.ndarray:
    """Counts at `times`, (runs, times, species). `rates` takes counts as (species, runs)."""
    rng, steps = np.random.default_rng(seed), np.array(moves, dtype=float)
    counts, clock = np.tile(np.array(start, dtype=float), (runs, 1)), np.zeros(runs)
    changes = np.zeros((runs, len(times) + 1, len(start)))
    changes[:, 0] = start
    while (clock <= times[-1]).any():
        summed = np.cumsum(rates(counts.T), axis=0)
        alive = summed[-1] > 0
        clock += np.where(alive, rng.exponential(size=runs) / np.maximum(summed[-1], 1e-9), np.inf)
        step = steps[np.argmax(summed > rng.random(runs) * summed[-1], axis=0)] * alive[:, None]
        counts += step
        changes[np.arange(runs), np.searchsorted(times, clock)] += step
    return changes.cumsum(axis=1)[:, :-1]


def sir_people(seed: int, runs: int = 20) -> np.ndarray:
    """The epidemic as shares of the people, (runs, times, 3)."""

    def rates(n: np.ndarray) -> list:
        return [INFECTION * n[0] * n[1] / PEOPLE, RECOVERY * n[1]]

    start = np.round(PEOPLE * np.array(SIR_START))
    return gillespie(rates, [(-1, 1, 0), (0, -1, 1)], start, SIR_TIMES, runs, seed) / PEOPLE


def hill(seed: int, sensor: float = 0.02) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """x, t and u of x' = 4 u³/(2³ + u³) − x, under an input that wanders from 0.2 to 5."""
    rng, times = np.random.default_rng(seed), 0.05 * np.arange(1000)
    phases = rng.uniform(0, 2 * np.pi, 2)

    def u(t: np.ndarray) -> np.ndarray:
        return 2.6 + 1.5 * np.sin(0.37 * t + phases[0]) + 0.9 * np.sin(1.1 * t + phases[1])

    x = solved(lambda t, x: 4 * u(t) ** 3 / (8 + u(t) ** 3) - x, [0.0], times)
    return through_sensor(x, sensor, rng), times, u(times)[:, None]


def diffusion(
    drift: Callable[[float], float],
    variance: Callable[[float], float],
    start: float,
    seed: int,
    samples: int = 50_000,
    substeps: int = 10,
) -> np.ndarray:
    """dx = drift dt + √variance dW at dt 0.01, by Euler steps, as (samples, 1)."""
    step, x, path = 0.01 / substeps, start, []
    for kicks in np.random.default_rng(seed).normal(0, step**0.5, (samples, substeps)).tolist():
        path.append(x)
        for kick in kicks:
            x += drift(x) * step + max(variance(x), 0.0) ** 0.5 * kick
    return np.array(path)[:, None]


def square_root(seed: int, **options: int) -> np.ndarray:
    return diffusion(lambda x: 2 * (1 - x), lambda x: x, 1.0, seed, **options)


def jacobi(seed: int, **options: int) -> np.ndarray:
    return diffusion(lambda x: -0.5 * x, lambda x: 0.4 * (1 - x * x), 0.0, seed, **options)


def logistic_map(seed: int) -> np.ndarray:
    path = [np.random.default_rng(seed).uniform(0.1, 0.9)]
    for _ in range(499):
        path.append(3.7 * path[-1] * (1 - path[-1]))
    return np.array(path)[:, None]
