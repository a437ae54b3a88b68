"""Several ranks without SLURM: `make test-slow`."""

import os
from pathlib import Path

import pytest

from tests.cli.conftest import ROOT
from tests.cluster.jobs import DDP, TINY, TRIP, UNTRAINED, coefficients, status
from tests.cluster.private_slurm import free_port


@pytest.fixture(autouse=True)
def hooks_at_hand(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)


def ranks(command, *typed, second=()):
    """Two copies of the command, with the variables that torchrun sets."""
    where = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(free_port()), "WORLD_SIZE": "2"}
    copies = [
        command.start(*typed, *more, **where, RANK=rank, LOCAL_RANK=rank)
        for rank, more in (("0", ()), ("1", second))
    ]
    return [(copy.communicate(timeout=300)[0], copy.returncode) for copy in copies]


def test_submitit_local_with_two_tasks_and_two_nodes_by_hand_agree(command):
    local = ("hydra/launcher=submitit_local", "hydra.launcher.tasks_per_node=2")
    command("-m", *TINY, *DDP, *local, "hydra.sweep.dir=sweep")
    logs = "".join(path.read_text() for path in Path("sweep/.submitit").glob("*/*_log.*"))
    assert (logs.count("Job 0 finished"), logs.count("failed")) == (1, 0)

    where = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(free_port())}
    typed = (*TINY, *DDP, "trainer.devices=1", "trainer.num_nodes=2", "hydra.run.dir=run")
    for node in [command.start(*typed, **where, NODE_RANK=rank) for rank in "01"]:
        shown = node.communicate(timeout=300)[0]
        assert node.returncode == 0, shown
    assert coefficients("run") == coefficients("sweep/0")


def test_a_sweep_goes_on_after_a_rank_has_failed(command):
    typed = (*TINY, *DDP, TRIP, "+callbacks.trip.how=error,killed,not", "hydra.sweep.dir=sweep")
    process = command.start("-m", *typed)
    shown = process.communicate(timeout=600)[0]
    assert process.returncode == 1, shown
    assert [status(f"sweep/{job}")["state"] for job in range(3)] == ["failed", "failed", "finished"]
    assert "rank 1 tripped" in status("sweep/0")["error"]
    assert "lack of memory" in status("sweep/1")["error"]


def test_a_fit_that_never_trains_and_a_refused_folder_leave_no_rank_waiting(command):
    typed = (*UNTRAINED, *DDP, "hydra.run.dir=run")
    (first, code), second = ranks(command, *typed)
    assert (code, second[1], "Saved in" in first, "Saved in" in second[0]) == (0, 0, True, False)
    (first, code), second = ranks(command, *typed)
    assert (code, second[1], "holds a finished run" in first) == (1, 1, True)


def test_ranks_with_different_settings_are_refused(command):
    (first, code), second = ranks(command, *TINY, *DDP, second=["seed=1"])
    assert (code, second[1], "different settings: seed=1" in first) == (1, 1, True)
