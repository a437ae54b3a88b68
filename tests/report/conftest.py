from dataclasses import replace

import numpy as np
import pytest

from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.simulation import simulate
from hypersindy.model.fitted import FittedModel
from hypersindy.model.model import Model
from hypersindy.model.sources import IndependentSources
from hypersindy.model.spec import LibrarySpec
from hypersindy.report.page import write_report

NAMES = ("<b>", r"$\frac$", "温度")
WARNING = "Doubt <img src=missing.png> & <script>console.error('ran')</script>"


def _relaxing(names=("x",), rows=3000, noise=1.0, rate=1.0, seed=0):
    """dx = −rate x dt + noise dW for each name, as its true model and a recording."""
    count, dt = len(names), 0.1
    mean = -rate * np.eye(count, count + 1, 1)
    loadings = np.zeros((count, count, count + 1))
    loadings[range(count), range(count), 0] = noise / np.sqrt(dt)
    law = IndependentSources.gaussian(count)
    ode = Model.from_dense(LibrarySpec(1).build(names), mean, loadings, law, dt)
    paths = simulate(ode, np.ones((1, count)), np.arange(rows) * dt, np.random.default_rng(seed))
    return FittedModel(ode, "auto", "forward"), Trajectories.regular(paths.states, dt, names)


@pytest.fixture(scope="session")
def relaxing():
    return _relaxing


@pytest.fixture(scope="session")
def written(tmp_path_factory):
    """A whole report whose names and warning look like markup: (folder, report, names, warning)."""
    model, data = _relaxing(NAMES)
    folder = tmp_path_factory.mktemp("report")
    history = {"epoch": [0, 1, 2], "loss": [900.0, 20.0, 1.0], "beta": [1, 1, 1], "kl": []}
    model = replace(model, warnings=(WARNING,))
    report = write_report(folder, model, data, history=history, truth=model.ode)
    return folder, report, NAMES, WARNING
