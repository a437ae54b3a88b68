"""The auto recipe through noisy sensors, and with hidden variables. Name rows to run only those."""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks import recordings
from benchmarks.recordings import Recording
from benchmarks.tables import table
from hypersindy import HyperSINDy

# name -> (the recording of a seed, how many times the usual number of seeds)
SENSOR_ROWS: dict[str, tuple[Callable[[int], Recording], float]] = {
    "lorenz_10": (partial(recordings.noisy_lorenz, 0.1), 2),
    "lorenz_20": (partial(recordings.noisy_lorenz, 0.2), 2),
    "lorenz_30": (partial(recordings.noisy_lorenz, 0.3), 2),
    "lorenz_sde": (recordings.noisy_lorenz_sde, 1),
    "in_turn": (recordings.lorenz_in_turn, 1),
    "held_input": (recordings.held_input, 0.3),
    "exposure_given": (partial(recordings.exposed, 1.0), 0.5),
    "exposure_unknown": (partial(recordings.exposed, 0.0), 0.5),
}
HIDDEN_ROWS: dict[str, tuple[Callable[[int], Recording], float]] = {
    "duffing": (partial(recordings.position, "duffing", 0.0), 1),
    "duffing_5": (partial(recordings.position, "duffing", 0.05), 1),
    "van_der_pol": (partial(recordings.position, "van_der_pol", 0.0), 1),
    "van_der_pol_5": (partial(recordings.position, "van_der_pol", 0.05), 1),
    "derived_velocity": (recordings.derived_velocity, 1),
    "coloured_well": (recordings.coloured_well, 1),
    "heater": (recordings.heater, 1),
}
ROWS = SENSOR_ROWS | HIDDEN_ROWS


def fitted(recording: Recording, **settings) -> HyperSINDy:
    model = HyperSINDy(**recording.settings, **settings)
    names = recording.names + ([] if recording.u is None else ["u"])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return model.fit(recording.x, t=recording.dt, u=recording.u, feature_names=names)


def scored(recording: Recording, estimator: HyperSINDy) -> dict:
    model, truth, facts = estimator._model, recording.truth, recording.facts
    ode = model.ode
    places = {(ode.variables[i], ode.library.names[j]): (i, j) for i, j in np.argwhere(ode.mean)}
    record = {"exact": places.keys() == truth.keys(), "warned": bool(model.warnings)}
    if not record["exact"]:
        return record
    free = [name for name in truth if model.stderr[places[name]] > 0]
    true = np.array([truth[name] for name in free])
    misses = np.array([ode.mean[places[name]] for name in free]) - true
    record["error"] = np.linalg.norm(misses) / np.linalg.norm(true)
    record["worst"] = np.abs(misses / true).max()
    if facts:
        record["covered"] = np.abs(misses) < 1.96 * np.array(
            [model.stderr[places[n]] for n in free]
        )
    if "amplitude" in facts:
        point = np.append(model.occupancy[0] if model.occupancy else model.start, [])
        found = np.sqrt(np.diag(ode.diffusion(point)))
        record["process"] = np.abs(found - facts["amplitude"]).max() / np.max(facts["amplitude"])
    if "sensor" in facts:
        found = 0.0 if model.sensor_noise is None else model.sensor_noise
        record["sensor"] = np.abs(found / facts["sensor"] - 1).max()
    if "delay" in facts:
        record["delay"] = abs(model.input_delays[0] - facts["delay"])
    return record


def _spread(runs: list[dict], key: str, form: str = ".1%") -> str:
    values = [run[key] for run in runs if key in run]
    return f"{np.median(values):{form}} ({max(values):{form}})" if values else ""


def report(names: list[str], seeds: int, verbose: bool = False) -> None:
    rows, covered = [], []
    fitted(recordings.noisy_lorenz(0.1, 0))  # so that no row pays for loading the kernels
    for name in names:
        make, share = ROWS[name]
        runs = []
        for seed in range(max(1, round(share * seeds))):
            recording, start = make(seed), time.process_time()
            estimator = fitted(recording)
            runs.append(scored(recording, estimator) | {"seconds": time.process_time() - start})
            if verbose and (runs[-1]["warned"] or not runs[-1]["exact"]):
                print(f"{name}, seed {seed}, exact: {runs[-1]['exact']}")
                print(*estimator.equations(), *estimator._model.warnings, sep="\n", flush=True)
        covered += [hit for run in runs for hit in run.get("covered", ())]
        right, wrong = ([run for run in runs if run["exact"] == exact] for exact in (True, False))
        rows.append(
            [
                name,
                f"{len(right)}/{len(runs)}",
                str(sum(not run["warned"] for run in wrong)),
                str(sum(run["warned"] for run in right)),
                *(_spread(runs, key) for key in ("error", "worst", "process", "sensor")),
                _spread(runs, "delay", ".2f"),
                _spread(runs, "seconds", ".1f"),
            ]
        )
    header = ["data", "exact", "wrong, silent", "right, warned", "error", "worst coefficient"]
    print(table([*header, "process noise", "sensor noise", "delay", "CPU s"], rows))
    print("Figures are the median, and in brackets the worst, of the exact fits.")
    if covered:
        print(f"95% intervals hold the truth {np.mean(covered):.1%} of {len(covered)} times.")


def main(rows: dict = ROWS, report: Callable = report, about: str | None = __doc__) -> None:
    parser = argparse.ArgumentParser(description=about)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=", ".join(rows))
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--verbose", action="store_true", help="print wrong and warned fits")
    options = parser.parse_args()
    for name in set(options.rows) - set(rows):
        parser.error(f"there is no row {name!r}; choose from {', '.join(rows)}")
    report(options.rows or list(rows), options.seeds, options.verbose)


if __name__ == "__main__":
    main()
