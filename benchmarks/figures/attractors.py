"""Figure 2 and the appendix's gallery: Lorenz and Rössler at three noise levels."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks.figures.drawing import (
    BASELINE,
    MEAN,
    SAMPLE,
    TITLES,
    TRUTH,
    fitted,
    paths_from_test_start,
)
from benchmarks.fits import Run
from benchmarks.store import Store
from hypersindy.arrays import Array
from hypersindy.model.model import Model

NAMES = {"lorenz": "Lorenz", "rossler": "Rössler"}
ROWS = [(name, noise) for name in NAMES for noise in (1, 5, 10)]


def figure2(store: Store, recipe: str) -> Figure:
    figure = Figure((11, 10), layout="constrained")
    grid = figure.subplots(len(ROWS), 4, width_ratios=[1, 1, 1, 2.6])
    for (*panels, words), row in zip(grid, ROWS, strict=True):
        run = Run(recipe, *row)
        ode, system = fitted(store, run), run.system
        truth = system.record(run.seed, test=True)[0].states[:5000]
        mean, sample = (paths_from_test_start(ode, system, 1, seed)[0] for seed in (None, 0))
        _draw_row(panels, row, [truth, mean, sample], [TRUTH, MEAN, SAMPLE], truth)
        words.axis("off")
        words.text(0, 0.5, _equations(ode), va="center", fontsize=9, linespacing=1.5)
    titles = ("test path", "mean equation", "sampled path", f"{TITLES[recipe]}: mean ± std")
    for axes, title in zip(grid[0], titles, strict=True):
        axes.set_title(title, fontsize=10)
    return figure


def gallery(store: Store, recipe: str) -> Figure:
    titles = ["truth"] * 3 + [TITLES[recipe]] * 3 + [TITLES["esindy"]] * 2
    colours = [TRUTH] * 3 + [SAMPLE] * 3 + [BASELINE] * 2
    figure = Figure((12, 9), layout="constrained")
    grid = figure.subplots(len(ROWS), len(titles))
    for panels, row in zip(grid, ROWS, strict=True):
        run = Run(recipe, *row)
        system = run.system
        odes = (system.truth, 3), (fitted(store, run), 3), (fitted(store, Run("esindy", *row)), 2)
        paths = [
            path
            for seed, (ode, count) in enumerate(odes)
            for path in paths_from_test_start(ode, system, count, seed)
        ]
        _draw_row(panels, row, paths, colours, system.record(run.seed, test=True)[0].states)
    for axes, title in zip(grid[0], titles, strict=True):
        axes.set_title(title, fontsize=10)
    return figure


def _draw_row(
    panels: list[Axes], row: tuple[str, int], paths: list[Array], colours: list[str], frame: Array
) -> None:
    """x against z, each panel framed like the true path `frame`."""
    low, high = frame.min(axis=0), frame.max(axis=0)
    low, high = low - 0.15 * (high - low), high + 0.15 * (high - low)
    for axes, path, colour in zip(panels, paths, colours, strict=True):
        axes.plot(path[:, 0], path[:, 2], color=colour, linewidth=0.35)
        axes.set(xlim=(low[0], high[0]), ylim=(low[2], high[2]))
        axes.tick_params(labelsize=7, labelleft=axes is panels[0])
        axes.set_xlabel("x", fontsize=8, labelpad=0)
        if np.isnan(path).any():
            axes.text(0.04, 0.88, "blew up", transform=axes.transAxes, fontsize=8)
    panels[0].set_ylabel(f"{NAMES[row[0]]}, σ = {row[1]}\nz", fontsize=9)


def _equations(ode: Model) -> str:
    lines = []
    for variable, mean, std in zip(ode.variables, ode.mean, ode.std, strict=True):
        terms = [
            f"({mean[j]:.2f} ± {std[j]:.2f}) {name}".removesuffix(" 1").replace(" ", "\N{NBSP}")
            for j, name in enumerate(ode.library.names)
            if mean[j]
        ]
        line = f"d{variable}/dt = {' + '.join(terms) or 0}".replace("-", "−")
        lines += textwrap.wrap(line, 68, subsequent_indent=" " * 12)
    return "\n".join(lines)
