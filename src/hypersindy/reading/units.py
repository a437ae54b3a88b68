"""Units of time. A month and a year have their mean Gregorian lengths."""

import math
import re

DAY = 86400.0
YEAR = 31_556_952.0
MONTH = YEAR / 12
# Each unit's length, and how else it is spelled.
_UNITS = {
    "fs": (1e-15, "femtoseconds?"),
    "ps": (1e-12, "picoseconds?"),
    "ns": (1e-9, "nanoseconds?|nsecs?"),
    "us": (1e-6, "[µμ]s|[uµμ]secs?|micros(?:econds?)?"),
    "ms": (1e-3, "msecs?|millis(?:econds?)?"),
    "second": (1.0, "s|secs?|seconds"),
    "minute": (60.0, "mins?|minutes"),
    "hour": (3600.0, "h|hrs?|hours"),
    "day": (DAY, "d|days"),
    "week": (7 * DAY, "weeks"),
    "month": (MONTH, "months"),
    "year": (YEAR, "yrs?|years"),
    "kyr": (1e3 * YEAR, "ka|ky|kyrs"),
    "Myr": (1e6 * YEAR, "ma|myrs"),
}
SECONDS = {name: length for name, (length, _) in _UNITS.items()}


def seconds_in(unit: str) -> float:
    """The length of `unit`, or 0 if it is no unit of time."""
    for name, (seconds, others) in _UNITS.items():
        if re.fullmatch(f"{name}|{others}", unit.strip(), re.IGNORECASE):
            return seconds
    return 0.0


def name_of(seconds: float) -> str:
    """The longest unit, up to a year, that a step of this length fills."""
    fitting = [name for name, length in SECONDS.items() if length <= min(1.001 * seconds, YEAR)]
    return fitting[-1] if fitting else "fs"


def spoken(seconds: float) -> str:
    """Such as "10 minutes" or "1 month"."""
    unit = name_of(seconds)
    count = seconds / SECONDS[unit]
    plural = len(unit) > 2 and not math.isclose(count, 1)
    return f"{count:.6g} {unit}{'s' * plural}"
