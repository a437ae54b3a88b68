"""Systems and settings that train in a second or two."""

from dataclasses import asdict
from functools import cache

import numpy as np
import torch
from lightning import Trainer

from benchmarks.cases import Case, recorded
from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.simulation import simulate
from hypersindy.model.spec import LibrarySpec
from hypersindy.settings import AutoSettings, PaperSettings
from hypersindy.systems.definitions import polynomial_system
from hypersindy.training import HyperSINDyModule, TrajectoryDataModule

LINEAR = LibrarySpec(degree=1)
_SMALL = {"hidden_dim": 16, "hidden_layers": 2, "encoder_layers": 1, "batch_size": 200}
RECOVERING = PaperSettings(
    **_SMALL,
    epochs=70,
    learning_rate=0.02,
    beta=20,
    learning_rate_decay=0.98,
    beta_start=20,
    l0=1,
    threshold=0.4,
    threshold_interval=40,
)
# Every schedule acts, and some terms go, within six epochs.
BRIEF = PaperSettings(
    **_SMALL,
    epochs=6,
    beta_warmup_epochs=2,
    beta_spike=20,
    beta_spike_epoch=4,
    l0_spike=1,
    l0_spike_epoch=3,
    threshold_interval=2,
)
BRIEF_AUTO = AutoSettings(epochs=4, patience=2)


@cache
def oscillator(law: str = "gaussian", steps: int = 2004) -> Case:
    system = polynomial_system(
        {"x": "2*y", "y": "-3*x - 2*y + f"},
        start=[2, 0],
        parameters={"f": {"std": 10, "law": law}},
        dt=0.1,
        steps=steps,
    )
    return recorded(system, 0)


@cache
def decay() -> Case:
    """Short paths from scattered starts. Its noise is on a term with a mean, as the paper's is."""
    truth = polynomial_system(
        {"x": "-a*x", "y": "3*x - 2*y"}, [1, 1], {"a": {"mean": 4, "std": 2}}, dt=0.02
    ).truth
    rng = np.random.default_rng(0)
    paths = simulate(truth, 5 * rng.standard_normal((200, 2)), np.arange(11) * truth.dt, rng)
    return Case(Trajectories.regular(list(paths.states), truth.dt, truth.variables), truth)


def assert_same(first, second):
    """Two fits agree to the last bit."""
    assert first.history == second.history
    draws = (f.model.ode.sample_coefficients(20, np.random.default_rng(0)) for f in (first, second))
    np.testing.assert_array_equal(*draws)


def datamodule(x=None, **options):
    x = oscillator().data.points if x is None else x
    return TrajectoryDataModule(x, t=0.1, library=LINEAR, batch_size=200, **options)


def brief(data, kind=HyperSINDyModule, **arguments):
    return kind.from_datamodule(data, settings=asdict(BRIEF), **arguments)


def quiet_trainer(**options):
    quiet = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False}
    return Trainer(**{"accelerator": "cpu", "max_epochs": 2, **quiet} | options)


def trained(module, data, ckpt_path=None, **options):
    trainer = quiet_trainer(**options)
    trainer.fit(module, datamodule=data, ckpt_path=ckpt_path, weights_only=True)
    return trainer


def weights(network):
    return torch.cat([parameter.detach().flatten() for parameter in network.parameters()])
