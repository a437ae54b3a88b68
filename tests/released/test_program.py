"""A user's program, with every name, argument, key and command that the first release documents."""

import importlib
import json
import runpy
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose

import hypersindy
from hypersindy import HyperSINDy, InputError

ROOT = Path(__file__).parents[2]
DT, NAMES = 0.02, ["theta", "omega", "torque"]
FIGURES = {"laws", "paths", "phase_space", "forecast", "statistics", "kramers_moyal", "residuals"}
RESULTS = """format system recipe preset derivative seed draws dt variables inputs terms equations
    mean std sources sensor_noise metrics notes warnings"""
PAPER = {
    **{"latent_dim": 2, "hidden_dim": 8, "hidden_layers": 1, "encoder_layers": 1, "epochs": 3},
    **{
        "batch_size": 200,
        "learning_rate": 0.01,
        "learning_rate_decay": 0.99,
        "weight_decay": 0.001,
    },
    **{"gradient_clip": 2.0, "beta_start": 0.1, "beta": 5.0, "beta_warmup_epochs": 1},
    **{"beta_spike": 50.0, "beta_spike_epoch": 2, "l0": 0.1, "l0_spike": 1.0, "l0_spike_epoch": 2},
    **{"threshold": 0.01, "threshold_interval": 1, "threshold_samples": 20},
}
AUTO = {
    **{"hypernetwork": True, "hidden_dim": 8, "epochs": 2, "patience": 2, "batch_size": 128},
    **{"learning_rate": 0.01, "max_rows": 1000, "keep_glitches": True},
}
DUFFING = """\
equations:
  x: v
  v: -gamma * v + x - x^3 + kick
parameters:
  gamma: {mean: 0.5, std: 0.1, max_std: 0.05, law: uniform}
  kick: {amplitude: "${noise}", law: gaussian}
start: [1, 0]
test_start: [-1, 0]
dt: 0.05
steps: 1500
substeps: 2
sensor_noise: 0
positive: false
default_noise: 0.8
"""
TINY = ("system.steps=300", "recipe.hidden_dim=8", "library.degree=2", "report=false")


@pytest.fixture(scope="module")
def pendulum():
    rng, t = np.random.default_rng(0), np.arange(4000) * DT
    torque, x = np.sin(0.7 * t) + np.cos(2.3 * t), np.zeros((len(t), 2))
    for k, (theta, omega) in enumerate(x[:-1]):
        push = 2 * torque[k] + rng.standard_normal()
        x[k + 1] = x[k] + DT * np.array([omega, -4 * np.sin(theta) - 0.5 * omega + push])
    return x, t, torque


@pytest.fixture(scope="module")
def model(pendulum):
    x, _, torque = pendulum
    unfitted = HyperSINDy(degree=2, frequencies=1)
    return unfitted.fit(x=x, t=DT, x_dot=None, u=torque, feature_names=NAMES)


def command(name, *words):
    """Run a command through the function that installing binds to its name."""
    scripts = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["scripts"]
    module, function = scripts[name].split(":")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "argv", [name, *words])
        try:
            getattr(importlib.import_module(module), function)()
        except SystemExit as end:
            assert not end.code


def read(folder, name="results.json"):
    return (json.loads if name.endswith("json") else yaml.safe_load)(Path(folder, name).read_text())


def typed(section, settings):
    return [f"{section}.{key}={value}" for key, value in settings.items()]


def test_reading_the_result(model, pendulum, capsys):
    x, t, u = pendulum
    terms, mean = model.get_feature_names(), model.coefficients()
    assert terms[:4] == ["1", *NAMES] and {"theta^2", "theta omega", "cos(1 omega)"} < set(terms)
    found = {term: value for term, value in zip(terms, mean[1], strict=True) if value}
    assert found == pytest.approx({"omega": -0.5, "torque": 2, "sin(1 theta)": -4}, rel=0.1)
    assert model.std_.shape == model.stderr_.shape == mean.shape == (2, len(terms))
    assert model.sample_coefficients(5, seed=1).shape == (5, *mean.shape)
    model.print(precision=3)
    assert f"d(omega)/dt = {model.equations(precision=3)[1]}" in capsys.readouterr().out
    assert "omega" in model._repr_latex_()
    assert_allclose(model.drift(x=x, u=u), model.predict(x=x, u=u))
    assert [part.shape for part in model.predict([x[:5], x[:7]], [u[:5], u[:7]])] == [
        (5, 2),
        (7, 2),
    ]
    assert_allclose(model.diffusion(x=x[:3], u=u[:3]), [[[0, 0], [0, DT]]] * 3, atol=0.002)
    assert 0.8 < model.score(x=x, t=t, x_dot=None, u=u) < 1
    noise = model.infer_noise(x=x, t=DT, x_dot=None, u=u)
    assert noise.shape == (len(x), 1) and np.isnan(noise[-1, 0])
    assert np.nanstd(noise) == pytest.approx(1, abs=0.1)
    assert (list(model.variables_), list(model.inputs_), model.dt_) == (NAMES[:2], NAMES[2:], DT)
    assert (model.derivative_, model.continuous_, model.sensor_noise_) == ("forward", False, None)
    assert not model.warnings_ and all(isinstance(note, str) for note in model.notes_)
    assert "epoch" in model.history_ and hypersindy.__version__


