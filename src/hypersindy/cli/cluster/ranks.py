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
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from hypersindy.cli.config.arguments import key_of
from hypersindy.cli.explain import explain
from hypersindy.cli.terminal import signal_of
from hypersindy.errors import InputError
from hypersindy.training import cluster
from hypersindy.training.options import Interrupted

if TYPE_CHECKING:
    from hypersindy.cli.runs.job import Job

_GRACE = 30.0  # seconds in which a rank may save and end, once another has
_PAUSE = 0.1  # seconds between two looks
_PATIENCE = timedelta(minutes=10)  # for the slowest node to import torch
_SILENT_LOOKS = 600  # counted, not timed: SLURM may suspend a job


class ProcessGroup:
    """The copies of one command that srun or torchrun has started, acting as one.

    Only the first, the lead, runs the sweep, judges a folder and reports. The others train on what
    it sends them, and end with its exit code. They talk through torch's key-value store. Jobs are
    numbered by `turn`. A job's keys are its `order`, each rank's `end`, and `over`.
    """

    current: ClassVar["ProcessGroup | None"] = None

    def __init__(self, place: cluster.Place) -> None:
        from torch.distributed import PrefixStore, TCPStore

        self.place, self.turn = place, 0
        self.others = range(1, place.size)
        self.beats = dict.fromkeys(self.others, (0, 0))
        hosted = os.environ.get("TORCHELASTIC_USE_AGENT_STORE") == "True"
        with _in_contact(f"Not all {place.size} ranks met at {place.address}:{place.port}"):
            store = TCPStore(
                place.address, place.port, place.size, self.leads and not hosted, _PATIENCE
            )
            # torchrun's own store outlives a command.
            restart = os.environ.get("TORCHELASTIC_RESTART_COUNT", "0")
            visit = store.add(f"hypersindy/{restart}/{place.rank}", 1)
            self.store = PrefixStore(f"hypersindy/{restart}/{visit}/", store)

    @classmethod
    def meet(cls, devices: Any, num_nodes: int) -> "ProcessGroup | None":
        """The group, if a launcher has started one for these devices."""
        place = cluster.place(devices, num_nodes)
        if place is None or cls.current is not None:
            return cls.current
        group = cls.current = cls(place)
        typed = sorted(word for word in sys.argv[1:] if not key_of(word).startswith("hydra."))
        group.put(f"typed/{place.rank}", typed)
        for rank in group.others if group.leads else ():
            if unlike := set(group.get(f"typed/{rank}")) ^ set(typed):
                raise InputError(
                    f"Ranks 0 and {rank} of one training were given different settings: "
                    f"{', '.join(sorted(unlike))}. For independent runs, use trainer.devices=1."
                )
        return group

    @classmethod
    def dismiss(cls, code: int) -> None:
        """The lead sends the others home with this exit code, and keeps the store up till then."""
        group, cls.current = cls.current, None
        if group is None or not group.leads:
            return
        with contextlib.suppress(InputError, KeyboardInterrupt):
            group.put("dismissed", code)
            for _ in range(round(5 / _PAUSE)):
                if all(group.has(f"gone/{rank}") for rank in group.others):
                    break
                time.sleep(_PAUSE)

    @property
    def leads(self) -> bool:
        return self.place.rank == 0

    def put(self, key: str, value: Any) -> None:
        with _in_contact():
            self.store.set(key, pickle.dumps(value))  # type: ignore[arg-type]

    def has(self, key: str) -> bool:
        with _in_contact():
            return self.store.check([key])

    def get(self, key: str) -> Any:
        with _in_contact():
            return pickle.loads(self.store.get(key))

    def beat(self) -> None:
        with _in_contact():
            self.store.add(f"beat/{self.place.rank}", 1)

    def ends(self) -> dict[int, Any]:
        """How this turn's job ended, for the other ranks on which it has. None is success."""
        found = {}
        for rank in self.others:
            if self.has(key := f"{self.turn}/end/{rank}"):
                found[rank] = self.get(key)
            elif self._silent(rank):
                found[rank] = InputError("It no longer answers. Its task was killed.")
        return found

    def _silent(self, rank: int) -> bool:
        with _in_contact():
            now = self.store.add(f"beat/{rank}", 0)
        before, looks = self.beats[rank]
        self.beats[rank] = (now, looks + 1 if now == before else 0)
        return self.beats[rank][1] > _SILENT_LOOKS


