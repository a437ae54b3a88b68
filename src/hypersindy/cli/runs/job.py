"""One job: from a resolved config to a run's folder with its model, results and report."""

import contextlib
import os
import signal
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from hypersindy.atomic import write_atomically
from hypersindy.checks import skill
from hypersindy.cli.config.objects import Source, load_source, loggers_of, run_options
from hypersindy.cli.config.resolving import Config, assumptions_of, recipe_of, uses_wandb
from hypersindy.cli.explain import explain
from hypersindy.cli.runs import tracking
from hypersindy.cli.runs.folder import RunFolder, write_json
from hypersindy.cli.runs.results import results_of, trials_table
from hypersindy.cli.terminal import complain, quick_imports, say
from hypersindy.data.rows import split_off
from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.backtest import holdout_score
from hypersindy.errors import InputError
from hypersindy.model.fitted import FittedModel
from hypersindy.model.spec import LibrarySpec
from hypersindy.output.printing import describe
from hypersindy.output.saving import save_model
from hypersindy.output.spelling import number
from hypersindy.recipes.fitting import Fit, check_library, fit, rows_to_fit
from hypersindy.systems.metrics import score
from hypersindy.training import cluster
from hypersindy.training.options import Interrupted


@dataclass(frozen=True)
class Job:
    """What to run, and where.

    Attributes:
        overrides: What was typed or swept, by which a summary tells jobs apart.
        notes: What was chosen for the user while the config was resolved.
        sweep: The folder of the sweep that the job belongs to. Its jobs say little.
        resume: Whether finding the run finished is fine, rather than an error.
        extend: Whether the run is given more epochs than it had.
    """

    config: Config
    folder: RunFolder
    overrides: Sequence[str] = ()
    notes: Sequence[str] = ()
    sweep: Path | None = None
    progress: bool = True
    resume: bool = False
    extend: bool = False
    overwrite: bool = False

    @property
    def writes(self) -> bool:
        """Every rank runs the whole job, and only the first may write."""
        return cluster.is_main(
            self.config["trainer"]["devices"], self.config["trainer"]["num_nodes"]
        )


@quick_imports()
def run_job(job: Job, begin: Callable[[], None] = lambda: None) -> None:
    """`begin` is called once the folder has turned out to need a fit."""
    config, folder = job.config, job.folder
    source = _source(job)
    data, held_out = split_off(_rows(config, source.data), config["holdout"])
    if config["known"] is None:
        check_library(data, LibrarySpec(**config["library"]))  # refuse before torch is imported
    if not job.writes:
        _fit(job, source, data, held_out, None)
        return
    with contextlib.ExitStack() as stack:
        stack.enter_context(folder.locked())
        if job.overwrite:
            stack.enter_context(folder.overwriting())
        elif folder.finished and not job.resume:
            raise InputError(
                f"{folder.path} holds a finished run. Choose another folder, or add overwrite=true."
            )
        else:
            folder.check_same_run(folder.config if job.extend else config, source.fingerprint)
            if folder.finished and not job.extend:
                if folder.status.get("error"):
                    folder.note(error=None)
                if not job.sweep:
                    say([f"The run in {folder.path} is finished already."])
                return
        if not job.sweep:
            say([*data.notes, *job.notes])
            say(data.warnings, "Warning: ")
        else:
            say(note for note in job.notes if note.startswith("Warning: "))
        if folder.holds_work and folder.status:
            say([f"Resuming the run in {folder.path}."])
        stack.enter_context(
            folder.running(
                config, overrides=job.overrides, notes=job.notes, data=source.fingerprint
            )
        )
        run = None
        if uses_wandb(config):
            run = stack.enter_context(
                tracking.wandb_run(config, folder.path, folder.status["id"], job.sweep)
            )
        begin()
        _conclude(job, source, data, held_out, _fit(job, source, data, held_out, run), run)


def _rows(config: Config, data: Trajectories) -> Trajectories:
    spec = LibrarySpec(**config["library"])
    return rows_to_fit(data, recipe_of(config), spec, assumptions_of(config))


def _source(job: Job) -> Source:
    """Release 0.1.0 left out the rows in which a cell is missing, and its runs go on that way."""
    source = load_source(job.config)
    whole = replace(source, data=source.data.complete())
    if len(whole.data) < len(source.data) and not job.overwrite:
        with contextlib.suppress(InputError):
            if job.folder.status.get("data") == whole.fingerprint:
                return whole
    return source