def test_simulating_and_forecasting(model, pendulum):
    x, t, u = (values[:50] for values in pendulum)
    paths = model.simulate(x0=x[0], t=t, u=u, n_paths=20, seed=1, step=DT / 2)
    assert paths.shape == (20, 50, 2)
    assert model.simulate(x[:3], t, u, seed=np.random.default_rng(0)).shape == (3, 50, 2)
    assert model.simulate(x[0], t, u=np.sin, noise=False).shape == (50, 2)
    low, median, high = model.forecast(x[0], t, u)
    assert median.shape == (50, 2) and ((low <= x) & (x <= high)).mean() > 0.5
    bands = model.forecast(x0=x[0], t=t, u=u, n_paths=50, quantiles=(0.25, 0.75), seed=2)
    assert np.shape(bands) == (2, 50, 2)


def test_exporting_and_saving(model, pendulum, tmp_path):
    import torch
    import torchsde

    x, t, u = pendulum
    assert "aligned" in model.to_latex()
    sde = model.to_sympy()
    assert sde.drift.jacobian(sde.variables).shape == sde.diffusion.shape == (2, 2)
    assert (len(sde.inputs), sde.amplitudes.shape) == (1, (2, 1))
    (tmp_path / "exported.py").write_text(model.to_numpy())
    exported = runpy.run_path(tmp_path / "exported.py")
    assert_allclose(exported["drift"]([0.1, 0.0], u=[1.0]), model.drift([0.1, 0.0], [1.0]))
    assert {"amplitudes", "diffusion", "simulate"} < set(exported)
    module, ends = model.to_torchsde(u=u, t=t), torch.tensor([0.0, 0.1])
    assert torchsde.sdeint(module, torch.zeros(4, 2), ends, method="euler", dt=DT).shape == (
        2,
        4,
        2,
    )
    model.save(tmp_path / "model.safetensors")
    same = HyperSINDy.load(tmp_path / "model.safetensors")
    ahead = (x[0], t[:9], u[:9])
    assert (same.simulate(*ahead, seed=1) == model.simulate(*ahead, seed=1)).all()


def test_figures_and_the_report(model, pendulum, tmp_path):
    x, t, u = (values[:600] for values in pendulum)
    assert set(model.figures(x=x, t=t, u=u)) >= FIGURES
    page = model.report(folder=tmp_path, x=x, t=t, u=u)
    assert Path(page) == tmp_path / "report.html"
    assert {path.stem for path in (tmp_path / "figures").glob("*.png")} >= FIGURES


def test_every_parameter_and_form_of_data(pendulum):
    import pandas as pd
    from sklearn.base import clone
    from sklearn.exceptions import NotFittedError
    from sklearn.model_selection import GridSearchCV

    x, t, u = (values[:1200] for values in pendulum)
    options = {
        **{"recipe": "auto", "degree": 1, "seed": 3, "constant": False, "frequencies": 0},
        **{"expressions": ["sin(theta)", "`omega`^3"], "forbid": {"omega": ["theta"]}},
        **{"force": {"omega": ["omega"]}, "derivative": "forward", "preset": None},
        **{"settings": {"hypernetwork": False}, "progress": False},
    }
    model = clone(HyperSINDy().set_params(**options))
    assert options.items() <= model.get_params().items()
    with pytest.raises(NotFittedError) as refusal:
        model.equations()
    assert isinstance(refusal.value, InputError) and issubclass(InputError, ValueError)
    frame = pd.DataFrame({"time": t, "theta": x[:, 0], "omega": x[:, 1]})
    holed = np.where(np.arange(len(x))[:, None] == 500, np.nan, x)
    for data in (
        {"x": frame, "u": pd.DataFrame({"torque": u})},
        {"x": frame, "t": "time", "u": u},
        {"x": holed, "t": t, "u": u, "feature_names": NAMES},
        {"x": [x[:500], x[500:]], "t": [t[:500], t[500:]], "u": [u[:500], u[500:]]}
        | {"feature_names": NAMES[:2]},
        {"x": x[:-1], "t": DT, "x_dot": np.diff(x, axis=0) / DT, "u": u[:-1]}
        | {"feature_names": NAMES},
    ):
        terms = model.fit(**data).get_feature_names()
        assert terms[:2] + terms[3:] == ["theta", "omega", "sin(theta)", "`omega`^3"]
        assert model.coefficients()[1, 3] == pytest.approx(-4, rel=0.1)
    search = GridSearchCV(HyperSINDy(settings={"hypernetwork": False}), {"degree": [0, 1]}, cv=2)
    decay = np.exp(-t[:200, None])
    assert search.fit(decay, t=DT).best_params_ == {"degree": 1}


