"""Everything that is claimed of the auto recipe. Name parts to run only those."""

import argparse
import subprocess
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import auto_checks as checks
from benchmarks import cases
from benchmarks.measured import HIDDEN_ROWS, SENSOR_ROWS
from benchmarks.oracle import oracle
from benchmarks.tables import average, figure, table
from hypersindy.data.trajectories import Trajectories
from hypersindy.errors import InputError
from hypersindy.systems.metrics import score

_COUNTED = ("exact", "warned", "hidden")


def _count(records: list[dict], key: str) -> str:
    return f"{sum(record[key] for record in records)}/{len(records)}"


def accuracy(options: argparse.Namespace) -> None:
    rows = []
    for name, make in cases.PAPER_CASES.items():
        runs = []
        for case in map(make, range(options.seeds)):
            limit = score(oracle(case), case.truth)["mean_error"]
            model = checks.by_recipe(case.data)
            runs.append(
                checks.scored(case, model) | {"oracle": limit, "hidden": bool(model.hidden)}
            )
        error, limit, std = (average(runs, key) for key in ("mean_error", "oracle", "std_error"))
        figures = [figure(error), figure(limit), f"{error / limit:.2f}", figure(std)]
        rows.append([name, *figures, *(_count(runs, key) for key in _COUNTED)])
    print(table(["system", "mean error", "oracle", "ratio", "std error", *_COUNTED], rows))


def authors(options: argparse.Namespace) -> None:
    if not options.data:
        print("Not run: give --data, a folder with lorenz_sigma1.npy and lorenz_sigma10.npy.")
        return
    for noise in (1, 10):
        states = np.load(options.data / f"lorenz_sigma{noise}.npy")
        data = Trajectories.regular([states], 0.01, "xyz")
        case = cases.Case(data, cases.paper_system("lorenz", noise).truth)
        print(f"σ = {noise}:", checks.scored(case, checks.checked(data)))


def sampling(options: argparse.Namespace) -> None:
    rows = []
    for name, make in cases.SAMPLING_CASES.items():
        runs, schemes, sensors = [], set(), []
        for case in map(make, range(options.seeds)):
            fit = checks.by_recipe(case.data)
            runs.append(checks.scored(case, fit) | {"hidden": bool(fit.hidden)})
            schemes.add(fit.derivative)
            sensors += [] if fit.sensor_noise is None else list(fit.sensor_noise)
        error = figure(np.median([run["mean_error"] for run in runs]))
        worst = figure(max(run["std_error"] or np.nan for run in runs))
        sensor = f"{min(sensors):.3f} to {max(sensors):.3f}" if sensors else "–"
        counts = [_count(runs, key) for key in _COUNTED]
        rows.append([name, ", ".join(sorted(schemes)), *counts, error, worst, sensor])
    header = ["data", "scheme", *_COUNTED, "median mean error", "worst std error", "sensor"]
    print(table(header, rows))


def noise(options: argparse.Namespace) -> None:
    exact, errors, shared, apart = 0, [], [], []
    for seed in range(options.seeds):
        fit = checks.fitted((case := cases.paper_case("lotka_volterra", 1, seed)).data)
        exact += checks.scored(case, fit)["exact"]
        errors.append(checks.diffusion_error(case, fit))
        fit = checks.fitted(cases.shared_rate(seed).data)
        shared.append(checks.correlation(fit, (0, "x y"), (1, "x y")))
        apart.append(checks.correlation(fit, (0, "x"), (1, "x y")))
    print(
        f"Lotka–Volterra: {exact}/{options.seeds} exact, diffusion error {np.mean(errors):.1%} "
        f"on average and {max(errors):.1%} at worst\n"
        f"Shared rate: correlation {min(shared):.3f} to {max(shared):.3f}; "
        f"independent sources {np.abs(apart).max():.3f} at most in size"
    )


def calibration(options: argparse.Namespace) -> None:
    seeds = range(10 * options.seeds)
    hits = [
        checks.covered(case, checks.fitted(case.data))
        for case in map(partial(cases.paper_case, "lorenz", 5), seeds)
    ]
    shares = np.mean(hits, axis=0)
    calm = sum(not checks.fitted(cases.random_walk(seed)).ode.mean.any() for seed in seeds)
    print(
        f"95% intervals on Lorenz at σ = 5 hold the truth {shares.mean():.1%} of the time "
        f"({shares.min():.0%} to {shares.max():.0%} by coefficient)\n"
        f"Random walks with no drift term: {calm}/{len(seeds)}"
    )


def units(options: argparse.Namespace) -> None:
    data = cases.paper_case("lorenz", 5, 0).data
    fit, scales = checks.fitted(data), [*np.eye(4) * 6, *np.eye(4) * -6, np.array([6, -6, 3, -6])]
    gap = max(checks.rescaling_gap(data, fit, list(10.0 ** s[:3]), 10.0 ** s[3]) for s in scales)
    warm = [cases.relaxation(seed, 300) for seed in range(options.seeds)]
    runs = [checks.scored(case, checks.fitted(case.data)) for case in warm]
    print(f"Rescaling by 1e-6 to 1e6 moves a coefficient by at most {gap:.0e} of itself")
    print(f"A variable near 300: {_count(runs, 'exact')} exact")


def degenerate(options: argparse.Namespace) -> None:
    data = cases.paper_case("rossler", 1, 0).data
    wide = partial(replace, data, variables=(*data.variables, "extra"))
    for name, odd in {
        "no noise in dx/dt": data,
        "a constant column": wide(points=np.c_[data.points, np.full(len(data), 3.0)]),
        "identical columns": wide(points=data.points[:, [0, 1, 2, 0]]),
        "fewer rows than terms": data.between(0, 15),
    }.items():
        try:
            fit = checks.fitted(odd)
            print(f"{name}: terms per equation {np.count_nonzero(fit.ode.mean, 1)}", *fit.warnings)
        except InputError as error:
            print(f"{name}: {error}")


def _module(name: str, *arguments: str) -> None:
    subprocess.run([sys.executable, "-m", f"benchmarks.{name}", *arguments], check=True)


def _data(options: argparse.Namespace) -> list[str]:
    return ["--data", str(options.data)] if options.data else []


def odebench(options: argparse.Namespace) -> None:
    if not options.data:
        print("Not run: give --data, a folder with odebench.json.gz.")
        return
    _module("odebench", str(options.data / "odebench.json.gz"))


PARTS = {
    **{f.__name__: f for f in (accuracy, authors, sampling, noise, calibration, units, degenerate)},
    "sensor": lambda options: _module("measured", "--seeds", str(options.seeds), *SENSOR_ROWS),
    "hidden": lambda options: _module("measured", "--seeds", str(options.seeds), *HIDDEN_ROWS),
    "odebench": odebench,
    "knowledge": lambda options: _module(
        "knowledge", "--seeds", str(options.seeds), *_data(options)
    ),
    "warnings": lambda options: _module("warnings", "--seeds", str(options.seeds)),
    "laws": lambda options: _module("laws", str(options.seeds)),
    "scaling": lambda options: _module("auto_scaling"),
    "speed": lambda options: _module("speed"),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--data", "--authors-data", type=Path, help="a folder of public recordings")
    options = parser.parse_args()
    for name in set(options.parts) - set(PARTS):
        parser.error(f"there is no part {name!r}; choose from {', '.join(PARTS)}")
    for name in options.parts or PARTS:
        print(f"\n## {name}\n", flush=True)
        PARTS[name](options)
        sys.stdout.flush()


if __name__ == "__main__":
    main()
