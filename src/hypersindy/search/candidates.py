"""The models worth weighing: the best of each degree, with and without hidden variables."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hypersindy.errors import InputError
from hypersindy.model.constants import Values, of_kind
from hypersindy.model.fitted import FittedModel
from hypersindy.model.model import Model
from hypersindy.objectives.kalman.coordinates import joined
from hypersindy.objectives.kalman.tracking import Track
from hypersindy.search import prices
from hypersindy.search.descent import climb, restart, settle
from hypersindy.search.events import with_events
from hypersindy.search.forms import SUFFIXES, Hidden, Task, chains_of, of_order, own_direction
from hypersindy.search.lags import likely_delays
from hypersindy.search.optimiser import Fitted
from hypersindy.search.problem import Problem
from hypersindy.search.result import Estimate
from hypersindy.search.sizing import MOST_STATES, sized
from hypersindy.search.starts import blank, borrowed, lifted, relaxing, with_constants
from hypersindy.search.term_search import search_terms
from hypersindy.search.timing import open_delays, retimed
from hypersindy.search.uncertainty import error_modes, standard_errors
from hypersindy.search.variation import Unnamed, varied

_FAR_AHEAD = 0.1  # log-likelihood per measurement
_MOST_HIDDEN = 6


@dataclass(frozen=True, eq=False)
class Candidate:
    """A model whose drift was chosen among the terms up to `order`."""

    problem: Problem
    fitted: Fitted
    hidden: Hidden
    order: float

    @cached_property
    def score(self) -> float:
        form = self.problem.form
        added = len(form.library.variables) - len(form.channels)
        return (
            self.problem.score(self.fitted)
            + prices.HIDDEN * added
            + prices.STEPPED * (not form.continuous)
        )

    @cached_property
    def track(self) -> Track:
        return Track(self.problem.likelihood, self.fitted.values)

    @property
    def degree(self) -> int:
        """The highest order in its drift. A formula counts as not linear."""
        terms, orders = self.problem.form.library.terms, self.problem.orders
        used = [key.term for key in of_kind(self.fitted.values, "drift")]
        return max([1, *(2 if terms[j].expression else int(orders[j]) for j in used)])

    def settled(self) -> "Candidate":
        problem = self.problem.afresh()
        return replace(self, problem=problem, fitted=settle(problem, self.fitted, self.order))

    @property
    def has_events(self) -> bool:
        return bool(of_kind(self.fitted.values, "jump_rate", "outlier_rate"))

    def with_events(self) -> "Candidate":
        fitted = with_events(self.problem, self.fitted, self.order)
        return self if fitted is self.fitted else replace(self, fitted=fitted)

    def estimate(self, inflation: float | None = None) -> Estimate:
        """The `inflation` of the variances is by default what the innovations' memory calls for."""
        inflation = inflation or self.track.inflation
        problem, values = self.problem, self.fitted.values
        means, spreads = self.track.smoothed()
        known = np.isfinite(means + spreads).all(axis=1)
        means, spreads = means[known], spreads[known]
        scatter = np.atleast_2d(np.cov(means.T, bias=True)) + np.diag(np.mean(spreads**2, axis=0))
        ode = replace(joined(problem.form, values), scale=np.abs(means).max(axis=0))
        stderr, constants = standard_errors(problem, self.fitted, inflation)
        model = FittedModel(
            ode,
            "auto",
            "filter",
            stderr=np.pad(stderr, ((0, 0), (0, len(ode.library) - stderr.shape[1]))),
            start=means[0],
            occupancy=(means.mean(axis=0), scatter),
            parameter_stderr=constants,
            log_likelihood=-self.fitted.cost,
        )
        model = problem.likelihood.fitted(values, model)
        modes = error_modes(self.fitted, model.uncertain, inflation)
        model = replace(model, mean_errors=modes)
        return Estimate(model, self.track.residuals(ode), problem.likelihood.samples.data)


Family = list[Candidate]  # one form's, by rising order; only the last has had its noise chosen


