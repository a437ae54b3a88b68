"""What a user knows of the recording and the system, beyond the library's terms."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any

from hypersindy.errors import InputError

HIDDEN = ("auto", "none", "inertia", "memory")
_BOUNDS = "bounds must give variables a lower and a higher end, as in {'x': (0, None)}"
_CLIPPED = "clipped must be 'auto' or 'none', or give columns their limits, as in {'x': (None, 5)}"
HIGHEST_ORDER = 6


@dataclass(frozen=True)
class Assumptions:
    """Each is an argument of the estimator and a config key, under the same name.

    Attributes:
        exposure: The share of a step over which the sensor averages.
        hidden: Which hidden variables to try.
        periods: Seasons, in the units of time.
        delays: The dead time of inputs by name. Those that are not named are found from the data.
        angles: The variables that wrap, with their units if those are not to be guessed.
        bounds: By variable, the range that sample paths never leave. None leaves a side open.
        known: Equations as text, whole or in part.
        varies: The constants that differ between trials, or "auto" or "none".
        clipped: By column, the range past which it only reports its limit. "auto" finds those.
        jumps: Whether to try jumps.
        order: Of each measured variable's equation: 2 gives it one hidden rate, and no more.
    """

    exposure: float = 0.0
    hidden: str = "auto"
    periods: Sequence[float] = ()
    delays: str | Mapping[str, float] = "auto"
    bounds: Mapping[str, Sequence[float | None]] = field(default_factory=dict)
    known: str | None = None
    varies: str | Sequence[str] = "auto"
    angles: str | Sequence[str] | Mapping[str, str] = "auto"
    clipped: str | Mapping[str, Sequence[float | None]] = "auto"
    jumps: str = "auto"
    order: int | str = "auto"

    def __post_init__(self) -> None:
        if not _is_number(self.exposure) or not 0 <= self.exposure <= 1:
            raise InputError(
                f"exposure must be a share of the step from 0 to 1, not {self.exposure!r}."
            )
        if not isinstance(self.hidden, str) or self.hidden not in HIDDEN:
            raise InputError(f"Unknown hidden {self.hidden!r}. Choose one of {', '.join(HIDDEN)}.")
        if not isinstance(self.jumps, str) or self.jumps not in ("auto", "none"):
            raise InputError(
                f"jumps must be 'auto' or 'none', not {self.jumps!r}. To state them, write "
                "jumps(rate, mean, std) into an equation in known."
            )
        is_word = isinstance(self.clipped, str) and self.clipped in ("auto", "none")
        vars(self).update(
            clipped=self.clipped if is_word else _ranges(self.clipped, _CLIPPED) or "auto",
            order=_order(self.order, self.hidden),
            exposure=float(self.exposure),
            periods=_periods(self.periods),
            delays=_delays(self.delays),
            varies=_varies(self.varies),
            angles=_angles(self.angles),
            bounds=_ranges(self.bounds, _BOUNDS),
        )

    @property
    def named_delays(self) -> Mapping[str, float]:
        return {} if isinstance(self.delays, str) else self.delays

    @property
    def named_limits(self) -> Mapping[str, Sequence[float | None]]:
        return {} if isinstance(self.clipped, str) else self.clipped

    def given(self) -> dict[str, Any]:
        """Those that differ from their defaults, as JSON values."""
        usual = Assumptions()
        values = {entry.name: getattr(self, entry.name) for entry in fields(self)}
        return {name: value for name, value in values.items() if value != getattr(usual, name)}

    def check_names(self, variables: Sequence[str], inputs: Sequence[str]) -> None:
        angles = () if isinstance(self.angles, str) else self.angles
        _check("angles", angles, "variables", variables)
        _check("bounds", self.bounds, "variables", variables)
        _check("delays", self.named_delays, "inputs", inputs)

    def check_columns(self, measured: Sequence[str]) -> None:
        _check("clipped", self.named_limits, "measured columns", measured)


def _check(key: str, named: Iterable[str], kind: str, known: Sequence[str]) -> None:
    for name in sorted(set(named) - set(known)):
        listed = f"the {kind} are {', '.join(known)}" if known else f"there are no {kind}"
        raise InputError(f"{key} names {name!r}, but {listed}. Correct or remove it.")


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _order(given: Any, hidden: str) -> int | str:
    if isinstance(given, str) and given == "auto":
        return given
    if not (_is_number(given) and isinstance(given, Integral) and 1 <= int(given) <= HIGHEST_ORDER):
        raise InputError(
            f"order must be 'auto' or a whole number from 1 to {HIGHEST_ORDER}, not {given!r}."
        )
    if hidden not in ("auto", "none" if given == 1 else "inertia"):
        raise InputError(f"order={given} contradicts hidden={hidden}. Leave hidden out.")
    return int(given)


def _periods(given: Any) -> list[float]:
    values = [] if given is None else list(given) if hasattr(given, "__len__") else [given]
    if not all(_is_number(value) and value > 0 for value in values):
        raise InputError(f"periods must be a list of numbers above 0, such as [12], not {given!r}.")
    return list(dict.fromkeys(map(float, values)))


def _delays(given: Any) -> str | dict[str, float]:
    if isinstance(given, str) and given == "auto":
        return given
    if not isinstance(given, Mapping) or not all(_is_number(v) and v >= 0 for v in given.values()):
        raise InputError(
            f"delays must be 'auto', or give inputs a time of 0 or more, as in {{'u': 15}}, "
            f"not {given!r}."
        )
    return {str(name): float(value) for name, value in given.items()} or "auto"


def _varies(given: Any) -> str | list[str]:
    if isinstance(given, str) and given in ("auto", "none"):
        return given
    if isinstance(given, str | Mapping) or not (
        hasattr(given, "__len__") and all(isinstance(name, str) for name in given)
    ):
        raise InputError(
            f"varies must be 'auto', 'none' or a list of names, such as ['ka', 'x: x y'], "
            f"not {given!r}."
        )
    return list(dict.fromkeys(map(str, given))) or "none"


def _angles(given: Any) -> str | dict[str, str]:
    """One of the two words, or by name a unit, which may be "auto"."""
    if isinstance(given, str) and given in ("auto", "none"):
        return given
    if isinstance(given, str | list | tuple | set):
        given = dict.fromkeys([given] if isinstance(given, str) else map(str, given), "auto")
    if not isinstance(given, Mapping | None) or any(
        unit not in ("auto", "radians", "degrees") for unit in (given or {}).values()
    ):
        raise InputError(
            "angles must be 'auto', 'none', a list of variables such as ['theta'], or their units "
            f"as in {{'theta': 'degrees'}}, not {given!r}."
        )
    return {str(name): unit for name, unit in (given or {}).items()} or "none"


def _ranges(given: Any, rule: str) -> dict[str, list[float | None]]:
    refusal = InputError(f"{rule}, not {given!r}.")
    if not isinstance(given, Mapping | None):
        raise refusal
    bounds = {}
    for name, ends in (given or {}).items():
        if not hasattr(ends, "__len__") or len(ends) != 2:
            raise refusal
        if not all(end is None or (isinstance(end, Real) and end == end) for end in ends):
            raise refusal
        low, high = (float(end) if _is_number(end) else None for end in ends)
        if low is not None and high is not None and low >= high:
            raise refusal
        bounds[str(name)] = [low, high]
    return bounds
