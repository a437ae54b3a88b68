"""From Hydra's composed config to the plain, complete one that a run's folder keeps."""

import codecs
import copy
import dataclasses
import difflib
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from omegaconf import DictConfig, OmegaConf, open_dict

from hypersindy.assumptions import Assumptions
from hypersindy.cli.config.arguments import decoded, is_equations
from hypersindy.cli.config.defaults import (
    OBJECTS,
    RECIPES,
    Config,
    defaults,
    implied_preset,
    is_default,
    shipped,
    spike_epoch,
    usual_objects,
)
from hypersindy.cli.terminal import unknown
from hypersindy.errors import InputError
from hypersindy.language.formula import MAX_LENGTH
from hypersindy.language.reader import names_in
from hypersindy.settings import AutoSettings, PaperSettings, changed
from hypersindy.systems.definitions import checked_number
from hypersindy.training.options import DECIDING

_FORMAT = 1
_ASSUMPTIONS = [field.name for field in dataclasses.fields(Assumptions)]
_ADDED_BY_US = ("format", "system", "recipe", "data", "model", "callbacks", "preset", "trainer")
# The names that other projects give to our settings.
_SYNONYMS = {"lr": "learning_rate", "optimiser": "optimizer", "datamodule": "data"}


def plain(composed: DictConfig) -> Config:
    config: Any = OmegaConf.to_container(composed, resolve=True, throw_on_missing=True)
    return config


def resolve(
    composed: DictConfig, choices: Mapping[str, Any], scheme: str | None = None
) -> tuple[Config, list[str]]:
    """The config with every default filled in and checked, and notes on what was chosen.

    `choices` holds the option taken from each of Hydra's groups. `scheme` is the derivative with
    which the paper's recipe began this run or sweep, which holds unless another is given.
    """
    raw: Any = OmegaConf.to_container(composed)
    for key in ("system", "recipe", "library", "trainer", "logger"):
        if not isinstance(composed.get(key), DictConfig):
            raise InputError(f"The config has no section {key!r}. See --help.")
    filled, notes = _fill(composed, raw, choices.get("preset"), scheme)
    complete = copy.deepcopy(composed)
    with open_dict(complete):  # the other sections refer to the recipe's values
        complete.recipe = filled["recipe"]
    config = {"format": _FORMAT, **plain(complete), **filled}
    for key in ("resume", "overwrite"):  # these belong to one command, not to the run
        config.pop(key, None)
    config = with_later_keys(config)
    config.pop("began_in", None)  # a user's own recipe may have no files in those groups
    notes += [f"Warning: {warning}" for warning in _unread(config, raw)]
    check_values(config)
    system = config["system"]
    system.setdefault("name", choices.get("system"))
    for section, key in ((system, "path"), (config, "ckpt_path")):
        if section.get(key) is not None:
            section[key] = absolute(section[key])
    if config["known"] is not None:
        config["known"] = equations_in("known", config["known"])
    if system.get("kind") == "text":
        system["text"] = equations_in("system.text", system.get("text"))
    is_noisy = _uses_noise(composed.system) or "noise" in names_in(system.get("text") or "")
    if config["noise"] != system.get("default_noise", 1) and not is_noisy:
        notes.append(f"noise={config['noise']} has no effect on system={system['name']}.")
    if config["recipe"].get("hypernetwork") == "auto" and _sets_the_trainer(config["trainer"]):
        config["recipe"]["hypernetwork"] = True
    return config, notes


def with_later_keys(config: Config) -> Config:
    """A run that is older than a key ran with that key's default."""
    usual = defaults("auto")
    later: Config = {key: usual[key] for key in _ASSUMPTIONS} | {"tags": [], "ckpt_path": None}
    if config["recipe"]["name"] == "paper":
        config = config | {"recipe": _with_missing(config["recipe"], defaults("paper")["recipe"])}
    if not config.keys() >= set(OBJECTS):
        later |= usual_objects(config) | {"began_in": "0.1.0"}
    elif isinstance(config["model"], dict) and "scheduler_interval" not in config["model"]:
        config = copy.deepcopy(config)
        config["model"] |= {"scheduler_interval": "epoch"}
        if thresholding := (config["callbacks"] or {}).get("thresholding"):
            thresholding.setdefault("patience", config["recipe"].get("threshold_patience"))
    return (
        _with_missing(config, later)
        | {"library": usual["library"] | config["library"]}
        | {"trainer": shipped("trainer/default") | config["trainer"]}
    )


def _with_missing(section: Config, usual: Config) -> Config:
    return section | {key: value for key, value in usual.items() if key not in section}


def recipe_of(config: Config) -> PaperSettings | AutoSettings:
    values = dict(config["recipe"])
    return RECIPES[values.pop("name")](**values)


def assumptions_of(config: Config) -> Assumptions:
    return Assumptions(**{key: config[key] for key in _ASSUMPTIONS})


def absolute(path: Any) -> str | list[str]:
    """So that a run resumes from any folder."""
    if isinstance(path, list):
        return [str(absolute(each)) for each in path]
    return os.path.abspath(os.path.expanduser(str(path)))


