"""A rival to any sparse model: every linear term, with the couplings shrunk toward zero.

Real fields are coupled densely and weakly. No one coupling earns its price there, and yet together
they carry much of the forecast. This is ridge regression on the steps, in standardised units.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.backtest import Thirds
from hypersindy.dynamics.residuals import Residuals
from hypersindy.model.constants import Key
from hypersindy.model.fitted import FittedModel
from hypersindy.model.library import Library, Term
from hypersindy.model.model import Model
from hypersindy.model.seasons import season_names, season_values
from hypersindy.model.sources import IndependentSources

_PENALTIES = 10 ** np.arange(0, 4.6, 0.5)  # each is worth so many rows that show no coupling
_FEWEST_CYCLES = 8
_SEASON = 8.0  # spreads by which a line in the scatter's spectrum must stand out
_NEIGHBOURS = 8  # cycles per recording, on either side of a line


class Ridge:
    """The steps of `data`, regressed on the symbols and on their products with the seasons."""

    def __init__(self, data: Trajectories, periods: Sequence[float]) -> None:
        self.data, self.periods, self.rows = data, tuple(periods), data.rows_with(0, 1)
        count, rows = data.points.shape[1], self.rows
        self.centre, spread = data.points.mean(axis=0), data.points.std(axis=0)
        self.spread = np.where(spread > 0, spread, np.inf)
        self.points = np.hstack([data.points, season_values(periods, data.clock_times)])
        symbols = (*data.variables, *data.inputs, *season_names(periods))
        self.waves = [(), *((k,) for k in range(count, len(symbols)))]
        factors = self.waves + [(j, *wave) for wave in self.waves for j in range(count)]
        terms = tuple(Term.monomial(own, symbols) for own in factors)
        self.library = Library(data.variables, terms, symbols[len(data.variables) :])
        self.root = np.sqrt((data.times[rows + 1] - data.times[rows]) / data.dt)[:, None]
        design = self.design(self.points[rows]) * self.root
        self.steps = (data.states[rows + 1] - data.states[rows]) / self.root
        self.gram, self.moments = design.T @ design, design.T @ self.steps

    def design(self, points: Array) -> Array:
        unit, count = points.copy(), len(self.centre)
        unit[:, :count] = (points[:, :count] - self.centre) / self.spread
        return self.library(unit)

    def weights(self, penalty: float) -> Array:
        """(terms, variables). The constant, the seasons and a variable's own decay go free."""
        own = len(self.waves) + np.arange(len(self.data.variables))
        inverse = self._inverse(penalty)
        weights = inverse @ self.moments
        # Sherman and Morrison's formula takes the penalty off one term in each equation.
        room = np.maximum(1 - penalty * inverse[own, own], 1e-12)
        return weights + inverse[:, own] * (penalty * np.diag(weights[own]) / room)

    def model(self, penalty: float) -> tuple[FittedModel, Residuals]:
        data, weights, free = self.data, self.weights(penalty), len(self.waves)
        left = (self.steps - self.design(self.points[self.rows]) @ weights * self.root) / data.dt
        inverse, steps = self._inverse(penalty), len(left)
        covariance = left.T @ left / max(steps - np.sum(inverse * self.gram) - 1, 1)
        # Drawn a little toward its diagonal, it stays regular with few rows.
        share, variances = len(covariance) / (len(covariance) + steps), np.diag(covariance)
        sizes = np.sqrt(np.where(variances > 0, variances, 1.0))
        unit = (1 - share) * covariance / np.outer(sizes, sizes)
        np.fill_diagonal(unit, 1.0)
        loadings = np.linalg.cholesky(unit) * np.sqrt(variances)[:, None]
        # Back in the data's units, where each centre adds to a constant or to a season.
        back = np.diag(np.append(np.ones(free), np.tile(1 / self.spread, free)))
        back[:free, free:] = -np.kron(np.eye(free), self.centre / self.spread)
        mean = (back @ weights).T / data.dt
        values = {Key("drift", i, j): float(mean[i, j]) for i, j in np.argwhere(mean).tolist()}
        for i, k in np.argwhere(loadings).tolist():
            values[Key("noise", i, 0, source=k)] = float(loadings[i, k])
        ode = Model(
            self.library,
            data.dt,
            values,
            law=IndependentSources.gaussian(len(loadings)),
            scale=np.abs(data.states).max(axis=0),
            held_inputs=bool(data.inputs),
            periods=self.periods,
        )
        stderr = np.sqrt(
            np.outer(variances, np.einsum("ja,ab,jb->j", back, inverse, back, optimize=True))
        )
        model = FittedModel(
            ode, "auto", "forward", stderr, start=data.states[0].copy(), shrinkage=penalty
        )
        variance = np.broadcast_to(sizes**2, left.shape)
        return model, Residuals(
            self.rows, self.points[self.rows], left, 1e-4 * variance, variance, screened=True
        )

    def _inverse(self, penalty: float) -> Array:
        shrunk = np.arange(len(self.gram)) >= len(self.waves)
        return np.linalg.inv(self.gram + np.diag(penalty * shrunk + 1e-9))


