"""The integral over each trial's offsets η ~ N(0, Ω).

It is Laplace's, with Fisher's information G in the Hessian's place, which pharmacometrics calls
FOCE with interaction. With Ω = L Lᵀ and η = L u, a trial costs

    min over u of (−log p(data | η) + u · u / 2)  +  log det(I + Lᵀ G L) / 2

One pass of the filter serves every trial, since each loads its own constants as it begins.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hypersindy.arrays import Array
from hypersindy.model.constants import Key, Values
from hypersindy.model.variation import Varying
from hypersindy.objectives.kalman.kernels.kalman import Lanes
from hypersindy.objectives.kalman.likelihood import DIFFERENCE, Likelihood, lane_of
from hypersindy.objectives.kalman.tape import LANES
from hypersindy.objectives.population.coordinates import factors, varying
from hypersindy.objectives.population.trials import Trials, curvature, times

_ROUNDS = 30  # of the trials' own fits
_SETTLED = 0.02  # log-likelihood that all the trials together may still gain before a last step
_MANY = 300  # trials, beyond which `_SETTLED` grows with their number
_LEAP = 1.0  # the most that a trial's logarithm moves in one step
_NUDGE = 0.02  # of a trial's errors, over which its information is differentiated
_LARGEST = 1e100  # a slope whose square is still a number
_ALGEBRA = 60  # what a row costs beside the kernel, in the filter's count of work


class Passes:
    """The filter at any offsets. Its rows hold the residual, then the slopes by the `basis`'s
    columns if there is one, and then those by the offsets of the `parts`."""

    def __init__(
        self,
        likelihood: Likelihood,
        values: Values,
        parts: Sequence[Varying],
        others: Sequence[Key] = (),
        basis: Array | None = None,
    ) -> None:
        self.likelihood, self.values, self.parts = likelihood, values, tuple(parts)
        self.count, self.work = 0 if basis is None else len(basis), 0.0
        keys = [part.key for part in parts]
        basis = np.empty((len(values), 0)) if basis is None else basis
        self.groups = likelihood.groups(values, others, basis, len(parts), keys)
        self.columns = [0, *map(lane_of, range(self.count + len(parts)))]
        self.units = np.array(
            [likelihood.scales.size(p.key, values) if p.is_linear else 1.0 for p in parts]
        )
        self.firsts = likelihood.samples.data.track_starts
        self.owners = np.searchsorted(self.firsts, likelihood.samples.firsts, "right") - 1

    def root(self, values: Values) -> Array:
        """L, with a column for each constant that varies already."""
        triangle, variances = factors(values, self.parts)
        return (triangle * np.sqrt(variances))[:, [*map(self.parts.index, varying(values))]]

    def loaded(self, offsets: Array) -> list[Lanes]:
        form, groups = self.likelihood.form, []
        nudges = np.zeros((len(self.parts), len(self.groups) * LANES))
        nudges[:, self.columns[1 + self.count :]] = np.diag(DIFFERENCE * self.units)
        for k, lanes in enumerate(self.groups):
            table = lanes.table.copy()
            for j, part in enumerate(self.parts):  # theirs are the first slots
                own = offsets[self.owners, j, None] + nudges[j, k * LANES : (k + 1) * LANES]
                table[:, j] = np.clip(part.at(table[:, j], own), *form.range_of(part.key))
            groups.append(lanes._replace(table=table))
        return groups

    def run(self, offsets: Array) -> tuple[Array, Array] | None:
        """Each trial's cost, and the rows: each cell has one for its mean, one for its variance."""
        likelihood, costs, rows, spent = self.likelihood, [], [], 0
        for own, block, steps in likelihood.blocks(self.loaded(offsets), self.values):
            spent = steps
            costs.append(own)
            rows.append(block.reshape(-1, block.shape[2])[:, self.columns])
        self.work += likelihood.work(self.groups, spent)
        self.work += _ALGEBRA * len(likelihood.samples) * len(self.groups)
        if not math.isfinite(costs[-1][-1]):
            return None
        table = np.concatenate(rows)
        self.lengths = np.diff(self.firsts, append=len(likelihood.samples)) * block.shape[1]
        self.edges = self.firsts * block.shape[1]
        table[:, 1:] /= DIFFERENCE * np.append(np.ones(self.count), self.units)
        if not np.abs(table).max() < _LARGEST:
            lost = ~(np.abs(table) < _LARGEST).all(axis=0)
            if lost[: 1 + min(self.count, len(self.values))].any():
                return None
            table[:, lost] = 0.0  # a candidate that has no value
        return np.add.reduceat(np.concatenate(costs), self.firsts), table

    def products(self, left: Array, right: Array) -> Array:
        """Each trial's sums over its rows, (trials, left's columns, right's)."""
        sums = [np.add.reduceat(column[:, None] * right, self.edges) for column in left.T]
        return np.stack(sums, axis=1)

    def by_row(self, values: Array) -> Array:
        """Each trial's `values` at each of its rows."""
        return np.repeat(values, self.lengths, axis=0)

    def trials(self, offsets: Array, rows: Array) -> Trials:
        sums = self.products(rows[:, 1 + self.count :], rows)
        return Trials(self.parts, offsets, sums[:, :, 0], sums[:, :, 1 + self.count :])


