"""The auto recipe as a whole command on a file, measured as the peers' commands are."""

import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.cases import Case
from benchmarks.processes import measure
from benchmarks.store import Record
from hypersindy.evaluation.metrics import score
from hypersindy.output.saving import load_model

TRAIN = Path(__file__).parents[1] / "train.py"


def auto_command(case: Case) -> Record:
    """The errors of `train.py system=file` at its defaults, report included, and what it cost."""
    data = case.data
    runs = np.repeat(np.arange(len(data.starts)), data.ends - data.starts)
    with tempfile.TemporaryDirectory() as folder:
        file, output = Path(folder, "data.csv"), Path(folder, "run")
        header = ",".join(["track", *data.variables])
        rows = np.column_stack([runs, data.points])
        np.savetxt(file, rows, "%.17g", ",", header=header, comments="")
        source = [f"system.path={file}", f"system.dt={data.dt}", "system.trajectory=track"]
        cost = measure([sys.executable, TRAIN, "system=file", *source, f"hydra.run.dir={output}"])
        return cost | score(load_model(output).ode, case.truth)
