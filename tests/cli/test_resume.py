"""Real processes get real signals. The resumed half runs in this process, which is quicker."""

import os
import shlex
import shutil
import signal
from pathlib import Path

import pytest

EPOCHS = "trainer.max_epochs=80"
unbroken = {}


def epochs_logged(folder):
    log = Path(folder, "metrics.csv")
    return log.read_text().count("\n") - 1 if log.exists() else 0


def reach(command, process, epoch, folder="my run"):
    command.wait_until(lambda: epochs_logged(folder) >= epoch, process)


def assert_as_if_unbroken(command, folder="my run"):
    if not unbroken:
        command(*command.tiny, EPOCHS, "hydra.run.dir=whole")
        unbroken.update(command.read("whole"), log=Path("whole/metrics.csv").read_text())
    results = command.read(folder)
    assert (results["mean"], results["std"]) == (unbroken["mean"], unbroken["std"])
    assert any(0 in row for row in results["mean"])
    assert Path(folder, "metrics.csv").read_text() == unbroken["log"]


def freeze(process):
    process.send_signal(signal.SIGSTOP)
    os.waitpid(process.pid, os.WUNTRACED)


def freeze_during_a_write(process):
    """Stop the process at a moment when the next checkpoint is still a draft."""

    def caught():
        freeze(process)
        if len(os.listdir("my run/checkpoints")) > 1:
            return True
        process.send_signal(signal.SIGCONT)
        return False

    while not (len(os.listdir("my run/checkpoints")) > 1 and caught()):
        assert process.poll() is None


@pytest.mark.slow
def test_sigkill_before_a_thresholding_after_one_and_during_a_write_and_ctrl_c(command):
    typed = (*command.tiny, EPOCHS, "trainer.checkpoint_seconds=0", "hydra.run.dir=my run")
    process = command.start(*typed)
    # A frozen process's folder is what SIGKILL would leave, and copying it spares a new start.
    for epoch, folder in ((2, "an early one"), (25, "late")):
        reach(command, process, epoch)
        freeze(process)
        shutil.copytree("my run", folder)
        process.send_signal(signal.SIGCONT)
    freeze_during_a_write(process)
    process.kill()
    process.wait()
    assert epochs_logged("an early one") < 20 < epochs_logged("late")
    assert not Path("my run/results.json").exists()

    refusal = command("resume=my run", *command.tiny, EPOCHS, "seed=1", code=1).err
    assert "would change seed" in refusal
    for folder in ("late", "my run"):
        assert "Resuming" in command(f"resume={folder}").out
        assert_as_if_unbroken(command, folder)
        assert os.listdir(f"{folder}/checkpoints") == ["last.ckpt"]

    process = command.start("resume=an early one", PYTHONIOENCODING="ascii")
    reach(command, process, 25, "an early one")
    process.send_signal(signal.SIGINT)
    shown = process.communicate()[0]
    assert process.returncode == 130
    assert "Traceback" not in shown
    _, _, resume = shlex.split(shown.splitlines()[-1])
    command(resume)
    assert_as_if_unbroken(command, "an early one")


def test_a_finished_run_can_be_given_more_epochs(command):
    command(*command.tiny, "trainer.max_epochs=30", "hydra.run.dir=my run")
    assert "max_epochs" in command("resume=my run", "trainer.max_epochs=10", code=1).err
    command("resume=my run", EPOCHS)
    assert_as_if_unbroken(command)
