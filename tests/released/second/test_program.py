"""A user's program, with every name, argument, key and command that the second release added."""

import runpy
import tomllib
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hypersindy import HyperSINDy
from tests.released.second import recordings
from tests.released.test_program import ROOT, command, read, typed

SKILL = """one_step_ratio long_ratio one_step_error long_error one_step_coverage long_coverage
    horizon horizon_time order forecasts fitted_rows scored_rows fed_back"""
RESULTS = "measured sensor delays periods bounds parameters noise_terms map occupancy skill tags"
CURVES = "loss reconstruction kl l0 beta lambda val_loss live_terms prior_gap mean_error std_error"
SMALL = {"hidden_dim": 8, "hidden_layers": 1, "encoder_layers": 1}
MINE = """\
import lightning
import numpy as np
import torch

from hypersindy.nn import GatedHypernetwork
from hypersindy.systems import polynomial_system
from hypersindy.training import BetaWarmup, HyperSINDyModule, TrajectoryDataModule

USED = set()


def decay(noise, seed, rate=1.0):
    parameters = {"k": rate, "w": {"amplitude": noise}}
    return polynomial_system({"x": "-k * x + w"}, [1], parameters, steps=400)


def arrays():
    return np.exp(-np.arange(200)[:, None] * 0.02), 0.02


class Encoder(torch.nn.Module):
    def __init__(self, features, latents, rng):
        super().__init__()
        self.layer = torch.nn.Linear(features, 2 * latents)

    def forward(self, features):
        USED.add("encoder")
        return self.layer(features).chunk(2, dim=-1)


class Decoder(GatedHypernetwork):
    def __init__(self, allowed, forced, latents, rng):
        super().__init__(allowed, forced, latents, 8, 1, rng)

    def forward(self, z, theta, target, rng):
        USED.add("decoder")
        return super().forward(z, theta, target, rng)


class Cyclic(BetaWarmup):
    def apply(self, epoch, module):
        USED.add("schedule")
        super().apply(epoch % (2 * self.epochs), module)


class Module(HyperSINDyModule):
    def losses(self, *arguments, **options):
        USED.add("losses")
        return super().losses(*arguments, **options)

    def configure_optimizers(self):
        USED.add("optimizers")
        return super().configure_optimizers()


class Data(TrajectoryDataModule):
    def setup(self, stage=None):
        USED.add("data")
        super().setup(stage)


class Logger(lightning.pytorch.loggers.CSVLogger):
    def __init__(self, save_dir):
        USED.add("logger")
        super().__init__(save_dir, name="mine")
"""


@pytest.fixture
def mine(tmp_path, monkeypatch):
    """The user's own module, in the working folder."""
    (tmp_path / "my_parts.py").write_text(MINE)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    module = __import__("my_parts")
    module.USED.clear()
    return module


def fitted(name, **more):
    options, record = recordings.MODELS[name]
    data = record()
    return HyperSINDy(**options, **more).fit(**data), data


def coefficient(model, variable, term):
    row = list(model.variables_).index(variable)
    return model.coefficients()[row, model.get_feature_names().index(term)]


def test_a_hidden_variable(tmp_path):
    model, data = fitted("hidden")
    x, t = data["x"][:200], np.arange(6) * 0.1
    assert (list(model.variables_), list(model.measured_)) == (["x", "x_dot"], ["x"])
    assert coefficient(model, "x_dot", "x") == pytest.approx(-4, rel=0.15)
    assert model.sensor_noise_ == pytest.approx([0.02], rel=0.25)
    assert set(SKILL.split()) <= set(model.skill_)
    mean, std = model.smooth(x=x, t=0.1, u=None)
    assert mean.shape == std.shape == (200, 2) and np.abs(mean[:, :1] - x).max() < 0.3
    assert model.simulate(x[0], t).shape == (6, 1) and model.simulate(mean[0], t).shape == (6, 2)
    assert model.drift(x).shape == model.predict(x, t=0.1).shape == (200, 1)
    assert_allclose(model.drift(mean)[:, 0], mean[:, 1])
    past = np.where(np.arange(200)[:, None] == 190, np.nan, x)
    low, _, high = model.forecast(past, t)
    later = data["x"][199:205]
    assert low.shape == (6, 1) and ((low <= later) & (later <= high)).mean() > 0.5
    assert "state" in model.figures(x, 0.1)
    model.save(tmp_path / "model.safetensors")
    table = np.c_[np.arange(200) * 0.1, x]
    np.savetxt(tmp_path / "past.csv", table, "%f", ",", header="t,x", comments="")
    for words, time in ((("--history", f"{tmp_path}/past.csv"), 19.9), (("--time", "30"), 30)):
        command("hypersindy-simulate", str(tmp_path), *words, "--hidden", "-o", f"{tmp_path}/a.csv")
        header, first, *_ = (tmp_path / "a.csv").read_text().split()
        assert header == "path,t,x,x_dot" and float(first.split(",")[1]) == pytest.approx(time)


