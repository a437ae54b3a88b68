"""The paper's recipe, through the same classes that a user's own Trainer takes."""

from dataclasses import asdict, replace

from hypersindy.arrays import available_memory
from hypersindy.errors import InputError
from hypersindy.recipes.job import Fit, Job
from hypersindy.settings import PaperSettings
from hypersindy.training.callbacks.coefficients import CoefficientMonitor
from hypersindy.training.checkpoints import make_stamp
from hypersindy.training.datamodule import TrajectoryDataModule
from hypersindy.training.loop import steady_arithmetic, train
from hypersindy.training.module import HyperSINDyModule
from hypersindy.training.parts import build

_COPIES_IN_A_STEP = 10  # of (batch, coefficients): the gates, the products and their gradients
_COPIES_OF_A_WEIGHT = 10  # its gradient, AMSGrad's three averages, and those in a checkpoint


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


def check_memory(rows: int, variables: int, terms: int, recipe: PaperSettings) -> None:
    coefficients, width = variables * terms, recipe.hidden_dim
    hidden = width * (recipe.hidden_layers + recipe.encoder_layers)
    needed = 4 * (
        rows * terms
        + _COPIES_IN_A_STEP * (coefficients + hidden) * recipe.batch_size
        + _COPIES_OF_A_WEIGHT * (coefficients + hidden) * width
    )
    if needed > 0.8 * (memory := available_memory()):
        raise InputError(
            f"The paper recipe would need about {needed / 1e9:,.1f} GB of memory for {terms:,} "
            f"terms, {variables} variables and {rows:,} rows, and there are "
            f"{memory / 1e9:,.1f} GB. Lower library.degree or recipe.hidden_dim, or fit "
            "fewer rows or variables."
        )
