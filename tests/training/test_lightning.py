"""The public classes in a user's own Trainer."""

from dataclasses import asdict, replace
from functools import partial

import numpy as np
import pytest
import torch
from lightning import Trainer
from lightning.pytorch.callbacks import EarlyStopping, LambdaCallback, ModelCheckpoint
from lightning.pytorch.loggers import CSVLogger

from hypersindy.errors import InputError
from hypersindy.recipes.fitting import fit
from hypersindy.systems import polynomial_system
from hypersindy.training import (
    BetaSpike,
    BetaWarmup,
    HyperSINDyModule,
    Thresholding,
    TrajectoryDataModule,
)
from tests.training.small import BRIEF, LINEAR, oscillator

pytestmark = pytest.mark.filterwarnings("ignore:::lightning")
RECORDING = oscillator().data
X = RECORDING.points


@pytest.fixture(autouse=True)
def in_a_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def datamodule(x=X, **options):
    return TrajectoryDataModule(x, t=0.1, library=LINEAR, batch_size=200, **options)


def brief(data, kind=HyperSINDyModule, **arguments):
    return kind.from_datamodule(data, settings=asdict(BRIEF), **arguments)


def trained(module, data, ckpt_path=None, **options):
    quiet = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False}
    trainer = Trainer(**{"accelerator": "cpu", "max_epochs": 2, **quiet} | options)
    trainer.fit(module, datamodule=data, ckpt_path=ckpt_path, weights_only=True)
    return trainer


def weights(network):
    return torch.cat([parameter.detach().flatten() for parameter in network.parameters()])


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

    for given, schedule, expected in [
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


@pytest.mark.parametrize("every", [{"every_n_epochs": 1}, {"every_n_train_steps": 3}])
def test_a_users_checkpoint_resumes_exactly(every):
    options = {"max_epochs": 3, "accumulate_grad_batches": 2}
    data = datamodule(holdout=0.15)  # eight batches, so four steps
    unbroken = brief(data)
    keep = ModelCheckpoint("kept", "{step}", save_top_k=-1, **every)
    trained(unbroken, data, callbacks=[keep], **options)
    resumed = brief(data)
    trained(resumed, data, f"kept/step={4 if 'every_n_epochs' in every else 6}.ckpt", **options)
    assert torch.equal(weights(resumed), weights(unbroken))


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
    with pytest.raises(InputError, match=r"encoder=\.\.\."):
        HyperSINDyModule.load_from_checkpoint("end.ckpt")
    loaded = HyperSINDyModule.load_from_checkpoint("end.ckpt", encoder=OneLayer)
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
        (lambda: brief(datamodule(), decoder=torch.nn.Identity()), "GatedHypernetwork"),
        (lambda: trained(brief(datamodule()), datamodule(X[:, :1])), "made for variables"),
    ],
)
def test_bad_input_is_named(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
