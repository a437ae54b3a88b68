"""The real client against a stand-in server. slow_wandb.py has the cases that take a while."""

import base64
import csv
import hashlib
import json
from pathlib import Path

import numpy as np
import pytest

from tests.cli.test_wandb import records
from tests.cluster.jobs import TINY, UNTRAINED, read, status

RUN = ("logger=wandb", "hydra.run.dir=run")


def test_a_fit_that_never_trains_reaches_the_server_whole(command, server):
    shown = command(*UNTRAINED, *RUN, "logger.tags=[mine]").out
    assert server.url in shown
    assert "wandb sync" not in shown
    assert server.runs[status("run")["id"]]["tags"] == ["mine"]
    assert server.files["model.safetensors"] == Path("run/model.safetensors").read_bytes()
    summary = json.loads(server.files["wandb-summary.json"])
    assert summary["mean_error"] == read("run", "results.json")["metrics"]["mean_error"]


def test_a_sweep_of_both_formats_with_a_hidden_variable_is_logged_and_resumed(command, server):
    rng, state, rows = np.random.default_rng(0), np.zeros(2), []
    for _ in range(6000):
        state = state + 0.02 * np.array([state[1], -4 * state[0] - 0.5 * state[1]])
        state[1] += rng.normal(0, 0.02**0.5)
        rows.append(state[0] + rng.normal(0, 0.02))
    np.savetxt(
        "x.csv", np.c_[np.arange(1200) / 10, rows[::5]], "%.5f", ",", header="t,x", comments=""
    )
    typed = ("system=file", "system.path=x.csv", "library.degree=1", "report=false")
    command("-m", *typed, "hidden=none,inertia", "logger=wandb", "hydra.sweep.dir=sweep")
    results, summary = (
        read("sweep/1", "results.json"),
        json.loads(server.files["wandb-summary.json"]),
    )
    assert (results["format"], results["variables"]) == (2, ["x", "x_dot"])
    assert summary["skill/one_step_ratio"] == results["skill"]["one_step_ratio"]
    assert summary["sensor_noise/x"] == pytest.approx(0.02, rel=0.2)

    # As release 0.1.0 wrote it.
    older = read("sweep/0", "results.json") | {"format": 1}
    older.pop("skill", None)
    Path("sweep/0/results.json").write_text(json.dumps(older))
    command("resume=sweep")
    with open("sweep/summary.csv", newline="") as stream:
        ratios = [row["one_step_ratio_mean"] for row in csv.DictReader(stream)]
    assert (ratios, len(server.runs)) == (["", str(summary["skill/one_step_ratio"])], 2)


def test_a_sweep_that_is_refused_goes_offline_and_asks_once(command, server):
    server.mood = 401
    shown = command("-m", "seed=0,1", *UNTRAINED, "logger=wandb", "hydra.sweep.dir=sweep").out
    assert (shown.count("wandb sync"), shown.count("earlier job")) == (2, 1)
    for job in (0, 1):
        (path,) = Path(f"sweep/{job}/wandb").glob("offline-run-*/*.wandb")
        assert any(record.artifact.type == "model" for record in records(path))


def test_an_extended_offline_run_leaves_the_first_ones_artifact_whole(command, server):
    command(*TINY[:-1], "trainer.max_epochs=2", *RUN, "logger.offline=true")
    command("resume=run", "trainer.max_epochs=4")
    ids, digests = set(), set()
    for path in Path("run/wandb").glob("offline-run-*/*.wandb"):
        found = list(records(path))
        ids.add(next(record.run.run_id for record in found if record.HasField("run")))
        (model,) = [record.artifact for record in found if record.artifact.type == "model"]
        for entry in model.manifest.contents:
            digest = hashlib.md5(Path(entry.local_path).read_bytes()).digest()
            assert base64.b64encode(digest).decode() == entry.digest
            digests.add(digest)
    assert (len(ids), len(digests), server.calls) == (2, 4, [])


def test_disabled_means_nothing_is_logged(command, server, monkeypatch):
    monkeypatch.setenv("WANDB_MODE", "disabled")
    command(*TINY[:-1], "trainer.max_epochs=1", *RUN)
    assert (Path("run/wandb").exists(), server.calls) == (False, [])
    assert Path("run/metrics.csv").exists()


@pytest.mark.parametrize(
    ("typed", "said"),
    [
        (f"logger.tags=[{'a' * 65}]", "has 65"),
        ("logger.tags=['']", "has 0"),
        ("logger.project=team/project", "logger.entity"),
    ],
)
def test_what_wandb_would_refuse_is_named(command, server, typed, said):
    assert said in command(*UNTRAINED, *RUN, typed, code=1).err


def test_a_mistyped_mode_is_named(command, server, monkeypatch):
    monkeypatch.setenv("WANDB_MODE", "of")
    assert "'offline'" in command(*UNTRAINED, *RUN, code=1).err
