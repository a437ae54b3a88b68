"""A new law is one class. These two are known to nothing in the package."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import stats

from hypersindy import HyperSINDy
from hypersindy.language.laws import LAWS, ErrorLaw
from hypersindy.model.fitted import FittedModel
from hypersindy.model.sources import IndependentSources, Law
from hypersindy.model.written import complete_model


@pytest.fixture
def laplace():
    class Laplace(ErrorLaw):
        """The spread is the scale. The normal kernel fits it by its mean and variance."""

        name = "laplace"

        def dispersion(self, spread):
            return 2 * spread * spread

        def spread_of(self, dispersion):
            return (dispersion / 2) ** 0.5

        def draw(self, centre, dispersion, rng):
            return rng.laplace(centre, self.spread_of(dispersion))

        def quantile(self, centre, dispersion, share):
            return stats.laplace.ppf(share, centre, self.spread_of(dispersion))

    yield
    del LAWS["laplace"]


@pytest.fixture
def coins():
    @dataclass(frozen=True, eq=False)
    class Coins(IndependentSources):
        kind = "coins"

        @property
        def is_gaussian(self):
            return False

        def sample(self, count, rng):
            return rng.choice([-1.0, 1.0], (count, self.count))

    yield Coins
    del Law.kinds["coins"]


def test_a_channels_law_is_simulated_fitted_printed_and_saved(laplace, tmp_path):
    t = np.arange(400) * 0.01
    truth = HyperSINDy.from_text("dx/dt = -0.7*x; x(0) = 3; y ~ laplace(x, 0.1)", dt=0.01)
    readings = truth.simulate(None, t, n_paths=50, measured=True, seed=0)[..., 0]
    errors = (readings - 3 * np.exp(-0.7 * t)).ravel()
    assert stats.kstest(errors, stats.laplace(0, 0.1).cdf).statistic < 0.01

    model = HyperSINDy(known="dx = -k*x*dt; x(0) = 3; y ~ laplace(x, b)")
    model.fit({"t": t, "y": readings[0]}, t="t").save(tmp_path / "model")
    assert model.parameters_ == pytest.approx({"k": 0.7, "b": 0.1}, rel=0.12)
    assert "y ~ laplace(x, b)" in HyperSINDy.load(tmp_path / "model").to_text()


def test_a_sources_law_is_simulated_and_saved(coins, tmp_path):
    ode = replace(complete_model("dx = 2*dW1; dt = euler(0.25)"), law=coins((None,)))
    HyperSINDy.from_model(FittedModel(ode, "auto", "forward")).save(tmp_path / "model")
    path = HyperSINDy.load(tmp_path / "model").simulate([0.0], np.arange(50) * 0.25, seed=0)
    assert set(np.diff(path[:, 0]).round(9)) == {-1, 1}
