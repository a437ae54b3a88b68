"""When an input acts: its dead time, and whether it is held between samples."""

import math

from hypersindy.model.constants import Key, Values, of_kind
from hypersindy.search.noise_search import pruned
from hypersindy.search.optimiser import Fitted
from hypersindy.search.problem import Problem
from hypersindy.search.term_search import search_terms

_WHOLE = 3.0  # the log-likelihood by which a fraction of a step must beat a whole number


def open_delays(problem: Problem) -> list[Key]:
    keys = (Key("delay", i) for i in range(len(problem.form.inputs)))
    return [key for key in keys if key not in problem.form.fixed]


def retimed(problem: Problem, best: Fitted) -> tuple[Problem, Fitted]:
    """The better of held and gliding inputs, each with the delays that it earns."""
    if not (problem.form.inputs and problem.form.continuous) or not math.isfinite(best.cost):
        return problem, best
    problem.budget.tell("the inputs' timing")
    dt, keys = problem.likelihood.samples.data.dt, open_delays(problem)
    other = problem.reformed(held_inputs=not problem.form.held_inputs)
    # Holding an input delays it by half a step on average.
    shifts = {problem: 0.0, other: -dt / 2 if other.form.held_inputs else dt / 2}
    found = []
    for option, shift in shifts.items():
        delays: Values = {key: max(best.values.get(key, 0.0) + shift, 0.05 * dt) for key in keys}
        fitted = pruned(option, search_terms(option, option.fit(best.values | delays)))
        found.append((option, fitted))
    return min([(problem, best), *found], key=lambda pair: pair[0].score(pair[1]))


def rounded(problem: Problem, best: Fitted) -> tuple[Problem, Fitted]:
    """Fix each delay at a whole number of steps, unless the data say otherwise."""
    dt = problem.likelihood.samples.data.dt
    for key in of_kind(best.values, "delay"):
        whole = problem.reformed(
            fixed=problem.form.fixed | {key: round(best.values[key] / dt) * dt}
        )
        fitted = whole.fit({other: v for other, v in best.values.items() if other != key})
        if fitted.cost < best.cost + _WHOLE:
            problem, best = whole, fitted
    return problem, best
