"""When regression says that it is unsafe, and when it calls the data a map."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from benchmarks import auto_checks as checks
from benchmarks import cases
from hypersindy import HyperSINDy
from hypersindy.data.trajectories import Trajectories
from hypersindy.model.spec import LibrarySpec
from hypersindy.search.regression.fit import fit_moments


def iterated(step, start, count=400, noise=0.0):
    states, rng = [np.array(start, dtype=float)], np.random.default_rng(0)
    for _ in range(count - 1):
        states.append(step(*states[-1]) + noise * rng.standard_normal(len(start)))
    return Trajectories.regular([np.array(states)], 1.0, "xy"[: len(start)])


def logistic(x):
    return np.array([3.7 * x * (1 - x)])


def henon(x, y):
    return np.array([1 - 1.4 * x**2 + y, 0.3 * x])


def slow_growth(x):
    return np.array([x + 0.5 * x * (1 - x)])


@pytest.mark.parametrize(
    ("step", "start", "count"),
    [(logistic, [0.3], 400), (henon, [0.1, 0.1], 400), (slow_growth, [0.001], 30)],
)
def test_an_exact_map_is_said_to_be_one(step, start, count):
    data = iterated(step, start, count)
    fit = checks.estimated(data)
    assert fit.model.ode.is_map and fit.unsafe is None and not fit.model.warnings
    assert "exactly a map" in " ".join(fit.model.notes)
    point = data.points[7]
    assert point + fit.model.ode.drift(point) == pytest.approx(step(*point), rel=1e-6)


def test_a_map_survives_a_files_rounding():
    states = iterated(logistic, [0.3]).points.round(6)
    assert checks.estimated(Trajectories.regular([states], 1.0, "x")).model.ode.is_map


def test_a_noisy_map_is_not_exact_and_not_a_coarse_flow_either():
    fit = checks.estimated(iterated(logistic, [0.3], noise=0.005))
    assert not fit.model.ode.is_map and fit.unsafe is None


@pytest.mark.parametrize("exact", [True, False])
def test_a_linear_system_is_a_map_only_where_that_is_simpler(exact):
    rates = np.array([[-2, 0, 1], [2, -0.5, 0], [0, 0, 0]])
    step = expm(0.1 * rates) if exact else np.eye(3) + 0.1 * rates
    points = np.zeros((400, 3))
    points[:, 2] = np.arange(400) % 60 < 10
    for k in range(399):
        points[k + 1, :2] = step[:2] @ points[k]
    fit = checks.estimated(Trajectories.regular([points], 0.1, "ab", "u"))
    assert fit.model.ode.is_map != exact
    assert "far apart" in fit.unsafe if exact else fit.unsafe is None


@pytest.mark.parametrize(("stride", "unsafe"), [(1, False), (10, True)])
def test_coarse_steps_are_unsafe(stride, unsafe):
    points = cases.continuous_lorenz(0).data.points[::stride][:1000]
    fit = checks.estimated(Trajectories.regular([points], 0.01 * stride, "xyz"), degree=2)
    assert (fit.unsafe is not None) == unsafe and not fit.model.ode.is_map


@pytest.mark.parametrize("count", [60, 500])
def test_sensor_noise_is_unsafe_even_in_a_short_recording(count):
    t = np.linspace(0, 10, count)
    x = solve_ivp(lambda t, x: x * (1 - x), (0, 10), [0.1], t_eval=t, rtol=1e-9).y.T
    x *= 1 + 0.05 * np.random.default_rng(0).standard_normal(x.shape)
    assert "sensor noise" in checks.estimated(Trajectories.regular([x], t[1], "x")).unsafe


def by_euler_steps(text, start):
    truth = HyperSINDy.from_text(f"{text}; s = 0.001", dt=0.1)
    states = truth.simulate(start, np.arange(800) * 0.1, seed=0)
    data = Trajectories.regular([states], 0.1, truth.variables_)
    return fit_moments(data, LibrarySpec().build(data.variables), "forward")


def test_an_euler_step_that_follows_a_flow_by_its_taylor_series_is_unsafe():
    jerk = "dx = y*dt + s*dW1; dy = z*dt + s*dW2; dz = (-x + y^2 - 2.017*z)*dt + s*dW3"
    assert "tiny terms" in by_euler_steps(jerk, [-0.638, -0.543, 0.511]).unsafe
    stepped = "dx = y*dt + s*dW1; dy = (y - x - x^2*y)*dt + s*dW2; dt = euler(0.1)"
    assert by_euler_steps(stepped, [0.1, 0]).unsafe is None