def test_seasons_dead_time_and_their_exports(tmp_path):
    import torch

    model, data = fitted("season_and_dead_time", delays={"u": 1.5}, hidden="none")
    x, u, t = data["x"], data["u"], np.arange(600) * 0.5
    assert (model.delays_, list(model.periods_)) == ({"u": 1.5}, [12])
    assert "u(t - 1.5)" in model.equations()[0] and "sin(2 pi t/12)" in model.equations()[0]
    slope = model.drift([0.0], [0.0], t=3.0)
    assert slope == pytest.approx([1], abs=0.1) and model.diffusion([0.0], [0.0], t=3.0) > 0
    median = model.forecast(x[:100], t[99:110], u[99:110], u_past=u[:100])[1]
    assert_allclose(median, x[99:110], atol=0.4)
    sde = model.to_sympy()
    assert sde.time in sde.drift.free_symbols and len(sde.delays) == 1
    torch_slope = model.to_torchsde(u=0 * u, t=t).f(torch.tensor(3.0), torch.zeros(1, 1))
    assert_allclose(torch_slope[0], slope, rtol=1e-4)
    (tmp_path / "exported.py").write_text(model.to_numpy())
    exported = runpy.run_path(tmp_path / "exported.py")
    assert exported["DELAYS"] == [1.5]
    assert_allclose(exported["drift"]([0.0], [0.0], 3.0), slope)
    paths = exported["simulate"]([0.0], t[:9], 200, np.cos, 1, 0.5)
    assert paths.shape == (200, 9, 1)
    named = exported["simulate"](x0=[0.0], t=t[:9], n_paths=200, u=np.cos, seed=1, step=0.5)
    assert (named == paths).all()
    assert exported["simulate"]([0.0], t[:9], u=np.cos).shape == (1, 9, 1)


def test_constants_totals_bounds_roots_and_maps(capsys):
    model, _ = fitted("constant")
    assert model.parameters_["K"] == pytest.approx(0.7, abs=4 * model.parameters_stderr_["K"])
    model, _ = fitted("conserved")
    assert_allclose(model.coefficients().sum(axis=0), 0, atol=1e-12)
    model, _ = fitted("root", expressions=["root(m)"], forbid={"m": ["root(m)"]})
    assert model.get_feature_names() == ["1", "m", "m^2", "root(m)"]
    assert_allclose(model.diffusion([[0.0], [0.8]]).ravel(), [0.64, 0.23], rtol=0.2)
    fitted("map")[0].print()
    assert "x[k+1] = 3.7 x" in capsys.readouterr().out
    options = {"exposure": 0.5, "hidden": "memory", "periods": [3], "delays": "auto"}
    options |= {"bounds": {"x": (0, None)}, "conserve": ["x + y"], "parameters": {"K": 1.0}}
    assert options.items() <= HyperSINDy(**options).get_params().items()


def test_your_own_trainer(mine):
    import torch
    from lightning import Trainer
    from lightning.pytorch.callbacks import ModelCheckpoint

    from hypersindy import training
    from hypersindy.systems import System

    system = mine.decay(1.0, 0)
    assert isinstance(system, System) and issubclass(mine.Cyclic, training.Schedule)
    options = {"derivative": "central2", "holdout": 0.2, "batch_size": 100, "seed": 1}
    data = mine.Data(system, library={"degree": 2, "constant": False}, **options)
    module = mine.Module.from_datamodule(
        data,
        preset="lorenz_1",
        settings=SMALL,
        encoder=mine.Encoder,
        decoder=mine.Decoder,
        optimizer=partial(torch.optim.SGD, lr=0.001),
        scheduler=False,
        schedule=False,
        seed=2,
    )
    callbacks = module.paper_callbacks() | {
        "beta_warmup": mine.Cyclic(start=0.1, end=1.0, epochs=2),
        "beta_spike": training.BetaSpike(value=7.0, epoch=1),
        "l0_spike": training.L0Spike(value=0.5, epoch=1),
        "thresholding": training.Thresholding(threshold=1e-9, interval=1, samples=10),
    }
    best = ModelCheckpoint(monitor="val_loss")
    monitor = training.CoefficientMonitor(truth=system.truth)
    others = [each for each in callbacks.values() if type(each) is not type(monitor)]
    trainer = Trainer(max_epochs=2, callbacks=[*others, monitor, best], logger=False)
    trainer.fit(module, datamodule=data)
    assert {"encoder", "decoder", "schedule", "losses", "optimizers", "data"} == mine.USED
    logged = trainer.callback_metrics
    assert set(CURVES.split()) <= set(logged) and (logged["beta"], logged["lambda"]) == (7, 0.5)
    features, theta, target = next(iter(data.train_dataloader()))
    assert [part.shape[1] for part in (features, theta, target)] == [2, 2, 1]
    assert module.learning_rate > 0
    networks = {"encoder": mine.Encoder, "decoder": mine.Decoder}
    model = mine.Module.load_from_checkpoint(best.best_model_path, **networks).to_estimator()
    assert isinstance(model, HyperSINDy) and model.get_feature_names() == ["x", "x^2"]


