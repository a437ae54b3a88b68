"""Each noisy coefficient's learned law."""

import math
from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection

from hypersindy.arrays import Array
from hypersindy.model.sources import IndependentSources
from hypersindy.report.figure_grid import (
    DATA,
    MODEL,
    FigureGrid,
    NothingToShow,
    Picture,
    common_edges,
    density,
)
from hypersindy.report.reported_fit import ReportedFit

_MOST_PANELS, _PER_ROW, _MOST_VIOLINS = 8, 20, 60
_MOST_DRAWS = 10**7  # of all the sources together


def draw(fit: ReportedFit) -> Picture:
    ode = fit.model.ode
    noisy = np.argwhere(ode.std)
    if not len(noisy):
        raise NothingToShow("No coefficient fluctuates: the model has no process noise.")
    method = []
    if len(noisy) > _MOST_VIOLINS:
        method.append(f"Shown are the first {_MOST_VIOLINS} of {len(noisy):,} noisy coefficients.")
    i, j = noisy[:_MOST_VIOLINS].T
    # Many draws make smooth curves, where they are cheap.
    count = 50_000 if len(i) <= _MOST_PANELS and isinstance(ode.law, IndependentSources) else 20_000
    count = min(count, _MOST_DRAWS // ode.law.count)
    sources = ode.law.sample(count, fit.rng("laws"))
    learned = ode.mean[i, j, None] + ode.loadings_of(i, j).T @ sources.T
    true = _true_draws(fit, i, j, count)
    labels = fit.labels
    names = [
        f"{'constant' if labels.term(b) == '1' else labels.term(b)} in {labels.rate(a)}"
        for a, b in zip(i, j, strict=True)
    ]
    reading = (
        f"Every step of {ode.dt:g}, each of these coefficients is drawn anew from its law. "
        "The width is the process's own noise, not the fit's uncertainty."
    )
    if len(names) <= _MOST_PANELS:
        return Picture(_panels(fit, names, learned, true), reading)
    method.append("Each law is drawn upright, in units of the model's spread about its mean.")
    return Picture(_violins(fit, names, learned, true), reading, method)


def _true_draws(fit: ReportedFit, i: Array, j: Array, count: int) -> Array | None:
    """The same coefficients under the truth, at the model's step. One that it lacks is 0."""
    ode, truth = fit.model.ode, fit.truth
    if truth is None:
        return None
    sources = truth.law.sample(count, fit.rng("true laws")) * math.sqrt(truth.dt / ode.dt)
    place = {name: k for k, name in enumerate(truth.library.names)}
    draws = np.zeros((len(i), count))
    for row, a, b in zip(draws, i, j, strict=True):
        if a < len(truth.variables) and (k := place.get(ode.library.terms[b].name)) is not None:
            row += (
                truth.mean[a, k] + sources @ truth.loadings_of(np.array([a]), np.array([k]))[:, 0]
            )
    return draws


def _panels(fit: ReportedFit, names: list[str], learned: Array, true: Array | None) -> FigureGrid:
    rows = math.ceil(len(names) / 4)
    used = math.ceil(len(names) / rows)
    columns = max(used, 2)
    grid = fit.grid(rows, columns, 1.5)
    for k, name in enumerate(names):
        place = k % used + (columns - used) / 2
        axes = grid.panel(k // used, place, "coefficient", "density", name)
        edges = common_edges(learned[k], *([] if true is None else [true[k]]))
        at, height = density(learned[k], edges)
        axes.fill_between(at, height, facecolor=(MODEL, 0.3), edgecolor=MODEL, label="model")
        style: dict[str, Any] = {
            "color": DATA,
            "linewidth": 1.1,
            "linestyle": "--",
            "label": "true",
        }
        if true is not None and np.ptp(true[k]):
            axes.plot(*density(true[k], edges), **style)
        elif true is not None:
            axes.axvline(true[k, 0], **style)
        axes.set(xlim=(at[0], at[-1]), ylim=(0, None))
    return grid.key()


def _violins(fit: ReportedFit, names: list[str], learned: Array, true: Array | None) -> FigureGrid:
    rows = math.ceil(len(names) / _PER_ROW)
    width = math.ceil(len(names) / rows)
    grid = fit.grid(rows, 1, 1.4, below=0.45 + 0.03 * max(map(len, names)))
    centre, spread = learned.mean(axis=1), learned.std(axis=1)
    edges = np.linspace(-4.5, 4.5, 121)

    def outline(draws: Array, k: int) -> Array:
        at, height = density((draws[k] - centre[k]) / spread[k], edges)
        half = 0.42 * height / max(height.max(), 1e-300)
        at, half = at[half > 0.002], half[half > 0.002]
        return np.column_stack([k + np.append(half, -half[::-1]), np.append(at, at[::-1])])

    for row in range(rows):
        here = range(row * width, min((row + 1) * width, len(names)))
        axes = grid.panel(row, 0, "", "(value − mean) / std")
        shapes = [outline(learned, k) for k in here]
        axes.add_collection(PolyCollection(shapes, facecolor=(MODEL, 0.4), label="model"))
        if true is not None:
            shapes = [outline(true, k) for k in here]
            axes.add_collection(
                PolyCollection(shapes, facecolor="none", edgecolor=DATA, lw=0.7, label="true")
            )
        axes.set(xlim=(here[0] - 0.7, here[0] + width - 0.3), ylim=(edges[0], edges[-1]))
        grid.name_ticks(axes, "x", here, [names[k] for k in here])
    return grid.key()
