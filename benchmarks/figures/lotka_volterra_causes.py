"""Why the paper's recipe finds only part of Lotka–Volterra's diffusion: one change at a time."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from benchmarks.cases import paper_system
from benchmarks.figures.lotka_volterra import field_errors
from benchmarks.fits import Run
from benchmarks.store import Record, Store
from benchmarks.tables import figure, table
from hypersindy.arrays import Array
from hypersindy.data.trajectories import Trajectories
from hypersindy.model.model import Model
from hypersindy.model.spec import LibrarySpec
from hypersindy.recipes.fitting import fit
from hypersindy.settings import load_preset

_NOISE_TERMS = {"x": ["y"], "y": ["x"]}
CHANGES: dict[str, dict[str, Any]] = {
    "central4, β = 1": {"derivative": "central4", "beta": 1},
    "forward, β = 1": {"derivative": "forward", "beta": 1},
    "forward, β = 0.1": {"derivative": "forward", "beta": 0.1},
    "forward, β = 1, noise terms forced": {
        "derivative": "forward",
        "beta": 1,
        "force": _NOISE_TERMS,
    },
    "central4, four recordings": {"derivative": "central4", "recordings": 4},
    "central4, a quarter of the step": {"derivative": "central4", "finer": 4},
    "forward, a quarter of the step": {"derivative": "forward", "finer": 4},
}


@np.errstate(invalid="ignore")  # a constant diffusion has no pattern
def _measures(ode: Model, truth: Model, states: Array) -> Record:
    """`share` is of the mean diffusion, and `pattern` its correlation over the states."""
    found, true = (np.einsum("nii->ni", each.diffusion(states)) for each in (ode, truth))
    return field_errors(ode, truth, states) | {
        "share": float(found.mean() / true.mean()),
        "pattern": float(
            np.mean([np.corrcoef(*pair)[0, 1] for pair in zip(found.T, true.T, strict=True)])
        ),
    }


def _changed(
    derivative: str,
    force: dict[str, list[str]] | None = None,
    recordings: int = 1,
    finer: int = 1,
    **settings: Any,
) -> Record:
    """More data come as more recordings, since a longer one nearly always dies out."""
    usual = paper_system("lotka_volterra", 1)
    system = paper_system("lotka_volterra", 1, dt=usual.truth.dt / finer, steps=usual.steps * finer)
    runs = [system.record(seed)[0].states for seed in range(recordings)]
    data = Trajectories.regular(runs, system.truth.dt, system.truth.variables)
    recipe = replace(load_preset("lotka_volterra").recipe, **settings)
    ode = fit(data, LibrarySpec(force=force or {}), recipe, derivative=derivative).model.ode
    return _measures(ode, system.truth, data.states)


def causes(store: Store) -> str:
    records = {}
    for scheme in ("central4", "forward"):
        run = Run(scheme, "lotka_volterra", 1)
        if ode := run.ode(store):
            states = run.system.record(0)[0].states
            records[f"{scheme}, β = 10"] = _measures(ode, run.system.truth, states)
    for k, (label, change) in enumerate(CHANGES.items()):
        records[label] = store.once(f"lotka_volterra/change {k}", partial(_changed, **change))
    keys = ("drift", "diffusion", "share", "pattern")
    rows = [[label, *(figure(r[key]) for key in keys)] for label, r in records.items() if r]
    header = ["seed 0", "drift error", "diffusion error", "share of the diffusion", "its pattern"]
    return table(header, rows)
