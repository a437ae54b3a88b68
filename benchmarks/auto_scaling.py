"""The cost of the whole command as rows and variables grow.

Given a checkout of the first release, it also runs that on the longest recording.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.cases import paper_system
from benchmarks.processes import measure
from benchmarks.tables import table

OURS = Path(__file__).parents[1]


def _run(folder: Path, *overrides: str, checkout: Path = OURS) -> tuple[str, str, dict]:
    command = [sys.executable, checkout / "train.py", "recipe=auto", f"hydra.run.dir={folder}"]
    cost = measure([*command, *overrides], {"PYTHONPATH": str(checkout.resolve() / "src")})
    results = json.loads((folder / "results.json").read_text(encoding="utf-8"))
    return f"{cost['seconds']:.1f}", f"{cost['megabytes']:.0f}", results


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", nargs="?", type=Path, help="a checkout of commit 37d6b63")
    release = parser.parse_args().release
    jobs = [(count, "", OURS) for count in (10**4, 10**5, 10**6)]
    if release:
        jobs.append((10**6, ", the release", release))
    states = paper_system("lorenz", 1, steps=10**6).record(0)[0].points
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        for k, (count, label, checkout) in enumerate(jobs):
            np.save(path := Path(scratch, f"{count}.npy"), states[:count])
            source = "system=file", f"system.path={path}", "system.dt=0.01"
            *cost, results = _run(Path(scratch, str(k)), *source, checkout=checkout)
            terms = f"{np.count_nonzero(results['mean'])} found, of 7"
            rows.append([f"Lorenz, {count:,} rows{label}", *cost, terms])
        *cost, results = _run(
            Path(scratch, "ring"), "system=lorenz96", "system.dim=40", "library.degree=2"
        )
        terms = "{missed_terms} missed, {extra_terms} extra".format(**results["metrics"])
        rows.append(["Lorenz-96, 40 variables, degree 2", *cost, terms])
    print(table(["data", "CPU s", "peak MB", "terms"], rows))


if __name__ == "__main__":
    main()
