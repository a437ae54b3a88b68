"""The cost of the whole command as rows and variables grow."""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.cases import paper_system
from benchmarks.own_command import TRAIN
from benchmarks.processes import measure
from benchmarks.tables import table


def _run(folder: Path, *overrides: str) -> tuple[str, str, dict]:
    cost = measure([sys.executable, TRAIN, "recipe=auto", f"hydra.run.dir={folder}", *overrides])
    results = json.loads((folder / "results.json").read_text(encoding="utf-8"))
    return f"{cost['seconds']:.1f}", f"{cost['megabytes']:.0f}", results


def main() -> None:
    states = paper_system("lorenz", 1, steps=10**6).record(0)[0].points
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        for k, count in enumerate((10**4, 10**5, 10**6)):
            np.save(path := Path(scratch, f"{count}.npy"), states[:count])
            source = "system=file", f"system.path={path}", "system.dt=0.01"
            *cost, results = _run(Path(scratch, str(k)), *source)
            terms = f"{np.count_nonzero(results['mean'])} found, of 7"
            rows.append([f"Lorenz, {count:,} rows", *cost, terms])
        *cost, results = _run(
            Path(scratch, "ring"), "system=lorenz96", "system.dim=40", "library.degree=2"
        )
        terms = "{missed_terms} missed, {extra_terms} extra".format(**results["metrics"])
        rows.append(["Lorenz-96, 40 variables, degree 2", *cost, terms])
    print(table(["data", "CPU s", "peak MB", "terms"], rows))


if __name__ == "__main__":
    main()
