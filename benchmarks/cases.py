"""The data sets that the benchmarks and the tests share, each with its true equation."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from omegaconf import OmegaConf

from hypersindy.data.trajectories import Trajectories
from hypersindy.model.model import Model
from hypersindy.systems import definitions
from hypersindy.systems.definitions import System

CONF = Path(__file__).parents[1] / "conf"


@dataclass(frozen=True)
class Case:
    data: Trajectories
    truth: Model


def paper_system(name: str, noise: float, **changes: Any) -> System:
    """One of the paper's systems, as `system=NAME noise=NOISE` defines it."""
    if name == "lorenz96":
        return definitions.lorenz96(noise, **changes)
    config = OmegaConf.create(
        {"noise": noise, "system": OmegaConf.load(CONF / f"system/{name}.yaml")}
    )
    keys = ("equations", "parameters", "start", "test_start", "dt", "steps", "positive")
    entry: Any = OmegaConf.to_container(config.system, resolve=True)
    return definitions.polynomial_system(**{k: entry[k] for k in keys if k in entry} | changes)


def recorded(system: System, seed: int) -> Case:
    return Case(system.record(seed)[0], system.truth)


def paper_case(name: str, noise: float, seed: int, **changes: Any) -> Case:
    return recorded(paper_system(name, noise, **changes), seed)


@cache
def continuous_lorenz(seed: int, amplitude: float = 2.0, steps: int = 10_000) -> Case:
    """Lorenz with fixed parameters plus `amplitude` dW, at 20 Euler steps per sample."""
    system = definitions.polynomial_system(
        {"x": "10*(y - x) + a", "y": "x*(28 - z) - y + b", "z": "x*y - 8/3*z + c"},
        start=[0, 1, 1.05],
        parameters={name: {"amplitude": amplitude} for name in "abc"},
        steps=steps,
        substeps=20,
    )
    return recorded(system, seed)


def _resampled(change: Callable[..., list[np.ndarray]], stride: int, seed: int) -> Case:
    base = continuous_lorenz(seed)
    runs = change(base.data.points[::stride], np.random.default_rng([seed, 99]))
    return Case(Trajectories.regular(runs, stride * base.data.dt, base.data.variables), base.truth)


def _whole(x: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
    return [x]


def _sensor(x: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
    return [x + 0.3 * rng.standard_normal(x.shape)]


def _missing(x: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
    kept = np.flatnonzero(rng.random(len(x)) > 0.1)
    return np.split(x[kept], np.flatnonzero(np.diff(kept) > 1) + 1)


def _tracks(x: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
    tracks = np.split(x, 200)
    return [tracks[i] for i in rng.permutation(200)]


def _noiseless(seed: int) -> Case:
    """With no noise to tell the seeds apart, each starts somewhere else."""
    start = np.array([0, 1, 1.05]) + np.random.default_rng(seed).standard_normal(3)
    return paper_case("lorenz", 0, seed, start=start, substeps=20)


def _double_well(seed: int) -> Case:
    system = definitions.polynomial_system(
        {"x": "x - x^3 + w"},
        start=[1.0],
        parameters={"w": {"amplitude": 0.7}},
        dt=0.02,
        steps=50_000,
        substeps=20,
        sensor_noise=0.1,
    )
    return recorded(system, seed)


# Each maps a seed to its case.
PAPER_CASES: dict[str, Callable[[int], Case]] = {
    **{
        f"{name}_{noise}": partial(paper_case, name, noise)
        for name in ("lorenz", "rossler")
        for noise in (1, 5, 10)
    },
    "lorenz96_10": partial(paper_case, "lorenz96", 10),
}
SAMPLING_CASES: dict[str, Callable[[int], Case]] = {
    "base": continuous_lorenz,
    "every_third": partial(_resampled, _whole, 3),
    "sensor_noise": partial(_resampled, _sensor, 1),
    "missing_rows": partial(_resampled, _missing, 1),
    "tracks": partial(_resampled, _tracks, 1),
    "no_noise": _noiseless,
    "double_well": _double_well,
}


def relaxation(seed: int, level: float = 0.0, rate: float = 1.0, steps: int = 10_000) -> Case:
    """A variable that relaxes to `level` and moves by about 1."""
    system = definitions.polynomial_system(
        {"x": f"{rate} * ({level} - x) + w"},
        start=[level],
        parameters={"w": {"amplitude": (2 * rate) ** 0.5}},
        steps=steps,
    )
    return recorded(system, seed)


def random_walk(seed: int, steps: int = 10_000) -> Trajectories:
    walk = np.random.default_rng(seed).standard_normal((steps, 1)).cumsum(axis=0)
    return Trajectories.regular([walk], 0.01, ["x"])


def shared_rate(seed: int) -> Case:
    """Predation, whose one fluctuating rate takes from the prey and gives to the predator."""
    system = definitions.polynomial_system(
        {"x": "a*x - k*x*y", "y": "k*x*y - y"},
        start=[1.5, 1],
        parameters={"a": {"mean": 1, "std": 0.3}, "k": {"mean": 1, "std": 0.5}},
        positive=True,
    )
    return recorded(system, seed)
