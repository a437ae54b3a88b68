"""Noisy recordings of the polynomial systems of the `dysts` package.

One rule samples them all: 10,000 samples at 100 per dominant period, 20 Runge–Kutta steps per
sample, and additive noise that diffuses each variable by 5% of its noiseless spread per period.
Of four draws, the first that stays within 10 spreads of the noiseless range is used. If none does,
the noise is halved and four more are drawn.
"""

import json
import subprocess
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse

from benchmarks.cases import Case
from benchmarks.processes import python_of
from benchmarks.store import Record, Store
from hypersindy.data.trajectories import Trajectories
from hypersindy.model.library import Library, Term
from hypersindy.model.model import Model
from hypersindy.model.sources import IndependentSources
from hypersindy.model.spec import LibrarySpec
from hypersindy.systems.definitions import polynomial_system
from hypersindy.systems.metrics import on_terms

SAMPLES, PER_PERIOD, SUBSTEPS = 10_000, 100, 20
NOISE, DRAWS, HALVINGS, REACH = 0.05, 4, 8, 10


def recordings(store: Store, seed: int) -> dict[str, Case | None]:
    """Each system's case, or None where no draw stayed on its attractor."""
    entries = store.once("dysts/systems", _export) or {}
    odes = {name: _equation(entry) for name, entry in entries.items()}
    path = store.path(f"dysts/data_{seed}", ".npz")
    kicks = store.once(f"dysts/data_{seed}", partial(_record, odes, entries, seed, path)) or {}
    with np.load(path) as states:
        return {
            name: _case(ode, states[name], kicks[name]) if name in kicks else None
            for name, ode in odes.items()
        }


def _export() -> Record:
    command = [python_of("dysts"), Path(__file__).parent / "peer_scripts" / "dysts_systems.py"]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def _equation(entry: Record) -> Model:
    equations = {f"x{i}": text for i, text in enumerate(entry["equations"])}
    dt = entry["period"] / PER_PERIOD
    return replace(polynomial_system(equations, entry["start"], dt=dt).truth, continuous=True)


def _case(ode: Model, states: np.ndarray, kicks: list[float]) -> Case:
    count, library = len(kicks), LibrarySpec().build(ode.variables)
    loadings = np.zeros((count, count, len(library)))
    loadings[:, :, 0] = np.diag(kicks) / ode.dt
    mean = on_terms(ode.mean, ode.library.names, library.names)
    truth = Model.from_dense(
        library, mean, loadings, IndependentSources.gaussian(count), ode.dt, True
    )
    return Case(Trajectories.regular([states], ode.dt, ode.variables), truth)


def _record(odes: dict[str, Model], entries: Record, seed: int, path: Path) -> Record:
    """Save the recordings, and return each one's noise per sample."""
    rng = np.random.default_rng(seed)
    starts = {name: np.array(entries[name]["start"]) for name in odes}
    calm = _integrate(odes, starts, {n: 0 * s[:, None] for n, s in starts.items()}, 2000, rng)
    states, chosen = {}, {}
    for halving in range(HALVINGS):
        left = {name: ode for name, ode in odes.items() if name not in states}
        if not left:
            break
        share = NOISE / 2**halving / np.sqrt(PER_PERIOD)
        kicks = {name: share * calm[name].std(axis=0).repeat(DRAWS, axis=1) for name in left}
        for name, paths in _integrate(left, starts, kicks, SAMPLES, rng).items():
            reach = REACH * calm[name].std(axis=0)
            low, high = calm[name].min(axis=0) - reach, calm[name].max(axis=0) + reach
            sound = ((paths >= low) & (paths <= high)).all(axis=(0, 1))
            if sound.any():
                states[name] = paths[:, :, np.argmax(sound)].copy()
                chosen[name] = kicks[name][:, 0].tolist()
    np.savez(path, **states)
    return chosen


def _integrate(
    odes: dict[str, Model],
    starts: Record,
    kicks: Record,
    samples: int,
    rng: np.random.Generator,
) -> dict[str, np.ndarray]:
    """(samples, variables, draws) by name, without the product's simulator.

    The systems run as one large system, since a step costs nearly the same at any size.
    """
    offsets = np.cumsum([0, *(len(ode.variables) for ode in odes.values())])
    terms = tuple(
        Term(term.name, tuple(offset + factor for factor in term.factors))
        for ode, offset in zip(odes.values(), offsets, strict=False)
        for term in ode.library.terms
    )
    theta = Library(("",) * offsets[-1], terms).rows
    step = sparse.block_diag(
        [sparse.csr_array(o.mean * o.dt / SUBSTEPS) for o in odes.values()], "csr"
    )
    size = np.vstack([kicks[name] for name in odes]) / np.sqrt(SUBSTEPS)
    state = np.concatenate([starts[name] for name in odes])[:, None] + 0 * size
    states = np.empty((samples, *state.shape))
    with np.errstate(all="ignore"):
        for sample in states:
            sample[:] = state
            for kick in size * rng.standard_normal((SUBSTEPS, *state.shape)):
                k1 = step @ theta(state) + kick
                k2 = step @ theta(state + k1 / 2) + kick
                k3 = step @ theta(state + k2 / 2) + kick
                state = state + (k1 + 2 * (k2 + k3) + step @ theta(state + k3) + kick) / 6
    return dict(zip(odes, np.split(states, offsets[1:-1], axis=1), strict=True))
