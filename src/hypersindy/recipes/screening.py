"""What the recipes do with a library that is too large to list."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from hypersindy.data.trajectories import Trajectories
from hypersindy.errors import InputError
from hypersindy.findings import worded
from hypersindy.language.expansion import MAX_TERMS
from hypersindy.model.seasons import season_names, season_values
from hypersindy.model.spec import LibrarySpec
from hypersindy.search.result import Estimate
from hypersindy.search.screening.fit import fit_screened
from hypersindy.search.screening.shortlists import Offer

_MOST_FILLED = 0.1  # of the cells. A filled cell has no noise of its own, and knows the next one
_LOST_ROWS = 0.2  # the share beyond which it is better to fill cells than to leave out their rows


def is_listable(spec: LibrarySpec, data: Trajectories) -> bool:
    return spec.counts((*data.variables, *data.inputs))[-1] <= MAX_TERMS


def whole_rows(data: Trajectories) -> Trajectories:
    """Among many variables few rows are whole, so scattered empty cells are filled in."""
    empty = np.isnan(data.states)
    if empty.any(axis=1).mean() <= _LOST_ROWS:
        return data.complete()
    if (shares := empty.mean(axis=0)).max() > 3 * _MOST_FILLED or shares.mean() > _MOST_FILLED:
        if len(whole := data.complete()):
            return whole
        raise InputError(
            f"No row holds all {len(data.variables):,} variables, and too many cells are empty to "
            f"fill in: {shares.max():.0%} of {data.variables[shares.argmax()]!r}. Leave out the "
            "columns with the most gaps (system.columns)."
        )
    points = np.hstack([data.filled(), data.controls])
    warning = worded("filled_cells", share=shares.mean())
    return replace(data, points=points, warnings=(*data.warnings, warning)).complete()


def by_screening(
    data: Trajectories,
    spec: LibrarySpec,
    scheme: str,
    periods: Sequence[float],
    tell: Callable[[str], None],
) -> Estimate:
    """The seasons are offered as inputs are. A library that can be listed is given in full."""
    if periods:
        points = np.hstack([data.points, season_values(periods, data.clock_times)])
        data = replace(data, points=points, inputs=(*data.inputs, *season_names(periods)))
    fit = fit_screened(data, Offer.of(spec, data.variables, data.inputs), scheme, tell)
    ode, stderr = replace(fit.model.ode, periods=tuple(periods)), fit.model.stderr
    if is_listable(spec, data):
        whole = spec.build(data.variables, data.inputs)
        places = {name: j for j, name in enumerate(whole.names)}
        whole = whole.extended(term for term in ode.library.terms if term.name not in places)
        places = {name: j for j, name in enumerate(whole.names)}
        positions = [places[name] for name in ode.library.names]
        ode = ode.over(whole, dict(enumerate(positions)))
        stderr = np.zeros((len(ode.variables), len(whole)))
        stderr[:, positions] = fit.model.stderr
    return fit.amended(ode=ode, stderr=stderr)


def screened_library(data: Trajectories, spec: LibrarySpec) -> tuple[LibrarySpec, list[str]]:
    """The terms that regression finds in each equation's drift or noise, and its warnings."""
    fit = fit_screened(data, Offer.of(spec, data.variables, data.inputs)).model
    ode, names = fit.ode, np.array(fit.ode.library.names)[fit.ode.asked]
    used = ((ode.mean != 0) | (ode.std != 0))[:, ode.asked]
    screened = {name: names[row].tolist() for name, row in zip(ode.variables, used, strict=True)}
    if not used.any():
        raise InputError("Screening found no term to train on. Record for longer.")
    return replace(spec, screened=screened), list(fit.warnings)
