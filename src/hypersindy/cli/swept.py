"""One job of a sweep, whose failure is recorded so that the rest go on."""

import contextlib
import math
import os
import signal
import traceback
from collections.abc import Callable, Iterator
from dataclasses import replace
from types import FrameType
from typing import TYPE_CHECKING, Any

from hydra.core.utils import env_override

from hypersindy.cli.crew import Crew
from hypersindy.cli.explain import MENDABLE, explain
from hypersindy.cli.folder import RunFolder
from hypersindy.cli.ranks import follow, launch
from hypersindy.cli.sweep import restore_gpus
from hypersindy.cli.terminal import accept_any_text, complain
from hypersindy.errors import InputError
from hypersindy.training import cluster

if TYPE_CHECKING:
    from hypersindy.cli.job import Job

_OUT_OF_TIME = "it ran out of time. Raise hydra.launcher.timeout_min or .max_num_timeout"


class _OutOfTime(BaseException):
    """Passes the handlers of errors as Ctrl-C does, and so leaves the run stopped."""


def run_swept(
    prepare: Callable[[], "Job"], hydra: Any, folder: RunFolder, typed: list[str]
) -> float:
    """Returns what a search minimises: the held-out score, or infinity where there is none."""
    from hypersindy.cli.job import listed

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
    crew = Crew.meet(devices, num_nodes)
    if crew is None or crew.leads:
        return True
    follow(crew)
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
        Crew.dismiss(0)


@contextlib.contextmanager
def _threads(count: int) -> Iterator[None]:
    """Keep a job to its share of the cores, in libraries that are loaded now or later."""
    from threadpoolctl import threadpool_limits

    names = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
    with env_override(dict.fromkeys(names, str(count))), threadpool_limits(count):
        yield
