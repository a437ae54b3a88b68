"""Written equations of more variables than the filter can follow, fitted by regression.

Each written term whose weight holds a constant is first given a coefficient of its own. The
constants are then those whose weights come nearest to these: minimum distance estimation.
"""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hypersindy.arrays import Array, thinned
from hypersindy.assumptions import Assumptions
from hypersindy.data.trajectories import Trajectories
from hypersindy.language.equations import Equations
from hypersindy.model.constants import Key, Values, of_kind
from hypersindy.model.fitted import FittedModel
from hypersindy.model.model import Model
from hypersindy.model.sources import IndependentSources
from hypersindy.model.spec import LibrarySpec
from hypersindy.objectives.objective import Information
from hypersindy.search.optimiser import covariance, fit_values
from hypersindy.search.prices import MOST_STATES
from hypersindy.search.regression.constants import constant_warnings
from hypersindy.search.result import Estimate
from hypersindy.search.screening.fit import fit_screened
from hypersindy.search.screening.shortlists import Offer

_FEWEST_STEPS = 100  # a shorter table is matched as a whole, however wide
_NUDGE = 1e-6  # of a constant's size


def suits_regression(
    model: Model, data: Trajectories, spec: LibrarySpec, given: Assumptions
) -> bool:
    """Whether a model is too wide for the filter, and holds nothing that needs it."""
    noisy = Counter(key.place for key in of_kind(model.fixed, "noise"))
    return (
        len(model.variables) > MOST_STATES
        and len(data.rows_with(0, 1)) >= _FEWEST_STEPS
        and model.is_direct
        and model.direct == len(model.variables)
        and not (model.doses or model.starts or model.exposure or model.library.parameters)
        and not (given.exposure or any(given.named_delays.values()))
        and isinstance(given.varies, str)
        and not (spec.expressions and spec.parameters)
        and not any(model.fixed[key] for key in of_kind(model.fixed, "delay"))
        and all(
            key.kind == "drift" or (key.kind == "noise" and noisy[key.place] == 1)
            for key in model.ties
        )
    )


def fit_written_many(
    model: Model,
    read: Equations,
    data: Trajectories,
    spec: LibrarySpec,
    masks: tuple[Array, Array],
    tell: Callable[[str], None],
) -> Estimate:
    """The `model`'s library is an outline, of which the `masks` say what is allowed and forced."""
    library, (allowed, forced) = model.library, masks
    points = np.hstack([data.points, model.clock(data.clock_times)])
    timed = replace(data, points=points, inputs=library.inputs)
    reach = np.zeros((len(library.variables), len(library.symbols)), dtype=bool)
    for equation in (equation for equation in read.equations if equation.search is not None):
        names = (
            library.symbols
            if equation.search == (*read.variables, *read.inputs)
            else equation.search
        )
        reach[library.variables.index(equation.variable)] = np.isin(library.symbols, names or ())
    reach &= np.array(library.symbols) != read.time
    tied = np.zeros_like(allowed)
    for key in of_kind(model.ties, "drift"):
        tied[key.place, key.term] = True
    offer = Offer(
        library, allowed, forced, reach, spec.degree, spec.counts(library.symbols), spec.angles
    )
    scheme = "auto" if model.continuous else "forward"
    loose = replace(offer, allowed=allowed | tied, forced=forced | tied, fixed=model.mean * ~tied)
    fit, errors = fit_screened(timed, loose, scheme, tell), {}
    starts = model.parameters
    if model.ties:
        best = fit_values(_Distance.of(model, fit), dict(enumerate(starts.values())), settled=1e-6)
        model = model.with_values({Key("constant", k): value for k, value in best.values.items()})
        spread = np.sqrt(np.abs(np.diag(covariance(best.information))))
        errors = dict(zip(starts, spread.tolist(), strict=True))
        if tied.any():
            fit = fit_screened(timed, replace(offer, fixed=model.mean), scheme, tell)
    ode, stderr = _joined(model, read, fit.model)
    warnings = (*constant_warnings(ode.parameters, starts, errors), *fit.model.warnings)
    fit = fit.amended(ode=ode, stderr=stderr, warnings=warnings, parameter_stderr=errors)
    return replace(fit, data=data)


