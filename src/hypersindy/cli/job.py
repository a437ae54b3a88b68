"""One job: from a resolved config to a run's folder with its model, results and report."""

import contextlib
import os
import signal
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from hypersindy.cli import tracking
from hypersindy.cli.config import Config, assumptions_of, recipe_of
from hypersindy.cli.explain import explain
from hypersindy.cli.folder import RunFolder, write_json
from hypersindy.cli.results import results_of
from hypersindy.cli.source import Source, load_source
from hypersindy.cli.startup import quick_imports
from hypersindy.cli.terminal import complain, say
from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.model import FittedModel
from hypersindy.errors import InputError
from hypersindy.evaluation.holdout import holdout_score, split_off
from hypersindy.evaluation.metrics import score
from hypersindy.output.printing import describe, number
from hypersindy.output.saving import save_model
from hypersindy.recipes.fitting import Fit, fit, rows_to_fit
from hypersindy.terms.spec import LibrarySpec
from hypersindy.training.options import Interrupted, RunOptions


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
        return RunOptions(**self.config["trainer"]).is_main()


@quick_imports()
def run_job(job: Job) -> None:
    config, folder = job.config, job.folder
    source = load_source(config)
    data, held_out = split_off(rows_to_fit(source.data, recipe_of(config)), config["holdout"])
    spec = LibrarySpec(**config["library"])
    spec.constraints(spec.build(data.variables, data.inputs))  # refuse before torch is imported
    if not job.writes:
        _fit(job, source, data, None)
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
        if folder.holds_work and folder.status:
            say([f"Resuming the run in {folder.path}."])
        stack.enter_context(
            folder.running(
                config, overrides=job.overrides, notes=job.notes, data=source.fingerprint
            )
        )
        run = None
        if config["logger"]["name"] == "wandb":
            run = stack.enter_context(
                tracking.wandb_run(config, folder.path, folder.status["id"], job.sweep)
            )
        _conclude(job, source, data, held_out, _fit(job, source, data, run), run)


def _loggers(folder: Path, run: Any) -> Iterator[Any]:
    """Made when training asks for them: a fit that needs none never imports Lightning."""
    from lightning.pytorch.loggers import CSVLogger, WandbLogger

    yield CSVLogger(folder, name="", version="")
    if run is not None:
        yield WandbLogger(experiment=run)


def _fit(job: Job, source: Source, data: Trajectories, run: Any) -> Fit:
    config, path = job.config, job.folder.path
    resume = not job.overwrite
    while True:
        options = RunOptions(
            checkpoints=path / "checkpoints",
            resume=resume,
            loggers=_loggers(path, run) if job.writes else (),
            progress=job.progress,
            **config["trainer"],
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
    write_json(path / "results.json", results)
    if not job.sweep:
        print(f"\n{describe(model, source.truth)}\n")
        say([listed(results["metrics"])] if metrics else [])
        say(note for note in model.notes if note not in data.notes)
        say(model.warnings, "Warning: ")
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
