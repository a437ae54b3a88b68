"""The public classes in a user's own Trainer."""

import copy
from dataclasses import asdict, replace
from functools import partial

import numpy as np
import pytest
import torch
from lightning.pytorch.callbacks import (
    EarlyStopping,
    LambdaCallback,
    ModelCheckpoint,
    StochasticWeightAveraging,
    WeightAveraging,
)
from lightning.pytorch.loggers import CSVLogger
from lightning.pytorch.tuner import Tuner
from torch.utils.data import DataLoader, TensorDataset

from hypersindy.errors import InputError
from hypersindy.recipes.fitting import fit
from hypersindy.systems import polynomial_system
from hypersindy.training import (
    BetaSpike,
    BetaWarmup,
    HyperSINDyModule,
    Schedule,
    Thresholding,
    TrajectoryDataModule,
)
from tests.training.small import (
    BRIEF,
    LINEAR,
    brief,
    datamodule,
    oscillator,
    quiet_trainer,
    trained,
    weights,
)

pytestmark = pytest.mark.filterwarnings("ignore:::lightning")
RECORDING = oscillator().data
X = RECORDING.points


@pytest.fixture(autouse=True)
def in_a_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def betas(seen):
    return LambdaCallback(on_train_epoch_end=lambda _, module: seen.append(module.beta))


def test_a_plain_trainer_gives_the_fit_that_the_command_does():
    data = datamodule(RECORDING)
    module = brief(data)
    trained(module, data, max_epochs=BRIEF.epochs)
    expected = fit(RECORDING, LINEAR, BRIEF).model.ode
    np.testing.assert_allclose(module.to_estimator().coefficients(), expected.mean, atol=1e-4)
    assert np.count_nonzero(expected.mean) < expected.mean.size


def test_the_best_checkpoint_opens_without_the_data_or_any_code(capsys):
    data = TrajectoryDataModule(X, t=0.1, holdout=0.2)
    module, best = HyperSINDyModule.from_datamodule(data), ModelCheckpoint(monitor="val_loss")
    stopping = EarlyStopping("val_loss", min_delta=1e9, patience=2)
    logger = CSVLogger(".")
    trainer = trained(module, data, max_epochs=300, callbacks=[stopping, best], logger=logger)
    assert trainer.current_epoch == 3
    assert {"loss", "reconstruction", "kl", "l0", "beta", "lambda", "val_loss"} <= set(
        logger.experiment.metrics_keys
    )

    assert torch.load(best.best_model_path, weights_only=True)["hyper_parameters"]["seed"] == 0
    loaded = HyperSINDyModule.load_from_checkpoint(best.best_model_path, weights_only=True)
    (scores,) = trainer.validate(loaded, datamodule=data, verbose=False)
    assert scores["val_loss"] == pytest.approx(best.best_model_score.item())
    estimator = loaded.to_estimator()
    estimator.print()
    assert "before the first thresholding" in capsys.readouterr().out
    assert np.isfinite(estimator.infer_noise(X, 0.1)[2:-2]).all()


def test_a_loaded_checkpoint_still_warns_of_a_wrong_equation():
    data = datamodule()
    module = HyperSINDyModule.from_datamodule(data, settings=asdict(replace(BRIEF, threshold=1e6)))
    trained(module, data, max_epochs=BRIEF.epochs).save_checkpoint("end.ckpt")
    drift, terms = HyperSINDyModule.load_from_checkpoint("end.ckpt").to_estimator().warnings_
    assert "of the drift that least squares finds" in drift
    assert "This fit lacks" in terms


def test_the_datamodule_simulates_or_reads_then_splits_by_time():
    system = polynomial_system({"x": "-x + w"}, [1], {"w": {"std": 1}}, steps=1000)
    recording = system.record(3)[0]
    np.save("x.npy", recording.points)
    for source, step in ((system, None), ("x.npy", 0.01), (recording.points, 0.01)):
        data = TrajectoryDataModule(source, step, holdout=0.3, derivative="forward", seed=3)
        data.setup()
        slopes = np.diff(recording.points, axis=0) / 0.01
        np.testing.assert_allclose(data.examples.target, slopes[:699], rtol=1e-5)
        np.testing.assert_allclose(data.validation.target, slopes[700:], rtol=1e-5)


class InTwoGroups(HyperSINDyModule):
    def configure_optimizers(self):
        groups = [{"params": part.parameters()} for part in (self.encoder, self.decoder)]
        return torch.optim.SGD(groups, lr=1.0)