def likeliest(families: Iterable[Family]) -> Family:
    return min(families, key=lambda family: family[-1].score)


def explore(
    task: Task, hidden: Hidden, hint: Model | None = None, parent: Candidate | None = None
) -> Family:
    """The search also starts from the moment fit's `hint`, or from a `parent` of a simpler form."""
    problem = task.problem(hidden)
    start = blank(problem)
    chains = list(chains_of(len(problem.form.channels), hidden).values())
    chains += [[parent, column] for column, (parent, _) in task.derived.items()]
    starts = [
        start | relaxing(problem, chains, pace) for pace in ((1.0, 3.0) if chains else (1.0,))
    ]
    families = []
    for delays in _delays(problem):
        opening = [option for start in starts for option in with_constants(problem, start | delays)]
        families.append(
            [Candidate(problem, fit, hidden, order) for order, fit in climb(problem, opening)]
        )
    *simpler, best = likeliest(families)
    if hint is not None and not chains:
        best = _with_hint(best, hint, start)
    if parent is not None and not _is_far_ahead(best, parent):
        problem = problem.afresh()
        values = lifted(problem, parent.problem, parent.fitted.values, chains)
        fitted = search_terms(problem, problem.fit(values))
        best = min(
            best, replace(best, problem=problem, fitted=fitted), key=lambda found: found.score
        )
    problem, fitted = retimed(best.problem, best.fitted)
    best = replace(best, problem=problem, fitted=fitted).settled()
    # Jumps and outliers are dear to try, so most hidden forms get them only from a parent.
    return [*simpler, best.with_events() if not hidden or (parent and parent.has_events) else best]


def _is_far_ahead(found: Candidate, parent: Candidate) -> bool:
    return found.score < parent.score - _FAR_AHEAD * found.problem.likelihood.samples.cells


def _delays(problem: Problem) -> list[Values]:
    keys = open_delays(problem)
    likely = likely_delays(problem.likelihood.samples.data) if keys else []
    guess = {key: likely[key.place] for key in keys if likely[key.place]}
    return [{}, guess] if guess else [{}]


def _with_hint(best: Candidate, hint: Model, start: Values) -> Candidate:
    problems = [best.problem]
    if not (hint.continuous or best.problem.form.exposure):
        problems.append(best.problem.reformed(continuous=False, held_inputs=True, interpolation=()))
    values = start | borrowed(best.problem, hint)
    if set(of_kind(values, "drift")) == set(of_kind(best.fitted.values, "drift")):
        problems = problems[1:]
    found = [replace(best, problem=p, fitted=restart(p, values)) for p in problems]
    return min([best, *found], key=lambda candidate: candidate.score)


def explore_exposure(task: Task, plain: Candidate) -> Family | None:
    """The model of a sensor that averages, if that alone explains the innovations' memory."""
    if (
        task.assumptions.exposure
        or not plain.problem.form.continuous
        or not plain.track.memory.any()
    ):
        return None
    # Averaging correlates neighbouring steps by a quarter at most.
    if not 0 < plain.track.likeness < 0.35 or 2 * len(plain.problem.form.channels) > MOST_STATES:
        return None
    task.budget.tell("the exposure")
    shares = (0.25, 0.5, 0.75, 1.0)
    costs = [plain.problem.reformed(exposure=e).fit(plain.fitted.values).cost for e in shares]
    assumptions = replace(task.assumptions, exposure=shares[int(np.argmin(costs))])
    family = explore(replace(task, assumptions=assumptions), {})
    better = family[-1].score + prices.HIDDEN < plain.score
    return family if better and not family[-1].track.memory.any() else None


