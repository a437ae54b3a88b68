"""Which candidate to give: the likeliest, unless it is plainly not the truth.

Where no model is true, the likelihood rewards whatever helps the next step, and picks nonlinear
terms that fail just outside the range that they saw. Forecasts on left-out rows then decide.
Forecasts cannot resolve a weak true term, so they never overrule a model that passes its checks.
"""

import math
from dataclasses import dataclass, replace

from hypersindy.objectives.kalman.form import Key, of_kind
from hypersindy.search.backtest import Trial
from hypersindy.search.candidates import Candidate, Family
from hypersindy.search.term_search import candidates

_FORMS = 4  # the likeliest few
_LEAVING = 0.25  # the share of a sound model's paths that may leave the data's range
# Shares of the forecast error. Within the first, a linear model is the safer one. The second is
# what it takes to overrule a model whose errors show no fault.
_TIE, _CLEAR = 0.01, 0.05


@dataclass(frozen=True, eq=False)
class Choice:
    candidate: Candidate
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def choose(families: list[Family]) -> Choice:
    families = sorted(families, key=lambda family: family[-1].score)[:_FORMS]
    likeliest = families[0][-1]
    trial, budget = Trial(likeliest.problem.likelihood.samples), likeliest.problem.budget
    if trial.is_possible and likeliest.track.memory.any():
        fault, lead = "its successive errors are alike", 0.0
    elif trial.is_possible and trial.leaving(likeliest) > _LEAVING:
        fault, lead = "its paths leave the range of the data", _CLEAR
    else:
        return Choice(likeliest)
    budget.tell("forecasts")
    pool = _pool(families[: 2 if budget.is_spent else _FORMS])
    errors = dict(zip(pool, budget.map(trial.error, pool), strict=True))
    chosen = min(pool, key=lambda c: errors[c] + _TIE * (c.degree > 1) - lead * (c is likeliest))
    compared = (
        f"{len(pool)} models were compared by forecasts of up to {trial.horizon} steps on left-out "
        f"rows, because the likeliest is in doubt: {fault}."
    )
    if chosen is likeliest or not math.isfinite(errors[chosen]):
        return Choice(likeliest, (f"{compared} None was clearly better.",))
    gain = -math.expm1(errors[chosen] - errors[likeliest])
    reason = f"its errors are {gain:.0%} smaller" if gain > _TIE else "it is as good, and simpler"
    warning = (
        "These terms were chosen for their forecasts, since no model passed its checks. Read them "
        "as a description of the data, and not as their law. If you know the form of a term, add "
        "it to library.expressions."
    )
    return Choice(chosen, (f"{compared} This one was taken: {reason}.",), (warning,))


def _pool(families: list[Family]) -> list[Candidate]:
    """Each form's best of each order, and its model with every linear term."""
    pool: list[Candidate] = []
    for *simpler, top in families:
        members = {frozenset(of_kind(top.fitted.values, "drift")): top}
        for member in simpler:
            if (drift := frozenset(of_kind(member.fitted.values, "drift"))) not in members:
                members[drift] = member if member.problem.budget.is_spent else member.settled()
        linear = min(members.values(), key=lambda member: member.degree)
        pool += [*members.values(), *_filled(linear)]
    return [member for member in pool if math.isfinite(member.score)]


def _filled(linear: Candidate) -> list[Candidate]:
    """Weak linear terms cost a forecast little, and without them it may never settle."""
    problem, terms = linear.problem, linear.problem.form.library.terms
    missing: list[Key] = [
        key
        for key in candidates(problem, linear.fitted.values, 1)
        if terms[key.term].degree <= 1 and not terms[key.term].expression
    ]
    if not missing or linear.degree > 1:
        return []
    return [replace(linear, fitted=problem.fit(linear.fitted.values | dict.fromkeys(missing, 0.0)))]
