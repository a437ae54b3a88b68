"""What a user may put in place of a recipe's own objects. Nothing here imports torch."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from hypersindy.errors import InputError

Factory = Callable[..., Any]


@dataclass(frozen=True)
class Parts:
    """Classes or partials, which the recipe completes with what depends on the data.

    None leaves the recipe's own, and `scheduler=False` keeps the learning rate as it is.
    `callbacks` are ready, and stand in place of the paper's schedule.
    """

    data: Factory | None = None
    module: Factory | None = None
    encoder: Factory | None = None
    decoder: Factory | None = None
    optimizer: Factory | None = None
    scheduler: Factory | Literal[False] | None = None
    trainer: Factory | None = None
    callbacks: Sequence[Any] | None = None


def build(factory: Factory, *arguments: Any, **offered: Any) -> Any:
    """Call `factory` with those of the `offered` keywords that it names, and has no value for.

    A subclass that passes `**kwargs` on takes what its parents take.
    """
    target, bound = getattr(factory, "func", factory), getattr(factory, "keywords", {})
    names = _keywords(target)
    wanted = [name for name in offered if name in names and name not in bound]
    try:
        return factory(*arguments, **{name: offered[name] for name in wanted})
    except (TypeError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        name = getattr(target, "__name__", type(target).__name__)
        raise InputError(f"Cannot make {name} with these arguments: {error}") from error


def _keywords(target: Factory) -> set[str]:
    parents = target.__mro__[:-1] if isinstance(target, type) else ()
    names: set[str] = set()
    for function in [vars(c)["__init__"] for c in parents if "__init__" in vars(c)] or [target]:
        parameters = inspect.signature(function).parameters
        names |= parameters.keys()
        if all(entry.kind is not entry.VAR_KEYWORD for entry in parameters.values()):
            break
    return names
