"""Which of the auto recipe's two fitters finds the equation: regression, or the filter."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from hypersindy.checks.derived import derived_columns
from hypersindy.checks.evidence import Evidence
from hypersindy.checks.inputs import dead_time_warning
from hypersindy.checks.memory import needs_hidden
from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.residuals import Residuals
from hypersindy.errors import InputError
from hypersindy.model.channels import Sensor
from hypersindy.model.fitted import FittedModel
from hypersindy.objectives.regression.screening import screen
from hypersindy.recipes.job import Job
from hypersindy.search.lags import likely_periods
from hypersindy.search.regression.fit import fit_moments
from hypersindy.search.regression.schemes import SCHEMES

_LOST_CELLS = 0.02  # the share of the measurements that regression may leave unused
_LIBRARY_MISFIT = 0.3  # of the drift's size
_PATIENCE = 3.0  # seconds before a search shows its progress


@dataclass(frozen=True, eq=False)
class Equation:
    """The `residuals` are at rows of `data`.

    Attributes:
        unsafe: Why regression may have gone wrong.
        spare: Regression's answer, where it was safe and the filter was not asked for.
    """

    model: FittedModel
    residuals: Residuals
    data: Trajectories
    unsafe: str | None = None
    spare: "Equation | None" = None


def find_equation(job: Job) -> Equation:
    asked = _asked_for(job)
    if job.derivative not in ("auto", "filter"):
        if job.derivative not in SCHEMES:
            choices = ", ".join([*SCHEMES, "filter"])
            raise InputError(f"Unknown derivative {job.derivative!r}. Choose one of {choices}.")
        if asked:
            raise InputError(
                f"derivative={job.derivative} cannot be used when {asked}, which takes the filter. "
                "Set derivative=auto or derivative=filter."
            )
        return _by_regression(job, job.derivative)
    _check(job)
    seasons = [] if job.assumptions.periods else likely_periods(job.data)
    try:
        plain = _by_regression(job, "auto")
    except InputError:
        # Too few whole rows, say. Where none is partial, the filter has no more to go on.
        if np.isfinite(job.data.states).all():
            raise
        plain = None
    # A hidden variable brings a linear term, which the user has then ruled out.
    linear = any(len(term.factors) == 1 for term in job.library.terms)
    if job.assumptions.hidden == "auto" and (not linear or (plain and _is_whole(plain))):
        job = replace(job, assumptions=replace(job.assumptions, hidden="none"))
    derived = derived_columns(job.data) if job.assumptions.hidden != "none" else {}
    reason = (
        asked
        or (job.derivative == "filter" and "it was asked for")
        or (plain is None and "too few rows hold every variable")
        or (job.data.derivatives is None and _why_filter(job, plain, derived, seasons))
    )
    if reason:
        return _by_filter(job, plain, reason, derived, seasons)
    assert plain is not None
    return plain


def _asked_for(job: Job) -> str | None:
    given = job.assumptions.given()
    if any(job.assumptions.named_delays.values()):
        return "an input has a dead time"
    if "exposure" in given:
        return "the sensor averages over its exposure"
    if "periods" in given:
        return "the model has seasons"
    if given.get("hidden", "none") != "none":
        return "hidden variables are asked for"
    return None


def _check(job: Job) -> None:
    data = job.data
    for period in job.assumptions.periods:
        if period <= 2 * data.dt:
            raise InputError(
                f"The period {period:g} is too short for samples that are {data.dt:g} apart. "
                "Give periods in the units of time, each longer than two steps."
            )
    if not np.isfinite(data.states).all():
        # The checks of the columns and terms, on rows that are filled in for that purpose alone.
        points = np.hstack([np.nan_to_num(data.filled()), data.points[:, len(data.variables) :]])
        with np.errstate(all="ignore"):
            screen(replace(data, points=points), job.library)


def _is_whole(plain: Equation) -> bool:
    """Whether smooth data are mostly explained already.

    With no noise, any misfit has a memory, and hidden variables would mend a library that merely
    lacks a term.
    """
    if plain.model.derivative != "smooth":
        return False
    left = np.linalg.norm(plain.residuals.values, axis=0)
    explained = np.linalg.norm(np.nan_to_num(plain.model.ode.drift(plain.residuals.points)), axis=0)
    return bool(np.all(left <= _LIBRARY_MISFIT * explained))


def _why_filter(
    job: Job, plain: Equation | None, derived: dict[int, int], seasons: list[float]
) -> str | None:
    assert plain is not None
    model, cells = plain.model, np.isfinite(job.data.states).sum()
    if (lost := 1 - plain.data.states.size / cells) > _LOST_CELLS:
        return f"{lost:.0%} of the measurements are in rows that lack a variable"
    if model.ode.is_map:
        return None
    if derived:
        return "a column is a numerical derivative of another"
    if seasons:
        return "the data follow the calendar"
    if plain.unsafe:
        return plain.unsafe
    if job.assumptions.hidden == "auto" and needs_hidden(model, plain.residuals, plain.data):
        return "regression leaves residuals that have a memory"
    if set(job.data.inputs) - set(job.assumptions.named_delays):
        with np.errstate(all="ignore"):
            if dead_time_warning(Evidence.of(model, plain.residuals, plain.data)):
                return "the residuals of regression follow an input's past"
    return None


def _by_regression(job: Job, scheme: str) -> Equation:
    data = job.data.complete()
    if not len(data):
        raise InputError(
            f"No row holds every variable, which derivative={scheme} needs. "
            "Set derivative=auto or derivative=filter."
        )
    totals = job.spec.totals(data.variables)
    fit = fit_moments(data, job.library, scheme, job.allowed, job.forced, totals=totals)
    model = FittedModel(
        fit.ode,
        "auto",
        fit.scheme,
        stderr=fit.stderr,
        sensor=None if fit.sensor_noise is None else Sensor(fit.sensor_noise),
        notes=(*data.notes[len(job.data.notes) :], *fit.notes),
        warnings=fit.warnings,
        start=data.states[0].copy(),
        parameter_stderr=fit.parameter_stderr,
    )
    return Equation(model, fit.residuals, data, fit.unsafe)


def _by_filter(
    job: Job, plain: Equation | None, reason: str, derived: dict[int, int], seasons: list[float]
) -> Equation:
    from hypersindy.search.fit import Unfit, fit_filter  # imports Numba

    assumptions = replace(job.assumptions, periods=seasons) if seasons else job.assumptions
    hint = None if plain is None else plain.model.ode
    try:
        with _progress(job.run.progress) as tell:
            fit = fit_filter(job.data, job.spec, assumptions, hint, derived, job.run.threads, tell)
    except Unfit as error:
        advice = "Fit fewer variables, or lower library.degree."
        if plain is None or _asked_for(job):
            raise InputError(
                f"The filter is needed, because {reason}, but {error}. {advice}"
            ) from None
        warning = (
            f"This answer is regression's, and may be off. The filter would be safer, because "
            f"{reason}, but {error}. {advice}"
        )
        return replace(plain, model=replace(plain.model, warnings=(warning, *plain.model.warnings)))
    notes = [f"Derivatives: filter, because {reason}."]
    names = dict(zip(job.data.calendar, ("day", "year"), strict=False))
    notes += [f"The {names[p]} (a period of {p:.10g}) was offered as a season." for p in seasons]
    with np.errstate(all="ignore"):
        constant = screen(plain.data, job.library)[1] if plain else []
    model = fit.model
    model = replace(model, notes=(*notes, *model.notes), warnings=(*constant, *model.warnings))
    needed = job.derivative == "filter" or _asked_for(job) or (plain and plain.unsafe)
    return Equation(model, fit.residuals, job.data, spare=None if needed else plain)


@contextmanager
def _progress(shown: bool) -> Iterator[Callable[[str], None]]:
    if not shown:
        yield lambda stage: None
        return
    from tqdm import tqdm

    layout = "Filtering: stage {n}, {desc} [{elapsed}]"
    with tqdm(bar_format=layout, delay=_PATIENCE, leave=False, mininterval=0.5) as bar:

        def tell(stage: str) -> None:
            bar.set_description_str(stage, refresh=False)
            bar.update()

        yield tell
