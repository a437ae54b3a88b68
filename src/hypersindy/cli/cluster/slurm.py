"""The SLURM jobs of a sweep that submitit has submitted. They outlive the command."""

import contextlib
import getpass
import math
import subprocess
import time
from pathlib import Path

from submitit.core.core import InfoWatcher
from submitit.slurm.slurm import SlurmJob

_ENDED = (
    *("COMPLETED", "CANCELLED", "FAILED", "TIMEOUT", "DEADLINE"),
    *("NODE_FAIL", "BOOT_FAIL", "OUT_OF_MEMORY"),
)
_SAVING = 30  # seconds


class Queue(InfoWatcher):
    """Follows jobs with squeue.

    submitit asks sacct, and on a cluster without accounting waits for ever for a killed job.
    """

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folder = folder
        self.states: dict[str, str] = {}
        self.began, self.asked = time.monotonic(), -math.inf

    def take_over(self) -> None:
        SlurmJob.watcher = self  # type: ignore[assignment]

    def register_job(self, job_id: str) -> None:
        self.states.setdefault(job_id, "UNKNOWN")
        self.began, self.asked = time.monotonic(), -math.inf

    def get_state(self, job_id: str, mode: str = "standard") -> str:
        if mode != "cache":
            self._refresh(now=mode == "force")
        state = self.states.get(job_id, "UNKNOWN")
        return state if state in (*_ENDED, "ENDED", "UNKNOWN") else "RUNNING"

    def live(self, now: bool = True) -> list[str]:
        """The jobs that wait or run."""
        self._refresh(now)
        return [job for job in self.states if self.get_state(job, "cache") == "RUNNING"]

    def wait(self) -> None:
        while self.live(now=False):
            time.sleep(1)

    def cancel(self) -> None:
        """submitit's jobs outlive SIGTERM, so they first get SIGINT, on which they save."""
        if not (jobs := self.live()):
            return
        _ask("scancel", "--state=PENDING", *arrays(jobs))
        _ask("scancel", "--state=RUNNING", "--signal=INT", *arrays(jobs))
        for _ in range(_SAVING):
            if not self.live():
                return
            time.sleep(1)
        _ask("scancel", *arrays(jobs))

    def _refresh(self, now: bool) -> None:
        """A long sweep asks the controller once a minute."""
        clock = time.monotonic()
        if not now and clock - self.asked < min(60, max(2, (clock - self.began) / 4)):
            return
        self.asked = clock
        mine = (f"--user={getpass.getuser()}", "--all", "--array", "--states=all")
        listing = _ask("squeue", *mine, "--noheader", "--format=%i|%T|%o")
        if listing is None:
            return
        # A job that was never listed may be on another cluster.
        self.states = {
            job: "UNKNOWN" if s == "UNKNOWN" else "ENDED" for job, s in self.states.items()
        }
        for line in listing.splitlines():
            job, _, rest = line.partition("|")
            state, _, script = rest.partition("|")
            if job in self.states or Path(script).is_relative_to(self.folder):
                self.states[job] = state


def arrays(jobs: list[str]) -> list[str]:
    return sorted({job.partition("_")[0] for job in jobs})


def _ask(*command: str) -> str | None:
    with contextlib.suppress(OSError, subprocess.SubprocessError):
        return subprocess.run(
            command, capture_output=True, text=True, errors="replace", check=True, timeout=60
        ).stdout
    return None
