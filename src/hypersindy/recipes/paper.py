"""The paper's recipe, through the same classes that a user's own Trainer takes."""

from dataclasses import asdict, replace

from hypersindy.recipes.job import Fit, Job
from hypersindy.settings import PaperSettings
from hypersindy.training.callbacks.coefficients import CoefficientMonitor
from hypersindy.training.checkpoints import make_stamp
from hypersindy.training.datamodule import TrajectoryDataModule
from hypersindy.training.loop import steady_arithmetic, train
from hypersindy.training.module import HyperSINDyModule
from hypersindy.training.parts import build
from hypersindy.training.size_check import check_memory


def fit_paper(job: Job, recipe: PaperSettings) -> Fit:
    check_memory(len(job.data), len(job.data.variables), len(job.library), recipe)
    parts = job.run.parts()
    data = build(
        parts.data or TrajectoryDataModule,
        job.data,
        library=job.spec,
        derivative=job.derivative,
        holdout=0.0 if job.held_out is None else job.held_out,
        batch_size=recipe.batch_size,
        seed=job.seed,
    )
    data.setup("fit")
    module = (parts.module or HyperSINDyModule)(
        encoder=parts.encoder,
        decoder=parts.decoder,
        optimizer=parts.optimizer,
        scheduler=parts.scheduler,
        problem=data.problem.plain(),
        settings=asdict(recipe),
        seed=job.seed,
        schedule=False,
    )
    schedule = module.paper_callbacks()
    del schedule["monitor"]
    history, is_main = train(
        module,
        data,
        [
            *(schedule.values() if parts.callbacks is None else parts.callbacks),
            CoefficientMonitor(job.truth),
        ],
        recipe.epochs,
        job.run,
        make_stamp(job.data, job.settings),
        parts.trainer,
    )
    with steady_arithmetic(job.run.threads):
        model = module.to_model()
    return Fit(replace(model, settings=job.settings), history, is_main)
