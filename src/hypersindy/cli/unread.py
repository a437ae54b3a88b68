"""Keys that were added to a config, and that nothing reads."""

import difflib
import re
from collections.abc import Iterator
from typing import Any

from hypersindy.cli.defaults import Config, shipped, usual_objects
from hypersindy.errors import InputError

_ADDED_BY_US = ("format", "system", "recipe", "data", "model", "callbacks", "preset", "trainer")
# The names that other projects give to our settings.
_SYNONYMS = {"lr": "learning_rate", "optimiser": "optimizer", "datamodule": "data"}


def unread(config: Config, raw: Config) -> list[str]:
    """A warning for each such key. Those that would be taken for an object's are removed.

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