@pytest.mark.parametrize("frozen", [False, True])
@pytest.mark.parametrize("clip", [None, 0.25])
def test_the_trainer_accumulates_clips_and_zeroes_every_group(frozen, clip):
    data = datamodule()
    module = brief(data, InTwoGroups)
    module.encoder.requires_grad_(not frozen)
    encoder, path, stale = weights(module.encoder), [weights(module)], []

    def before_backward(trainer, module, loss):
        stale.append(any(parameter.grad is not None for parameter in module.parameters()))

    watch = LambdaCallback(
        on_before_backward=before_backward,
        on_train_batch_end=lambda *_: path.append(weights(module)),
    )
    options = {"accumulate_grad_batches": 2, "gradient_clip_val": clip, "limit_train_batches": 4}
    trained(module, data, max_epochs=1, callbacks=[watch], **options)
    assert stale == [False, True, False, True]
    steps = torch.stack(path).diff(dim=0).norm(dim=1)
    assert steps.tolist() == pytest.approx([0, clip or 1, 0, clip or 1], rel=1e-3)
    assert torch.equal(weights(module.encoder), encoder) == frozen


def test_a_callback_can_be_replaced_subclassed_or_dropped():
    class Doubling(BetaWarmup):
        def apply(self, epoch, module):
            module.beta = 2.0**epoch

    class Steady(Schedule):
        def apply(self, epoch, module):
            module.beta = 3

    for given, schedule, expected in [
        ([Steady()], True, [3] * 5),
        ([], True, [0.01, 5.005, 10, 10, 20]),
        ([BetaSpike(7, 1)], True, [0.01, 7, 7, 7, 7]),
        ([Doubling()], True, [1, 2, 4, 8, 20]),
        ([], False, [10] * 5),
    ]:
        data, seen = datamodule(), []
        options = {"max_epochs": 5, "limit_train_batches": 1, "callbacks": [*given, betas(seen)]}
        trainer = trained(brief(data, schedule=schedule), data, **options)
        assert seen == pytest.approx(expected)
        assert any(isinstance(each, Thresholding) for each in trainer.callbacks) == schedule


@pytest.mark.parametrize(
    "every", [{"every_n_epochs": 1}, {"save_on_train_epoch_end": False}, {"every_n_train_steps": 2}]
)
def test_every_checkpoint_of_a_user_resumes_exactly(every, tmp_path):
    def make():  # with a threshold that some terms' spreads are under
        return HyperSINDyModule.from_datamodule(data, settings=asdict(BRIEF) | {"threshold": 0.3})

    options = {"max_epochs": 4, "accumulate_grad_batches": 2}
    data = datamodule(holdout=0.15)  # eight batches, so four steps
    unbroken = make()
    keep = ModelCheckpoint("kept", "{step}", save_top_k=-1, **every)
    trained(unbroken, data, callbacks=[keep], **options)
    assert 0 < unbroken.decoder.alive.sum() < 6
    for path in tmp_path.glob("kept/*"):
        resumed = make()
        trained(resumed, data, path, **options)
        assert torch.equal(weights(resumed), weights(unbroken)), path.name
        assert torch.equal(resumed.decoder.alive, unbroken.decoder.alive), path.name
        assert resumed.epochs_trained == 4
        if path.stem != "step=16":  # after which nothing is left to train
            assert resumed.figures() == unbroken.figures(), path.name


@pytest.mark.parametrize(
    "handed",
    [
        {"optimizer": partial(torch.optim.SGD, lr=0.01, momentum=0.9)},
        {"scheduler": partial(torch.optim.lr_scheduler.StepLR, step_size=1)},
    ],
)
def test_a_checkpoint_goes_on_only_with_its_own_kind_of_optimiser(handed):
    data = datamodule()
    trained(brief(data, **handed), data, max_epochs=1).save_checkpoint("end.ckpt")
    with pytest.raises(InputError, match="cannot go on with AdamW and ExponentialLR"):
        trained(brief(data), data, "end.ckpt")
    assert trained(HyperSINDyModule.load_from_checkpoint("end.ckpt"), data).current_epoch == 2


def test_averaged_weights_resume_through_a_thresholding():
    def averaging():
        return [StochasticWeightAveraging(1e-3, swa_epoch_start=2, annealing_epochs=1)]

    data = datamodule()
    unbroken, resumed, keep = brief(data), brief(data), ModelCheckpoint("kept", save_top_k=-1)
    trained(unbroken, data, max_epochs=5, callbacks=[*averaging(), keep])
    trained(resumed, data, "kept/epoch=2-step=30.ckpt", max_epochs=5, callbacks=averaging())
    torch.testing.assert_close(weights(resumed), weights(unbroken))


def test_loaders_in_place_of_the_datamodule_train_alike():
    data = datamodule(holdout=0.2)
    module, usual = brief(data), brief(data)
    quiet_trainer(max_epochs=3).fit(module, data.train_dataloader(), data.val_dataloader())
    trained(usual, data, max_epochs=3)
    assert torch.equal(weights(module), weights(usual))
    assert module.to_model().warnings == usual.to_model().warnings
    assert len(copy.deepcopy(data).val_dataloader()) == 1


