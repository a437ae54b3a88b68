"""Against the real SLURM: `make test-slurm`."""

import csv
import os
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.cli.conftest import ROOT
from tests.cluster.jobs import DAWDLE, DDP, TINY, TRAIN, TRIP, UNTRAINED, coefficients, status
from tests.cluster.private_slurm import INSTALL, free_port, missing, private_slurm, wait_until

SCRIPT = ("--gres=none", "--ntasks-per-node=2", ROOT / "scripts/multi_gpu.sbatch")
SUBMITIT = ("-m", "hydra/launcher=submitit_slurm", "hydra.sweep.dir=sweep")


@pytest.fixture(scope="module")
def cluster():
    if absent := missing():
        pytest.exit(f"There is no {', '.join(absent)}. On Debian or Ubuntu:\n  {INSTALL}", 1)
    with private_slurm() as slurm:
        path = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), str(ROOT)]))
        slurm.environment |= {"PYTHON": sys.executable, "PYTHONPATH": path}
        yield slurm


@pytest.fixture
def slurm(cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("train.py").symlink_to(ROOT / "train.py")
    yield cluster
    cluster.empty()
    for path in (Path("log.txt"), *Path().glob("sweep/.submitit/*/*.err")):
        if path.exists():
            print(path, path.read_text())  # shown if the test has failed


@pytest.fixture
def start(slurm):
    """Starts the command on the login node."""
    started = []

    def start(*arguments):
        with open("log.txt", "a") as log:
            process = subprocess.Popen(
                [*TRAIN, *arguments],
                env=slurm.environment,
                stdout=log,
                stderr=log,
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )
        started.append(process)
        return process

    yield start
    for process in started:
        process.kill()
        process.wait()


@pytest.fixture(scope="module")
def unbroken(cluster, tmp_path_factory):
    """The coefficients from two ranks, without SLURM."""
    folder = tmp_path_factory.mktemp("unbroken")
    cluster(*TRAIN, *TINY, *DDP, f"hydra.run.dir={folder}")
    return coefficients(folder)


def log():
    return Path("log.txt").read_text()


def wrap(*words):
    return f"--wrap={shlex.join(map(str, words))}"


def wait_for_training(slurm):
    wait_until(lambda: Path("dawdling").exists() or (Path("log.txt").exists() and _idle(slurm)))
    assert Path("dawdling").exists()


def _idle(slurm):
    return "Error" in log() and not slurm.queue()


def summary():
    with open("sweep/summary.csv", newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def test_an_array_sweep(slurm, start):
    assert start(*SUBMITIT, *UNTRAINED, "noise=1,10", "seed=0,1").wait(600) == 0
    assert [(row["noise"], row["runs"]) for row in summary()] == [("1", "2"), ("10", "2")]
    assert len(list(Path("sweep/.submitit").glob("*_[0-3]"))) == 4
    assert "sacct" not in log()


def test_what_sbatch_refuses_is_passed_on(slurm, start):
    assert start(*SUBMITIT, *UNTRAINED, "hydra.launcher.partition=none").wait(120) == 1
    assert "invalid partition" in log()
    assert "Traceback" not in log()


@pytest.mark.parametrize("srun", [["srun"], []], ids=["srun", "no srun"])
def test_two_ranks_with_ntasks(slurm, unbroken, srun):
    job = slurm.submit("--ntasks=2", wrap(*srun, *TRAIN, *TINY, *DDP))
    assert slurm.outcome(job) == "COMPLETED"
    (folder,) = Path("outputs").glob("*/*")  # though each task reads the clock for its name
    assert coefficients(folder) == unbroken
    assert log().count("Saved in") == 1


def test_the_script_is_requeued_near_its_time_limit_and_ends_as_if_unbroken(slurm, unbroken):
    job = slurm.submit(*SCRIPT, *TINY, DAWDLE)
    wait_for_training(slurm)
    slurm("scancel", "--batch", "--signal=USR1", job)
    wait_until(lambda: slurm.state(job) == "PENDING")
    assert not Path(f"outputs/slurm-{job}/results.json").exists()
    Path("hurry").touch()
    assert slurm.outcome(job) == "COMPLETED"
    assert "Resuming" in log()
    assert coefficients(f"outputs/slurm-{job}") == unbroken


def test_submitit_requeues_two_ranks_and_they_end_as_if_unbroken(slurm, start, unbroken):
    command = start(*SUBMITIT, *TINY, *DDP, DAWDLE, "hydra.launcher.tasks_per_node=2")
    wait_for_training(slurm)
    (job,) = slurm.queue()
    slurm("scancel", "--signal=USR2", job)  # pre-emption
    wait_until(lambda: slurm.state(job) == "PENDING")
    assert not Path("sweep/0/results.json").exists()
    Path("hurry").touch()
    assert command.wait(600) == 0
    assert coefficients("sweep/0") == unbroken


def test_a_cancelled_sweep_of_two_ranks_resumes(slurm, unbroken):
    # The first job ends before it can dawdle.
    tiny = (*TINY[:-1], "trainer.max_epochs=3,60")
    job = slurm.submit(*SCRIPT, "-m", *tiny, DAWDLE)
    wait_for_training(slurm)
    slurm("scancel", job)
    assert slurm.outcome(job) == "CANCELLED"
    sweep = Path(f"outputs/slurm-{job}")
    assert status(sweep / "0")["state"] == "finished" != status(sweep / "1")["state"]
    saved = (sweep / "0/model.safetensors").stat().st_mtime_ns

    Path("hurry").touch()
    assert slurm.outcome(slurm.submit(*SCRIPT, f"resume={sweep}")) == "COMPLETED"
    assert (sweep / "0/model.safetensors").stat().st_mtime_ns == saved
    assert coefficients(sweep / "1") == unbroken
    assert log().count("summary.csv") == 1


@pytest.mark.parametrize(
    ("how", "said"), [("error", "rank 1 tripped"), ("killed", "Rank 1 failed. A training process")]
)
def test_a_failing_rank_fails_the_job(slurm, how, said):
    typed = (*TINY, *DDP, TRIP, f"+callbacks.trip.how={how}", "hydra.run.dir=run")
    job = slurm.submit("--ntasks-per-node=2", wrap("srun", *TRAIN, *typed))
    assert slurm.outcome(job) == "FAILED"
    assert status("run")["state"] == "failed"
    assert said in status("run")["error"]
    assert said in log()


def test_tasks_that_do_not_match_the_devices_are_refused(slurm):
    job = slurm.submit("--ntasks=2", wrap("srun", *TRAIN, *TINY, *DDP, "trainer.devices=4"))
    assert slurm.outcome(job) == "FAILED"
    assert "2 tasks were started, but trainer.devices=4" in log()
    assert "Traceback" not in log()


def test_independent_runs_under_one_srun_each_log_and_load_no_stray_checkpoint(slurm):
    Path("hpc_ckpt_1.ckpt").write_text("another program's")
    each = shlex.join([*TRAIN, *TINY]) + " seed=$SLURM_PROCID hydra.run.dir=run$SLURM_PROCID"
    slurm("srun", "--ntasks=2", "sh", "-c", each)
    for run in ("run0", "run1"):
        with open(f"{run}/metrics.csv", newline="") as stream:
            assert len({row["epoch"] for row in csv.DictReader(stream)}) == 60
    assert coefficients("run0") != coefficients("run1")


def test_torchrun_inside_a_task_that_is_not_slurms_first(slurm, unbroken):
    where = ("--nproc-per-node=2", "--master-addr=127.0.0.1", f"--master-port={free_port()}")
    torchrun = (sys.executable, "-m", "torch.distributed.run", *where, TRAIN[1])
    words = shlex.join([*torchrun, *TINY, *DDP, "hydra.run.dir=run"])
    slurm("srun", "--ntasks=2", "sh", "-c", f"[ $SLURM_PROCID = 0 ] || {words}")
    assert coefficients("run") == unbroken


def test_ctrl_c_cancels_the_array_and_sigterm_says_that_it_goes_on(slurm, start):
    one_at_a_time = "hydra.launcher.array_parallelism=1"
    command = start(*SUBMITIT, *TINY, DAWDLE, "seed=0,1", one_at_a_time)
    wait_for_training(slurm)
    command.send_signal(signal.SIGINT)
    assert command.wait(120) == 130
    assert (slurm.queue(), status("sweep/0")["state"]) == ([], "stopped")
    assert "Stopped. To carry on" in log()

    Path("dawdling").unlink()
    Path("log.txt").unlink()
    command = start("resume=sweep")
    wait_for_training(slurm)
    command.terminate()
    assert command.wait(120) == 143
    assert "SLURM jobs go on" in log()
    assert "Stopped" not in log()
    assert start("resume=sweep").wait(120) == 1
    assert "SLURM still has jobs" in log()

    Path("hurry").touch()
    wait_until(lambda: not slurm.queue())
    assert start("resume=sweep").wait(600) == 0
    assert summary()[0]["runs"] == "2"


def test_a_time_out_leaves_a_job_unfinished_and_a_cancelled_one_is_not_waited_for(slurm, start):
    command = start(*SUBMITIT, *TINY, DAWDLE, "seed=0,1", "hydra.launcher.timeout_min=5")
    wait_until(lambda: all(Path(f"sweep/{k}/checkpoints/last.ckpt").exists() for k in (0, 1)))
    first, second = sorted(slurm.queue())
    slurm("scancel", "--signal=USR2", first)  # as SLURM does shortly before the limit
    slurm("scancel", "--signal=KILL", second)
    assert command.wait(300) == 1
    assert [(row["failed"], row["unfinished"]) for row in summary()] == [("0", "2")]
    assert "Job 0 (seed=0) is unfinished: it ran out of time" in log()
    assert "To carry on" in log()
    assert "Traceback" not in log()
