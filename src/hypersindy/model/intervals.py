"""Confidence intervals from a profile likelihood."""

from statistics import NormalDist

import numpy as np

from hypersindy.arrays import Array
from hypersindy.model.fitted import FittedModel


def intervals(model: FittedModel, level: float = 0.95) -> dict[str, tuple[float, float]]:
    """A constant that has no profile gets the interval of its standard error."""
    width = NormalDist().inv_cdf((1 + level) / 2)
    found = {
        name: (value - width * error, value + width * error)
        for name, value in model.ode.parameters.items()
        if (error := model.parameter_stderr.get(name)) is not None
    }
    return found | {name: interval(profile, level) for name, profile in model.profiles.items()}


def interval(profile: Array, level: float = 0.95) -> tuple[float, float]:
    """Where the loss first reaches χ²/2 on each side. A side that stays below has its last value.

    The root of twice the loss is nearly linear in the value, and is interpolated as a cubic.
    """
    from scipy.interpolate import PchipInterpolator

    values, heights = profile[0], np.sqrt(2 * profile[1])
    wanted, best, ends = NormalDist().inv_cdf((1 + level) / 2), int(np.argmin(heights)), []
    for outward in np.arange(best, -1, -1), np.arange(best, len(values)):
        above = outward[heights[outward] >= wanted]
        rising = outward[np.diff(np.maximum.accumulate(heights[outward]), prepend=-1) > 0]
        rising = rising[np.isfinite(values[rising])]
        if len(above) and len(rising) > 1:
            ends.append(float(PchipInterpolator(heights[rising], values[rising])(wanted)))
        elif len(rising) > 1 and rising[-1] == outward[-1] and heights[rising[-1]] > 3:
            # The walk stopped at the levels that are usually asked for.
            slope = np.diff(values[rising[-2:]]) / np.diff(heights[rising[-2:]])
            ends.append(float(values[rising[-1]] + slope[0] * (wanted - heights[rising[-1]])))
        else:
            ends.append(float(values[outward[-1]]))
    return ends[0], ends[1]
