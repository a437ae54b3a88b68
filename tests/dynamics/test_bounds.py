import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hypersindy.dynamics.bounds import bounds_array, named_bounds, root_edges
from hypersindy.model.spec import LibrarySpec
from tests.dynamics.examples import epidemic, equation, estimator, ornstein_uhlenbeck, square_root

pytestmark = pytest.mark.filterwarnings("error")
INF = np.inf
POSITIVE = bounds_array({"x": (0, None)}, ["x"])
BOTH_KINDS = pytest.mark.parametrize("continuous", [False, True])


def share(**fields):
    """dx = −0.5 x dt + √(0.4 (1 − x²)) dW."""
    sources = [{"x": {"sqrt(1 - x^2)": (0.4 / 0.05) ** 0.5}}]
    return equation({"x": {"x": -0.5}}, sources, dt=0.05, roots=[{"1": 1, "x^2": -1}], **fields)


def test_bounds_go_from_names_to_an_array_and_back():
    ode = epidemic(bounds=bounds_array({"R": [None, 1], "S": [0, 2]}, "SIR"))
    assert ode.bounds.tolist() == [[0, -INF, -INF], [2, INF, 1]]
    assert named_bounds(ode) == {"S": [0, 2], "R": [None, 1]}
    assert bounds_array({}, "SIR") is None


def test_an_edge_is_where_all_of_a_variables_noise_ends():
    assert root_edges(share()).tolist() == [[-1], [1]]
    assert root_edges(epidemic()).tolist() == [[0, 0, -INF], [INF] * 3]
    sources = [{"x": {"sqrt(-300 + x)": 1}}]
    shifted = equation({"x": {}}, sources, roots=[{"1": -300, "x": 1}], scale=np.array([310.0]))
    assert root_edges(shifted).tolist() == [[300], [INF]]
    hissing = equation({"x": {}}, [{"x": {"sqrt(x)": 1}}, {"x": {"1": 0.1}}], roots=[{"x": 1}])
    assert np.isinf(root_edges(hissing)).all()


@BOTH_KINDS
def test_paths_respect_an_edge_unasked_and_keep_their_law(continuous):
    t = [*np.arange(0, 3, 0.01)]
    paths = estimator(square_root(size=2, continuous=continuous)).simulate(1, t, n_paths=3000)
    assert paths.min() == 0
    assert (paths[:, -1].mean(), paths[:, -1].var()) == pytest.approx((1, 1), rel=0.1)
    paths = estimator(share(continuous=continuous)).simulate(0.9, np.arange(99) / 20, n_paths=3000)
    assert np.abs(paths).max() == 1
    assert paths[:, -1].var() == pytest.approx(0.4 / 1.4, rel=0.08)


@BOTH_KINDS
def test_noise_bounces_off_a_bound(continuous):
    model = estimator(ornstein_uhlenbeck(0.05, bounds=POSITIVE, continuous=continuous))
    ends = model.simulate(0, [0, 4], n_paths=10_000)[:, -1]
    assert ends.min() > 0
    assert ends.mean() == pytest.approx(np.sqrt(0.125 * 2 / np.pi), rel=0.04)  # a half-normal


@BOTH_KINDS
def test_the_drift_stops_at_a_bound_while_the_rest_goes_on(continuous):
    spec, drift = LibrarySpec(1, expressions=["sqrt(x)"]), {"x": {"sqrt(x)": -2}, "y": {"1": 1}}
    bounds = bounds_array({"x": (0, None)}, "xy")
    tank = estimator(equation(drift, spec=spec, bounds=bounds, continuous=continuous))
    assert tank.simulate([1, 0], [0, 2])[-1].tolist() == [0, pytest.approx(2)]


@settings(max_examples=12)
@given(st.integers(3, 100), st.floats(0.1, 2), st.booleans(), st.booleans())
def test_totals_hold_at_every_wall(people, dt, bounded, continuous):
    bounds = bounds_array(dict.fromkeys("SIR", (0, 0.9)), "SIR") if bounded else None
    model = estimator(epidemic(people, dt, bounds=bounds, continuous=continuous))
    paths = model.simulate([0.9, 0.1, 0], np.arange(30) * dt, n_paths=50)
    assert paths[..., : 2 + bounded].min() >= 0
    assert not bounded or paths.max() <= 0.9
    np.testing.assert_allclose(paths.sum(axis=-1), 1, atol=1e-11, rtol=0)


def test_an_epidemic_that_dies_out_stays_dead():
    infected = estimator(epidemic(continuous=True)).simulate([0.98, 0.02, 0], range(9), n_paths=999)
    dead = infected[..., 1] == 0
    assert (dead[:, 1:] >= dead[:, :-1]).all()
    assert dead[:, -1].mean() == pytest.approx(np.exp(-1.2), abs=0.08)  # Feller's diffusion


def test_bands_stay_inside_though_the_sensor_is_noisy():
    model = estimator(ornstein_uhlenbeck(bounds=POSITIVE).with_sensor([0.5]))
    assert model.forecast(-0.3, [0, 0.1, 1], quantiles=[0, 1])[0].tolist() == [[0]] * 3
    with pytest.warns(RuntimeWarning, match="'x' lies outside its bounds"):
        assert model.simulate(-3, [0, 1])[0] == 0
