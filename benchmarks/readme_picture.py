"""Fit the noisy Lorenz system at the defaults and draw docs/images/lorenz.png."""

from pathlib import Path

import numpy as np
from PIL import Image

from benchmarks.cases import paper_system
from hypersindy.dynamics.backtest import bands
from hypersindy.dynamics.replay import replay
from hypersindy.model.spec import LibrarySpec
from hypersindy.recipes.fitting import fit
from hypersindy.report.figure_grid import DATA, MODEL, FigureGrid, Labels, limits
from hypersindy.settings import AutoSettings

PICTURE = Path(__file__).parents[1] / "docs" / "images" / "lorenz.png"


def main() -> None:
    system, rng = paper_system("lorenz", 1), np.random.default_rng(0)
    data, unseen = system.record(0)[0], system.record(0, test=True)[0]
    model = fit(data, LibrarySpec(), AutoSettings()).model
    grid = FigureGrid(Labels(model.ode.library), 1, 7, 2.1, legend=False)

    real, sampled = data.states[:4001], replay(model, data, np.array([0]), 4000, rng)[0]
    for column, title, path, colour in (
        (0, "Data: Lorenz, noisy parameters", real, DATA),
        (2, "A path of the found equation", sampled, MODEL),
    ):
        axes = grid.panel(0, column, "x", "z", title, span=2)
        axes.plot(path[:, 0], path[:, 2], color=colour, linewidth=0.45)
        axes.set(xlim=limits(real[:, 0], sampled[:, 0]), ylim=limits(real[:, 2], sampled[:, 2]))

    row, steps = len(unseen) // 2, 300
    paths = replay(model, unseen, np.full(999, row), steps, rng)
    lowest, low, _, high, highest = bands(paths)[..., 0]
    ahead = np.arange(steps + 1) * data.dt
    axes = grid.panel(0, 4, "time ahead", "x", "Its 50% and 90% bands, on unseen data", span=3)
    axes.fill_between(ahead, lowest, highest, facecolor=(MODEL, 0.18))
    axes.fill_between(ahead, low, high, facecolor=(MODEL, 0.4))
    axes.plot(ahead, unseen.states[row : row + steps + 1, 0], color=DATA, linewidth=1.1)
    axes.set_xlim(0, ahead[-1])

    PICTURE.write_bytes(grid.png())
    Image.open(PICTURE).quantize(64).save(PICTURE, optimize=True)


if __name__ == "__main__":
    main()
