"""The paper's error metric."""

from dataclasses import replace

import numpy as np

from hypersindy.arrays import Array
from hypersindy.model.model import Model
from hypersindy.model.written import spelling


def relative_error(found: Array, truth: Array) -> float | None:
    """‖truth − found‖ / ‖truth‖, which is undefined where the truth is all zero."""
    size = np.linalg.norm(truth)
    return float(np.linalg.norm(truth - found) / size) if size else None


def on_terms(values: Array, names: list[str], wanted: list[str]) -> Array:
    """`values` (..., names) rearranged to (..., wanted), with 0 for a term that they lack."""
    position = {name: j for j, name in enumerate(names)}
    padded = np.concatenate([values, np.zeros((*values.shape[:-1], 1))], axis=-1)
    return padded[..., [position.get(name, -1) for name in wanted]]


def named_like(truth: Model, found: Model) -> Model:
    """With the found model's name for each formula that both hold."""
    names = {spelling(term): term.name for term in found.library.terms if term.expression}
    terms = [replace(t, name=names.get(spelling(t), t.name)) for t in truth.library.terms]
    return replace(truth, library=replace(truth.library, terms=tuple(terms))) if names else truth


def score(found: Model, truth: Model) -> dict[str, float | int | None]:
    """The errors of the means and spreads, and the drift terms missed and added.

    Terms are matched by name, and spreads are compared at the found model's `dt`. An equation
    that only one of the two has, as a hidden variable's, counts as all zero in the other.
    """
    truth = named_like(truth, found)
    names = list(dict.fromkeys(found.library.names + truth.library.names))
    count = max(len(found.variables), len(truth.variables))

    def aligned(ode: Model) -> Array:
        values = on_terms(np.stack([ode.mean, ode.std]), ode.library.names, names)
        return np.pad(values, [(0, 0), (0, count - len(ode.variables)), (0, 0)])

    (mean, std), (true_mean, true_std) = aligned(found), aligned(truth)
    return {
        "mean_error": relative_error(mean, true_mean),
        "std_error": relative_error(std, true_std * np.sqrt(truth.dt / found.dt)),
        "missed_terms": int(np.sum((true_mean != 0) & (mean == 0))),
        "extra_terms": int(np.sum((true_mean == 0) & (mean != 0))),
    }
