"""The data that a config's `system` section stands for."""

import hashlib
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hypersindy.cli.config.objects import made
from hypersindy.cli.config.resolving import Config, check_keys
from hypersindy.cli.terminal import unknown
from hypersindy.data.trajectories import Trajectories
from hypersindy.errors import InputError
from hypersindy.model.model import Model
from hypersindy.systems.definitions import lorenz96, polynomial_system
from hypersindy.systems.system import System

_ABOUT = ("name", "kind", "presets", "default_noise")
_LORENZ96_KEYS = ("dim", "forcing", "dt", "steps", "substeps", "sensor_noise")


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
        return Source(_read(given, partial=config["recipe"]["name"] == "auto"))
    if "path" in given:
        raise InputError("system.path is for recordings. Add system=file.")
    if kind == "lorenz96":
        check_keys("system", given, _LORENZ96_KEYS)
        system = lorenz96(config["noise"], **given)
    elif kind == "polynomial":
        system = _polynomial(given)
    else:
        raise InputError(unknown("system.kind", str(kind), ("polynomial", "lorenz96", "file")))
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
    return Source(from_arrays(**arrays, partial=config["recipe"]["name"] == "auto"))


def _read(given: Config, partial: bool) -> Trajectories:
    from hypersindy.reading.files import read_recording  # pandas is slow to import

    check_keys(
        "system",
        given,
        [key for key in _parameters(read_recording) if key not in ("partial", "named")],
    )
    return read_recording(given.pop("path", None), **given, partial=partial)
