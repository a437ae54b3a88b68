"""The paper's Table 1, beside both of our recipes, E-SINDy and the oracle.

Each run's figures go into table1.csv, from which the tables are built. Stop it at any time; run it
again to resume. A method's rows of another commit or machine give way to the new ones.
"""

import csv
import io
import os
import platform
import subprocess
from collections.abc import Iterator, Sequence
from pathlib import Path

import filelock
import numpy as np

from benchmarks.fits import PAPER_METHODS, Run
from benchmarks.store import FOLDER, Record, Store
from benchmarks.tables import average, parser_for, table, with_spread, wrong_terms
from hypersindy.atomic import write_atomically
from hypersindy.data.derivatives import differentiate
from hypersindy.systems.metrics import on_terms, relative_error

Cell = tuple[str, int]

# Mean ± standard deviation over 10 trajectories: HyperSINDy's, then E-SINDy's.
PAPER: dict[str, dict[Cell, tuple[tuple[float, float], tuple[float, float]]]] = {
    "mean_error": {
        ("lorenz", 1): ((0.082, 0.004), (0.18, 0.029)),
        ("lorenz", 5): ((0.117, 0.022), (0.268, 0.064)),
        ("lorenz", 10): ((0.203, 0.047), (0.349, 0.103)),
        ("rossler", 1): ((0.029, 0.035), (0.077, 0.04)),
        ("rossler", 5): ((0.086, 0.047), (0.296, 0.199)),
        ("rossler", 10): ((0.228, 0.138), (0.699, 0.551)),
    },
    "std_error": {
        ("lorenz", 1): ((0.598, 0.045), (1.296, 0.083)),
        ("lorenz", 5): ((0.4, 0.055), (0.971, 0.024)),
        ("lorenz", 10): ((0.279, 0.085), (0.913, 0.016)),
        ("rossler", 1): ((0.828, 0.059), (0.849, 0.012)),
        ("rossler", 5): ((0.807, 0.012), (0.875, 0.023)),
        ("rossler", 10): ((0.812, 0.014), (0.875, 0.028)),
    },
}
CELLS = list(PAPER["mean_error"])
METHODS = (*PAPER_METHODS, "esindy", "auto", "oracle")
RUNS = Path(__file__).with_suffix(".csv")
_FIGURES = ("mean_error", "std_error", "missed_terms", "extra_terms", "floor", "uncapped")
_COLUMNS = ("method", "system", "noise", "seed", *_FIGURES, "commit", "machine")

Results = dict[str, dict[Cell, list[Record]]]


def read_runs(path: Path = RUNS) -> list[Record]:
    lines = path.read_text(encoding="utf-8").splitlines() if path.exists() else []
    return [
        row
        | {key: int(row[key]) for key in ("noise", "seed")}
        | {key: float(row[key]) if row[key] else None for key in _FIGURES}
        for row in csv.DictReader(lines)
    ]


def keep(record: Record, path: Path = RUNS) -> None:
    """Add the run. Several processes may share the file."""

    def stays(row: Record) -> bool:
        same = [row[key] == record[key] for key in ("commit", "machine")]
        again = all(row[key] == record[key] for key in ("system", "noise", "seed"))
        return row["method"] != record["method"] or (all(same) and not again)

    FOLDER.mkdir(parents=True, exist_ok=True)
    with filelock.FileLock(FOLDER / "table1.lock"):
        rows = [
            [row.get(key) for key in _COLUMNS] for row in [*filter(stays, read_runs(path)), record]
        ]
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(
            [
                _COLUMNS,
                *([f"{v:.5g}" if isinstance(v, float) else v for v in row] for row in sorted(rows)),
            ]
        )
        write_atomically(path, text.getvalue().encode())


def measure(store: Store, methods: Sequence[str], seeds: Sequence[int]) -> None:
    """Seed by seed, so that a stopped run leaves a whole table."""
    origin = {"commit": _commit(), "machine": _machine()}
    for seed in seeds:
        for method in methods:
            for name, noise in CELLS:
                run = Run(method, name, noise, seed, for_table=True)
                # Noted before the fit, so that an older fit in the store keeps its own origin.
                made = store.once(f"{run.key}.origin", lambda: origin)
                record = {"method": method, "system": name, "noise": noise, "seed": seed}
                causes = _causes(store, run) if method in PAPER_METHODS else {}
                keep(record | run.errors(store) | causes | made)


