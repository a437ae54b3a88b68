import csv
import os
import signal
from pathlib import Path

import numpy as np
import pytest
import yaml

from hypersindy.cli.commands import summarize
from hypersindy.recipes import fitting
from hypersindy.training.options import Interrupted

QUICK = ("system=decay", "report=false", "recipe.hypernetwork=false", "hydra.sweep.dir=sweep")


def table(folder):
    with open(Path(folder, "summary.csv"), newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def test_each_job_gets_its_folder_and_its_preset(command):
    swept = ("system=lorenz,rossler", "noise=10", "trainer.max_epochs=1")
    command("-m", *swept, *command.tiny, "hydra.sweep.dir=sweep")
    presets = [command.read(f"sweep/{job}")["preset"] for job in range(2)]
    assert presets == ["lorenz_10", "rossler_10"]


@pytest.mark.parametrize(
    ("typed", "varied"),
    [
        (["sweep=table1", "noise=5", "seed=0"], {"system": ["lorenz", "rossler"]}),
        (["sweep=beta_lambda", "recipe.beta_spike=10"], {"recipe.l0_spike": ["0.1", "1", "10"]}),
    ],
)
def test_named_sweeps_run_and_give_way_to_what_is_typed(command, typed, varied):
    command("-m", *typed, *command.tiny, "trainer.max_epochs=1", "hydra.sweep.dir=sweep")
    assert {key: [row[key] for row in table("sweep")] for key in varied} == varied


def test_a_failed_job_is_recorded_and_the_rest_are_summarised(command):
    shown = command("-m", "noise=-1,1", "seed=0,1", *QUICK, code=1).out
    errors = [command.read(f"sweep/{job}")["metrics"]["mean_error"] for job in (2, 3)]
    failed, sound = table("sweep")
    assert (failed["noise"], failed["runs"], failed["failed"]) == ("-1", "0", "2")
    assert float(sound["mean_error_mean"]) == pytest.approx(np.mean(errors))
    assert float(sound["mean_error_std"]) == pytest.approx(np.std(errors, ddof=1))
    assert "Job 1 (noise=-1 seed=1) failed: noise must be at least 0" in shown
    assert f"{np.mean(errors):.3g} ± " in shown


def test_text_stays_text_in_the_summary(command):
    command("-m", "+label='=1+1','@sum(a)','é, b',-2", *QUICK)
    Path("sweep/summary.csv").unlink()
    summarize.main(["sweep"])
    assert [row["label"] for row in table("sweep")] == ["'=1+1", "'@sum(a)", "é, b", "-2"]


def test_summarize_refuses_a_folder_with_no_runs(tmp_path, capsys):
    with pytest.raises(SystemExit):
        summarize.main([str(tmp_path)])
    assert "holds no runs" in capsys.readouterr().err


def test_a_stopped_sweep_carries_on_and_is_never_mixed_with_another(command, monkeypatch):
    seeds = []

    def fit(*arguments, seed, **options):
        seeds.append(seed)
        if len(seeds) == 2:
            raise Interrupted(signal.SIGINT, None)
        return fitting.fit(*arguments, seed=seed, **options)

    monkeypatch.setattr("hypersindy.cli.runs.job.fit", fit)
    assert command("-m", "seed=0,1,2", *QUICK, code=130).err.endswith("/sweep\n")
    command("resume=sweep")
    assert seeds == [0, 1, 1, 2]
    assert table("sweep")[0]["runs"] == "3"

    assert "another sweep" in command("-m", "seed=5", *QUICK, code=1).err
    command("-m", "seed=5", *QUICK, "overwrite=true")
    assert (table("sweep")[0]["runs"], command.read("sweep/0")["seed"]) == ("1", 5)


@pytest.mark.parametrize(
    "launcher", [pytest.param("joblib", marks=pytest.mark.slow), "submitit_local"]
)
def test_the_launchers_agree(command, launcher):
    """Each worker that trains imports Lightning. The next test has submitit's do so."""
    trained = (*command.tiny, "trainer.max_epochs=25")
    typed, more = (
        (trained, ["hydra.launcher.n_jobs=2"]) if launcher == "joblib" else (QUICK[:3], [])
    )
    command("-m", "noise=1,10", *typed, "hydra.sweep.dir=a")
    command("-m", "noise=1,10", *typed, f"hydra/launcher={launcher}", *more, "hydra.sweep.dir=b")
    basic, other = ([command.read(f"{name}/{job}") for job in (0, 1)] for name in "ab")
    assert other == basic
    assert basic[0]["mean"] != basic[1]["mean"]


@pytest.mark.slow
def test_a_job_that_submitit_requeues_carries_on(command):
    typed = (*command.tiny, "trainer.max_epochs=90")
    process = command.start(
        *("-m", *typed, "trainer.checkpoint_seconds=0"),
        *("hydra/launcher=submitit_local", "hydra.sweep.dir=sweep"),
    )
    log = Path("sweep/0/metrics.csv")
    command.wait_until(log.exists, process)
    job = command.read("sweep/0", "status.json")["pid"]
    for number in (signal.SIGTERM, signal.SIGUSR2):  # SLURM's order, when it pre-empts
        os.kill(job, number)
        epochs = log.read_text().count("\n")
        command.wait_until(lambda n=epochs: log.exists() and log.read_text().count("\n") > n + 9)
    assert process.wait() == 0, process.stdout.read()
    assert command.read("sweep/0", "status.json")["pid"] != job
    command(*typed, "hydra.run.dir=whole")
    assert command.read("sweep/0") == command.read("whole")


def test_optuna_finds_the_trial_with_the_best_held_out_score(command):
    typed = ("recipe.beta_spike_epoch=1", "recipe.l0_spike_epoch=1", "trainer.max_epochs=5")
    search = ("-m", "sweep=optuna", "hydra.sweeper.n_trials=3", "hydra.sweep.dir=sweep")
    command(*search, *typed, *command.tiny)
    best = yaml.safe_load(Path("sweep/optimization_results.yaml").read_text())
    scores = [command.read(f"sweep/{job}")["metrics"]["holdout_score"] for job in range(3)]
    assert len(set(scores)) == 3
    assert best["best_value"] == min(scores)
    assert set(best["best_params"]) == {"recipe.beta_spike", "recipe.l0_spike"}
