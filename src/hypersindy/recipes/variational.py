"""The auto recipe's variational fit: its examples, networks and schedule."""

from functools import partial

import numpy as np
import torch

from hypersindy.dynamics.laws import IndependentSources
from hypersindy.moments.result import MomentFit
from hypersindy.nn.shapes import FINAL_TAU, ShapeHypernetwork, SourceEncoder
from hypersindy.recipes.job import Job
from hypersindy.recipes.projection import project
from hypersindy.settings import AutoSettings
from hypersindy.training.callbacks.coefficients import measures_of
from hypersindy.training.callbacks.held_out import HeldOutLaws
from hypersindy.training.callbacks.schedules import Sharpening
from hypersindy.training.checkpoints import make_stamp
from hypersindy.training.datamodule import Examples, ExamplesDataModule
from hypersindy.training.loop import train
from hypersindy.training.module import HyperSINDyModule
from hypersindy.training.quadrature import reweighted
from hypersindy.training.streams import Stream

_HELD_OUT = 0.2
_FIRST_TAU = 0.3
_REWEIGHTING_TAU = 0.1
_FEWEST_BATCHES = 32  # in an epoch: a short recording is repeated, so that it is learned as fast
_LARGEST_READING = 12.0  # beyond any law on the grid, and one wild step must not steer a batch


def learn_laws(
    job: Job, recipe: AutoSettings, moments: MomentFit
) -> tuple[IndependentSources, dict[str, list[float]], bool]:
    """The sources' laws, the history, and whether this process is rank 0."""
    residuals, sources = moments.residuals, len(moments.ode.loadings)
    chosen = Stream.SPLIT.rng(job.seed).permutation(len(residuals.rows))[: recipe.max_rows]
    readings, clarities = project(
        moments.ode,
        residuals.points[chosen],
        residuals.values[chosen],
        residuals.background[chosen],
    )
    readings = readings.clip(-_LARGEST_READING, _LARGEST_READING)
    held = round(_HELD_OUT * len(chosen))
    batch_size = min(recipe.batch_size, len(chosen) - held)
    rows = np.resize(
        np.arange(held, len(chosen)), max(len(chosen) - held, _FEWEST_BATCHES * batch_size)
    )
    reading, clarity = (torch.from_numpy(part[rows]).float() for part in (readings, clarities))
    examples = Examples(torch.stack([reading, clarity], dim=2), clarity, reading)

    rng = Stream.WEIGHTS.rng(job.seed)
    module = HyperSINDyModule(
        SourceEncoder(sources, recipe.hidden_dim, rng),
        ShapeHypernetwork(sources, recipe.hidden_dim, rng),
        seed=job.seed,
        learning_rate=recipe.learning_rate,
        decay=partial(torch.optim.lr_scheduler.CosineAnnealingLR, T_max=recipe.epochs),
    )
    measures = measures_of(moments.ode, job.truth)
    laws = HeldOutLaws(readings[:held], clarities[:held], recipe.patience, measures)
    history, is_main = train(
        module,
        ExamplesDataModule(examples, batch_size, job.seed),
        [Sharpening(_FIRST_TAU, FINAL_TAU, 0.6 * recipe.epochs), laws],
        recipe.epochs,
        job.run,
        # This schedule stretches with its length, so that cannot change either.
        make_stamp(job.data, job.settings | {"max_epochs": recipe.epochs}),
    )
    shares = clarities * (1 - _REWEIGHTING_TAU**2)
    shapes = tuple(
        None if shape is None else reweighted(shape, readings[:, k], shares[:, k])
        for k, shape in enumerate(laws.shapes())
    )
    return IndependentSources(shapes), history, is_main