def results(runs: Sequence[Record]) -> Results:
    """By method and cell, the runs of the seeds that have finished in every cell."""
    found: Results = {}
    for method in METHODS:
        own = [run for run in runs if run["method"] == method]
        seeds = [run["seed"] for run in own]
        whole = [run for run in own if seeds.count(run["seed"]) == len(CELLS)]
        if whole:
            found[method] = {
                cell: [run for run in whole if (run["system"], run["noise"]) == cell]
                for cell in CELLS
            }
    return found


def _commit() -> str:
    command = ["git", "-C", str(RUNS.parent), "rev-parse", "--short", "HEAD"]
    return subprocess.run(command, capture_output=True, text=True).stdout.strip() or "unknown"


def _machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return f"{names[0] if names else platform.processor()} x {os.cpu_count()}"


def _label(cell: Cell) -> str:
    return f"{cell[0]} {cell[1]}"


def _errors(found: Results, key: str) -> str:
    # The oracle is told the spreads, so it has no error in them.
    methods = [method for method in found if key == "mean_error" or method != "oracle"]
    rows = [
        [
            _label(cell),
            *(f"{value:g} ± {spread:g}" for value, spread in PAPER[key][cell]),
            *(with_spread(found[method][cell], key) for method in methods),
        ]
        for cell in CELLS
    ]
    return table([key.replace("_", " "), "paper: HyperSINDy", "paper: E-SINDy", *methods], rows)


def _terms(found: Results) -> str:
    methods = [method for method in found if method != "oracle"]
    rows = [
        [_label(cell), *(f"{wrong_terms(r := found[m][cell])} ({len(r)})" for m in methods)]
        for cell in CELLS
    ]
    return table(["wrong terms per run (runs)", *methods], rows)


def _causes(store: Store, run: Run) -> Record | None:
    """Two errors that tell where a gap to the paper comes from.

    `floor` is the mean error of least squares on the true terms, with the same derivative.
    `uncapped` is the fit's std error if every fluctuating parameter is taken to have the full σ.
    """
    if (ode := run.ode(store)) is None:
        return None
    truth = run.system.truth
    pairs = differentiate(run.system.record(run.seed)[0], run.derivative)
    terms, mean = truth.library(pairs.points), np.zeros_like(truth.mean)
    for row, used, slope in zip(mean, truth.mean != 0, pairs.derivatives.T, strict=True):
        row[used] = np.linalg.lstsq(terms[:, used], slope)[0]
    full = on_terms(run.noise * (truth.std != 0), truth.library.names, ode.library.names)
    return {"floor": relative_error(mean, truth.mean), "uncapped": relative_error(ode.std, full)}


def _gaps(runs: dict[Cell, list[Record]]) -> str:
    rows = [
        [_label(cell), *(with_spread(runs[cell], key) for key in ("floor", "uncapped"))]
        for cell in CELLS
    ]
    header = [
        "literal's runs",
        "mean error of least squares",
        "std error against the full σ",
    ]
    return table(header, rows)


def verdicts(found: Results) -> Iterator[str]:
    """Where central4 is over two of the paper's spreads away, and where auto does not win."""
    for key, cells in PAPER.items():
        for cell, ((value, spread), _) in cells.items():
            if "central4" in found:
                gap = (average(found["central4"][cell], key) - value) / spread
                if abs(gap) > 2:
                    yield f"{_label(cell)}, {key}: central4 is {gap:+.1f} spreads from the paper."
            if "auto" in found and average(found["auto"][cell], key) >= value:
                yield f"{_label(cell)}, {key}: the auto recipe does not beat the paper."


def main() -> None:
    parser = parser_for(__doc__)
    usual = [method for method in METHODS if method != "forward"]
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=usual)
    parser.add_argument("--seeds", nargs="+", type=int, default=range(5))
    options = parser.parse_args()
    if not options.show:
        measure(Store(), options.methods, options.seeds)
    found = results(read_runs())
    print(*(_errors(found, key) for key in PAPER), _terms(found), sep="\n")
    if "literal" in found:
        print(_gaps(found["literal"]))
    print(*verdicts(found), sep="\n")


if __name__ == "__main__":
    main()
