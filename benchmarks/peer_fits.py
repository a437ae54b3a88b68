"""One fit by a peer, as a whole command in the peer's own environment."""

import json
import math
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.cases import Case
from benchmarks.processes import measure, python_of
from benchmarks.rivals.independent import independent_ode
from benchmarks.store import FOLDER, Record
from hypersindy.model.library import Library, Term
from hypersindy.settings import PaperSettings, Preset
from hypersindy.systems.metrics import score

SCRIPTS = Path(__file__).parent / "peer_scripts"
JAX_CACHE = FOLDER / "jax_cache"
_EPOCH_COUNTS = (
    "epochs",
    "beta_warmup_epochs",
    "beta_spike_epoch",
    "l0_spike_epoch",
    "threshold_interval",
)


def peer_fit(peer: str, case: Case, settings: Record, limit: float | None = None) -> Record:
    """The peer's errors on `case` and its cost. After `limit` CPU seconds, the cost alone."""
    data = case.data
    with tempfile.TemporaryDirectory() as folder:
        given, found = Path(folder, "data.npz"), Path(folder, "result.npz")
        np.savez(given, points=data.points, starts=data.starts, dt=data.dt)
        # -I keeps this project's package away from the authors', which has the same name.
        python = python_of("pysindy" if peer == "weak" else peer)
        script = [python, "-I", SCRIPTS / f"run_{peer}.py"]
        if limit:
            stop = f'ulimit -t {math.ceil(limit)}; "$@" || test $? -gt 128'
            script = ["/bin/sh", "-c", stop, "sh", *script]
        cost = measure(
            [*script, given, json.dumps(settings), found],
            {"SFI_JAX_CACHE_DIR": str(JAX_CACHE)},
        )
        if limit and not found.exists():
            return cost | {"stopped": True}
        with np.load(found) as result:
            return cost | scored(dict(result), case)


def scored(result: dict[str, np.ndarray], case: Case) -> Record:
    """The errors of a script's `mean` and `std` over the terms with `powers`, and its timings."""
    variables = case.truth.variables
    factors = [np.repeat(np.arange(len(variables)), row).tolist() for row in result["powers"]]
    library = Library(variables, tuple(Term.monomial(term, variables) for term in factors))
    found = independent_ode(library, result["mean"], result["std"], case.data.dt)
    timings = {key: float(value) for key, value in result.items() if key.endswith("seconds")}
    return score(found, case.truth) | timings


def shortened(recipe: PaperSettings, factor: int) -> PaperSettings:
    """The same schedule in `factor` times fewer epochs."""
    counts = {name: getattr(recipe, name) for name in _EPOCH_COUNTS}
    return replace(recipe, **{k: round(v / factor) for k, v in counts.items() if v is not None})


def authors_settings(preset: Preset, seed: int) -> Record:
    """A row of the paper's hyperparameters, under the names of the authors' package."""
    recipe = preset.recipe
    return {
        "seed": seed,
        "model": {
            "z_dim": recipe.latent_dim,
            "include_constant": preset.constant,
            "hidden_dim": recipe.hidden_dim,
        },
        "fit": {
            "epochs": recipe.epochs,
            "beta": recipe.beta,
            "beta_warmup_epoch": recipe.beta_warmup_epochs,
            "beta_spike": recipe.beta_spike,
            "beta_spike_epoch": recipe.beta_spike_epoch,
            "lmda_init": recipe.l0,
            "lmda_spike": recipe.l0_spike,
            "lmda_spike_epoch": recipe.l0_spike_epoch,
            "hard_threshold": recipe.threshold,
            "threshold_interval": recipe.threshold_interval,
        },
    }
