"""Whether the model holds all that `force` states."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from hypersindy.findings import worded
from hypersindy.model.model import RATES, Model
from hypersindy.model.spec import LibrarySpec


def check_forced(ode: Model, spec: LibrarySpec) -> list[str]:
    """What is forced on a variable with a hidden rate is in the equation of that rate."""
    warnings = []
    for name, terms in spec.force.items():
        owners = [name + suffix for suffix in reversed(("", *RATES))]
        i = ode.variables.index(next(owner for owner in owners if owner in ode.variables))
        values = {str(t): v for t, v in terms.items()} if isinstance(terms, Mapping) else {}
        for term in spec.plain()["force"][name]:
            one = replace(spec, forbid={}, force={name: [term]}, conserve=[])
            j = int(np.argwhere(one.constraints(ode.library)[1])[0, 1])
            spelled, fitted = ode.library.names[j], ode.mean[i, j]
            facts = {"name": name, "term": spelled}
            if not (fitted or ode.std[i, j] or ode.mean[ode.variables.index(name), j]):
                warnings.append(worded("lost_term", **facts))
            elif values.get(term, fitted) != fitted:
                facts |= {"product": spelled.replace(" ", "*"), "given": values[term]}
                warnings.append(worded("forced_value", fitted=fitted, **facts))
    return warnings
