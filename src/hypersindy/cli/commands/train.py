"""`hypersindy-train`: Hydra's command line, with short errors and `resume`."""

import contextlib
import os
import signal
import sys
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import hydra
from hydra.core.utils import env_override

from hypersindy.cli.cluster.ranks import ProcessGroup
from hypersindy.cli.config.arguments import for_hydra, key_of, literal, split, value_of
from hypersindy.cli.explain import MENDABLE, explain
from hypersindy.cli.runs.folder import STATUS
from hypersindy.cli.runs.task import task
from hypersindy.cli.sweep import RECORD, SweepKeeper, arguments_to_resume
from hypersindy.cli.terminal import (
    accept_any_text,
    complain,
    interrupt_on_sigterm,
    leave,
    resume_command,
    signal_of,
)
from hypersindy.errors import InputError
from hypersindy.settings import CONF

_OPENING = """\
Finds a sparse stochastic equation in a time series.

  hypersindy-train system=file system.path=recording.csv
  hypersindy-train system=lorenz96 noise=10
  hypersindy-train -m system=lorenz,rossler noise=1,5,10 seed=0,1,2
  hypersindy-train resume=RUN_DIR

--cfg job shows only the settings of a command line, and --hydra-help lists Hydra's own flags.

== Choices (group=option) ==

{groups}

== Settings (key=value) ==
"""


def main() -> None:
    interrupt_on_sigterm()
    leave(train(sys.argv[1:]))


def train(arguments: Sequence[str]) -> int:
    """Do what the command line says, and return its exit code."""
    accept_any_text()
    command_line, code = sys.argv, 1
    SweepKeeper.folder = SweepKeeper.queue = None
    try:
        try:
            code = _run(arguments)
        except KeyboardInterrupt as stop:
            code = 128 + signal_of(stop)
            _stop_the_sweep(signal_of(stop))
    finally:
        sys.argv = command_line
        ProcessGroup.dismiss(code)
    return code


def _run(arguments: Sequence[str]) -> int:
    try:
        sys.argv = [sys.argv[0], *_for_hydra(_begin_help(arguments))]
        with env_override({"HYDRA_FULL_ERROR": "1"}):  # so that errors reach the handlers below
            hydra.main(str(CONF), "config", version_base="1.3")(task)()
        return _sum_up(SweepKeeper.folder) if SweepKeeper.folder else 0
    except SystemExit as end:
        if not isinstance(end.code, str):
            return end.code or 0
        return _refuse(end.code, end.__cause__ or end)
    except Exception as error:
        folder, queue = SweepKeeper.folder, SweepKeeper.queue
        if folder and (any(folder.rglob(STATUS)) or (queue and queue.states)):
            return _cut_short(folder, error)
        if not isinstance(error, MENDABLE) and not type(error).__module__.startswith("submitit"):
            raise
        return _refuse(f"Error: {explain(error)}", error)


def _sum_up(folder: Path, cut_short: bool = False) -> int:
    from hypersindy.cli.commands.summarize import summarize

    print()
    failed, unfinished = summarize(folder) if any(folder.rglob(STATUS)) else (0, 1)
    if unfinished or cut_short:
        complain(f"To carry on:\n  {resume_command(folder)}")
    return 1 if failed or unfinished or cut_short else 0


def _cut_short(folder: Path, error: Exception) -> int:
    """Jobs record their own failures, so this is a worker that was killed or cancelled."""
    _refuse(f"Error: {explain(error)}", error)
    if SweepKeeper.queue and SweepKeeper.queue.live():
        complain("Waiting for the sweep's other SLURM jobs. Ctrl-C cancels them.")
        SweepKeeper.queue.wait()
    return _sum_up(folder, cut_short=True)


def _stop_the_sweep(number: int) -> None:
    """Ctrl-C cancels its SLURM jobs. SIGTERM, as from a login node's limits, leaves them be."""
    folder, queue = SweepKeeper.folder, SweepKeeper.queue
    if folder is None:
        return
    if queue is not None:
        from hypersindy.cli.cluster.slurm import arrays

        if number == signal.SIGINT and queue.live():
            complain("\nCancelling the sweep's SLURM jobs.")
            with contextlib.suppress(KeyboardInterrupt):
                queue.cancel()
        if jobs := queue.live():
            complain(
                f"\nThe sweep's SLURM jobs go on. To stop them: scancel {' '.join(arrays(jobs))}\n"
                f"Once they have ended, this runs what is left and sums up:\n"
                f"  {resume_command(folder)}"
            )
            return
    complain(f"\nStopped. To carry on:\n  {resume_command(folder)}")


def _refuse(message: str, error: BaseException) -> int:
    if os.environ.get("HYDRA_FULL_ERROR") == "1":
        raise error
    complain(message)
    return 1


def _for_hydra(arguments: Sequence[str]) -> list[str]:
    typed, flags = split(arguments)
    multirun = any(
        word in ("-m", "--multirun", "hydra.mode=MULTIRUN") or word.startswith("sweep=")
        for word in arguments
    )
    # Hydra has no null for a group. These two are null unless they are given.
    typed = [word for word in typed if word not in ("preset=null", "sweep=null")]
    overrides = [for_hydra(word, multirun) for word in typed]
    resume = [value_of(word) for word in overrides if key_of(word) == "resume"]
    if not resume or resume[-1] == "null":
        return overrides + flags
    folder = Path(resume[-1])
    if (folder / RECORD).exists():
        stored, stored_flags = split(arguments_to_resume(folder))
        more = [word for word in overrides if key_of(word) != "resume" and word not in stored]
        return stored + more + stored_flags + flags
    if multirun or not (folder / STATUS).exists():
        raise InputError(
            f"There is no {'sweep' if multirun else 'run'} to resume in {folder}. "
            f"Give the folder that has its {RECORD if multirun else STATUS}."
        )
    return [*overrides, f"hydra.run.dir={literal(str(folder))}", *flags]


def _begin_help(arguments: Sequence[str]) -> list[str]:
    """If help is asked for, print its opening. Returns the arguments for Hydra to do the rest.

    Hydra's own help takes a second, since it copies its store of configs for every group.
    """
    rest = [word for word in arguments if word not in ("--help", "-h")]
    if len(rest) == len(arguments):
        return rest
    words = [part for word in rest for part in (word.split("=", 1) if word[:2] == "--" else [word])]
    own = [Path(value) for flag, value in pairwise(words) if flag in ("--config-dir", "-cd")]
    options: dict[str, set[str]] = {}
    for path in (path for folder in (CONF, *own) for path in folder.glob("*/*.yaml")):
        options.setdefault(path.parent.name, set()).add(path.stem)
    lines = (f"{group}: {', '.join(sorted(names))}" for group, names in sorted(options.items()))
    print(_OPENING.format(groups="\n".join(lines)))
    return rest if {"--cfg", "-c"} & set(words) else [*rest, "--cfg", "job"]
