"""Training, simulation and the whole auto command, timed beside the authors' package.

Both sides train on the same data with one thread, on the paper's schedule shortened by one factor
throughout. They take turns, and each keeps its least CPU seconds. Run it again to resume.
"""

import time
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
from lightning.pytorch.callbacks import LambdaCallback
from threadpoolctl import threadpool_limits

from benchmarks.cases import paper_case
from benchmarks.fits import Run
from benchmarks.own_command import auto_command
from benchmarks.peer_fits import authors_settings, peer_fit, shortened
from benchmarks.store import Record, Store
from benchmarks.tables import parser_for, table
from hypersindy.dynamics.simulation import simulate
from hypersindy.model.model import Model
from hypersindy.model.spec import LibrarySpec
from hypersindy.recipes.fitting import RunOptions, fit
from hypersindy.settings import Preset, load_preset
from hypersindy.training.parts import Parts

PATHS = STEPS = 1000
_REPEATS = 400
# The least speed-up asked for in training, in simulation and of the whole auto command.
TARGETS = {("lorenz", 1): (1.7, 3, 20), ("lorenz96", 10): (4.5, 10, 50)}


def _authors(name: str, noise: int, preset: Preset) -> Record:
    settings = authors_settings(preset, 0) | {"simulate": {"batch_size": PATHS, "ts": STEPS}}
    return peer_fit("authors", paper_case(name, noise, 0), settings)


def _training(name: str, noise: int, preset: Preset) -> Record:
    import hypersindy.recipes.paper  # noqa: F401  Imports are timed on neither side.

    data = paper_case(name, noise, 0).data
    began = time.process_time()
    fit(data, LibrarySpec(constant=preset.constant), preset.recipe, derivative="central4")
    return {"seconds": time.process_time() - began}


def _products(preset: Preset, ode: Model) -> float:
    """The seconds of a step's matrix products alone, with the terms that are alive in `ode`."""
    recipe, variables = preset.recipe, len(ode.variables)
    width, latents = recipe.hidden_dim, recipe.latent_dim
    stacks = (
        [2 * variables, *[width] * recipe.encoder_layers, latents, 2 * latents],
        [latents, *[width] * recipe.hidden_layers, np.count_nonzero(ode.mean), variables],
    )
    draw = partial(np.random.default_rng(0).random, dtype=np.float32)
    layers = [
        (draw((m, recipe.batch_size)), draw((n, m)), draw((n, recipe.batch_size)))
        for sizes in stacks
        for m, n in pairwise(sizes)
    ]
    began = time.process_time()
    for values, weight, gradient in layers * _REPEATS:
        weight @ values, weight.T @ gradient, gradient @ values.T
    return (time.process_time() - began) / _REPEATS


def _step(store: Store, name: str, noise: int) -> Record:
    """A step late in training, when only the fitted model's terms are alive, and its products."""
    run = Run("central4", name, noise)
    preset, ode = load_preset(run.preset), run.ode(store)
    names = np.array(ode.library.names)
    dropped = {v: names[row == 0].tolist() for v, row in zip(ode.variables, ode.mean, strict=True)}
    spec, data = LibrarySpec(constant=preset.constant, forbid=dropped), run.system.record(0)[0]
    starts: list[float] = []
    clock = LambdaCallback(on_train_epoch_start=lambda *_: starts.append(time.process_time()))
    options = RunOptions(max_epochs=11, parts=partial(Parts, callbacks=[clock]))
    fit(data, spec, preset.recipe, run=options)
    steps = (len(starts) - 1) * ((len(data) - 4) // preset.recipe.batch_size)
    return {"seconds": (starts[-1] - starts[0]) / steps, "products": _products(preset, ode)}


def _simulation(store: Store, run: Run) -> Record:
    """With a fully trained model, since our cost depends on its terms and theirs does not."""
    ode = run.ode(store)
    starts = np.tile(run.system.record(run.seed)[0].states[-1], (PATHS, 1))
    began = time.process_time()
    simulate(ode, starts, np.arange(STEPS) * ode.dt, np.random.default_rng(0))
    return {"seconds": time.process_time() - began}


def _command(name: str, noise: int) -> Record:
    return auto_command(paper_case(name, noise, 0))


def _round(store: Store, name: str, noise: int, factor: int) -> Record:
    """Each task's seconds, as [the authors', ours], and the least speed-up asked for."""
    full = load_preset(Run("central4", name, noise).preset)
    short = replace(full, recipe=shortened(full.recipe, factor))
    theirs, epochs = _authors(name, noise, short), short.recipe.epochs
    start_up = theirs["seconds"] - theirs["fit_seconds"] - theirs["simulate_seconds"]
    whole = start_up + theirs["fit_seconds"] * full.recipe.epochs / epochs
    training, simulation, command = TARGETS[name, noise]
    trained = _training(name, noise, short)["seconds"]
    tasks = {f"training, {epochs} epochs": [theirs["fit_seconds"], trained, training]}
    for recipe, method in (("paper", "central4"), ("auto", "auto")):
        ours = _simulation(store, Run(method, name, noise))["seconds"]
        tasks[f"{PATHS} paths, {recipe} recipe"] = [theirs["simulate_seconds"], ours, simulation]
    return tasks | {"whole auto command": [whole, _command(name, noise)["seconds"], command]}


def rows_of(store: Store, name: str, noise: int, factor: int, rounds: int) -> list[list[str]]:
    job = partial(_round, store, name, noise, factor)
    done = [r for k in range(rounds) if (r := store.once(f"speed/{name}/{factor}/{k}", job))]
    rows = []
    for label in done[0] if done else ():
        other, ours, target = np.min([each[label] for each in done], axis=0)
        verdict = f"{target:g}×" + (" MISSED" if other < target * ours else "")
        rows.append([name, label, f"{other:.4g}", f"{ours:.3g}", f"{other / ours:.1f}×", verdict])
    return rows


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--shorten", type=int, choices=(1, 2, 5, 10, 20), default=10)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    store = Store(run=not options.show)
    with threadpool_limits(1):
        sizes = options.shorten, options.rounds
        rows = [row for cell in TARGETS for row in rows_of(store, *cell, *sizes)]
        steps = {c: store.once(f"speed/{c[0]}/step", partial(_step, store, *c)) for c in TARGETS}
    print(table(["system", "task", "authors, s", "ours, s", "speed-up", "target"], rows))
    print("In the whole command's row, the authors' training time is scaled to the full schedule.")
    for (name, _), step in steps.items():
        if step:
            ms, share = 1e3 * step["seconds"], step["products"] / step["seconds"]
            print(f"{name}: a late step takes {ms:.1f} ms, {share:.0%} of it in matrix products.")


if __name__ == "__main__":
    main()
