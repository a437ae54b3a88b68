import numpy as np
import pytest
from scipy import stats

from hypersindy.dynamics.simulation import simulate
from hypersindy.errors import InputError
from hypersindy.model.sources import IndependentSources
from hypersindy.model.spec import LibrarySpec
from tests.dynamics.examples import (
    LOGNORMAL,
    equation,
    geometric_brownian,
    joint,
    ornstein_uhlenbeck,
)

PATHS = 4000


def ends(ode, start=(1.0,), span=1.0, paths=PATHS, **options):
    starts, rng = np.tile(start, (paths, 1)), np.random.default_rng(0)
    return simulate(ode, starts, np.array([0, span]), rng, **options).states[:, -1]


def assert_moments(values, mean, variance):
    """Within four standard errors."""
    assert abs(values.mean() - mean) < 4 * stats.sem(values)
    assert abs(values.var() - variance) < 4 * stats.sem((values - values.mean()) ** 2)


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("step", [None, 0.003, 0.025])
def test_closed_forms_hold_at_any_step(step, continuous):
    x = ends(ornstein_uhlenbeck(continuous=continuous), step=step)[:, 0]
    assert_moments(x, np.exp(-1), 0.125 * (1 - np.exp(-2)))
    # Itô's solution. Stratonovich's logarithm would have the mean 0.3.
    x = ends(geometric_brownian(continuous=continuous), step=step)[:, 0]
    assert_moments(np.log(x), 0.3 - 0.16 / 2, 0.16)


def test_one_coarse_step_is_eulers_in_discrete_time_and_the_flows_in_continuous_time():
    assert_moments(ends(ornstein_uhlenbeck(0.5), span=0.5)[:, 0], 0.5, 0.125)
    x = ends(ornstein_uhlenbeck(0.5, continuous=True), span=0.5)[:, 0]
    assert_moments(x, np.exp(-0.5), 0.125 * (1 - np.exp(-1)))


def test_noise_that_grows_within_a_step_is_followed():
    # dy = t dW has the variance 1/3 at t = 1. Read at each substep's start, it would have 5/27.
    ode = equation({"t": {"1": 1}, "y": {}}, [{"y": {"t": 1}}], dt=1.0, continuous=True)
    assert_moments(ends(ode, start=(0.0, 0.0))[:, 1], 0, 1 / 3)


@pytest.mark.parametrize("continuous", [False, True])
def test_an_increment_keeps_the_sources_law(continuous):
    law = IndependentSources((LOGNORMAL,))
    ode = equation({"x": {}}, [{"x": {"1": 1}}], dt=1.0, law=law, continuous=continuous)
    steps = ends(ode, start=(0.0,))[:, 0]
    assert stats.ks_2samp(steps, law.sample(PATHS, np.random.default_rng(1))[:, 0]).pvalue > 0.01


@pytest.mark.parametrize("paths", [1000, PATHS], ids=["fresh draws", "pooled draws"])
@pytest.mark.parametrize("variables", ["x", "xyz"], ids=["sparse", "dense"])
def test_a_joint_law_keeps_the_diffusion(variables, paths):
    ode = joint(equation({v: {"1": 1} for v in variables}, [{v: {"1": 5} for v in variables}]))
    assert_moments(ends(ode, np.zeros(len(variables)), paths=paths)[:, -1], 1, 0.25)


def test_the_mean_equation_follows_uneven_times_and_inputs():
    ode = equation({"x": {"x": -1, "u": 1}}, [{"x": {"1": 9}}], inputs=["u"], continuous=True)
    t = np.array([1.0, 1.004, 1.5, 3.0])
    exact = (np.sin(t) - np.cos(t)) / 2
    paths = simulate(ode, exact[:1, None], t, None, inputs=np.sin)
    np.testing.assert_allclose(paths.states[0, :, 0], exact, atol=1e-9)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scale", [None, np.ones(2)])
def test_a_path_that_blows_up_is_stopped_and_the_others_go_on(scale):
    ode = equation({"x": {"x^2": 1}, "y": {"y": -1}}, continuous=True, scale=scale)
    t = np.arange(201) * 0.01
    paths = simulate(ode, np.array([[1.0, 1], [-1, 1]]), t, None)
    assert paths.blown_up.tolist() == [True, False]
    assert np.isfinite(paths.states[0, :99]).all()
    assert np.isnan(paths.states[0, 102:]).all()
    np.testing.assert_allclose(paths.states[1, :, 0], -1 / (1 + t))


@pytest.mark.filterwarnings("error")
def test_leaving_a_formulas_domain_stops_the_path():
    ode = equation({"x": {"1": -1, "sqrt(x)": -1}}, spec=LibrarySpec(0, expressions=["sqrt(x)"]))
    assert simulate(ode, np.ones((1, 1)), np.arange(4.0), None).blown_up.all()


def test_an_equation_with_no_terms_stands_still():
    assert (ends(equation({"x": {}}), paths=2) == 1).all()


def test_times_in_the_wrong_unit_are_refused_at_once():
    with pytest.raises(InputError, match="unit"):
        ends(ornstein_uhlenbeck(), span=1e18)