def launch(job: "Job") -> None:
    """Run the job, and raise here what any of its ranks raises."""
    where = job.config["trainer"]["devices"], job.config["trainer"]["num_nodes"]
    if cluster.alone(*where):
        from hypersindy.cli.runs.job import run_job

        run_job(job)
        return
    group = ProcessGroup.meet(*where)
    if group is not None and not group.leads:
        raise SystemExit(follow(group))
    _lead(job, group)


def follow(group: ProcessGroup) -> int:
    """Train on the jobs that the lead sends. Returns the exit code that it sends last."""

    def dismissed() -> bool:
        group.beat()
        return group.has("dismissed")

    try:
        while True:
            _wait(lambda: dismissed() or group.has(f"{group.turn}/order"))
            if dismissed():
                break
            _take_turn(group)
        code = group.get("dismissed")
    except KeyboardInterrupt as stop:
        # A launcher may kill every task once one has failed, and the lead may still be saving.
        code = 128 + signal_of(stop)
        with contextlib.suppress(InputError):
            group.put(f"{group.turn}/end/{group.place.rank}", Interrupted(signal_of(stop), None))
            _wait(dismissed, _GRACE)
    with contextlib.suppress(InputError):
        group.put(f"gone/{group.place.rank}", True)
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
def _started(job: "Job", group: ProcessGroup | None, port: int) -> Iterator[_Ranks]:
    variables = {"PYTHONSAFEPATH": "1"}
    if group is not None:
        own_store = {"MASTER_PORT": str(port), "TORCHELASTIC_USE_AGENT_STORE": "False"}
        variables |= group.place.variables | own_store
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as exchange:
        Path(exchange, "job").write_bytes(pickle.dumps(job))
        # In a session of its own, Ctrl-C reaches it once: from us.
        with subprocess.Popen(
            [sys.executable, "-m", "hypersindy.cli.cluster.worker", exchange],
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


def _lead(job: "Job", group: ProcessGroup | None) -> None:
    port, called, pid = _free_port(), False, None

    def others() -> Mapping[int, BaseException | None]:
        """The other copies are called in only once the folder has turned out to need them."""
        nonlocal called
        if group is None:
            return {}
        if not called and ranks.begun() and not ranks.ended():
            group.put(f"{group.turn}/order", (job, port))
            called = True
        return group.ends() if called else {}

    try:
        with _started(job, group, port) as ranks:
            pid = ranks.first.pid
            _wait(lambda: ranks.ended() or any(others().values()) or bool(ranks.failures()))
            _wait(ranks.ended, _GRACE)
            failures = ranks.failures()
            if group is not None and called:
                _wait(lambda: len(others()) == len(group.others), 2 if failures else _GRACE)
            failures += [_from(rank, failure) for rank, failure in others().items() if failure]
        if failures:
            raise min(failures, key=lambda failure: isinstance(failure, ConnectionError))
    except BaseException as failure:
        _record(job, pid, failure)
        raise
    finally:
        if group is not None and called:
            with contextlib.suppress(InputError):
                group.put(f"{group.turn}/over", True)
            group.turn += 1


def _take_turn(group: ProcessGroup) -> None:
    def over() -> bool:
        group.beat()
        return group.has(f"{group.turn}/over")

    job, port = group.get(f"{group.turn}/order")
    with _started(job, group, port) as ranks:
        _wait(lambda: over() or ranks.ended() or bool(ranks.failures()))
        group.put(f"{group.turn}/end/{group.place.rank}", next(iter(ranks.failures()), None))
        _wait(lambda: over() or ranks.ended())
    group.turn += 1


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
        time.sleep(_PAUSE)


def _free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("", 0))
        return probe.getsockname()[1]


@contextlib.contextmanager
def _in_contact(problem: str = "Lost contact with rank 0") -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        raise InputError(f"{problem} ({str(error).splitlines()[0]}).") from None
