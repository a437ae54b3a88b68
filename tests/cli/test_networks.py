"""A researcher's changes to the networks and the loss, from the command line."""

import csv
from pathlib import Path

import pytest
import torch

MINE = """\
import torch


class Affine(torch.nn.Linear):
    def __init__(self, latents, coefficients):
        super().__init__(latents, coefficients)


def constant(module, batch, size):
    return torch.tensor(size)
"""


def test_the_layers_the_hypernetwork_the_loss_and_the_scheduler_have_keys(command, monkeypatch):
    Path("my_networks.py").write_text(MINE)
    monkeypatch.syspath_prepend(".")
    command(
        *(*command.tiny, "recipe.batch_size=198", "trainer.max_epochs=2", "hydra.run.dir=run"),
        *("recipe.activation=gelu", "recipe.normalisation=layer", "recipe.dropout=0.1"),
        *("model.decoder._target_=my_networks.Affine", "model.scheduler_interval=step"),
        *(
            "+model.extra_losses.fee._target_=my_networks.constant",
            "+model.extra_losses.fee.size=7",
        ),
        "recipe.learning_rate_decay=0.5",
    )
    rows = list(csv.DictReader(Path("run/metrics.csv").read_text().splitlines()))
    logged = [float(row[name]) for name in ("fee", "step", "learning_rate") for row in rows]
    assert logged == pytest.approx([7, 7, 1, 3, 0.005 / 2, 0.005 / 8])
    networks = torch.load("run/checkpoints/last.ckpt")["hypersindy_module"]["networks"]
    encoder, decoder = ([name for name, _ in part["layers"]] for part in networks.values())
    assert encoder[2:6] == ["Linear", "LayerNorm", "GELU", "Dropout"]
    assert "Affine" in decoder
    assert "one of elu, relu" in command("recipe.activation=swish", code=1).err


def test_a_run_that_is_not_sparse_prints_a_summary(command):
    typed = ("library.degree=5", "trainer.max_epochs=1", "hydra.run.dir=run")
    shown = command(*command.tiny[:-2], "report=false", *typed).out
    assert "Not sparse: 165 of 165 coefficients" in shown
    assert len(shown.splitlines()) < 25
    assert all(map(all, command.read("run")["mean"]))
