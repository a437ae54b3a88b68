"""The function that Hydra calls for a run, or for each job of a sweep."""

import contextlib
import copy
import math
import os
import signal
import traceback
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import FrameType
from typing import TYPE_CHECKING, Any

from hydra.core.hydra_config import HydraConfig
from hydra.core.utils import env_override
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from hypersindy.cli.cluster.ranks import ProcessGroup, follow, launch
from hypersindy.cli.config.arguments import key_of
from hypersindy.cli.config.resolving import (
    Config,
    absolute,
    check_switch,
    check_values,
    differences,
    plain,
    resolve,
    with_later_keys,
)
from hypersindy.cli.explain import MENDABLE, explain
from hypersindy.cli.runs.folder import RunFolder
from hypersindy.cli.sweep import restore_gpus
from hypersindy.cli.terminal import accept_any_text, complain, resume_command
from hypersindy.errors import InputError
from hypersindy.training import cluster

if TYPE_CHECKING:
    from hypersindy.cli.runs.job import Job

_FREE_ON_RESUME = ("trainer", "logger", "report", "tags", "system.path")
_OUT_OF_TIME = "it ran out of time. Raise hydra.launcher.timeout_min or .max_num_timeout"


def task(composed: DictConfig) -> float | None:
    """Returns what a search minimises: the held-out score, or infinity where there is none."""
    hydra = HydraConfig.get()
    # Unresolved, since a `${` in these folders' names is only text.
    runtime: Any = OmegaConf.to_container(hydra.runtime)  # type: ignore[arg-type]
    typed: Any = OmegaConf.to_container(hydra.overrides.task)
    folder = RunFolder(Path(runtime["output_dir"]))
    os.chdir(runtime["cwd"])  # hydra.job.chdir must not change what a relative path means
    if hydra.mode == RunMode.MULTIRUN:
        return _run_swept(partial(_swept, composed, hydra, folder, typed), hydra, folder, typed)
    try:
        check_switch("overwrite", composed.overwrite)
        if composed.resume is not None:
            launch(_resumed(composed, hydra.runtime.choices, folder, typed))
        else:
            earlier = [] if composed.overwrite else [folder.path]
            if composed.get("ckpt_path"):
                earlier.append(Path(str(composed.ckpt_path)).absolute().parent.parent)
            config, notes = resolve(composed, hydra.runtime.choices, _scheme(*earlier))
            launch(_job(config, folder, typed, notes, overwrite=composed.overwrite))
    except KeyboardInterrupt:
        if folder.status.get("state") == "stopped":
            complain(f"\nStopped. To carry on:\n  {resume_command(folder.path)}")
        raise
    except MENDABLE as error:
        # Hydra puts a line of its own before any exception but this.
        raise SystemExit(f"Error: {explain(error)}") from error
    finally:
        with contextlib.suppress(OSError):
            folder.path.rmdir()  # only if it is empty
    return None


def _resumed(composed: DictConfig, choices: Any, folder: RunFolder, typed: list[str]) -> "Job":
    """The stored run, with what may change from one sitting to the next."""
    if composed.overwrite:
        raise InputError("Give either resume or overwrite=true, not both.")
    stored, now = with_later_keys(folder.config), plain(composed)
    config = copy.deepcopy(stored)
    keys = [key for key in map(key_of, typed) if key not in ("resume", "overwrite")]
    for key in keys:
        section, _, name = key.partition(".")
        if key == "system.path":
            config["system"]["path"] = absolute(now["system"]["path"])
        elif section in _FREE_ON_RESUME and name:
            name = name.partition(".")[0]
            config[section][name] = now[section].get(name)
        elif section == "trainer":
            config[section] |= now[section]  # the arguments that were added stay
        elif section in _FREE_ON_RESUME:
            config[section] = now[section]
    if "trainer.max_epochs" not in keys:
        config["trainer"]["max_epochs"] = stored["trainer"]["max_epochs"]
    check_values(config)
    extend = _epochs(config) > _epochs(stored)
    changed = differences(stored, config)
    if not all(key.startswith(_FREE_ON_RESUME) for key in keys):
        changed = differences(stored, resolve(composed, choices, _scheme(folder.path))[0])
    if extend:
        changed.remove("trainer.max_epochs")
    if changed:
        raise InputError(
            f"A resumed run keeps its settings, and this would change {', '.join(changed[:4])}. "
            "Give resume=RUN_DIR alone, or start a new run."
        )
    overrides, notes = (folder.status.get(key, ()) for key in ("overrides", "notes"))
    return _job(config, folder, overrides, notes, resume=True, extend=extend)


def _epochs(config: Config) -> int:
    return config["trainer"]["max_epochs"] or config["recipe"]["epochs"]


