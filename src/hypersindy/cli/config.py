"""From Hydra's composed config to the plain, complete one that a run's folder keeps."""

import dataclasses
import os
from collections.abc import Iterable, Mapping
from typing import Any

from omegaconf import DictConfig, OmegaConf

from hypersindy.assumptions import Assumptions
from hypersindy.cli.terminal import unknown
from hypersindy.errors import InputError
from hypersindy.settings import AutoSettings, PaperSettings, load_preset, nearest_preset
from hypersindy.systems.parameters import checked_number
from hypersindy.terms.spec import LibrarySpec

Config = dict[str, Any]

_FORMAT = 1
_RECIPES: dict[str, Any] = {"paper": PaperSettings, "auto": AutoSettings}
_ASSUMPTIONS = [field.name for field in dataclasses.fields(Assumptions)]
_TRAINER_KEYS = (
    *("accelerator", "devices", "num_nodes", "strategy", "precision"),
    *("max_epochs", "threads", "checkpoint_seconds"),
)


def plain(composed: DictConfig) -> Config:
    config: Any = OmegaConf.to_container(composed, resolve=True, throw_on_missing=True)
    return config


def resolve(composed: DictConfig, choices: Mapping[str, Any]) -> tuple[Config, list[str]]:
    """The config with every default filled in and checked, and notes on what was chosen.

    `choices` holds the option taken from each of Hydra's groups.
    """
    config = {"format": _FORMAT, **plain(composed)}
    for key in ("system", "recipe", "library", "trainer", "logger"):
        if not isinstance(config.get(key), dict):
            raise InputError(f"The config has no section {key!r}. See --help.")
    for key in ("resume", "overwrite"):  # these belong to one command, not to the run
        config.pop(key, None)
    check_values(config)
    system = config["system"]
    system.setdefault("name", choices.get("system"))
    if system.get("path") is not None:
        system["path"] = absolute(system["path"])
    notes = _fill_recipe(config, choices.get("preset"))
    config |= dataclasses.asdict(assumptions_of(config))
    if config["noise"] != system.get("default_noise", 1) and not _uses_noise(composed.system):
        notes.append(f"noise={config['noise']} has no effect on system={system['name']}.")
    return config, notes


def recipe_of(config: Config) -> PaperSettings | AutoSettings:
    values = dict(config["recipe"])
    return _RECIPES[values.pop("name")](**values)


def assumptions_of(config: Config) -> Assumptions:
    return Assumptions(**_given({key: config[key] for key in _ASSUMPTIONS if key in config}))


def absolute(path: Any) -> str | list[str]:
    """So that a run resumes from any folder."""
    if isinstance(path, list):
        return [str(absolute(each)) for each in path]
    return os.path.abspath(os.path.expanduser(str(path)))


def check_keys(section: str, given: Iterable[str], known: Iterable[str]) -> None:
    names = list(known)
    for key in given:
        if key not in names:
            raise InputError(unknown("key", f"{section}.{key}", names))


def check_values(config: Config) -> None:
    checked_number("noise", config["noise"], least=0)
    _check_whole("seed", config["seed"], 0, 2**32 - 1)
    if checked_number("holdout", config["holdout"], least=0) >= 1:
        raise InputError(f"holdout is a share of the rows, below 1, not {config['holdout']}.")
    check_switch("report", config["report"])
    trainer = config["trainer"]
    check_keys("trainer", trainer, _TRAINER_KEYS)
    _check_whole("trainer.threads", trainer["threads"], 1, 10**4)
    if trainer["max_epochs"] is not None:
        _check_whole("trainer.max_epochs", trainer["max_epochs"], 1, 10**9)
    checked_number("trainer.checkpoint_seconds", trainer["checkpoint_seconds"], least=0)


def check_switch(key: str, value: Any) -> None:
    if value not in (True, False):
        raise InputError(f"{key} must be true or false, not {value!r}.")


