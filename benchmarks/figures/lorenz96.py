"""Figure 4 and the appendix's gallery: Lorenz-96 with ten variables."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks.figures.drawing import TITLES, fitted, paths_from_test_start
from benchmarks.fits import Run
from benchmarks.store import Store
from hypersindy.arrays import Array
from hypersindy.model.model import Model

_STEPS = 2000
_ROLES = ("1", "xᵢ", "xᵢ₋₁ xᵢ₊₁", "xᵢ₋₂ xᵢ₋₁")


def figure4(store: Store, recipe: str) -> Figure:
    run = Run(recipe, "lorenz96", 10)
    ode, system = fitted(store, run), run.system
    figure = Figure((10, 7), layout="constrained")
    above, below = figure.subfigures(2, 1, height_ratios=[1.5, 1])
    truth = system.record(run.seed, test=True)[0].states[:_STEPS]
    paths = [truth, paths_from_test_start(ode, system, 1, 0, _STEPS)[0]]
    _draw_paths(above.subplots(2), paths, ["test path", f"{TITLES[recipe]}: sampled path"], ode.dt)
    for axes, title, values in zip(
        below.subplots(1, 2), ("mean", "std"), (ode.mean, ode.std), strict=True
    ):
        cells = by_role(ode, values)
        size = np.abs(cells).max()
        axes.imshow(cells, cmap="RdBu_r", vmin=-2 * size, vmax=2 * size, aspect="auto")
        for (row, column), value in np.ndenumerate(cells):
            axes.text(column, row, f"{value:.2f}", ha="center", va="center", fontsize=7)
        axes.set_xticks(range(len(ode.variables)), ode.variables, fontsize=8)
        axes.set_yticks(range(len(cells)), [*_ROLES, "largest other"], fontsize=9)
        axes.set(title=f"coefficients' {title}", xlabel="equation")
    return figure


def gallery(store: Store, recipe: str) -> Figure:
    run = Run(recipe, "lorenz96", 10)
    ode = fitted(store, run)
    paths = list(paths_from_test_start(ode, run.system, 4, 1, _STEPS))
    figure = Figure((10, 6), layout="constrained")
    titles = [f"{TITLES[recipe]}: sampled path {k + 1}" for k in range(len(paths))]
    _draw_paths(figure.subplots(len(paths)), paths, titles, ode.dt)
    return figure


def by_role(ode: Model, values: Array) -> Array:
    """`values` of each equation's four true terms, then of its largest other, as (5, variables)."""
    count = len(ode.variables)
    position = {term.factors: j for j, term in enumerate(ode.library.terms)}
    columns = []
    for i, row in enumerate(values):
        roles = [(), (i,), (i - 1, i + 1), (i - 2, i - 1)]
        true = [position[tuple(sorted(f % count for f in factors))] for factors in roles]
        columns.append([*row[true], max(np.delete(row, true), key=abs)])
    return np.array(columns).T


def _draw_paths(panels: list[Axes], paths: list[Array], titles: list[str], dt: float) -> None:
    for axes, path, title in zip(panels, paths, titles, strict=True):
        extent = (0, len(path) * dt, 0.5, path.shape[1] + 0.5)
        style = {"cmap": "viridis", "vmin": -10, "vmax": 15, "interpolation": "nearest"}
        image = axes.imshow(path.T, aspect="auto", origin="lower", extent=extent, **style)
        axes.set_title(title, fontsize=10)
        axes.set_ylabel("i")
    panels[-1].set_xlabel("time")
    panels[0].figure.colorbar(image, ax=panels, label="xᵢ", pad=0.01)
