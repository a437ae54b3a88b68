"""Wrote `files/`, with the second release (commit 2f3bb4e) on the import path. Never run it again.

    PYTHONPATH=RELEASE/src python -m tests.released.second.write_files tests/released/second/files

Runs are stopped by a real SIGINT. The one edit is that the folders' names, which the release
records, become `/project` and `/release`.
"""

import json
import os
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

from hypersindy import HyperSINDy
from tests.released.second import recordings
from tests.released.second.recordings import behaviour
from tests.released.write_files import DECAY, PAPER, SYSTEM, run

HEATER = ["system=file", "system.path=heater.csv", "system.inputs=[u]", "library.degree=1"]
# Each run's command line, and the optimiser's step at which it is stopped.
RUNS = {
    "paper_run": ([*DECAY, "system.steps=600", *PAPER, "holdout=0.2", "tags=[night]"], 23),
    "auto_run": ([*DECAY, "recipe.hidden_dim=8", "recipe.epochs=6"], None),
    "sweep": (["-m", *DECAY, "system.steps=600", *PAPER, "seed=0,1"], 90),
}


def write_checkpoint():
    """From a user's own Trainer."""
    from lightning import Trainer

    from hypersindy.training import HyperSINDyModule, TrajectoryDataModule

    data = TrajectoryDataModule(**recordings.decay(), library={"degree": 2}, holdout=0.2)
    small = {"hidden_dim": 8, "hidden_layers": 1, "encoder_layers": 1, "threshold_interval": 10}
    trainer = Trainer(max_epochs=25, logger=False, enable_checkpointing=False)
    trainer.fit(HyperSINDyModule.from_datamodule(data, settings=small), datamodule=data)
    trainer.save_checkpoint("own_trainer.ckpt")
    return HyperSINDyModule.load_from_checkpoint("own_trainer.ckpt").to_estimator()


def write(target):
    Path("mine/system").mkdir(parents=True)
    Path("mine/system/decay.yaml").write_text(SYSTEM)
    expected = {}
    for name, (options, record) in recordings.MODELS.items():
        data = record()
        HyperSINDy(**options).fit(**data).save(f"{name}.safetensors")
        expected[name] = behaviour(HyperSINDy.load(f"{name}.safetensors"), data)
    for name, (typed, stop_at) in RUNS.items():
        steps = run(typed, f"whole/{name}")
        run(typed, name, stop_at or steps // 2)
        results = sorted(Path("whole", name).rglob("results.json"))
        expected[name] = {"steps": steps, "results": [json.loads(p.read_text()) for p in results]}
    shutil.rmtree("whole")
    data = recordings.heater()
    table = np.c_[np.arange(len(data["x"])) * data["t"], data["x"], data["u"]]
    np.savetxt("heater.csv", table, "%.4f", ",", header="t,x,u", comments="")
    run([*HEATER, "periods=[12]", "bounds.x=[-50,null]"], "finished_run")
    model = write_checkpoint()
    expected["own_trainer"] = {"mean": model.coefficients().tolist(), "std": model.std_.tolist()}
    lines = (f" {json.dumps(name)}: {json.dumps(value)}" for name, value in expected.items())
    Path("expected.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    release = Path(sys.modules["hypersindy"].__file__).parents[2]
    for path in Path().rglob("*"):
        if path.suffix in (".json", ".yaml"):
            text = path.read_text().replace(os.getcwd(), "/project")
            path.write_text(text.replace(str(release), "/release"))
    shutil.copytree(".", target, ignore=shutil.ignore_patterns(".lock"))


if __name__ == "__main__":
    target = Path(sys.argv[1]).absolute()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        write(target)