def _fit(
    job: Job, source: Source, data: Trajectories, held_out: Trajectories | None, run: Any
) -> Fit:
    config, path = job.config, job.folder.path
    resume = not job.overwrite
    while True:
        options = run_options(
            config,
            checkpoints=path / "checkpoints",
            resume=resume,
            loggers=loggers_of(config, path, run) if job.writes else (),
            progress=job.progress,
        )
        try:
            return fit(
                data,
                LibrarySpec(**config["library"]),
                recipe_of(config),
                derivative=config["derivative"],
                seed=config["seed"],
                assumptions=assumptions_of(config),
                truth=source.truth,
                held_out=held_out,
                run=options,
            )
        except Interrupted as stop:
            # SLURM sends SIGTERM ahead of the signal on which submitit requeues a pre-empted job,
            # so the job must outlive it.
            if stop.signal != signal.SIGTERM or "SUBMITIT_EXECUTOR" not in os.environ:
                raise
            resume = True


def _conclude(
    job: Job,
    source: Source,
    data: Trajectories,
    held_out: Trajectories | None,
    fitted: Fit,
    run: Any,
) -> None:
    """Save, then show. Nothing that comes after the saving can cost the user their model."""
    path = job.folder.path
    warnings = tuple(dict.fromkeys([*data.warnings, *fitted.model.warnings]))
    model = replace(fitted.model, warnings=warnings)
    save_model(model, path / "model.safetensors")
    metrics = score(model.ode, source.truth) if source.truth else {}
    if held_out is not None:
        metrics["holdout_score"] = holdout_score(model, held_out)
    results = results_of(model, job.config, metrics, [*data.notes, *job.notes], source.draws)
    results |= {"tags": job.config["tags"]} if job.config["tags"] else {}
    (path / "model.txt").unlink(missing_ok=True)  # an extended run's is of the older model
    if results["text"]:
        write_atomically(path / "model.txt", results["text"].encode(errors="backslashreplace"))
    (path / "trials.csv").unlink(missing_ok=True)
    if model.variation:
        write_atomically(path / "trials.csv", trials_table(model))
    write_json(path / "results.json", results)
    if not job.sweep:
        print(f"\n{describe(model, source.truth)}\n")
        say([listed(results["metrics"])] if metrics else [])
        say(skill.describe(model.skill))
        say(note for note in model.notes if note not in data.notes)
        say(model.warnings, "Warning: ")
    if not fitted.history["epoch"]:
        _log_without_training(job, model, results["metrics"], run)
    figures = {}
    (path / "report.html").unlink(missing_ok=True)  # an extended run's is of the older model
    if job.config["report"]:
        figures = _report(job, source, data, held_out, model, fitted.history)
    if run is not None:
        try:
            tracking.log_outcome(run, results, path, figures)
        except Exception as error:
            complain(f"W&B did not take the results ({explain(error)}). They are saved.")
    if not job.sweep:
        print(f"\nSaved in {path}")
        if (path / "report.html").exists():
            print(f"Report:  {path / 'report.html'}")


def _log_without_training(
    job: Job, model: FittedModel, metrics: dict[str, float | None], run: Any
) -> None:
    """The one row that stands for the curves. Only another logger than ours loads Lightning."""
    live = (model.ode.mean != 0) | (model.ode.std != 0)
    row: dict[str, float] = {"epoch": 0, "live_terms": int(live.sum())}
    row |= {name: value for name, value in metrics.items() if value is not None}
    lines = (",".join(map(str, cells)) + "\n" for cells in ([*row, "step"], [*row.values(), 0]))
    write_atomically(job.folder.path / "metrics.csv", "".join(lines).encode())
    try:
        if run is not None:
            run.log(row)
        for logger in loggers_of(job.config, job.folder.path, run, only_added=True):
            logger.log_metrics(row, step=0)
            logger.finalize("success")
    except Exception as error:
        complain(f"A logger did not take the results ({explain(error)}). They are saved.")


def listed(metrics: dict[str, float | None]) -> str:
    known = {name.replace("_", " "): value for name, value in metrics.items() if value is not None}
    return ", ".join(f"{name} {number(value, 3)}" for name, value in known.items())


def _report(
    job: Job,
    source: Source,
    data: Trajectories,
    test_data: Trajectories | None,
    model: FittedModel,
    history: dict[str, list[float]],
) -> dict[str, Path]:
    seed = job.config["seed"]
    if source.system:
        with contextlib.suppress(InputError):  # from the test start, every draw may blow up
            test_data = source.system.record(seed, test=True)[0]
            test_data = _rows(job.config, test_data) if model.ode.written else test_data
    try:
        from hypersindy.report.page import write_report

        report = write_report(
            job.folder.path,
            model,
            data,
            history=history,
            truth=source.truth,
            test_data=test_data,
            seed=seed,
        )
    except Exception as error:
        complain(f"The report failed ({explain(error)}). The model and results.json are saved.")
        return {}
    for failure in report.failures:
        complain(f"Left out of the report: {failure}")
    return report.figures