def _swept(composed: DictConfig, hydra: Any, folder: RunFolder, typed: list[str]) -> "Job":
    sweep = Path(hydra.sweep.dir).absolute()
    # Release 0.1.0 had another default derivative, which all the jobs of its sweeps keep.
    first = _stored(sweep / "0")
    old = bool(first) and with_later_keys(first).get("began_in") == "0.1.0"
    begun = _scheme(folder.path) or ("forward" if old else None)
    config, notes = resolve(composed, hydra.runtime.choices, begun)
    config |= {"began_in": "0.1.0"} if old else {}
    # The sweep's keeper has already emptied the folders that are to be overwritten.
    return _job(config, folder, typed, notes, sweep, resume=True)


def _stored(path: Path) -> Config:
    folder = RunFolder(path)
    with contextlib.suppress(InputError):
        if folder.holds_work:
            return folder.config
    return {}


def _scheme(*folders: Path) -> str | None:
    """The derivative with which the paper's recipe began, in the first folder that it did."""
    for stored in map(_stored, folders):
        if stored.get("recipe", {}).get("name") == "paper":
            return stored["derivative"]
    return None


def _job(*arguments: Any, **options: Any) -> "Job":
    from hypersindy.cli.runs.job import (
        Job,  # and all that fits, which --help and a bad key never need
    )

    return Job(*arguments, **options)


class _OutOfTime(BaseException):
    """Passes the handlers of errors as Ctrl-C does, and so leaves the run stopped."""


def _run_swept(
    prepare: Callable[[], "Job"], hydra: Any, folder: RunFolder, typed: list[str]
) -> float:
    """One job of a sweep, whose failure is recorded so that the rest go on."""
    from hypersindy.cli.runs.job import listed

    accept_any_text()  # a launcher's worker has streams of its own
    launcher, name = hydra.runtime.choices["hydra/launcher"], folder.path.name
    submitted = "SUBMITIT_EXECUTOR" in os.environ
    try:
        with _submitted(hydra.launcher) if submitted else contextlib.nullcontext():
            job = prepare()
            trainer = job.config["trainer"]
            if submitted and not _leads(trainer["devices"], trainer["num_nodes"]):
                return math.inf  # Hydra reads the first task's value alone
            with _threads(trainer["threads"]):
                launch(replace(job, progress=launcher == "basic"))
        metrics = folder.results["metrics"] if folder.finished else {}
    except _OutOfTime:
        complain(f"Job {name} stopped: {_OUT_OF_TIME}.")
        _note(folder, typed, state="stopped", reason=_OUT_OF_TIME)
        if hydra.runtime.choices["hydra/sweeper"] != "basic":
            # A search that went on without this score could not be resumed to the same trials.
            raise InputError(f"The search stopped, since job {name} ran out of time.") from None
        return math.inf
    except Exception as error:
        if not isinstance(error, MENDABLE):
            traceback.print_exc()
        complain(f"Job {name} failed: {explain(error)}")
        if not cluster.is_spare_task(1, 1):  # of submitit's tasks, only the first writes
            _note(folder, typed, state="failed", error=explain(error))
        return math.inf
    print(f"Job {name} finished{': ' * bool(metrics)}{listed(metrics)}")
    score = metrics.get("holdout_score")
    return math.inf if score is None else score


def _leads(devices: Any, num_nodes: int) -> bool:
    """submitit gives the job to every task. The others return from here when it is done."""
    if cluster.is_spare_task(devices, num_nodes):
        return False
    group = ProcessGroup.meet(devices, num_nodes)
    if group is None or group.leads:
        return True
    follow(group)
    return False


def _note(folder: RunFolder, typed: list[str], state: str, **why: str) -> None:
    with contextlib.suppress(InputError, OSError), folder.locked():
        if folder.finished:
            folder.note(**why)
        else:
            folder.note(state=state, overrides=typed, **why)


@contextlib.contextmanager
def _submitted(launcher: Any) -> Iterator[None]:
    """submitit reports a time-out by raising an error wherever the job happens to be."""
    from submitit import JobEnvironment
    from submitit.core.utils import UncompletedJobError

    number = signal.Signals[f"SIG{JobEnvironment.USR_SIG}"]
    theirs: Any = signal.getsignal(number)

    def handle(number: int, frame: FrameType | None) -> None:
        try:
            theirs(number, frame)
        except UncompletedJobError:
            raise _OutOfTime from None

    restore_gpus(launcher)
    if callable(theirs):
        signal.signal(number, handle)
    try:
        yield
    finally:
        if callable(theirs):
            signal.signal(number, theirs)
        ProcessGroup.dismiss(0)


@contextlib.contextmanager
def _threads(count: int) -> Iterator[None]:
    """Keep a job to its share of the cores, in libraries that are loaded now or later."""
    from threadpoolctl import threadpool_limits

    names = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
    with env_override(dict.fromkeys(names, str(count))), threadpool_limits(count):
        yield
