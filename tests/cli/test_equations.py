"""Written equations on the command line."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from hypersindy import HyperSINDy
from hypersindy.cli.commands import simulate

PENDULUM = """# θ is in radians, and ${this} is only text
dx/dt = v
dv = (-g*sin(x) - 0.5*v)*dt + noise*dW1
x(0) = 1; v(0) = 0
"""


def test_a_text_is_a_system_and_a_runs_text_is_one_again(command):
    Path("my model.txt").write_text(PENDULUM, encoding="utf-16")
    common = (
        "library.frequencies=1",
        "library.degree=1",
        "library.forbid.v=[x]",
        "system.steps=3000",
        "report=false",
    )
    own = ("system.text=my model.txt", "system.parameters.g=4", "noise=0.8", "system.dt=0.05")
    said = command(*own, *common, "hydra.run.dir=a").out
    assert "no effect" not in said
    assert "missed terms 0, extra terms 0" in said
    assert command.read("a")["std"][1][0] == pytest.approx(0.8 / 0.05**0.5, rel=0.1)
    assert yaml.safe_load(Path("a/config.yaml").read_bytes())["system"]["text"] == PENDULUM
    again = ("system.text=a/model.txt", "system.start=[1,0]", "system.dt=0.05")
    assert "missed terms 0, extra terms 0" in command(*again, *common, "hydra.run.dir=b").out


def test_the_papers_recipe_takes_a_text_as_it_is_typed(command):
    text = "x' = max(-2*x, -9); x(0) = 3"
    command(
        f"system.text={text}", "recipe=paper", "recipe.epochs=2", *command.tiny, "hydra.run.dir=a"
    )
    assert yaml.safe_load(Path("a/config.yaml").read_bytes())["system"]["text"] == text
    assert command.read("a")["recipe"] == "paper"


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["system=text"], "Give system.text a file"),
        (["system.text=lost.txt"], "Cannot read system.text=lost.txt: No such file"),
        (["system.text=dx/dt = -k*x"], "k has no value"),
        (["system.text=dx/dt = -x"], "no start for x"),
        (["system.text=dx/dt = u(t)"], "no inputs"),
        (["system.text=dx/dt = -k*x", "system.parameters.K=1"], "no such constant"),
        (["system=lorenz", "system.text=dx/dt = -x"], "Add system=text"),
    ],
)
def test_a_text_that_is_no_system_says_why(command, words, cause):
    assert cause in command(*words, code=1).err


def test_a_written_model_is_simulated_from_its_own_start(tmp_path):
    model, paths = str(tmp_path / "model.safetensors"), str(tmp_path / "paths.csv")
    HyperSINDy.from_text("dx/dt = -x; x(0) = 50; n ~ poisson(2*x)", dt=0.5).save(model)
    assert simulate.run([model, "--steps", "3", "--time", "1", "-o", paths]) == 0
    assert list(pd.read_csv(paths)["x"]) == pytest.approx(50 * np.exp([-1, -1.5, -2]), rel=1e-4)
    assert simulate.run([model, "--steps", "2", "--paths", "500", "--measured", "-o", paths]) == 0
    counts = pd.read_csv(paths).query("t == 0")["n"]
    assert (counts.mean(), counts.std()) == pytest.approx((100, 10), rel=0.1)


def test_a_sweep_compares_written_models_and_each_run_keeps_its_text(command):
    t = np.array([0.5, 1, 2, 3, 5, 8, 13])
    decay = 9 * np.exp(-0.3 * t) + 0.02 * np.array([1, -1, 0, 1, -1, 1, -1])
    pd.DataFrame({"t": t, "x": decay, "other": t**2}).to_csv("d.csv", index=False)
    texts = {"first.txt": "dx = -k*x*dt", "second.txt": "dx = -k*x^2*dt"}
    for name, text in texts.items():
        Path(name).write_text(text)
    words = ("system=file", "system.path=d.csv", "report=false")
    command("-m", *words, "known=first.txt,second.txt", "hydra.sweep.dir=s")
    table = pd.read_csv("s/summary.csv", index_col="known")
    assert table.loc["first.txt", "constant k_mean"] == pytest.approx(0.3, rel=0.01)
    assert table["log_likelihood_mean"].idxmax() == "first.txt"
    low, high = command.read("s/0")["parameters"]["k"]["interval"]
    assert low < 0.3 < high
    Path("first.txt").unlink()
    assert yaml.safe_load(Path("s/0/config.yaml").read_bytes())["known"] == texts["first.txt"]
    assert "finished already" in " ".join(command("resume=s/0").out.split())
    assert "Did you mean other?" in command(*words, "known=dx/dt = -k*x + Other", code=1).err
