import re
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import faults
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
