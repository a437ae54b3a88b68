"""A run's folder: its config, how far it got, and the care not to lose what it holds."""

import contextlib
import errno
import json
import os
import secrets
import shutil
import subprocess
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, partial
from importlib import metadata
from pathlib import Path
from typing import Any

import filelock
import yaml

import hypersindy
from hypersindy.atomic import write_atomically
from hypersindy.cli.config.resolving import Config, differences
from hypersindy.cli.explain import explain
from hypersindy.errors import InputError
from hypersindy.training.options import CHECKPOINT_NAME

STATUS = "status.json"
_FORMAT = 1
RESULTS_FORMAT = 2
_NEWEST = {"results.json": RESULTS_FORMAT}  # that we read, where that is not the first
_WORK = ("results.json", "model.safetensors", f"checkpoints/{CHECKPOINT_NAME}")
_CONTENTS = (
    *(*_WORK[:2], "checkpoints", "config.yaml", "metrics.csv", "report.html", "figures"),
    *("tensorboard", "hparams.yaml", "model.txt", "trials.csv", "fit-profile.txt"),
)
_ASIDE = ".overwritten"
_ENOTSUPP = 524  # the kernel's own number, which some network file systems let out
_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL, _ENOTSUPP)
_LEASE_SECONDS = 20.0


def write_json(path: Path, content: dict[str, Any]) -> None:
    """Strict JSON, one entry to a line."""
    lines = (f" {json.dumps(k)}: {json.dumps(v, allow_nan=False)}" for k, v in content.items())
    write_atomically(path, ("{\n" + ",\n".join(lines) + "\n}\n").encode())


def read_record(path: Path) -> dict[str, Any]:
    """One of our JSON or YAML files, whose format must be one that this release knows."""
    try:
        text = path.read_text(encoding="utf-8")
        content = json.loads(text) if path.suffix == ".json" else yaml.safe_load(text)
        newer = content["format"] > _NEWEST.get(path.name, _FORMAT)
    except (OSError, ValueError, TypeError, KeyError, yaml.YAMLError):
        raise InputError(f"{path} is missing, damaged or not from hypersindy-train.") from None
    if newer:
        raise InputError(f"{path} is from a newer release. Upgrade hypersindy-lightning.")
    return content


@dataclass(frozen=True)
class RunFolder:
    """`status.json` gives the run's `state`: running, stopped, failed or finished."""

    path: Path

    @property
    def status(self) -> dict[str, Any]:
        return read_record(self.path / STATUS) if (self.path / STATUS).exists() else {}

    @property
    def finished(self) -> bool:
        return self.status.get("state") == "finished"

    @property
    def holds_work(self) -> bool:
        return any((self.path / name).exists() for name in _WORK)

    @property
    def config(self) -> Config:
        return read_record(self.path / "config.yaml")

    @property
    def results(self) -> dict[str, Any]:
        return read_record(self.path / "results.json")

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """The lock ends with its process, so a killed run leaves none behind."""
        try:
            lock = _acquire(self.path)
        except filelock.Timeout:
            raise InputError(f"Another run is at work in {self.path}. Wait for it.") from None
        try:
            yield
        finally:
            lock.release()

    def check_same_run(self, config: Config, fingerprint: str | None) -> None:
        """Refuse to go on if that would replace, or mix with, the work of a different run."""
        mend = "Choose another folder, or add overwrite=true."
        if not self.status:
            for name in _CONTENTS:
                if (self.path / name).exists():
                    raise InputError(f"{self.path} already has {name}. {mend}")
        elif self.holds_work:
            if changed := differences(self.config, config):
                raise InputError(
                    f"{self.path} holds a run with another {', '.join(changed[:4])}. {mend}"
                )
            if self.status.get("data") != fingerprint:
                raise InputError(
                    f"The data have changed since the run in {self.path} began. "
                    "Put the old file back, or start a new run."
                )

    @contextlib.contextmanager
    def running(self, config: Config, **about: Any) -> Iterator[None]:
        """Record the run's start, and how it ended."""
        before, now = self.status, _provenance()
        if before and (then := {key: before.get(key) for key in now}) != now:
            about["earlier"] = [*before.get("earlier", []), then]
        self.note(state="running", error=None, reason=None, pid=os.getpid(), **now, **about)
        for draft in self.path.glob("checkpoints/.*.tmp"):  # of a write that a kill cut short
            draft.unlink()
        text = yaml.safe_dump(config, sort_keys=False, allow_unicode=True)
        write_atomically(self.path / "config.yaml", text.encode())
        try:
            yield
        except Exception as error:
            with contextlib.suppress(OSError):
                self.note(state="failed", error=explain(error))
            raise
        except BaseException:
            self.note(state="stopped")
            raise
        self.note(state="finished")

    def note(self, **entries: Any) -> None:
        status = self.status or {"format": _FORMAT, "id": secrets.token_hex(6), **_provenance()}
        write_json(self.path / STATUS, status | entries)

    @contextlib.contextmanager
    def overwriting(self) -> Iterator[None]:
        """Empty the folder of its run, which comes back if the new one fails to begin."""
        if not (self.path / STATUS).exists():
            yield  # these files are the user's own: write over some, but delete none
            return
        aside = self.path / _ASIDE
        shutil.rmtree(aside, ignore_errors=True)
        aside.mkdir()
        _move(self.path, aside)
        try:
            yield
        except BaseException:
            if not self.holds_work:
                self.clear()
                _move(aside, self.path)
            shutil.rmtree(aside)
            raise
        shutil.rmtree(aside)

    def clear(self) -> None:
        for entry in (self.path / name for name in (*_CONTENTS, STATUS)):
            if entry.is_dir():
                shutil.rmtree(entry)
            else:
                entry.unlink(missing_ok=True)


@cache
def _provenance() -> dict[str, Any]:
    """This package's version, its git commit, and whether its files were edited since."""
    commit, edited, package = None, None, Path(hypersindy.__file__).parent
    # An installed package may lie within a repository of the user's, whose commit is not ours.
    if package.parent.name == "src" and (package.parents[1] / ".git").exists():
        git = partial(subprocess.check_output, cwd=package, stderr=subprocess.DEVNULL, text=True)
        with contextlib.suppress(OSError, subprocess.SubprocessError):
            commit = git(["git", "rev-parse", "HEAD"]).strip()
            edited = bool(git(["git", "--no-optional-locks", "status", "--porcelain", "-uno"]))
    beside = [str(package.parent)]
    for installed in metadata.distributions(name="hypersindy-lightning", path=beside):
        origin = json.loads(installed.read_text("direct_url.json") or "{}")  # pip's, for a git URL
        commit = origin.get("vcs_info", {}).get("commit_id", commit)
    return {"version": hypersindy.__version__, "commit": commit, "edited": edited}


def _acquire(folder: Path) -> filelock.BaseFileLock:
    lock: filelock.BaseFileLock
    lock = filelock.FileLock(folder / ".lock", timeout=0, fallback_to_soft=False)
    try:
        lock.acquire()
    except (OSError, NotImplementedError) as error:
        if isinstance(error, OSError) and error.errno not in _NO_FLOCK:
            raise
        # Many clusters' file systems have no flock. A lease is a file that its holder keeps
        # renewing, and it passes on once it is seen not to change, whichever node held it.
        lock = filelock.SoftFileLease(folder / ".lease", lease_duration=_LEASE_SECONDS)
        lock.acquire(timeout=1.25 * _LEASE_SECONDS)
    return lock


def _move(source: Path, target: Path) -> None:
    for name in (*_CONTENTS, STATUS):
        if (source / name).exists():
            (source / name).rename(target / name)
