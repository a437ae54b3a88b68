"""Devices and precisions, as far as a CPU can show them. slow_precision.py has a whole fit."""

from pathlib import Path

import numpy as np
import pytest
import torch

from hypersindy.errors import InputError
from hypersindy.nn.hypernetwork import GatedHypernetwork
from hypersindy.training.devices import placement
from hypersindy.training.options import RunOptions
from tests.cluster.jobs import TINY, coefficients


@pytest.mark.parametrize("half", [torch.float16, torch.bfloat16])
def test_the_product_with_the_library_keeps_full_precision(half):
    allowed = np.ones((1, 2), dtype=bool)
    network = GatedHypernetwork(allowed, allowed, 2, 8, 1, np.random.default_rng(0))
    with torch.no_grad():
        network.head.weight.zero_()
        network.head.bias.copy_(torch.tensor([1.0, -1.0]))
    theta = torch.tensor([[125_001.0, 125_000.0]])  # as z³ of Lorenz; float16 ends at 65,504
    with torch.autocast("cpu", half):
        residual = network(torch.ones(1, 2), theta, torch.tensor([[3.0]]), np.random.default_rng(0))
    assert residual.item() == 2


def test_double_precision_is_refused_on_mps(monkeypatch):
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    assert placement(RunOptions(accelerator="mps"))["accelerator"] == "mps"
    with pytest.raises(InputError, match="no double precision"):
        placement(RunOptions(accelerator="mps", precision="64-true"))


def test_double_precision_resumes_exactly(command):
    typed = (*TINY[:-1], "trainer.precision=64-true")
    command(*typed, "trainer.max_epochs=6", "hydra.run.dir=whole")
    command(*typed, "trainer.max_epochs=3", "hydra.run.dir=run")
    command("resume=run", "trainer.max_epochs=6")
    assert coefficients("run") == coefficients("whole")


def test_a_lone_job_among_slurms_tasks_logs_and_loads_no_stray_checkpoint(command, monkeypatch):
    tasks = {"SLURM_NTASKS": "2", "SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": "1"}
    for name, value in tasks.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr("lightning.pytorch.utilities.rank_zero_only.rank", 1)  # as on import there
    Path("hpc_ckpt_1.ckpt").write_text("another program's")
    command(*TINY[:-1], "trainer.max_epochs=2", "hydra.run.dir=run")
    assert Path("run/metrics.csv").read_text().count("\n") == 3
