"""Wrote `files/`, with the first release (commit 37d6b63) on the import path. Never run it again.

    PYTHONPATH=RELEASE/src python tests/released/write_files.py tests/released/files

Runs are stopped by a real SIGINT. The one edit is that the folders' names, which the release
records, become `/project` and `/release`.
"""

import json
import os
import shutil
import signal
import sys
import tempfile
from pathlib import Path

import numpy as np
from hypersindy.cli.train import train
from torch.optim.optimizer import register_optimizer_step_post_hook

from hypersindy import HyperSINDy

SYSTEM = """\
equations:
  x: -k * x + w
parameters:
  k: 2
  w: {amplitude: "${noise}", law: two_peaked}
start: [3]
steps: 2000
"""
SMALL = ["recipe.hidden_dim=8", "recipe.hidden_layers=1", "recipe.encoder_layers=1"]
PAPER = ["recipe=paper", *SMALL, "recipe.epochs=30", "recipe.threshold_interval=10"]
FILE = ["system=file", "system.path=recording.csv", "system.inputs=[u]", "library.degree=2"]
DECAY = ["system=decay", "library.degree=2"]
# Each run's command line, and the optimiser's step at which it is stopped.
RUNS = {
    "paper_run": ([*FILE, *PAPER], 50),
    "auto_run": ([*DECAY, "recipe.hidden_dim=8", "recipe.epochs=6"], None),
    "sweep": (["-m", *DECAY, "system.steps=600", *PAPER, "seed=0,1,2"], 90),
}


def recording():
    """A saturating rate, driven by an input that switches."""
    rng, dt = np.random.default_rng(0), 0.05
    u = np.repeat(rng.uniform(0.5, 3, 30), 20)
    x = np.ones((len(u), 2))
    for k, (s, p) in enumerate(x[:-1]):
        rate = 4 * s / (0.5 + s)
        x[k + 1] = x[k] + dt * np.array([u[k] - rate, rate - p + 0.3 * rng.standard_normal()])
    table = np.c_[np.arange(len(u)) * dt, x, u]
    np.savetxt("recording.csv", table, "%.6f", ",", header="t,s,p,u", comments="")
    return np.loadtxt("recording.csv", delimiter=",", skiprows=1)


def relaxing(kicks, dt=0.02):
    x = np.zeros((len(kicks), 1))
    for k in range(len(x) - 1):
        x[k + 1] = x[k] + dt * (-2 * x[k] + 5 * kicks[k])
    return x


def models(table):
    """Each model, with states and inputs to try it on."""
    rng = np.random.default_rng(1)
    x, u, names = table[:, 1:3], table[:, 3:], ["s", "p", "u"]
    noisy = relaxing(rng.standard_normal(4000)) + 0.05 * rng.standard_normal((4000, 1))
    skewed = relaxing(rng.exponential(size=4000) - 1)
    small = {"hidden_dim": 8, "hidden_layers": 1, "encoder_layers": 1, "epochs": 40}
    driven = HyperSINDy(degree=1, frequencies=1, expressions=["s / (0.5 + s)"], forbid={"s": ["p"]})
    return {
        "auto": (HyperSINDy().fit(noisy, t=0.02), noisy, None),
        "learned_law": (HyperSINDy().fit(skewed, t=0.02), skewed, None),
        "paper": (HyperSINDy("paper", 2, settings=small).fit(skewed, t=0.02), skewed, None),
        "driven": (driven.fit(x, t=0.05, u=u, feature_names=names), x, u),
    }


def behaviour(model, x, u):
    x, u = x[100:108], None if u is None else u[100:108]
    t = np.arange(len(x)) * model.dt_
    arrays = {
        "x": x,
        "u": u,
        "mean": model.coefficients(),
        "std": model.std_,
        "stderr": model.stderr_,
        "sensor_noise": model.sensor_noise_,
        "drift": model.drift(x, u),
        "diffusion": model.diffusion(x, u),
        "paths": model.simulate(x[0], t, u, n_paths=3, seed=1),
        "mean_path": model.simulate(x[0], t, u, noise=False),
        "bands": model.forecast(x[0], t, u, n_paths=4000, seed=1),
        "draws": model.sample_coefficients(2, seed=1),
        "noise": model.infer_noise(x, u=u)[2:5],
    }
    return {name: None if a is None else a.tolist() for name, a in arrays.items()} | {
        "recipe": model.recipe,
        "terms": model.get_feature_names(),
        "equations": model.equations(),
        "derivative": model.derivative_,
        "continuous": model.continuous_,
        "notes": list(model.notes_),
        "warnings": list(model.warnings_),
    }


def run(typed, folder, stop_at=None):
    """Return how many steps the optimiser took."""
    steps = 0

    def count(*_):
        nonlocal steps
        steps += 1
        if steps == stop_at:
            os.kill(os.getpid(), signal.SIGINT)

    hook = register_optimizer_step_post_hook(count)
    where = f"hydra.{'sweep' if '-m' in typed else 'run'}.dir={folder}"
    more = ["report=false", "trainer.checkpoint_seconds=0", where, "--config-dir", "mine"]
    assert train([*typed, *more]) == (130 if stop_at else 0)
    hook.remove()
    return steps


def write(target):
    Path("mine/system").mkdir(parents=True)
    Path("mine/system/decay.yaml").write_text(SYSTEM)
    expected = {}
    for name, (model, x, u) in models(recording()).items():
        model.save(f"{name}.safetensors")
        expected[name] = behaviour(HyperSINDy.load(f"{name}.safetensors"), x, u)
    for name, (typed, stop_at) in RUNS.items():
        steps = run(typed, f"whole/{name}")
        run(typed, name, stop_at or steps // 2)
        results = sorted(Path("whole", name).rglob("results.json"))
        means = [json.loads(path.read_text())["mean"] for path in results]
        expected[name] = {"steps": steps, "means": means}
    shutil.copytree("whole/auto_run", "finished_run")
    shutil.rmtree("whole")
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
