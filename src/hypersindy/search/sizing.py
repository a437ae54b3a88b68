"""Cut a task down to what the filter can search in reasonable time."""

from dataclasses import replace

import numpy as np

from hypersindy.data.rows import spread_out
from hypersindy.errors import InputError
from hypersindy.model.model import Model
from hypersindy.objectives.kalman.samples import Samples
from hypersindy.search.forms import SUFFIXES, Hidden, Task
from hypersindy.search.prices import MOST_STATES

SEARCHED_ROWS = 50_000
_FEWEST_ROWS = 5000
# In `Problem.work`'s count, for scoring every term once. The smaller is about a CPU second.
_COMFORTABLE, _BEARABLE = 4e7, 2e8
_STRETCHES = 8
_DRIVEN_READINGS, _MEMORIES = 5000, 60  # or up to twice as many, to span so many correlation times


def sized(task: Task, hidden: Hidden, hint: Model | None = None) -> Task | None:
    """`task`, or else with only the linear terms and the `hint`'s. None if that is too much."""
    added = sum(len(SUFFIXES[kind]) for kind in hidden.values())
    if len(task.samples.data.variables) + added > MOST_STATES:
        return None
    rows = len(task.samples) if hidden else min(len(task.samples), _FEWEST_ROWS)
    terms = {} if hint is None else _terms_of(hint)
    for option in task, replace(task, screened=terms):
        try:
            work = option.problem(hidden).work * rows
        except InputError:
            if not hidden:
                raise
            return None  # the library would be too large with more variables
        if work <= (_COMFORTABLE if option.screened is None else _BEARABLE):
            return option
    return None


def _terms_of(ode: Model) -> dict[str, set[str]]:
    names = np.array(ode.library.names)
    return {name: set(names[row != 0]) for name, row in zip(ode.variables, ode.mean, strict=True)}


def shortened(task: Task) -> Task:
    """With a few stretches of the rows, where all of them are too many to search on."""
    total = len(task.samples)
    # A hidden variable for each would make a pass eight times as dear.
    count = int(np.clip(_COMFORTABLE / 8 / task.problem({}).work, _FEWEST_ROWS, SEARCHED_ROWS))
    stretches = _STRETCHES
    if task.samples.data.inputs:
        # A free run needs long stretches, and far more models are tried.
        memory = 1 / (task.samples.rates.min() * task.samples.data.dt)
        rows = _DRIVEN_READINGS * total / max(map(len, task.samples.seen))
        count, stretches = int(min(count, np.clip(_MEMORIES * memory, rows, 2 * rows))), 3
    if total <= count:
        return task
    return replace(
        task, samples=Samples(task.samples.data.only(spread_out(total, count, stretches)))
    )


def bearable(work: float) -> bool:
    return work <= _BEARABLE
