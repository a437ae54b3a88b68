"""Each override that builds or replaces an object, seen by its effect."""

import csv
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml

from hypersindy import HyperSINDy

ROOT = Path(__file__).parents[2]
MINE = """
import numpy as np
import torch
from lightning import Callback
from lightning.pytorch.loggers import Logger

from hypersindy.systems import polynomial_system
from hypersindy.training import HyperSINDyModule, TrajectoryDataModule

seen = {}


class Spy(Callback):
    def __init__(self, label=None):
        self.label = label

    def on_train_end(self, trainer, module):
        seen.update(label=self.label, trainer=trainer, module=module, data=trainer.datamodule)


class Rows(Logger):
    name = version = "rows"

    def log_hyperparams(self, params): ...

    def log_metrics(self, metrics, step):
        seen.setdefault("rows", []).append(metrics)


class Encoder(torch.nn.Linear):
    def __init__(self, features, latents):
        super().__init__(features, 2 * latents)

    def forward(self, features):
        return (super().forward(features) / 10).chunk(2, dim=1)


class Module(HyperSINDyModule):
    def __init__(self, colour, **arguments):
        super().__init__(**arguments)
        self.colour = colour


class Data(TrajectoryDataModule): ...


def decay(noise, rate=1):
    parameters = {"k": rate, "w": {"amplitude": noise}}
    return polynomial_system({"q": "-k * q + w"}, [5], parameters, steps=3000)


def wave():
    t = np.arange(500) * 0.02
    return np.stack([np.sin(t), np.cos(t)], axis=1), t
"""
SPY = "+callbacks.spy._target_=my_code.Spy"


@pytest.fixture
def seen(command, monkeypatch):
    """What the user's own code, which lies in the working folder, has seen."""
    Path("my_code.py").write_text(MINE)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield lambda: sys.modules["my_code"].seen
    sys.modules.pop("my_code", None)


@pytest.fixture
def paper(command):
    def run(*words, folder="run", epochs=3, code=0):
        usual = ("system=decay", "recipe=paper", *command.tiny, f"recipe.epochs={epochs}")
        return command(*usual, *words, f"hydra.run.dir={folder}", code=code)

    return run


def rows(folder="run"):
    return list(csv.DictReader(Path(folder, "metrics.csv").read_text().splitlines()))


def test_a_users_objects_are_built_and_used(paper, seen):
    paper(
        *(SPY, "+callbacks.spy.label=mine", "+logger.rows._target_=my_code.Rows"),
        *("model.optimizer._target_=torch.optim.SGD", "+model.optimizer.momentum=0.5"),
        *(
            "model.scheduler._target_=torch.optim.lr_scheduler.StepLR",
            "+model.scheduler.step_size=2",
        ),
        *("model.scheduler.gamma=0.1", "model.encoder._target_=my_code.Encoder"),
        *("model._target_=my_code.Module", "+model.colour=red"),
        *("data._target_=my_code.Data", "data.batch_size=50"),
        *("+trainer.accumulate_grad_batches=2", "+trainer.gradient_clip_val=3"),
        *("~callbacks.beta_warmup", "callbacks.thresholding=null", "recipe.beta=4"),
    )
    trainer, module = seen()["trainer"], seen()["module"]
    (optimizer,) = trainer.optimizers
    assert (seen()["label"], module.colour) == ("mine", "red")
    assert (type(optimizer), optimizer.defaults["momentum"]) == (torch.optim.SGD, 0.5)
    assert optimizer.param_groups[0]["lr"] == pytest.approx(0.0005)
    assert [type(part).__module__ for part in (module.encoder, seen()["data"])] == ["my_code"] * 2
    assert (trainer.global_step, trainer.gradient_clip_val) == (3 * 4, 3)
    assert "Thresholding" not in [type(callback).__name__ for callback in trainer.callbacks]
    assert [row["beta"] for row in seen()["rows"]] == [4, 4, 4]
    assert len(rows()) == 3
    assert HyperSINDy.load("run").variables_ == ["x"]


