"""A job's run on Weights & Biases. Whatever its server does, the job goes on and keeps its data."""

import contextlib
import secrets
import shlex
import shutil
import subprocess
import threading
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from hypersindy.cli.config.resolving import Config, check_keys, check_switch
from hypersindy.cli.runs.folder import RunFolder
from hypersindy.cli.terminal import say
from hypersindy.errors import InputError

_KEYS = ("name", "project", "entity", "group", "tags", "offline")
_LONGEST_TAG = 64
# W&B's own are 90 s to start, and no limit to finish. WANDB_INIT_TIMEOUT and so on win over these.
_TIME_LIMITS: dict[str, Any] = {"init_timeout": 15.0, "finish_timeout": 20.0}
_ARTIFACT_SECONDS = 10.0
_SECONDS_OFFLINE = 600  # a sweep's next jobs don't each wait for a server that has just failed
_failed_at: dict[str, float] = {}  # by server
_refused: set[str] = set()  # the ids of runs whose artifact was not taken


def check(options: Mapping[str, Any], tags: Any = None) -> None:
    """Refuse, before any work, the settings that W&B would."""
    flat = (key for key, value in options.items() if not isinstance(value, Mapping))
    check_keys("logger", flat, _KEYS)
    check_switch("logger.offline", options.get("offline", False))
    for tag in _tags(options.get("tags"), tags):
        if not 0 < len(tag) <= _LONGEST_TAG:
            raise InputError(
                f"W&B takes tags of 1 to {_LONGEST_TAG} characters, and {tag!r} has {len(tag)}."
            )
    project = str(options.get("project"))
    if len(project) > 128 or set(project) & set("/\\#?%:"):
        raise InputError(
            f"W&B takes no project named {project!r}. Keep logger.project to 128 characters, "
            "without / \\ # ? % or :, and give a team as logger.entity."
        )


@contextlib.contextmanager
def wandb_run(config: Config, folder: Path, run_id: str, sweep: Path | None) -> Iterator[Any]:
    """One W&B run, finished whatever happens: W&B would merge the next job into an open one.

    It is None where the user has disabled W&B.
    """
    options = config["logger"]
    check(options, config.get("tags"))
    group = options.get("group") or (f"{sweep.parent.name}_{sweep.name}"[-128:] if sweep else None)
    arguments: dict[str, Any] = {
        "name": f"{config['system']['name']}-{config['recipe']['name']}-{folder.name}",
        "dir": folder,
        "config": config,
        "project": str(options["project"]),
        "entity": options.get("entity") and str(options["entity"]),
        "group": group and str(group),
        "tags": _tags(options.get("tags"), config.get("tags")) or None,  # None: WANDB_TAGS
    }
    run = _start(arguments, run_id, bool(options.get("offline")))
    if run is None:
        yield None
        return
    exit_code = 1
    try:
        run.define_metric("*", step_metric="epoch")
        yield run
        exit_code = 0
    finally:
        _finish(run, exit_code)


def log_outcome(
    run: Any, results: Mapping[str, Any], folder: Path, figures: Mapping[str, Path]
) -> None:
    """The errors, a table of the coefficients, the figures, and the model as an artifact."""
    import wandb

    skill = {f"skill/{name}": value for name, value in (results.get("skill") or {}).items()}
    noises = zip(results["variables"], results.get("sensor_noise") or (), strict=False)
    sensor = {f"sensor_noise/{variable}": noise for variable, noise in noises}
    fitted = {f"parameters/{k}": v["value"] for k, v in (results.get("parameters") or {}).items()}
    warnings = {"warnings": len(results["warnings"])}
    run.summary.update(results["metrics"] | skill | sensor | fitted | warnings)
    if images := {f"figures/{name}": wandb.Image(str(path)) for name, path in figures.items()}:
        run.log(images, commit=False)
    _log_artifacts(run, folder, _coefficients(results))


def _coefficients(results: Mapping[str, Any]) -> Any:
    import wandb

    columns = [name for name in ("mean", "std", "stderr") if results.get(name) is not None]
    rows: list[Any] = [
        [variable, term, *(results[name][i][j] for name in columns)]
        for i, variable in enumerate(results["variables"])
        for j, term in enumerate(results["terms"])
        if results["mean"][i][j] or results["std"][i][j]
    ]
    return wandb.Table(columns=["variable", "term", *columns], data=rows)


