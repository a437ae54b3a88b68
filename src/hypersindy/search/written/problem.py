"""A written model as a problem for the search."""

from dataclasses import replace

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.trajectories import Trajectories
from hypersindy.errors import InputError
from hypersindy.language.equations import Equations
from hypersindy.model.constants import Key, Values, of_kind
from hypersindy.model.library import Term
from hypersindy.model.model import Model
from hypersindy.objectives.kalman.likelihood import Likelihood
from hypersindy.objectives.kalman.samples import Samples
from hypersindy.objectives.kalman.tracking import Track
from hypersindy.search.optimiser import Fitted
from hypersindy.search.problem import Problem
from hypersindy.search.written.magnitudes import likely_extent
from hypersindy.search.written.multistart import start_keys

_LEAST_SIZE = 0.01  # of a variable's likely one: a profile may take it far from where it fits


@np.errstate(all="ignore")
def written_problem(
    model: Model, read: Equations, data: Trajectories, allowed: Array, forced: Array
) -> Problem:
    """Noise that is to be found may be plain, or grow with a variable or a written term."""
    library, symbols = model.library, model.library.symbols
    open_ = [model.variables.index(e.variable) for e in read.equations if e.noise is None]
    own = {i: [*((j,) for j in range(len(model.variables))), (i, i)] for i in open_}
    missing = sorted({f for each in own.values() for f in each} - library.monomials.keys())
    library = library.extended(replace(Term.monomial(f, symbols), noise_only=True) for f in missing)
    allowed, forced = (np.pad(mask, [(0, 0), (0, len(missing))]) for mask in (allowed, forced))
    noisy = np.zeros_like(allowed)
    for i, factors in own.items():
        written = [key.term for key in of_kind(model.fixed, "drift") if key.place == i]
        noisy[i] = allowed[i]
        noisy[i, [model.one, *written, *map(library.monomials.__getitem__, factors)]] = True
    form, samples = replace(model, library=library), Samples.of(model, data)
    stated = {each.column for each in read.measurements if each.law}
    return Problem(
        Likelihood(form, samples, likely_extent(form, samples)),
        allowed,
        forced,
        np.array([term.degree for term in library.terms]),
        noisy=noisy,
        stated=frozenset(c for c, channel in enumerate(form.channels) if channel.name in stated),
    )


def open_spreads(problem: Problem) -> Values:
    """The forced terms, and each open spread so wide that a poor start is not taken for wild."""
    form, units = problem.form, problem.likelihood.scales.units
    values = {Key("drift", d, j): 0.0 for d, j in np.argwhere(problem.forced).tolist()}
    for c, channel in enumerate(form.channels):
        if channel.law.is_dispersed and not channel.spread and Key("sensor", c) not in form.fixed:
            values[Key("sensor", c)] = float(units[c])
    return values


def refuse_too_few(problem: Problem, base: Values) -> None:
    cells = problem.likelihood.samples.cells
    count = len(problem.form.names) + len(start_keys(problem.likelihood)) + len(base)
    if cells < count:
        raise InputError(
            f"{cells:,} measurements are too few for {count} unknown constants, starts and "
            "spreads. Give some of them in the text, as in k = 0.5 or x(0) = 1, or record more."
        )


def resized(problem: Problem, best: Fitted) -> Problem:
    """With the sizes that the unmeasured variables have turned out to take."""
    likelihood = problem.likelihood
    means = Track(likelihood, best.values).trace.means[:, : len(problem.form.variables)]
    extent, spread = likelihood.extent, np.nanstd(means, axis=0)
    known = (spread > 1e-3 * np.abs(means).max(axis=0)) & (
        np.arange(len(spread)) >= problem.form.direct
    )
    extent = extent._replace(
        centre=np.where(known, np.nanmean(means, axis=0), extent.centre),
        spread=np.where(known, np.fmax(spread, _LEAST_SIZE * extent.spread), extent.spread),
    )
    return replace(
        problem, likelihood=type(likelihood)(likelihood.form, likelihood.samples, extent)
    )
