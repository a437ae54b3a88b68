"""The variables are those that the real launchers set. on_slurm.py runs the real ones."""

import os
import subprocess
import sys

import pytest

from hypersindy.cli.sweep import restore_gpus
from hypersindy.errors import InputError
from hypersindy.training import cluster

BATCH = "SLURM_JOB_ID=7 SLURM_NTASKS=2 SLURM_TASKS_PER_NODE=2 SLURM_PROCID=0 SLURM_NODEID=0"
SRUN = f"{BATCH} SLURM_STEP_ID=0 SLURM_STEP_NUM_TASKS=2 SLURM_STEP_TASKS_PER_NODE=2 SLURM_LOCALID=0"
SECOND = f"{SRUN} SLURM_PROCID=1 SLURM_LOCALID=1"
TORCHRUN = "WORLD_SIZE=2 MASTER_ADDR=127.0.0.1 MASTER_PORT=29500"
NODES = "MASTER_ADDR=127.0.0.1 MASTER_PORT=29500"


@pytest.fixture
def within(monkeypatch):
    def within(text):
        monkeypatch.setattr(os, "environ", dict(word.split("=") for word in text.split()))

    return within


@pytest.mark.parametrize(
    ("variables", "devices", "nodes", "main", "place"),
    [
        ("", 2, 1, True, None),
        (BATCH, 2, 1, True, None),
        (f"{BATCH} LOCAL_RANK=1 NODE_RANK=0 WORLD_SIZE=2 {NODES}", 2, 1, False, (1, 2)),
        (SRUN, 2, 1, True, (0, 2)),
        (SECOND, 2, 1, False, (1, 2)),
        (SECOND, "auto", 1, False, (1, 2)),
        (f"{SECOND} SLURM_JOB_NAME=bash", 2, 1, False, (1, 2)),
        (f"{SRUN} SLURM_PTY_PORT=1", 2, 1, True, None),
        (SECOND, 1, 1, True, None),
        (SECOND, [3], 1, True, None),
        (f"{SECOND} SLURM_STEP_TASKS_PER_NODE=1(x2)", 1, 2, False, (1, 2)),
        (f"{SECOND} {TORCHRUN} RANK=0 LOCAL_RANK=0", 2, 1, True, (0, 2)),
        (f"{SRUN} {TORCHRUN} RANK=1 LOCAL_RANK=1", 2, 1, False, (1, 2)),
        (f"{NODES} NODE_RANK=1", 4, 2, False, (1, 2)),
    ],
)
def test_rank_zero_and_the_copies_of_the_command(within, variables, devices, nodes, main, place):
    within(variables)
    found = cluster.place(devices, nodes)
    assert (found and (found.rank, found.size)) == place
    assert cluster.is_main(devices, nodes) == main


@pytest.mark.parametrize(
    ("variables", "devices", "nodes", "said"),
    [
        (SRUN, 4, 1, "2 tasks were started"),
        (f"{TORCHRUN} RANK=0 LOCAL_RANK=0", 3, 1, "2 tasks were started"),
        (f"{SRUN} SLURM_STEP_TASKS_PER_NODE=1(x2)", 2, 1, "--nodes=1"),
        (f"{SRUN} SLURM_STEP_NUM_TASKS=4 SLURM_STEP_TASKS_PER_NODE=3,1", 2, 2, "3,1 tasks"),
        (BATCH, 1, 2, "needs srun"),
    ],
)
def test_ranks_that_would_wait_in_vain_are_refused(within, variables, devices, nodes, said):
    within(variables)
    with pytest.raises(InputError, match=said):
        cluster.place(devices, nodes)


def test_steps_of_one_job_meet_on_different_ports(within):
    ports = set()
    for step in range(3):
        within(f"{SRUN} SLURM_STEP_ID={step}")
        ports.add(cluster.place(2, 1).port)
    assert len(ports) == 3


def test_without_a_launcher_lightning_is_not_asked():
    program = (
        "import sys; from hypersindy.training import cluster\n"
        "assert cluster.is_main(2, 1) and cluster.place(2, 1) is None\n"
        "assert not {'torch', 'lightning'} & sys.modules.keys()"
    )
    in_a_batch_script = dict(word.split("=") for word in BATCH.split())
    subprocess.run([sys.executable, "-c", program], env=os.environ | in_a_batch_script, check=True)


@pytest.mark.parametrize(
    ("commands", "asked", "submitits", "seen"),
    [
        ("all", None, "", None),
        ("2,3", None, "", "2,3"),
        ("2,3", 1, "0", "2"),
        ("all", 2, "0,1", "0,1"),
        ("2,3", 0, "", ""),
    ],
)
def test_submitit_local_shows_a_job_the_commands_gpus(within, commands, asked, submitits, seen):
    within(
        f"SUBMITIT_EXECUTOR=local HYPERSINDY_VISIBLE_DEVICES={commands} "
        f"CUDA_VISIBLE_DEVICES={submitits}"
    )
    restore_gpus({"gpus_per_node": asked})
    assert os.environ.get("CUDA_VISIBLE_DEVICES") == seen