def best_ridge(test: Thirds, seasons: Sequence[Sequence[float]]) -> tuple[Ridge, float]:
    """The seasons and the penalty under which mean forecasts of left-out rows err least."""
    data, count, errors = test.data, len(test.data.variables), {}
    for periods in seasons:
        whole = Ridge(data, periods)
        folds = [
            (Ridge(fold.training, periods), fold.origins) for fold in test.folds if fold.training
        ]
        for penalty in _PENALTIES.tolist():
            squares = np.zeros((test.horizon, count))
            for ridge, origins in folds:
                weights, states = ridge.weights(penalty), data.states[origins]
                for rows, total in zip(
                    origins + np.arange(test.horizon)[:, None], squares, strict=True
                ):
                    spans = (data.times[rows + 1] - data.times[rows])[:, None] / data.dt
                    points = np.hstack([states, whole.points[rows, count:]])
                    states = states + spans * (ridge.design(points) @ weights)
                    total += np.sum((states - data.states[rows + 1]) ** 2, axis=0)
            scored = squares[test.leads - 1]
            errors[whole, penalty] = np.nan_to_num(np.log(scored[scored != 0]).mean(), nan=np.inf)
    return min(errors, key=errors.__getitem__)


def scatter_period(data: Trajectories) -> float | None:
    """A period in the size of the steps' noise, which a season leaves even in anomalies."""
    ridge = Ridge(data, ())
    left = ridge.steps - ridge.design(ridge.points[ridge.rows]) @ ridge.weights(1.0) * ridge.root
    sizes = np.abs(left[:, left.std(axis=0) > 0])
    slots = np.round((data.clock_times[ridge.rows] - data.clock_times.min()) / data.dt).astype(int)
    if (span := slots.max() + 1) > 10 * len(slots):
        return None
    size = 8 * span
    columns = ((sizes - sizes.mean(axis=0)) / np.maximum(sizes.std(axis=0), 1e-300)).T
    power = np.zeros(size // 2 + 1)
    for column in columns:
        power += np.abs(np.fft.rfft(np.bincount(slots, column), size)) ** 2
    first, reach = 8 * _FEWEST_CYCLES, 8 * _NEIGHBOURS
    if len(power) < 4 * first:
        return None
    peak = first + int(np.argmax(power[first : size // 3]))
    usual = np.median(power[peak - reach : peak + reach])
    if (power[peak] / usual - 1) * np.sqrt(len(columns)) < _SEASON:
        return None
    steps = size / peak
    # A whole number of steps is likelier than any other that the recording cannot tell from it.
    is_whole = abs(span / round(steps) - span / steps) < 0.25
    return float(f"{(round(steps) if is_whole else steps) * data.dt:.10g}")


def refitted_ridge(model: FittedModel, data: Trajectories) -> FittedModel:
    assert model.shrinkage is not None
    found = Ridge(data.complete(), model.ode.periods).model(model.shrinkage)[0]
    return replace(model, ode=replace(found.ode, bounds=model.ode.bounds), stderr=None, skill=None)
