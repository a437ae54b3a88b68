"""Where a search begins."""

import math
from itertools import pairwise

import numpy as np

from hypersindy.model.constants import Key, Values, of_kind
from hypersindy.model.model import Model
from hypersindy.objectives.kalman.coordinates import additive, joined
from hypersindy.objectives.kalman.samples import Samples
from hypersindy.search.forms import own_direction
from hypersindy.search.problem import Problem
from hypersindy.search.term_search import candidates

_RELATIVE = 7.0  # the log-likelihood by which noise in proportion to the signal must start ahead


def blank(problem: Problem) -> Values:
    """No free term, ample process noise, and a guess at the sensor."""
    form, samples = problem.form, problem.likelihood.samples
    values = {Key("drift", d, j): 0.0 for d, j in np.argwhere(problem.forced).tolist()}
    values |= {Key("constant", k): v for k, v in enumerate(form.library.parameters.values())}
    for channel, rows in enumerate(samples.seen):
        values |= _sensor(samples, channel) if len(rows) else {}
    return problem.loosened(values)


def _sensor(samples: Samples, channel: int) -> Values:
    squares, levels = samples.roughness(channel)
    squares, signal = squares + samples.floor[channel], levels**2 + samples.floor[channel]
    if len(squares) > 20:
        share = float(np.median(squares / signal))
        # Student's t, since the signal's own sharp turns are among these differences.
        even, scaled = (
            np.sum(np.log(variance) + 6 * np.log1p(squares / variance / 10)) / 2
            for variance in (np.median(squares), share * signal)
        )
        if (even - scaled) / 3 > _RELATIVE:  # neighbours share their samples
            return {Key("relative", channel): 2.2 * share}
    return {Key("sensor", channel): float(samples.jitter[channel])}


def relaxing(problem: Problem, chains: list[list[int]], pace: float) -> Values:
    """A drift in which each chain of a variable and its hidden ones decays at `pace` × its rate."""
    form, extent = problem.form, problem.likelihood.extent
    drift: dict[tuple[int, tuple[int, ...]], float] = {}
    for chain in chains:
        rate, last = pace * extent.rates[chain[0]], own_direction(form.directions, chain[-1])
        own = own_direction(form.directions, chain[0])
        if own in problem.moving:  # a force
            drift[last, (chain[-1],)] = -rate
            rate, last, chain = extent.rates[chain[0]] / pace, own, chain[:1]
        for k, variable in enumerate(chain):
            drift[last, (variable,)] = -math.comb(len(chain), k) * rate ** (len(chain) - k)
        drift[last, ()] = -drift[last, (chain[0],)] * extent.centre[chain[0]]
    positions = form.library.monomials
    return {
        Key("drift", direction, positions[factors]): float(value)
        for (direction, factors), value in drift.items()
        if factors in positions and problem.allowed[direction, positions[factors]]
    }


def with_constants(problem: Problem, start: Values) -> list[Values]:
    """Starts that hold the terms with constants, each constant also 8 times off either way."""
    keys = of_kind(start, "constant")
    if not keys:
        return [start]
    linear = candidates(problem, start, 1)
    start = dict.fromkeys(linear, 0.0) | start
    held = problem.reformed(fixed=problem.form.fixed | {key: start[key] for key in keys})
    rest = {key: value for key, value in start.items() if key not in keys}
    shifts = [{}, *({key: start[key] * factor} for key in keys for factor in (1 / 8, 8))]
    starts = []
    for shift in shifts:
        # A constant has no effect until its term has a coefficient.
        fitted = held.reformed(fixed=held.form.fixed | shift).fit(rest, rounds=3)
        starts.append(start | fitted.values | shift)
    return starts


def borrowed(problem: Problem, ode: Model) -> Values:
    """Another fit's drift and constants, as far as this form has their terms."""
    form = problem.form
    values: Values = {}
    positions = {name: j for j, name in enumerate(form.library.names)}
    for name, column in zip(ode.library.names, ode.mean.T, strict=True):
        if name not in positions:
            continue
        left, j = np.append(column, np.zeros(len(form.variables) - len(column))), positions[name]
        able = np.flatnonzero(problem.allowed[:, j])
        for _ in able:
            moves = form.directions[able]
            weights = moves @ left / np.sum(moves**2, axis=1)
            k = int(np.argmax(weights**2 * np.sum(moves**2, axis=1)))
            if abs(weights[k]) <= 1e-9 * np.abs(column).min(initial=np.inf, where=column != 0):
                break
            key = Key("drift", int(able[k]), j)
            values[key], left = (
                values.get(key, 0.0) + float(weights[k]),
                left - weights[k] * moves[k],
            )
    fitted = ode.library.parameters
    names = enumerate(form.names)
    return values | {Key("constant", k): fitted[name] for k, name in names if name in fitted}


def lifted(problem: Problem, parent: Problem, values: Values, chains: list[list[int]]) -> Values:
    """A model with fewer hidden variables, in a form with more, all of which relax within a step.

    So dx/dt = f becomes d(x_dot)/dt = r (f − x_dot), and a new force takes half of the noise.
    """
    form, old = problem.form, parent.form
    rate, linear = 2 / problem.likelihood.samples.data.dt, form.library.monomials
    ode = joined(old, values)
    positions = {name: j for j, name in enumerate(form.library.names)}
    known = {name: i for i, name in enumerate(old.library.variables)}
    cloud = parent.likelihood.scales.cloud
    noise = np.nanmean(np.sum(ode.amplitudes(cloud) ** 2, axis=2), axis=0)
    start = blank(problem)
    start = {key: value for key, value in start.items() if key.kind not in ("sensor", "relative")}
    start |= {
        key: values[key] for key in of_kind(values, "sensor", "relative", "constant", "delay")
    }
    inner = {b: a for chain in chains for a, b in pairwise(chain)}
    for variable, name in enumerate(form.library.variables):
        direction = own_direction(form.directions, variable)
        if direction not in problem.moving:
            continue
        donor, factor, share = known.get(name), 1.0, 1.0
        if donor is None:
            donor, factor = known.get(form.library.variables[inner[variable]]), rate
            start[Key("drift", direction, linear[variable,])] = -rate
            if own_direction(form.directions, inner[variable]) in problem.moving:
                factor, share = 0.0, 0.5 * rate**2
        if donor is None:
            continue
        for term, value in zip(ode.library.names, factor * ode.mean[donor], strict=True):
            if value and term in positions and problem.allowed[direction, positions[term]]:
                key = Key("drift", direction, positions[term])
                start[key] = start.get(key, 0.0) + float(value)
        if noise[donor] > 0:
            start[additive(form, direction)] = float(noise[donor] * share * (factor or 1.0) ** 2)
    return start