def equations_in(key: str, value: Any) -> str:
    """The text itself, so that the run's config holds it whatever becomes of its file."""
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"Give {key} a file of equations, or the equations, as in 'dx/dt = -k*x'.")
    if is_equations(value):
        return value
    try:
        with open(os.path.expanduser(value), "rb") as file:
            content = file.read(4 * MAX_LENGTH + 4)
        is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = content.decode("utf-16" if is_wide else "utf-8-sig")
    except OSError as error:
        raise InputError(f"Cannot read {key}={value}: {error.strerror}.") from None
    except ValueError:
        raise InputError(f"Cannot read {key}={value} as text. Save it as UTF-8.") from None
    if not is_equations(text):
        raise InputError(f"{key}={value} holds no equation. Write one, such as dx/dt = -k*x.")
    return text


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
    if isinstance(config["ckpt_path"], list | dict):
        raise InputError("ckpt_path must be the path of one checkpoint.")
    tags = config["tags"] if isinstance(config["tags"], list) else [config["tags"]]
    if any(isinstance(tag, list | dict) for tag in tags):
        raise InputError("tags must be a list of words, such as tags=[baseline,night].")
    config["tags"] = [str(tag) for tag in tags if tag is not None]
    trainer = config["trainer"]
    _check_whole("trainer.threads", trainer["threads"], 1, 10**4)
    if trainer["max_epochs"] is not None:
        _check_whole("trainer.max_epochs", trainer["max_epochs"], 1, 10**9)
    checked_number("trainer.checkpoint_seconds", trainer["checkpoint_seconds"], least=0)
    if uses_wandb(config):
        from hypersindy.cli.runs import tracking

        tracking.check(config["logger"], config["tags"])


def uses_wandb(config: Config) -> bool:
    return "project" in config["logger"] or config["logger"].get("name") == "wandb"


def check_switch(key: str, value: Any) -> None:
    if value not in (True, False):
        raise InputError(f"{key} must be true or false, not {value!r}.")


def differences(old: Config, new: Config) -> list[str]:
    """The keys that could change the result and differ. The data are compared by content."""
    before, after = _deciding(old), _deciding(new)
    return sorted(key for key in before.keys() | after.keys() if before.get(key) != after.get(key))


def customised(config: Config) -> dict[str, Any]:
    """The keys of `data`, `model` and `callbacks` that differ from ours for the same recipe."""
    ours, given = flat(usual_objects(config)), flat({name: config[name] for name in OBJECTS})
    return {
        key: "(removed)" if given.get(key) is None else given[key]
        for key in sorted(ours.keys() | given.keys())
        if ours.get(key) != given.get(key)
    }


def flat(config: Config, prefix: str = "") -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for key, value in config.items():
        name = f"{prefix}{key}"
        entries |= flat(value, f"{name}.") if isinstance(value, dict) else {name: value}
    return entries


def _deciding(config: Config) -> dict[str, Any]:
    config = with_later_keys(config)
    free = (*OBJECTS, "logger", "trainer", "report", "tags", "began_in")
    values = flat({key: value for key, value in config.items() if key not in free})
    return (values | customised(config)) | {
        "system.path": None,
        **{f"trainer.{key}": config["trainer"].get(key) for key in ("max_epochs", *DECIDING)},
        "recipe.hypernetwork": bool(values.get("recipe.hypernetwork")),
    }


def _check_whole(key: str, value: Any, least: int, most: int) -> None:
    if type(value) is not int or not least <= value <= most:
        raise InputError(f"{key} must be a whole number from {least} to {most:,}, not {value!r}.")


def _uses_noise(system: DictConfig) -> bool:
    return system.get("kind") == "lorenz96" or "_target_" in system or "${noise}" in str(system)


def _sets_the_trainer(trainer: Config) -> bool:
    return trainer | {"threads": None} != shipped("trainer/default") | {"threads": None}


def _given(composed: DictConfig, raw: Any, keys: Iterable[str]) -> Config:
    """Those of `keys` that the user or a file has set, resolved."""
    written = raw if isinstance(raw, dict) else plain(composed)
    chosen = [key for key in keys if key in written and not is_default(written[key])]
    values = {key: composed[key] for key in chosen}
    return {key: plain(v) if OmegaConf.is_config(v) else v for key, v in values.items()}


