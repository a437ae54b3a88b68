"""Many variables, angles and dense fields, by the estimator at its defaults.

Name rows to run only those. `scaling` compares with PySINDy, and `enso` needs --data.
"""

import argparse
import math
import multiprocessing
import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks import networks
from benchmarks.networks import Network, directed, ring
from benchmarks.tables import table
from hypersindy import HyperSINDy
from hypersindy.reading.files import read_recording

_PATIENCE, _MEMORY = 30, 8 * 2**30  # CPU seconds and bytes that PySINDy may take


def _angle_alone(seed: int) -> Network:
    whole = networks.pendulum(seed)
    terms = [{"theta_dot"}, {"theta_dot", "sin(1 theta)"}]
    return replace(whole, states=whole.states[:, :1], names=["theta"], terms=terms)


ROWS: dict[str, Callable[[int], Network]] = {
    "lorenz96_20": lambda seed: networks.lorenz96(20, seed),
    "lorenz96_40": lambda seed: networks.lorenz96(40, seed),
    "lorenz96_40_sensor_20": lambda seed: networks.lorenz96(40, seed, noise=0.0, sensor=0.2),
    "lorenz96_40_short": lambda seed: networks.lorenz96(40, seed, sensor=0.0, rows=1000),
    "lorenz96_1000": lambda seed: networks.lorenz96(1000, seed),
    "neurons_ring": lambda seed: networks.neurons(ring(30), seed),
    "neurons_random": lambda seed: networks.neurons(directed(30, seed), seed),
    "phases_ring": lambda seed: networks.phases(ring(30), seed),
    "phases_random": lambda seed: networks.phases(directed(30, seed), seed),
    "pendulum": networks.pendulum,
    "pendulum_angle": _angle_alone,
    "relaxing": lambda seed: networks.relaxing(100, seed),
    "triads": lambda seed: networks.triads(60, seed),
    "competitors": lambda seed: networks.competitors(60, seed),
}


def terms_of(model: HyperSINDy) -> list[set[str]]:
    names = model.get_feature_names()
    return [{names[j] for j in np.flatnonzero(row)} for row in model.coefficients()]


def _fit(name: str, seed: int) -> dict[str, float]:
    case = ROWS[name](seed) if name in ROWS else networks.lorenz96(int(name), seed)
    began = time.process_time()
    model = HyperSINDy().fit(case.states, t=case.dt, feature_names=case.names)
    seconds, found = time.process_time() - began, model.couplings_ > 0
    np.fill_diagonal(found, False)
    links = case.links if case.links.shape == found.shape else np.zeros_like(found)
    return {
        "equations": len(case.terms),
        "exact": sum(a == b for a, b in zip(terms_of(model), case.terms, strict=False)),
        "links": case.links.sum(),
        "found": (found & links).sum(),
        "false": (found & ~links).sum(),
        "warned": bool(model.warnings_),
        "seconds": seconds,
        "megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
    }


def _pysindy(count: int) -> tuple[int, float, float]:
    """With all that helps it: the true degree, smoothed derivatives, and a threshold that suits."""
    import pysindy

    case = networks.lorenz96(count, 0)
    resource.setrlimit(resource.RLIMIT_CPU, (math.ceil(time.process_time()) + _PATIENCE,) * 2)
    resource.setrlimit(resource.RLIMIT_AS, (_MEMORY, _MEMORY))
    began = time.process_time()
    model = pysindy.SINDy(
        pysindy.STLSQ(threshold=0.5),
        pysindy.PolynomialLibrary(2),
        pysindy.SmoothedFiniteDifference(),
    ).fit(case.states, t=case.dt, feature_names=case.names)
    exact = sum(a == b for a, b in zip(terms_of(model), case.terms, strict=True))
    return (
        exact,
        time.process_time() - began,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
    )


def _apart(job: Callable, *arguments: object):
    """In a process of its own, so that the peak of memory is this job's."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        return pool.submit(job, *arguments).result()


def _line(name: str, seeds: range) -> list[str]:
    runs = [_apart(_fit, name, seed) for seed in seeds]
    total = {key: sum(run[key] for run in runs) for key in runs[0]}
    return [
        name,
        f"{total['exact']:,}/{total['equations']:,}",
        f"{total['found']:,}/{total['links']:,}",
        f"{total['false']:,}",
        f"{total['warned']}/{len(runs)}",
        f"{max(run['seconds'] for run in runs):.1f}",
        f"{max(run['megabytes'] for run in runs):.0f}",
    ]


def scaling(sizes: list[int]) -> str:
    rows = []
    for count in sizes:
        ours = _apart(_fit, str(count), 0)
        try:
            theirs = "{} / {:.1f} / {:.0f}".format(*_apart(_pysindy, count))
        except MemoryError:
            theirs = f"over {_MEMORY / 2**30:g} GB"
        except BrokenProcessPool:
            theirs = f"over {_PATIENCE} s"
        rows.append([count, "{exact} / {seconds:.1f} / {megabytes:.0f}".format(**ours), theirs])
    return table(["variables", "exact equations / CPU s / peak MB", "PySINDy"], rows)


def enso(folder: Path, fitted: int = 384, lead: int = 9) -> str:
    data = read_recording(folder / "enso_indices.nc")
    model = HyperSINDy().fit(data.states[:fitted], t=1.0, feature_names=data.variables)
    origins, nino = np.arange(fitted - 1, len(data) - lead), data.variables.index("Nino34")
    medians = [
        model.forecast(data.states[: k + 1], k + np.arange(lead + 1), quantiles=[0.5])[0, -1, nino]
        for k in origins
    ]
    skill = np.corrcoef(medians, data.states[origins + lead, nino])[0, 1]
    return "\n".join([*model.notes_, f"Niño 3.4, {lead} months ahead: correlation {skill:.2f}"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help=", ".join([*ROWS, "scaling", "enso"]))
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--sizes", type=int, nargs="+", default=[10, 40, 100, 1000])
    parser.add_argument("--data", type=Path, help="a folder with enso_indices.nc")
    options = parser.parse_args()
    names = options.rows or [*ROWS, "scaling", *["enso"] * bool(options.data)]
    for name in set(names) - {*ROWS, "scaling", *["enso"] * bool(options.data)}:
        parser.error(f"there is no row {name!r}, or it needs --data")
    header = ["data", "exact equations", "links found", "false links", "warned", "CPU s", "peak MB"]
    print(table(header, []), end="")
    for name in (name for name in names if name in ROWS):
        seeds = range(options.first_seed, options.first_seed + options.seeds)
        print(f"| {' | '.join(_line(name, seeds))} |", flush=True)
    if "scaling" in names:
        print("\n" + scaling(options.sizes))
    if "enso" in names:
        print("\n" + enso(options.data))


if __name__ == "__main__":
    main()
