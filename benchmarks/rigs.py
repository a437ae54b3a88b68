"""Driven rigs: free runs on public recordings beside an ARX model's, and simulated rigs.

python -m benchmarks.rigs real FOLDER [NAME ...]
python -m benchmarks.rigs simulated [NAME ...] [--seeds 10]

docs/rigs.md says where the recordings come from.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from scipy import signal

from hypersindy import HyperSINDy


@dataclass(frozen=True)
class Rig:
    """Records of (input, output). A test's first `start` outputs are given, and the rest is run."""

    train: np.ndarray
    tests: list[np.ndarray]
    dt: float
    start: int
    known: str | None = None

    def fit(self, **settings) -> HyperSINDy:
        model = HyperSINDy(known=self.known, **settings)
        return model.fit(self.train[:, 1:], self.dt, u=self.train[:, :1], feature_names=["y", "u"])

    def error(self, model: HyperSINDy, rows: np.ndarray) -> float:
        start, times = self.start, np.arange(self.start - 1, len(rows)) * self.dt
        with warnings.catch_warnings(action="ignore"):
            (median,) = model.forecast(
                rows[:start, 1:],
                times,
                rows[start - 1 :, :1],
                u_past=rows[:start, :1],
                quantiles=[0.5],
                n_paths=100,
                seed=0,
            )
        return _rms(median[1:, 0] - rows[start:, 1])

    def arx_errors(self) -> list[float]:
        """Of the order, up to 10, that runs best over the training rows."""

        def errors(order: int) -> list[float]:
            def lags(rows: np.ndarray, first: int) -> np.ndarray:
                now = np.arange(first, len(rows))[:, None] - np.arange(order + 1)
                return np.column_stack([np.ones(len(now)), rows[now, 0], rows[now[:, 1:], 1]])

            weights = np.linalg.lstsq(lags(self.train, order), self.train[order:, 1])[0]
            poles, found = np.append(1, -weights[-order:]), []
            for rows in self.train, *self.tests:
                drive = lags(rows, self.start)[:, :-order] @ weights[:-order]
                state = signal.lfiltic([1], poles, rows[self.start - 1 :: -1, 1][:order])
                run = signal.lfilter([1], poles, drive, zi=state)[0]
                found.append(_rms(run - rows[self.start :, 1]))
            return found

        return min(map(errors, range(1, 11)))[1:]


def _rms(errors: np.ndarray) -> float:
    with np.errstate(all="ignore"):
        return float(np.nan_to_num(np.sqrt(np.mean(errors**2)), nan=np.inf))


# Beside its square root, each outflow has a linear part.
TANKS = """
spill = max(upper - 10, 0)
outflow = k1*sqrt(upper) + l1*upper
dupper/dt = k4*u - outflow - 0.25*spill
dy/dt = k2*outflow - k3*sqrt(y) - l2*y + k5*spill
0 < y < 10; upper > 0
k1 > 0; k2 > 0; k3 > 0; k4 > 0; k5 > 0
"""


def recordings(folder: Path) -> dict[str, Callable[[], Rig]]:
    import pandas as pd
    from scipy.io import loadmat

    def cut(u, y, dt, start, *spans, known=None) -> Rig:
        train, *tests = (np.column_stack([u, y]).astype(float)[slice(*span)] for span in spans)
        return Rig(train, tests, dt, start, known)

    def silverbox() -> Rig:
        file, spans = np.load(folder / "silverbox.npz"), ((105_712, 127_400), (100, 40_575))
        return cut(1e3 * file["u"], 1e3 * file["y"], 1 / 610.35, 50, (40_650, 105_712), *spans)

    def tanks(known: str | None = None) -> Rig:
        table = pd.read_csv(folder / "tanks.csv")
        u, y = np.r_[table.uEst, table.uVal], np.r_[table.yEst, table.yVal]
        return cut(u, y, 4.0, 50, (0, 1024), (1024, 2048), known=known)

    def dryer() -> Rig:
        file = loadmat(folder / "dryer.mat")
        return cut(file["X"][0], file["y"][0], 1.0, 20, (0, 500), (500, 1000))

    def exchanger() -> Rig:
        table = pd.read_csv(folder / "exchanger.csv")
        return cut(table.q, table.th, 1.0, 20, (0, 3000), (3000, 4000))

    rigs = {rig.__name__: rig for rig in (silverbox, tanks, dryer, exchanger)}
    return rigs | {"tanks_written": lambda: tanks(TANKS)}


