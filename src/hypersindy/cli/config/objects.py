"""Building what a config names: its data, and each `_target_`, which alone may import torch."""

import hashlib
import inspect
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from hydra.errors import InstantiationException
from hydra.utils import get_class, instantiate

from hypersindy.cli.config.defaults import shipped, usual_objects
from hypersindy.cli.config.resolving import Config, check_keys, customised, flat, uses_wandb
from hypersindy.cli.terminal import unknown
from hypersindy.data.trajectories import Trajectories
from hypersindy.errors import InputError
from hypersindy.language.reader import names_in
from hypersindy.model.model import Model
from hypersindy.systems.definitions import System, lorenz96, polynomial_system, text_system
from hypersindy.training.options import RunOptions
from hypersindy.training.parts import Parts, build

_OF_THE_MODEL = ("encoder", "decoder", "optimizer", "scheduler")
_OPTIONS = [key for key in shipped("trainer/default") if key != "_target_"]
_ABOUT = ("name", "kind", "presets", "default_noise")
_LORENZ96_KEYS = ("dim", "forcing", "dt", "steps", "substeps", "sensor_noise")


def run_options(config: Config, **others: Any) -> RunOptions:
    trainer, usual = config["trainer"], shipped("trainer/default")
    added = {k: v for k, v in trainer.items() if k not in _OPTIONS and v != usual.get(k)}
    options = {key: trainer[key] for key in _OPTIONS}
    if isinstance(options["strategy"], dict):
        options["strategy"] = made("trainer.strategy", options["strategy"])
    return RunOptions(
        **options,
        ckpt_path=config["ckpt_path"] and Path(config["ckpt_path"]),
        parts=partial(parts_of, config),
        custom=customised(config) | flat(added, "trainer."),
        **others,
    )


def parts_of(config: Config) -> Parts:
    usual, model = usual_objects(config), config["model"]
    handed: dict[str, Any] = {
        name: factory(f"model.{name}", model[name], usual["model"][name])
        for name in _OF_THE_MODEL
        if model.get(name) is not None
    }
    handed.setdefault("scheduler", False)
    own = {key: value for key, value in model.items() if key not in _OF_THE_MODEL}
    extras = own.pop("extra_losses", None) or {}
    if not isinstance(extras, dict):
        raise InputError("Name each extra loss, as in +model.extra_losses.NAME._target_=...")
    module = _derived("model", own, usual["model"])
    if losses := {name: _loss(name, entry) for name, entry in extras.items() if entry is not None}:
        module = partial(module, extra_losses=losses)
    return Parts(
        data=_derived("data", config["data"], usual["data"]),
        module=module,
        trainer=factory(
            "trainer", {k: v for k, v in config["trainer"].items() if k not in _OPTIONS}
        ),
        callbacks=[
            made(f"callbacks.{name}", entry, usual["callbacks"].get(name))
            for name, entry in config["callbacks"].items()
            if entry is not None
        ],
        **handed,
    )


def loggers_of(config: Config, folder: Path, run: Any, only_added: bool = False) -> Iterator[Any]:
    """Each is made when it is asked for. `run` is W&B's, if there is one.

    `only_added` leaves out the CSV and W&B loggers, which need no Lightning to take a result.
    """
    entries = shipped("logger/csv") | (shipped("logger/wandb") if run is not None else {})
    for name, entry in (entries | config["logger"]).items():
        ours = name == "csv" or (name == "wandb" and uses_wandb(config))
        if not isinstance(entry, dict) or (ours and only_added):
            continue
        if name == "csv" or not ours:
            yield _logger(name, entry, save_dir=str(folder))
        elif run is not None:
            yield _logger(name, entry, experiment=run)


def factory(key: str, entry: Any, usual: Mapping[str, Any] | None = None) -> "partial[Any]":
    """The entry's `_target_` with its arguments bound, or an error that names the key at fault.

    Where the target is not the `usual` one, the usual arguments that it does not take are left out.
    """
    if not isinstance(entry, dict) or not isinstance(entry.get("_target_"), str):
        raise InputError(f"{key} needs a _target_: the dotted name of a class or a function.")
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())  # an installed command does not look where the user stands
    try:
        bound = instantiate({**entry, "_partial_": True}, _convert_="all")
    except InstantiationException as error:
        cause: BaseException = error
        while cause.__cause__ is not None:
            cause = cause.__cause__
        raise InputError(
            f"Cannot load {key}._target_={entry['_target_']}: {cause}. Give a dotted name such as "
            "mymodule.MyClass, whose module is installed or lies in this folder."
        ) from error
    parameters = inspect.signature(bound.func).parameters
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        return bound
    for name in [name for name in bound.keywords if name not in parameters]:
        if usual is None or name not in usual or usual[name] != entry[name]:
            raise InputError(unknown("key", f"{key}.{name}", parameters))
        del bound.keywords[name]
    return bound


