import numpy as np

from hypersindy.data.trajectories import Trajectories
from hypersindy.model.spec import LibrarySpec
from hypersindy.search.regression.fit import fit_moments


def fitted(runs, dt, variables, inputs=(), scheme="auto", **fields):
    spec = LibrarySpec(**fields)
    library = spec.build(variables, inputs)
    data = Trajectories.regular(list(runs), dt, variables, inputs)
    masks = spec.constraints(library)
    return fit_moments(data, library, scheme, *masks, totals=spec.totals(variables)).model


def drift_terms(fit):
    ode = fit.ode
    return {
        (ode.variables[i], ode.library.names[j]): ode.mean[i, j] for i, j in np.argwhere(ode.mean)
    }