def test_the_datamodule_takes_files_and_arrays(files):
    from hypersindy.training import HyperSINDyModule, TrajectoryDataModule

    for data in (
        TrajectoryDataModule(files / "heater.csv", reading={"columns": ["x"], "inputs": ["u"]}),
        TrajectoryDataModule(**recordings.heater(), x_dot=None),
    ):
        model = HyperSINDyModule.from_datamodule(data, settings=SMALL).to_estimator()
        assert (list(model.variables_), list(model.inputs_), model.dt_) == (["x"], ["u"], 0.5)


def test_your_own_objects_on_the_command_line(train, mine):
    train(
        *("system._target_=my_parts.decay", "system.rate=3", "recipe=paper", "holdout=0.2"),
        *(*typed("recipe", SMALL), "recipe.beta=default", "trainer.max_epochs=2", "report=false"),
        *("model._target_=my_parts.Module", "data._target_=my_parts.Data"),
        *("model.encoder._target_=my_parts.Encoder", "model.decoder._target_=my_parts.Decoder"),
        *("model.optimizer._target_=torch.optim.SGD", "+model.optimizer.momentum=0.9"),
        "model.scheduler._target_=torch.optim.lr_scheduler.StepLR",
        *("+model.scheduler.step_size=100", "callbacks.beta_warmup._target_=my_parts.Cyclic"),
        "+callbacks.stop._target_=lightning.pytorch.callbacks.EarlyStopping",
        *("+callbacks.stop.monitor=val_loss", "~callbacks.thresholding"),
        *("logger=[csv,tensorboard]", "+logger.mine._target_=my_parts.Logger"),
        *("+trainer.accumulate_grad_batches=2", "tags=[a,b]", "hydra.run.dir=run"),
    )
    used = {"encoder", "decoder", "schedule", "losses", "optimizers", "data", "logger"}
    assert used == mine.USED and read("run")["tags"] == ["a", "b"]
    assert Path("run/hparams.yaml").exists() and list(Path("run").rglob("events.out.*"))
    train("system._target_=my_parts.arrays", "report=false", "hydra.run.dir=arrays")
    assert read("arrays")["mean"][0][1] == pytest.approx(-1, rel=0.02)


def test_what_you_know_on_the_command_line(train, capfd):
    command("hypersindy-inspect", "heater.csv", "system.inputs=[u]")
    assert "system.path=heater.csv" in capfd.readouterr().out.splitlines()[-1]
    reading = {"path": "heat*.csv", "inputs": "[u]", "layout": "variables_in_columns"}
    reading |= {"time_unit": "null", "time_direction": "forward"}
    train(
        *("system=file", *typed("system", reading), "library.degree=1", "exposure=0"),
        *("hidden=none", "periods=[12]", "delays.u=1.5", "bounds={'x': (-50, None)}"),
        *("library.expressions=[tanh(x/K)]", "library.parameters.K=1", "library.conserve=[]"),
        *("tags=[a]", "report=false", "hydra.run.dir=run"),
    )
    found = read("run")
    assert set(RESULTS.split()) <= set(found) and set(SKILL.split()) <= set(found["skill"])
    assert (found["delays"], found["periods"]) == ({"u": 1.5}, [12])
    assert found["bounds"] == {"x": [-50, None]}
    assert set(found["parameters"]["K"]) == {"value", "stderr"}


@pytest.mark.parametrize(
    "words",
    [
        "experiment=lorenz_5 debug=fast_dev_run trainer=mps model.scheduler=null",
        "experiment=lorenz96 debug=profiler logger=[wandb,tensorboard] trainer.precision=16-mixed",
        "experiment=lotka_volterra debug=limit trainer.strategy=ddp_find_unused_parameters_true",
        "sweep=optuna debug=default hydra.sweeper.storage=sqlite:///study.db "
        "hydra.sweeper.study_name=NAME derivative=filter",
    ],
)
def test_the_added_groups_still_compose(train, words):
    assert "recipe:" in train(*words.split(), "--cfg", "job")


def test_the_experiments_and_extras_keep_their_names():
    rows = [f"{system}_{noise}" for system in ("lorenz", "rossler") for noise in (1, 5, 10)]
    for name in (*rows, "table1"):
        assert (ROOT / "conf/experiment" / f"{name}.yaml").exists()
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert {"netcdf", "tensorboard"} <= set(project["optional-dependencies"])