def _fill(
    composed: DictConfig, raw: Config, preset: str | None, scheme: str | None
) -> tuple[Config, list[str]]:
    """Lay what the user gave over the preset, and that over the defaults."""
    name, notes = composed.recipe.get("name"), []
    if name not in tuple(RECIPES):
        raise InputError(unknown("recipe", str(name), RECIPES))
    if preset and name != "paper":
        raise InputError(f"preset={preset} is a row of the paper's recipe. Add recipe=paper.")
    if preset:  # Hydra has merged it already
        usual = defaults(name)
        notes.append(f"Recipe: paper, with the preset {preset}.")
    else:
        preset = implied_preset(name, composed.system.get("presets"), composed.noise)
        usual = defaults(name, preset)
        notes += [_preset_note(preset, composed.noise)] if name == "paper" else []
    if scheme and name == "paper":
        usual["derivative"] = scheme
    recipe, library = (
        _given(composed[key], raw[key], composed[key]) for key in ("recipe", "library")
    )
    del recipe["name"]
    check_keys("recipe", recipe, usual["recipe"])
    check_keys("library", library, usual["library"])
    if name == "paper":
        epochs = composed.trainer.get("max_epochs")
        recipe = _with_timed_spikes(usual["recipe"] | recipe, epochs, notes)
    library = usual["library"] | {key: decoded(v) for key, v in library.items() if v is not None}
    check_switch("library.constant", library["constant"])
    others = _given(composed, raw, ("derivative", *_ASSUMPTIONS))
    derivative = others.pop("derivative", None)
    assumptions = Assumptions(**{key: decoded(v) for key, v in others.items() if v is not None})
    return {
        "preset": preset,
        "recipe": {"name": name, **dataclasses.asdict(changed(RECIPES[name](), recipe))},
        "library": library,
        "derivative": usual["derivative"] if derivative is None else str(derivative),
        **dataclasses.asdict(assumptions),
    }, notes


def _preset_note(preset: str | None, noise: float) -> str:
    if preset is None:
        return "Recipe: paper, with no preset, since the paper has no row for this system."
    level = preset.rpartition("_")[2]
    nearest = (
        f", the nearest row to noise={noise}" if level.isdigit() and int(level) != noise else ""
    )
    return f"Recipe: paper, with the preset {preset}{nearest}."


def _with_timed_spikes(recipe: Config, max_epochs: int | None, notes: list[str]) -> Config:
    """The named sweeps vary the spikes of systems whose preset has none."""
    for spike in ("beta_spike", "l0_spike"):
        if recipe[spike] is not None and recipe[f"{spike}_epoch"] is None:
            recipe[f"{spike}_epoch"] = spike_epoch(max_epochs or recipe["epochs"])
            notes.append(f"recipe.{spike} begins at epoch {recipe[f'{spike}_epoch']}.")
    return recipe


def _unread(config: Config, raw: Config) -> list[str]:
    """A warning for each added key that nothing reads. Those among objects' keys are removed.

    `raw` is the config before its interpolations were resolved. In `recipe`, `library`, `system`
    and `trainer`, and among an object's arguments, an unknown key is an error instead.
    """
    referred = set(re.findall(r"\$\{(?:oc\.select:)?\s*(\w+)", str(raw)))
    known = {*shipped("config"), *_ADDED_BY_US, "logger", *referred}
    stray = [str(key) for key in config if key not in known]
    found = [leaf for key in stray for leaf in _leaves(key, config[key])]
    for name in ("data", "model", "callbacks"):
        config[name] = {} if config[name] is None and name == "callbacks" else config[name]
        if not isinstance(config[name], dict):
            raise InputError(f"{name} must be a section of keys, not {config[name]!r}. See --help.")
    for name, key in list(_in_sections(config)):
        found += _leaves(f"{name}.{key}", config[name].pop(key))
    real = [leaf for key in config if key not in stray for leaf in _leaves(key, config[key])]
    return [f"Nothing reads the key {key}. {_hint(key, real)}" for key in found]


def _in_sections(config: Config) -> Iterator[tuple[str, str]]:
    usual = usual_objects(config)
    for name in ("data", "model"):
        # A class of the user's own may take any argument.
        if config[name].get("_target_") == usual[name]["_target_"]:
            yield from (
                (name, key) for key in config[name] if key not in {*usual[name], "_partial_"}
            )
    for name in ("callbacks", "logger"):
        for key, entry in config[name].items():
            is_object = entry is None or (isinstance(entry, dict) and "_target_" in entry)
            flat = name == "logger" and not isinstance(entry, dict)
            if not is_object and not (flat and (key == "name" or "project" in config[name])):
                yield name, key


def _leaves(name: str, value: Any) -> list[str]:
    if not isinstance(value, dict) or not value:
        return [name]
    return [leaf for key, inner in value.items() for leaf in _leaves(f"{name}.{key}", inner)]


def _hint(key: str, real: list[str]) -> str:
    meant = ".".join(_SYNONYMS.get(word, word) for word in key.split("."))

    def likeness(other: str) -> float:
        pairs = [(meant.rpartition(".")[2], other.rpartition(".")[2]), (meant, other), (key, other)]
        leaf, *whole = (difflib.SequenceMatcher(None, *pair).ratio() for pair in pairs)
        return max(leaf + 0.3 * whole[0], 1.3 * max(whole))

    section, _, rest = key.partition(".")
    nearest = f"The nearest real key is {max(real, key=likeness)}."
    if section in ("callbacks", "logger") and "." in rest:
        return f"{nearest} A new entry needs +{section}.{rest.partition('.')[0]}._target_=..."
    return nearest
