"""The auto recipe's variational fit: its examples, networks and schedule."""

from functools import partial

import numpy as np
import torch

from hypersindy.arrays import Array
from hypersindy.checks.gaussianity import alike
from hypersindy.errors import InputError
from hypersindy.model.model import Model
from hypersindy.model.sources import IndependentSources
from hypersindy.nn.shapes import FINAL_TAU, ShapeHypernetwork, SourceEncoder
from hypersindy.recipes.job import Job
from hypersindy.settings import AutoSettings
from hypersindy.training.batches import Examples
from hypersindy.training.callbacks.coefficients import measures_of
from hypersindy.training.callbacks.held_out import HeldOutLaws
from hypersindy.training.callbacks.schedules import Sharpening
from hypersindy.training.checkpoints import make_stamp
from hypersindy.training.datamodule import ExamplesDataModule, TrajectoryDataModule
from hypersindy.training.loop import train
from hypersindy.training.module import HyperSINDyModule
from hypersindy.training.networks import networks
from hypersindy.training.parts import Parts, build
from hypersindy.training.quadrature import reweighted
from hypersindy.training.streams import Stream

_HELD_OUT = 0.2
_MOST_LAWS = 16  # beyond which sources that look alike share one
_FEWEST_HELD = 40  # of a few jumps, on fewer no law could prove itself
_FIRST_TAU = 0.3
_REWEIGHTING_TAU = 0.1
_FEWEST_BATCHES = 32  # in an epoch: a short recording is repeated, so that it is learned as fast
_LARGEST_READING = 12.0  # beyond any law on the grid, and one wild step must not steer a batch


def learn_laws(
    job: Job, recipe: AutoSettings, ode: Model, readings: Array, clarities: Array
) -> tuple[IndependentSources, dict[str, list[float]], bool]:
    """The law of each column of the shuffled `readings`, the history, and if this is rank 0."""
    readings = readings.clip(-_LARGEST_READING, _LARGEST_READING)
    count = readings.shape[1]
    groups, rng = alike(readings, _MOST_LAWS), Stream.SPLIT.rng(job.seed)
    # Each step stands for its group by one of its sources.
    members = np.transpose([rng.choice(group, len(readings)) for group in groups])
    readings, clarities = (np.take_along_axis(x, members, axis=1) for x in (readings, clarities))
    held = max(round(_HELD_OUT * len(readings)), min(len(readings) // 2, _FEWEST_HELD))
    batch_size = min(recipe.batch_size, len(readings) - held)
    rows = np.resize(
        np.arange(held, len(readings)), max(len(readings) - held, _FEWEST_BATCHES * batch_size)
    )
    parts = job.run.parts()
    if getattr(parts.data, "func", None) is TrajectoryDataModule:
        raise InputError("The auto recipe trains on residuals, so it takes an ExamplesDataModule.")
    dtype = torch.float64 if str(job.run.precision).startswith("64") else torch.float32
    held_out = _examples(readings[:held], clarities[:held], dtype)
    data = build(
        parts.data or ExamplesDataModule,
        _examples(readings[rows], clarities[rows], dtype),
        # The recipe judges by HeldOutLaws, so only a user's objects can need val_loss.
        validation=held_out if job.run.custom else None,
        batch_size=batch_size,
        seed=job.seed,
    )
    laws = HeldOutLaws(
        readings[:held], clarities[:held], recipe.patience, measures_of(ode, job.truth)
    )
    history, is_main = train(
        _module(parts, recipe, len(groups), job.seed),
        data,
        [Sharpening(_FIRST_TAU, FINAL_TAU, 0.6 * recipe.epochs), *(parts.callbacks or ()), laws],
        recipe.epochs,
        job.run,
        # This schedule stretches with its length, so that cannot change either.
        make_stamp(job.data, job.settings | {"max_epochs": recipe.epochs}),
        parts.trainer,
    )
    shares = clarities * (1 - _REWEIGHTING_TAU**2)
    shapes: dict[int, Array] = {}
    for k, (group, shape) in enumerate(zip(groups, laws.shapes(), strict=True)):
        if shape is not None:
            shapes |= dict.fromkeys(group.tolist(), reweighted(shape, readings[:, k], shares[:, k]))
    return (
        IndependentSources(tuple(map(shapes.get, range(count)))),
        history,
        is_main,
    )


def _examples(readings: Array, clarities: Array, dtype: torch.dtype) -> Examples:
    reading, clarity = (torch.from_numpy(part).to(dtype) for part in (readings, clarities))
    return Examples(torch.stack([reading, clarity], dim=2), clarity, reading)


def _module(parts: Parts, recipe: AutoSettings, sources: int, seed: int) -> HyperSINDyModule:
    encoder, decoder = networks(
        parts.encoder or partial(SourceEncoder, width=recipe.hidden_dim),
        parts.decoder or partial(ShapeHypernetwork, width=recipe.hidden_dim),
        seed,
        {"sources": sources},
    )
    optimizer = partial(torch.optim.AdamW, lr=recipe.learning_rate, weight_decay=0.0, amsgrad=True)
    decay = partial(torch.optim.lr_scheduler.CosineAnnealingLR, T_max=recipe.epochs)
    return (parts.module or HyperSINDyModule)(
        encoder=encoder,
        decoder=decoder,
        optimizer=parts.optimizer or optimizer,
        scheduler=decay if parts.scheduler is None else parts.scheduler,
        seed=seed,
    )
