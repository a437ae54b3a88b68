"""Which fitters are tried. There is one rule:

    Regression goes first. Each finding that has a row in `REMEDIES` calls for one more candidate.

To try a new kind of candidate, add its check to `_findings` and its row to the table.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from hypersindy.checks.derived import derived_columns
from hypersindy.checks.diagnostics import diagnose
from hypersindy.checks.evidence import Evidence
from hypersindy.checks.inputs import check_dead_time
from hypersindy.checks.memory import check_hidden
from hypersindy.checks.tails import check_jumps
from hypersindy.checks.trials import check_trials
from hypersindy.data.clipping import Limits
from hypersindy.dynamics.rates import is_stable_and_linear
from hypersindy.errors import InputError
from hypersindy.findings import Finding, worded
from hypersindy.objectives.kalman.samples import Samples
from hypersindy.recipes.job import Job
from hypersindy.recipes.known import fit_known
from hypersindy.recipes.limits import with_limits, with_limits_told
from hypersindy.recipes.screening import by_screening, is_listable, whole_rows
from hypersindy.search.lags import likely_periods
from hypersindy.search.prices import MOST_STATES
from hypersindy.search.regression.candidates import usable_terms
from hypersindy.search.regression.fit import fit_moments
from hypersindy.search.regression.schemes import SCHEMES
from hypersindy.search.result import Estimate
from hypersindy.search.screening.written import fit_written_many

_LOST_CELLS = 0.02  # the share of the measurements that regression may leave unused
_LIBRARY_MISFIT = 0.3  # of the drift's size. A lacking term leaves less, a lacking variable more
_PATIENCE = 3.0  # seconds before a search shows its progress
_SCREENING = "Screening: {desc} [{elapsed}]"

Findings = dict[str, Finding]  # by code. Each message is a clause to follow "because"


@dataclass(frozen=True)
class Remedy:
    """What a finding calls for.

    Attributes:
        fit: Gives the candidate, from regression's if there is one. It runs once, however many
            findings call for it.
        overrules: Whether regression's answer is then out, however well it forecasts.
    """

    fit: Callable[[Job, Estimate | None, Findings], Estimate]
    overrules: bool = False


def find_equations(job: Job) -> list[Estimate]:
    """The candidates, the one to prefer first."""
    job, piles = with_limits(job)
    found = _candidates(job, piles)
    return [replace(one, model=with_limits_told(one.model, job, piles)) for one in found]


def _candidates(job: Job, piles: Limits) -> list[Estimate]:
    stated = _stated(job)
    if job.derivative not in ("auto", "filter"):
        if job.derivative not in SCHEMES:
            choices = ", ".join([*SCHEMES, "filter"])
            raise InputError(f"Unknown derivative {job.derivative!r}. Choose one of {choices}.")
        if stated:
            raise InputError(
                f"derivative={job.derivative} cannot be used when {stated.message}, which takes "
                "the filter. Set derivative=auto or derivative=filter."
            )
        return [_by_regression(job, job.derivative)]
    if (known := job.known) and known.is_screened:
        data, masks = whole_rows(job.data), (known.allowed, known.forced)
        with _progress(job.run.progress, _SCREENING) as tell:
            return [fit_written_many(known.model, known.read, data, job.spec, masks, tell)]
    if job.known:
        with _progress(job.run.progress) as tell:
            return [fit_known(job.known, job.seed, tell, _events(job), piles)]
    _refuse_bad_input(job)
    if _is_beyond_the_filter(job) and not stated and job.derivative == "auto":
        return [_by_regression(job, "auto")]
    try:
        plain = _by_regression(job, "auto")
    except InputError:
        # Too few whole rows, say. Where none is partial, the filter has no more to go on.
        if np.isfinite(job.data.states).all():
            raise
        plain = None
    given = job.assumptions
    if given.order == 1 or (given.hidden == given.order == "auto" and not _may_hide(job, plain)):
        job = replace(job, assumptions=replace(job.assumptions, hidden="none"))
    with np.errstate(all="ignore"):
        found = {one.code: one for one in (stated, *_findings(job, plain, piles)) if one}
    remedies = [REMEDIES[code] for code in found if code in REMEDIES]
    candidates = [fit(job, plain, found) for fit in dict.fromkeys(one.fit for one in remedies)]
    if plain and set(found) == {"varying_constant"} and candidates[0].model.derivative == "filter":
        # The differences were the only doubt, so they alone can unseat regression's answer.
        return candidates if candidates[0].model.variation else [plain]
    if plain and not any(remedy.overrules for remedy in remedies):
        candidates.append(plain)
    return candidates


def _is_beyond_the_filter(job: Job) -> bool:
    """Then what the filter would have mended is left to the checks, which warn of it."""
    is_wide = len(job.data.variables) > MOST_STATES
    return job.is_large and (is_wide or not is_listable(job.spec, job.data))


def _stated(job: Job) -> Finding | None:
    """A setting that regression cannot honour."""
    given = job.assumptions
    settings = {
        "equations are written": given.known is not None,
        "a sensor's limits are given": given.named_limits,
        "an input has a dead time": any(given.named_delays.values()),
        "the sensor averages over its exposure": given.exposure,
        "constants vary between trials": not isinstance(given.varies, str),
        "the model has seasons": given.periods and not _is_beyond_the_filter(job),
        "hidden variables are asked for": given.hidden not in ("auto", "none"),
        "a higher order is asked for": given.order not in ("auto", 1),
    }
    clauses = [clause for clause, is_set in settings.items() if is_set]
    return Finding("stated", len(clauses), clauses[0]) if clauses else None


def _findings(job: Job, plain: Estimate | None, piles: Limits) -> Iterator[Finding | None]:
    """What regression does not allow for: in the data, and then in what it leaves of them."""
    data, given = job.data, job.assumptions
    if job.derivative == "filter":
        yield Finding("filter_asked", 1, "it was asked for")
    if plain is None:
        yield Finding("partial_rows", 1, "too few rows hold every variable")
    elif data.derivatives is not None:
        return  # the rows need not follow one another
    elif (lost := 1 - plain.data.states.size / np.isfinite(data.states).sum()) > _LOST_CELLS:
        clause = f"{lost:.0%} of the measurements are in rows that lack a variable"
        yield Finding("partial_rows", lost, clause)
    if plain and plain.model.ode.is_map:
        return  # it leaves nothing
    if data.limits:
        clause = f"readings of {next(iter(data.limits))} stop at a limit"
        yield Finding("limits", len(data.limits), clause, piles)
    if given.hidden != "none" and (derived := derived_columns(data)):
        clause = "a column is a numerical derivative of another"
        yield Finding("derived_column", len(derived), clause, derived)
    if not given.periods and (seasons := likely_periods(data)):
        yield Finding("calendar", len(seasons), "the data follow the calendar", seasons)
    if plain is None:
        return
    if plain.unsafe:
        yield Finding("biased_differences", 1, plain.unsafe)
    evidence = Evidence.of(plain)
    if given.varies == "auto":
        yield check_trials(evidence)
    if _events(job) and (leaping := check_jumps(evidence)):
        yield replace(leaping, code="leaps", message="a few steps are far larger than the others")
    if given.hidden == "auto":
        yield check_hidden(evidence)
    if set(data.inputs) - set(given.named_delays) and (lag := check_dead_time(evidence)):
        yield replace(lag, message="the residuals of regression follow an input's past")
    if data.inputs and (fault := _fault(plain)):
        yield Finding("driven_misfit", 1, f"regression's model fails a check: {fault}")


def _events(job: Job) -> tuple[str, ...]:
    """The kinds of event that the filter may try."""
    tried = {
        "jump_rate": job.assumptions.jumps == "auto",
        "outlier_rate": not job.settings.get("keep_glitches"),
    }
    return tuple(kind for kind, is_tried in tried.items() if is_tried)


def _may_hide(job: Job, plain: Estimate | None) -> bool:
    """Whether hidden variables should be tried unasked.

    They bring a linear term, which the library may rule out. And with no noise any misfit has a
    memory, so they would mend a library that merely lacks a term.
    """
    if not job.spec.degree:
        return False
    if plain is None or plain.model.derivative != "smooth":
        return True
    left = np.linalg.norm(plain.residuals.values, axis=0)
    explained = np.linalg.norm(np.nan_to_num(plain.model.ode.drift(plain.residuals.points)), axis=0)
    return not np.all(left <= _LIBRARY_MISFIT * explained)


def _refuse_bad_input(job: Job) -> None:
    data = job.data
    for period in job.assumptions.periods:
        if period <= 2 * data.dt:
            raise InputError(
                f"The period {period:g} is too short for samples that are {data.dt:g} apart. "
                "Give periods in the units of time, each longer than two steps."
            )
    if not np.isfinite(data.states).all():
        # The checks of the columns and terms, on rows that are filled in for that purpose alone.
        points = np.hstack([np.nan_to_num(data.filled()), data.controls])
        with np.errstate(all="ignore"):
            usable_terms(replace(data, points=points), job.library)


def _by_regression(job: Job, scheme: str) -> Estimate:
    data = whole_rows(job.data) if _is_beyond_the_filter(job) else job.data.complete()
    if not len(data):
        raise InputError(
            f"No row holds every variable, which derivative={scheme} needs. "
            "Set derivative=auto or derivative=filter."
        )
    if job.is_large:
        periods = job.assumptions.periods or likely_periods(data)
        with _progress(job.run.progress, _SCREENING) as tell:
            fit = by_screening(
                data, job.spec, scheme, periods if _is_beyond_the_filter(job) else (), tell
            )
    else:
        totals = job.spec.totals(data.variables)
        fit = fit_moments(data, job.library, scheme, job.allowed, job.forced, totals=totals)
    return replace(fit, data=data).amended(
        notes=(*data.notes[len(job.data.notes) :], *fit.model.notes)
    )


@contextmanager
def _progress(
    shown: bool, layout: str = "Filtering: stage {n}, {desc} [{elapsed}]"
) -> Iterator[Callable[[str], None]]:
    if not shown:
        yield lambda stage: None
        return
    from tqdm import tqdm

    with tqdm(bar_format=layout, delay=_PATIENCE, leave=False, mininterval=0.5) as bar:

        def tell(stage: str) -> None:
            bar.set_description_str(stage, refresh=False)
            bar.update()

        yield tell


def _by_filter(job: Job, plain: Estimate | None, found: Findings) -> Estimate:
    from hypersindy.search.fit import Unfit, fit_filter  # these import Numba
    from hypersindy.search.forms import Task
    from hypersindy.search.problem import Budget

    reason = next(one.message for one in found.values() if one.code in REMEDIES)
    details = {code: finding.detail for code, finding in found.items()}
    seasons, derived = details.get("calendar", []), details.get("derived_column")
    assumptions = replace(job.assumptions, periods=seasons) if seasons else job.assumptions
    hint = None if plain is None else plain.model.ode
    try:
        with _progress(job.run.progress) as tell:
            task = Task(
                Samples(job.data),
                job.spec,
                assumptions,
                budget=Budget(tell=tell),
                # With no noise, a leap in the errors is only the library's misfit.
                events=() if plain and plain.model.derivative == "smooth" else _events(job),
                piles=details.get("limits", {}),
                wandering=details.get("wandering_level", ()),
            )
            fit = fit_filter(task, hint, derived, job.run.threads, _fault)
    except Unfit as error:
        advice = "Fit fewer variables, or lower library.degree."
        if plain is None or "stated" in found:
            raise InputError(
                f"The filter is needed, because {reason}, but {error}. {advice}"
            ) from None
        warning = worded("too_large_to_filter", reason=reason, obstacle=error, advice=advice)
        return plain.amended(warnings=(warning, *plain.model.warnings))
    if (
        plain
        and found.keys() == {"leaps"}
        and not (fit.model.ode.jumps() or fit.model.ode.outliers)
    ):
        return plain  # its tails are merely heavy
    notes = [f"Derivatives: filter, because {reason}."]
    names = dict(zip(job.data.calendar, ("day", "year"), strict=False))
    notes += [f"The {names[p]} (a period of {p:.10g}) was offered as a season." for p in seasons]
    with np.errstate(all="ignore"):
        constant = usable_terms(plain.data, job.library)[1] if plain else []
    model = fit.model
    return fit.amended(notes=(*notes, *model.notes), warnings=(*constant, *model.warnings))


def _fault(fit: Estimate) -> str | None:
    """What is wrong with a model that has inputs, if the search for a rig's model may mend it."""
    evidence = Evidence.of(fit)
    is_safe = len(evidence.points) and is_stable_and_linear(evidence.model.ode, evidence.points)
    for found in diagnose(evidence, simulating=not is_safe):
        if found.code in FREE_RUN:
            return FREE_RUN[found.code]
        if found.code == "other_form" and re.search(r"sqrt|abs|sign", " ".join(found.detail)):
            return "friction, drag or an outflow would fit better"
    return None


# With inputs, these findings on regression's model call for the filter, and on the filter's
# likeliest model for the free run.
FREE_RUN = {
    **dict.fromkeys(("memory", "more_memory"), "its successive errors are alike"),
    **dict.fromkeys(("blow_up", "leaves_range"), "its paths leave the range of the data"),
    "structure": "its errors still depend on the state or the inputs",
    "dead_time": "its errors follow an input's past",
}
REMEDIES = {
    "stated": Remedy(_by_filter, overrules=True),
    "filter_asked": Remedy(_by_filter, overrules=True),
    "biased_differences": Remedy(_by_filter, overrules=True),  # a noisy sensor, or coarse samples
    "limits": Remedy(_by_filter, overrules=True),
    "leaps": Remedy(_by_filter, overrules=True),
    "partial_rows": Remedy(_by_filter),
    "derived_column": Remedy(_by_filter),
    "calendar": Remedy(_by_filter),
    "hidden_variable": Remedy(_by_filter),
    "wandering_level": Remedy(_by_filter),
    "dead_time": Remedy(_by_filter),
    "driven_misfit": Remedy(_by_filter),
    "varying_constant": Remedy(_by_filter),
}
