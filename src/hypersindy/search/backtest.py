"""Judge a candidate by its sample paths: where they go, and how well they forecast."""

import math

import numpy as np

from hypersindy.arrays import Array
from hypersindy.dynamics.crps import ensemble_crps
from hypersindy.objectives.kalman.likelihood import Likelihood
from hypersindy.objectives.kalman.samples import Samples
from hypersindy.objectives.kalman.sampling import sample_paths
from hypersindy.objectives.kalman.tracking import Track
from hypersindy.search.candidates import Candidate
from hypersindy.search.optimiser import refitted

_FOLDS, _ORIGINS, _PATHS = 3, 120, 32
_SHORTEST, _LONGEST = 8, 300  # the horizon, in steps
_ROAM = 3000  # steps
_OUTSIDE, _FAR = 2.0, 5.0  # spreads beyond the data's range, where a path has left it or is lost


class Trial:
    """Each third of the rows is forecast by the model as refitted to the other two."""

    def __init__(self, samples: Samples) -> None:
        self.samples, count = samples, len(samples)
        longest = int(np.diff(samples.firsts, append=count).max())
        reach = 1.5 / (samples.rates.min() * samples.data.dt)
        self.horizon = int(min(np.clip(reach, _SHORTEST, _LONGEST), count / 12, longest / 3))
        self.steps = np.unique(np.geomspace(1, max(self.horizon, 1), 6).round().astype(int))
        self.steps = np.union1d(self.steps, np.linspace(1, self.horizon, 5).round().astype(int))
        rows = np.arange(count - self.horizon)
        rows = rows[samples.owners[rows] == samples.owners[rows + self.horizon]]
        rows = rows[rows >= samples.firsts[samples.owners[rows]] + min(5, longest // 4)]
        self.origins = rows[:: max(1, len(rows) // (_FOLDS * _ORIGINS))]
        self.is_possible = self.horizon >= 3 and len(self.origins) >= 10 * _FOLDS
        self.low, self.high = np.fmin.reduce(samples.values), np.fmax.reduce(samples.values)
        folds = np.arange(count) * _FOLDS // count
        self.folds = [(folds != k, self.origins[folds[self.origins] == k]) for k in range(_FOLDS)]

    def leaving(self, candidate: Candidate) -> float:
        """The share of paths that leave the data's range within the data's own span."""
        samples = self.samples
        lengths = np.diff(samples.firsts, append=len(samples))
        longest = np.argsort(-lengths, kind="stable")[:4]
        longest = longest[lengths[longest] > 0.5 * lengths.max()]
        lead = min(5, int(lengths[longest].min()) // 4)
        horizon = min(int(lengths[longest].min()) - lead - 1, _ROAM)
        paths = sample_paths(candidate.track, samples.firsts[longest] + lead, horizon, _PATHS, 0)
        return float(self._beyond(paths, _OUTSIDE).any(axis=(2, 3)).mean())

    def error(self, candidate: Candidate) -> float:
        """The mean logarithm of the CRPS over the horizons and channels, plus the share lost."""
        whole, scores, lost = candidate.problem.likelihood, [], []
        with np.errstate(all="ignore"):
            for kept, origins in self.folds:
                if not len(origins):
                    continue
                rest = Samples(self.samples.data.only(np.flatnonzero(kept)))
                values = refitted(Likelihood(whole.form, rest), candidate.fitted.values)
                paths = sample_paths(Track(whole, values), origins, self.horizon, _PATHS, 0)
                paths = paths[:, :, self.steps - 1]
                astray = self._beyond(paths, _FAR)
                lost.append(astray[:, :, -1].any(axis=-1).mean())
                paths = np.sort(np.where(astray, self.high + _FAR * self.samples.spread, paths), 1)
                seen = self.samples.values[origins[:, None] + self.steps]
                flat = paths.reshape(len(origins), _PATHS, -1), seen.reshape(len(origins), -1)
                scores.append(ensemble_crps(*flat))
            errors = np.concatenate(scores)
            means = np.nansum(errors, axis=0) / np.isfinite(errors).sum(axis=0)
            total = float(np.log(means[np.isfinite(means)]).mean() + np.mean(lost))
        return total if math.isfinite(total) else math.inf

    def _beyond(self, paths: Array, spreads: float) -> Array:
        room = spreads * self.samples.spread
        return np.isnan(paths) | (paths < self.low - room) | (paths > self.high + room)
