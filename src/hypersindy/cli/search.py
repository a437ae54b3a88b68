"""An Optuna search that keeps its trials in a database: `hydra.sweeper.storage`."""

import operator
import warnings
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from hypersindy.cli.arguments import key_of, value_of
from hypersindy.cli.folder import RunFolder
from hypersindy.errors import InputError


def prepare_storage(config: DictConfig, folder: Path) -> None:
    """Make the database usable, and have the sweeper carry on with a study that is in it."""
    import optuna

    sweeper = config.hydra.sweeper
    try:
        # Optuna 2.10 stamps a new database with its schema's version, but never commits that.
        # SQLAlchemy 2 no longer does so by itself.
        optuna.storages.RDBStorage(sweeper.storage, {"isolation_level": "AUTOCOMMIT"})
    except Exception as error:  # each database's driver has errors of its own
        raise InputError(
            f"Cannot open hydra.sweeper.storage: {str(error).splitlines()[0].rstrip('.')}. "
            "Give a URL such as sqlite:///study.db."
        ) from None
    if sweeper.study_name is None:
        return  # a new study, in which a resumed search repeats its trials as it does in memory
    try:
        study = optuna.load_study(sweeper.study_name, sweeper.storage)
    except KeyError:
        return
    if sweeper.sampler.get("seed") is not None:
        sweeper.sampler.seed += len(study.trials)  # or it draws the first trials again
    scored = _take_up(study, folder)
    sweeper.n_trials = max(0, sweeper.n_trials - scored)
    if scored:
        # The sweeper numbers its jobs from 0, and each job's config is composed anew from these.
        OmegaConf.register_new_resolver("plus", operator.add, replace=True)
        subdir = "${plus:${hydra.job.num}," + str(scored) + "}"
        config.hydra.overrides.hydra.append(f"hydra.sweep.subdir='{subdir}'")


def _take_up(study: Any, folder: Path) -> int:
    """Queue again the folder's jobs whose score the study lacks. Returns how many come before."""
    from optuna.trial import TrialState

    unclaimed = [trial for trial in study.trials if trial.params]
    scored, waiting = 0, sum(trial.state == TrialState.WAITING for trial in study.trials)
    job = 0
    while status := RunFolder(folder / str(job)).status:
        typed = {key_of(word): value_of(word) for word in status.get("overrides", ())}
        same = [
            trial
            for trial in unclaimed
            if all(typed.get(key.lstrip("+")) == str(v) for key, v in trial.params.items())
        ]
        if not same:
            break
        trial = max(same, key=lambda trial: (trial.state == TrialState.COMPLETE, trial.number))
        unclaimed.remove(trial)
        if trial.state == TrialState.COMPLETE and job == scored:
            scored += 1
        elif not waiting:
            if trial.state == TrialState.RUNNING:
                study.tell(trial.number, state=TrialState.FAIL)
            with warnings.catch_warnings(action="ignore"):  # it is marked as experimental
                study.enqueue_trial(trial.params)
        job += 1
    return scored
