"""The values that a config leaves to the preset or to our Python classes, where each is written."""

import copy
import dataclasses
import re
from functools import cache
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf

from hypersindy.assumptions import Assumptions
from hypersindy.model.spec import LibrarySpec
from hypersindy.settings import CONF, AutoSettings, PaperSettings, load_preset, nearest_preset
from hypersindy.systems.definitions import checked_number

Config = dict[str, Any]

RECIPES: dict[str, Any] = {"paper": PaperSettings, "auto": AutoSettings}
OBJECTS = ("data", "model", "callbacks")
_DEFAULT = re.compile(r"default|\$\{default:[\w.]+\}")


def is_default(value: Any) -> bool:
    """Of a value whose interpolations are not resolved yet."""
    return isinstance(value, str) and _DEFAULT.fullmatch(value) is not None


def defaults(recipe: str, preset: str | None = None) -> Config:
    """The `recipe` and `library` sections, the derivative and the assumptions."""
    settings, library = RECIPES[recipe](), dataclasses.asdict(LibrarySpec())
    derivative = settings.derivative
    if preset is not None:
        row = load_preset(preset)
        settings, library["constant"] = row.recipe, row.constant
        derivative = row.derivative or derivative
    return {
        "recipe": dataclasses.asdict(settings),
        "library": {k: list(v) if isinstance(v, tuple) else v for k, v in library.items()},
        "derivative": derivative,
        **dataclasses.asdict(Assumptions()),
    }


def implied_preset(recipe: str, presets: Any, noise: Any) -> str | None:
    """The row for a run that names none."""
    level = checked_number("noise", noise, least=0)
    return nearest_preset(str(presets), level) if recipe == "paper" else None


def spike_epoch(epochs: Any) -> int:
    """A spike that has no epoch starts at 40% of the run, as the paper's mostly do."""
    return round(0.4 * checked_number("recipe.epochs", epochs))


def usual_objects(config: Config) -> Config:
    """The sections `data`, `model` and `callbacks` as we ship them for this config's recipe."""
    epochs = config["trainer"].get("max_epochs")
    recipe = tuple(config["recipe"].items())
    return copy.deepcopy(_usual_objects(recipe, epochs if isinstance(epochs, int) else None))


@cache
def _usual_objects(settings: tuple[tuple[str, Any], ...], max_epochs: int | None) -> Config:
    recipe = dict(settings)
    known = {"recipe": recipe, "trainer": {"max_epochs": max_epochs}}
    sections = {name: shipped(f"{name}/{recipe['name']}") for name in OBJECTS}
    resolved: Any = OmegaConf.to_container(OmegaConf.create(known | sections), resolve=True)
    return {name: resolved[name] for name in OBJECTS}


@cache
def shipped(name: str) -> Any:
    """One of our config files, unresolved. Callers must leave it as it is."""
    return OmegaConf.to_container(OmegaConf.load(CONF / f"{name}.yaml"))


def _epochs(*, _root_: DictConfig) -> Any:
    return OmegaConf.select(_root_, "trainer.max_epochs") or _root_.recipe.epochs


def _default(key: str, *, _root_: DictConfig) -> Any:
    recipe, preset = _root_.recipe.name, None
    if not (HydraConfig.initialized() and HydraConfig.get().runtime.choices.get("preset")):
        preset = implied_preset(recipe, OmegaConf.select(_root_, "system.presets"), _root_.noise)
    value: Any = defaults(recipe, preset)
    for name in key.split("."):
        value = value[name]
    if value is None and key.endswith("_spike_epoch"):
        spike = OmegaConf.select(_root_, key.removesuffix("_epoch"))
        return None if spike is None else spike_epoch(_epochs(_root_=_root_))
    return value


OmegaConf.register_new_resolver("default", _default, replace=True)
OmegaConf.register_new_resolver("epochs", _epochs, replace=True)
