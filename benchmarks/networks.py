"""Recordings of many variables, made without the product's simulator, with their true terms."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hypersindy.model.library import Term

Rates = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Network:
    """`terms` names each equation's true terms. `links[i, j]` is whether j drives i."""

    states: np.ndarray
    dt: float
    names: list[str]
    terms: list[set[str]]
    links: np.ndarray


def path(
    rates: Rates,
    start: np.ndarray,
    noise: Callable[[np.ndarray, np.random.Generator], np.ndarray] | np.ndarray | float,
    dt: float,
    rows: int,
    rng: np.random.Generator,
    substeps: int = 4,
) -> np.ndarray:
    """Heun's steps, after a tenth as many rows again. `noise` is a size, or gives kicks."""
    step, x, states = dt / substeps, np.array(start, dtype=float), np.empty((rows, len(start)))
    for row in range(-rows // 10, rows):
        for _ in range(substeps):
            kick = noise(x, rng) if callable(noise) else noise * rng.standard_normal(len(x))
            kick, slope = kick * math.sqrt(step), rates(x)
            x = x + step * (slope + rates(x + step * slope + kick)) / 2 + kick
        states[row] = x
    return states


def _network(states: np.ndarray, dt: float, factors: list[list[tuple]], names=None) -> Network:
    names = names or [f"x{i}" for i in range(states.shape[1])]
    links = np.zeros((len(names), len(names)), dtype=bool)
    for i, own in enumerate(factors):
        links[i, [j for term in own for j in term if j != i]] = True
    terms = [{Term.monomial(term, names).name for term in own} for own in factors]
    return Network(states, dt, names, terms, links)


def ring(count: int) -> np.ndarray:
    return np.roll(np.eye(count), 1, axis=1) + np.roll(np.eye(count), -1, axis=1)


def directed(count: int, seed: int, inputs: float = 3) -> np.ndarray:
    """A random graph with so many `inputs` to a node on average, and a hub that has 12 more."""
    rng = np.random.default_rng([seed, 1])
    graph = rng.random((count, count)) < inputs / count
    graph[0, rng.choice(count, 12, replace=False)] = True
    return graph * (1 - np.eye(count))


def lorenz96(count: int, seed: int, noise=1.0, sensor: float = 0.05, rows: int = 5000) -> Network:
    rng, i = np.random.default_rng(seed), np.arange(count)
    after, before, second = (i + 1) % count, i - 1, i - 2
    start = 8 * rng.random(count)
    x = path(lambda x: (x[after] - x[second]) * x[before] - x + 8, start, noise, 0.01, rows, rng)
    x += sensor * x.std(axis=0) * rng.standard_normal(x.shape)
    factors = [
        [(), (k,), ((k - 1) % count, (k + 1) % count), ((k - 1) % count, (k - 2) % count)]
        for k in range(count)
    ]
    return _network(x, 0.01, factors)


def neurons(graph: np.ndarray, seed: int, rows: int = 20_000) -> Network:
    """FitzHugh–Nagumo units, coupled through their voltages."""
    rng, count = np.random.default_rng(seed), len(graph)
    pace, coupling = rng.uniform(0.04, 0.16, count), 0.15 * (graph - np.diag(graph.sum(axis=1)))

    def rates(x: np.ndarray) -> np.ndarray:
        v, w = x[:count], x[count:]
        return np.append(0.5 + v - v * v * v / 3 - w + coupling @ v, pace * (v + 0.7 - 0.8 * w))

    noise = np.repeat([0.2, 0.03], count)
    x = path(rates, rng.standard_normal(2 * count), noise, 0.1, rows, rng, substeps=2)
    factors = [
        [(), (i,), (i, i, i), (count + i,), *((j,) for j in np.flatnonzero(graph[i]))]
        for i in range(count)
    ]
    factors += [[(), (i,), (count + i,)] for i in range(count)]
    return _network(x, 0.1, factors, [f"{kind}{i}" for kind in "vw" for i in range(count)])


def phases(graph: np.ndarray, seed: int, rows: int = 5000) -> Network:
    """Kuramoto's oscillators, wrapped."""
    rng, count = np.random.default_rng(seed), len(graph)
    speeds = rng.uniform(0.5, 2.5, count)

    def rates(x: np.ndarray) -> np.ndarray:
        z = np.exp(1j * x)
        return speeds + 0.3 * ((graph @ z) * z.conj()).imag

    x = path(rates, rng.uniform(0, math.tau, count), 0.2, 0.1, rows, rng) % math.tau
    terms = [
        {"1", *(f"sin(x{min(i, j)} - x{max(i, j)})" for j in np.flatnonzero(graph[i]))}
        for i in range(count)
    ]
    return Network(x, 0.1, [f"x{i}" for i in range(count)], terms, graph != 0)


def pendulum(seed: int, rows: int = 5000, dt: float = 0.1) -> Network:
    """It goes over the top, and its angle is wrapped."""
    rng = np.random.default_rng(seed)

    def rates(x: np.ndarray) -> np.ndarray:
        return np.array([x[1], -math.sin(x[0]) - 0.2 * x[1]])

    x = path(rates, np.zeros(2), np.array([0, 0.8]), dt, rows, rng, substeps=10)
    x[:, 0] = (x[:, 0] + math.pi) % math.tau - math.pi
    terms = [{"omega"}, {"omega", "sin(1 theta)"}]
    return Network(x, dt, ["theta", "omega"], terms, ~np.eye(2, dtype=bool))


def relaxing(count: int, seed: int, rows: int = 5000, noise=1.0) -> Network:
    """Variables that know nothing of each other."""
    rng = np.random.default_rng(seed)
    rates = rng.uniform(0.5, 2, count)
    x = path(lambda x: -rates * x, np.zeros(count), noise, 0.1, rows, rng)
    return _network(x, 0.1, [[(i,)] for i in range(count)])


def triads(count: int, seed: int, rows: int = 5000) -> Network:
    """Random triples that trade energy. All means are zero, so no variable alone gives a hint."""
    rng = np.random.default_rng(seed)
    a, b, c = rng.permutation(count).reshape(3, -1)
    (first, second), weights = np.empty((2, count), dtype=int), np.ones(count)
    first[a], second[a], first[b], second[b], first[c], second[c] = b, c, c, a, a, b
    weights[c] = -2
    x = path(
        lambda x: weights * x[first] * x[second] - x / 2, np.zeros(count), 1.0, 0.05, rows, rng
    )
    return _network(x, 0.05, [[(i,), (first[i], second[i])] for i in range(count)])


def competitors(count: int, seed: int, rows: int = 5000) -> Network:
    """Species near their equilibrium, where a product looks like a sum."""
    rng, graph = np.random.default_rng(seed), ring(count)

    def kicks(x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return 0.05 * x * rng.standard_normal(count)

    x = path(lambda x: x * (1.6 - x - 0.3 * graph @ x), np.ones(count), kicks, 0.1, rows, rng)
    factors = [[(i,), (i, i), *((i, j) for j in np.flatnonzero(graph[i]))] for i in range(count)]
    return _network(x, 0.1, factors)
