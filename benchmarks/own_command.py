"""The auto recipe as a whole command on a file, measured as the peers' commands are."""

import compileall
import sys
import tempfile
from pathlib import Path

import numpy as np

import hypersindy
from benchmarks.cases import Case
from benchmarks.processes import measure
from benchmarks.store import Record
from hypersindy.output.saving import load_model
from hypersindy.systems.metrics import score

TRAIN = Path(__file__).parents[1] / "train.py"


def compile_sources() -> None:
    """pip compiles the byte code of what it installs, as the peers', but not of a checkout."""
    compileall.compile_dir(Path(hypersindy.__file__).parent, quiet=1)


def auto_command(case: Case, report: bool = True, degree: int = 3) -> Record:
    """The errors of `train.py system=file` at its defaults, and what it cost."""
    compile_sources()
    data = case.data
    runs = np.repeat(np.arange(len(data.starts)), data.ends - data.starts)
    with tempfile.TemporaryDirectory() as folder:
        file, output = Path(folder, "data.csv"), Path(folder, "run")
        header = ",".join(["track", *data.variables])
        rows = np.column_stack([runs, data.points])
        np.savetxt(file, rows, "%.17g", ",", header=header, comments="")
        source = [f"system.path={file}", f"system.dt={data.dt}", "system.trajectory=track"]
        options = [
            f"report={report}".lower(),
            f"library.degree={degree}",
            f"hydra.run.dir={output}",
        ]
        cost = measure([sys.executable, TRAIN, "system=file", *source, *options])
        model = load_model(output)
        verdict = {"scheme": model.derivative, "warned": bool(model.warnings)}
        return cost | score(model.ode, case.truth) | verdict
