"""Which variables each equation's drift depends on."""

import numpy as np
from matplotlib.colors import LinearSegmentedColormap, PowerNorm

from hypersindy.dynamics.rates import typical_couplings
from hypersindy.report.figure_grid import DATA, MODEL, NothingToShow, Picture
from hypersindy.report.reported_fit import ReportedFit

_MOST_CELLS = 200  # along a side, so that each has a few pixels
_MOST_NAMES = 20


def draw(fit: ReportedFit) -> Picture:
    shares, names = typical_couplings(fit.model), fit.labels.names
    if (count := len(shares)) < 2:
        raise NothingToShow("There is only one variable.")
    links = np.count_nonzero(shares) - np.count_nonzero(np.diag(shares))
    block = -(-count // _MOST_CELLS)
    firsts = np.arange(0, count, block)
    cells = np.maximum.reduceat(np.maximum.reduceat(shares, firsts), firsts, axis=1)
    side = float(np.clip(0.4 * count, 1.6, 5.5))
    ticks = range(0, count, -(-count // _MOST_NAMES))
    longest = max(len(names[i]) for i in ticks)
    grid = fit.grid(1, 1, side, legend=False, below=0.5 + 0.04 * longest)
    axes = grid.panel(0, 0, "depends on", "the drift of")
    colours = LinearSegmentedColormap.from_list("shares", ["white", MODEL, DATA])
    end = len(firsts) * block - 0.5
    image = axes.imshow(
        cells, colours, PowerNorm(0.5, 0, 1), interpolation="nearest", extent=(-0.5, end, end, -0.5)
    )
    for axis in "xy":
        grid.name_ticks(axes, axis, ticks, [names[i] for i in ticks])
    bar = grid.colorbar(image, cax=axes.inset_axes((1 + 0.15 / side, 0, 0.12 / side, 1)))
    bar.set_ticks([0, 0.1, 0.5, 1], labels=["0", "10%", "50%", "100%"], fontsize=8)
    reading = (
        f"The share of each equation's drift that depends on each variable: {links:,} links among "
        f"{count:,} variables. A link is no proof of a cause: an unmeasured common driver looks "
        "like a coupling between the variables that it drives."
    )
    method = ["A term counts by its coefficient times its spread, toward each variable in it."]
    if block > 1:
        method.append(f"A cell shows the largest of {block} × {block} shares.")
    return Picture(grid, reading, method)