@pytest.mark.parametrize(
    ("words", "fused"), [((), True), (("+model.optimizer.fused=false",), False)]
)
def test_adam_is_fused_as_in_the_estimator_unless_the_user_says(paper, seen, words, fused):
    paper(SPY, *words, epochs=1)
    assert seen()["trainer"].optimizers[0].defaults["fused"] is fused


def test_lightnings_callbacks_watch_the_held_out_loss(paper):
    stop = ("+callbacks.stop._target_=lightning.pytorch.callbacks.EarlyStopping",)
    stop += tuple(
        f"+callbacks.stop.{w}" for w in ("monitor=val_loss", "min_delta=99", "patience=1")
    )
    best = (
        "+callbacks.best={_target_:lightning.pytorch.callbacks.ModelCheckpoint,monitor:val_loss}",
    )
    assert "Add holdout=0.2" in paper(*stop, folder="none", code=1).err
    paper(*stop, *best, "holdout=0.2", epochs=50)
    assert [bool(row["val_loss"]) for row in rows()] == [True, True]
    assert torch.load("run/checkpoints/last.ckpt")["epoch"] == 1
    assert len(list(Path("run/checkpoints").glob("epoch=*.ckpt"))) == 1


def test_a_run_starts_from_a_checkpoint(paper, command):
    paper("holdout=0.2", folder="first", epochs=2)
    start = ("holdout=0.2", "ckpt_path=first/checkpoints/last.ckpt")
    paper("holdout=0.2", folder="unbroken", epochs=4)
    paper(*start, epochs=4)
    assert command.read("run")["mean"] == command.read("unbroken")["mean"]
    assert rows() == rows("unbroken")
    paper(*start, "recipe.beta_spike=77", "recipe.beta_spike_epoch=0", folder="fork", epochs=3)
    assert [float(row["beta"]) == 77 for row in rows("fork")] == [False, False, True]
    assert "hidden_dim" in paper(*start, "recipe.hidden_dim=9", folder="other", code=1).err
    for key, value in {"optimizer._target_": "torch.optim.SGD", "scheduler.gamma": 0.5}.items():
        refusal = paper(*start, f"model.{key}={value}", folder="other", epochs=4, code=1).err
        assert "Cannot set model." in refusal
    assert "no checkpoint" in paper("ckpt_path=absent.ckpt", folder="other", code=1).err


def test_a_run_keeps_its_scheme_and_its_objects(paper, command):
    paper("derivative=forward", "model.optimizer.lr=0.1", "+trainer.accumulate_grad_batches=2")
    assert "model.optimizer.lr: 0.1" in next(Path("run").rglob("hparams.yaml")).read_text()
    command("resume=run", "trainer.max_epochs=4", "trainer=cpu")
    assert command.read("run")["derivative"] == "forward"
    (group,) = torch.load("run/checkpoints/last.ckpt")["optimizer_states"][0]["param_groups"]
    assert group["lr"] == pytest.approx(0.1 * 0.999**4)
    refusal = command("resume=run", "+trainer.accumulate_grad_batches=3", code=1).err
    assert "trainer.accumulate_grad_batches" in refusal


def test_several_loggers_and_tags(paper, command):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    paper("logger=[csv,tensorboard]", "tags=[night,2]")
    logged = EventAccumulator("run/tensorboard").Reload().Scalars("loss")
    assert [event.value for event in logged] == pytest.approx([float(r["loss"]) for r in rows()])
    assert command.read("run")["tags"] == ["night", "2"]


@pytest.mark.parametrize(
    ("name", "steps"), [("fast_dev_run", 1), ("default", 7), ("limit", 6), ("profiler", 7)]
)
def test_debugging_is_brief(paper, seen, name, steps):
    paper(f"debug={name}", SPY, "recipe.batch_size=50", epochs=500)
    assert seen()["trainer"].global_step == steps
    assert Path("run/fit-profile.txt").exists() == (name == "profiler")


