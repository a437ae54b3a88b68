"""The function that Hydra calls for a run, or for each job of a sweep."""

import contextlib
import copy
import os
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from hypersindy.cli.arguments import key_of
from hypersindy.cli.config import (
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
from hypersindy.cli.folder import RunFolder
from hypersindy.cli.ranks import launch
from hypersindy.cli.swept import run_swept
from hypersindy.cli.terminal import complain, resume_command
from hypersindy.errors import InputError

if TYPE_CHECKING:
    from hypersindy.cli.job import Job

_FREE_ON_RESUME = ("trainer", "logger", "report", "tags", "system.path")


def task(composed: DictConfig) -> float | None:
    """Returns what a search minimises: the held-out score, or infinity where there is none."""
    hydra = HydraConfig.get()
    # Unresolved, since a `${` in these folders' names is only text.
    runtime: Any = OmegaConf.to_container(hydra.runtime)  # type: ignore[arg-type]
    typed: Any = OmegaConf.to_container(hydra.overrides.task)
    folder = RunFolder(Path(runtime["output_dir"]))
    os.chdir(runtime["cwd"])  # hydra.job.chdir must not change what a relative path means
    if hydra.mode == RunMode.MULTIRUN:
        return run_swept(partial(_swept, composed, hydra, folder, typed), hydra, folder, typed)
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
    from hypersindy.cli.job import Job  # and all that fits, which --help and a bad key never need

    return Job(*arguments, **options)
