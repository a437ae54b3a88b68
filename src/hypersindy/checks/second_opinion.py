"""The equation of the paper's recipe, held against what regression finds in the same data."""

from typing import Any

import numpy as np
from scipy.linalg import orth

from hypersindy.arrays import Array, thinning
from hypersindy.data.derivatives import Pairs
from hypersindy.data.trajectories import Trajectories
from hypersindy.errors import InputError
from hypersindy.model.model import Model
from hypersindy.model.spec import LibrarySpec
from hypersindy.search.regression.fit import fit_moments
from hypersindy.search.rivals import some_of

_MOST_ROWS, _MOST_VALUES = 50_000, 10**7  # which bound the cost
_ROWS_PER_TERM = 5  # with fewer, least squares fits anything
_BEYOND_CHANCE = 3.0  # times what least squares takes from noise alone
_FIRM = 5.0  # standard errors
_FAR = 0.2  # a share of the coefficient
_MATTERS = 0.01  # a term's size, as a share of its equation's drift


def second_opinion(data: Trajectories, spec: LibrarySpec) -> dict[str, Any]:
    """In plain values, either why differences are `unsafe` on these data, or regression's `terms`.

    Each is [equation, term, mean, standard error]. One that only carries noise has a mean of 0.
    """
    library = spec.build(data.variables, data.inputs)
    allowed, forced = spec.constraints(library)
    try:
        fit = fit_moments(
            data.between(0, min(len(data), _MOST_ROWS)), library, "auto", allowed, forced
        )
    except InputError:  # too few rows for the library, say
        return {}
    if fit.unsafe:
        return {"unsafe": fit.unsafe}
    ode, errors = fit.model.ode, np.asarray(fit.model.stderr)
    mean, std, stderr = (part[:, : len(library)] for part in (ode.mean, ode.std, errors))
    used = np.argwhere((mean != 0) | (std != 0)).tolist()
    return {"terms": [[i, j, float(mean[i, j]), float(stderr[i, j])] for i, j in used]}


def disagreement(ode: Model, opinion: dict[str, Any], points: Array) -> list[str]:
    """A warning if `ode` lacks, reverses, misjudges or adds a term that matters at the `points`."""
    if "unsafe" in opinion:
        return [
            f"The finite differences that this recipe fits may mislead, because "
            f"{opinion['unsafe']}. Use recipe=auto, which allows for that."
        ]
    if "terms" not in opinion:
        return []
    mean, stderr, used = np.zeros((3, *ode.mean.shape))
    for i, j, value, error in opinion["terms"]:
        mean[i, j], stderr[i, j], used[i, j] = value, error, 1
    terms = ode.library(points[:: max(1, len(points) * len(ode.library) // 10**6)])
    sizes, drift = np.linalg.norm(terms, axis=0), np.linalg.norm(terms @ mean.T, axis=0)
    theirs, ours = (np.abs(m) * sizes > _MATTERS * drift[:, None] for m in (mean, ode.mean))
    firm = theirs & (np.abs(mean) > _FIRM * stderr)
    far = np.abs(ode.mean - mean) > np.maximum(_FAR * np.abs(mean), _FIRM * stderr)

    def named(which: Array) -> str:
        return some_of(
            [
                f"{ode.library.names[j]!r} in d{ode.variables[i]}/dt"
                + (f" ({mean[i, j]:.3g} ± {stderr[i, j]:.1g} there)" if used[i, j] else "")
                for i, j in np.argwhere(which)
            ]
        )

    kinds = {
        "lacks": firm & (ode.mean == 0),
        "has the other sign on": firm & (ode.mean * mean < 0),
        f"is over {_FAR:.0%} away on": firm & far & (ode.mean * mean > 0),
        "adds": ours & (used == 0),
    }
    if found := [f"{verb} {named(which)}" for verb, which in kinds.items() if which.any()]:
        return [
            f"Regression on the same data disagrees. This fit {'; '.join(found)}. Noise "
            "biases central differences, and a thresholding can drop a true term. Compare with "
            "recipe=auto, or with other seeds."
        ]
    return []


def missed_drift(ode: Model, pairs: Pairs) -> Array:
    """Per variable, the distance from `ode`'s drift to the least-squares drift over its whole
    library, as a share of the latter's size. It is 0 where chance could explain it."""
    kept = thinning(len(pairs.rows) * len(ode.library), _MOST_VALUES)
    points, slopes = pairs.points[kept], pairs.derivatives[kept]
    if len(points) < _ROWS_PER_TERM * len(ode.library):
        return np.zeros(len(ode.variables))
    terms = ode.library(points)
    basis = orth(terms / np.maximum(np.linalg.norm(terms, axis=0), 1e-300))
    fitted = basis.T @ slopes
    whole = (fitted**2).sum(axis=0)
    missed = ((fitted - basis.T @ ode.drift(points)) ** 2).sum(axis=0)
    # What least squares takes from noise alone, even where its size varies with the state.
    chance = (basis**2).sum(axis=1) @ (slopes - basis @ fitted) ** 2
    seen = (missed > _BEYOND_CHANCE * chance) & (whole > 0)
    return np.sqrt(np.divide(missed - chance, whole, out=np.zeros(len(whole)), where=seen))
