"""Seasons, as inputs that the time itself gives."""

from collections.abc import Sequence

import numpy as np

from hypersindy.arrays import Array

# In seconds, the unit of dated samples.
CALENDAR = {86_400.0: "day", 31_556_952.0: "year"}


def season_names(periods: Sequence[float]) -> tuple[str, ...]:
    return tuple(f"{wave}(2 pi t/{period:.10g})" for period in periods for wave in ("sin", "cos"))


def season_values(periods: Sequence[float], times: Array | float) -> Array:
    """The sine and the cosine of each period's phase, (..., 2 · periods)."""
    phases = 2 * np.pi * np.asarray(times, dtype=float)[..., None] / np.asarray(periods, float)
    waves = np.stack([np.sin(phases), np.cos(phases)], axis=-1)
    return waves.reshape(*phases.shape[:-1], 2 * len(periods))
