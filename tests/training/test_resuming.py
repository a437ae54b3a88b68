import math
import os
import signal
from dataclasses import replace

import pytest
import torch
from lightning.pytorch.loggers import CSVLogger

from hypersindy.errors import InputError
from hypersindy.recipes.fitting import RunOptions, fit
from hypersindy.training.module import HyperSINDyModule
from hypersindy.training.options import Interrupted
from tests.training.small import BRIEF, BRIEF_AUTO, LINEAR, assert_same, oscillator

DATA = oscillator("exponential").data  # ten steps an epoch


@pytest.fixture
def at_step(monkeypatch):
    """Has `action(loss)` replace the loss of one step, once."""

    def arrange(step, action):
        usual, pending = HyperSINDyModule.training_step, [action]

        def training_step(self, batch, batch_idx):
            loss = usual(self, batch, batch_idx)
            return pending.pop()(loss) if pending and self.global_step == step else loss

        monkeypatch.setattr(HyperSINDyModule, "training_step", training_step)

    return arrange


@pytest.mark.parametrize(
    ("recipe", "step", "number", "saved_step"),
    [
        pytest.param(BRIEF, 12, signal.SIGINT, 20, id="before a thresholding"),
        pytest.param(BRIEF, 25, signal.SIGTERM, 30, id="at a thresholding"),
        pytest.param(BRIEF, 55, signal.SIGTERM, 60, id="at the end"),
        pytest.param(
            replace(BRIEF, batch_size=32, epochs=3), 70, signal.SIGINT, 112, id="within an epoch"
        ),
        pytest.param(BRIEF_AUTO, 40, signal.SIGTERM, 64, id="auto"),
    ],
)
def test_a_signal_saves_and_the_resumed_run_is_the_unbroken_one(
    tmp_path, at_step, recipe, step, number, saved_step
):
    unbroken = fit(DATA, LINEAR, recipe)
    run = RunOptions(checkpoints=tmp_path, resume=True)
    at_step(step, lambda loss: os.kill(os.getpid(), number) or loss)
    with pytest.raises(Interrupted) as stop:
        fit(DATA, LINEAR, recipe, run=run)
    assert stop.value.signal == number
    assert torch.load(stop.value.checkpoint)["global_step"] == saved_step

    logger = CSVLogger(tmp_path / "log")
    assert_same(fit(DATA, LINEAR, recipe, run=replace(run, loggers=[logger])), unbroken)
    (log,) = tmp_path.rglob("metrics.csv")
    assert len(log.read_text().splitlines()) == 1 + recipe.epochs


@pytest.mark.parametrize("released", [False, True])
def test_a_run_with_held_out_rows_resumes_within_an_epoch(tmp_path, at_step, released):
    """Release 0.1.0 stored no place within the epoch, and had no val_loss."""
    recipe, held_out = replace(BRIEF, batch_size=32, epochs=3), DATA.between(0, 300)
    unbroken = fit(DATA, LINEAR, recipe, held_out=held_out)
    run = RunOptions(checkpoints=tmp_path, resume=True)
    at_step(70, lambda loss: os.kill(os.getpid(), signal.SIGINT) or loss)
    with pytest.raises(Interrupted):
        fit(DATA, LINEAR, recipe, held_out=None if released else held_out, run=run)
    if released:
        checkpoint = torch.load(run.checkpoint)
        del (
            checkpoint["loops"]["fit_loop"]["state_dict"]["combined_loader"],
            checkpoint["hypersindy_module"],
        )
        torch.save(checkpoint, run.checkpoint)
    resumed = fit(DATA, LINEAR, recipe, held_out=held_out, run=run)
    assert resumed.history["loss"] == unbroken.history["loss"]
    assert resumed.history["val_loss"][1:] == unbroken.history["val_loss"][1:]
    assert math.isnan(resumed.history["val_loss"][0]) == released


def test_a_resumed_run_keeps_its_scheme_and_its_precision(tmp_path):
    run = RunOptions(checkpoints=tmp_path, resume=True, precision="64-true")
    fit(DATA, LINEAR, BRIEF, derivative="forward", run=replace(run, max_epochs=3))
    unbroken = fit(DATA, LINEAR, BRIEF, derivative="forward", run=RunOptions(precision="64-true"))
    assert_same(fit(DATA, LINEAR, BRIEF, run=run), unbroken)


def test_a_finished_run_can_be_given_more_epochs_but_not_fewer(tmp_path):
    run = RunOptions(checkpoints=tmp_path, resume=True)
    fit(DATA, LINEAR, BRIEF, run=replace(run, max_epochs=3))
    assert_same(fit(DATA, LINEAR, BRIEF, run=run), fit(DATA, LINEAR, BRIEF))
    with pytest.raises(InputError, match="epoch 6, past the 5"):
        fit(DATA, LINEAR, BRIEF, run=replace(run, max_epochs=5))


def test_a_run_that_stopped_early_stays_stopped(tmp_path):
    run = RunOptions(checkpoints=tmp_path, resume=True)
    first, second = (fit(oscillator().data, LINEAR, BRIEF_AUTO, run=run) for _ in range(2))
    assert len(first.history["epoch"]) < BRIEF_AUTO.epochs
    assert_same(first, second)


def test_a_nan_stops_the_run_and_keeps_the_last_good_checkpoint(tmp_path, at_step):
    run = RunOptions(checkpoints=tmp_path, checkpoint_seconds=0)
    at_step(29, lambda loss: loss * torch.nan)  # an epoch's last step, so no later loss shows it
    with pytest.raises(InputError, match=r"NaN.* epoch 2.*last good checkpoint"):
        fit(DATA, LINEAR, BRIEF, run=run)
    assert torch.load(run.checkpoint)["global_step"] == 20
    assert_same(fit(DATA, LINEAR, BRIEF, run=replace(run, resume=True)), fit(DATA, LINEAR, BRIEF))


def test_a_failed_write_leaves_the_old_checkpoint(tmp_path, monkeypatch):
    run = RunOptions(checkpoints=tmp_path, resume=True, max_epochs=1)
    fit(DATA, LINEAR, BRIEF, run=run)
    old = run.checkpoint.read_bytes()

    def full_disk(descriptor):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        fit(DATA, LINEAR, BRIEF, run=replace(run, max_epochs=2))
    assert run.checkpoint.read_bytes() == old


def test_a_checkpoint_that_is_not_this_runs_is_refused(tmp_path):
    run = RunOptions(checkpoints=tmp_path, resume=True, max_epochs=1)
    fit(DATA, LINEAR, BRIEF, run=run)
    points = DATA.points.copy()
    points[1000, 0] += 1e-9
    with pytest.raises(InputError, match="data have changed"):
        fit(replace(DATA, points=points), LINEAR, BRIEF, run=run)
    with pytest.raises(InputError, match="beta=3"):
        fit(DATA, LINEAR, replace(BRIEF, beta=3), run=run)

    torch.save(torch.load(run.checkpoint) | {"hypersindy": {"format": 99}}, run.checkpoint)
    with pytest.raises(InputError, match="format 99"):
        fit(DATA, LINEAR, BRIEF, run=run)
    run.checkpoint.write_bytes(run.checkpoint.read_bytes()[:1000])
    with pytest.raises(InputError, match="damaged"):
        fit(DATA, LINEAR, BRIEF, run=run)
