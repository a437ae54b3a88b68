"""The one simulator: many paths of a random ODE at once."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from hypersindy.arrays import Array
from hypersindy.dynamics.bounds import walls_of
from hypersindy.dynamics.driving import SampledInputs
from hypersindy.errors import InputError
from hypersindy.model.model import Model
from hypersindy.model.seasons import season_values
from hypersindy.model.sources import JointSources

Inputs = Callable[[float], Array]

_BLOW_UP = 1e6  # times the data's size
SUBSTEPS = 3  # enough for noise to reach, within one step, the variables that it drives
_MAX_STEPS = 10**9
_POOL = 2**16
_BLOCK = 2**16


@dataclass(frozen=True, eq=False)
class Paths:
    """`states` (paths, times, variables). A path that blew up is NaN from then on."""

    states: Array

    @property
    def blown_up(self) -> Array:
        """Which paths were stopped, (paths,)."""
        return np.isnan(self.states[:, -1, 0])


def blow_ups(blown_up: Array) -> str:
    """What to tell the user of the paths that were stopped."""
    return f"{blown_up.sum():,} of {len(blown_up):,} paths blew up and were stopped."


def simulate(
    ode: Model,
    starts: Array,
    times: Array,
    rng: np.random.Generator | None,
    *,
    step: float | None = None,
    inputs: Inputs | None = None,
    origins: Array | float = 0.0,
    substeps: int = SUBSTEPS,
    errors: Array | None = None,
) -> Paths:
    """Paths from `starts` (paths, variables) at the rising `times`; the mean equation if no `rng`.

    Steps are at most `step` long, by default the model's `dt`. The noise is scaled by
    √(dt / step), so the diffusion is the same at any step. A model in discrete time takes Euler
    steps. One in continuous time takes Runge–Kutta `substeps`, which converge to the Itô solution.
    `inputs(t)` gives the user's inputs, (inputs,) or (inputs, paths); held ones are read once for
    each step. The seasons follow the clock `origins` + t, with one origin for all paths or one for
    each. No path leaves the bounds or crosses an edge of the noise: see `bounds`. Each path adds
    its own column of `errors` to the mean's nonzero coefficients, for all its length.
    """
    stepper = _Stepper(ode.compact, len(starts), inputs, origins, substeps, errors)
    state = np.array(starts, dtype=float).T
    if stepper.walls:
        state = stepper.walls.admitted(state)
    spans = np.diff(times)
    # The slack keeps rounding in the times from splitting a step in two.
    counts = np.maximum(np.ceil(spans / (step or ode.dt) - 1e-3), 1)
    if counts.sum() > _MAX_STEPS:
        raise InputError(
            f"These times span {counts.sum():.3g} steps of {step or ode.dt:g}, too many to take. "
            "Give them in the unit of the fitted data's time, or simulate for less long."
        )
    counts = counts.astype(int)
    draws = stepper.draws(rng, int(counts.sum()))
    size = np.inf if ode.scale is None else np.maximum(ode.scale, np.abs(starts).max(axis=0))
    limit = np.minimum(_BLOW_UP * np.where(size > 0, size, np.inf), 1e100).reshape(-1, 1)
    states = np.full((len(times), *state.shape), np.nan)
    states[0] = state
    with np.errstate(all="ignore"):
        for index, (span, count) in enumerate(zip(spans.tolist(), counts.tolist(), strict=True)):
            h = span / count
            for part in range(count):
                state = stepper.advance(state, times[index] + part * h, h, next(draws), rng)
            sound = np.abs(state) < limit
            if not sound.all():
                alive = sound.all(axis=0)
                if not alive.any():
                    break
                state[:, ~alive] = np.nan
            states[index + 1] = state
    return Paths(states.transpose(2, 0, 1))


class _Stepper:
    """Steps states laid out as (variables, paths), touching only the coefficients that move."""

    def __init__(
        self,
        ode: Model,
        paths: int,
        inputs: Inputs | None,
        origins: Array | float,
        substeps: int,
        errors: Array | None,
    ) -> None:
        self.ode, self.paths, self.inputs = ode, paths, inputs
        self.origins, self.substeps, self.walls = np.reshape(origins, -1), substeps, walls_of(ode)
        equations, self.terms = np.nonzero(ode.std)
        self.loadings = ode.loadings[:, equations, self.terms].T
        self.multiplicative = any(ode.library.terms[j].degree for j in self.terms)
        self.to_equations = np.eye(len(ode.variables))[:, equations]
        equations, self.mean_terms = np.nonzero(ode.mean)
        self.errors, self.to_means = errors, np.eye(len(ode.variables))[:, equations]

    def slope(self, theta: Array) -> Array:
        if self.errors is None:
            return self.ode.mean @ theta
        return self.ode.mean @ theta + self.to_means @ (self.errors * theta[self.mean_terms])

    def draws(self, rng: np.random.Generator | None, steps: int) -> Iterator[Array | None]:
        """Each step's deviations of the moving coefficients, (coefficients, paths)."""
        if rng is None or not len(self.terms):
            while True:
                yield None
        law = self.ode.law
        if isinstance(law, JointSources) and steps * self.paths > 2 * _POOL:
            # The network costs far more than a step, so long runs resample a fresh pool of draws.
            pool = law.sample(_POOL, rng)
            pool -= pool.mean(axis=0)
            # A dense model has far more coefficients than sources: too many to keep in the pool.
            dense = len(self.terms) > 2 * pool.shape[1]
            pool = pool if dense else pool @ self.loadings.T
            while True:
                drawn = pool.take(rng.integers(_POOL, size=self.paths), axis=0).T
                yield self.loadings @ drawn if dense else drawn
        block = max(1, min(steps, _BLOCK // (self.paths * len(self.terms))))
        while True:
            sources = law.sample(block * self.paths, rng).reshape(block, self.paths, -1)
            yield from self.loadings @ sources.transpose(0, 2, 1)

    def advance(
        self, state: Array, t: float, h: float, draw: Array | None, rng: np.random.Generator | None
    ) -> Array:
        held = self.held(t, h)
        now = self.drive(t, held)
        if not self.ode.continuous:
            theta = self.theta(state, now)
            push = self.push(theta, draw, h)
            return self.kept(state, state + h * (self.slope(theta) + push), h, push)
        count = self.substeps
        draws: list[Array | None] = [None] * count
        if draw is not None and rng is not None:
            # A Brownian bridge spreads the draw over the substeps and keeps its law over the step.
            bridge = rng.standard_normal((count, self.loadings.shape[1], self.paths))
            bridge -= bridge.mean(axis=0)
            draws = list(draw + np.sqrt(count) * (self.loadings @ bridge))
        k = h / count
        for part in draws:
            middle, end = self.drive(t + k / 2, held), self.drive(t + k, held)
            theta = self.theta(state, now)
            slope = self.slope(theta)
            if part is not None and self.multiplicative:
                # Where the drift alone leads: a midpoint that felt the noise would not be Itô's.
                theta = self.theta(state + k / 2 * slope, middle)
            push = self.push(theta, part, h)
            k1 = slope + push
            k2 = self.slope(self.theta(state + k / 2 * k1, middle)) + push
            k3 = self.slope(self.theta(state + k / 2 * k2, middle)) + push
            k4 = self.slope(self.theta(state + k * k3, end)) + push
            state = self.kept(state, state + k / 6 * (k1 + 2 * (k2 + k3) + k4), k, push)
            t, now = t + k, end
        return state

    def kept(self, before: Array, after: Array, h: float, push: Array | float) -> Array:
        return self.walls.kept(before, after, h * push) if self.walls else after

    def push(self, theta: Array, draw: Array | None, h: float) -> Array | float:
        if draw is None:
            return 0.0
        return (self.ode.dt / h) ** 0.5 * (self.to_equations @ (draw * theta[self.terms]))

    def held(self, t: float, h: float) -> Array | None:
        """The user's inputs, if they keep one value throughout the step from `t`."""
        if self.inputs is None or not self.ode.held_inputs:
            return None
        return (
            self.inputs.during(t, h) if isinstance(self.inputs, SampledInputs) else self.inputs(t)
        )

    def drive(self, t: float, held: Array | None) -> Array | None:
        """The library's inputs, (inputs and seasons, paths)."""
        if not self.ode.library.inputs:
            return None
        count = len(self.ode.inputs)
        values = np.empty((len(self.ode.library.inputs), self.paths))
        if count and self.inputs is not None:
            values[:count] = np.reshape(self.inputs(t) if held is None else held, (count, -1))
        elif count:
            raise ValueError("An equation with inputs cannot be simulated without them.")
        if self.ode.periods:
            values[count:] = season_values(self.ode.periods, self.origins + t).T
        return values

    def theta(self, state: Array, drive: Array | None) -> Array:
        if self.walls:  # a stage of a step may stray where a term such as sqrt(x) has no value
            state = self.walls.clipped(state)
        return self.ode.library.rows(state if drive is None else np.concatenate([state, drive]))