def made(key: str, entry: Any, usual: Mapping[str, Any] | None = None, **offered: Any) -> Any:
    """The entry's object. It is also given those of the `offered` arguments that it names."""
    return build(factory(key, entry, usual), **offered)


def _loss(name: str, entry: Any) -> Any:
    """A class is made, and a function keeps its arguments."""
    bound = factory(f"model.extra_losses.{name}", entry)
    return build(bound) if isinstance(bound.func, type) else bound


def _derived(key: str, entry: Config, usual: Config) -> "partial[Any]":
    """The recipe calls methods of its own class, so another must be a subclass."""
    bound, parent = factory(key, entry, usual), get_class(usual["_target_"])
    if isinstance(bound.func, type) and not issubclass(bound.func, parent):
        raise InputError(f"With this recipe, {key}._target_ must derive from {usual['_target_']}.")
    return bound


def _logger(name: str, entry: Config, **offered: Any) -> Any:
    try:
        logger = made(f"logger.{name}", entry, **offered)
    except ImportError as error:
        extra = " In the project's folder, run: pip install '.[tensorboard]'" * (
            name == "tensorboard"
        )
        raise InputError(
            f"logger.{name} needs a package that is missing: {error}.{extra}"
        ) from error
    if not hasattr(logger, "log_metrics"):
        raise InputError(f"logger.{name} is no logger. Derive it from Lightning's Logger.")
    return logger


@dataclass(frozen=True, eq=False)
class Source:
    """A recording. A simulated one has its `system`, and the `draws` that it took."""

    data: Trajectories
    system: System | None = None
    draws: int | None = None
    from_python: bool = False

    @property
    def truth(self) -> Model | None:
        return self.system.truth if self.system else None

    @property
    def fingerprint(self) -> str | None:
        """Of the samples, unless the config alone determines them."""
        if self.system and not self.from_python:
            return None
        digest = hashlib.sha256()
        for values in (self.data.points, self.data.times, self.data.starts):
            digest.update(np.ascontiguousarray(values).data)
        return digest.hexdigest()


def load_source(config: Config) -> Source:
    section = config["system"]
    kind = section.get("kind", "polynomial")
    given = {key: value for key, value in section.items() if key not in _ABOUT}
    if "_target_" in given:
        return _from_python(given, config)
    if kind == "file":
        return Source(_read(given, **_reading(config)))
    if "text" in given and kind != "text":
        raise InputError("system.text is for a system of your own equations. Add system=text.")
    if "path" in given:
        raise InputError("system.path is for recordings. Add system=file.")
    if kind == "lorenz96":
        check_keys("system", given, _LORENZ96_KEYS)
        system = lorenz96(config["noise"], **given)
    elif kind == "text":
        check_keys("system", given, [key for key in _parameters(text_system) if key != "noise"])
        system = text_system(**given, noise=config["noise"])
    elif kind == "polynomial":
        system = _polynomial(given)
    else:
        raise InputError(
            unknown("system.kind", str(kind), ("polynomial", "lorenz96", "text", "file"))
        )
    data, draws = system.record(config["seed"])
    return Source(data, system, draws)


def _parameters(function: Callable[..., Any]) -> list[str]:
    return list(inspect.signature(function).parameters)


def _polynomial(given: Config) -> System:
    check_keys("system", given, _parameters(polynomial_system))
    for key in ("equations", "start"):
        if key not in given:
            raise InputError(f"The system's file has no {key!r}. See conf/system/lorenz.yaml.")
    if not isinstance(given.get("parameters") or {}, dict):
        raise InputError("system.parameters must map each parameter's name to its value.")
    return polynomial_system(**given)


def _from_python(given: Config, config: Config) -> Source:
    found = made("system", given, noise=config["noise"], seed=config["seed"])
    if isinstance(found, System):
        data, draws = found.record(config["seed"])
        return Source(data, found, draws, from_python=True)
    if isinstance(found, Trajectories):
        return Source(found)
    if not isinstance(found, tuple) or not 2 <= len(found) <= 5:
        raise InputError(
            f"{given['_target_']} returned {type(found).__name__}. It must return a "
            "hypersindy.systems.System, or the arguments of HyperSINDy.fit, such as (x, t)."
        )
    from hypersindy.reading.in_memory import from_arrays

    arrays = dict(zip(("x", "t", "x_dot", "u", "feature_names"), found, strict=False))
    return Source(from_arrays(**arrays, **_reading(config)))


def _reading(config: Config) -> dict[str, Any]:
    """How the fit that follows wants its data read."""
    known = config.get("known")
    return {"partial": config["recipe"]["name"] == "auto", "named": known and names_in(known)}


def _read(given: Config, **reading: Any) -> Trajectories:
    from hypersindy.reading.files import read_recording  # pandas is slow to import

    check_keys(
        "system",
        given,
        [key for key in _parameters(read_recording) if key not in ("partial", "named")],
    )
    return read_recording(given.pop("path", None), **given, **reading)
