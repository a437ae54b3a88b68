"""What a researcher changes: the layers, the hypernetwork, the loss and the loader."""

import sys
from dataclasses import asdict
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from lightning.pytorch.callbacks import LambdaCallback
from torch import nn
from torch.nn.utils import prune
from torch.utils.data import DataLoader, IterableDataset

from hypersindy import HyperSINDy
from hypersindy.errors import InputError
from hypersindy.nn import GatedHypernetwork, mlp
from hypersindy.training import HyperSINDyModule, Thresholding
from tests.training.small import BRIEF, brief, datamodule, quiet_trainer, trained, weights

pytestmark = pytest.mark.filterwarnings("ignore:::lightning")


@pytest.fixture(autouse=True)
def in_a_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def data():
    return datamodule()


def briefly(module, data, **options):
    return trained(module, data, **{"max_epochs": 1, "limit_train_batches": 3} | options)


@pytest.fixture(scope="module")
def usual_loss(data):
    return briefly(brief(data), data, enable_checkpointing=False).callback_metrics["loss"]


class OtherBody(GatedHypernetwork):
    def __init__(self, allowed, forced, latents, rng):
        super().__init__(allowed, forced, latents, 16, 2, rng)
        layers = nn.Linear(latents, 16), nn.LayerNorm(16), nn.SiLU(), nn.Dropout(0.3)
        self.body = nn.Sequential(*layers)


class Bounded(nn.Linear):
    def __init__(self, latents, coefficients):
        super().__init__(latents, coefficients)

    def forward(self, z):
        return super().forward(3 * z).tanh().square()


def with_settings(data, **settings):
    return HyperSINDyModule.from_datamodule(data, settings=asdict(BRIEF) | settings)


def pruned(data):
    module = brief(data)
    for layer in (module.decoder.body[0], module.decoder.head, module.encoder.network[0]):
        prune.l1_unstructured(layer, "weight", amount=0.5)
    return module