def climbed(passes: Passes, root: Array, start: Array) -> Array | None:
    """Every trial takes its own steps, each as long as the curvature that it met allows."""
    best, step, length = start, np.zeros_like(start), np.ones(len(start))
    lowest, promised = np.full(len(start), np.inf), np.zeros(len(start))
    curved = root[[not part.is_linear for part in passes.parts]]
    for turn in range(_ROUNDS):
        modes = best + length[:, None] * step
        if (found := passes.run(modes @ root.T)) is None:
            if not turn:
                return None
            length /= 4
            continue
        trials, cost = passes.trials(modes @ root.T, found[1]), found[0] + np.sum(modes**2, 1) / 2
        gradients = trials.gradients @ root - modes
        aim = times(np.linalg.inv(curvature(root, trials.grams)), gradients)
        if turn:
            gained = (lowest - cost) / np.maximum(promised, 1e-12)
            length = np.clip(length**2 / np.maximum(2 * length - gained, 1e-12), length / 5, 1.0)
        better = cost <= lowest + 1e-9
        best, step = np.where(better[:, None], modes, best), np.where(better[:, None], aim, step)
        promised = np.where(better, np.sum(gradients * aim, axis=1) / 2, promised)
        lowest = np.minimum(lowest, cost)
        leaps = np.abs(step @ curved.T).max(axis=1, initial=_LEAP)
        length = np.minimum(length, _LEAP / leaps)
        if promised @ length < _SETTLED * max(1, len(start) / _MANY):
            return best + (length * better)[:, None] * step
    return best


@dataclass(frozen=True, eq=False)
class Integral:
    """The cost, and the information and the gradient for the constants that all trials share.

    Attributes:
        by_covariance: The gradient by Ω.
        precisions: Of each trial's estimate about the typical values, (G⁻¹ + Ω)⁻¹.
    """

    cost: float
    gram: Array
    gradient: Array
    by_covariance: Array
    precisions: Array
    tails: float
    trials: Trials


def integrated(passes: Passes, root: Array, modes: Array) -> Integral | None:
    offsets = modes @ root.T
    if (found := passes.run(offsets)) is None:
        return None
    (costs, rows), trials = found, passes.trials(offsets, found[1])
    common, own = slice(1, 1 + passes.count), slice(1 + passes.count, None)
    curved = curvature(root, trials.grams)
    axes = root @ np.linalg.inv(np.linalg.cholesky(curved)).swapaxes(1, 2)
    errors = axes @ axes.swapaxes(1, 2)
    along = np.einsum("rp,rpk->rk", rows[:, own], passes.by_row(axes))
    widening = _widening(passes, offsets, rows, axes, along)
    if widening is None:
        return None
    # The last Newton step is not taken, but allowed for.
    gradients = trials.gradients @ root - modes
    rest = times(np.linalg.inv(curved), gradients)
    gain = np.sum(gradients * rest / 2 - (widening[:, own] @ root) * rest, axis=1)
    volumes = np.linalg.slogdet(curved)[1] / 2
    cost = np.sum(costs + np.sum(modes**2, axis=1) / 2 + volumes - gain.clip(-_SETTLED, _SETTLED))
    # The modes follow the constants, and the volume follows the modes.
    moves = rest @ root.T - times(errors, widening[:, own])
    left = rows[:, 0] - np.sum(rows[:, own] * passes.by_row(moves), axis=1)
    gradient = left @ rows[:, common] - widening[:, common].sum(axis=0)
    keep = np.eye(len(root)) - trials.grams @ errors
    scores = trials.gradients - times(trials.grams, rest @ root.T)
    by_covariance = (scores / 2 - times(keep, widening[:, own])).T @ scores
    by_covariance -= (keep @ trials.grams).sum(axis=0) / 2
    # A cell that pins the offsets says that much less of the noise's size.
    weighted = rows[:, 1:].copy()
    weighted[1::2] *= np.sqrt(np.maximum(1 - np.sum(along[::2] ** 2, axis=1), 0))[:, None]
    sums = passes.products(weighted[:, passes.count :], weighted)
    mixed, grams = root.T @ sums[:, :, : passes.count], sums[:, :, passes.count :]
    follow = np.linalg.solve(curvature(root, grams), mixed)
    shares, prior = root @ follow, follow.reshape(-1, passes.count)
    # As a sum of squares, since the difference of two informations would cancel.
    free = weighted[:, : passes.count]
    for j in np.flatnonzero(root.any(axis=1)):
        free = free - weighted[:, passes.count + j, None] * passes.by_row(shares[:, j])
    tails = passes.likelihood.tails(passes.groups, float(rows[:, 0] @ rows[:, 0]))
    gram = free.T @ free + prior.T @ prior
    return Integral(float(cost), gram, gradient, by_covariance, keep @ trials.grams, tails, trials)


def _widening(
    passes: Passes, offsets: Array, rows: Array, axes: Array, along: Array
) -> Array | None:
    """The slopes of each trial's log det(I + Lᵀ G L) / 2, by the rows' columns.

    That is Σ a · ∂a over the rows a `along` each of the posterior's `axes`. Mixed derivatives are
    symmetric, so one pass along an axis gives ∂a for every column at once. A row is divided by its
    cell's spread, which adds a term.
    """
    total = np.zeros_like(rows)
    for k, slopes in enumerate(along.T):
        if (found := passes.run(offsets + _NUDGE * axes[:, :, k])) is None:
            return None
        total += slopes[:, None] * (found[1] - rows) / _NUDGE
        mean, variance = slopes[::2, None], slopes[1::2, None]
        total[::2] += mean * (variance * rows[::2] - mean * rows[1::2]) / math.sqrt(2)
    return np.add.reduceat(total, passes.edges)