def _log_artifacts(run: Any, folder: Path, table: Any) -> None:
    """For an artifact, a table's too, the client asks the server, with no limit that we can set."""
    import wandb

    # W&B reads these files when it uploads, which may be after the run has been extended.
    # Its own copies would go to a staging folder in the user's home.
    kept = Path(run.settings.sync_dir, "model")
    kept.mkdir(exist_ok=True)
    copies = [shutil.copy(folder / name, kept) for name in ("model.safetensors", "results.json")]
    artifact = wandb.Artifact(f"model-{run.id}", type="model")
    for copy in copies:
        artifact.add_file(str(copy), policy="immutable")
    problems = ["it did not answer"]

    def log() -> None:
        try:
            run.log_artifact(artifact)
            run.log({"coefficients": table})
            problems.clear()
        except Exception as error:
            problems.append(_brief(error))

    asking = threading.Thread(target=log, daemon=True)
    asking.start()
    asking.join(None if run.offline else _ARTIFACT_SECONDS)
    for problem in problems[-1:]:
        say([f"W&B took no artifact ({problem}), so the model goes with the run's files."])
        _refused.add(run.id)
        for copy in copies:
            run.save(copy, base_path=kept, policy="now", glob=False)


def _tags(*lists: Any) -> list[str]:
    tags = (tag for each in lists for tag in (each if isinstance(each, list) else [each]))
    return list(dict.fromkeys(str(tag) for tag in tags if tag is not None))


def _start(arguments: dict[str, Any], run_id: str, offline: bool) -> Any:
    import wandb

    try:
        own = wandb.setup().settings
    except (ValueError, wandb.Error) as error:
        problem = " ".join(str(error).split("[type=")[0].split())
        raise InputError(f"W&B refuses one of your WANDB_ variables: {problem}.") from None
    if own.mode == "disabled":
        say(["W&B is disabled (WANDB_MODE), so nothing is logged there."])
        return None
    # The console would be one progress bar, redrawn thousands of times.
    common: dict[str, Any] = {"console": "off", "silent": True}
    reason = "" if offline or own.mode in ("offline", "dryrun") else _why_offline(own.base_url)
    if reason is None:
        limits = {k: v for k, v in _TIME_LIMITS.items() if k not in own.model_fields_set}
        settings = wandb.Settings(**common, **limits, finish_timeout_raises=True)
        try:
            run = wandb.init(**arguments, id=run_id, resume="allow", settings=settings)
        except Exception as error:  # not all of its errors are a wandb.Error
            _failed_at[own.base_url] = time.monotonic()
            reason = f" ({_brief(error)})"
        else:
            say([f"W&B: {run.url}"])
            return run
    # W&B's survey of the machine may ask a cloud's metadata server. Offline means offline.
    # That also turns off its look at git, so it is told the commit.
    if not own.disable_git:
        common["git_commit"] = own.git_commit or _commit(arguments["dir"])
    settings = wandb.Settings(
        **common, x_disable_stats=True, x_disable_meta=True, x_disable_machine_info=True
    )
    # An offline run can't be resumed, and W&B's service holds the id of a start that failed.
    fresh = f"{run_id}-{secrets.token_hex(2)}"
    try:
        run = wandb.init(**arguments, id=fresh, mode="offline", settings=settings)
    except Exception as error:
        say([f"W&B did not start ({_brief(error)}). The run goes on without it."], "Warning: ")
        return None
    _offer_sync(f"W&B is offline{reason}. To upload this run later:", run)
    return run


def _commit(folder: Path) -> str | None:
    """Of the repository in which the user stands, or else of this package."""
    with contextlib.suppress(OSError, subprocess.SubprocessError):
        command = ["git", "rev-parse", "HEAD"]
        return subprocess.check_output(command, stderr=subprocess.DEVNULL, text=True).strip()
    return RunFolder(folder).status.get("commit")


def _finish(run: Any, exit_code: int) -> None:
    # With a server that refuses, rather than hangs, the client gives up and finishes as usual.
    problem = "it took no artifact" if run.id in _refused else None
    _refused.discard(run.id)
    try:
        run.finish(exit_code=exit_code)
    except Exception as error:
        problem = _brief(error)
    if problem:
        _failed_at[run.settings.base_url] = time.monotonic()
        _offer_sync(f"W&B may lack part of this run ({problem}). To upload it later:", run)


def _offer_sync(message: str, run: Any) -> None:
    say([message])
    option = "" if run.offline else "--no-skip-online "
    print(f"  wandb sync {option}{shlex.quote(run.settings.sync_dir)}")


def _why_offline(server: str) -> str | None:
    """None if W&B can go online without asking the user anything."""
    import wandb

    if server in _failed_at and time.monotonic() - _failed_at[server] < _SECONDS_OFFLINE:
        return " (its server failed an earlier job)"
    try:
        return None if wandb.login(prompt=False, verify=False) else " (no API key: `wandb login`)"
    except wandb.Error as error:
        return f" ({_brief(error)})"


def _brief(error: Exception) -> str:
    return (str(error) or type(error).__name__).splitlines()[0][:200].rstrip(".")
