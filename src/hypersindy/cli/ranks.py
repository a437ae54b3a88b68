"""A job on several devices, with each rank in a process that the command watches.

Lightning starts each further rank by running the program's command line again, which for us may
be a whole sweep. So the job goes to a process whose command line stands for that job alone. The
ranks' process group and environment variables then end with it, and the next job starts clean.
A rank that waits for a failed one can't be interrupted, but it can be killed.
"""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from hypersindy.cli.crew import PAUSE, Crew, free_port
from hypersindy.cli.explain import explain
from hypersindy.cli.startup import signal_of
from hypersindy.errors import InputError
from hypersindy.training import cluster
from hypersindy.training.options import Interrupted

if TYPE_CHECKING:
    from hypersindy.cli.job import Job

_GRACE = 30.0  # seconds in which a rank may save and end, once another has


def launch(job: "Job") -> None:
    """Run the job, and raise here what any of its ranks raises."""
    where = job.config["trainer"]["devices"], job.config["trainer"]["num_nodes"]
    if cluster.alone(*where):
        from hypersindy.cli.job import run_job

        run_job(job)
        return
    crew = Crew.meet(*where)
    if crew is not None and not crew.leads:
        raise SystemExit(follow(crew))
    _lead(job, crew)


def follow(crew: Crew) -> int:
    """Train on the jobs that the lead sends. Returns the exit code that it sends last."""

    def dismissed() -> bool:
        crew.beat()
        return crew.has("dismissed")

    try:
        while True:
            _wait(lambda: dismissed() or crew.has(f"{crew.turn}/order"))
            if dismissed():
                break
            _take_turn(crew)
        code = crew.get("dismissed")
    except KeyboardInterrupt as stop:
        # A launcher may kill every task once one has failed, and the lead may still be saving.
        code = 128 + signal_of(stop)
        with contextlib.suppress(InputError):
            crew.put(f"{crew.turn}/end/{crew.place.rank}", Interrupted(signal_of(stop), None))
            _wait(dismissed, _GRACE)
    with contextlib.suppress(InputError):
        crew.put(f"gone/{crew.place.rank}", True)
    return code


class _Ranks:
    """The process that this command starts, and those that Lightning starts from it."""

    def __init__(self, first: subprocess.Popen[bytes], exchange: Path) -> None:
        self.first, self.exchange = first, exchange

    def ended(self) -> bool:
        return self.first.poll() is not None

    def begun(self) -> bool:
        return (self.exchange / "begun").exists()

    def stop(self, number: int) -> None:
        self.first.send_signal(number)
        _wait(self.ended, _GRACE)

    def failures(self) -> list[BaseException]:
        found = [pickle.loads(path.read_bytes()) for path in sorted(self.exchange.glob("error-*"))]
        if code := self.first.poll():
            killed = InputError(
                f"A training process was killed (exit code {code}), perhaps for lack "
                "of memory. Use fewer devices, or carry on with resume=RUN_DIR."
            )
            stopped = -code in (signal.SIGINT, signal.SIGTERM)  # before it could catch them
            found.append(Interrupted(-code, None) if stopped else killed)
        return found


@contextlib.contextmanager
def _started(job: "Job", crew: Crew | None, port: int) -> Iterator[_Ranks]:
    variables = {"PYTHONSAFEPATH": "1"}
    if crew is not None:
        own_store = {"MASTER_PORT": str(port), "TORCHELASTIC_USE_AGENT_STORE": "False"}
        variables |= crew.place.variables | own_store
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as exchange:
        Path(exchange, "job").write_bytes(pickle.dumps(job))
        # In a session of its own, Ctrl-C reaches it once: from us.
        with subprocess.Popen(
            [sys.executable, "-m", "hypersindy.cli.rank", exchange],
            stdin=subprocess.PIPE,
            env=os.environ | variables,
            start_new_session=True,
        ) as first:
            ranks = _Ranks(first, Path(exchange))
            try:
                yield ranks
            except KeyboardInterrupt as stop:
                ranks.stop(signal_of(stop))
                raise
            except BaseException:  # such as submitit's time-out or requeueing
                ranks.stop(signal.SIGINT)
                raise
            finally:
                first.kill()


def _lead(job: "Job", crew: Crew | None) -> None:
    port, called, pid = free_port(), False, None

    def others() -> Mapping[int, BaseException | None]:
        """The other copies are called in only once the folder has turned out to need them."""
        nonlocal called
        if crew is None:
            return {}
        if not called and ranks.begun() and not ranks.ended():
            crew.put(f"{crew.turn}/order", (job, port))
            called = True
        return crew.ends() if called else {}

    try:
        with _started(job, crew, port) as ranks:
            pid = ranks.first.pid
            _wait(lambda: ranks.ended() or any(others().values()) or bool(ranks.failures()))
            _wait(ranks.ended, _GRACE)
            failures = ranks.failures()
            if crew is not None and called:
                _wait(lambda: len(others()) == len(crew.others), 2 if failures else _GRACE)
            failures += [_from(rank, failure) for rank, failure in others().items() if failure]
        if failures:
            raise min(failures, key=lambda failure: isinstance(failure, ConnectionError))
    except BaseException as failure:
        _record(job, pid, failure)
        raise
    finally:
        if crew is not None and called:
            with contextlib.suppress(InputError):
                crew.put(f"{crew.turn}/over", True)
            crew.turn += 1


def _take_turn(crew: Crew) -> None:
    def over() -> bool:
        crew.beat()
        return crew.has(f"{crew.turn}/over")

    job, port = crew.get(f"{crew.turn}/order")
    with _started(job, crew, port) as ranks:
        _wait(lambda: over() or ranks.ended() or bool(ranks.failures()))
        crew.put(f"{crew.turn}/end/{crew.place.rank}", next(iter(ranks.failures()), None))
        _wait(lambda: over() or ranks.ended())
    crew.turn += 1


def _from(rank: int, failure: BaseException) -> BaseException:
    if isinstance(failure, InputError | RuntimeError):
        failure.args = (f"Rank {rank} failed. {failure}",)
    return failure


def _record(job: "Job", pid: int | None, failure: BaseException) -> None:
    """Rank 0 may have been killed before it could say so, or have seen only the consequence."""
    with contextlib.suppress(InputError, OSError):
        status = job.folder.status
        if status and status.get("pid") == pid and status["state"] in ("running", "failed"):
            if isinstance(failure, Exception):
                job.folder.note(state="failed", error=explain(failure))
            else:
                job.folder.note(state="stopped", error=None)


def _wait(condition: Callable[[], bool], seconds: float = float("inf")) -> None:
    deadline = time.monotonic() + seconds
    while not condition() and time.monotonic() < deadline:
        time.sleep(PAUSE)
