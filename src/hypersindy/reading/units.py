"""Units of time. A month and a year have their mean Gregorian lengths."""

import math
import re

DAY = 86400.0
YEAR = 31_556_952.0
MONTH = YEAR / 12
SECONDS = {
    "fs": 1e-15,
    "ps": 1e-12,
    "ns": 1e-9,
    "us": 1e-6,
    "ms": 1e-3,
    "second": 1.0,
    "minute": 60.0,
    "hour": 3600.0,
    "day": DAY,
    "week": 7 * DAY,
    "month": MONTH,
    "year": YEAR,
    "kyr": 1e3 * YEAR,
    "Myr": 1e6 * YEAR,
}
_SPELLINGS = {
    "ps": "picoseconds?",
    "ns": "nanoseconds?|nsecs?",
    "us": "[µμ]s|[uµμ]secs?|micros(?:econds?)?",
    "ms": "msecs?|millis(?:econds?)?",
    "second": "s|secs?|seconds",
    "minute": "mins?|minutes",
    "hour": "h|hrs?|hours",
    "day": "d|days",
    "week": "weeks",
    "month": "months",
    "year": "yrs?|years",
    "kyr": "ka|ky|kyrs",
    "Myr": "ma|myrs",
}


def seconds_in(unit: str) -> float:
    """The length of `unit`, or 0 if it is no unit of time."""
    for name, seconds in SECONDS.items():
        if re.fullmatch(f"{name}|{_SPELLINGS.get(name, name)}", unit.strip(), re.IGNORECASE):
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
