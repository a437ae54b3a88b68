from dataclasses import replace

import numpy as np
import pytest

from benchmarks import cases
from hypersindy.checks.gaussianity import departs
from hypersindy.dynamics.residuals import Residuals
from hypersindy.model.fitted import FittedModel
from tests.checks.checked import fitted
from tests.dynamics.examples import equation

LAWS = {
    "exponential": lambda rng, n: rng.exponential(size=n) - 1,
    "uniform": lambda rng, n: rng.uniform(-(3**0.5), 3**0.5, n),
    "two_peaked": lambda rng, n: 0.9 * rng.choice([-1, 1], n) + 0.436 * rng.standard_normal(n),
    "student_t": lambda rng, n: rng.standard_t(5, n) * 0.6**0.5,
    "gaussian_moments": lambda rng, n: rng.choice([-1, 0, 0, 0, 0, 1], n) * 3**0.5,
}


def steps(law, count, seed=0):
    """Of two sources, of which the second follows `law` and is scaled by the state."""
    rng = np.random.default_rng(seed)
    ode = equation({"x": {}, "y": {}}, [{"x": {"1": 1}}, {"y": {"x": 1}}])
    points = rng.standard_normal((count, 2))
    values = np.c_[rng.standard_normal(count), points[:, 0] * law(rng, count)]
    floor = np.full((count, 2), 1e-3)
    variance = floor + np.c_[np.ones(count), points[:, 0] ** 2]
    residuals = Residuals(np.arange(count), points, values, floor, variance)
    return FittedModel(ode, "auto", "forward"), residuals


@pytest.mark.parametrize("law", LAWS)
def test_another_law_is_noticed_by_either_fitter(law):
    model, residuals = steps(LAWS[law], 2000)
    assert departs(model, residuals)
    values = np.where(np.arange(2000)[:, None] % 3, residuals.values, np.nan)
    assert departs(model, replace(residuals, values=values, filtered=True))


@pytest.mark.parametrize("count", [300, 3000])
def test_gaussian_noise_seldom_departs(count):
    gaussian = np.random.Generator.standard_normal
    assert sum(departs(*steps(gaussian, count, seed)) for seed in range(100)) <= 2


def test_the_papers_noise_is_gaussian():
    assert not departs(*fitted(cases.paper_case("lorenz", 5, 0, steps=4000).data, degree=2)[:2])
