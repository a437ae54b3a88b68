"""DDP through the command. tests/training compares the ranks' weights."""

import os
import signal
from pathlib import Path

import pytest

from hypersindy.cli.runs.folder import RunFolder
from hypersindy.errors import InputError

DDP = ("trainer=ddp", "trainer.accelerator=cpu")
RANK_VARIABLES = {"LOCAL_RANK", "WORLD_SIZE", "MASTER_PORT"}
BRIEF = """\
defaults:
  - paper
hidden_dim: 16
hidden_layers: 1
encoder_layers: 1
epochs: 61
batch_size: 500
learning_rate: 0.02
beta_warmup_epochs: 1
l0: 0.1
threshold: 0.3
threshold_interval: 30
"""


@pytest.mark.slow
def test_two_processes_recover_a_system_with_each_recipe_inside_a_sweep(command, monkeypatch):
    for name in RANK_VARIABLES:  # Lightning leaves them behind in other tests
        monkeypatch.delenv(name, raising=False)
    Path("mine/recipe").mkdir()
    Path("mine/recipe/brief.yaml").write_text(BRIEF)
    system = ("system=decay", "noise=0.1", "system.steps=1001", "system.parameters.k=1")
    typed = (*system, "library.degree=2", "report=false", "hydra.sweep.dir=sweep")
    shown = command("-m", "recipe=brief,auto", *DDP, *typed).out
    assert not RANK_VARIABLES & os.environ.keys()
    assert shown.count("Launching") == 1  # the ranks did not run the sweep again
    assert sorted(path.name for path in Path("sweep").iterdir() if path.is_dir()) == ["0", "1"]
    for job, recipe in enumerate(("paper", "auto")):
        results = command.read(f"sweep/{job}")
        assert results["recipe"] == recipe
        assert results["mean"] == [[0, pytest.approx(-1, abs=0.15), 0]]


@pytest.mark.slow
def test_ranks_stop_with_the_command_and_never_outlive_it(command):
    def unlocked():
        try:
            with RunFolder(Path("run")).locked():
                return True
        except InputError:
            return False

    process = command.start(*DDP, *command.tiny, "trainer.max_epochs=99999", "hydra.run.dir=run")
    command.wait_until(Path("run/checkpoints/last.ckpt").exists, process)
    process.send_signal(signal.SIGTERM)
    shown = process.communicate()[0]
    assert (process.returncode, shown.count("resume="), "Traceback" in shown) == (143, 1, False)

    process = command.start("resume=run")
    command.wait_until(lambda: command.read("run", "status.json")["state"] == "running", process)
    process.kill()
    process.communicate(timeout=60)  # returns once no rank holds the output open
    command.wait_until(unlocked)
