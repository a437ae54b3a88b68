import pickle
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from lightning.pytorch.plugins.environments import LightningEnvironment

from hypersindy.errors import InputError
from hypersindy.recipes.fitting import RunOptions, fit
from hypersindy.settings import AutoSettings
from hypersindy.systems.metrics import score
from hypersindy.training.devices import placement
from tests.training.small import BRIEF, LINEAR, assert_same, decay, oscillator


@pytest.fixture(scope="module")
def ranks(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ranks")
    command = [sys.executable, "-m", "tests.training.two_ranks", folder]
    # Rank 1 holds the pipes too, so this waits for both.
    done = subprocess.run(
        command, cwd=Path(__file__).parents[2], capture_output=True, text=True, timeout=900
    )
    assert done.returncode == 0, done.stderr
    return [pickle.loads((folder / f"rank{rank}").read_bytes()) for rank in range(2)]


def test_ranks_split_the_batch_and_draw_different_noise(ranks):
    first, second = ranks
    assert len(first["rows"]) == len(second["rows"]) == 100
    assert not set(first["rows"]) & set(second["rows"])
    assert first["loss on the same rows"] != second["loss on the same rows"]


@pytest.mark.parametrize(("recipe", "case"), [("paper", decay), ("auto", oscillator)])
def test_ranks_recover_one_and_the_same_model(ranks, recipe, case):
    first, second = (rank[recipe] for rank in ranks)
    assert (first.is_main, second.is_main) == (True, False)
    draws = (f.model.ode.sample_coefficients(20, np.random.default_rng(0)) for f in (first, second))
    np.testing.assert_array_equal(*draws)
    errors = score(first.model.ode, case().truth)
    assert errors["missed_terms"] == errors["extra_terms"] == 0
    assert errors["mean_error"] < 0.2
    assert not first.model.ode.law.is_gaussian


def test_a_signal_to_one_rank_stops_both_and_they_resume_exactly(ranks):
    assert [rank["signal"] for rank in ranks] == [signal.SIGTERM] * 2
    assert_same(ranks[0]["resumed"], ranks[0]["unbroken"])


@pytest.mark.skipif(
    torch.cuda.is_available() or torch.backends.mps.is_available(), reason="there is a GPU"
)
@pytest.mark.parametrize("recipe", [BRIEF, AutoSettings(hypernetwork=False)])
def test_a_missing_gpu_is_named(recipe):
    with pytest.raises(InputError, match="GPU was asked for"):
        fit(oscillator().data, LINEAR, recipe, run=RunOptions(accelerator="gpu"))


def test_under_slurm_lightning_never_requeues(monkeypatch):
    monkeypatch.setenv("SLURM_NTASKS", "2")
    monkeypatch.setenv("SLURM_NTASKS_PER_NODE", "2")
    monkeypatch.setenv("SLURM_JOB_NAME", "sweep")
    (cluster,) = placement(RunOptions(devices=2))["plugins"]
    assert not cluster.auto_requeue
    (cluster,) = placement(RunOptions())["plugins"]
    assert isinstance(cluster, LightningEnvironment)
