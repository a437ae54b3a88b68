"""The constructor's arguments, kept as scikit-learn expects, and the fit that they ask for."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields
from typing import Any, Self

from hypersindy.assumptions import Assumptions
from hypersindy.errors import InputError
from hypersindy.model.fitted import FittedModel
from hypersindy.model.spec import LibrarySpec
from hypersindy.settings import AutoSettings, PaperSettings, changed, load_preset

_RECIPES: dict[str, type[AutoSettings | PaperSettings]] = {
    "auto": AutoSettings,
    "paper": PaperSettings,
}


class Constructor:
    def __init__(
        self,
        recipe: str = "auto",
        degree: int = LibrarySpec.degree,
        seed: int = 0,
        *,
        constant: bool | None = None,
        frequencies: int = LibrarySpec.frequencies,
        expressions: Sequence[str] | None = None,
        forbid: Mapping[str, Sequence[str]] | None = None,
        force: Mapping[str, Sequence[str]] | None = None,
        derivative: str | None = None,
        preset: str | None = None,
        settings: Mapping[str, Any] | None = None,
        progress: bool = False,
        exposure: float = Assumptions.exposure,
        hidden: str = Assumptions.hidden,
        periods: Sequence[float] | None = None,
        delays: str | Mapping[str, float] = Assumptions.delays,
        bounds: Mapping[str, Sequence[float | None]] | None = None,
        conserve: Sequence[str] | None = None,
        parameters: Mapping[str, float] | None = None,
        known: str | None = None,
        varies: str | Sequence[str] = Assumptions.varies,
        angles: str | Sequence[str] | Mapping[str, str] = Assumptions.angles,
        clipped: str | Mapping[str, Sequence[float | None]] = Assumptions.clipped,
        jumps: str = Assumptions.jumps,
        order: int | str = Assumptions.order,
    ) -> None:
        self.recipe = recipe
        self.degree = degree
        self.seed = seed
        self.constant = constant
        self.frequencies = frequencies
        self.expressions = expressions
        self.forbid = forbid
        self.force = force
        self.derivative = derivative
        self.preset = preset
        self.settings = settings
        self.progress = progress
        self.exposure = exposure
        self.hidden = hidden
        self.periods = periods
        self.delays = delays
        self.bounds = bounds
        self.angles = angles
        self.conserve = conserve
        self.parameters = parameters
        self.known = known
        self.varies = varies
        self.clipped = clipped
        self.jumps = jumps
        self.order = order

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The constructor's arguments."""
        return {name: getattr(self, name) for name in self._defaults()}

    def set_params(self, **params: Any) -> Self:
        """Change the constructor's arguments, for the next `fit`."""
        known = self._defaults()
        for name in params.keys() - known.keys():
            raise InputError(f"Unknown parameter {name!r}. Choose from {', '.join(known)}.")
        vars(self).update(params)
        return self

    def __repr__(self) -> str:
        given = {name: repr(value) for name, value in self.get_params().items()}
        shown = [
            f"{n}={given[n]}" for n, usual in self._defaults().items() if given[n] != repr(usual)
        ]
        return f"{type(self).__name__}({', '.join(shown)})"

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import InputTags, Tags, TargetTags

        return Tags(None, TargetTags(required=False), input_tags=InputTags(allow_nan=True))

    @classmethod
    def _defaults(cls) -> dict[str, Any]:
        return {name: entry.default for name, entry in inspect.signature(cls).parameters.items()}

    @classmethod
    def _like(cls, model: FittedModel) -> Self:
        """With the arguments that would fit `model` again."""
        stored = model.settings
        defaults = asdict(_RECIPES[model.recipe]()) if model.recipe in _RECIPES else {}
        changes = {
            name: stored[name]
            for name, usual in defaults.items()
            if stored.get(name, usual) != usual
        }
        given = stored.get("library", {}) | stored
        given |= {"recipe": model.recipe, "settings": changes or None}
        return cls(**{name: given[name] for name in cls._defaults() if name in given})

    def _assumptions(self) -> Assumptions:
        return Assumptions(**{each.name: getattr(self, each.name) for each in fields(Assumptions)})

    def _plan(self) -> tuple[LibrarySpec, AutoSettings | PaperSettings, str | None]:
        """The library, recipe and derivative: the arguments, over the preset, over the defaults."""
        if self.recipe not in tuple(_RECIPES):
            raise InputError(f"Unknown recipe {self.recipe!r}. Choose 'auto' or 'paper'.")
        recipe, constant = _RECIPES[self.recipe](), LibrarySpec.constant
        derivative = self.derivative
        if self.preset is not None:
            if self.recipe != "paper":
                raise InputError("A preset is a row of the paper's recipe. Add recipe='paper'.")
            row = load_preset(self.preset)
            recipe, constant, derivative = row.recipe, row.constant, derivative or row.derivative
        changes, known = self.settings or {}, asdict(recipe)
        if not isinstance(changes, Mapping) or not changes.keys() <= known.keys():
            raise InputError(
                f"settings is {changes!r}, but the {self.recipe} recipe takes a dictionary with "
                f"any of {', '.join(known)}."
            )
        library = LibrarySpec(
            self.degree,
            constant if self.constant is None else self.constant,
            self.frequencies,
            () if self.expressions is None else self.expressions,
            self.forbid or {},
            self.force or {},
            {} if self.parameters is None else self.parameters,
            [] if self.conserve is None else self.conserve,
        )
        return library, changed(recipe, changes), derivative