def explore_hidden(task: Task, plain: Candidate) -> list[Family]:
    """The forms with hidden variables, for the variables whose innovations show a memory."""
    asked = task.assumptions.hidden
    able = free_variables(task, plain)
    needy = [i for i in able if plain.track.memory[i] or i in task.wandering]
    needy = needy or (able if asked != "auto" else [])
    # Where not all can have one, those with the strongest memory come first.
    room = max(0, min(_MOST_HIDDEN, MOST_STATES - len(task.samples.seen)))
    needy = sorted(sorted(needy, key=lambda i: -plain.track.echoes[i])[:room])
    kinds = ("inertia", "memory") if asked == "auto" else (asked,)
    families: list[Family] = []

    def tried(options: Sequence[Hidden], parent: Candidate = plain) -> Candidate:
        before = len(families)
        for hidden in options:
            known = [plain.hidden, *(family[-1].hidden for family in families)]
            if (
                hidden not in known
                and not (task.budget.is_spent and families)
                and is_named_freely(task, hidden)
                and (fitting := sized(task, hidden))
            ):
                task.budget.tell(", ".join(sorted(set(hidden.values()))))
                families.append(explore(fitting, hidden, parent=parent))
        if families[before:] and not parent.has_events:  # unfitted jumps would pass for memory
            new = likeliest(families[before:])
            # With inputs, a model that leaves a memory is going to give way to the free run.
            if not (task.samples.data.inputs and new[-1].track.memory.any()):
                new[-1] = new[-1].with_events()
        return likeliest([[plain], *families])[-1]

    best = tried([dict.fromkeys(needy, kind) for kind in kinds])
    # One variable's hidden part can leave its mark on the others, or be masked by them.
    for i in able if len(able) > 1 and needy else ():
        rest = {j: kind for j, kind in best.hidden.items() if j != i}
        if i in best.hidden or best.track.memory[i]:
            best = tried([rest, *(rest | {i: kind} for kind in kinds)])
    second = [family[-1] for family in families if "inertia" in family[-1].hidden.values()]
    if second and best.hidden and best.track.memory.any():
        best = min(second, key=lambda found: found.score)
        unexplained = [
            i for i, kind in best.hidden.items() if kind == "inertia" and best.track.memory[i]
        ]
        tried([{**best.hidden, **dict.fromkeys(unexplained, "third order")}], best)
    return [family for family in families if math.isfinite(family[-1].score)]


def explore_variation(task: Task, families: list[Family]) -> list[Family]:
    """With constants that vary between trials, in the first form and in the likeliest.

    If the user named those constants, only such models are left.
    """
    varies, found, refusals = task.assumptions.varies, [], []
    best = likeliest(families)
    for family in [families[0], *[best] * (best is not families[0])]:
        # Terms of a higher order may be there only to stand in for the differences.
        top = family[-1]
        starts = {c.degree: c.fitted.values for c in (top if top.hidden else family[0], top)}
        try:
            result = varied(top.problem, list(starts.values()), varies, top.order, best[-1].score)
        except Unnamed as refusal:
            refusals.append(refusal)
            continue
        found += [[replace(top, problem=result.problem, fitted=result.fitted)]] if result else []
    if refusals and not found:
        raise refusals[0]
    return families + found if isinstance(varies, str) or not found else found


def explore_order(task: Task, plain: Candidate, order: int) -> Family:
    """The form in which every variable's equation has the `order` that was asked for."""
    hidden = of_order(free_variables(task, plain), order)
    if not is_named_freely(task, hidden) or not (fitting := sized(task, hidden)):
        raise InputError(
            f"order={order} needs hidden variables such as x_dot, and they are too many or a "
            "column has such a name. Lower the order, fit fewer variables, or rename that column."
        )
    return explore(fitting, hidden, parent=plain if order == 2 else None)


def free_variables(task: Task, plain: Candidate) -> list[int]:
    """Those that have an equation of their own, to which a hidden variable can be added."""
    problem = plain.problem
    return [
        i
        for i, rows in enumerate(task.samples.seen)
        if own_direction(problem.form.directions, i) in problem.moving and len(rows)
    ]


def is_named_freely(task: Task, hidden: Hidden) -> bool:
    data = task.samples.data
    names = {data.variables[i] + suffix for i, kind in hidden.items() for suffix in SUFFIXES[kind]}
    return not names & {*data.variables, *data.inputs, *task.spec.parameters}
