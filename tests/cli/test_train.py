import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from hydra.core.config_store import ConfigStore

import hypersindy
from hypersindy import HyperSINDy
from hypersindy.cli.runs.folder import RunFolder
from hypersindy.cli.terminal import accept_any_text
from hypersindy.output.saving import load_model

ROOT = Path(__file__).parents[2]
QUICK = ("system=decay", "report=false", "recipe.hypernetwork=false", "hydra.run.dir=run")


def write_recording(path, seed=0):
    rng = np.random.default_rng(seed)
    x = np.zeros(3000)
    for i in range(1, len(x)):
        x[i] = 0.9 * x[i - 1] + rng.standard_normal()
    Path(path).parent.mkdir(exist_ok=True)
    Path(path).write_text("θ\n" + "\n".join(map(str, x)), encoding="utf-8")
    return x[:, None]


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_a_users_own_system_from_one_yaml_file(command):
    shown = command("system=decay", "noise=0.5", "system.substeps=1", "hydra.run.dir=run").out
    results = command.read("run")
    assert (results["format"], results["recipe"], results["dt"]) == (2, "auto", 0.01)
    assert (results["variables"], results["terms"]) == (["x"], ["1", "x", "x^2", "x^3"])
    assert results["mean"] == [[0, pytest.approx(-2, abs=3 * results["stderr"][0][1]), 0, 0]]
    assert results["std"] == [[pytest.approx(0.5 / 0.1, rel=0.05), 0, 0, 0]]
    assert results["metrics"]["missed_terms"] == results["metrics"]["extra_terms"] == 0
    assert [source["law"] for source in results["sources"]] == ["gaussian"]
    assert (results["draws"], results["warnings"]) == (1, [])
    assert load_model("run").ode.mean.tolist() == results["mean"]
    assert results["equations"][0] in shown
    assert "true mean" in shown
    assert yaml.safe_load(Path("run/config.yaml").read_text())["system"]["steps"] == 4000
    for name in ("report.html", "metrics.csv"):
        assert Path("run", name).stat().st_size
    assert list(Path("run/figures").iterdir())


def test_a_file_gives_what_the_estimator_gives_whatever_its_name(command):
    name, folder = "dé ${jà}, vu/it's a ${b (1).csv", "résultats, ${x} (1)"
    x = write_recording(name)
    typed = ("system=file", f"system.path={name}", "system.dt=0.1", "report=false")
    shown = command(*typed, f"hydra.run.dir={folder}").out
    results = command.read(folder)
    model = HyperSINDy().fit(x, t=0.1)
    np.testing.assert_allclose(results["mean"], model.coefficients(), rtol=1e-9)
    assert (results["variables"], results["metrics"]) == (["θ"], {})
    assert shown.index("θ") < shown.index("dθ/dt")  # what was understood comes first
    assert "finished already" in command(f"resume={folder}").out

    write_recording(name, seed=1)
    assert "data have changed" in command(f"resume={folder}", code=1).err


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        ("system=lorentz", "Did you mean lorenz?"),
        ("recipe=null", "Unknown recipe 'null'"),
        ("nois=1", "Did you mean noise?"),
        ("degree=2", "Did you mean library.degree?"),
        ("system=file system.columns=x,v", "write 'system.columns=[x,v]'"),
        ("recipe.bet=1", "Did you mean recipe.beta?"),
        ("system.step=1", "Did you mean system.steps?"),
        ("lorenz", "key=value"),
        ("noise=-1", "noise must be at least 0"),
        ("seed=${nothing}", "'nothing' not found"),
        ("system=file", "system.path=FILE"),
        ("system.path=short.csv", "system=file"),
        ("system=file system.path=absent.csv", "absent.csv"),
        ("system=file system.path=untimed.csv", "system.dt"),
        ("system=file system.path=short.csv system.dt=1", "rows"),
        ("system=lorenz96 system.dim=60 system.steps=9", "Too few rows"),
        ("recipe=auto preset=lorenz_1", "recipe=paper"),
        ("library.forbid.x=[q]", "no term 'q'"),
        ("holdout=0.9999", "holdout"),
        ("derivative=sideways", "sideways"),
        ("resume=nowhere", "no run to resume"),
        ("hydra.run.dir=short.csv/run", "short.csv"),
    ],
)
def test_bad_input_gets_one_line_that_names_the_cause(command, typed, cause):
    Path("short.csv").write_text("a,b\n1,2\n3,5\n")
    write_recording("untimed.csv")
    message = command(*typed.split(), code=1).err
    assert cause in message
    assert message.startswith("Error: ") and message.count("\n") == 1
    assert not list(Path().rglob("*.ckpt"))


def test_a_missing_extra_is_named(command, monkeypatch):
    monkeypatch.delitem(ConfigStore.instance().repo["hydra"]["launcher"], "joblib.yaml")
    assert "'.[joblib]'" in command("-m", "hydra/launcher=joblib", code=1).err


def test_a_gpu_that_is_not_there(command, monkeypatch):
    monkeypatch.setattr("torch.cuda.is_available", lambda: False)
    monkeypatch.setattr("torch.backends.mps.is_available", lambda: False)
    assert "trainer=cpu" in command("trainer=gpu", *command.tiny, code=1).err


def test_a_finished_run_is_overwritten_only_when_asked(command):
    command(*QUICK)
    before = contents("run")
    assert "overwrite=true" in command(*QUICK, code=1).err
    assert "overwrite=true" in command(*QUICK, "seed=1", code=1).err
    assert "sideways" in command(*QUICK, "overwrite=true", "derivative=sideways", code=1).err
    assert contents("run") == before
    command(*QUICK, "seed=1", "overwrite=true")
    assert command.read("run")["seed"] == 1
    assert contents("run").keys() == before.keys()


def test_the_users_own_files_and_a_run_at_work_are_left_alone(command):
    Path("run").mkdir()
    with RunFolder(Path("run")).locked():
        assert "Another run" in command(*QUICK, code=1).err
    Path("run/config.yaml").write_text("mine")
    assert "config.yaml" in command(*QUICK, code=1).err
    assert Path("run/config.yaml").read_text() == "mine"


def test_a_failed_report_costs_nothing_else(command, monkeypatch):
    monkeypatch.setattr("hypersindy.report.page.write_report", lambda *a, **k: 1 / 0)
    assert "report failed" in command(*QUICK, "report=true").err
    assert load_model("run").ode.mean.tolist() == command.read("run")["mean"]


def test_an_ascii_terminal_gets_the_words_spelled_out(monkeypatch):
    screen = io.BytesIO()
    for name in ("stdout", "stderr"):
        monkeypatch.setattr(sys, name, io.TextIOWrapper(screen, encoding="ascii"))
    accept_any_text()
    print("λ = 1 ± 2 é")
    assert screen.getvalue() == b"lambda = 1 +/- 2 \\xe9\n"


def test_a_run_records_the_code_that_made_it(command):
    command(*QUICK)
    status = command.read("run", "status.json")
    head = subprocess.run(["git", "rev-parse", "HEAD"], cwd=ROOT, capture_output=True, text=True)
    commit = head.stdout.strip() if (ROOT / ".git").exists() else None
    assert (status["version"], status["commit"]) == (hypersindy.__version__, commit)
    assert "earlier" not in status
    RunFolder(Path("run")).note(state="stopped", version="0.0.1", commit="abc", edited=False)
    command("resume=run")
    status = command.read("run", "status.json")
    assert status["earlier"] == [{"version": "0.0.1", "commit": "abc", "edited": False}]
    assert status["version"] == hypersindy.__version__
