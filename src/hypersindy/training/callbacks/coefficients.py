"""How the paper recipe's coefficients stand after each epoch."""

from typing import Any

import numpy as np
import torch
from lightning.pytorch import Trainer

from hypersindy.dynamics.laws import IndependentSources
from hypersindy.dynamics.random_ode import RandomODE
from hypersindy.evaluation.metrics import relative_error, score
from hypersindy.nn.noise import normal
from hypersindy.terms.library import Library
from hypersindy.training.callbacks.base import EpochCallback
from hypersindy.training.callbacks.thresholding import prior_coefficients
from hypersindy.training.streams import Stream

_SAMPLES = 250


def measures_of(ode: RandomODE, truth: RandomODE | None) -> dict[str, float]:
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

    def __init__(
        self, library: Library, dt: float, features: torch.Tensor, truth: RandomODE | None
    ) -> None:
        self.library, self.dt, self.truth = library, dt, truth
        self.features = features[:: max(1, len(features) // _SAMPLES)]

    @torch.no_grad()
    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        network, epoch = module.decoder, trainer.current_epoch
        mean, log_variance = module.encoder(self.features.to(network.bias))
        noise = normal(mean.shape, Stream.PRIOR.rng(module.seed, epoch), like=mean)
        posterior, prior = (
            network.spread_out(torch.stack(_mean_and_spread(draws))).double().cpu().numpy()
            for draws in (
                network.coefficients(mean + (0.5 * log_variance).exp() * noise),
                prior_coefficients(module, epoch, _SAMPLES),
            )
        )
        # One source is enough to carry the spreads to the metric.
        ode = RandomODE(self.library, prior[0], prior[1:], IndependentSources.gaussian(1), self.dt)
        module.measures |= measures_of(ode, self.truth)
        module.measures["prior_gap"] = relative_error(prior, posterior) or 0.0


def _mean_and_spread(draws: torch.Tensor) -> list[torch.Tensor]:
    mean = draws.mean(dim=1)
    return [mean, (draws - mean[:, None]).square().mean(dim=1).sqrt()]
