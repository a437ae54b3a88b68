"""Draws of a trial's offsets and its state, given what was measured of it."""

from dataclasses import replace

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.rows import stretches
from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.hidden import draw_gaussian
from hypersindy.model.fitted import FittedModel
from hypersindy.model.variation import square_root
from hypersindy.objectives.kalman.samples import Samples
from hypersindy.objectives.population.likelihood import Population, in_coordinates
from hypersindy.objectives.population.trials import Trials

_ROWS, _ROWS_AT_ONCE = 600_000, 100_000  # that the filter runs over, in all and in one pass
_FEWEST, _WEIGHED = 16, 64  # draws of each trial: the least, and the least that are weighed
_SURPLUS = 4  # draws for each one that is kept


@np.errstate(all="ignore")
def draws(
    model: FittedModel, data: Trajectories, rows: Array, count: int, rng: np.random.Generator | None
) -> Array:
    """At the rising `rows`, the filter's states and then the offsets, (rows, count, both).

    The offsets are given all that their trial measured. They are drawn from a widened Laplace
    approximation, and then weighed by the likelihood itself. Where it is long, and so nearly
    Gaussian, a trial is not weighed. With no `rng` both are means. A trial that is lost is NaN.
    """
    law, firsts = model.variation, data.track_starts
    assert law is not None
    population, values = Population.of(model, data)
    parts = in_coordinates(law, values)
    trials = population.trials(values)
    if trials is None:
        return np.full((len(rows), count, len(model.ode.variables) + len(parts)), np.nan)
    trials = trials.of(parts)
    tried = int(np.clip(_ROWS // len(data), _FEWEST, max(_SURPLUS * count, _WEIGHED))) if rng else 1
    if rng is None:
        offsets = trials.moments(law.centres, law.blur)[0][:, None]
    else:
        share = 0.5 if tried >= _WEIGHED else 1.0
        trials = replace(trials, gradients=share * trials.gradients, grams=share * trials.grams)
        offsets = _proposed(trials, law.centres, law.blur, tried, rng)
    costs, states = np.zeros(offsets.shape[:2]), []
    for chosen in np.array_split(
        np.arange(tried), min(tried, tried * len(data) // _ROWS_AT_ONCE + 1)
    ):
        spans = np.tile([firsts, np.append(firsts[1:], len(data))], len(chosen))
        copies = population.on(Samples.of(population.form, stretches(data, *spans)))
        own = np.concatenate(offsets[:, chosen].swapaxes(0, 1))
        if tried >= _WEIGHED and (found := copies.costs(values, parts, own)) is not None:
            costs[:, chosen] = found.reshape(len(chosen), -1).T
        trace, at = (
            copies.trace_at(values, parts, own),
            rows[:, None] + len(data) * np.arange(len(chosen)),
        )
        spread = np.nan_to_num(trace.covariances[at], posinf=0, neginf=0)
        states.append(draw_gaussian(trace.means[at], spread, rng) if rng else trace.means[at])
    kept = np.tile(np.arange(count) % tried, (len(firsts), 1))
    if rng and costs.all():
        kept = _resampled(-costs - trials.log_likelihood(offsets), count, rng)
    owners = np.searchsorted(firsts, rows, side="right") - 1
    both = np.concatenate([np.concatenate(states, axis=1), offsets[owners]], axis=2)
    return np.take_along_axis(both, kept[owners, :, None], axis=1)


def from_pasts(
    model: FittedModel,
    data: Trajectories,
    firsts: Array,
    lasts: Array,
    count: int,
    rng: np.random.Generator | None,
) -> Array:
    """Starts at the rows `lasts`, each given the rows since its `firsts`: see `as_trials`."""
    ends = np.cumsum(lasts + 1 - firsts)
    found = draws(model, stretches(data, firsts, lasts + 1), ends - 1, count, rng)
    assert model.variation is not None
    return np.delete(found, np.s_[len(model.ode.variables) : -len(model.variation.parts)], axis=2)


def _proposed(
    trials: Trials, centres: Array, blur: Array, count: int, rng: np.random.Generator
) -> Array:
    """From each trial's posterior, (trials, count, parts)."""
    weights, means, errors = trials.posterior(centres, blur)
    picks = _resampled(np.log(weights), count, rng)
    centres = np.take_along_axis(means, picks[..., None], axis=1)
    return centres + rng.standard_normal(centres.shape) @ square_root(errors).swapaxes(1, 2)


def _resampled(heights: Array, count: int, rng: np.random.Generator) -> Array:
    """For each row of log-weights, `count` positions by systematic resampling, in no order."""
    levels = np.cumsum(np.exp(heights - heights.max(axis=1, keepdims=True)), axis=1)
    marks = (rng.permutation(count) + rng.random((len(levels), 1))) / count * levels[:, -1:]
    return np.array([np.searchsorted(*pair) for pair in zip(levels, marks, strict=True)])