@pytest.mark.parametrize("scheme", ["forward", "trapezoid", "sensor", "smooth", "central4"])
def test_every_scheme(scheme):
    t = np.arange(400) * DT
    model = HyperSINDy(degree=1, derivative=scheme, settings={"hypernetwork": False})
    model.fit(np.c_[np.cos(t), np.sin(t)], t=DT)
    assert model.derivative_ in {scheme, scheme.replace("central4", "smooth")}
    assert model.get_feature_names() == ["1", "x0", "x1"]
    assert_allclose(model.coefficients(), [[0, 0, -1], [0, 1, 0]], atol=0.02)


def test_the_papers_recipe_in_python(pendulum):
    x = pendulum[0][:400]
    model = HyperSINDy("paper", 2, 1, preset="lorenz_1", settings=PAPER).fit(x, DT)
    assert model.stderr_ is None and "1" not in model.get_feature_names()
    assert model.infer_noise(x).shape == (400, 2) and len(model.history_["loss"]) == 3


def test_a_run_of_the_papers_recipe(train):
    trainer = {"devices": 1, "num_nodes": 1, "strategy": "auto", "precision": "32-true"}
    trainer |= {"threads": 1, "checkpoint_seconds": 1, "max_epochs": 2}
    train(
        *("system=lorenz", "noise=5", "seed=3", "preset=lorenz_10", "derivative=central4"),
        *("system.steps=400", "system.parameters.rho.mean=20", "holdout=0.2", "report=false"),
        *(*typed("recipe", PAPER), "trainer=cpu", *typed("trainer", trainer), "logger=csv"),
        *("library.degree=2", "library.constant=true", "library.frequencies=1"),
        *("library.expressions=[x/(100+x), exp(-z)]", "library.forbid.x=[1, x y]"),
        *("library.force={y: [x], z: [z]}", "hydra.run.dir=runs/${seed}"),
    )
    found, config = read("runs/3"), read("runs/3", "config.yaml")
    assert set(RESULTS.split()) <= set(found)
    assert (found["recipe"], found["preset"], found["seed"]) == ("paper", "lorenz_10", 3)
    assert {"1", "x y", "sin(1 z)", "exp(-z)"} < set(found["terms"]) and found["mean"][0][0] == 0
    metrics = {"mean_error", "std_error", "missed_terms", "extra_terms", "holdout_score"}
    assert metrics <= set(found["metrics"])
    assert found["sources"][0]["law"] == "joint" and {"name", "loadings"} < set(found["sources"][0])
    assert (PAPER | {"epochs": config["recipe"]["epochs"]}).items() <= config["recipe"].items()
    curves = "loss reconstruction kl l0 beta lambda live_terms prior_gap mean_error std_error"
    assert set(curves.split()) < set(Path("runs/3/metrics.csv").read_text().split()[0].split(","))
    train("resume=runs/3", "trainer.max_epochs=3", "report=false")
    status = read("runs/3", "status.json")
    assert (status["state"], status["error"]) == ("finished", None)
    assert "noise=5" in status["overrides"]
    assert Path("runs/3/metrics.csv").read_text().count("\n") == 4


def test_your_own_system_with_the_auto_recipe_and_its_paths(train, capfd):
    Path("mine/system/duffing.yaml").write_text(DUFFING)
    words = ("--config-dir", "mine", "system=duffing", "report=false", "hydra.run.dir=run")
    train(*words, *typed("recipe", AUTO))
    assert Path("run/checkpoints/last.ckpt").exists() and Path("run/metrics.csv").exists()
    assert "overwrite=true" in train(*words, code=1)
    train(*words, "noise=0.5", "system.steps=4000", "recipe.hypernetwork=false", "overwrite=true")
    metrics = read("run")["metrics"]
    assert np.shape(read("run")["stderr"]) == (2, 10)
    assert (metrics["missed_terms"], metrics["extra_terms"]) == (0, 0)

    command("hypersindy-simulate", "run", "--paths", "2", "--steps", "5", "-o", "paths.csv")
    assert Path("paths.csv").read_text().split()[0] == "path,t,x,v"
    more = ("--dt", "0.1", "--start", "1,0", "--mean", "--seed", "2", "--output", "paths.npy")
    command("hypersindy-simulate", "run/model.safetensors", *more)
    assert np.load("paths.npy").shape == (1, 1000, 2)
    command("hypersindy-simulate", "driven.safetensors", "--inputs", "recording.csv")
    assert len(capfd.readouterr().out.splitlines()) >= 601


