"""Constants that vary between trials.

    python -m benchmarks.trials [PART ...] [--folder DATA] [--seeds 10] [--rscript PATH]

The parts are `found`, `groups`, `alike`, `others`, `coverage` and `scaling`, and with a folder of
the public tables also `public` and `peers`. The last needs R with nlme and nlmixr2.
"""

import argparse
import subprocess
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import wasserstein_distance

from benchmarks.cases import SAMPLING_CASES
from hypersindy import HyperSINDy

Law = Callable[[np.random.Generator, int], np.ndarray]
LAWS: dict[str, Law] = {
    "lognormal": lambda rng, count: np.exp(0.3 * rng.standard_normal(count)),
    "two groups": lambda rng, count: rng.choice([0.5, 1.5], count),
    "skewed": lambda rng, count: 0.6 + rng.exponential(0.4, count),
    "one": lambda rng, count: np.ones(count),
}
# By file: the equations, the column of the times, and the constants that vary.
PUBLIC = {
    "theoph": (
        """dA/dt = -ka*A; dC/dt = ka*A*ke/CL - ke*C; A(0) = Dose; C(0) = 0
        conc ~ normal(C); ka > 0; ke > 0; CL > 0""",
        "Time",
        ["ka", "CL"],
    ),
    "phenobarb": (
        "dA/dt = -CL/V*A; A += dose; A(0) = 0; conc ~ normal(A/V); CL > 0; V > 0",
        "time",
        ["CL", "V"],
    ),
    "orange": (
        """dg/dt = g*(1 - g)/scal; g(0) = 1/(1 + exp(xmid/scal))
        circumference ~ normal(Asym*g)""",
        "age",
        ["Asym"],
    ),
    "warfarin": (
        """dA = -ka*A*dt; dB = (ka*A - CL/V*(wt/70)^-0.25*B)*dt; A(0) = 0; B(0) = 0
        A += amt(t - lag); C = B/(V*wt/70); cp ~ normal(C, sqrt(a^2 + (b*C)^2))
        ka > 0; CL > 0; V > 0; lag > 0; a > 0; b > 0""",
        "time",
        ["ka", "CL", "V", "lag"],
    ),
}
Rows = Iterator[list[Any]]


def decays(law: str, seed: int, count: int = 300) -> np.ndarray:
    """Trials of 8 samples of dx = −k x dt + 0.1 dW, at dt 0.2, as (trials, 8, 1)."""
    rng = np.random.default_rng(seed)
    rates, x = LAWS[law](rng, count), [rng.uniform(1, 5, count)]
    kept = np.exp(-0.2 * rates)
    for _ in range(7):
        x.append(kept * x[-1] + 0.1 * np.sqrt((1 - kept**2) / 2 / rates) * rng.normal(size=count))
    return np.transpose(x)[..., None]


def fit_decays(law: str, seed: int, count: int = 300, **options: Any) -> HyperSINDy:
    return HyperSINDy(**options).fit(list(decays(law, seed, count)), 0.2, feature_names=["x"])


def terms(model: HyperSINDy) -> set[str]:
    names = model.get_feature_names()
    return {f"{model.variables_[i]}: {names[j]}" for i, j in np.argwhere(model.coefficients())}


def simulated(text: str, laws: dict[str, Law], times: np.ndarray, count: int, seed: int) -> Any:
    """A table of trials of the `text`, in which some constants follow these `laws`."""
    rng, tables = np.random.default_rng(seed), []
    values = {name: law(rng, count).tolist() for name, law in laws.items()}
    for k in range(count):
        lines = "".join(f"\n{name} = {own[k]!r}" for name, own in values.items())
        model = HyperSINDy.from_text(text + lines, dt=times[1] - times[0])
        readings = model.simulate(None, times, measured=True, seed=rng)
        tables.append(pd.DataFrame(readings, columns=model.measured_).assign(id=k, time=times))
    return pd.concat(tables, ignore_index=True)


def found(options: argparse.Namespace) -> Rows:
    spread = np.sqrt(np.exp(0.09) * np.expm1(0.09))
    for seed in range(options.seeds):
        model = fit_decays("lognormal", seed)
        median = -model.coefficients()[0, model.get_feature_names().index("x")]
        ratio = model.varying_.get("x: x", 0) / spread
        yield [
            seed,
            terms(model),
            list(model.varying_),
            f"{median:.3f}",
            f"{ratio:.3f}",
            model.warnings_,
        ]


