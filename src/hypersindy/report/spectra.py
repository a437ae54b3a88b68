"""One variable's spectrum."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hypersindy.arrays import Array
from hypersindy.data.trajectories import Trajectories

_SHORTEST_WINDOW = 8
_LONGEST_BRIDGE = 3.5  # steps
_BANDS = 70


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The one-sided `power` per unit of frequency, each the mean of `averaged` estimates."""

    frequencies: Array
    power: Array
    averaged: Array


def spectrum(data: Trajectories, window: int) -> Spectrum | None:
    """The first column's, by Welch's method, pooled in bands that widen with the frequency.

    Uneven samples and short gaps are joined by lines. None if no `window` of steps fits or varies.
    """
    data, windows = bridged(data), []
    for first, stop in zip(data.starts, data.ends, strict=True):
        times = data.times[first:stop]
        steps = np.arange(int((times[-1] - times[0]) / data.dt + 1.5))
        if len(steps) >= window >= _SHORTEST_WINDOW:
            even = np.interp(times[0] + steps * data.dt, times, data.points[first:stop, 0])
            windows.append(sliding_window_view(even, window)[:: window // 2])
    if not windows:
        return None
    pieces, taper = np.concatenate(windows), np.hanning(window + 1)[:-1]
    pieces = (pieces - pieces.mean(axis=1, keepdims=True)) * taper
    power = np.mean(np.abs(np.fft.rfft(pieces)) ** 2, axis=0)[1:] * 2 * data.dt / (taper @ taper)
    edges = np.unique(np.geomspace(1, len(power) + 1, _BANDS).round().astype(int)) - 1
    widths = np.diff(edges)
    frequencies, power = (
        np.add.reduceat(each, edges[:-1]) / widths
        for each in (np.fft.rfftfreq(window, data.dt)[1:], power)
    )
    if not (power.max() > 0 and np.ptp(data.points[:, 0])):
        return None
    # The taper makes each frequency share about half of its estimate with its neighbours.
    averaged = len(pieces) * (widths + 1) / 2
    return Spectrum(frequencies, np.maximum(power, 1e-20 * power.max()), averaged)


def bridged(data: Trajectories) -> Trajectories:
    """`data` with its runs going on over the gaps of a sample or two."""
    later = data.starts[1:]
    jumps = (data.times[later] - data.times[later - 1]) / data.dt
    parts = np.isin(later, data.track_starts) | (jumps > _LONGEST_BRIDGE)
    return replace(data, starts=np.append(0, later[parts]))


def usual_length(lengths: Array) -> float:
    """The length of run that a quarter of the samples exceed."""
    return float(np.quantile(np.repeat(lengths, lengths), 0.75))
