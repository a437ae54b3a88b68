"""The paper's recipe: its examples, networks and schedules."""

from functools import partial

import numpy as np
import torch
from lightning.pytorch import Callback

from hypersindy.arrays import Array
from hypersindy.data.derivatives import Pairs, differentiate
from hypersindy.dynamics.model import FittedModel
from hypersindy.dynamics.random_ode import RandomODE
from hypersindy.errors import InputError
from hypersindy.evaluation.missed_drift import missed_drift
from hypersindy.nn.encoder import Encoder
from hypersindy.nn.hypernetwork import GatedHypernetwork
from hypersindy.recipes.encoding import encoder_features, stored_encoder
from hypersindy.recipes.job import Fit, Job
from hypersindy.recipes.size_check import check_memory
from hypersindy.recipes.whitening import whitened
from hypersindy.settings import PaperSettings
from hypersindy.terms.library import Library
from hypersindy.training.callbacks.coefficients import CoefficientMonitor
from hypersindy.training.callbacks.schedules import BetaWarmup, Spike
from hypersindy.training.callbacks.thresholding import Thresholding
from hypersindy.training.checkpoints import make_stamp
from hypersindy.training.datamodule import Examples, ExamplesDataModule
from hypersindy.training.loop import steady_arithmetic, train
from hypersindy.training.module import HyperSINDyModule
from hypersindy.training.streams import Stream

_VALUES_AT_ONCE = 2**21
_MISSED = 0.5


def fit_paper(job: Job, recipe: PaperSettings) -> Fit:
    data, library = job.data, job.library
    pairs = differentiate(data, job.derivative)
    if len(pairs.rows) < recipe.batch_size:
        raise InputError(
            f"Too few rows: {len(pairs.rows)} derivatives do not fill one batch of "
            f"{recipe.batch_size}. Record for longer, lower recipe.batch_size or use recipe=auto."
        )
    check_memory(len(pairs.rows), len(data.variables), len(library), recipe)
    centre, spread = pairs.derivatives.mean(axis=0), pairs.derivatives.std(axis=0)
    spread = np.where(spread > 0, spread, 1.0)
    examples = Examples(
        encoder_features(pairs, centre, spread),
        _library_values(library, pairs.points),
        torch.tensor(pairs.derivatives, dtype=torch.float32),
    )
    module = _module(job, recipe, features=examples.features.shape[1])
    history, is_main = train(
        module,
        ExamplesDataModule(examples, recipe.batch_size, job.seed),
        [*_schedules(recipe), CoefficientMonitor(library, data.dt, examples.features, job.truth)],
        recipe.epochs,
        job.run,
        make_stamp(data, job.settings),
    )
    with steady_arithmetic(job.run.threads):
        mean, loadings, law = whitened(module.decoder)
    measured = data.derivatives is not None
    continuous = measured or job.derivative != "forward"
    scale = np.abs(data.states).max(axis=0)
    ode = RandomODE(library, mean, loadings, law, data.dt, continuous, scale)
    model = FittedModel(
        ode,
        recipe.name,
        "measured" if measured else job.derivative,
        warnings=data.warnings + _doubts(recipe, ode, pairs),
        encoder=stored_encoder(module.encoder, centre, spread),
        settings=job.settings,
        start=job.data.states[0].copy(),
    )
    return Fit(model, history, is_main)


def _library_values(library: Library, points: Array) -> torch.Tensor:
    theta = torch.empty(len(points), len(library), dtype=torch.float32)
    count = max(1, _VALUES_AT_ONCE // len(library))
    for first in range(0, len(points), count):
        part = theta[first : first + count]
        part.copy_(torch.from_numpy(library(points[first : first + count])))
        for j in np.flatnonzero(~part.isfinite().all(dim=0).numpy()):
            raise InputError(
                f"The term {library.names[j]!r} is undefined or too large on these data. "
                "Leave it out of the library, or rescale the data."
            )
    return theta


def _module(job: Job, recipe: PaperSettings, features: int) -> HyperSINDyModule:
    rng = Stream.WEIGHTS.rng(job.seed)
    latents, width = recipe.latent_dim or 2 * len(job.library.variables), recipe.hidden_dim
    module = HyperSINDyModule(
        Encoder(features, latents, width, recipe.encoder_layers, rng),
        GatedHypernetwork(job.allowed, job.forced, latents, width, recipe.hidden_layers, rng),
        seed=job.seed,
        learning_rate=recipe.learning_rate,
        decay=partial(torch.optim.lr_scheduler.ExponentialLR, gamma=recipe.learning_rate_decay),
        weight_decay=recipe.weight_decay,
        gradient_clip=recipe.gradient_clip,
    )
    module.l0_weight = recipe.l0
    return module


def _schedules(recipe: PaperSettings) -> list[Callback]:
    spikes = (
        ("beta", recipe.beta_spike, recipe.beta_spike_epoch),
        ("l0_weight", recipe.l0_spike, recipe.l0_spike_epoch),
    )
    return [
        BetaWarmup(recipe.beta_start, recipe.beta, recipe.beta_warmup_epochs),
        *(Spike(name, value, epoch or 0) for name, value, epoch in spikes if value is not None),
        Thresholding(recipe.threshold, recipe.threshold_interval, recipe.threshold_samples),
    ]


def _doubts(recipe: PaperSettings, ode: RandomODE, pairs: Pairs) -> tuple[str, ...]:
    if recipe.epochs <= recipe.threshold_interval:
        return (
            f"Training ended before the first thresholding, which follows epoch "
            f"{recipe.threshold_interval}, so the equations are not sparse. Train for more epochs.",
        )
    shares = missed_drift(ode, pairs)
    if shares.max() < _MISSED:
        return ()
    return (
        f"The mean equation of {ode.variables[int(shares.argmax())]!r} is off by "
        f"{shares.max():.0%} of the drift that least squares finds with the same library. The "
        "latent noise may have stood in for a term. Try another seed, an earlier "
        "recipe.beta_spike_epoch, or recipe=auto.",
    )
