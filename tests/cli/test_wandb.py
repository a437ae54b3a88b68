import json
import struct
import subprocess
from pathlib import Path

import pytest
import wandb
from wandb.proto.wandb_internal_pb2 import Record

BLOCK, HEADER = 32768, 7


def records(path):
    """A .wandb file is a LevelDB log of protocol buffers, after a header of its own."""
    data, at, pending = path.read_bytes(), HEADER, b""
    while at + HEADER <= len(data):
        if (room := BLOCK - at % BLOCK) < HEADER:
            at += room
            continue
        _, length, kind = struct.unpack_from("<IHB", data, at)
        pending += data[at + HEADER : at + HEADER + length]
        at += HEADER + length
        if kind in (1, 4):  # a whole record, or a record's last part
            yield Record.FromString(pending)
            pending = b""


def values(items):
    return {item.key or ".".join(item.nested_key): json.loads(item.value_json) for item in items}


@pytest.fixture(autouse=True)
def a_user_with_no_key(tmp_path, monkeypatch):
    for name in ("HOME", "WANDB_CONFIG_DIR", "WANDB_DATA_DIR", "WANDB_CACHE_DIR"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    for name in ("WANDB_API_KEY", "WANDB_IDENTITY_TOKEN_FILE"):
        monkeypatch.delenv(name, raising=False)
    yield
    wandb.teardown()


def test_a_sweep_makes_one_run_per_job_and_stays_offline_without_a_key(command, monkeypatch):
    wandb.teardown()  # an earlier test's session would remember the mode
    monkeypatch.delenv("WANDB_MODE")
    git = ["git", "-c", "user.name=A", "-c", "user.email=a@example.org"]
    for words in (["init", "-q"], ["commit", "-q", "--allow-empty", "-m", "Begin"]):
        subprocess.run([*git, *words], check=True)
    commit = subprocess.check_output([*git, "rev-parse", "HEAD"], text=True).strip()
    start = wandb.init

    def offline_only(**arguments):
        assert arguments.get("mode") == "offline"  # whatever happens, a test never goes online
        return start(**arguments)

    monkeypatch.setattr(wandb, "init", offline_only)
    typed = ("logger=wandb", "trainer.max_epochs=3", "hydra.sweep.dir=sweep")
    typed += ("recipe.batch_size=198",)  # two steps an epoch
    typed += ("+callbacks.rate._target_=lightning.pytorch.callbacks.LearningRateMonitor",)
    shown = command("-m", "noise=1,10", *command.tiny, *typed).out
    assert shown.count("no API key") == shown.count("wandb sync") == 2
    assert "Warning in jobs 0, 1: Training ended before the first thresholding" in shown

    runs = []
    for job, noise in enumerate((1, 10)):
        (path,) = Path(f"sweep/{job}/wandb").glob("offline-run-*/*.wandb")
        found = list(records(path))
        runs.append(next(record.run for record in found if record.HasField("run")))
        config, results = values(runs[-1].config.update), command.read(f"sweep/{job}")
        assert (config["noise"], config["preset"]) == (noise, f"lorenz_{noise}")
        assert config["recipe"]["l0_spike"] == 10

        assert runs[-1].git.commit == commit

        *rows, last = [values(r.history.item) for r in found if r.HasField("history")]
        # Lightning's monitor logs as an epoch begins, and we as it ends.
        assert [row["trainer/global_step"] for row in rows] == [0, 1, 2, 3, 4, 5]
        epochs = rows[1::2]
        assert [row["epoch"] for row in epochs] == [0, 1, 2]
        names = {"reconstruction", "kl", "l0", "beta", "lambda", "live_terms", "prior_gap"}
        assert names | {"mean_error", "std_error", "learning_rate"} <= epochs[0].keys()
        table = json.loads((path.parent / "files" / last["coefficients.path"]).read_text())
        assert table["data"][0] == ["x", "x", results["mean"][0][0], results["std"][0][0]]
        summary = values(item for record in found for item in record.summary.update)
        assert summary["mean_error"] == results["metrics"]["mean_error"]
        (model,) = [record.artifact for record in found if record.artifact.type == "model"]
        assert "model.safetensors" in [entry.path for entry in model.manifest.contents]
    assert runs[0].run_id != runs[1].run_id
    assert runs[0].run_group == runs[1].run_group != ""


def test_the_reports_figures_go_along(command):
    typed = ("system=decay", "system.steps=500", "recipe.hypernetwork=false")
    command(*typed, "logger=wandb", "hydra.run.dir=run")
    (sent,) = Path("run/wandb").glob("offline-run-*/files/media/images/figures")
    assert len(list(sent.iterdir())) == len(list(Path("run/figures").glob("*.png"))) > 3
