import math
from dataclasses import replace

import numpy as np
import pytest

from hypersindy.data.rows import split_off
from hypersindy.dynamics.backtest import holdout_score
from hypersindy.errors import InputError
from hypersindy.model.fitted import FittedModel
from hypersindy.systems.definitions import polynomial_system


def scored(ode, data):
    return holdout_score(FittedModel(ode, "auto", "forward"), data)


def decay(rate="20 * x", amplitude=1.0, **more):
    return polynomial_system({"x": f"w - {rate}"}, [1], {"w": {"amplitude": amplitude}}, **more)


def test_a_random_walk_has_the_gaussians_crps():
    walk = decay(rate="0", steps=20_000)
    assert scored(walk.truth, walk.record(0)[0]) == pytest.approx(-math.log(math.pi) / 2, abs=0.005)


def test_the_truth_beats_a_wrong_drift_a_wrong_noise_and_a_needless_term():
    data = decay().record(0)[0]
    rivals = [decay("10 * x"), decay("20 * x - 1e-6 * x^2")]
    rivals += [decay(amplitude=size) for size in (0, 0.7, 1.4)]
    assert all(scored(decay().truth, data) < scored(rival.truth, data) for rival in rivals)


def test_the_score_has_no_units():
    truth, data = decay().truth, decay(steps=500).record(0)[0]
    larger = scored(decay(amplitude=1e6).truth, replace(data, points=data.points * 1e6))
    assert larger == pytest.approx(scored(truth, data))


def test_continuous_time_is_integrated():
    data = decay(steps=20).record(0)[0]
    data = replace(data, points=np.exp(-20 * data.times)[:, None])
    euler = decay(amplitude=0).truth
    assert scored(replace(euler, continuous=True), data) < scored(euler, data) - 7


def test_the_last_rows_are_held_out():
    data = decay(steps=100).record(0)[0]
    fitted, held_out = split_off(data, 0.2)
    assert (len(fitted), len(held_out)) == (80, 20)
    assert np.array_equal(np.concatenate([fitted.points, held_out.points]), data.points)
    with pytest.raises(InputError, match="too few"):
        split_off(data, 0.05)
