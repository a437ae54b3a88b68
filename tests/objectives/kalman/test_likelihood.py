"""The filter against answers that are known exactly."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from hypersindy.data.trajectories import Trajectories
from hypersindy.model.constants import Key
from hypersindy.model.model import Model
from hypersindy.model.spec import LibrarySpec
from hypersindy.objectives.kalman.kernels.compiling import kernel
from hypersindy.objectives.kalman.kernels.readings import WILD
from hypersindy.objectives.kalman.likelihood import Likelihood
from hypersindy.objectives.kalman.samples import Samples
from hypersindy.objectives.kalman.scales import Extent
from hypersindy.objectives.kalman.tracking import Track

DT = 0.02
RATES, SHAPE, SENSOR = np.array([[-0.5, 1.0], [-1.5, -0.3]]), np.array([0.6, 0.3]), [0.04, 0.01]


def likelihood_of(x, dt=DT, expressions=(), **changes):
    names = ["x", "y"][: x.shape[1]]
    samples = Samples(Trajectories.regular([x], dt, names))
    library = LibrarySpec(degree=1, expressions=expressions).build(names)
    ones = np.ones(len(names))
    form = Model(library, dt, continuous=True, **changes)
    return Likelihood(form, samples, Extent(0 * ones, ones, ones))


def linear_values():
    values = {Key("drift", i, j + 1): RATES[i, j] for i in range(2) for j in range(2)}
    values[Key("variance", 0, 0, (0, 0, 0))] = SHAPE[0] ** 2
    values[Key("shape", 1, 0, (0, 0, 0))] = SHAPE[1] / SHAPE[0]
    return values | {Key("sensor", i): variance for i, variance in enumerate(SENSOR)}


def discretised(rates, diffusion, dt):
    """Van Loan's exact transition matrix and noise."""
    n = len(rates)
    blocks = expm(dt * np.block([[-rates, diffusion], [np.zeros((n, n)), rates.T]]))
    return blocks[n:, n:].T, blocks[n:, n:].T @ blocks[:n, n:]


def linear_recording(seed, missing, rows=300):
    rng = np.random.default_rng(seed)
    move, noise = discretised(RATES, np.outer(SHAPE, SHAPE), DT)
    x = rng.multivariate_normal([0, 0], noise, rows)
    for row in range(1, rows):
        x[row] += move @ x[row - 1]
    x += np.sqrt(SENSOR) * rng.standard_normal(x.shape).clip(-3, 3)
    x[1:][rng.random((rows - 1, 2)) < missing] = np.nan
    return x


def reference(x, likelihood, move, noise, start, prior_variances, design):
    model = KalmanSmoother(x.shape[1], len(move), tolerance=0)
    model.bind(np.ascontiguousarray(x))
    model["design"], model["obs_cov"] = design, np.diag(SENSOR + likelihood.cells({}).floor)
    model["transition"], model["selection"], model["state_cov"] = move, np.eye(len(move)), noise
    model.initialize_known(start, prior_variances)
    return model.smooth()


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.sampled_from([0.0, 0.3, 0.7]))
def test_a_linear_model_has_statsmodels_likelihood_and_smoother(seed, missing):
    x = linear_recording(seed, missing)
    likelihood = likelihood_of(x)
    move, noise = discretised(RATES, np.outer(SHAPE, SHAPE), DT)
    exact = reference(x, likelihood, move, noise, x[0], 4 * np.eye(2), np.eye(2))
    assume(np.abs(exact.standardized_forecasts_error).max() < WILD)  # or it is given less weight
    assert likelihood.information(linear_values()).cost == pytest.approx(-exact.llf, abs=1e-6)
    means, spreads = Track(likelihood, linear_values()).smoothed()
    np.testing.assert_allclose(means, exact.smoothed_state.T, atol=1e-7)
    np.testing.assert_allclose(spreads**2, np.diagonal(exact.smoothed_state_cov), rtol=1e-5)


def test_an_exposure_is_the_running_average_that_statsmodels_is_told_of():
    x = linear_recording(0, 0.2)
    likelihood = likelihood_of(x, exposure=0.6)
    rates, diffusion = np.zeros((4, 4)), np.zeros((4, 4))
    rates[:2, :2], rates[2:, :2] = RATES, np.eye(2) / (0.6 * DT)
    diffusion[:2, :2], shut = np.outer(SHAPE, SHAPE), np.diag([1.0, 1, 0, 0])
    (dark, unseen), (lit, seen) = (discretised(rates, diffusion, s * DT) for s in (0.4, 0.6))
    move, noise = lit @ shut @ dark, lit @ shut @ unseen @ shut @ lit.T + seen
    prior_variances = np.kron(np.ones((2, 2)), 4 * np.eye(2))
    exact = reference(x, likelihood, move, noise, np.tile(x[0], 2), prior_variances, np.eye(4)[2:])
    assert likelihood.information(linear_values()).cost == pytest.approx(-exact.llf, abs=1e-4)
    means = Track(likelihood, linear_values()).smoothed()[0]
    np.testing.assert_allclose(means, exact.smoothed_state[:2].T, atol=1e-6)


def test_the_gradient_is_the_costs_in_every_group_of_lanes():
    formulas = [f"sin({k}*{name})" for k in (1, 2, 3) for name in "xy"]
    likelihood = likelihood_of(linear_recording(1, 0.2), expressions=formulas)
    values = linear_values()
    others = [Key("drift", i, j) for i in range(2) for j in range(3, 9)]
    information = likelihood.information(values, others)
    start = np.array([values.get(key, 0.0) for key in information.keys])

    def cost(numbers):
        return likelihood.information(dict(zip(information.keys, numbers, strict=True))).cost

    slopes = [(cost(start - h) - cost(start + h)) / 2e-5 for h in 1e-5 * information.basis.T]
    np.testing.assert_allclose(information.gradient, slopes, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize(
    "formula",
    [
        "sin(x) + cos(2*x) - tan(x/3)",
        "atan(x)*tanh(x) - sinh(x)/cosh(2*x)",
        "exp(-x) + log(x) - sqrt(x) + root(x - 9)",
        "x^1.5/(1 + x^-2) - 2^x + abs(x - 9)*sign(x)/9",
    ],
)
def test_a_formula_moves_the_mean_and_the_covariance_as_an_integrator_does(formula):
    x = np.r_[1.0, np.full(20, np.nan)][:, None]
    likelihood = likelihood_of(x, 0.01, [formula])
    drift = likelihood.form.library.subset([2])

    def end(start):
        return solve_ivp(lambda _, s: drift(s), (0, 0.2), [start], rtol=1e-12, atol=1e-12).y[0, -1]

    trace = likelihood.trace({Key("drift", 0, 2): 1.0, Key("sensor", 0): 0.01})
    assert trace.means[-1, 0] == pytest.approx(end(1.0), rel=1e-8)
    growth = (end(1 + 1e-5) - end(1 - 1e-5)) / 2e-5
    variances = trace.covariances[:, 0, 0]
    assert variances[-1] / variances[0] == pytest.approx(growth**2, rel=1e-4)


def test_a_kernel_runs_where_no_cache_can_be_written():
    scope = {}
    exec("def double(x):\n    return 2 * x", scope)  # it has no file for a cache to lie beside
    assert kernel(scope["double"])(21) == 42
