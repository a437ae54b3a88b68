"""What the paper's figures share."""

import io
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from benchmarks.fits import Run
from benchmarks.store import Store
from hypersindy.arrays import Array
from hypersindy.atomic import write_atomically
from hypersindy.dynamics.simulation import simulate
from hypersindy.model.model import Model
from hypersindy.systems.definitions import System

TRUTH, MEAN, SAMPLE, BASELINE = "#c62f2f", "#7b3fa0", "#1673c4", "#2e8b57"
TITLES = {
    "central4": "paper recipe",
    "literal": "paper recipe",
    "forward": "paper recipe, forward",
    "diffusion": "paper recipe, diffusion preset",
    "auto": "auto recipe",
    "esindy": "E-SINDy",
    "stochastic_sindy": "stochastic SINDy",
}


class Unfinished(Exception):
    """A figure needs a fit that the store lacks and may not run."""


def fitted(store: Store, run: Run) -> Model:
    ode = run.ode(store)
    if ode is None:
        raise Unfinished(run.key)
    return ode


def paths_from_test_start(
    ode: Model, system: System, count: int, seed: int | None, steps: int = 5000
) -> Array:
    """(count, steps, variables), NaN after a blow-up. The mean equation's if there is no `seed`."""
    rng = None if seed is None else np.random.default_rng(seed)
    starts = np.tile(system.test_start, (count, 1))
    return simulate(ode, starts, np.arange(steps) * ode.dt, rng).states


def save(figure: Figure, path: Path) -> None:
    """With a palette, which makes the file small enough to keep in the repository."""
    full, small = io.BytesIO(), io.BytesIO()
    figure.savefig(full, format="png", dpi=100)
    Image.open(full).convert("RGB").quantize(128).save(small, format="png", optimize=True)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, small.getvalue())
    print(f"Wrote {path}")
