"""The statistician's default forecast: a linear autoregression whose order BIC picks."""

from dataclasses import dataclass

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.trajectories import Trajectories

_MOST_LAGS, _MOST_COLUMNS, _MOST_VALUES = 30, 100, 4 * 10**6
_ROWS_PER_COLUMN = 10
_MOST_KICKS = 200  # random ones, which give each of more variables its spread within 5%
_RIDGE = 1e-13


@dataclass(frozen=True, eq=False)
class Autoregression:
    """xₜ = c + B uₜ + Σₖ Aₖ (x, u)ₜ₋ₖ + noise, in standardised units.

    Attributes:
        weights: (1 + inputs + order · symbols, variables), in the order of the equation.
        covariance: The noise's.
    """

    order: int
    weights: Array
    covariance: Array
    centre: Array
    scale: Array

    @classmethod
    def fit(cls, data: Trajectories) -> "Autoregression | None":
        """None if too few whole rows follow one another. No lag crosses a gap."""
        count, symbols = len(data.variables), data.points.shape[1]
        past, fixed = unbroken_past(data), 1 + len(data.inputs)
        if np.sum(past >= 1) < 2 * (fixed + symbols) + 10:
            return None
        whole = data.points[past >= 0]
        centre, scale = whole.mean(axis=0), whole.std(axis=0)
        scale[scale == 0] = 1.0
        points = (data.points - centre) / scale
        most = 1
        for lags in range(2, min(_MOST_LAGS, _MOST_COLUMNS // symbols) + 1):
            needed = max(_ROWS_PER_COLUMN * (fixed + lags * symbols), len(whole) / 4)
            most = lags if np.sum(past >= lags) >= needed else most

        def triangle(order: int) -> tuple[Array, int]:
            """Its last columns hold the targets' regression on any leading columns."""
            rows = np.flatnonzero(past >= order)
            rows = rows[:: len(rows) * order * symbols // _MOST_VALUES + 1]
            table = np.hstack([_regressors(points, rows, order, count), points[rows, :count]])
            gram = table.T @ table / len(rows)
            return np.linalg.cholesky(gram + _RIDGE * len(gram) * np.eye(len(gram))).T, len(rows)

        root, rows = triangle(most)

        def criterion(order: int) -> float:
            left = root[fixed + order * symbols :, -count:]
            price = order * symbols * count * np.log(rows) / rows
            return float(np.linalg.slogdet(left.T @ left)[1] + price)

        order = min(range(1, most + 1), key=criterion)
        root = root if order == most else triangle(order)[0]
        weights = np.linalg.solve(root[:-count, :-count], root[:-count, -count:])
        left = root[-count:, -count:]
        return cls(order, weights, left.T @ left, centre, scale)

    def forecast(self, data: Trajectories, origins: Array, horizon: int) -> tuple[Array, Array]:
        """The means (origins, horizon, variables) and their spreads (horizon, variables).

        Each origin needs `order` whole rows up to itself, and `horizon` rows of inputs after it.
        """
        count, order = len(self.covariance), self.order
        window = data.points[origins[:, None] + np.arange(1 - order, horizon + 1)]
        window = (window - self.centre) / self.scale
        points, firsts = window.reshape(-1, len(self.scale)), np.arange(len(origins))
        for step in range(order, order + horizon):
            rows = firsts * (order + horizon) + step
            points[rows, :count] = _regressors(points, rows, order, count) @ self.weights
        means = points.reshape(window.shape)[:, order:, :count]
        lagged = self.weights[-order * len(self.scale) :].reshape(order, -1, count)[:, :count]
        kicks = np.linalg.cholesky(self.covariance).T
        if count > _MOST_KICKS:
            mixes = np.random.default_rng(0).standard_normal((_MOST_KICKS, count))
            kicks = mixes @ kicks / np.sqrt(_MOST_KICKS)
        echoes = np.zeros((order + horizon - 1, *kicks.shape))  # of one kick
        echoes[order - 1] = kicks
        for step in range(order, len(echoes)):
            echoes[step] = (echoes[step - order : step][::-1] @ lagged).sum(axis=0)
        spreads = np.sqrt(np.cumsum(np.sum(echoes[order - 1 :] ** 2, axis=1), axis=0))
        return self.centre[:count] + self.scale[:count] * means, self.scale[:count] * spreads


def unbroken_past(data: Trajectories) -> Array:
    """How many whole rows lead up to each row within its run, or −1 if it is not whole itself."""
    rows = np.arange(len(data))
    opens = np.where(np.isfinite(data.points).all(axis=1), 0, rows + 1)
    opens[data.starts] = np.maximum(opens[data.starts], data.starts)
    return rows - np.maximum.accumulate(opens)


def _regressors(points: Array, rows: Array, order: int, count: int) -> Array:
    lags = points.take(rows[:, None] - np.arange(1, order + 1), axis=0).reshape(len(rows), -1)
    return np.hstack([np.ones((len(rows), 1)), points[rows, count:], lags])
