"""Time the report of a Lorenz recording in a new process, its imports included, best of five.

Given a checkout of the first release, it times both in turn. Ours may cost half as much.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.cases import paper_system
from hypersindy.model.spec import LibrarySpec
from hypersindy.output.saving import save_model
from hypersindy.recipes.fitting import fit
from hypersindy.settings import AutoSettings

TARGET = 0.5
SCRIPT = """
import time, warnings
import numpy as np
from hypersindy import HyperSINDy
model, x = HyperSINDy.load("."), np.load("x.npy")
model.score(x)  # reading the data is no part of the report
warnings.simplefilter("error", UserWarning)
start = time.process_time()
page = model.report(".", x)
print(time.process_time() - start, page.stat().st_size)
"""


def timed(checkout: Path, folder: str) -> list[float]:
    """The report's CPU seconds and its bytes."""
    environment = os.environ | {"PYTHONPATH": str(checkout.resolve() / "src")}
    environment |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    # As in an installed package, whatever this shell says of bytecode.
    environment |= {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": folder}
    words = subprocess.check_output([sys.executable, "-c", SCRIPT], cwd=folder, env=environment)
    return [float(word) for word in words.split()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", nargs="?", type=Path, help="a checkout of commit 37d6b63")
    release = parser.parse_args().release
    checkouts = [Path(__file__).parents[1], *([release] if release else [])]
    data = paper_system("lorenz", 1).record(0)[0]
    model = fit(data, LibrarySpec(), AutoSettings(hypernetwork=False)).model
    with tempfile.TemporaryDirectory() as folder:
        save_model(replace(model, skill=None, occupancy=None), folder)  # as format 1
        np.save(Path(folder, "x.npy"), data.states)
        best = np.min([[timed(each, folder) for each in checkouts] for _ in range(5)], axis=0)
    for name, (seconds, size) in zip(("ours", "the release"), best, strict=False):
        print(f"{name}: {seconds:.2f} s of CPU, {size / 1e6:.1f} MB")
    if release:
        print(f"ratio: {(ratio := best[0, 0] / best[1, 0]):.2f}")
        if ratio > TARGET:
            raise SystemExit(f"That is above {TARGET:g}.")


if __name__ == "__main__":
    main()
