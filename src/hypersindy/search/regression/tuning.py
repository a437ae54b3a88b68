"""Alternate between the moment fit and the constants inside its terms."""

from dataclasses import dataclass, replace

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.trajectories import Trajectories
from hypersindy.search.regression.alternation import SchemeFit
from hypersindy.search.regression.candidates import Candidates
from hypersindy.search.regression.constants import ConstantsProblem
from hypersindy.search.regression.schemes import Chooser, pilot_of

_TURNS, _WIDE_TURNS = 6, 2


@dataclass(frozen=True, eq=False)
class Tuned:
    """A `fit` among `candidates` that hold the fitted constants, and the `reason` for its scheme.

    Attributes:
        stderr: Of each constant in the chosen terms; infinite where the data say nothing of it.
        added: The variance that the constants' errors add to each coefficient.
    """

    candidates: Candidates
    fit: SchemeFit
    reason: str
    stderr: dict[str, float]
    added: Array | float


def fit_with_constants(data: Trajectories, candidates: Candidates, scheme: str) -> Tuned:
    starts = np.array(list(candidates.library.parameters.values()))
    if not len(starts):
        return Tuned(candidates, *Chooser(data, candidates).fit(scheme), {}, 0.0)
    wide = _WIDE_TURNS
    if pilot := pilot_of(data, candidates):
        candidates, wide = _alternate(pilot, candidates, scheme, starts, wide).candidates, 0
    return _alternate(data, candidates, scheme, starts, wide)


def _alternate(
    data: Trajectories, candidates: Candidates, scheme: str, starts: Array, wide: int
) -> Tuned:
    for turn in range(_TURNS):
        fit, reason = Chooser(data, candidates).fit(scheme)
        problem = ConstantsProblem(data, candidates, fit, starts)
        tuned = Tuned(candidates, fit, reason, *problem.uncertainty())
        if turn == _TURNS - 1:
            break
        values = problem.best(widely=turn < wide)
        errors = np.array([tuned.stderr.get(name, 0.0) for name in problem.names])
        slack = np.minimum(0.2 * errors, 0.01 * np.abs(values)) + 1e-7 * np.abs(values)
        if np.all(np.abs(values - problem.values) <= slack):
            break
        found = dict(zip(problem.names, values.tolist(), strict=True))
        candidates = replace(candidates, library=candidates.library.with_parameters(found))
    return tuned


def constant_warnings(
    values: dict[str, float], starts: dict[str, float], stderr: dict[str, float]
) -> list[str]:
    """One for each constant that the data cannot fix. `stderr` lacks those in no chosen term."""
    warnings = []
    for name, value in values.items():
        if name not in stderr:
            cause = (
                f"no term that holds it was chosen, so it stays at {value:.3g}. Try another start, "
                "force such a term, or record where the term bends"
            )
        elif not np.isfinite(stderr[name]):
            cause = (
                "a coefficient can make up for any change of it, or its term is undefined at some "
                "samples once it changes. Write it as a number, or keep a power's base positive"
            )
        elif 4 * stderr[name] > (abs(value) if starts[name] else max(abs(value), 1.0)):
            # Half the value is then within the 95% interval.
            cause = (
                f"it is {value:.3g} ± {stderr[name]:.2g}. Record over a wider range, where its "
                "term bends, or write it as a number"
            )
        else:
            continue
        warnings.append(f"The data cannot fix the constant {name}: {cause}.")
    return warnings
