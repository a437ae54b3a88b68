"""ODEBench (d'Ascoli et al., ODEFormer): does the mean equation retrace 63 textbook systems?

The file is a gzipped JSON list of `id`, `t`, and `trajectories` as [2 starts][variables][times].
"""

import argparse
import gzip
import json
import time
import warnings
from pathlib import Path

import numpy as np

from benchmarks.tables import table
from hypersindy import HyperSINDy

_RECOVERED = 0.9


def retraced(model: HyperSINDy, t: np.ndarray, true: np.ndarray) -> float:
    """The variance-weighted R² of the mean equation's path from the true start."""
    with np.errstate(all="ignore"):
        path = model.simulate(true[0], t, noise=False)
        r2 = 1 - np.sum((path - true) ** 2) / np.sum((true - true.mean(axis=0)) ** 2)
    return float(np.nan_to_num(r2, nan=-np.inf))


def run(systems: list[dict], noise: float, seed: int, verbose: bool) -> tuple[np.ndarray, float]:
    scores, seconds = [], 0.0
    for system in systems:
        t, (first, second) = np.array(system["t"]), np.swapaxes(system["trajectories"], 1, 2)
        rng = np.random.default_rng([seed, system["id"]])
        start = time.process_time()
        model = HyperSINDy().fit(first * (1 + noise * rng.standard_normal(first.shape)), t=t)
        seconds += (took := time.process_time() - start)
        scores.append([retraced(model, t, first), retraced(model, t, second)])
        if verbose:
            found = f"{system['id']}: R² {scores[-1][0]:.2f}, {scores[-1][1]:.2f}; {took:.1f} s"
            print(found, model.derivative_, len(model.warnings_), model.equations(2), flush=True)
    return np.array(scores) > _RECOVERED, seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--noise", type=float, nargs="*", default=[0.0, 0.05])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--ids", type=int, nargs="*")
    parser.add_argument("--verbose", action="store_true")
    options = parser.parse_args()
    with gzip.open(options.file) as file:
        systems = [s for s in json.load(file) if not options.ids or s["id"] in options.ids]
    warnings.simplefilter("ignore")
    rows = []
    for noise in options.noise:
        seeds = range(options.seeds if noise else 1)
        hits, seconds = zip(*(run(systems, noise, s, options.verbose) for s in seeds), strict=True)
        shares = (f"{share:.1%}" for share in np.mean(hits, axis=(0, 1)))
        rows.append([f"{noise:.0%}", *shares, f"{np.mean(seconds):.0f}"])
    print(table(["noise", "same start", "other start", "CPU s per pass"], rows))


if __name__ == "__main__":
    main()
