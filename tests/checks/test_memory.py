import re
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import faults
from hypersindy import HyperSINDy
from hypersindy.checks.evidence import Evidence
from hypersindy.checks.memory import check_level, check_own_levels
from hypersindy.data.trajectories import Trajectories
from hypersindy.model.fitted import FittedModel
from hypersindy.model.written import complete_model
from hypersindy.search.result import Estimate
from tests.checks.checked import fitted, messages, needs_hidden, relaxing, series, shocks, warnings

TURN = 0.98 * np.exp(0.1j)
POSITION = relaxing(shocks(4000), TURN, TURN.conjugate())


@pytest.mark.parametrize(
    "x",
    [
        POSITION,
        POSITION + 0.1 * POSITION.std() * shocks(4000, 1),
        relaxing(shocks(4000), 0.98, 0.5),
        relaxing(shocks(4000), 1, 0.9),
        np.sin(0.05 * np.arange(1000)),
    ],
    ids=["position", "through a sensor", "coloured noise", "smooth walk", "no noise"],
)
def test_a_part_of_the_state_is_missed(x):
    checked = fitted(series(x))
    assert needs_hidden(*checked)
    assert "hidden" in " ".join(messages(*checked))


@pytest.mark.parametrize(
    ("scheme", "sensor"), [("auto", 0), ("auto", 2), ("forward", 0.5), ("central4", 0)]
)
@pytest.mark.parametrize("seed", range(3))
def test_neither_a_sensor_nor_a_scheme_is_memory(scheme, sensor, seed):
    x = relaxing(shocks(4000, seed)) + sensor * shocks(4000, seed + 9)
    assert not needs_hidden(*fitted(series(x), scheme, degree=1))


def test_chance_seldom_asks_for_hidden_variables():
    model, residuals, data = fitted(series(relaxing(shocks(500))), degree=1)
    noises = np.random.default_rng(0).standard_t(6, (300, *residuals.values.shape))
    asked = [needs_hidden(model, replace(residuals, values=100 * e), data) for e in noises]
    assert np.mean(asked) <= 0.02


def test_averaging_names_the_exposure():
    found = re.search(r"exposure=([\d.]*\d)", warnings(faults.averaged(0, steps=10_000)))
    assert float(found[1]) == pytest.approx(1, abs=0.11)
    assert "exposure" not in warnings(series(relaxing(shocks(4000), 0.98, 0.7)))


def test_the_advice_follows_the_setting():
    model, residuals, data = fitted(series(POSITION))
    declined = replace(model, settings={"hidden": "none"})
    assert "hidden=auto" in " ".join(messages(declined, residuals, data))
    assert "hidden=inertia" in " ".join(messages(model, residuals, data))


def test_a_filter_may_not_leave_the_anticorrelation_that_a_sensor_gives_a_regression():
    model, residuals, data = fitted(series(relaxing(shocks(4000)) + shocks(4000, 1)), degree=1)
    assert not messages(model, residuals, data)
    assert "at lag 1" in messages(model, replace(residuals, filtered=True), data)[0]


def drifting(seed, count):
    """A rate of 1 at dt 0.05, read by a sensor whose zero wanders a tenth as fast as the noise."""
    kicks = 0.05**0.5 * shocks(2 * count, seed).reshape(2, -1)
    return relaxing(kicks[0], 0.95) + 0.1 * np.cumsum(kicks[1])


@pytest.mark.parametrize("sensor", [0, 0.2])
def test_a_drifting_zero_calls_for_a_hidden_force(sensor):
    x = drifting(0, 20_000) + sensor * shocks(20_000, 9)
    found = check_level(Evidence.of(Estimate(*fitted(series(x, 0.05), degree=1))))
    assert found.detail == [0] and "zero" in found.message


def test_a_drifting_zero_does_not_slow_the_rate():
    model = HyperSINDy(degree=1).fit(drifting(0, 20_000)[:, None], t=0.05, feature_names=["x"])
    assert model.variables_ == ["x", "x_force"]
    assert model.coefficients()[0, model.get_feature_names().index("x")] == pytest.approx(-1, 0.15)


def test_a_steady_level_is_not_said_to_wander():
    paths = [relaxing(shocks(3000, seed), pole) for seed in range(15) for pole in (0.9, 0.99, 1)]
    assert not any(check_level(Evidence.of(Estimate(*fitted(series(x), degree=1)))) for x in paths)


@pytest.mark.parametrize(
    ("decay", "kick", "trials", "warned"),
    [(0, -0.9, 5, True), (0, 0.9, 5, False), (1, -0.9, 5, False), (0, -0.9, 1, False)],
)
def test_a_force_that_holds_each_trial_at_its_own_level_is_named(decay, kick, trials, warned):
    text = f"dx = (x_force - {decay}*x)*dt + 0.3*dW1; dx_force = -3*x_force*dt + {kick}*dW1"
    ode = complete_model(f"{text}; x ~ normal(x, 0.01)", 0.02)
    model = FittedModel(replace(ode, written=""), "auto", "filter")
    data = Trajectories.regular([shocks(50)[:, None]] * trials, 0.02, "x")
    found = check_own_levels(Evidence(model, None, data, shocks(100).reshape(50, 2), ()))
    assert bool(found and "differ between trajectories" in found.message) == warned
