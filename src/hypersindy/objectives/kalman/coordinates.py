"""The noise in the coordinates in which it is fitted.

An amplitude has no gradient at 0, and a variance has. So a free source is held as a variance v
and a shape g, and diffuses the state by max(v, 0) g gᵀ. With d a direction and θ a term:

| kind | place | meaning |
|---|---|---|
| variance | | adds value · θ to v |
| shape | d | adds value · θ · d to g, which starts as the source's `lead` |

Every other constant is fitted as the model holds it.
"""

from dataclasses import replace

import numpy as np

from hypersindy.model.constants import OUTLIERS, Key, Lead, Values, of_kind
from hypersindy.model.library import Library, Term, root_term
from hypersindy.model.model import Model
from hypersindy.model.sources import IndependentSources


def additive(model: Model, direction: int) -> Key:
    return Key("variance", 0, model.one, (direction, model.one, 0))


def sources(values: Values) -> list[Lead]:
    return sorted({key.lead for key in of_kind(values, "variance")})


def positive(values: Values) -> set[Key]:
    """The numbers that cannot be negative. A variance of several terms is clipped instead."""
    variances = of_kind(values, "variance")
    owners = [key.lead for key in variances]
    lone = {key for key in variances if owners.count(key.lead) == 1}
    lone |= {key for key in values if len(key.pair) == 1}
    kinds = "sensor", "relative", "delay", "jump_rate", "jump_variance", *OUTLIERS
    return lone | set(of_kind(values, *kinds))


def split(model: Model) -> tuple[Model, Values]:
    """The model with only its fixed constants and its dead times, and the others' coordinates."""
    library = model.library
    if all(term.degree for term in library.terms):
        library = library.extended([Term("1", noise_only=True)])
    stated = 1 + max((key.source for key in of_kind(model.fixed, "noise")), default=-1)
    delays = {Key("delay", i): v for i, v in enumerate(model.numbers("delay", len(model.inputs)))}
    law = IndependentSources.gaussian(stated)
    rest = replace(model, library=library, free={}, fixed=model.fixed | delays, law=law)
    values = {key: value for key, value in model.free.items() if key.kind not in ("noise", "delay")}
    loadings: dict[int, Values] = {}
    for key in sorted(of_kind(model.free, "noise")):
        loadings.setdefault(key.source, {})[key] = model.free[key]
    for number, loading in loadings.items():
        values |= source_values(loading, number, rest.one, model.dt)
    return rest, values


def source_values(loading: Values, number: int, one: int, dt: float) -> Values:
    """Of a source that moves these terms anew every `dt`."""
    moved = [(key.place, key.term, value) for key, value in loading.items() if value]
    if not moved:
        return {}
    (direction, term, size), *others = moved
    lead = (direction, term, number)
    shape = {Key("shape", d, j, lead): value / size for d, j, value in others}
    return {Key("variance", 0, one, lead): size**2 * dt} | shape


def joined(model: Model, values: Values) -> Model:
    """The reverse of `split`, with Gaussian sources. The trials' own constants are left out."""
    shared = {
        key: value
        for key, value in values.items()
        if key.kind not in ("variance", "shape", "between") and key.trial < 0
    }
    model = model.with_values(shared)
    library, noise = model.library, {}
    for k, lead in enumerate(sources(values), model.law.count):
        size, root = _amplitude(library, values, lead)
        if root is not None and root not in library.terms:
            library = library.extended([root])
        shape = {Key("shape", *lead[:2], lead): 1.0} | values
        for key in of_kind(shape, "shape"):
            if key.lead == lead:
                term = key.term if root is None else library.terms.index(root)
                noise[Key("noise", key.place, term, source=k)] = size * shape[key] / model.dt**0.5
    free = {key: v for key, v in (model.free | noise).items() if v or key.kind == "constant"}
    law = IndependentSources.gaussian(model.law.count + len(sources(values)))
    return replace(model, library=library, free=free, law=law)


def _amplitude(library: Library, values: Values, lead: Lead) -> tuple[float, Term | None]:
    """The root of the source's variance, as a number times a term unless it is constant."""
    keys = [key for key in of_kind(values, "variance") if key.lead == lead]
    terms, size = [library.terms[key.term] for key in keys], abs(values[keys[0]])
    if not size or [term.degree for term in terms] == [0]:
        return float(np.sqrt(size)), None
    return size**0.5, root_term([values[key] / size for key in keys], terms, library.symbols)