@dataclass(frozen=True, eq=False)
class _Distance:
    """How far the `model`'s ties lie from their `targets`, each a value and its standard error."""

    model: Model
    targets: Mapping[Key, tuple[float, float]]

    @classmethod
    def of(cls, model: Model, estimate: Estimate) -> "_Distance":
        fit, points = estimate.model, estimate.residuals.points
        assert fit.stderr is not None
        places = {name: j for j, name in enumerate(fit.ode.library.names)}
        sample = thinned(points, 2000)
        variances, targets = fit.ode.variances(sample).mean(axis=0) / model.dt, {}
        for key in model.ties:
            if key.kind == "noise":
                power = np.mean(model.library.subset([key.term])(sample) ** 2)
                size = np.sqrt(variances[key.place] / power)
                targets[key] = size, (size or 1.0) / np.sqrt(2 * len(points))
            elif (j := places.get(model.library.terms[key.term].name)) is not None:
                value = fit.ode.mean[key.place, j]
                targets[key] = value, max(fit.stderr[key.place, j], 1e-9 * abs(value)) or np.inf
        return cls(model, targets)

    def information(self, values: dict[int, float], others: Sequence[int] = ()) -> Information[int]:
        named = dict(zip(self.model.names, values.values(), strict=True))
        places = {name: k for k, name in enumerate(named)}
        left, slopes = np.zeros(len(self.targets)), np.zeros((len(self.targets), len(named)))
        for row, (key, (target, error)) in enumerate(self.targets.items()):
            tie = self.model.ties[key]
            own = {name: named[name] for name, _ in tie.parameters}
            weight = tie.evaluate((), parameters=own)
            left[row] = (target - weight) / error
            for name, value in own.items():
                nudge = _NUDGE * (abs(value) or 1.0)
                moved = tie.evaluate((), parameters=own | {name: value + nudge})
                slopes[row, places[name]] = (moved - weight) / nudge / error
        ends = np.array([self.model.ranges.get(name, (-np.inf, np.inf)) for name in named]).T
        low, high = ends - list(named.values())
        cost = float(np.nan_to_num(left @ left / 2, nan=np.inf))
        gram, gradient = slopes.T @ slopes, slopes.T @ left
        return Information(
            cost, tuple(values), np.eye(len(named)), gram, gradient, low=low, high=high
        )


def _joined(model: Model, read: Equations, fit: FittedModel) -> tuple[Model, Array]:
    """The written `model` with all that the `fit` found of what it left open, and the errors."""
    used = sorted({0, *(key.term for key in model.values)} - {-1})
    model = model.over(model.library.subset(used), {j: k for k, j in enumerate(used)})
    names = set(model.library.names)
    library = model.library.extended(t for t in fit.ode.library.terms if t.name not in names)
    places = {name: j for j, name in enumerate(library.names)}
    positions = [places[name] for name in fit.ode.library.names]
    stated = {model.variables.index(e.variable) for e in read.equations if e.noise is not None}
    found: Values = {}
    sources: dict[int, int] = {}
    for key, value in fit.ode.over(library, dict(enumerate(positions))).free.items():
        if key.kind == "noise" and key.place not in stated:
            source = sources.setdefault(key.source, model.law.count + len(sources))
            found[key._replace(source=source)] = value
        elif key.kind in ("drift", "sensor"):
            found[key] = value
    stderr = np.zeros((len(model.variables), len(library)))
    stderr[:, positions] = fit.stderr
    ode = replace(
        model,
        library=library,
        free=model.free | {key: value for key, value in found.items() if key not in model.fixed},
        law=IndependentSources.gaussian(model.law.count + len(sources)),
        scale=fit.ode.scale,
        held_inputs=model.held_inputs or fit.ode.held_inputs,
    )
    return ode, stderr
