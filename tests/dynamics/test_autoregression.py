from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.vector_ar.var_model import VAR

from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.autoregression import Autoregression
from hypersindy.dynamics.backtest import ensemble_crps, gaussian_crps
from tests.checks.checked import relaxing, series, shocks


def test_it_agrees_with_statsmodels():
    x = relaxing(shocks(4000).reshape(-1, 2), 0.9, -0.5) @ [[1, 30], [0.5, -20]] + [5, 300]
    x[1:, 1] += 10 * x[:-1, 0]
    data = Trajectories.regular([x], 1, "xy")
    ours = Autoregression.fit(data)
    theirs = VAR(x).fit(maxlags=10, ic="bic")
    means, spreads = ours.forecast(data, np.array([1000]), 6)
    assert ours.order == theirs.k_ar
    assert_allclose(means[0], theirs.forecast(x[:1001], 6), rtol=1e-6)
    assert_allclose(spreads**2, np.diagonal(theirs.mse(6), axis1=1, axis2=2), rtol=0.01)


def test_a_late_input_is_used():
    u = shocks(3000, 1)
    data = Trajectories.regular(
        [np.c_[relaxing(np.roll(u, 4) + 0.1 * shocks(3000)), u]], 1, "x", "u"
    )
    fitted = Autoregression.fit(data)
    means, spreads = fitted.forecast(data, np.array([500]), 10)
    assert fitted.order == 4 and spreads[0, 0] == pytest.approx(0.1, 0.05)
    assert (np.abs(means[0] - data.states[501:511]) < 4 * spreads).all()


def test_no_lag_crosses_a_gap_or_a_missing_value():
    tracks = np.random.default_rng(0).permutation(relaxing(shocks(6000), 0.99).reshape(-1, 20, 1))
    tracks[::2, 7] = np.nan
    data = Trajectories.regular(list(tracks), 1, "x")
    assert Autoregression.fit(data).forecast(data, np.array([3]), 1)[1] == pytest.approx(1, 0.03)
    assert Autoregression.fit(replace(series(shocks(99)), starts=np.arange(99))) is None


def test_few_members_score_as_their_law_does():
    rng, seen = np.random.default_rng(0), np.full((20_000, 1), 1.4)
    members = np.sort(2 * rng.standard_normal((20_000, 5, 1)), axis=1)
    grid = np.linspace(-20, 20, 4000)
    law = np.cumsum(np.exp(-(grid**2) / 8)) / np.exp(-(grid**2) / 8).sum()
    integral = np.trapezoid((law - (grid > 1.4)) ** 2, grid)
    assert gaussian_crps(np.array(1.4), np.array(2.0)) == pytest.approx(integral, 0.01)
    assert ensemble_crps(members, seen).mean() == pytest.approx(integral, 0.02)
