"""The filter's likelihood, with each trial's own constants integrated out."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.trajectories import Trajectories
from hypersindy.model.constants import Key, Values, of_kind
from hypersindy.model.fitted import FittedModel
from hypersindy.model.variation import Variation, Varying
from hypersindy.objectives.kalman.coordinates import sources
from hypersindy.objectives.kalman.kernels.kalman import Trace
from hypersindy.objectives.kalman.likelihood import Likelihood, Sums
from hypersindy.objectives.kalman.tracking import Track
from hypersindy.objectives.objective import Information
from hypersindy.objectives.population.coordinates import (
    covariance_of,
    covariance_values,
    factors,
    shared,
    slope,
    varying,
)
from hypersindy.objectives.population.laplace import Passes, climbed, integrated
from hypersindy.objectives.population.trials import Trials, curvature, times

_RESOLUTION = 0.004  # log-likelihood, by which the trials' own fits may leave the cost off
_WIDEST = 9.0  # the variance of a logarithm. Beyond it, trials have nothing in common


@dataclass(frozen=True, eq=False)
class _Memory:
    """The trials of an earlier fit, from which the next one starts."""

    cost: float
    typical: Values
    trials: Trials


class Population(Likelihood):
    """The keys of the kind "between" say what varies. With none, it is the filter's objective.

    It remembers where the trials' fits ended, so one thread at a time may use it.
    """

    _memory: _Memory | None = None
    _given: tuple[Sequence[Varying], Array] | None = None

    @classmethod
    def around(cls, likelihood: Likelihood) -> "Population":
        return cls(likelihood.form, likelihood.samples, likelihood.extent)

    @classmethod
    def of(cls, model: FittedModel, data: Trajectories) -> tuple[Self, Values]:
        """A learned law is taken as the Gaussian of the same spread about the medians."""
        population, values = super().of(model, data)
        if (law := model.variation) is not None:
            mean = law.centres.mean(axis=0)
            parts = in_coordinates(law, values)
            values |= covariance_values(parts, law.covariance + np.outer(mean, mean))
        return population, values

    def fitted(self, values: Values, model: FittedModel) -> FittedModel:
        """The `model` that was `joined` from these `values`, with how its trials differ."""
        trials = self.trials(values) if varying(values) else None
        if trials is None:
            return replace(model, variation=None)
        parts, ode = [], model.ode
        for part in trials.parts:
            if part.key.kind == "variance":
                source = self.form.law.count + sources(values).index(part.key.lead)
                keys = [key for key in of_kind(ode.values, "noise") if key.source == source]
                part = part._replace(key=min(keys, key=lambda k: k[1:3] != part.key.lead[:2]))
            parts.append(part)
        # A baseline may vary about zero.
        ode = replace(ode, fixed=ode.fixed | {p.key: 0.0 for p in parts if p.key not in ode.values})
        centres, within = np.zeros((1, len(parts))), covariance_of(values, trials.parts)
        starts, labels = Track(self, values).smoothed()[0][self.firsts], self.samples.data.labels
        law = Variation(
            tuple(parts), centres, within, *trials.moments(centres, within), starts, labels
        )
        return replace(model, ode=ode, variation=law)

    @property
    def firsts(self) -> Array:
        """Each trial's first row."""
        return self.samples.data.track_starts

    def trials(self, values: Values) -> Trials | None:
        """At their likeliest offsets. None if the filter loses the track."""
        found = self._settled(values)
        return None if found is None else found[0].trials(*found[1:])

    def at(self, parts: Sequence[Varying], offsets: Array) -> Self:
        """With these `offsets` (trials, parts) for `trace` and `costs`."""
        other = copy.copy(self)
        other._given = parts, offsets
        return other

    def costs(self, values: Values) -> Array | None:
        """Each trial's −log p(data | offsets)."""
        assert self._given is not None
        found = Passes(self, shared(values), self._given[0]).run(self._given[1])
        return None if found is None else found[0]

    def trace(self, values: Values, events: Array | None = None) -> Trace:
        """With each trial at its likeliest offsets, unless it is `at` others."""
        trials = self.trials(values) if varying(values) and not self._given else None
        given = self._given if trials is None else (trials.parts, trials.offsets)
        if given is None:
            return super().trace(shared(values), events)
        passes = Passes(self, shared(values), given[0])
        return self.traced(passes.values, lambda: passes.loaded(given[1])[0], events)

    def whitened(self, values: Values, scores: Array) -> Array:
        """With the offsets as the trial's earlier rows tell them, which leaves the scores white.

        Offsets that were fitted to all the rows would make each score lean against the others.
        """
        found = varying(values) and self._settled(values)
        if not found:
            return scores
        passes, offsets, rows = found
        root, seen = passes.root(values), np.flatnonzero(np.isfinite(scores))
        owners = np.searchsorted(self.firsts, seen // scores.shape[1], side="right") - 1
        means = rows.reshape(len(scores), -1, 2, rows.shape[1])[:, : scores.shape[1], 0, 1:]
        means = means[np.isfinite(scores)]
        slopes, misses = means @ root, scores.flat[seen] + np.sum(means * offsets[owners], axis=1)

        def earlier(terms: Array) -> Array:
            sums = np.cumsum(terms, axis=0) - terms
            return sums - sums[np.searchsorted(owners, owners)]

        known = np.eye(root.shape[1]) + earlier(slopes[:, :, None] * slopes[:, None])
        gains = times(np.linalg.pinv(known, hermitian=True), slopes)
        misses -= np.sum(gains * earlier(slopes * misses[:, None]), axis=1)
        scores.flat[seen] = misses / np.sqrt(1 + np.abs(np.sum(gains * slopes, axis=1)))
        return scores

    def information(self, values: Values, others: Sequence[Key] = ()) -> Information[Key]:
        found = super().information(values, others)
        return replace(found, resolution=_RESOLUTION) if varying(values) else found

    def sums(self, values: Values, others: Sequence[Key], basis: Array) -> Sums:
        keys = [*values, *others]
        parts, own = varying(keys), varying(values)
        if not parts:
            return super().sums(values, others, basis)
        inner = Passes(self, shared(values), own)
        plain = [k for k, key in enumerate(keys) if key.kind != "between"]
        offered = [keys[k] for k in plain if k >= len(values)]
        passes = Passes(self, inner.values, parts, offered, basis[np.ix_(plain, plain)])
        modes = self._modes(inner, values) if own else np.zeros((len(self.firsts), 0))
        root = passes.root(values)
        found = None if modes is None else integrated(passes, root, modes)
        if found is None:
            empty = np.zeros(len(keys))
            return Sums(math.inf, np.diag(empty), empty, 1.0, inner.work + passes.work)
        self._remember(found.cost, values, found.trials)
        spread = [k for k, key in enumerate(keys) if key.kind == "between"]
        triangle, variances = factors(values, parts)
        slopes = np.array(
            [basis[k, k] * slope(keys[k], parts, triangle, variances) for k in spread]
        )
        gram, gradient = np.zeros((len(keys), len(keys))), np.zeros(len(keys))
        gram[np.ix_(plain, plain)], gradient[plain] = found.gram, found.gradient
        gradient[spread] = np.einsum("kab,ab->k", slopes, found.by_covariance)
        pairs = np.tensordot(found.precisions, found.precisions, (0, 0)) / 2
        gram[np.ix_(spread, spread)] = np.einsum(
            "kbc,abcd,lda->kl", slopes, pairs, slopes, optimize=len(parts) > 3
        )
        return Sums(found.cost, gram, gradient, found.tails, inner.work + passes.work)

    def limits(self, values: Values, basis: Array, knees: Array) -> tuple[Array, Array]:
        low, high = super().limits(values, basis, knees)
        for k, (key, value) in enumerate(values.items()):
            if len(key.pair) == 1 and not key.pair[0].is_linear:
                high[k] = max(_WIDEST - value, 0.0) / basis[k, k]
        return low, high

    def _settled(self, values: Values) -> tuple[Passes, Array, Array] | None:
        """The passes, the likeliest offsets, and the rows there."""
        passes = Passes(self, shared(values), varying(values))
        if (modes := self._modes(passes, values)) is None:
            return None
        offsets = modes @ passes.root(values).T
        found = passes.run(offsets)
        return None if found is None else (passes, offsets, found[1])

    def _remember(self, cost: float, values: Values, trials: Trials) -> None:
        """Unless a step went so far astray that the trials may have left their optima."""
        if self._memory is None or cost < self._memory.cost + 10 + len(trials):
            self._memory = _Memory(cost, values, trials)

    def _modes(self, passes: Passes, values: Values) -> Array | None:
        """Each trial's likeliest u, by Fisher scoring."""
        root, fresh = passes.root(values), np.zeros((len(self.firsts), len(passes.parts)))
        for start in self._recalled(passes, root), fresh:
            if start is not None and (modes := climbed(passes, root, start)) is not None:
                return modes
        return None

    def _recalled(self, passes: Passes, root: Array) -> Array | None:
        """The u that the remembered trials would have, about the present typical values."""
        if self._memory is None:
            return None
        old, before = self._memory.trials, self._memory.typical
        pick = np.array([[a == b for a in passes.parts] for b in old.parts], dtype=float)
        shifts = [
            part.offset(passes.values.get(part.key, 0.0), before.get(part.key, 0.0))
            for part in old.parts
        ]
        root = pick @ root
        scores = old.scores + old.grams @ shifts
        return times(np.linalg.inv(curvature(root, old.grams)), scores @ root)


def in_coordinates(law: Variation, values: Values) -> list[Varying]:
    """The law's parts by the keys of a model that was `split` into these `values`."""
    variances = {key.lead[2]: key for key in of_kind(values, "variance")}
    return [
        p._replace(key=variances[p.key.source]) if p.key.kind == "noise" else p for p in law.parts
    ]
