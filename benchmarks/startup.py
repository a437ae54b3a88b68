"""What a first answer costs beside PySINDy's, imports included: `startup lorenz_sigma1.npy`.

The programs take turns on one thread, and each keeps its best CPU time and its least memory.
"""

import argparse
import sys
import tempfile
from pathlib import Path

from benchmarks.own_command import TRAIN, compile_sources
from benchmarks.processes import measure, python_of
from benchmarks.store import Record
from benchmarks.tables import table

_OURS = """
from hypersindy import HyperSINDy
def fit():
    HyperSINDy().fit(x, t=dt).print()
"""
_PYSINDY = """
import pysindy as ps
def fit():
    ensemble = ps.EnsembleOptimizer(ps.STLSQ(threshold=0.5), bagging=True)
    ps.SINDy(ensemble, ps.PolynomialLibrary(degree=3)).fit(x, t=dt).print()
"""
_ONCE = """
import sys, time
import numpy as np
x, dt = np.load(sys.argv[1]), float(sys.argv[2])
fit()
"""
_AGAIN = """
began = time.process_time()
fit()
with open(sys.argv[3], "w") as file:
    print(time.process_time() - began, file=file)
"""
_REFUSED = "import subprocess, sys; sys.exit(subprocess.run(sys.argv[1:]).returncode != 1)"

# Each row's label, our job, PySINDy's job, the figure, and the most that their ratio may be.
ROWS = [
    ("a script that fits and prints, s", "script", "pysindy", "seconds", 0.6),
    ("`train.py system=file report=false`, s", "command", "pysindy", "seconds", 1),
    ("the same with the report, s", "report", "pysindy", "seconds", 2),
    ("a second fit in the same process, s", "script again", "pysindy again", "seconds", 1),
    ("peak memory of the script, MB", "script", "pysindy", "megabytes", 1),
    ("`train.py --help`, s", "help", "pysindy", "seconds", None),
    ("a misspelt config key, s", "error", "pysindy", "seconds", None),
]


def one_round(data: Path, dt: float, folder: Path) -> dict[str, Record]:
    costs: dict[str, Record] = {}
    # Beside our dependencies PySINDy would import more, so it has an environment of its own.
    programs = {"script": (sys.executable, _OURS), "pysindy": (python_of("pysindy"), _PYSINDY)}
    for name, (python, program) in programs.items():
        costs[name] = measure([python, "-c", program + _ONCE, data, str(dt)])
        clock = folder / "seconds.txt"
        measure([python, "-c", program + _ONCE + _AGAIN, data, str(dt), clock])
        costs[f"{name} again"] = {"seconds": float(clock.read_text())}
    train = [sys.executable, TRAIN]
    source = [*train, "system=file", f"system.path={data}", f"system.dt={dt}"]
    costs["command"] = measure([*source, "report=false", f"hydra.run.dir={folder / 'plain'}"])
    costs["report"] = measure([*source, f"hydra.run.dir={folder / 'report'}"])
    if not (folder / "report" / "report.html").exists():
        raise RuntimeError("The command wrote no report, so its time would mislead.")
    costs["help"] = measure([*train, "--help"])
    costs["error"] = measure([sys.executable, "-S", "-c", _REFUSED, *train, "nosie=10"])
    return costs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="a .npy file of rows × variables")
    parser.add_argument("--dt", type=float, default=0.01)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    if options.data.suffix != ".npy" or not options.data.is_file():
        parser.error(f"{options.data} is no .npy file")
    if options.rounds < 1:
        parser.error("--rounds must be 1 or more")
    compile_sources()
    rounds = []
    for _ in range(options.rounds):
        with tempfile.TemporaryDirectory() as folder:
            rounds.append(one_round(options.data.resolve(), options.dt, Path(folder)))
    rows = []
    for label, our_job, their_job, key, target in ROWS:
        ours, theirs = (min(costs[job][key] for costs in rounds) for job in (our_job, their_job))
        verdict = f"≤ {target}×" + " MISSED" * (ours > target * theirs) if target else ""
        rows.append([label, f"{ours:.3g}", f"{theirs:.3g}", f"{ours / theirs:.2f}×", verdict])
    print(table(["work", "ours", "PySINDy", "ratio", "target"], rows))


if __name__ == "__main__":
    main()
