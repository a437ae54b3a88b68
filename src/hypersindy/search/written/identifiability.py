"""How well the data fix a written model's constants, and warnings where they do not."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri, stdtr

from hypersindy.arrays import Array, linked
from hypersindy.findings import worded
from hypersindy.model.constants import Key, of_kind
from hypersindy.model.fitted import erred
from hypersindy.model.intervals import interval
from hypersindy.objectives.kalman.tracking import Track
from hypersindy.search.optimiser import Fitted, covariance
from hypersindy.search.prices import RIVAL
from hypersindy.search.problem import Problem
from hypersindy.search.written.multistart import Optima
from hypersindy.search.written.profiles import Profile, profiles

_BETTER = 0.1  # log-likelihood, by which a profile must beat the fit for it to be taken up again
_POLISHED = 1e-4  # log-likelihood; the constants are then within 1.5% of their errors
_FAINT = 1e-4  # of a constant's likely size
_EXCESS = 1.5  # times the loss that one standard error should bring
_WIDEST, _MOST_SHORTENINGS = 30.0, 6  # of a mode, in its constants' own sizes
_MOST_RIVALS = 6
_APART = 0.05  # a relative difference, below which two optima tell the same story


@dataclass(frozen=True, eq=False)
class Assessment:
    """The `fitted` model, which its `profiles` may have improved.

    Attributes:
        inflation: Of the variances, for spreads that were fitted and for errors that are alike.
    """

    fitted: Fitted
    inflation: float
    profiles: dict[str, Profile]
    notes: list[str]
    warnings: list[str]


def assessed(problem: Problem, best: Fitted, optima: Optima) -> Assessment:
    form, found = problem.form, dict[str, Profile]()
    for _ in range(3):
        best = _off_zero(problem, problem.fit_all([best.values], rounds=60, settled=_POLISHED)[0])
        deviations = _deviations(problem, best)
        found = profiles(problem.likelihood, form, best, deviations)
        passed = min((f for p in found.values() for f in p.fits), key=_cost, default=best)
        if passed.cost > best.cost - _BETTER:
            break
        best = passed
    spans = {name: interval(each.points) for name, each in found.items()}
    ends = {name: form.range_of(Key("constant", k)) for k, name in enumerate(form.names)}
    # An end at zero says only that a term may be absent.
    sides = {
        name: [
            k
            for k in (0, 1)
            if ends[name][k] and math.isclose(spans[name][k], ends[name][k], rel_tol=1e-3)
        ]
        for name in ends
        if name in found
    }
    warnings = _open_warnings(found, spans, sides) or _rival_warnings(problem, best, optima, spans)
    notes = [
        f"The fit ran from {optima.tried} starts, of which {optima.agreeing} reached the best."
    ]
    if rough := [name for name, each in found.items() if each.is_rough]:
        notes.append(
            f"The intervals of {_listed(rough)} rest partly on a parabola, since the profile was "
            "too slow or too rough to follow."
        )
    if optima.agreeing < 2 and not of_kind(best.values, "variance"):
        warnings.append(worded("lone_optimum", starts=optima.tried))
    return Assessment(best, deviations(0.5) ** -2, found, notes, warnings)


def _off_zero(problem: Problem, best: Fitted) -> Fitted:
    """A needless constant's logarithm sinks without end, and no profile would climb back."""
    for key in of_kind(best.values, "constant"):
        least, value = _FAINT * problem.likelihood.scales.constants[key.place], best.values[key]
        if 0 < abs(value) < least and 0 in problem.form.range_of(key):
            lifted = problem.fit(best.values | {key: math.copysign(least, value)}, rounds=0)
            best = lifted if lifted.cost < best.cost + _BETTER / 10 else best
    return best