def test_a_file_with_every_override(train):
    rows = np.loadtxt("recording.csv", delimiter=",", skiprows=1)
    lines = ["Журнал", "trial;when;s;p;u;spare"]
    for k, (_, s, p, u) in enumerate(rows):
        cells = f"{k // 300};01/02/2024 {k % 300 // 60:02}:{k % 60:02};{s};{p};{u};7"
        lines.append(cells.replace(".", ",").replace(";7", ";ERR" if k == 9 else ";7"))
    Path("my log, final.csv").write_text("\n".join(lines), encoding="cp1251")
    reading = {"path": "my log, final.csv", "dt": 0.05, "time": "when", "columns": "[s,p]"}
    reading |= {"trajectory": "trial", "inputs": "[u]", "sheet": "null", "header": 2}
    reading |= {"separator": "semicolon", "decimal": "comma", "missing": "[-1,ERR]"}
    reading |= {"time_format": "'%d/%m/%Y %H:%M'", "encoding": "cp1251"}
    library = ("library.degree=1", "library.expressions=[s/(0.5+s)]", "recipe.hypernetwork=false")
    train("system=file", *typed("system", reading), *library, "hydra.run.dir=run")
    found = read("run")
    assert (found["variables"], found["inputs"], found["dt"]) == (["s", "p"], ["u"], 0.05)
    assert_allclose(found["mean"][0], [0, 0, 0, 1, -4], atol=0.01)
    assert Path("run/report.html").exists() and Path("run/figures/paths.png").exists()


def test_a_sweep_with_wandb_and_its_summary(train, capfd):
    logger = {"project": "p", "entity": "null", "group": "g", "tags": "[a]", "offline": "true"}
    train(
        *("-m", "system=rossler", "recipe=auto", "seed=range(2)", "recipe.hypernetwork=false"),
        *("system.steps=300", "report=false", "logger=wandb", *typed("logger", logger)),
        "hydra.sweep.dir=noise",
    )
    assert all(list(Path(f"noise/{job}").rglob("*.wandb")) for job in (0, 1))
    command("hypersindy-summarize", "noise", "--output", "table.csv")
    assert "±" in capfd.readouterr().out
    assert Path("table.csv").read_text() == Path("noise/summary.csv").read_text()


@pytest.mark.parametrize(
    ("words", "preset"),
    [
        ("system=lotka_volterra", "lotka_volterra"),
        ("system=rossler noise=4 system.presets=rossler_rmse", "rossler_rmse_5"),
        (
            "system=lorenz96 system.dim=4 system.forcing=6 system.dt=0.005 system.substeps=2 "
            "system.sensor_noise=0.01 recipe.beta_spike=null",
            "lorenz96_10",
        ),
    ],
)
def test_the_papers_systems_choose_their_presets(train, words, preset):
    train(*words.split(), *TINY, "trainer.max_epochs=1", "hydra.run.dir=run")
    assert read("run")["preset"] == preset


@pytest.mark.parametrize(
    "words",
    [
        "trainer=gpu trainer.precision=bf16-mixed sweep=table1 hydra/launcher=joblib "
        "hydra.launcher.n_jobs=2",
        "trainer=ddp trainer.devices=4 sweep=beta_lambda hydra/launcher=submitit_local",
        "sweep=optuna hydra.sweeper.n_trials=40 hydra/launcher=submitit_slurm "
        "hydra.launcher.partition=cpu hydra.launcher.timeout_min=60 hydra.launcher.nodes=1 "
        "hydra.launcher.max_num_timeout=3 hydra.launcher.tasks_per_node=1",
    ],
)
def test_what_needs_other_machines_still_composes(train, words):
    assert "recipe:" in train(*words.split(), "--cfg", "job")


def test_help_lists_the_groups(train):
    shown = train("--help")
    assert all(word in shown for word in ("system", "recipe", "preset", "trainer", "logger"))
    rows = [f"{system}{table}_{noise}" for system in ("lorenz", "rossler")
            for table in ("", "_rmse") for noise in (1, 5, 10)]  # fmt: skip
    for preset in (*rows, "lotka_volterra", "lorenz96_10"):
        assert (ROOT / "conf/preset" / f"{preset}.yaml").exists()


def test_the_extras_keep_their_names():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    names = "xlsx parquet matlab torchsde joblib submitit optuna baselines dev"
    assert set(names.split()) <= set(project["optional-dependencies"])
