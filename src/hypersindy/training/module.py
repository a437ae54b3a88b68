"""The LightningModule that both recipes train."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
import torch
from lightning.pytorch import Callback, LightningModule
from lightning.pytorch.callbacks import WeightAveraging
from torch import Tensor
from torch.optim import AdamW
from torch.optim.lr_scheduler import ExponentialLR

from hypersindy.data.derivatives import Pairs
from hypersindy.errors import InputError
from hypersindy.model.fitted import FittedModel
from hypersindy.nn import one_pass
from hypersindy.nn.encoder import kl_divergence, sample
from hypersindy.settings import PaperSettings, changed, load_preset
from hypersindy.training import optimizing
from hypersindy.training.batches import Examples
from hypersindy.training.callbacks.coefficients import CoefficientMonitor
from hypersindy.training.callbacks.schedules import BetaSpike, BetaWarmup, L0Spike, Schedule
from hypersindy.training.callbacks.thresholding import Thresholding
from hypersindy.training.checkpoints import ModuleRecord, check_networks
from hypersindy.training.datamodule import TrajectoryDataModule
from hypersindy.training.networks import Network, paper_networks
from hypersindy.training.outcome import fitted_model
from hypersindy.training.parts import Factory
from hypersindy.training.problem import Problem
from hypersindy.training.streams import Stream

if TYPE_CHECKING:
    from hypersindy.estimator import HyperSINDy

LOSS_PARTS = ("loss", "reconstruction", "kl", "l0")
_HANDED = ("encoder", "decoder", "optimizer", "scheduler")


class HyperSINDyModule(LightningModule):
    """Minimises (ẋ − f_z(x))² + β KL + λ L0. Make one with `from_datamodule`.

    Args:
        encoder: Maps the features to μ and log σ² of q(z).
        decoder: Maps (z, Θ, ẋ, rng) to the residual ẋ − f_z(x), and has the penalty `l0()`.
        optimizer: Makes an optimiser from the parameters.
        scheduler: Makes a scheduler, stepped once an epoch, from the optimiser. False for none.
        problem: The fields of the DataModule's `problem`.
        settings: The paper recipe's settings. They give each of the four above that is None.
        schedule: Whether to add those of the paper's callbacks that the Trainer lacks.

    Attributes:
        beta, l0_weight: β and λ, which callbacks set.
        learning_rate: The optimiser's first, where its partial has one. Lightning's Tuner sets it.
        measures: What callbacks measured at this epoch's end. It is logged with the loss.
    """

    totals: Tensor  # the sums of LOSS_PARTS over this epoch's batches

    def __init__(
        self,
        encoder: Network = None,
        decoder: Network = None,
        optimizer: Factory | None = None,
        scheduler: Factory | Literal[False] | None = None,
        *,
        problem: Mapping[str, Any] | None = None,
        settings: Mapping[str, Any] | None = None,
        seed: int = 0,
        schedule: bool = True,
    ) -> None:
        super().__init__()
        self.recipe = recipe = changed(PaperSettings(), settings or {})
        settings, seed = settings and asdict(recipe), int(seed)
        self.save_hyperparameters(ignore=_HANDED, logger=problem is not None)
        self.problem = None if problem is None else Problem(**problem)
        if self.problem is not None:
            encoder, decoder = paper_networks(encoder, decoder, self.problem, recipe, seed)
        elif encoder is None or decoder is None:
            raise InputError(
                "The module does not know its data. Make it with from_datamodule(data). A "
                "checkpoint of the auto recipe or of release 0.1.0 opens only by resuming its run."
            )
        self.encoder: Any = encoder
        self.decoder: Any = decoder
        self.make_optimizer = optimizer or partial(
            AdamW, lr=recipe.learning_rate, weight_decay=recipe.weight_decay, amsgrad=True
        )
        self.learning_rate = getattr(self.make_optimizer, "keywords", {}).get("lr")
        if scheduler is None:
            scheduler = partial(ExponentialLR, gamma=recipe.learning_rate_decay)
        self.make_scheduler = scheduler
        self.seed, self.schedule = seed, schedule and problem is not None
        self.beta, self.l0_weight = recipe.beta, recipe.l0
        self.measures: dict[str, float] = {}
        self.pairs: Pairs | None = None  # on which the mean equation is checked
        self.epochs_trained = self.batches_done = 0
        self._brought: list[Callback] = []
        self._kinds: list[str] = []  # as a fit began with them, since a callback may swap one
        # Whether the figures go to the loggers, and whether anything else may read them.
        self.to_loggers = self.watched = True
        self.register_buffer("totals", torch.zeros(len(LOSS_PARTS)))

    @classmethod
    def from_datamodule(
        cls,
        data: TrajectoryDataModule,
        *,
        preset: str | None = None,
        settings: Mapping[str, Any] | None = None,
        **arguments: Any,
    ) -> Self:
        """A module for `data`, with the `settings` laid over the `preset`'s.

        The other arguments are the constructor's. The seed is by default the data's.
        """
        data.setup("fit")
        recipe = changed(load_preset(preset).recipe if preset else PaperSettings(), settings or {})
        if (settings or {}).get("batch_size", data.batch_size) != data.batch_size:
            raise InputError("The DataModule makes the batches, so give it the batch_size.")
        settings = asdict(replace(recipe, batch_size=data.batch_size))
        arguments.setdefault("seed", data.seed)
        module = cls(problem=data.problem.plain(), settings=settings, **arguments)
        module.pairs = data.pairs  # a Trainer may be given loaders, and no DataModule
        return module

    def losses(self, batch: Examples, rng: np.random.Generator) -> tuple[Tensor, Tensor, Tensor]:
        """The squared error, the KL divergence and the L0 penalty."""
        if one_pass.applies(self.encoder, self.decoder, batch):  # the same, but faster
            return one_pass.losses(self.encoder, self.decoder, batch, rng, self._losses)
        return self._losses(batch, rng)

    def _losses(
        self, batch: Sequence[Tensor], rng: np.random.Generator
    ) -> tuple[Tensor, Tensor, Tensor]:
        features, theta, target = batch
        mean, log_variance = self.encoder(features)
        z = sample(mean, log_variance, rng)
        residual = self.decoder(z, theta, target, rng)
        reconstruction = (residual * residual).sum() / residual.shape[0]
        return reconstruction, kl_divergence(mean, log_variance), self.decoder.l0()

    def training_step(self, batch: Examples, batch_idx: int) -> Tensor:
        trainer = self.trainer
        count = trainer.current_epoch * int(trainer.num_training_batches) + batch_idx
        rng = Stream.NOISE.rng(self.seed, count, trainer.global_rank)

        reconstruction, kl, l0 = self.losses(batch, rng)
        loss = reconstruction + self.beta * kl + self.l0_weight * l0

        # Logged once an epoch: here, self.log would cost as much as the rest of the step.
        if self.batches_done != batch_idx + 1:  # LBFGS asks for a batch's loss several times
            with torch.no_grad():
                self.totals.add_(torch.stack([loss, reconstruction, kl, l0]))
            self.batches_done = batch_idx + 1
        return loss

    def validation_step(self, batch: Examples, batch_idx: int) -> Tensor:
        """The loss at the recipe's last β and λ, with the same noise in every epoch.

        With the weights of the moment it would rise through the warm-up and at each spike.
        """
        reconstruction, kl, l0 = self.losses(batch, Stream.VALIDATION.rng(self.seed, batch_idx))
        beta, l0_weight = self.recipe.last_weights if self.problem else (self.beta, 0.0)
        loss = reconstruction + beta * kl + l0_weight * l0
        size, sent = len(batch[0]), self.to_loggers
        self.log("val_loss", loss, prog_bar=True, logger=sent, batch_size=size, sync_dist=True)
        return loss

    def on_train_start(self) -> None:
        # From an epoch's last batch, Lightning skips that epoch's end and the next one's start.
        if self.epochs_trained < self.current_epoch:
            self.epochs_trained, self.batches_done = self.current_epoch, 0
            self.totals.zero_()

    def on_train_epoch_start(self) -> None:
        self.totals.zero_()
        self.batches_done = 0

    def on_train_epoch_end(self) -> None:
        self.epochs_trained = self.current_epoch + 1
        if self.to_loggers or self.watched:
            several = self.trainer.world_size > 1
            for name, value in self.figures().items():
                self.log(
                    name, value, prog_bar=name == "loss", logger=self.to_loggers, sync_dist=several
                )

    def figures(self) -> dict[str, float]:
        """This epoch's means of the loss and its parts, their weights, and the `measures`."""
        done = self.batches_done  # none, under a subclass's own training_step
        means = {
            k: sum_ / done for k, sum_ in zip(LOSS_PARTS, self.totals.tolist(), strict=True) if done
        }
        return {**means, "beta": float(self.beta), "lambda": float(self.l0_weight), **self.measures}

    def configure_optimizers(self) -> Any:
        optimizer = optimizing.optimizer_of(
            self.make_optimizer, self.parameters(), self.learning_rate, self.trainer
        )
        return optimizing.with_scheduler(optimizer, self.make_scheduler, self.trainer)

    def on_fit_start(self) -> None:
        stored, self._kinds = self._kinds, optimizing.kinds_in(self.trainer)
        if self.trainer.ckpt_path:
            optimizing.check_kinds(stored, self._kinds)

    def configure_callbacks(self) -> list[Callback]:
        given = getattr(self.trainer, "callbacks", ())
        own = list(self.paper_callbacks().values()) if self.schedule else []
        if not isinstance(getattr(self.trainer, "datamodule", None), TrajectoryDataModule):
            own = [new for new in own if not isinstance(new, CoefficientMonitor)]
        own = [new for new in own if not any(isinstance(old, type(new)) for old in given)]
        self._brought = [new for new in own if isinstance(new, Schedule)]
        return own

    def paper_callbacks(self) -> dict[str, Callback]:
        """The schedule that the settings give, and the monitor of the coefficients."""
        recipe = self.recipe
        return {
            "beta_warmup": BetaWarmup(recipe.beta_start, recipe.beta, recipe.beta_warmup_epochs),
            "beta_spike": BetaSpike(recipe.beta_spike, recipe.beta_spike_epoch),
            "l0_spike": L0Spike(recipe.l0_spike, recipe.l0_spike_epoch),
            "thresholding": Thresholding(
                recipe.threshold, recipe.threshold_interval, recipe.threshold_samples
            ),
            "monitor": CoefficientMonitor(),
        }

    def setup(self, stage: str) -> None:
        trainer, data = self.trainer, getattr(self.trainer, "datamodule", None)
        callbacks = getattr(trainer, "callbacks", [])
        # Lightning puts a module's callbacks last, where ours would undo a user's β or λ.
        callbacks.sort(key=lambda callback: callback not in self._brought)
        if any(isinstance(callback, WeightAveraging) for callback in callbacks):
            raise InputError(
                "WeightAveraging copies a module's buffers, and ours shrink as terms are dropped. "
                "Use StochasticWeightAveraging, which averages the weights alone."
            )
        # The first gradients are huge, and unclipped, AMSGrad would never forget them.
        if trainer.gradient_clip_val is None and self.automatic_optimization:
            trainer.gradient_clip_val = self.recipe.gradient_clip
        # Lightning converts only after it has loaded a checkpoint, which float32 would round.
        if trainer.precision == "64-true":
            self.double()
        if self.problem is not None and isinstance(data, TrajectoryDataModule):
            data.serve(self.problem)
            self.pairs = data.pairs

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        record = ModuleRecord(self.epochs_trained, self.batches_done, self._kinds, self.pairs)
        record.write(checkpoint, len(self.problem.terms) if self.problem else 0)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        check_networks(checkpoint["state_dict"], self.state_dict())
        record = ModuleRecord.read(checkpoint)
        self.epochs_trained, self.batches_done = record.epochs, record.batches
        self._kinds, self.pairs = record.optimizers, self.pairs or record.pairs

    def to_model(self) -> FittedModel:
        """The random ODE that the networks stand for now, with any doubts about it."""
        if self.problem is None:
            raise InputError("Only a module from from_datamodule(data) holds whole equations.")
        recipe = replace(self.recipe, epochs=max(self.epochs_trained, 1))
        return fitted_model(self.encoder, self.decoder, self.problem, recipe, self.seed, self.pairs)

    def to_estimator(self) -> "HyperSINDy":
        """A fitted `HyperSINDy`, to print, simulate, save or export. The module can train on."""
        from hypersindy.estimator import HyperSINDy

        return HyperSINDy.from_model(self.to_model())
