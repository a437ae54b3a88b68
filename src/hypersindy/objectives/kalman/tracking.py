"""What one pass of the filter tells of the state and of the misfit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from hypersindy.arrays import Array
from hypersindy.data.autocorrelation import autocorrelation
from hypersindy.dynamics.residuals import Residuals
from hypersindy.model.constants import Key, Values, of_kind
from hypersindy.model.model import Model
from hypersindy.objectives.kalman.kernels.kalman import Trace
from hypersindy.objectives.kalman.kernels.smoother import smooth_rows
from hypersindy.objectives.kalman.likelihood import Likelihood

_LAGS = 12
_RAREST = 1e-15  # a probability that a float can still tell from 1
_EXACT = 0.003  # of the steps' size
_CHANCE = 2.7e-4  # that white innovations pass the portmanteau test


@dataclass(frozen=True, eq=False)
class Track:
    likelihood: Likelihood
    values: Values

    @cached_property
    def trace(self) -> Trace:
        return self.likelihood.trace(self.values)

    @property
    def count(self) -> int:
        return len(self.likelihood.form.library.variables)

    @cached_property
    def _drawn(self) -> Array:
        """A draw of the events by their chances. One whose row is in doubt is drawn once."""
        return np.diff(np.round(np.cumsum(self.trace.chances, axis=0)), axis=0, prepend=0) > 0

    @cached_property
    def events(self) -> dict[Key, tuple[Array, Array]]:
        """By the key of its rate, the rows of a draw of each kind of event, and their chances."""
        rates = sorted(
            of_kind(self.likelihood.form.fixed | self.values, "jump_rate", "outlier_rate")
        )
        rows = {rate: np.flatnonzero(self._drawn[:, e]) for e, rate in enumerate(rates)}
        return {k: (own, self.trace.chances[own, e]) for e, (k, own) in enumerate(rows.items())}

    def smoothed(self) -> tuple[Array, Array]:
        """Each variable's mean and standard deviation given all the rows."""
        trace = self.likelihood.trace(self.values, self._drawn) if self.events else self.trace
        means, variances = np.empty_like(trace.means), np.empty_like(trace.means)
        smooth_rows(trace, means, variances)
        variances = np.clip(variances, 0, np.abs(np.diagonal(trace.covariances, 0, 1, 2)))
        return means[:, : self.count], np.sqrt(variances[:, : self.count])

    @cached_property
    def scores(self) -> Array:
        """The innovations over their spread, (rows, channels); NaN while the prior still rules."""
        samples, (miss, variance) = self.likelihood.samples, self.trace.innovations.T[:2]
        scores = (miss / np.sqrt(variance)).T
        if np.isfinite(levels := self.trace.innovations[..., -1]).any():
            scores = np.where(np.isfinite(levels), self._quantile_residuals(levels), scores)
        scores = self.likelihood.whitened(self.values, scores)
        # The first sample pins its own variable, and up to two more pin the hidden ones.
        wide = self.likelihood.prior_variances(self.values) > 0
        hidden = min(wide[self.likelihood.form.direct :].sum(), 2) if wide.any() else -1
        for channel, rows in enumerate(samples.seen):
            place = (
                np.arange(len(rows)) - np.searchsorted(rows, samples.firsts)[samples.owners[rows]]
            )
            scores[rows[place <= hidden], channel] = np.nan
        return scores

    def _quantile_residuals(self, levels: Array) -> Array:
        """Gaussian under the model, whatever its law (Dunn and Smyth). One at a limit is drawn."""
        from scipy.special import ndtri

        values, (low, high) = self.likelihood.samples.values, self.likelihood.form.limits
        shares = np.random.default_rng(0).random(levels.shape)
        levels = np.where(values >= high, levels + shares * (1 - levels), levels)
        return ndtri(
            np.clip(np.where(values <= low, shares * levels, levels), _RAREST, 1 - _RAREST)
        )

    @cached_property
    def ends(self) -> Array:
        """The rows that have an innovation, and a step that leads to them."""
        rows = np.flatnonzero(np.isfinite(self.scores).any(axis=1))
        return np.setdiff1d(rows, self.likelihood.samples.firsts)

    def points(self, after: Array, means: Array) -> Array:
        """The library's symbols as the steps to the rows `after` begin, for the state's `means`."""
        samples, form = self.likelihood.samples, self.likelihood.form
        windows = self.likelihood.drive(self.values).windows
        return np.hstack(
            [
                means[after - 1, : self.count],
                windows[after, :, 0] if len(form.inputs) else np.empty((len(after), 0)),
                form.clock(samples.data.clock_times[after - 1]),
            ]
        )

    def residuals(self, ode: Model) -> Residuals:
        form, dt, after = self.likelihood.form, self.likelihood.samples.data.dt, self.ends
        points = self.points(after, self.trace.means)
        variance = self.trace.innovations[after, :, 1] / dt**2
        for column in variance.T:
            known = np.isfinite(column)
            column[~known] = np.median(column[known]) if known.any() else 1.0
        process = np.zeros_like(variance)
        process[:, : form.direct] = np.sum(ode.amplitudes(points)[:, : form.direct] ** 2, 2) / dt
        background = np.fmax(variance - process, 1e-4 * variance)
        values = self.scores[after] * np.sqrt(variance)
        return Residuals(after - 1, points, values, background, variance, filtered=True)

    @cached_property
    def _correlations(self) -> list[tuple[Array, int]]:
        """Per channel, the innovations' first autocorrelations and their count."""
        found = []
        for channel, column in enumerate(self.scores.T):
            known = np.isfinite(column)
            scores, misses = (
                np.clip(column[known], -3, 3),
                self.trace.innovations[known, channel, 0],
            )
            misses = misses[
                np.isnan(self.trace.innovations[known, channel, -1]) | bool(self.events)
            ]
            steps = np.diff(self.likelihood.samples.values[known, channel])
            # What a nearly exact equation leaves is an integrator's error, and bound to be smooth.
            exact = misses @ misses < _EXACT**2 * steps @ steps
            lags = range(1, 0 if exact else min(_LAGS, len(scores) // 8) + 1)
            found.append((autocorrelation(scores, None, lags)[0], len(scores)))
        return found

    @cached_property
    def memory(self) -> Array:
        """Per channel, whether successive innovations are surely alike."""
        return np.array(
            [
                (bool(len(r)) and chdtrc(len(r), n * r @ r) < _CHANCE) or _first(r, n)
                for r, n in self._correlations
            ]
        )

    @property
    def echoes(self) -> list[float]:
        """Per channel, the sum of the innovations' squared autocorrelations."""
        return [float(r @ r) for r, _ in self._correlations]

    @property
    def likeness(self) -> float:
        """The largest correlation of neighbouring innovations."""
        return max((float(r[0]) for r, _ in self._correlations if len(r)), default=0.0)

    @property
    def inflation(self) -> float:
        """How many innovations are worth one independent one."""
        pairs = zip(self._correlations, self.memory, strict=True)
        return max([1.0, *(1 + 2 * float(r.sum()) for (r, _), alike in pairs if alike)])


def _first(correlations: Array, count: int) -> bool:
    """The test of the first lag alone, which is the sharper one for a short memory."""
    return bool(len(correlations)) and abs(correlations[0]) * np.sqrt(count) > 3.7
