"""Which candidate to give: the likeliest, unless it is plainly not the truth.

Where no model is true, the likelihood rewards whatever helps the next step, and picks nonlinear
terms that fail just outside the range that they saw. Forecasts on left-out rows then decide.
Forecasts cannot resolve a weak true term, so they never overrule a model that passes its checks.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.backtest import Thirds
from hypersindy.dynamics.rates import is_stable_and_linear
from hypersindy.dynamics.replay import free_runs
from hypersindy.findings import worded
from hypersindy.model.constants import of_kind
from hypersindy.model.fitted import FittedModel
from hypersindy.objectives.kalman.coordinates import joined
from hypersindy.objectives.kalman.samples import Samples
from hypersindy.search.candidates import Candidate, Family
from hypersindy.search.optimiser import refitted

_FORMS = 4  # the likeliest few
_FREE_PATHS, _FREE_RUN = 64, 1500  # paths, and their steps
_OUTSIDE = 2.0  # spreads beyond the data's range, where a path has left it
_LEAVING = 0.25  # the share of a sound model's paths that may do so
_CLEAR = 0.05  # of the forecast error: what it takes to overrule a model whose errors are white


@dataclass(frozen=True, eq=False)
class Choice:
    candidate: Candidate
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def choose(families: list[Family]) -> Choice:
    families = sorted(families, key=lambda family: family[-1].score)[:_FORMS]
    likeliest = families[0][-1]
    test, budget = _Comparison(likeliest.problem.likelihood.samples), likeliest.problem.budget
    if not (test.is_possible and (fault := fault_of(likeliest))):
        return Choice(likeliest)
    lead = 0.0 if likeliest.track.memory.any() else _CLEAR
    budget.tell("forecasts")
    pool = _pool(families[: 2 if budget.is_spent else _FORMS])
    errors = dict(zip(pool, budget.map(test.error_of, pool), strict=True))
    chosen = min(pool, key=lambda member: errors[member] - lead * (member is likeliest))
    compared = (
        f"{len(pool)} models were compared by forecasts of up to {test.horizon} steps on left-out "
        f"rows, because the likeliest fails a check: {fault}."
    )
    if chosen is likeliest or not math.isfinite(errors[chosen]):
        return Choice(likeliest, (f"{compared} None was clearly better.",))
    gain = -math.expm1(errors[chosen] - errors[likeliest])
    note = f"{compared} This one was taken: its errors are {gain:.1%} smaller."
    return Choice(chosen, (note,), (worded("chosen_by_forecasts"),))


def fault_of(candidate: Candidate) -> str | None:
    """Why it is plainly not the truth, as a clause."""
    if candidate.track.memory.any():
        return "its successive errors are alike"
    if _Comparison(candidate.problem.likelihood.samples).leaving(candidate) > _LEAVING:
        return "its paths leave the range of the data"
    return None


class _Comparison(Thirds):
    def __init__(self, samples: Samples) -> None:
        data = replace(samples.data, starts=samples.firsts)  # on over short gaps
        super().__init__(data, 1.5 / (samples.rates.min() * data.dt), samples.data)
        self.samples = samples

    def leaving(self, candidate: Candidate) -> float:
        """The share of paths that leave the data's range within the data's own span."""
        model = candidate.estimate().model
        if is_stable_and_linear(model.ode, candidate.problem.likelihood.scales.cloud):
            return 0.0
        paths = free_runs(model, self.data, _FREE_PATHS, _FREE_RUN)
        values, room = self.samples.values, _OUTSIDE * self.samples.spread
        outside = (paths < np.fmin.reduce(values) - room) | (paths > np.fmax.reduce(values) + room)
        outside &= ~np.isin(self.data.variables, list(self.data.angles))
        return float((outside | np.isnan(paths)).any(axis=(1, 2)).mean())

    def error_of(self, candidate: Candidate) -> float:
        likelihood = candidate.problem.likelihood

        def refit(model: FittedModel, training: Trajectories) -> FittedModel:
            own = likelihood.on(Samples(training))
            values = refitted(own, candidate.fitted.values)
            ode = replace(joined(likelihood.form, values), scale=model.ode.scale)
            return own.fitted(values, replace(model, ode=ode, mean_errors=None))

        return self.error(candidate.estimate().model, refit)


def _pool(families: list[Family]) -> list[Candidate]:
    """Each form's best of each order."""
    pool: list[Candidate] = []
    for *simpler, top in families:
        members = {frozenset(of_kind(top.fitted.values, "drift")): top}
        for member in simpler:
            if (drift := frozenset(of_kind(member.fitted.values, "drift"))) not in members:
                members[drift] = member if member.problem.budget.is_spent else member.settled()
        pool += members.values()
    return [member for member in pool if math.isfinite(member.score)]
