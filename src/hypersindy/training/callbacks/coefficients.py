"""How the paper recipe's coefficients stand after each epoch."""

from typing import Any

import numpy as np
from lightning.pytorch import Trainer

from hypersindy.model.model import Model
from hypersindy.model.sources import IndependentSources
from hypersindy.nn.encoder import sample
from hypersindy.nn.mlp import evaluating
from hypersindy.systems.metrics import relative_error, score
from hypersindy.training.callbacks.base import EpochCallback
from hypersindy.training.callbacks.thresholding import mean_and_spread, under_the_prior
from hypersindy.training.streams import Stream

_SAMPLES = 250


def measures_of(ode: Model, truth: Model | None) -> dict[str, float]:
    """The live terms, and the errors that the `truth` defines."""
    errors = {} if truth is None else score(ode, truth)
    return {
        "live_terms": float(np.count_nonzero((ode.mean != 0) | (ode.std != 0))),
        **{k: v for k, v in errors.items() if k.endswith("_error") and v is not None},
    }


class CoefficientMonitor(EpochCallback):
    """Measures the live terms, the errors, and `prior_gap`.

    That is the relative distance between the coefficients' means and spreads under the prior and
    under the posterior. Where it stays large, the paper raises β.
    """

    def __init__(self, truth: Model | None = None) -> None:
        self.truth = truth

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        data: Any = getattr(trainer, "datamodule", None)
        self.truth = self.truth or data.truth
        self.features = data.examples.features[:: max(1, len(data.examples.target) // _SAMPLES)]

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        network, problem, epoch = module.decoder, module.problem, trainer.current_epoch
        with evaluating(module):
            mean, log_variance = module.encoder(self.features.to(network.log_alpha))
            z = sample(mean, log_variance, Stream.PRIOR.rng(module.seed, epoch))
            both = mean_and_spread(network, z), under_the_prior(module, epoch, _SAMPLES)
        posterior, prior = (each.cpu().double().numpy() for each in both)
        # One source is enough to carry the spreads to the metric.
        ode = Model.from_dense(
            problem.terms, prior[0], prior[1:], IndependentSources.gaussian(1), problem.dt
        )
        module.measures |= measures_of(ode, self.truth)
        module.measures["prior_gap"] = relative_error(prior, posterior) or 0.0
