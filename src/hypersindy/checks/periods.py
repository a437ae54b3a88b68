"""Whether the residuals hold a fixed period.

A fixed period is a line in their spectrum. A noisy cycle loses its phase, which spreads its power
over the neighbouring frequencies, so a line is judged against those.
"""

from dataclasses import dataclass

import numpy as np

from hypersindy.arrays import Array
from hypersindy.checks.evidence import Evidence, Series
from hypersindy.checks.statistics import rms
from hypersindy.findings import Finding, finding

_NEIGHBOURS = 8  # on either side, a cycle per recording apart
_FEWEST_CYCLES = 4  # fewer pass for a trend
_CHANCE = 1e-3  # per fit, of a false line
_LEAST = 0.05  # of the drift
_MOST_SLOTS = 2**20  # which bounds the cost
_BLOCKS = 200  # within each of which a nearby frequency hardly turns


@dataclass(frozen=True, eq=False)
class _Line:
    cycles: float  # over the whole recording
    height: float  # its power over its neighbours'


def check_period(evidence: Evidence) -> Finding | None:
    """The `detail` is the part of the residuals, by variable, that has the period."""
    data, residuals = evidence.data, evidence.residuals
    if not evidence.series:
        return None
    clock = data.clock_times
    start, span = clock.min(), np.ptp(clock) + data.dt
    slots = int(min(round(span / data.dt), _MOST_SLOTS))
    # Evenly spread stretches would have periods of their own, so this check takes every step.
    phases = (clock[residuals.rows] - start) / span
    tries = slots * len(evidence.series)
    found = []
    for series in evidence.series if slots > 8 * _NEIGHBOURS else ():
        values = residuals.values[:, series.index] / np.sqrt(residuals.variance[:, series.index])
        seen = np.isfinite(values)
        spectrum = _Spectrum(phases[seen], values[seen] - values[seen].mean(), slots)
        line = spectrum.strongest()
        if line is None or line.height < _height(_CHANCE / tries):
            continue
        # The strongest line may be an overtone.
        lower = (spectrum.near(line.cycles / k) for k in (3, 2) if line.cycles / k > _FEWEST_CYCLES)
        base = next((one for one in lower if one.height > _height(_CHANCE)), line)
        overtone = round(line.cycles / base.cycles)
        own = (clock[series.rows] - start) / span * line.cycles / overtone
        wave = _wave(series, own, overtone)
        if rms(wave * series.spread) > _LEAST * rms(series.drift):
            found.append((line.height, line.cycles / overtone, line.cycles, series, wave))
    if not found:
        return None
    height, cycles, strongest, series, _ = max(found, key=lambda one: one[0])
    slack = max(0.03, 1.2 / np.sqrt(height)) / strongest
    given = evidence.model.ode.periods
    named = [_rounded(span / count, slack) for count in dict.fromkeys([cycles, strongest])]
    new = [p for p in named if not any(abs(p / old - 1) < 2 * slack for old in given)]
    if not new:
        return None
    listed = ",".join(f"{period:.10g}" for period in (*given, *new))
    waves = {one.index: wave for *_, one, wave in found}
    return finding("period", new[0], waves, name=series.name, periods=listed)


@dataclass(frozen=True, eq=False)
class _Spectrum:
    """Of `values` at `phases`, their times as shares of a recording that is `slots` steps long."""

    phases: Array
    values: Array
    slots: int

    def strongest(self) -> _Line | None:
        places = np.round(self.phases * self.slots).astype(int)
        size = 2 ** int(np.ceil(np.log2(1.5 * self.slots)))
        power = np.abs(np.fft.rfft(np.bincount(places, self.values), size)[:-1]) ** 2
        bands = power.reshape(-1, min(64, len(power)))
        heights = (bands / np.median(bands, axis=1, keepdims=True)).ravel()
        cycles = np.arange(len(power)) * self.slots / size
        heights[(cycles < _FEWEST_CYCLES) | (cycles > self.slots / 2 - _NEIGHBOURS)] = 0
        # The median of a noise's power is 0.69 of its mean.
        high = np.flatnonzero(0.69 * heights > np.log(self.slots) + 4)
        return self.near(cycles[high[np.argmax(power[high])]]) if len(high) else None

    def near(self, cycles: float) -> _Line:
        """The best line within half a cycle of `cycles`."""
        turned = self.values * np.exp(-2j * np.pi * cycles * self.phases)
        block = (self.phases * _BLOCKS).astype(int)
        counts = np.bincount(block)
        sums = np.bincount(block, turned.real) + 1j * np.bincount(block, turned.imag)
        middles = np.bincount(block, self.phases) / np.maximum(counts, 1)
        shifts = np.linspace(-0.5, 0.5, 201)
        waves = np.exp(-2j * np.pi * shifts[:, None] * middles)
        k = int(np.argmax(np.abs(waves @ sums)))
        sums = sums * waves[k]
        left = sums - counts * sums.sum() / counts.sum()
        beside = np.arange(-_NEIGHBOURS, 2 * _NEIGHBOURS + 1)
        beside = beside[(beside != 0) & (cycles + beside > 1)][: 2 * _NEIGHBOURS]
        around = np.mean(np.abs(np.exp(-2j * np.pi * beside[:, None] * middles) @ left) ** 2)
        return _Line(cycles + shifts[k], float(abs(sums.sum()) ** 2 / around))


def _height(chance: float) -> float:
    """The ratio to its neighbours' mean that a noise's power exceeds with this `chance`."""
    return 2 * _NEIGHBOURS * (chance ** (-0.5 / _NEIGHBOURS) - 1)


def _wave(series: Series, turns: Array, overtones: int) -> Array:
    angles = 2 * np.pi * turns[:, None] * np.arange(1, overtones + 1)
    waves = np.hstack([np.sin(angles), np.cos(angles)]) / series.spread[:, None]
    return waves @ np.linalg.lstsq(waves, series.values, rcond=None)[0]


def _rounded(period: float, slack: float) -> float:
    """With the fewest digits that keep it within the share `slack`."""
    spellings = (float(f"{period:.{digits}g}") for digits in range(1, 11))
    return next((value for value in spellings if abs(value / period - 1) <= slack), period)
