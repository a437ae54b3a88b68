"""When an input acts: its dead time, and what it does between samples."""

import math

from hypersindy.model.constants import Key, Values, of_kind
from hypersindy.model.model import GLIDING, HELD, WAYS
from hypersindy.search.forms import mostly_steady
from hypersindy.search.noise_search import pruned
from hypersindy.search.optimiser import Fitted
from hypersindy.search.problem import Problem
from hypersindy.search.term_search import search_terms

_CHANGE = 1.0  # by which another way must win. With feedthrough, held and gliding inputs tie
_WHOLE = 3.0  # the log-likelihood by which a fraction of a step must beat a whole number


def open_delays(problem: Problem) -> list[Key]:
    keys = (Key("delay", i) for i in range(len(problem.form.inputs)))
    return [key for key in keys if key not in problem.form.fixed]


def retimed(problem: Problem, best: Fitted) -> tuple[Problem, Fitted]:
    """With each input held, gliding or band-limited as fits best, and the delays that they earn."""
    if not (problem.form.inputs and problem.form.continuous) or not math.isfinite(best.cost):
        return problem, best
    problem.budget.tell("the inputs' timing")
    data, ways = problem.likelihood.samples.data, problem.form.ways

    def score(pair: tuple[Problem, Fitted]) -> float:
        return pair[0].score(pair[1]) + _CHANGE * (pair[0].form.ways != ways)

    def fitted_as(other: tuple[str, ...]) -> tuple[Problem, Fitted]:
        delays: Values = {}
        for key in open_delays(problem):
            # Holding an input delays it by half a step on average.
            shift = ((ways[key.place] == HELD) - (other[key.place] == HELD)) * data.dt / 2
            delays[key] = max(best.values.get(key, 0.0) + shift, 0.05 * data.dt)
        option = problem if other == ways else problem.reformed(interpolation=other)
        return option, pruned(option, option.fit(best.values | delays))

    found = [fitted_as(ways)]
    for i, column in enumerate(data.controls.T):
        others = min(found, key=score)[0].form.ways
        offered = (HELD, GLIDING) if mostly_steady(column) else WAYS
        found += [fitted_as((*others[:i], w, *others[i + 1 :])) for w in offered if w != others[i]]
    # False terms may have made up for a wrong way, so the best other one is searched too.
    searched = [
        (option, pruned(option, search_terms(option, fitted)))
        for option, fitted in (found[0], min(found[1:], key=score))
    ]
    return min([(problem, best), *searched], key=score)


def rounded(problem: Problem, best: Fitted, lead: float = _WHOLE) -> tuple[Problem, Fitted]:
    """Fix each delay at a whole number of steps, unless the data say otherwise."""
    dt = problem.likelihood.samples.data.dt
    for key in of_kind(best.values, "delay"):
        whole = problem.reformed(
            fixed=problem.form.fixed | {key: round(best.values[key] / dt) * dt}
        )
        fitted = whole.fit({other: v for other, v in best.values.items() if other != key})
        if fitted.cost < best.cost + lead:
            problem, best = whole, fitted
    return problem, best
