"""What happens once per sweep: guarding its folder, keeping its command, setting up a launcher.

Sweeps' folders and users' configs name `hypersindy.cli.sweep.SweepKeeper`, so it stays here.
"""

import operator
import os
import shutil
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from hydra.experimental.callback import Callback
from omegaconf import DictConfig, OmegaConf

from hypersindy.cli.cluster.ranks import ProcessGroup, follow
from hypersindy.cli.config.arguments import key_of, literal, split, value_of
from hypersindy.cli.config.resolving import check_switch
from hypersindy.cli.runs.folder import STATUS, RunFolder, read_record, write_json
from hypersindy.errors import InputError

if TYPE_CHECKING:
    from hypersindy.cli.cluster.slurm import Queue

RECORD = "sweep.json"
_GPUS, _COMMANDS_GPUS = "CUDA_VISIBLE_DEVICES", "HYPERSINDY_VISIBLE_DEVICES"


class SweepKeeper(Callback):
    """Guards a sweep's folder, and tells the command where it is and what SLURM has of it."""

    folder: ClassVar[Path | None] = None
    queue: ClassVar["Queue | None"] = None

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        launcher, sweeper = config.hydra.runtime.choices["hydra/launcher"], config.hydra.sweeper
        folder = Path(config.hydra.sweep.dir).absolute()
        try:
            _leave_it_to_the_lead(config, launcher)
            if launcher == "submitit_slurm":
                SweepKeeper.queue = _queue(folder)
            _begin(config, folder)
            if sweeper.get("storage"):
                _prepare_storage(config, folder)
        except (InputError, OSError) as error:
            # Hydra turns a callback's exception into a warning, and goes on.
            raise SystemExit(f"Error: {error}") from None
        SweepKeeper.folder = folder
        if launcher == "submitit_local":
            os.environ[_COMMANDS_GPUS] = os.environ.get(_GPUS, "all")
            if sweeper.get("max_batch_size", 0) is None:
                sweeper.max_batch_size = _cores()  # submitit would start every job at once


def restore_gpus(launcher: Any) -> None:
    """submitit_local shows a job GPUs 0 to `gpus_per_node` − 1, and so by default none."""
    if os.environ.get("SUBMITIT_EXECUTOR") != "local":
        return
    visible, wanted = os.environ.get(_COMMANDS_GPUS, "all"), launcher.get("gpus_per_node")
    if visible != "all":
        os.environ[_GPUS] = ",".join(visible.split(",")[:wanted])
    elif wanted is None:
        os.environ.pop(_GPUS, None)


def arguments_to_resume(folder: Path) -> list[str]:
    """The sweep's own command line. This also moves to the folder where it was typed."""
    record, target = read_record(folder / RECORD), folder.absolute()
    if os.path.isdir(record["cwd"]):
        os.chdir(record["cwd"])
    overrides, flags = split(record["arguments"])
    return [*overrides, f"hydra.sweep.dir={literal(str(target))}", *flags]


def _leave_it_to_the_lead(config: DictConfig, launcher: str) -> None:
    """Where srun or torchrun has started the command once for each rank, one runs the sweep."""
    if launcher.startswith("submitit"):
        return  # these devices are those of the tasks that it will start
    devices, num_nodes = (
        OmegaConf.select(config, f"trainer.{key}", default=1, throw_on_resolution_failure=False)
        for key in ("devices", "num_nodes")
    )
    group = ProcessGroup.meet(devices, num_nodes) if isinstance(num_nodes, int) else None
    if group is not None and not group.leads:
        raise SystemExit(follow(group))
    if group is not None and launcher != "basic":
        raise InputError(
            f"The ranks that srun or torchrun started train one job at a time. "
            f"Leave out hydra/launcher={launcher}."
        )


def _queue(folder: Path) -> "Queue":
    from hypersindy.cli.cluster.slurm import Queue, arrays

    if not shutil.which("sbatch"):
        raise InputError(
            "hydra/launcher=submitit_slurm needs SLURM, and there is no sbatch on the PATH. "
            "On one machine, use submitit_local or joblib."
        )
    queue = Queue(folder)
    if jobs := queue.live():
        raise InputError(
            f"SLURM still has jobs of the sweep in {folder}. "
            f"Wait for them, or run: scancel {' '.join(arrays(jobs))}"
        )
    queue.take_over()
    return queue


def _begin(config: DictConfig, folder: Path) -> None:
    typed: Any = OmegaConf.to_container(config.hydra.overrides.task)
    swept = [word for word in typed if key_of(word) != "overwrite"]
    check_switch("overwrite", config.overwrite)
    if config.overwrite:
        for status in folder.rglob(STATUS) if (folder / RECORD).exists() else ():
            job = RunFolder(status.parent)
            with job.locked():
                job.clear()
    elif (folder / RECORD).exists() and read_record(folder / RECORD)["overrides"] != swept:
        raise InputError(
            f"{folder} holds another sweep. Choose another folder, or add overwrite=true."
        )
    folder.mkdir(parents=True, exist_ok=True)
    arguments = [w for w in sys.argv[1:] if key_of(w) not in ("overwrite", "hydra.sweep.dir")]
    write_json(
        folder / RECORD,
        {"format": 1, "cwd": os.getcwd(), "arguments": arguments, "overrides": swept},
    )


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def _prepare_storage(config: DictConfig, folder: Path) -> None:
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
