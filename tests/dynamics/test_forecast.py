import numpy as np
import pytest
from scipy import stats

from tests.dynamics.examples import equation, estimator, ornstein_uhlenbeck


@pytest.mark.parametrize("sensor", [0.0, 0.3])
def test_bands_are_the_closed_forms_quantiles(sensor):
    t, model = np.array([0, 0.1, 1.0]), estimator(ornstein_uhlenbeck().with_sensor([sensor]))
    bands = model.forecast(2.0, t, n_paths=20_000, seed=0)
    decay = np.exp(-t[1:])
    spread = np.sqrt(0.125 * (1 - decay**2) + sensor**2 * (1 + decay**2))
    exact = 2 * decay + np.outer(stats.norm.ppf([0.05, 0.5, 0.95]), spread)
    np.testing.assert_allclose(bands[:, 1:, 0], exact, atol=0.025)
    assert (bands[:, 0] == 2).all()


def test_bands_last_as_long_as_some_path_does():
    ode = equation({"x": {"1": 1, "x^2": 1}}, [{"x": {"1": 5}}])
    with pytest.warns(RuntimeWarning, match="1,000 of 1,000") as caught:
        bands = estimator(ode).forecast(0, [0, 1.8, 20], seed=0)
    assert len(caught) == 1
    assert np.isfinite(bands[:, 1]).all()
    assert np.isnan(bands[:, 2]).all()
