"""The smallest jobs that still train, as command lines."""

import json
import sys
from pathlib import Path

from tests.cli.conftest import ROOT, Command

TRAIN = (sys.executable, str(ROOT / "train.py"))
TINY = (*Command.tiny, "trainer.max_epochs=60")
DDP = ("trainer=ddp", "trainer.accelerator=cpu")
UNTRAINED = (
    *("recipe=auto", "recipe.hypernetwork=false"),
    *("system.steps=500", "library.degree=2", "report=false"),
)
DAWDLE = "+callbacks.dawdle._target_=tests.cluster.hooks.Dawdle"
TRIP = "+callbacks.trip._target_=tests.cluster.hooks.Trip"


def read(folder, name):
    return json.loads(Path(folder, name).read_text())


def status(folder):
    return read(folder, "status.json")


def coefficients(folder):
    results = read(folder, "results.json")
    return results["mean"], results["std"]
