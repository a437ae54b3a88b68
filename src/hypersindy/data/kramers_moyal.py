"""Kramers–Moyal estimates: the increments' mean and variance, binned by where they start."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.trajectories import Trajectories


@dataclass(frozen=True, eq=False)
class KramersMoyal:
    """Estimates on a grid of bins. A bin with too few steps is NaN.

    Attributes:
        counts: The steps that start in each bin, (*bins,).
        centres: Their mean starting point, (*bins, binned variables).
        drift: The increments' mean per unit time, (*bins, variables).
        diffusion: Their variance per unit time, (*bins, variables). This is the diagonal of
            `Model.diffusion`, g², and twice the D⁽²⁾ of the Fokker–Planck equation.
        drift_error, diffusion_error: Standard errors, for independent increments.
    """

    counts: Array
    centres: Array
    drift: Array
    diffusion: Array
    drift_error: Array
    diffusion_error: Array


def bin_edges(values: Array, bins: int, tail: float = 0.005) -> Array:
    """Edges of equal bins that leave out the share `tail` of `values` at each end."""
    low, high = np.nanquantile(values, [tail, 1 - tail])
    if high - low <= 1e-9 * abs(high):
        margin = 0.01 * abs(high) or 1.0
        low, high = low - margin, high + margin
    return np.linspace(low, high, bins + 1)


def kramers_moyal(
    data: Trajectories,
    edges: Sequence[Array],
    over: Sequence[int] | None = None,
    min_count: int = 10,
) -> KramersMoyal:
    """Bin the steps of `data` by the variables `over` (by default the first), one `edges` each.

    Steps may be uneven, and none crosses a gap or touches a partial row. A bin's mean drift is
    taken out of its diffusion; the drift's variation within the bin is not, and adds dt times its
    variance.
    """
    columns = list(range(len(edges)) if over is None else over)
    shape = tuple(len(axis) - 1 for axis in edges)
    rows, whole = data.rows_with(0, 1), np.asarray(np.isfinite(data.states).all(axis=1))
    rows = rows[whole[rows] & whole[rows + 1]]
    cells = np.zeros(len(rows), dtype=np.intp)
    for column, axis in zip(columns, edges, strict=True):
        values = data.points[rows, column]
        inside = (values >= axis[0]) & (values <= axis[-1])
        position = np.searchsorted(axis[1:-1], values[inside], side="right")
        rows, cells = rows[inside], cells[inside] * (len(axis) - 1) + position
    counts = np.bincount(cells, minlength=int(np.prod(shape)))
    divisor = np.where(counts >= max(min_count, 2), counts, np.nan)[:, None]

    def binned(values: Array) -> Array:
        sums = [np.bincount(cells, column, len(counts)) for column in values.T]
        return np.column_stack(sums) / divisor

    spans = (data.times[rows + 1] - data.times[rows])[:, None]
    increments = data.states[rows + 1] - data.states[rows]
    mean_span = binned(spans)
    drift = binned(increments) / mean_span
    squares = (increments - drift[cells] * spans) ** 2 / spans
    diffusion = binned(squares) * divisor / (divisor - 1)
    estimates = (
        binned(data.points[np.ix_(rows, np.array(columns, dtype=int))]),
        drift,
        diffusion,
        np.sqrt(diffusion / (mean_span * divisor)),
        np.sqrt(binned((squares - diffusion[cells]) ** 2) / divisor),
    )
    return KramersMoyal(counts.reshape(shape), *(each.reshape(*shape, -1) for each in estimates))