def groups(options: argparse.Namespace) -> Rows:
    for law, seeds in ("two groups", options.seeds), ("skewed", options.seeds // 3):
        truth = LAWS[law](np.random.default_rng(0), 200_000)
        for seed in range(seeds):
            model = fit_decays(law, seed)
            distance = wasserstein_distance(-model.sample_trials(50_000)["x: x"], truth)
            said = [note[:32] for note in model.notes_ if "groups" in note or "learned the" in note]
            yield [law, seed, terms(model), f"{distance / truth.std():.3f}", said, model.warnings_]


def alike(options: argparse.Namespace) -> Rows:
    tracks = [SAMPLING_CASES["tracks"](seed).data for seed in range(options.seeds)]
    fits = [HyperSINDy().fit(np.split(data.states, data.starts[1:]), data.dt) for data in tracks]
    yield ["Lorenz in 200 tracks", f"in {sum(bool(fit.varying_) for fit in fits)} of {len(fits)}"]
    for name, runs, more in (
        ("nothing written", 10 * options.seeds, {}),
        ("through the filter", 2 * options.seeds, {"derivative": "filter"}),
    ):
        varied = sum(bool(fit_decays("one", seed, **more).varying_) for seed in range(runs))
        yield [name, f"something varies in {varied} of {runs}"]


def _normal(mean: float, std: float) -> Law:
    return lambda rng, count: rng.normal(mean, std, count)


def _lognormal(median: float, std: float) -> Law:
    return lambda rng, count: rng.lognormal(np.log(median), std, count)


# By name: the true equations, the laws, the times, the trials, and what the fit is told.
OTHERS: dict[str, tuple[str, dict[str, Law], np.ndarray, int, str | None]] = {
    "baseline": (
        "dx = (b - x)*dt + 0.5*dW1; x(0) = c",
        {"b": _normal(0, 0.5), "c": _normal(0, 1)},
        np.arange(40) * 0.2,
        40,
        None,
    ),
    "noise": (
        "dx = -x*dt + s*dW1; x(0) = c",
        {"s": _lognormal(0.5, 0.4), "c": _normal(0, 1)},
        np.arange(40) * 0.2,
        40,
        None,
    ),
    "capacity": (
        "dx = (x - c*x^2)*dt + 0.05*dW1; x(0) = a; x ~ normal(x, 0.03)",
        {"c": _lognormal(0.5, 0.2), "a": _lognormal(0.3, 0.3)},
        np.arange(25) * 0.3,
        30,
        None,
    ),
    "hidden force, nothing varies": (
        "dx = (f - x)*dt; df = -0.7*f*dt + dW1; x(0) = c; f(0) = g; y ~ normal(x, 0.001)",
        {"c": _normal(0, 1), "g": _normal(0, 0.85)},
        np.arange(20) * 0.2,
        60,
        None,
    ),
    "stiffness, position alone": (
        "dx = v*dt; dv = (-k*x - 0.3*v)*dt + 0.3*dW1; x(0) = c; v(0) = 0; y ~ normal(x, 0.01)",
        {"k": _lognormal(2, 0.3), "c": _normal(0, 1)},
        np.arange(60) * 0.2,
        20,
        None,
    ),
    "counts, written": (
        "dN = r*N*(1 - N/200)*dt; N(0) = N0; cells ~ poisson(N)",
        {"r": _lognormal(0.8, 0.2), "N0": _lognormal(10, 0.4)},
        np.arange(8.0),
        40,
        "dN/dt = r*N*(1 - N/K); N(0) = N0; cells ~ poisson(N); r > 0; N0 > 0",
    ),
    "process noise, written": (
        "dx = -k*x*dt + 0.2*dW1; x(0) = c",
        {"k": _lognormal(1, 0.3), "c": _normal(3, 1)},
        np.arange(10) * 0.2,
        40,
        "dx/dt = -k*x",
    ),
    "process noise, written, nothing varies": (
        "dx = -x*dt + 0.2*dW1; x(0) = c",
        {"c": _normal(3, 1)},
        np.arange(10) * 0.2,
        12,
        "dx/dt = -k*x",
    ),
}


def others(options: argparse.Namespace) -> Rows:
    for name, (text, laws, times, count, known) in OTHERS.items():
        for seed in range(max(options.seeds // 5, 1)):
            data = simulated(text, laws, times, count, seed)
            began = time.process_time()
            model = HyperSINDy(known=known).fit(data, t="time")
            varying = {key: round(value, 3) for key, value in model.varying_.items()}
            seconds = f"{time.process_time() - began:.1f} s"
            yield [
                name,
                seed,
                model.equations(3),
                varying,
                [w[:60] for w in model.warnings_],
                seconds,
            ]


def coverage(options: argparse.Namespace) -> Rows:
    def held(bands: list[np.ndarray], outcomes: np.ndarray) -> str:
        low, _, high = np.moveaxis(bands, 1, 0)[:, :, 1:]
        return f"{np.mean((low <= outcomes) & (outcomes <= high)):.1%}"

    count = 20 * options.seeds
    for law in "lognormal", "two groups":
        model, new = fit_decays(law, 0), decays(law, 1000, count)
        bands = [model.forecast(x[:3], np.arange(2, 8) * 0.2, n_paths=400) for x in new]
        yield [law, count, held(bands, new[:, 3:])]
    text = "dA = -ka*A*dt; dC = (ka*A/V - 0.1*C)*dt; A(0) = 10; C(0) = 0; y ~ normal(C, 0.5)"
    laws, times = (
        {"ka": _lognormal(1, 0.6), "V": _lognormal(1, 0.3)},
        np.array([0.5, 1, 2, 4, 8, 12]),
    )
    known = text.replace("0.1", "ke").replace(", 0.5", "") + "; ka > 0; V > 0; ke > 0"
    model = HyperSINDy(known=known).fit(simulated(text, laws, times, 60, 0), t="time")
    tables = [rows for _, rows in simulated(text, laws, times, count, 1000).groupby("id")]
    bands = [model.forecast(rows[:3], times[2:], n_paths=400) for rows in tables]
    yield ["absorption, written", count, held(bands, np.array([t[["y"]][3:] for t in tables]))]


def scaling(options: argparse.Namespace) -> Rows:
    fit_decays("lognormal", 0, 50)
    for name, more in (
        ("nothing written", {}),
        ("written", {"known": "dx = -k*x*dt + s*dW1; k > 0", "varies": ["k"]}),
    ):
        seconds = []
        for count in 1000, 10_000:
            began = time.process_time()
            model = fit_decays("lognormal", 0, count, **more)
            seconds.append(time.process_time() - began)
        yield [
            name,
            *(f"{s:.1f} s" for s in seconds),
            f"{seconds[1] / seconds[0]:.1f}",
            model.varying_,
        ]


def public(options: argparse.Namespace) -> Rows:
    fit_decays("lognormal", 0, 50, known="dx/dt = -k*x")
    for name, (known, clock, varies) in PUBLIC.items():
        if not (options.folder / f"{name}.csv").exists():
            continue
        for given in varies, "auto":
            data, began = pd.read_csv(options.folder / f"{name}.csv"), time.process_time()
            model = HyperSINDy(known=known, varies=given).fit(data, t=clock)
            seconds, drawn = time.process_time() - began, model.sample_trials(100_000)
            yield [
                name,
                given,
                ", ".join(f"{key} {value:.4g}" for key, value in model.parameters_.items()),
                ", ".join(
                    f"{key} {model.varying_[key]:.3g} ({np.log(np.abs(own)).std():.2f} in log)"
                    for key, own in drawn.items()
                ),
                f"{model.sensor_noise_[0]:.3f}" if model.sensor_noise_ is not None else "",
                f"{model.log_likelihood_:.2f}",
                f"{seconds:.2f} s",
                [note[:60] for note in model.notes_ if "explains" in note]
                + [w[:60] for w in model.warnings_],
            ]


def peers(options: argparse.Namespace) -> Rows:
    script = Path(__file__).parent / "peer_scripts" / "run_nlme.R"
    command = [options.rscript, script, options.folder]
    lines = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    yield from (line.split("\t")[1:5] for line in lines.splitlines() if line.startswith("RESULT"))


def main() -> None:
    parts = {
        f.__name__: f for f in (found, groups, alike, others, coverage, scaling, public, peers)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts)[:-2])
    parser.add_argument("--folder", type=Path)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--rscript", default="Rscript")
    options = parser.parse_args()
    for name in options.parts:
        if name not in parts or (name in ("public", "peers") and options.folder is None):
            parser.error(f"Choose among {', '.join(parts)}. The last two need --folder.")
        print(f"\n{name}")
        for row in parts[name](options):
            print(*row, sep=" | ", flush=True)


if __name__ == "__main__":
    main()
