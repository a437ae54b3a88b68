from dataclasses import fields

import numpy as np
import pytest
import torch
import yaml
from hydra import compose, initialize_config_dir
from hydra.core.hydra_config import HydraConfig
from lightning import Callback, LightningDataModule, LightningModule, Trainer

from hypersindy.cli.config.arguments import for_hydra
from hypersindy.cli.config.objects import load_source, loggers_of, parts_of, run_options
from hypersindy.cli.config.resolving import assumptions_of, recipe_of, resolve
from hypersindy.model.spec import LibrarySpec
from hypersindy.settings import CONF, AutoSettings, PaperSettings, load_preset

CHOICES = sorted(f"{path.parent.name}={path.stem}" for path in CONF.glob("*/*.yaml"))


def resolved(*overrides):
    with initialize_config_dir(str(CONF), version_base="1.3"):
        composed = compose("config", list(overrides), return_hydra_config=True)
        HydraConfig.instance().set_config(composed)
        try:
            job = composed.copy()
            job._set_flag("struct", False)
            del job["hydra"]
            return resolve(job, composed.hydra.runtime.choices)
        finally:
            HydraConfig.instance().cfg = None


@pytest.mark.parametrize("choice", CHOICES)
def test_every_config_composes_and_instantiates(choice, tmp_path):
    extra = ["system.steps=50"]
    if choice == "system=file":
        np.savetxt(tmp_path / "x.csv", np.random.default_rng(0).normal(size=(50, 2)), delimiter=",")
        extra = [f"system.path='{tmp_path}/x.csv'", "system.dt=1"]
    elif choice == "system=python":
        extra = ["system._target_=hypersindy.systems.lorenz96", "+system.steps=50"]
    elif choice == "system=text":
        extra.append("system.text='dx/dt = y; dy/dt = -x; x(0) = 1; y(0) = 0'")
    elif choice.endswith("=auto"):
        extra.append("recipe=auto")
    config, notes = resolved(choice, *(word for word in extra if word != choice))
    assert not any("Warning" in note for note in notes)
    data = load_source(config).data
    assert len(data) == 50
    assert len(LibrarySpec(**config["library"]).build(data.variables)) >= 9
    assert recipe_of(config).epochs > 0
    assert run_options(config).num_nodes == 1
    parts = parts_of(config)
    assert issubclass(parts.module.func, LightningModule)
    assert issubclass(parts.data.func, LightningDataModule)
    assert parts.trainer.func is Trainer
    assert all(isinstance(callback, Callback) for callback in parts.callbacks)
    assert parts.scheduler(parts.optimizer([torch.nn.Parameter(torch.ones(1))])).get_last_lr()
    loggers = list(loggers_of(config, tmp_path, run=None))
    assert len(loggers) == 1 + (choice == "logger=tensorboard")
    assert yaml.safe_load(yaml.safe_dump(config)) == config


@pytest.mark.parametrize("settings", [PaperSettings, AutoSettings])
def test_the_command_has_the_estimators_settings_and_defaults(settings):
    listed = yaml.safe_load((CONF / f"recipe/{settings.name}.yaml").read_text())
    assert set(listed) - {"name"} == {field.name for field in fields(settings)}
    config, _ = resolved("system=file", f"recipe={settings.name}")
    assert recipe_of(config) == settings()
    assert config["derivative"] == settings.derivative
    assert LibrarySpec(**config["library"]).plain() == LibrarySpec().plain()


@pytest.mark.parametrize(
    ("overrides", "preset", "noise"),
    [
        ([], "lorenz_1", 1),
        (["system=lorenz96"], "lorenz96_10", 10),
        (["system=rossler", "noise=4"], "rossler_5", 4),
        (["system=lotka_volterra"], "lotka_volterra", 1),
        (["noise=10", "preset=rossler_1"], "rossler_1", 10),
        (["sweep=table1", "system=rossler", "noise=10"], "rossler_rmse_10", 10),
        (["system=file", "recipe=paper", "preset=lorenz_1"], "lorenz_1", 1),
    ],
)
def test_system_and_noise_choose_the_row(overrides, preset, noise):
    config, notes = resolved(*overrides)
    assert (config["preset"], config["noise"]) == (preset, noise)
    assert recipe_of(config) == load_preset(preset).recipe
    assert config["library"]["constant"] == load_preset(preset).constant
    assert preset in notes[0]
    assert ("nearest" in notes[0]) == (noise == 4)


@pytest.mark.parametrize("preset", [[], ["preset=lorenz_1"]])
def test_what_is_typed_wins_over_the_preset(preset):
    # Each value is also the recipe's own default, so it can't be told from one by its value.
    typed = ["recipe.epochs=499", "recipe.beta_spike=null", "library.constant=true"]
    config, _ = resolved(*typed, *preset)
    assert (config["recipe"]["epochs"], config["recipe"]["beta_spike"]) == (499, None)
    assert config["library"]["constant"] is True
    assert config["recipe"]["l0_spike"] == 10


def test_files_get_the_auto_recipe_and_the_papers_systems_can():
    for overrides in (["system=file"], ["system=lorenz", "recipe=auto"]):
        config, _ = resolved(*overrides)
        assert (config["recipe"]["name"], config["preset"]) == ("auto", None)


def test_a_spike_with_no_epoch_gets_one():
    config, _ = resolved("system=lotka_volterra", "recipe.beta_spike=50")
    assert config["recipe"]["beta_spike_epoch"] == 100


def test_noise_that_nothing_uses_is_pointed_out():
    assert "no effect" in resolved("system=file", "noise=3")[1][-1]


def test_what_is_known_is_given_by_any_variables_name():
    typed = ["bounds.θ=(0, None)", "bounds.flow (l/s)=[1,2]", "delays={'pump 2': 15}", "periods=12"]
    config, _ = resolved("system=file", *map(for_hydra, typed), for_hydra("library.force.θ=[ω]"))
    assert assumptions_of(config).given() == {
        "bounds": {"θ": [0, None], "flow (l/s)": [1, 2]},
        "delays": {"pump 2": 15},
        "periods": [12],
    }
    assert config["library"]["force"] == {"θ": ["ω"]}


@pytest.mark.parametrize(
    ("words", "hypernetwork"),
    [
        (["trainer.threads=2", "recipe.keep_glitches=true"], "auto"),
        ([f"recipe.epochs={AutoSettings.epochs}"], True),
        (["trainer.checkpoint_seconds=1"], True),
        (["recipe.epochs=3", "recipe.hypernetwork=false"], False),
    ],
)
def test_a_training_setting_asks_for_training(words, hypernetwork):
    assert resolved("system=file", *words)[0]["recipe"]["hypernetwork"] == hypernetwork
