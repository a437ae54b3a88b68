"""Figure 3: Lotka–Volterra's Kramers–Moyal maps, with each method's errors."""

import numpy as np
from matplotlib.figure import Figure

from benchmarks.figures.drawing import TITLES, fitted
from benchmarks.fits import Run
from benchmarks.store import Record, Store
from benchmarks.tables import table
from hypersindy.arrays import Array
from hypersindy.data.kramers_moyal import bin_edges, kramers_moyal
from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.simulation import simulate
from hypersindy.model.model import Model
from hypersindy.output.spelling import number
from hypersindy.systems.metrics import relative_error, score

SEEDS = {"diffusion": 10, "literal": 3, "stochastic_sindy": 3, "auto": 3}
_QUANTITIES = ("drift of x", "drift of y", "diffusion of x", "diffusion of y")


def field_errors(found: Model, truth: Model, states: Array) -> Record:
    """The relative errors of the drift and of the diffusion matrix, over `states`."""
    return {
        "drift": relative_error(found.drift(states), truth.drift(states)),
        "diffusion": relative_error(found.diffusion(states), truth.diffusion(states)),
    }


def errors(store: Store) -> str:
    """Each method's median errors and their range, over the states that its data visited."""
    rows = []
    for method, seeds in SEEDS.items():
        records = []
        for seed in range(seeds):
            run = Run(method, "lotka_volterra", 1, seed)
            ode, system = run.ode(store), run.system
            if ode is None:
                break
            terms = score(ode, system.truth)
            record = field_errors(ode, system.truth, system.record(seed)[0].states)
            records.append(record | {"wrong": terms["missed_terms"] + terms["extra_terms"]})
        if records:
            cells = (_median([r[key] for r in records]) for key in ("drift", "diffusion", "wrong"))
            rows.append([TITLES[method], str(len(records)), *cells])
    return table(["Lotka–Volterra", "seeds", "drift error", "diffusion error", "wrong terms"], rows)


def _median(values: list[float]) -> str:
    middle, low, high = (number(f(values), 3) for f in (np.median, min, max))
    return f"{middle} ({low} to {high})"


def figure3(store: Store, recipe: str) -> Figure:
    system = Run(recipe, "lotka_volterra", 1).system
    states = system.record(0)[0].states
    edges = [bin_edges(column, 30, tail=0.02) for column in states.T]
    odes = {"truth": system.truth}
    for method in _methods(recipe):
        ode = fitted(store, Run(method, "lotka_volterra", 1))
        error = field_errors(ode, system.truth, states)
        title = f"{TITLES[method]}\nerrors: drift {error['drift']:.3f}, "
        odes[f"{title}diffusion {error['diffusion']:.3f}"] = ode
    maps = np.stack([_maps(ode, states, edges) for ode in odes.values()], axis=1)
    figure = Figure((11.5, 9.5), layout="constrained")
    grid = figure.subplots(len(_QUANTITIES), len(odes), sharex=True, sharey=True)
    for panels, row, quantity in zip(grid, maps, _QUANTITIES, strict=True):
        size = np.nanquantile(np.abs(row[0]), 0.98)
        signed = quantity.startswith("drift")
        style = {"cmap": "coolwarm" if signed else "viridis", "vmin": -size * signed, "vmax": size}
        for axes, values in zip(panels, row, strict=True):
            image = axes.pcolormesh(*edges, values.T, **style)
        panels[0].set_ylabel("y")
        figure.colorbar(image, ax=panels, label=quantity, pad=0.01)
    for top, bottom, title in zip(grid[0], grid[-1], odes, strict=True):
        top.set_title(title, fontsize=9)
        bottom.set_xlabel("x")
    return figure


def _methods(recipe: str) -> list[str]:
    return list(dict.fromkeys([recipe, "stochastic_sindy", "auto"]))


def _maps(ode: Model, states: Array, edges: list[Array]) -> Array:
    """The four maps, from short paths out of `states`: long ones leave the positive quadrant."""
    paths = simulate(ode, states, np.arange(100) * ode.dt, np.random.default_rng(0))
    data = Trajectories.regular(list(paths.states[~paths.blown_up]), ode.dt, ode.variables)
    estimates = kramers_moyal(data, edges, min_count=50)
    return np.moveaxis(np.concatenate([estimates.drift, estimates.diffusion], axis=-1), -1, 0)