def smooth_noise(rng: np.random.Generator, rows: int, cutoff: float) -> np.ndarray:
    """Of size 1, below `cutoff` cycles per row."""
    white = rng.standard_normal(rows + 2000)
    slow = signal.sosfilt(signal.butter(4, 2 * cutoff, output="sos"), white)[2000:]
    return slow / slow.std()


def _measured(rng: np.random.Generator, u: np.ndarray, y: np.ndarray, dt: float, noise=0.01) -> Rig:
    """The first two thirds are fitted."""
    rows = np.column_stack([u, y + noise * np.nanstd(y) * rng.standard_normal(len(y))])
    return Rig(rows[: 2 * len(rows) // 3], [rows[2 * len(rows) // 3 :]], dt, 50)


def _linear(numerator, denominator, u: np.ndarray, dt: float, gliding: bool = True) -> np.ndarray:
    return signal.lsim((numerator, denominator), u, np.arange(len(u)) * dt, interp=gliding)[1]


def friction(seed: int, rows: int = 10_000) -> Rig:
    """y'' = u − 2 y' − 0.2 sign(y'), by Euler steps that are 20 times finer than the samples."""
    rng, count, h = np.random.default_rng(seed), 3 * rows // 2, 0.001
    u = smooth_noise(rng, count, 0.004)
    y, position, speed = np.empty(count), 0.0, 0.0
    for k, force in enumerate(np.interp(np.arange(20 * count) / 20, np.arange(count), u).tolist()):
        if k % 20 == 0:
            y[k // 20] = position
        position += h * speed
        speed += h * (force - 2 * speed - 0.2 * ((speed > 0) - (speed < 0)))
    return _measured(rng, u, y, 0.02)


# Unit masses, on a spring of 1 from the wall and one of 1.5 between them, each with a damper.
_STIFFNESS = np.array([[2.5, -1.5], [-1.5, 1.5]])
MASSES = np.block(
    [[np.zeros((2, 2)), np.eye(2)], [-_STIFFNESS, -0.03 * _STIFFNESS - 0.02 * np.eye(2)]]
)


def masses(seed: int, rows: int = 3000) -> Rig:
    rng, count = np.random.default_rng(seed), 3 * rows // 2
    u = smooth_noise(rng, count, 0.1)
    system = MASSES, np.eye(4)[:, [2]], np.eye(4)[[0]], 0
    return _measured(rng, u, signal.lsim(system, u, np.arange(count) * 0.1)[1], 0.1)


def rare_output(seed: int, every: int = 0, rows: int = 3000) -> Rig:
    """y' = −0.5 y + u, with y on `every` so many rows, or else on a random fifth of them."""
    rng, count = np.random.default_rng(seed), 3 * rows // 2
    u = smooth_noise(rng, count, 0.05)
    y = _linear([1], [1, 0.5], u, 0.1)
    y[np.arange(count) % every > 0 if every else rng.random(count) < 0.8] = np.nan
    return _measured(rng, u, y, 0.1)


def feedthrough(seed: int, rows: int = 1500) -> Rig:
    """A lead network under a held input, which is far from zero."""
    rng, count = np.random.default_rng(seed), 3 * rows // 2
    u = rng.standard_normal(count // 3 + 1).repeat(3)[:count]
    return _measured(rng, u + 20, _linear([0.5, 2], [1, 1], u, 0.1, gliding=False) + 5, 0.1)


def saturated_input(seed: int, rows: int = 1500) -> Rig:
    rng, count = np.random.default_rng(seed), 3 * rows // 2
    u = rng.standard_normal(count // 10 + 1).repeat(10)[:count]
    return _measured(rng, u, _linear([2], [1, 1], np.clip(u, -0.5, 0.8), 0.1, gliding=False), 0.1)


def shaken(text: str, seed: int, rows: int = 1200) -> Rig:
    """Process noise and a few powers nearly make up for what the `text` has."""
    rng, truth = np.random.default_rng(seed), HyperSINDy.from_text(f"{text}; held(u)", dt=0.1)
    u, start = rng.uniform(0.1, 1, (rows // 20, 1)).repeat(20, 0), [0.5] * len(truth.variables_)
    y = truth.simulate(start, np.arange(rows) * 0.1, u, seed=seed)[:, :1]
    return Rig(np.hstack([u, y + 0.01 * rng.standard_normal(y.shape)]), [], 0.1, 0)


SHAKEN_LAG = "dy = (z - y)*dt + 0.03*dW1; dz = 4*(u(t)^2 - z)*dt"
SHAKEN_VALVE = "dy = (min(max(u(t), 0.3), 0.8) - y)*dt + 0.05*dW1"


def saturated_output(seed: int, rows: int = 1500) -> Rig:
    rng, count = np.random.default_rng(seed), 3 * rows // 2
    u = smooth_noise(rng, count, 0.03)
    return _measured(rng, u, np.minimum(_linear([4], [1, 1.2, 4], u, 0.1), 0.8), 0.1)


def flexible_arm(seed: int, rows: int = 1000) -> Rig:
    """Three light resonances with zeros between them, sampled coarsely, and with no noise."""
    rng, count = np.random.default_rng(seed), 3 * rows // 2
    u = smooth_noise(rng, 10 * count, 0.03)
    modes = (1.0, 0.3), (-0.8, 0.8), (0.6, 1.5)
    y = sum(_linear([gain, 0, 0], [1, 0.04 * w, w * w], u, 0.1) for gain, w in modes)
    return _measured(rng, u[::10], y[::10] + 0.01 * np.tanh(y[::10]), 1.0, noise=0.002)


def wiener_hammerstein(seed: int, rows: int = 4000) -> Rig:
    """A soft one-sided limit between two filters of the third order, which no form here holds."""
    rng, count = np.random.default_rng(seed), 3 * rows // 2
    u = smooth_noise(rng, count, 0.15)
    inner = signal.lfilter(*signal.cheby1(3, 0.5, 0.17), u)
    y = signal.lfilter(*signal.cheby2(3, 40, 0.2), inner - np.logaddexp(0, 4 * inner - 2) / 5)
    return _measured(rng, u, y, 1.0, noise=0.003)


def _terms(model: HyperSINDy) -> set[str]:
    names = np.array(model.get_feature_names())
    return set(names[model.coefficients()[-1] != 0].tolist())


def _has_both_frequencies(model: HyperSINDy) -> bool:
    found, true = (np.sort(np.abs(poles)) for poles in (model.poles_, np.linalg.eigvals(MASSES)))
    return len(found) == 4 and np.allclose(found, true, rtol=0.02)


def _is_first_order(model: HyperSINDy) -> bool:
    return _terms(model) == {"y", "u"} and len(model.variables_) == 1 and not model.delays_["u"]


def _is_friction(model: HyperSINDy) -> bool:
    exact = _terms(model) == {"u", "y_dot", "sign(y_dot)"}
    return exact and np.count_nonzero(model.coefficients()) == 4


# Each with what makes its model right, if one can be.
SIMULATED: dict[str, tuple[Callable[[int], Rig], Callable[[HyperSINDy], bool] | None]] = {
    "friction": (friction, _is_friction),
    "masses": (masses, _has_both_frequencies),
    "every_second": (lambda seed: rare_output(seed, 2), _is_first_order),
    "every_tenth": (lambda seed: rare_output(seed, 10), _is_first_order),
    "random_fifth": (rare_output, _is_first_order),
    "shaken_lag": (partial(shaken, SHAKEN_LAG), lambda fit: fit.variables_ == ["y", "y_dot"]),
    "shaken_valve": (partial(shaken, SHAKEN_VALVE), lambda fit: len(fit.parameters_) == 2),
    **{
        rig.__name__: (rig, None)
        for rig in (
            feedthrough,
            saturated_input,
            saturated_output,
            flexible_arm,
            wiener_hammerstein,
        )
    },
}


def _report(name: str, rig: Rig, is_right: Callable[[HyperSINDy], bool] | None = None) -> None:
    began = time.process_time()
    model = rig.fit()
    cells = [
        f"{time.process_time() - began:.0f} s",
        f"{np.count_nonzero(model.coefficients())} terms",
    ]
    if is_right:
        cells.append("right" if is_right(model) else f"wrong: {'; '.join(model.equations())}")
    else:
        pairs = zip(rig.tests, rig.arx_errors(), strict=True)
        cells += [f"{rig.error(model, rows):.4g} against {arx:.4g}" for rows, arx in pairs]
    print(f"{name}: {', '.join(cells)}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=["real", "simulated"])
    parser.add_argument("names", nargs="*")
    parser.add_argument("--seeds", type=int, default=10)
    given = parser.parse_args()
    if given.kind == "real":
        if not given.names:
            parser.error("Give the folder that holds the recordings.")
        rigs = recordings(Path(given.names[0]))
        for name in given.names[1:] or rigs:
            _report(name, rigs[name]())
        return
    for name in given.names or SIMULATED:
        for seed in range(given.seeds):
            _report(f"{name} {seed}", SIMULATED[name][0](seed), SIMULATED[name][1])


if __name__ == "__main__":
    main()