@pytest.mark.parametrize("precision", ["32-true", "bf16-mixed"])
def test_a_plain_dataloader_will_do(precision):
    data = datamodule()
    module, loader = brief(data), DataLoader(TensorDataset(*data.examples), 1000)
    trainer = quiet_trainer(max_epochs=1, precision=precision)
    trainer.fit(module, loader, loader)
    assert set(trainer.progress_bar_metrics) == {"loss", "val_loss"}


def test_overfitting_sees_one_batch():
    data, seen = datamodule(), []
    watch = LambdaCallback(on_train_batch_start=lambda *given: seen.append(given[2].target))
    trained(brief(data), data, overfit_batches=1, callbacks=[watch])
    assert torch.equal(*seen)


def test_the_tuner_sets_the_learning_rate():
    data, trainer = datamodule(), quiet_trainer(max_epochs=3)
    module = brief(data, scheduler=False)
    found = Tuner(trainer).lr_find(module, datamodule=data, num_training=30).suggestion()
    trainer.fit(module, datamodule=data)
    assert trainer.optimizers[0].param_groups[0]["lr"] == found != BRIEF.learning_rate


def test_a_batch_counts_once_however_often_the_optimiser_asks_for_its_loss():
    losses = []

    class Noting(HyperSINDyModule):
        def training_step(self, batch, batch_idx):
            losses.append((loss := super().training_step(batch, batch_idx)).item())
            return loss

    data = datamodule()
    module = brief(data, Noting, optimizer=partial(torch.optim.LBFGS, lr=0.01, max_iter=3))
    trainer = trained(module, data, max_epochs=1, limit_train_batches=1)
    assert len(losses) == 3
    assert trainer.callback_metrics["loss"].item() == pytest.approx(losses[0])


def test_a_step_of_ones_own_clips_as_it_likes_and_logs_no_false_loss():
    class Manual(HyperSINDyModule):
        def training_step(self, batch, batch_idx):
            self.manual_backward(sum(self.losses(batch, np.random.default_rng(batch_idx))))
            self.clip_gradients(self.optimizers(), 5.0, "norm")
            self.optimizers().step()

    data = datamodule()
    module = brief(data, Manual, optimizer=partial(torch.optim.SGD, lr=1), scheduler=False)
    module.automatic_optimization, before = False, weights(module)
    trainer = trained(module, data, max_epochs=1, limit_train_batches=1)
    assert (weights(module) - before).norm().item() == pytest.approx(5, rel=1e-3)
    assert "loss" not in trainer.callback_metrics


def test_a_plateau_is_judged_only_when_there_is_a_val_loss():
    data = datamodule(holdout=0.2)
    plateau = partial(torch.optim.lr_scheduler.ReduceLROnPlateau, patience=0, threshold=0.99)
    options = {"max_epochs": 4, "limit_train_batches": 1, "check_val_every_n_epoch": 2}
    trainer = trained(brief(data, scheduler=plateau), data, **options)
    assert trainer.optimizers[0].param_groups[0]["lr"] == pytest.approx(BRIEF.learning_rate / 10)


class OneLayer(torch.nn.Linear):
    def __init__(self, features, latents):
        super().__init__(features, 2 * latents)

    def forward(self, features):
        return (super().forward(features) / 10).chunk(2, dim=1)


def test_a_module_is_handed_its_encoder_optimiser_and_scheduler():
    data = datamodule(holdout=0.2)
    plateau = partial(torch.optim.lr_scheduler.ReduceLROnPlateau, patience=0, threshold=0.99)
    handed = {"optimizer": partial(torch.optim.SGD, lr=0.01), "scheduler": plateau}
    module, twin = (brief(data, encoder=OneLayer, **handed) for _ in range(2))
    assert torch.equal(weights(module), weights(twin))
    trainer = trained(module, data)
    assert trainer.optimizers[0].param_groups[0]["lr"] == pytest.approx(0.001)
    trainer.save_checkpoint("end.ckpt")
    loaded = HyperSINDyModule.load_from_checkpoint("end.ckpt")
    assert torch.equal(weights(loaded), weights(module))


def test_other_data_are_standardised_as_the_modules_own_were():
    first, other = datamodule(), datamodule(3 * X)
    trained(brief(first), other, max_epochs=1, limit_train_batches=1)
    assert other.examples.features[:, 2:].std(dim=0).tolist() == pytest.approx([3, 3], rel=0.01)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: datamodule(holdout=1.5), "share of the rows"),
        (lambda: datamodule(X[:100]).setup(), "Too few rows"),
        (lambda: HyperSINDyModule(), "from_datamodule"),
        (lambda: HyperSINDyModule.from_datamodule(datamodule(), settings={"lr": 1}), "'lr'"),
        (lambda: brief(datamodule(), decoder=torch.nn.Identity()), "one value for each"),
        (lambda: trained(brief(datamodule()), datamodule(X[:, :1])), "made for variables"),
        (lambda: trained(brief(d := datamodule()), d, callbacks=[WeightAveraging()]), "Stochastic"),
    ],
)
def test_bad_input_is_named(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
