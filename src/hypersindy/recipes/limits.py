"""The limits of the readings: the user's, the file's, and those at which readings pile up."""

import math
from dataclasses import replace

import numpy as np

from hypersindy.data.clipping import Limits, piles
from hypersindy.dynamics.bounds import named_bounds
from hypersindy.errors import InputError
from hypersindy.findings import worded
from hypersindy.model.fitted import FittedModel
from hypersindy.recipes.job import Job

_OPEN = (None, None)
_PRINTED = 1e-5  # the relative error of six digits


def with_limits(job: Job) -> tuple[Job, Limits]:
    """The job with all of them in its data and its model, and those that were found."""
    data, given, model = job.data, job.assumptions, job.known and job.known.model
    found = piles(data) if given.clipped == "auto" and data.derivatives is None else {}
    stated = {n: ends for n, ends in data.limits.items() if n in data.variables}
    stated = {} if given.clipped == "none" else stated | (model.clipped if model else {})
    for name, (low, high) in given.named_limits.items():
        values = data.states[:, data.variables.index(name)]
        stated[name] = _met(low, np.fmin.reduce(values)), _met(high, np.fmax.reduce(values))
    bounds = named_bounds(model) if model else given.bounds
    counts = [c.name for c in model.channels if c.law.is_count] if model else []
    limits = dict(stated)
    for name, ends in found.items():
        # A pile at a bound is the state's own, and so are the zeros of a count.
        own, theirs = [*bounds.get(name, ()), *[0.0] * (name in counts)], stated.get(name, _OPEN)
        new = [
            None if end in own or s is not None else end
            for end, s in zip(ends, theirs, strict=True)
        ]
        low, high = (s if end is None else end for end, s in zip(new, theirs, strict=True))
        found[name], limits[name] = (new[0], new[1]), (low, high)
    limits = {name: ends for name, ends in limits.items() if ends != _OPEN}
    job = replace(job, data=replace(data, limits=limits))
    for name, (low, high) in limits.items():
        if _share(job, name, low, high) == 1:
            raise InputError(
                f"Every reading of {name!r} is at or past a limit, so nothing is known of it. "
                "Check clipped, which takes the lowest and the highest reading that is true."
            )
    if job.known and limits:
        job = replace(job, known=replace(job.known, model=job.known.model.with_limits(limits)))
    return job, {name: ends for name, ends in found.items() if ends != _OPEN}


def _met(limit: float | None, extreme: float) -> float | None:
    """A limit that was copied from a message, or a file of float32, may just miss the pile."""
    is_near = limit is not None and math.isclose(limit, extreme, rel_tol=_PRINTED)
    return float(extreme) if is_near else limit


def with_limits_told(model: FittedModel, job: Job, found: Limits) -> FittedModel:
    """With a note on each limit that was stated or is a wall, and a warning of the others."""
    notes, warnings = [], []
    for name, ends in job.data.limits.items():
        for side, end in enumerate(ends):
            if end is None:
                continue
            own = (None, end) if side else (end, None)
            facts = {"name": name, "limit": end, "share": _share(job, name, *own)}
            facts["side"] = "at least" if side else "at most"
            if not model.is_filtered:
                warnings.append(worded("clipping_ignored", **facts))
            elif model.ode.clipped.get(name, _OPEN)[side] is None:
                notes.append(_WALL.format(**facts))
            elif found.get(name, _OPEN)[side] is None:
                notes.append(_STATED.format(**facts))
            else:
                warnings.append(worded("clipped", **facts))
    return replace(model, notes=(*model.notes, *notes), warnings=(*warnings, *model.warnings))


_STATED = '{share:.1%} of the readings of {name!r} were taken as "{side} {limit:.6g}".'
_WALL = (
    "{name!r} rests at {limit:.6g} in {share:.1%} of its readings, and leaves as from a wall. That "
    "was made its bound. If it is only the end of the sensor's range, give it in clipped."
)


def _share(job: Job, name: str, low: float | None, high: float | None) -> float:
    values = job.data.states[:, job.data.variables.index(name)]
    values = values[np.isfinite(values)]
    inside = (values > (-np.inf if low is None else low)) & (
        values < (np.inf if high is None else high)
    )
    return 1 - float(inside.mean()) if len(values) else 0.0