def likely_errors(
    problem: Problem, best: Fitted, uncertain: list[Key], inflation: float
) -> Array | None:
    """As `error_modes`, with each shortened until the fit along it is as good as it promises.

    With few rows the quadratic picture holds only nearby, and draws beyond that fit nothing.
    """
    keys, information = list(best.values), best.information
    if not set(keys) & set(uncertain):
        return None
    sizes, axes = np.linalg.eigh(covariance(replace(information, basis=np.eye(len(keys)))))
    modes = (information.basis @ axes * np.sqrt(inflation * np.clip(sizes, 0, _WIDEST**2))).T
    for mode in modes:
        for _ in range(_MOST_SHORTENINGS):
            costs = []
            for sign in (-1, 1):
                moves = zip(best.values.items(), sign * mode, strict=True)
                moved = {k: float(erred(problem.form, k, v, e, abs(e))) for (k, v), e in moves}
                costs.append(problem.information(moved, []).cost)
            excess = (np.mean(costs) - best.cost) / (inflation / 2)
            if excess < _EXCESS:
                break
            mode *= max(0.2, excess**-0.35) if math.isfinite(excess) else 0.2
    columns = [modes[:, keys.index(k)] if k in keys else np.zeros(len(keys)) for k in uncertain]
    return np.linalg.qr(np.column_stack(columns)).R


def _cost(fitted: Fitted) -> float:
    return fitted.cost


def _deviations(problem: Problem, best: Fitted) -> Callable[[float], float]:
    """From a loss of log-likelihood to the normal score that is as unlikely.

    Where the noise's size is fitted too, few measurements make the loss that of Student's t. With n
    of them and p constants, t² = (n − p)(exp(2 loss / n) − 1).
    """
    form, count = problem.form, problem.likelihood.samples.cells
    alike = Track(problem.likelihood, best.values).inflation
    spreads = {name for c in form.channels if c.spread for name in c.spread.formula.names}
    sizes = [k for k in best.values if k.kind in ("sensor", "relative", "variance")]
    sizes += [k for k in of_kind(best.values, "constant") if form.names[k.place] in spreads]
    left = max(count - len(best.values) + len(sizes), 1)

    def deviations(loss: float) -> float:
        if not sizes or left > 1000:
            return math.sqrt(2 * loss / alike)
        t = math.sqrt(left * math.expm1(min(2 * loss / alike / count, 50)))
        return float(-ndtri(max(stdtr(left, -t), 1e-300)))

    return deviations


def _open_warnings(
    found: dict[str, Profile], spans: dict[str, tuple[float, float]], sides: dict[str, list[int]]
) -> list[str]:
    groups = linked({name, *found[name].partners} for name in sides if found[name].partners)
    order = [*found]
    warnings = [
        worded("combination", names=_listed(sorted(group, key=lambda n: ([*order, n].index(n), n))))
        for group in groups
    ]
    lone = []
    for name in (name for name in sides if sides[name] and not any(name in g for g in groups)):
        low, high = spans[name]
        bound = f"at most {high:.3g}" if sides[name] == [0] else f"at least {low:.3g}"
        lone.append(f"{name} ({'not at all' if len(sides[name]) > 1 else 'it is ' + bound})")
    if lone:
        warnings.append(worded("open_interval", names=_listed(lone)))
    return warnings


def _rival_warnings(
    problem: Problem, best: Fitted, optima: Optima, spans: dict[str, tuple[float, float]]
) -> list[str]:
    """A second optimum that fits about as well, and lies outside the intervals."""
    form, named = problem.form, problem.form.parameters_with(best.values)

    def apart(fitted: Fitted) -> dict[str, float]:
        return {
            name: value
            for name, value in form.parameters_with(fitted.values).items()
            if not spans[name][0] <= value <= spans[name][1]
            and abs(value - named[name]) > _APART * abs(named[name])
        }

    near = [f for f in sorted(optima.fits, key=_cost) if f.cost < optima.best.cost + RIVAL]
    for other in [fitted for fitted in near if apart(fitted)][:_MOST_RIVALS]:
        shared = {key: other.values.get(key, value) for key, value in best.values.items()}
        rival = problem.fit(other.values if of_kind(other.values, "between") else shared)
        # A spread, or the amplitude of a noise, fits as well with either sign.
        moved = {n: v for n, v in apart(rival).items() if not spans[n][0] <= -v <= spans[n][1]}
        if rival.cost < best.cost + RIVAL and moved:
            listed = _listed([f"{name} = {value:.4g}" for name, value in moved.items()])
            advice, gap = "State ranges that rule one of them out.", abs(rival.cost - best.cost)
            return [worded("second_optimum", statistic=gap, values=listed, advice=advice)]
    return []


def _listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
