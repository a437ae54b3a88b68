from dataclasses import replace

import numpy as np

from hypersindy.checks.paths import check_paths
from hypersindy.data.trajectories import Trajectories
from hypersindy.model.fitted import FittedModel
from tests.checks.checked import fitted, messages, relaxing, series, shocks
from tests.dynamics.examples import equation


def said(drift, level=0.0, **fields):
    """Of another equation than that of the data, which relax to `level` and move by about 0.3."""
    model, residuals, data = fitted(series(level + 0.1 * relaxing(shocks(3000))), "forward")
    ode = equation({"x": drift}, [{"x": {"1": 10}}], scale=np.ones(1), **fields)
    found = messages(replace(model, ode=ode), residuals, data)
    return " ".join(text for text in found if "own paths" in text)


def test_the_true_equation_stays():
    assert not said({"x": -5})


def test_paths_that_blow_up():
    assert "blow up" in said({"x": -1, "x^2": 2})


def test_paths_that_stray():
    assert "'x' beyond it by over twice its width" in said({"1": 10, "x": -1})


def test_an_amount_that_turns_negative_until_it_is_bounded():
    level = -0.1 * relaxing(shocks(3000)).min()
    assert "'bounds.x=[0,null]'" in said({"x": -5}, level)
    assert not said({"x": -5}, level, bounds=np.array([[0], [np.inf]]))


def test_an_input_that_drives_the_model_off_at_one_place():
    drive = np.where(np.abs(np.arange(3000) - 2800) < 60, 3.0, 0.0)
    points = np.column_stack([0.1 * relaxing(shocks(3000)), drive])
    data = Trajectories.regular([points], 0.1, "x", "u")

    def check(gain):
        ode = equation({"x": {"x": -5, "x^2": 1, "u": gain}}, dt=0.1, inputs=["u"])
        return check_paths(FittedModel(replace(ode, scale=np.ones(1)), "auto", "forward"), data)

    assert check(0.3) is None
    assert check(5).code == "blow_up"