def differences(old: Config, new: Config) -> list[str]:
    """The keys that could change the result and differ. The data are compared by content."""
    before, after = flat(_with_later_keys(old)), flat(_with_later_keys(new))
    free = ("logger.", "trainer.", "report", "system.path")
    return sorted(
        key
        for key in before.keys() | after.keys()
        if before.get(key) != after.get(key)
        and (key == "trainer.max_epochs" or not key.startswith(free))
    )


def _with_later_keys(config: Config) -> Config:
    """A run that is older than a key ran with that key's default."""
    library = _library_defaults() | config["library"]
    return dataclasses.asdict(Assumptions()) | config | {"library": library}


def _library_defaults() -> Config:
    values = dataclasses.asdict(LibrarySpec()).items()
    return {key: list(value) if isinstance(value, tuple) else value for key, value in values}


def flat(config: Config, prefix: str = "") -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for key, value in config.items():
        name = f"{prefix}{key}"
        entries |= flat(value, f"{name}.") if isinstance(value, dict) else {name: value}
    return entries


def _check_whole(key: str, value: Any, least: int, most: int) -> None:
    if type(value) is not int or not least <= value <= most:
        raise InputError(f"{key} must be a whole number from {least} to {most:,}, not {value!r}.")


def _uses_noise(system: DictConfig) -> bool:
    return system.get("kind") == "lorenz96" or "${noise}" in str(system)


def _given(section: Config) -> Config:
    return {key: value for key, value in section.items() if value != "default"}


def _fill_recipe(config: Config, preset: str | None) -> list[str]:
    """Lay what the user gave over the preset, and that over the defaults."""
    recipe, library, notes = _given(config["recipe"]), _given(config["library"]), []
    name = recipe.pop("name", None)
    if name not in _RECIPES:
        raise InputError(unknown("recipe", str(name), _RECIPES))
    if preset and name != "paper":
        raise InputError(f"preset={preset} is a row of the paper's recipe. Add recipe=paper.")
    check_keys("recipe", recipe, (field.name for field in dataclasses.fields(_RECIPES[name])))
    check_keys("library", library, (field.name for field in dataclasses.fields(LibrarySpec)))
    base = _RECIPES[name]()
    if preset:  # Hydra has merged it already
        notes.append(f"Recipe: paper, with the preset {preset}.")
    elif name == "paper":
        preset = nearest_preset(str(config["system"].get("presets")), config["noise"])
        notes.append(_preset_note(preset, config["noise"]))
        if preset:
            row = load_preset(preset)
            base, library = row.recipe, {"constant": row.constant} | library
    recipe = dataclasses.asdict(base) | recipe
    if name == "paper":
        _time_spikes(recipe, config["trainer"]["max_epochs"], notes)
    config["preset"] = preset
    config["recipe"] = {"name": name, **dataclasses.asdict(_RECIPES[name](**recipe))}
    config["library"] = _library_defaults() | {
        key: value for key, value in library.items() if value is not None
    }
    check_switch("library.constant", config["library"]["constant"])
    if config["derivative"] in ("default", None):
        config["derivative"] = base.derivative
    config["derivative"] = str(config["derivative"])
    return notes


def _preset_note(preset: str | None, noise: float) -> str:
    if preset is None:
        return "Recipe: paper, with no preset, since the paper has no row for this system."
    level = preset.rpartition("_")[2]
    nearest = (
        f", the nearest row to noise={noise}" if level.isdigit() and int(level) != noise else ""
    )
    return f"Recipe: paper, with the preset {preset}{nearest}."


def _time_spikes(recipe: Config, max_epochs: int | None, notes: list[str]) -> None:
    """Start a spike that has no epoch at 40% of the run, as the paper's mostly do.

    The named sweeps vary the spikes of systems whose preset has none.
    """
    epochs = checked_number("recipe.epochs", max_epochs or recipe["epochs"])
    for spike in ("beta_spike", "l0_spike"):
        if recipe[spike] is not None and recipe[f"{spike}_epoch"] is None:
            recipe[f"{spike}_epoch"] = round(0.4 * epochs)
            notes.append(f"recipe.{spike} begins at epoch {recipe[f'{spike}_epoch']}.")
