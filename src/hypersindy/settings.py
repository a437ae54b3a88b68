"""Each recipe's settings with their defaults, and the paper's presets."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cache
from numbers import Integral, Real
from pathlib import Path
from typing import Any, ClassVar, TypeVar, get_args

import yaml

from hypersindy.errors import InputError

# A wheel carries conf/ inside the package; a checkout has it at the top.
_PACKAGE = Path(__file__).parent
CONF = (_PACKAGE if (_PACKAGE / "conf").is_dir() else _PACKAGE.parents[1]) / "conf"
_PRESETS = CONF / "preset"
_NOT_OF_TRAINING = {"hypernetwork", "keep_glitches"}
# The names in hypersindy.nn.mlp, which are checked here before torch is imported.
_CHOICES = {
    "activation": ("elu", "relu", "leaky_relu", "gelu", "silu", "softplus", "tanh"),
    "normalisation": ("none", "layer", "batch"),
}


@dataclass(frozen=True)
class PaperSettings:
    """The paper's recipe. Epochs count from 0, and a spike holds from its epoch to the end.

    Attributes:
        latent_dim: d. By default twice the number of variables, as in all the paper's runs.
        hidden_layers: The hypernetwork's depth.
        activation, normalisation, dropout: Of both networks' hidden layers.
        beta: β, the KL term's weight, reached from `beta_start` over `beta_warmup_epochs`.
        l0: λ, the L0 penalty's weight.
        threshold: T. Every `threshold_interval` epochs, smaller mean coefficients go for good.
        threshold_samples: How many prior samples those means are taken over.
        threshold_patience: How many of the first thresholdings spare a term whose mean is small
            and whose spread is not. 0 is the paper's rule, which also judges on one epoch alone.
        learning_rate_decay: The learning rate's factor per epoch.
    """

    name: ClassVar[str] = "paper"
    derivative: ClassVar[str] = "central4"

    latent_dim: int | None = None
    hidden_dim: int = 64
    hidden_layers: int = 5
    encoder_layers: int = 3
    epochs: int = 499
    batch_size: int = 250
    learning_rate: float = 0.005
    learning_rate_decay: float = 0.999
    weight_decay: float = 0.01
    gradient_clip: float = 1.0
    beta_start: float = 0.01
    beta: float = 10.0
    beta_warmup_epochs: int = 100
    beta_spike: float | None = None
    beta_spike_epoch: int | None = None
    l0: float = 0.01
    l0_spike: float | None = None
    l0_spike_epoch: int | None = None
    threshold: float = 0.05
    threshold_interval: int = 100
    threshold_samples: int = 250
    threshold_patience: int = 1
    activation: str = "elu"
    normalisation: str = "none"
    dropout: float = 0.0

    def __post_init__(self) -> None:
        zero = ("beta", "l0", "weight_decay", "dropout", "threshold_patience")
        _check(self, may_be_zero=zero, also="threshold")
        if self.dropout >= 1:
            raise InputError(f"recipe.dropout is a share, from 0 to below 1, not {self.dropout}.")
        for spike in ("beta_spike", "l0_spike"):
            if getattr(self, spike) is not None and getattr(self, f"{spike}_epoch") is None:
                raise InputError(f"recipe.{spike} needs recipe.{spike}_epoch, when it begins.")

    @property
    def last_weights(self) -> tuple[float, float]:
        """β and λ at the schedule's end."""
        beta = self.beta if self.beta_spike is None else self.beta_spike
        return beta, self.l0 if self.l0_spike is None else self.l0_spike


@dataclass(frozen=True)
class AutoSettings:
    """The auto recipe. None of these depends on the data's units, or needs tuning.

    Attributes:
        hypernetwork: Whether to learn the sources' laws. If not, they stay Gaussian. "auto" trains
            where a test finds a source not to be Gaussian, or a training setting is given.
        epochs: The most epochs.
        patience: After this many epochs, training stops unless some law beats the Gaussian.
        max_rows: The most steps from which the laws are learned. The moment fit uses all.
        keep_glitches: Whether to fit the samples that leap off the path and straight back.
    """

    name: ClassVar[str] = "auto"
    derivative: ClassVar[str] = "auto"

    hypernetwork: bool | str = "auto"
    hidden_dim: int = 32
    epochs: int = 30
    patience: int = 4
    batch_size: int = 250
    learning_rate: float = 0.01
    max_rows: int = 20_000
    keep_glitches: bool = False

    def __post_init__(self) -> None:
        _check(self)


@dataclass(frozen=True)
class Preset:
    """A row of the paper's hyperparameters, and whether its library has the `constant` term."""

    recipe: PaperSettings
    constant: bool
    derivative: str | None = None  # where it is not the recipe's


Settings = TypeVar("Settings", bound=PaperSettings | AutoSettings)


def changed(recipe: Settings, changes: Mapping[str, Any]) -> Settings:
    """`recipe` with a user's `changes`. To give a setting of the training is to ask for it."""
    known = [field.name for field in fields(recipe)]
    for name in sorted(changes.keys() - set(known)):
        raise InputError(
            f"The {recipe.name} recipe has no setting {name!r}. Choose from {', '.join(known)}."
        )
    new: Any = replace(recipe, **changes)
    if getattr(new, "hypernetwork", None) == "auto" and changes.keys() - _NOT_OF_TRAINING:
        return replace(new, hypernetwork=True)
    return new


@cache
def preset_names() -> list[str]:
    return sorted(path.stem for path in _PRESETS.glob("*.yaml"))


def load_preset(name: str) -> Preset:
    if name not in preset_names():
        raise InputError(f"Unknown preset {name!r}. Choose one of {', '.join(preset_names())}.")
    return _read_preset(name)


@cache
def _read_preset(name: str) -> Preset:
    entry = yaml.safe_load((_PRESETS / f"{name}.yaml").read_text(encoding="utf-8"))
    return Preset(
        PaperSettings(**entry["recipe"]), entry["library"]["constant"], entry.get("derivative")
    )


def nearest_preset(system: str, noise: float) -> str | None:
    """The system's row with the nearest noise level, or None if the paper has no row for it."""
    names = preset_names()
    if system in names:
        return system
    levels = [name.rpartition("_") for name in names]
    known = sorted(int(level) for stem, _, level in levels if stem == system and level.isdigit())
    return f"{system}_{min(known, key=lambda level: abs(level - noise))}" if known else None


def _check(settings: Any, may_be_zero: tuple[str, ...] = (), also: str = "") -> None:
    """Refuse values of the wrong kind, and store the others as plain Python numbers."""
    for field in fields(settings):
        name, value = field.name, getattr(settings, field.name)
        kind, *optional = get_args(field.type) or (field.type,)
        if (value is None and type(None) in optional) or (str in optional and value == "auto"):
            continue
        if kind is str:
            wanted, sound = f"one of {', '.join(_CHOICES[name])}", value in _CHOICES[name]
        elif kind is bool:
            wanted, sound = "auto, " * bool(optional) + "true or false", value in (True, False)
        else:
            zero = name.startswith(may_be_zero) or name == also
            wanted = f"a {'whole ' * (kind is int)}number {'of 0 or more' if zero else 'above 0'}"
            sound = (
                isinstance(value, Integral if kind is int else Real)
                and not isinstance(value, bool)
                and math.isfinite(value)
                and (float(value) > 0 or (zero and value == 0))
            )
        if not sound:
            raise InputError(f"recipe.{name} must be {wanted}, not {value!r}.")
        object.__setattr__(settings, name, kind(value))
