"""Couplings that are false, and couplings that are too weak to be found one by one."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.linalg import expm

from hypersindy import HyperSINDy
from hypersindy.data.trajectories import Trajectories
from hypersindy.search.shrinkage import Ridge, scatter_period


def linear(rates, noise, dt, rows, seed=0):
    step = expm(dt * np.array(rates, dtype=float))
    states = np.sqrt(dt) * np.multiply(
        noise, np.random.default_rng(seed).normal(size=(rows, len(step)))
    )
    for before, after in pairwise(states):
        after += step @ before
    return states


@pytest.mark.parametrize(
    ("rates", "warned"),
    [
        ([[-1, 0, 1], [0, -2, 2], [0, 0, -0.1]], True),
        ([[-1, 1, 0], [0, -0.1, 0], [0, 0, -1]], False),
    ],
    ids=["an unmeasured driver", "a measured one"],
)
def test_a_common_driver_is_not_taken_for_a_coupling_in_silence(rates, warned):
    model = HyperSINDy(hidden="none").fit(linear(rates, 0.4, 0.05, 10_000)[:, :2], t=0.05)
    assert model.couplings_[0, 1] > 0
    assert ("common driver" in " ".join(model.warnings_)) == warned


def test_a_dense_weak_field_gets_the_dense_model():
    rates = 0.04 * np.random.default_rng(0).choice([-1, 1], (20, 20))
    np.fill_diagonal(rates, -0.3)
    model = HyperSINDy().fit(linear(rates, 1, 1.0, 600), t=1.0)
    assert "A dense linear model won" in " ".join(model.notes_)
    found, apart = model.coefficients()[:, 1:], ~np.eye(20, dtype=bool)
    assert np.corrcoef(found[apart], rates[apart])[0, 1] > 0.7 and found[apart].std() < 0.04


def test_the_ridge_spares_each_variables_own_decay_and_keeps_the_units():
    x = linear([[-0.3, 0.2], [0, -0.5]], 1, 1.0, 400) * [1, 1000] + [300, -50]
    ridge = Ridge(Trajectories.regular([x], 1.0, "xy"), [12])
    model, residuals = ridge.model(1e9)
    alone = np.polyfit(x[:-1, 0], np.diff(x[:, 0]), 1)[0]
    assert model.ode.mean[0, 3:] == pytest.approx([alone, 0, 0, 0, 0, 0], abs=0.005)
    model, residuals = ridge.model(10.0)
    assert model.ode.drift(residuals.points) + residuals.values == pytest.approx(np.diff(x, axis=0))


@pytest.mark.parametrize(("depth", "period"), [(0.4, 12), (0, None)])
def test_a_season_shows_in_the_scatter_of_anomalies(depth, period):
    noise = 1 + depth * np.sin(2 * np.pi * np.arange(400) / 12)[:, None]
    x = linear(-0.3 * np.eye(5), noise, 1.0, 400)
    assert scatter_period(Trajectories.regular([x], 1.0, "abcde")) == period
