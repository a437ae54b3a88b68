import re

import numpy as np
import pytest

from benchmarks import faults
from hypersindy.data.trajectories import Trajectories
from tests.checks.checked import fitted, needs_hidden, relaxing, series, shocks, warnings


@pytest.mark.parametrize("at", [0.5, 0.273])
def test_a_step_is_timed_and_the_library_is_not_blamed(at):
    found = warnings(faults.step(0, at, steps=10_000))
    assert float(re.search(r"at about time ([\d.]+\d)", found)[1]) == pytest.approx(200 * at, 0.05)
    assert "library" not in found and "memory" not in found


def test_a_step_in_data_without_noise():
    t = np.arange(3000) * 0.01
    phase = np.where(t < 12, t, 12 + 1.3 * (t - 12))
    found = warnings(Trajectories.regular([np.c_[np.cos(phase), np.sin(phase)]], 0.01, "xy"))
    assert float(re.search(r"at about time ([\d.]+\d)", found)[1]) == pytest.approx(12, 0.05)


def test_a_trend_is_no_hidden_variable():
    data = series(relaxing(shocks() + np.linspace(-1, 1, 10_000), 0.9))
    assert "by a trend from time" in warnings(data)
    assert not needs_hidden(*fitted(data))


def test_trials_that_all_change_at_one_time():
    pushes = shocks(8000).reshape(400, 20) + 0.5 * (np.arange(400) >= 100)[:, None]
    data = Trajectories.regular(list(relaxing(pushes, 0.8).T[..., None]), 0.01, "x")
    found = re.search(r"at about time ([\d.]+) in each trajectory", warnings(data))
    assert float(found[1]) == pytest.approx(1, 0.1)


def test_the_odd_trajectory_is_named():
    found = warnings(faults.unlike_tracks(0, [1, 1, 1.5, 1], 3000))
    assert "differ between trajectories, most of all in number 3" in found
    assert "dynamics" not in warnings(faults.unlike_tracks(0, [1, 1, 1, 1], 3000))


def test_many_short_trajectories():
    assert "differ between" in warnings(faults.unlike_tracks(0, [1, 1.5, 2, 2.5] * 50, 80))
    assert "dynamics" not in warnings(faults.unlike_tracks(0, [2] * 200, 80))


def test_a_step_in_the_noise():
    found = re.search(
        r"variance is ([\d.]+) times .* time ([\d.]+\d)", warnings(faults.noise_step(0))
    )
    assert (float(found[1]), float(found[2])) == pytest.approx((2.25, 60), 0.15)


def test_a_term_that_the_library_lacks_is_no_change():
    slow = faults.path(lambda x, k: x - x**3, lambda x, k: 0.4, [1], 0.05, 10_000, seed=0)
    found = warnings(series(slow[:, 0], 0.05), degree=1)
    assert np.ptp(np.sign(slow)) == 2 and "Structure is left" in found and "dynamics" not in found
