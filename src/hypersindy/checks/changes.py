"""Whether one equation holds throughout: from start to end, and in every trajectory.

Each variable's residuals are regressed on its own equation's terms, with coefficients that may
step, follow a trend, or differ by trajectory. A `gain` is the fall in the sum of squares.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hypersindy.arrays import Array, orthonormal
from hypersindy.checks.evidence import Evidence, Series, moment
from hypersindy.checks.statistics import (
    BLOCKS,
    CHANGE_CHANCE,
    LEAST_VARIANCE,
    MARGIN,
    SCORE,
    block_sums,
    chi2_score,
    gaussian_tail,
    largest_chi2_tail,
    rms,
    standardised,
)
from hypersindy.data.autocorrelation import autocorrelation
from hypersindy.findings import Finding, finding

_SPLITS = 100  # that are tried first for a step
_LEAST_CHANGE = 0.02  # of the drift: less moves no printed coefficient much
_LONG_TRACK = 100  # steps, from which a trajectory's own coefficients mean something
_TRACKS_FIRST = 8.0  # a step between two trajectories is better said as their difference
_SMOOTH, _LEFT_OVER = 0.8, 0.1  # a correlation that shows no noise, and a share of such residuals
_RIDGE = 1e-9


@dataclass(frozen=True, eq=False)
class _Change:
    code: str
    series: Series
    fitted: Array
    merit: float  # the gain in units of the noise, less two for each coefficient that it took
    where: str


def check_change(evidence: Evidence) -> Finding | None:
    """The `detail` is the part of the residuals, by variable, that the change accounts for."""
    changes = [found for series in evidence.series if (found := _Search(evidence, series).best())]
    if not changes:
        return None
    best = max(changes, key=lambda found: found.merit)
    fitted = {found.series.index: found.fitted for found in changes}
    return finding(best.code, best.merit, fitted, name=best.series.name, where=best.where)


class _Search:
    def __init__(self, evidence: Evidence, series: Series) -> None:
        self.evidence, self.series, self.data = evidence, series, evidence.data
        self.basis = orthonormal(evidence.own_terms(series) / series.spread[:, None])
        self.values = series.values - self.basis @ (series.values @ self.basis)
        self.size = self.basis.shape[1]
        self.chance = CHANGE_CHANCE / len(evidence.series)
        self.tracks = self.data.track_of(series.rows)

    def best(self) -> _Change | None:
        if len(self.series) < 20 * self.size + 40:
            return None
        least = _LEAST_CHANGE * rms(self.series.drift)
        found = [one for one in self._changes() if rms(one.fitted * self.series.spread) > least]
        if not found:
            return None
        best = max(found, key=lambda one: one.merit)
        # Residuals without noise are all misfit, and a change that is real leaves little of it.
        left = self.values - best.fitted
        smooth = autocorrelation(left, None, 1)[0] > _SMOOTH
        if smooth and left @ left > _LEFT_OVER * self.values @ self.values:
            return None
        # Where the state moves slowly, a term that the library lacks also looks like a change.
        rival = orthonormal(np.hstack([self.basis, _bends(self.series)]))
        gain = np.sum((self.values @ rival) ** 2) / self._width(best.fitted)
        return best if best.merit > gain - 2 * (rival.shape[1] - self.size) else None

    def _changes(self) -> Iterator[_Change]:
        orders = [np.arange(len(self.series))]
        times = self.data.times[self.series.rows]
        several = self.tracks[0] != self.tracks[-1]
        if several:
            # Trials may all change at the same time after their start.
            orders.append(np.argsort(times, kind="stable"))
            yield from self._between_tracks()
        for k, order in enumerate(orders):
            yield from self._step(order, in_each=bool(k))
            yield from self._trend(order, in_each=bool(k))

    def _step(self, order: Array, in_each: bool) -> Iterator[_Change]:
        count = len(order)
        basis, values = self.basis[order], self.values[order]
        edge = max(int(MARGIN * count), 5 * self.size + 10)
        low, high = edge, count - edge
        for _ in range(2):  # coarsely, then finely around the best
            splits = np.unique(np.linspace(low, high, _SPLITS if low == edge else 20).astype(int))
            grams, gradients = (
                np.cumsum(x, axis=0) for x in _sums(basis, values, np.append(0, splits))
            )
            early = _solved(grams[:-1], gradients[:-1])
            late = _solved(grams[-1] - grams[:-1], -gradients[:-1])
            gains = np.sum((early - late) * gradients[:-1], axis=1)
            k = int(np.argmax(gains))
            if largest_chi2_tail(gains[k] / self._least_width(gains[k]), self.size) > 0.05:
                return
            low, high = splits[max(k - 1, 0)], splits[min(k + 1, len(splits) - 1)]
        fitted = np.empty(count)
        fitted[order] = np.append(basis[: splits[k]] @ early[k], basis[splits[k] :] @ late[k])
        gain = gains[k] / self._width(fitted)
        if largest_chi2_tail(gain, self.size) < self.chance:
            row = self.series.rows[order[splits[k]]]
            when = f"time {self.data.times[row]:.4g} in each trajectory"
            when = when if in_each else moment(self.data, row)
            yield _Change("step_change", self.series, fitted, gain - 2 * (self.size + 2), when)

    def _trend(self, order: Array, in_each: bool) -> Iterator[_Change]:
        phase = np.empty(len(order))
        phase[order] = np.linspace(-1, 1, len(order))
        tilted = self.basis * phase[:, None]
        tilted = orthonormal(tilted - self.basis @ (self.basis.T @ tilted))
        fitted = tilted @ (self.values @ tilted)
        gain = fitted @ fitted / self._width(fitted)
        if gaussian_tail(chi2_score(gain, self.size)) < self.chance / 10:
            times = self.data.times[self.series.rows]
            span = f"from time {times.min():.4g} to {times.max():.4g}"
            if self.tracks[0] != self.tracks[-1]:
                span = (
                    f"{span} in each trajectory" if in_each else "from one trajectory to the next"
                )
            yield _Change("trend", self.series, fitted, gain - 2 * self.size, span)

    def _between_tracks(self) -> Iterator[_Change]:
        firsts = np.flatnonzero(np.diff(self.tracks, prepend=-1))
        lengths = np.diff(firsts, append=len(self.tracks))
        grams, gradients = _sums(self.basis, self.values, firsts)
        long = lengths >= max(_LONG_TRACK, 20 * self.size)
        shifts = _solved(grams, gradients) * long[:, None]
        fitted = np.sum(self.basis * np.repeat(shifts, lengths, axis=0), axis=1)
        gains = np.sum(shifts * gradients, axis=1) / self._width(fitted)
        degrees = max((long.sum() - long.all()) * self.size, 1)
        # Over a short stretch a state is nearly a random walk, which can double a gain.
        clear = gaussian_tail(chi2_score(gains.sum() / 2, degrees)) < 10 * self.chance
        agreement = self._agreement(firsts, lengths)
        if clear or agreement > SCORE:
            if not clear:
                fitted = np.sum(
                    self.basis * np.repeat(_solved(grams, gradients), lengths, axis=0), 1
                )
            odd = self.tracks[firsts[np.argmax(gains)]] + 1
            most = f", most of all in number {odd}" * (clear and len(firsts) > 2)
            yield _Change(
                "trials_differ",
                self.series,
                fitted,
                gains.sum() - 2 * degrees + _TRACKS_FIRST if clear else agreement**2,
                most,
            )

    def _agreement(self, firsts: Array, lengths: Array) -> float:
        """Many short tracks say together what none can alone: a track's first third foretells the
        residuals of its second half, by its own residuals or by its level. This is a z-score."""
        share = (np.arange(len(self.tracks)) - np.repeat(firsts, lengths)) / lengths.repeat(lengths)
        early, late = share < 1 / 3, share >= 1 / 2
        scores = self.basis * self.values[:, None]
        before, after = (np.add.reduceat(scores * part[:, None], firsts) for part in (early, late))
        state = self.series.points[:, self.series.index]
        levels = np.add.reduceat(state * early, firsts) / np.add.reduceat(early, firsts, dtype=int)
        level = levels.repeat(lengths) / self.series.spread * late
        basis = orthonormal(self.basis * late[:, None])
        level -= basis @ (level @ basis)
        products = (np.sum(before * after, axis=1), np.add.reduceat(level * self.values, firsts))
        return max(float(np.nan_to_num(p.sum() / np.sqrt(p @ p))) for p in products)

    def _least_width(self, gain: float) -> float:
        left = (self.values @ self.values - gain) / len(self.values)
        return max(left * (LEAST_VARIANCE if self.evidence.differenced else 1.0), 1e-300)

    def _width(self, fitted: Array) -> float:
        """What one needless coefficient would gain from what is left, memory and all."""
        scores = self.basis * (self.values - fitted)[:, None]
        alone = np.sum(scores**2)
        if self.evidence.differenced:
            alone = max(alone + 2 * np.sum(scores[1:] * scores[:-1]), LEAST_VARIANCE * alone)
        together = np.sum(block_sums(scores, min(BLOCKS, len(scores) // 5)) ** 2)
        return max(
            float(max(alone, together)) / self.size, self._least_width(float(fitted @ fitted))
        )


def _bends(series: Series) -> Array:
    """Smooth functions of the state, weighted like the residuals."""
    place = series.near.index(series.index)
    states = standardised(series.points[:, series.near[: max(place + 1, 6)]])
    own = np.tanh(states[:, place] / 2)
    columns = [own**power for power in range(1, 7)]
    for other in np.delete(states, place, axis=1).T:
        columns += [other, other * own, np.tanh(other), other**2]
    return np.column_stack(columns) / series.spread[:, None]


def _sums(basis: Array, values: Array, firsts: Array) -> tuple[Array, Array]:
    """The Gram matrix and the gradient of each stretch that begins at one of `firsts`."""
    grams = np.stack([np.add.reduceat(basis * column[:, None], firsts) for column in basis.T], 1)
    return grams, np.add.reduceat(basis * values[:, None], firsts)


def _solved(grams: Array, gradients: Array) -> Array:
    return np.linalg.solve(grams + _RIDGE * np.eye(gradients.shape[1]), gradients[..., None])[
        ..., 0
    ]
