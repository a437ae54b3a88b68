"""What the filter's fit decided, in plain words."""

from hypersindy.findings import SENSOR_FAULTS, worded
from hypersindy.model.fitted import FittedModel
from hypersindy.search.candidates import Candidate
from hypersindy.search.forms import SUFFIXES, Task

_MEANINGS = {
    "inertia": "its rate of change, so that it has inertia",
    "third order": "its rate of change and that rate's",
    "memory": "a force that relaxes, so that its noise has memory",
}


def hidden_notes(task: Task, chosen: Candidate, plain: Candidate, tried: bool) -> list[str]:
    if not chosen.hidden:
        return ["No hidden variable was added: none explained the data better."] * tried
    names = task.samples.data.variables
    added = "; ".join(
        f"{' and '.join(names[i] + suffix for suffix in SUFFIXES[kind])} for {names[i]}, "
        f"{_MEANINGS[kind]}"
        for i, kind in sorted(chosen.hidden.items())
    )
    before = (
        f"Without, successive errors were alike (correlation {plain.track.likeness:+.2f}). "
        if plain.track.memory.any()
        else ""
    )
    gain = plain.fitted.cost - chosen.fitted.cost
    return [
        f"Hidden variables were added: {added}. {before}The log-likelihood changes by {gain:+,.0f}."
        + SENSOR_FAULTS * ("memory" in chosen.hidden.values())
    ]


def input_notes(task: Task, model: FittedModel) -> list[str]:
    if not model.ode.inputs:
        return []
    way = (
        "held from each sample to the next" if model.ode.held_inputs else "gliding between samples"
    )
    return [
        f"The inputs fit best as {way}.",
        *(
            f"The input {name} acts after a dead time of {delay:.4g}, found from the data."
            for name, delay in model.delays.items()
            if name not in task.assumptions.named_delays
        ),
    ]


def derived_notes(task: Task) -> list[str]:
    names = task.samples.data.variables
    return [
        f"The column {names[column]} is derived from {names[parent]} by a finite difference, which "
        f"smooths its noise. It was not fitted: the filter estimates {names[column]} from "
        f"{names[parent]} alone."
        for column, (parent, _) in task.derived.items()
    ]


def exposure_warnings(task: Task, model: FittedModel) -> list[str]:
    share = model.ode.exposure
    if share == task.assumptions.exposure:
        return []
    return [worded("exposure_fitted", share=share)]
