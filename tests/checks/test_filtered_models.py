"""Models that take a filter, with their true coefficients, on recordings with holes."""

from dataclasses import replace

import numpy as np
import pytest

from hypersindy.checks.gaussianity import departs
from hypersindy.checks.skill import check_skill, forecast_skill
from hypersindy.data.autocorrelation import correlogram
from hypersindy.data.kramers_moyal import bin_edges, kramers_moyal
from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.backtest import holdout_score
from hypersindy.dynamics.measuring import measure
from hypersindy.estimator.predictions import r_squared
from hypersindy.objectives.kalman.states import innovations
from hypersindy.systems.metrics import score
from tests.checks.checked import messages, needs_hidden, relaxing, shocks
from tests.dynamics.examples import equation, tracked_mass

TRUE = tracked_mass()
FIRST_ORDER = replace(
    TRUE,
    ode=equation({"x": {"x": -0.05}}, [{"x": {"1": 1}}], dt=0.1, continuous=True),
    occupancy=(np.zeros(1), np.eye(1)),
)


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    tracks = measure(TRUE, rng.standard_normal((10, 2)), np.arange(500) * 0.1, rng)
    tracks[rng.random(tracks.shape) < 0.03] = np.nan
    return Trajectories.regular(list(tracks), 0.1, "x")


def said(model, data):
    return " ".join(messages(model, innovations(model, data), data))


def test_the_true_model_passes_and_ties(data):
    left = innovations(TRUE, data)
    assert not (said(TRUE, data) or needs_hidden(TRUE, left, data) or departs(TRUE, left))
    skill = forecast_skill(TRUE, data)
    assert not check_skill(skill) and skill["long_ratio"] == pytest.approx(1, abs=0.08)
    assert skill["one_step_coverage"] == pytest.approx(0.9, abs=0.05)


def test_a_model_without_the_velocity_fails_every_way(data):
    assert needs_hidden(FIRST_ORDER, innovations(FIRST_ORDER, data), data)
    assert "has memory" in said(FIRST_ORDER, data)
    assert check_skill(forecast_skill(FIRST_ORDER, data)).code == "poor_forecasts"
    assert holdout_score(TRUE, data) < holdout_score(FIRST_ORDER, data) - 0.1
    assert r_squared(FIRST_ORDER, data) < 0.1 < r_squared(TRUE, data) < 1
    assert score(FIRST_ORDER.ode, TRUE.ode)["missed_terms"] == 3


def test_a_sensor_that_is_thought_too_good(data):
    assert "size does not fit" in said(replace(TRUE, ode=TRUE.ode.with_sensor([0.03])), data)


def test_a_hidden_force_that_is_quicker_than_the_samples():
    drift = {"x": {"x": -1, "x_force": 1}, "x_force": {"x_force": -30}}
    ode = equation(drift, [{"x_force": {"1": 100}}], dt=0.1, continuous=True, scale=np.ones(2))
    model = replace(TRUE, ode=ode.with_sensor([0.05]), occupancy=(np.zeros(2), np.diag([0.5, 17])))
    paths = measure(model, np.zeros((4, 2)), np.arange(200) * 0.1, np.random.default_rng(0))
    assert "exposure=1" in said(model, Trajectories.regular(list(paths), 0.1, "x"))


def test_a_derived_column_gives_the_autoregression_nothing():
    rng = np.random.default_rng(0)
    exact = tracked_mass(noise=0.0)
    x = measure(exact, rng.standard_normal((6, 2)), np.arange(500) * 0.1, rng)
    runs = np.concatenate([x, np.gradient(x, 0.1, axis=1)], axis=2)
    model = replace(TRUE, ode=TRUE.ode.with_sensor([0.0, 0.3]))
    skill = forecast_skill(model, Trajectories.regular(list(runs), 0.1, ["x", "x_dot"]))
    assert not check_skill(skill) and skill["one_step_ratio"] == pytest.approx(1, abs=0.08)


def test_statistics_skip_the_missing_cells():
    states = relaxing(shocks(40_000).reshape(-1, 2), 0.9)
    states[::3, 0] = np.nan
    holed = Trajectories.regular([states], 1.0, "xy")
    for column in (0, 1):
        assert correlogram(holed, np.array([1, 5]), column) == pytest.approx([0.9, 0.59], abs=0.03)
    binned = kramers_moyal(holed, [bin_edges(states[:, 0], 3)])
    assert binned.diffusion[1] == pytest.approx([1, 1.05], abs=0.08)
