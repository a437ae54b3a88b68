"""Optuna with a database."""

import signal

import optuna
import pytest

from hypersindy.recipes import fitting
from hypersindy.training.options import Interrupted
from tests.cluster.jobs import UNTRAINED, read, status

STORAGE = "sqlite:///study.db"
SEARCH = (
    *("-m", *UNTRAINED, "holdout=0.2", "noise=interval(0.5,2.0)", "hydra/sweeper=optuna"),
    *("hydra.sweeper.n_trials=5", "hydra.sweeper.n_jobs=2", "hydra.sweeper.sampler.seed=0"),
    *("hydra.sweeper.study_name=mine", "hydra.sweep.dir=sweep"),
)


@pytest.mark.slow
def test_a_stopped_search_carries_on_with_its_study(command, monkeypatch):
    fits = []

    def fit(*arguments, **options):
        fits.append(1)
        if len(fits) == 4:
            raise Interrupted(signal.SIGINT, None)
        return fitting.fit(*arguments, **options)

    monkeypatch.setattr("hypersindy.cli.runs.job.fit", fit)
    command(*SEARCH, f"hydra.sweeper.storage={STORAGE}", code=130)
    stopped = status("sweep/3")["overrides"]
    for _ in range(2):  # the second time nothing is left to do
        command("resume=sweep")
        assert len(fits) == 6
    assert status("sweep/3")["overrides"] == stopped
    scores = [read(f"sweep/{job}", "results.json")["metrics"]["holdout_score"] for job in range(5)]
    trials = optuna.load_study("mine", STORAGE).trials
    assert [trial.value for trial in trials if trial.value is not None] == scores
    assert len(set(scores)) == 5


def test_a_storage_that_cannot_be_opened_is_named(command):
    assert "sqlite:///study.db" in command(*SEARCH, "hydra.sweeper.storage=study.db", code=1).err
