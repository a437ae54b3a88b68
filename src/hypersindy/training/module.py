"""The LightningModule that both recipes train."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Self

import numpy as np
import torch
from lightning.pytorch import Callback, LightningModule
from lightning.pytorch.callbacks import WeightAveraging
from torch import Tensor, nn
from torch.optim import AdamW
from torch.optim.lr_scheduler import ExponentialLR

from hypersindy.data.derivatives import Pairs
from hypersindy.errors import InputError
from hypersindy.model.fitted import FittedModel
from hypersindy.nn.encoder import kl_divergence, sample
from hypersindy.nn.noise import torch_seeded
from hypersindy.settings import PaperSettings, changed, load_preset
from hypersindy.training import networks, optimizing
from hypersindy.training.batches import Examples
from hypersindy.training.callbacks.coefficients import CoefficientMonitor
from hypersindy.training.callbacks.schedules import BetaSpike, BetaWarmup, L0Spike, Schedule
from hypersindy.training.callbacks.thresholding import Thresholding
from hypersindy.training.checkpoints import ModuleRecord
from hypersindy.training.datamodule import TrajectoryDataModule
from hypersindy.training.migration import from_format_1
from hypersindy.training.networks import Network, paper_networks
from hypersindy.training.outcome import fitted_model
from hypersindy.training.parts import Factory
from hypersindy.training.problem import Problem
from hypersindy.training.streams import Stream

if TYPE_CHECKING:
    from hypersindy.estimator import HyperSINDy

LOSS_PARTS = ("loss", "reconstruction", "kl", "l0")
_HANDED = ("encoder", "decoder", "optimizer", "scheduler", "extra_losses")
_LOGGED = ("epoch", "step", "beta", "lambda", "learning_rate", "val_loss", "test_loss")
_LONGEST_EPOCH = 2**32  # in batches, where a loader does not say


class Reconstruction(NamedTuple):
    """ẋ − f_z(x), and the posterior from which z came."""

    residual: Tensor
    mean: Tensor
    log_variance: Tensor


class HyperSINDyModule(LightningModule):
    """Minimises (ẋ − f_z(x))² + β KL + λ L0. Make one with `from_datamodule`.

    Args:
        encoder: Maps the features to μ and log σ² of q(z).
        decoder: A hypernetwork from z to the coefficients, or a `GatedHypernetwork` around one.
        optimizer: Makes an optimiser from the parameters.
        scheduler: Makes a scheduler from the optimiser. False for none.
        scheduler_interval: Whether that steps once an "epoch", or at each "step".
        extra_losses: Functions of (module, batch), each logged by its name and added to the loss.
        problem: The fields of the DataModule's `problem`.
        settings: The paper recipe's settings. They give each of the first four that is None.
        schedule: Whether to add those of the paper's callbacks that the Trainer lacks.

    Attributes:
        beta, l0_weight: β and λ, which callbacks set.
        learning_rate: The optimiser's first, where its partial has one. Lightning's Tuner sets it.
        measures: What callbacks measured at this epoch's end. It is logged with the loss.
    """

    totals: Tensor  # the sums of LOSS_PARTS and the extra losses over this epoch's batches

    def __init__(
        self,
        encoder: Network = None,
        decoder: Network = None,
        optimizer: Factory | None = None,
        scheduler: Factory | Literal[False] | None = None,
        *,
        scheduler_interval: str = "epoch",
        extra_losses: Mapping[str, Callable[[Any, Examples], Tensor]] | None = None,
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
        self._handed = {"encoder": encoder, "decoder": decoder}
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
        if scheduler_interval not in ("epoch", "step"):
            raise InputError(f"scheduler_interval is epoch or step, not {scheduler_interval!r}.")
        self.make_scheduler, self.scheduler_interval = scheduler, scheduler_interval
        self.extra_losses = _checked(extra_losses or {})
        owners = {k: term for k, term in self.extra_losses.items() if isinstance(term, nn.Module)}
        self.loss_modules = nn.ModuleDict(owners)  # so that their parameters are trained
        self.seed, self.schedule = seed, schedule and problem is not None
        self.beta, self.l0_weight = recipe.beta, recipe.l0
        self.measures: dict[str, float] = {}
        self.pairs: Pairs | None = None  # on which the mean equation is checked
        self.epochs_trained = self.batches_done = 0
        self._rate: dict[str, float] = {}  # of the latest step
        self._brought: list[Callback] = []
        self._kinds: list[str] = []  # as a fit began with them, since a callback may swap one
        # Whether the figures go to the loggers, and whether anything else may read them.
        self.to_loggers = self.watched = True
        self.register_buffer("totals", torch.zeros(len(LOSS_PARTS) + len(self.extra_losses)))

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

    def forward(
        self, batch: Sequence[Tensor], rng: np.random.Generator | None = None
    ) -> Reconstruction:
        """With no `rng`, z is the posterior's mean and the gates are as after training."""
        features, theta, target = batch
        mean, log_variance = (part.to(target.dtype) for part in self.encoder(features))
        z = mean if rng is None else sample(mean, log_variance, rng)
        return Reconstruction(self.decoder(z, theta, target, rng), mean, log_variance)

    def losses(self, batch: Examples, rng: np.random.Generator) -> tuple[Tensor, Tensor, Tensor]:
        """The squared error, the KL divergence and the L0 penalty."""
        residual, mean, log_variance = self(batch, rng)
        reconstruction = (residual * residual).sum() / len(residual)
        return reconstruction, kl_divergence(mean, log_variance), self.decoder.l0()

    def training_step(self, batch: Examples, batch_idx: int) -> Tensor:
        rng = self._noise(batch_idx)
        with torch_seeded(rng, self.device):  # for layers such as dropout
            reconstruction, kl, l0 = self.losses(batch, rng)
            extras = self._extras(batch)
        loss = reconstruction + self.beta * kl + self.l0_weight * l0
        loss = sum(extras, loss)
        self._tally(batch_idx, [loss, reconstruction, kl, l0, *extras])
        return loss

    def validation_step(self, batch: Examples, batch_idx: int) -> Tensor:
        return self._held_out_loss("val_loss", batch, batch_idx)

    def test_step(self, batch: Examples, batch_idx: int) -> Tensor:
        return self._held_out_loss("test_loss", batch, batch_idx)

    def _held_out_loss(self, name: str, batch: Examples, batch_idx: int) -> Tensor:
        """The loss at the recipe's last β and λ, with the same noise in every epoch.

        With the weights of the moment it would rise through the warm-up and at each spike.
        """
        rng = Stream.VALIDATION.rng(self.seed, batch_idx)
        with torch_seeded(rng, self.device):
            reconstruction, kl, l0 = self.losses(batch, rng)
            extras = self._extras(batch)
        beta, l0_weight = self.recipe.last_weights if self.problem else (self.beta, 0.0)
        loss = sum(extras, reconstruction + beta * kl + l0_weight * l0)
        size, sent = len(batch[0]), self.to_loggers or name == "test_loss"
        self.log(name, loss, prog_bar=True, logger=sent, batch_size=size, sync_dist=True)
        return loss

    def _extras(self, batch: Examples) -> list[Tensor]:
        values = []
        for name, term in self.extra_losses.items():
            value = term(self, Examples(*batch))
            if not isinstance(value, Tensor) or value.numel() != 1:
                raise InputError(f"The extra loss {name!r} must give a tensor of one number.")
            values.append(value.reshape(()))
        return values

    # The counters below change at every step, so torch.compile must not trace them.

    @torch.compiler.disable
    def _noise(self, batch_idx: int) -> np.random.Generator:
        batches = self.trainer.num_training_batches
        each = int(batches) if math.isfinite(batches) else _LONGEST_EPOCH
        return Stream.NOISE.rng(self.seed, self.current_epoch * each + batch_idx, self.global_rank)

    @torch.compiler.disable
    def _tally(self, batch_idx: int, parts: list[Tensor]) -> None:
        """They are logged once an epoch: here, self.log would cost as much as the networks."""
        if self.batches_done != batch_idx + 1:  # LBFGS asks for a batch's loss several times
            with torch.no_grad():
                self.totals.add_(torch.stack(parts))
            self.batches_done = batch_idx + 1
            self._rate = {"learning_rate": float(self.trainer.optimizers[0].param_groups[0]["lr"])}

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
        sums = zip((*LOSS_PARTS, *self.extra_losses), self.totals.tolist(), strict=True)
        means = {name: total / done for name, total in sums if done}
        weights = {"beta": float(self.beta), "lambda": float(self.l0_weight)}
        return means | weights | self._rate | self.measures

    def configure_optimizers(self) -> Any:
        optimizer = optimizing.optimizer_of(
            self.make_optimizer, self.parameters(), self.learning_rate, self.trainer
        )
        return optimizing.with_scheduler(
            optimizer, self.make_scheduler, self.scheduler_interval, self.trainer
        )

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
                recipe.threshold,
                recipe.threshold_interval,
                recipe.threshold_samples,
                recipe.threshold_patience,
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
            data.serve(self.problem, self.totals.dtype)
            self.pairs = data.pairs

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        classes = {
            part: {
                "maker": networks.maker_of(handed),
                "layers": networks.layers_of(getattr(self, part)),
            }
            for part, handed in self._handed.items()
        }
        record = ModuleRecord(
            self.epochs_trained, self.batches_done, self._kinds, self.pairs, classes
        )
        record.write(checkpoint, len(self.problem.terms) if self.problem else 0)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        record = ModuleRecord.read(checkpoint)
        if record.format == 1:
            from_format_1(checkpoint, self)
        self._rebuild(record.networks)
        weights = checkpoint["state_dict"]
        networks.prune_alike(self, weights)
        for part in self._handed:
            networks.check_network(
                part, getattr(self, part), record.networks.get(part, {}), weights
            )
        # The extra losses may be others now, and the equations don't depend on them.
        if len(weights["totals"]) != len(self.totals):
            shared = weights["totals"][: len(LOSS_PARTS)]
            weights["totals"] = nn.functional.pad(shared, (0, len(self.extra_losses)))
        if not self.extra_losses:
            for name in [name for name in weights if name.startswith("loss_modules.")]:
                del weights[name]
        self.epochs_trained, self.batches_done = record.epochs, record.batches
        self._kinds, self.pairs = record.optimizers, self.pairs or record.pairs

    def _rebuild(self, classes: Mapping[str, Mapping[str, Any]]) -> None:
        """Where no network was handed in, take the checkpoint's class if it is at hand."""
        found = {
            part: kind
            for part, stored in classes.items()
            if self._handed[part] is None
            and any(networks.unlike_layers(stored["layers"], getattr(self, part)))
            and (kind := networks.found(stored["maker"]))
        }
        if found and self.problem is not None:
            self._handed |= found
            encoder, decoder = (found.get(part, getattr(self, part)) for part in self._handed)
            self.encoder, self.decoder = paper_networks(
                encoder, decoder, self.problem, self.recipe, self.seed
            )
            self.to(self.totals)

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


def _checked(extra_losses: Mapping[str, Any]) -> dict[str, Any]:
    if not isinstance(extra_losses, Mapping) or not all(map(callable, extra_losses.values())):
        raise InputError("extra_losses must map each name to a function of (module, batch).")
    for name in extra_losses.keys() & {*LOSS_PARTS, *_LOGGED}:
        raise InputError(f"The log has a column {name!r} already. Rename that extra loss.")
    return dict(extra_losses)
