"""Find sparse stochastic equations in time series."""

from typing import TYPE_CHECKING, Any

from hypersindy.errors import InputError

if TYPE_CHECKING:
    from hypersindy.estimator import HyperSINDy

__version__ = "0.3.0"
__all__ = ["HyperSINDy", "InputError"]


def __getattr__(name: str) -> Any:
    # Every module passes through here, and none should pay for the estimator's imports.
    if name == "HyperSINDy":
        from hypersindy.estimator import HyperSINDy

        return HyperSINDy
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
