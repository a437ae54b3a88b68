"""Data as they really come: from continuous time, through a sensor, in pieces."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.signal import lfilter

from benchmarks import auto_checks as checks
from benchmarks import cases
from hypersindy.data.trajectories import Trajectories
from hypersindy.errors import InputError
from hypersindy.objectives.regression.weighting import split_sensor
from hypersindy.systems.definitions import polynomial_system


@pytest.mark.parametrize(
    ("name", "scheme", "error"),
    [
        ("base", "trapezoid", 0.01),
        ("every_third", "trapezoid", 0.04),
        ("sensor_noise", "sensor", 0.02),
        ("missing_rows", "trapezoid", 0.02),
        ("tracks", "trapezoid", 0.02),
    ],
)
def test_sampled_lorenz(name, scheme, error):
    case = cases.SAMPLING_CASES[name](0)
    result = checks.scored(case, fit := checks.checked(case.data))
    assert fit.derivative == scheme and result["exact"] and not result["warned"]
    assert result["mean_error"] < error and result["std_error"] < 0.05
    assert fit.sensor_noise == (pytest.approx([0.3] * 3, rel=0.05) if scheme == "sensor" else None)


def test_uneven_steps():
    case = cases.continuous_lorenz(0)
    rows = np.cumsum(np.random.default_rng(0).integers(1, 4, 4500))
    data = replace(case.data, points=case.data.points[rows], times=case.data.times[rows], dt=0.02)
    result = checks.scored(replace(case, data=data), checks.checked(data))
    assert result["exact"] and result["mean_error"] < 0.01 and result["std_error"] < 0.05


@pytest.mark.parametrize(("substeps", "scheme"), [(1, "forward"), (5, "smooth"), (20, "smooth")])
def test_no_noise_at_all(substeps, scheme):
    case = cases.paper_case("lorenz", 0, 0, substeps=substeps, steps=1500)
    result = checks.scored(case, fit := checks.checked(case.data))
    assert fit.derivative == scheme and result["exact"] and result["mean_error"] < 1e-3
    assert not fit.ode.std.any() and not result["warned"]


def test_two_exponentials():
    t = np.linspace(0, 1, 100)
    data = Trajectories.regular([np.c_[3 * np.exp(-2 * t), np.exp(t) / 2]], t[1], "xy")
    expected = np.zeros((2, 10))
    expected[0, 1], expected[1, 2] = -2, 1
    assert checks.fitted(data).ode.mean == pytest.approx(expected, rel=1e-6, abs=0)


def test_weak_growth_is_not_taken_for_an_integrators_error():
    t = np.arange(2000) * 0.01
    spiral = np.exp(0.05 * t)[:, None] * np.c_[np.cos(10 * t), np.sin(10 * t)]
    mean = checks.fitted(Trajectories.regular([spiral], 0.01, "xy")).ode.mean
    assert mean[:, 1:3] == pytest.approx(np.array([[0.05, -10], [10, 0.05]]), rel=1e-3)


def test_a_position_has_no_noise_of_its_own():
    equations = {"x": "y", "y": "-4*x - 0.5*y + w"}
    system = polynomial_system(
        equations, [1, 0], {"w": {"amplitude": 1}}, dt=0.05, steps=4000, substeps=10
    )
    case = cases.recorded(system, 0)
    fit = checks.fitted(case.data)
    assert checks.scored(case, fit)["exact"]
    assert np.argwhere(fit.ode.std).tolist() == [[1, 0]]


def test_rounding_is_not_process_noise():
    case = cases.paper_case("rossler", 1, 0)
    fit = checks.fitted(replace(case.data, points=case.data.points.round(4)))
    assert checks.scored(case, fit)["exact"] and not fit.ode.std[0].any()


def test_an_input_held_between_samples():
    rng, decay = np.random.default_rng(0), np.exp(-0.1)
    u = rng.standard_normal(3000)
    x = lfilter([0, 1], [1, -decay], 2 * (1 - decay) * u + 0.01 * rng.standard_normal(3000))
    fit = checks.fitted(Trajectories.regular([np.c_[x, u]], 0.1, "x", "u"), degree=1)
    assert fit.ode.mean[0] == pytest.approx([0, -1, 2], rel=0.06)


def test_sensor_noise_does_not_bend_a_cubic():
    def rates(t, state):
        return [state[1], state[0] - state[0] ** 3]

    t = np.arange(20_000) * 0.02
    x = solve_ivp(rates, (0, t[-1]), [1.8, 0], t_eval=t, rtol=1e-9, atol=1e-9).y.T
    x += 0.1 * np.random.default_rng(0).standard_normal(x.shape)
    allowed = {"forbid": {v: ["y^2", "y^3", "x y^2", "x^2 y"] for v in "xy"}}
    spec = checks.LibrarySpec(**allowed)
    library = spec.build("xy")
    fit = checks.fit_moments(
        Trajectories.regular([x], 0.02, "xy"), library, "auto", *spec.constraints(library)
    ).model
    assert fit.ode.mean[1, [1, 6]] == pytest.approx([1, -1], abs=0.02)
    assert not fit.ode.std.any()


@pytest.mark.parametrize("sensor", [0.05, 0.16, 1, 5])
def test_the_split_of_process_and_sensor(sensor):
    rng, count = np.random.default_rng(0), 50_000
    residual = rng.standard_normal(count) + np.diff(rng.normal(0, sensor**0.5, count + 1))
    split = split_sensor(residual, np.ones(count), np.ones(count - 1, dtype=bool), 0)
    assert (split.process, split.sensor) == pytest.approx((1, sensor), rel=0.15)


@settings(max_examples=25, deadline=None)
@given(st.integers(0, 10**6), st.integers(2, 300), st.sampled_from(["auto", "sensor", "smooth"]))
def test_any_data_give_a_finite_model_or_a_message(seed, length, scheme):
    rng = np.random.default_rng(seed)
    runs = [rng.standard_t(rng.choice([1, 30]), (length, 2)) for _ in range(3)]
    runs = [
        [run, run.cumsum(axis=0), run.round(), run.cumsum(0).cumsum(0)][seed % 4] for run in runs
    ]
    data = Trajectories.regular(runs, 0.1, "xy")
    try:
        fit = checks.checked(data, scheme)
    except InputError as error:
        assert "Too few rows" in str(error)
        return
    assert all(np.isfinite(table).all() for table in (fit.ode.mean, fit.ode.std, fit.stderr))
    assert not any("nan" in warning for warning in fit.warnings)
