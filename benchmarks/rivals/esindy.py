"""E-SINDy (Fasel, Kutz, Brunton and Brunton, 2022), through PySINDy."""

import warnings

import numpy as np

from benchmarks.rivals.independent import independent_ode
from hypersindy.data.derivatives import differentiate
from hypersindy.data.trajectories import Trajectories
from hypersindy.errors import InputError
from hypersindy.model.library import Library
from hypersindy.model.model import Model


def fit_esindy(
    data: Trajectories,
    library: Library,
    threshold: float = 0.1,
    derivative: str = "central2",
    models: int = 20,
    seed: int = 0,
) -> Model:
    """Thresholded least squares on `models` bootstrap samples. The defaults are PySINDy's.

    A coefficient's mean is the ensemble's median. Its spread is the ensemble's, which the paper
    reads as the coefficient's noise, although it only says how well the mean is known.
    """
    try:
        from pysindy.optimizers import STLSQ, EnsembleOptimizer
    except ImportError:
        raise InputError("E-SINDy needs PySINDy. Run `pip install pysindy`.") from None
    if not threshold >= 0:
        raise InputError(f"The threshold must be 0 or more, not {threshold!r}.")
    pairs = differentiate(data, derivative)
    ensemble = EnsembleOptimizer(STLSQ(threshold=threshold), bagging=True, n_models=models)
    state = np.random.get_state()  # PySINDy draws from NumPy's global generator
    try:
        np.random.seed(seed)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # each model repeats them
            ensemble.fit(library(pairs.points), pairs.derivatives)
    finally:
        np.random.set_state(state)
    mean = np.asarray(ensemble.coef_)
    return independent_ode(library, mean, np.std(ensemble.coef_list, axis=0) * (mean != 0), data.dt)
