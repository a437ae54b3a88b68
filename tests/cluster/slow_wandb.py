"""A W&B server that fails, with the time limits that users get: `make test-slow`."""

import os
import shlex
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests.cli.conftest import ROOT
from tests.cluster.jobs import DAWDLE, TINY, status
from tests.cluster.private_slurm import wait_until
from tests.cluster.wandb_server import StandIn, user_of


@pytest.mark.parametrize("midway", [False, True], ids=["at the start", "in mid-run"])
@pytest.mark.parametrize("fault", [401, 500, "hangs", "dies"])
def test_a_failing_server_costs_a_minute_at_most_and_no_result(command, server, fault, midway):
    def fail():
        Path("hurry").touch()
        if fault == "dies":
            server.die()
        server.mood = fault
        return time.monotonic()

    path = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), str(ROOT)]))
    failed = None if midway else fail()
    process = command.start(*TINY, DAWDLE, "logger=wandb", "hydra.run.dir=run", PYTHONPATH=path)
    if midway:
        wait_until(lambda: Path("dawdling").exists() or process.poll() is not None)
        failed = fail()
    shown = process.communicate(timeout=300)[0]
    seconds = time.monotonic() - failed  # with the rest of the fit
    print(f"{fault}, {midway=}: {seconds:.0f} s")
    assert (process.returncode, status("run")["state"]) == (0, "finished"), shown
    assert "Traceback" not in shown
    assert seconds < 60

    (sync,) = (line for line in shown.splitlines() if line.startswith("  wandb sync"))
    recovered = StandIn()
    try:
        environment = os.environ | user_of(recovered.url, Path.cwd())
        upload = [sys.executable, "-m", *shlex.split(sync)]
        subprocess.run(upload, env=environment, check=True, timeout=120)
    finally:
        recovered.die()
    assert {row["epoch"] for row in recovered.rows if "loss" in row} == set(range(60))
    assert recovered.files["model.safetensors"] == Path("run/model.safetensors").read_bytes()
