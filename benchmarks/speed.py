"""Training, simulation and the whole auto command, timed beside the authors' package.

Both sides train on the same data with one thread, on the paper's schedule shortened by one factor
throughout. They take turns, and each keeps its least CPU seconds. Run it again to resume.
"""

import time
from dataclasses import replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.cases import Case, paper_case
from benchmarks.fits import Run
from benchmarks.own_command import auto_command
from benchmarks.peer_fits import authors_settings, peer_fit, shortened
from benchmarks.store import Record, Store
from benchmarks.tables import parser_for, table
from hypersindy.dynamics.simulation import simulate
from hypersindy.model.model import Model
from hypersindy.model.spec import LibrarySpec
from hypersindy.recipes.fitting import fit
from hypersindy.settings import Preset, load_preset

PATHS = STEPS = 1000
CASES = (("lorenz", 1), ("lorenz96", 10))


def _authors(name: str, noise: int, preset: Preset) -> Record:
    settings = authors_settings(preset, 0) | {"simulate": {"batch_size": PATHS, "ts": STEPS}}
    return peer_fit("authors", paper_case(name, noise, 0), settings)


def _training(case: Case, preset: Preset) -> tuple[float, Model]:
    import hypersindy.recipes.paper  # noqa: F401  Imports are timed on neither side.

    began = time.process_time()
    found = fit(case.data, LibrarySpec(constant=preset.constant), preset.recipe)
    return time.process_time() - began, found.model.ode


def _simulation(case: Case, ode: Model) -> float:
    starts = np.tile(case.data.states[-1], (PATHS, 1))
    began = time.process_time()
    simulate(ode, starts, np.arange(STEPS) * ode.dt, np.random.default_rng(0))
    return time.process_time() - began


def _round(store: Store, name: str, noise: int, factor: int) -> Record:
    """Each task's seconds, as [the authors', ours]."""
    case, full = paper_case(name, noise, 0), load_preset(Run("central4", name, noise).preset)
    short = replace(full, recipe=shortened(full.recipe, factor))
    theirs, epochs = _authors(name, noise, short), short.recipe.epochs
    start_up = theirs["seconds"] - theirs["fit_seconds"] - theirs["simulate_seconds"]
    whole = start_up + theirs["fit_seconds"] * full.recipe.epochs / epochs
    seconds, trained = _training(case, short)
    tasks = {f"training, {epochs} epochs": [theirs["fit_seconds"], seconds]}
    for recipe, ode in (("paper", trained), ("auto", Run("auto", name, noise).ode(store))):
        ours = _simulation(case, ode)
        tasks[f"{PATHS} paths, {recipe} recipe"] = [theirs["simulate_seconds"], ours]
    return tasks | {"whole auto command": [whole, auto_command(case)["seconds"]]}


def rows_of(store: Store, name: str, noise: int, factor: int, rounds: int) -> list[list[str]]:
    job = partial(_round, store, name, noise, factor)
    done = [r for k in range(rounds) if (r := store.once(f"speed/{name}/{factor}/{k}", job))]
    rows = []
    for label in done[0] if done else ():
        other, ours = np.min([each[label] for each in done], axis=0)
        rows.append([name, label, f"{other:.4g}", f"{ours:.3g}", f"{other / ours:.1f}×"])
    return rows


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--shorten", type=int, choices=(1, 2, 5, 10, 20), default=10)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    store = Store(run=not options.show)
    with threadpool_limits(1):
        sizes = options.shorten, options.rounds
        rows = [row for case in CASES for row in rows_of(store, *case, *sizes)]
    print(table(["system", "task", "authors, s", "ours, s", "speed-up"], rows))
    print("In the whole command's row, the authors' training time is scaled to the full schedule.")


if __name__ == "__main__":
    main()