def test_a_system_written_in_python(command, seen):
    quick = ("recipe.hypernetwork=false", "library.degree=1", "report=false")
    command("+system._target_=my_code.decay", "system.rate=4", *quick, "hydra.run.dir=a")
    assert command.read("a")["mean"] == [[0, pytest.approx(-4, abs=0.6)]]
    assert command.read("a")["metrics"]["missed_terms"] == 0
    command("system=python", "system._target_=my_code.wave", *quick, "hydra.run.dir=b")
    np.testing.assert_allclose(command.read("b")["mean"], [[0, 0, 1], [0, -1, 0]], atol=1e-3)


def test_the_auto_recipe_trains_for_whoever_gives_it_a_callback(command, seen):
    words = ("system=decay", "system.steps=600", "library.degree=1", "report=false")
    command(*words, SPY, "hydra.run.dir=run")
    assert seen()["trainer"].current_epoch == len(rows()) > 1
    assert "val_loss" in seen()["trainer"].callback_metrics


@pytest.mark.parametrize(
    ("words", "shown"),
    [
        (["system=rossler", "noise=10"], {"epochs": 600, "l0_spike": 1, "beta_start": 0.01}),
        (["experiment=lorenz96"], {"epochs": 999, "hidden_dim": 128}),
        (["+experiment=lotka_volterra", "recipe.beta_spike=9"], {"beta_spike_epoch": 100}),
    ],
)
def test_the_config_is_shown_with_its_real_values(command, words, shown):
    text = command(*words, "--cfg", "job").out
    config = yaml.safe_load(text)
    assert shown.items() <= config["recipe"].items()
    assert config["callbacks"]["thresholding"]["threshold"] == config["recipe"]["threshold"]
    assert config["derivative"] == "central4"
    assert "${" not in text and ": default" not in text


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("+callbacks.x._target_=nowhere.Thing", "Cannot load callbacks.x._target_"),
        ("+callbacks.x._target_=collections.Counter", "Counter is no callback"),
        ("+model.optimizer.momentum=1", "'model.optimizer.momentum'"),
        ("model.optimizer.lr=-1", "Invalid learning rate"),
        ("+trainer.accumulate_grad_batch=2", "Did you mean trainer.accumulate_grad_batches"),
        ("trainer.accumulate_grad_batches=2", "+trainer.accumulate_grad_batches"),
        ("+trainer.limit_train_batches=-1", "limit_train_batches"),
        ("data=auto", "must derive from hypersindy.training.TrajectoryDataModule"),
        ("model.encoder=3", "needs a _target_"),
        ("trainer=mps", "GPU"),
    ],
)
def test_a_wrong_object_is_named(paper, word, message):
    if word == "trainer=mps" and torch.backends.mps.is_available():
        pytest.skip("this machine has one")
    assert message in paper(word, code=1).err


def test_a_key_that_nothing_reads_is_pointed_out(paper, command):
    nearest = {
        "sed": "seed",
        "model.optimiser.lr": "model.optimizer.lr",
        "data.holdout": "holdout",
        "callbacks.threshold.interval": "callbacks.thresholding.interval",
    }
    shown = paper(*(f"+{key}=1" for key in nearest), "+level=2", "noise=${level}", epochs=1).out
    warnings = " ".join(shown.split())
    for key, real in nearest.items():
        assert f"Warning: Nothing reads the key {key}. The nearest real key is {real}." in warnings
    assert "level" not in warnings


def test_help_and_a_fit_that_needs_no_training_load_no_torch(tmp_path):
    script = f"""
import sys
from hypersindy.cli.commands.train import train
assert train(["--help"]) == 0 and train(["sead=1"]) == 1 and train(["recipe.epochs=0"]) == 1
assert not {{"torch", "scipy", "pandas", "hypersindy.cli.runs.job"}} & set(sys.modules)
words = ["system.path={ROOT}/data/oscillator.csv", "report=false", "hydra.run.dir=run"]
assert train(["system=file", *words]) == 0
assert not {{"torch", "lightning"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    (row,) = rows(tmp_path / "run")
    assert int(row["live_terms"]) > 0
