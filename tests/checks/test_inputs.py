from dataclasses import replace

import numpy as np
import pytest

from benchmarks import faults
from hypersindy.data.trajectories import Trajectories
from tests.checks.checked import relaxing, shocks, warnings


def test_feedback_until_the_input_has_a_part_of_its_own():
    closed = warnings(faults.feedback(0, steps=4000), degree=1)
    assert "'u' is a function of the state" in closed and "paths" not in closed
    assert "feedback" not in warnings(faults.feedback(0, own_part=0.1, steps=4000), degree=1)


def test_feedback_that_is_late_or_curved_or_seen_through_noise():
    x = relaxing(shocks(4000))
    for state, u in ((x, np.roll(x, 1)), (x, x**3), (x + 0.3 * shocks(4000, 1), x)):
        data = Trajectories.regular([np.c_[state, u]], 0.01, "x", "u")
        assert "as under feedback" in warnings(data, degree=1)


@pytest.mark.parametrize("delay", [0, 15])
def test_a_dead_time(delay):
    u = np.random.default_rng(0).uniform(0, 5, 60).repeat(50)
    heat = relaxing(np.roll(u, delay + 1) + shocks(3000), 0.98)
    data = Trajectories.regular([np.c_[heat, u]], 1, "T", "u")
    assert ("dead time" in warnings(data, degree=1)) == bool(delay)


def test_a_white_random_part_is_not_taken_for_a_sensors_noise():
    dither = shocks(4000, 1)
    x = relaxing(shocks(4000) + 0.1 * np.roll(dither, 1), 0.9)
    data = Trajectories.regular([np.c_[x, 0.3 * dither - x]], 0.01, "x", "u")
    assert "feedback" not in warnings(data, degree=1)


def test_a_constant_input_is_no_feedback():
    data = faults.feedback(0, steps=2000)
    assert "feedback" not in warnings(replace(data, points=data.points * [1, 1, 0]), degree=1)