CHANGES = {
    "edited source": brief,
    "subclass": partial(brief, decoder=OtherBody),
    "bare network": partial(brief, decoder=Bounded),
    "pruning": pruned,
    "settings": partial(with_settings, activation="silu", normalisation="batch", dropout=0.2),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_changed_network_is_what_trains_prints_samples_and_reloads(
    change, data, usual_loss, monkeypatch
):
    if change == "edited source":
        monkeypatch.setitem(mlp.ACTIVATIONS, "elu", nn.Tanh)
    module = CHANGES[change](data)
    trainer = briefly(module, data)
    assert trainer.callback_metrics["loss"].item() != pytest.approx(usual_loss.item(), rel=1e-5)
    trainer.save_checkpoint("end.ckpt")
    model = module.to_estimator()
    assert module.decoder.training
    assert len(model.warnings_) == 1  # that the run was short
    model.save("model.safetensors")

    network, z = module.decoder.eval(), torch.randn(20_000, 4, generator=torch.Generator())
    own = (network.head(network.body(z)) * network.gates()).detach().numpy()
    mean, std = own.mean(axis=0), own.std(axis=0)
    reloaded = HyperSINDyModule.load_from_checkpoint("end.ckpt").to_estimator()
    drawn = HyperSINDy.load("model.safetensors").sample_coefficients(20_000, seed=0)
    for found in (
        (model.coefficients(), model.std_),
        (reloaded.coefficients(), reloaded.std_),
        (drawn.mean(axis=0), drawn.std(axis=0)),
    ):
        np.testing.assert_allclose((found[0].ravel() - mean) / std, 0, atol=0.05)
        np.testing.assert_allclose(found[1].ravel(), std, rtol=0.05)


def test_a_checkpoint_whose_network_cannot_be_rebuilt_is_refused_by_name(data, monkeypatch):
    briefly(brief(data, decoder=OtherBody), data).save_checkpoint("other.ckpt")
    briefly(brief(data), data).save_checkpoint("usual.ckpt")
    kind = OtherBody
    monkeypatch.delattr(sys.modules[__name__], "OtherBody")
    with pytest.raises(InputError, match=r"test_own_networks\.OtherBody.*decoder=\.\.\."):
        HyperSINDyModule.load_from_checkpoint("other.ckpt")
    assert type(HyperSINDyModule.load_from_checkpoint("other.ckpt", decoder=kind).decoder) is kind
    for layer, message in ((nn.Tanh, "ELU where this has Tanh"), (partial(nn.ELU, 2), "alpha=1")):
        monkeypatch.setitem(mlp.ACTIVATIONS, "elu", layer)
        with pytest.raises(InputError, match=message):
            HyperSINDyModule.load_from_checkpoint("usual.ckpt")


class HeavyTailed(Bounded):
    def forward(self, z):
        return 1 / nn.Linear.forward(self, z)


class Doubled(OtherBody):
    def forward(self, z, theta, target, rng):
        return super().forward(z, 2 * theta, target, rng)


@pytest.mark.parametrize(
    ("decoder", "message"),
    [(HeavyTailed, "stored noise is not the hypernetwork's"), (Doubled, "Doubled.forward")],
)
def test_a_model_that_is_not_the_network_says_so(data, decoder, message):
    assert message in brief(data, decoder=decoder).to_model().warnings[0]


def test_dropout_resumes_exactly(data):
    unbroken, stopped, resumed = (with_settings(data, dropout=0.3) for _ in range(3))
    trained(unbroken, data)
    trained(stopped, data, max_epochs=1).save_checkpoint("half.ckpt")
    trained(resumed, data, "half.ckpt")
    assert torch.equal(weights(resumed), weights(unbroken))


def test_one_layer_can_be_frozen(data):
    module = brief(data)
    frozen, other = module.decoder.body[0].requires_grad_(False), module.decoder.body[2]
    before = weights(frozen), weights(other)
    briefly(module, data)
    assert torch.equal(weights(frozen), before[0])
    assert not torch.equal(weights(other), before[1])


def test_an_extra_loss_is_logged_counted_and_trained_on(data):
    def pull(module, batch):
        return 1e4 * module.decoder.log_alpha.sum()

    module = brief(data, extra_losses={"pull": pull})
    before = module.decoder.log_alpha.detach().clone()
    got = {name: value.item() for name, value in briefly(module, data).callback_metrics.items()}
    paper = got["reconstruction"] + got["beta"] * got["kl"] + got["lambda"] * got["l0"]
    assert got["loss"] == pytest.approx(paper + got["pull"], rel=1e-4)
    moved = module.decoder.log_alpha.detach() - before
    assert moved.tolist() == pytest.approx([-3 * BRIEF.learning_rate] * 6, rel=0.02)
    with pytest.raises(InputError, match="column 'kl' already"):
        brief(data, extra_losses={"kl": pull})
    with pytest.raises(InputError, match="one number"):
        briefly(brief(data, extra_losses={"rows": lambda _, batch: batch.target}), data)


def test_a_scheduler_can_step_with_the_optimiser(data):
    halving = partial(torch.optim.lr_scheduler.ExponentialLR, gamma=0.5)
    trainer = briefly(brief(data, scheduler=halving, scheduler_interval="step"), data)
    assert trainer.callback_metrics["learning_rate"] == pytest.approx(BRIEF.learning_rate / 4)


def test_an_iterable_dataset_trains_and_a_test_gives_the_held_out_loss():
    class Rows(IterableDataset):
        def __iter__(self):
            return iter(data.examples.split(500))

    data = datamodule(holdout=0.2)
    module, trainer = brief(data), quiet_trainer()
    trainer.fit(module, DataLoader(Rows(), batch_size=None), data.val_dataloader())
    assert trainer.global_step == 8
    held_out = trainer.callback_metrics["val_loss"].item()
    assert trainer.test(module, data, verbose=False) == [{"test_loss": pytest.approx(held_out)}]


def test_double_precision_sees_data_that_were_never_rounded():
    data, seen = datamodule(), []
    watch = LambdaCallback(on_train_batch_start=lambda *given: seen.append(given[2]))
    briefly(brief(data), data, precision="64-true", callbacks=[watch])
    features, theta, target = seen[0]
    assert np.isin(target, data.pairs.derivatives).all()
    assert np.isin(torch.cat([features[:, :2], theta[:, 1:]]), data.pairs.points).all()


def test_compiling_happens_once(data):
    graphs, counts = [], []
    module = torch.compile(brief(data), backend=lambda graph, _: graphs.append(graph) or graph)
    watch = LambdaCallback(on_train_batch_end=lambda *_: counts.append(len(graphs)))
    briefly(module, data, max_epochs=3, callbacks=[watch])
    # Once more when β first changes, after which torch takes it for a variable.
    assert 0 < counts[0] == counts[2] <= counts[3] == counts[-1]


class Scripted(nn.Module):
    """Six coefficients with the `means` that a test sets. The last two carry noise."""

    means = torch.zeros(6)

    def forward(self, z):
        return self.means + z[:, :1] * torch.tensor([0, 0, 0, 0, 0.2, 0.2])


@pytest.mark.parametrize(
    ("patience", "alive"),
    [(0, [[1, 0, 0, 1, 0, 0]] * 2), (1, [[1, 1, 0, 0, 1, 1], [1, 1, 0, 0, 1, 0]])],
)
def test_a_term_is_judged_on_its_recent_epochs_and_with_patience(data, patience, alive):
    module, rule = brief(data, decoder=Scripted), Thresholding(0.05, 20, 5000, patience)
    module.decoder.log_alpha.data.fill_(9)
    for epoch in range(1, 41):
        judged, late = epoch % 20 == 0, epoch > 20
        # Steady, passing through zero, absent, a blip, noisy and late, and only noise.
        means = [1, 0.005 if judged else -0.15, 0, 0.1 * judged, late, 0]
        module.decoder.body.means = torch.tensor(means)
        strategy = SimpleNamespace(broadcast=lambda value: value)
        rule.on_train_epoch_end(SimpleNamespace(current_epoch=epoch, strategy=strategy), module)
        if judged:
            assert module.decoder.alive.flatten().tolist() == alive[late]
