"""Ways to run the command, each in a temporary folder."""

import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import pytest

from hypersindy.cli.commands.train import train

ROOT = Path(__file__).parents[2]
DECAY = """\
equations:
  x: -k * x + w
parameters:
  k: 2
  w: {amplitude: "${noise}"}
start: [3]
steps: 4000
"""


@dataclass
class Outcome:
    code: int
    out: str
    err: str


class Command:
    """`hypersindy-train`, with `system=decay` at hand as a user's own system."""

    # The paper's recipe at its smallest: one step per epoch, and a thresholding after epoch 20.
    tiny = (
        *("system.steps=400", "recipe.hidden_dim=8", "recipe.hidden_layers=1"),
        *("recipe.threshold_interval=20", "library.degree=2", "report=false"),
    )

    def __init__(self, capfd):
        self.capfd, self.processes = capfd, []

    def __call__(self, *arguments, code=0):
        """Run it in this process, which spares importing Lightning again."""
        self.capfd.readouterr()
        outcome = Outcome(train([*arguments, "--config-dir", "mine"]), *self.capfd.readouterr())
        assert outcome.code == code, outcome.err
        assert "Traceback" not in outcome.err, outcome.err
        return outcome

    def start(self, *arguments, **environment):
        process = subprocess.Popen(
            [sys.executable, ROOT / "train.py", *arguments, "--config-dir", "mine"],
            env=os.environ | environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        self.processes.append(process)
        return process

    @staticmethod
    def wait_until(condition, process=None):
        deadline = time.monotonic() + 180
        while not condition():
            assert process is None or process.poll() is None, process.stdout.read()
            assert time.monotonic() < deadline
            time.sleep(0.005)

    @staticmethod
    def read(folder, name="results.json"):
        def refuse(word):
            raise ValueError(f"{word} is not strict JSON")

        return json.loads(Path(folder, name).read_text(), parse_constant=refuse)


@pytest.fixture
def command(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["hypersindy-train"])
    Path("mine/system").mkdir(parents=True)
    Path("mine/system/decay.yaml").write_text(DECAY)
    command = Command(capfd)
    yield command
    for process in command.processes:
        process.kill()
        process.wait()
        process.stdout.close()
