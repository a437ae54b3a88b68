"""The estimator around models with hidden variables, seasons, delays and sensors."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats
from sklearn.base import clone

from hypersindy import HyperSINDy, InputError
from hypersindy.model.spec import LibrarySpec
from tests.dynamics.examples import (
    equation,
    estimator,
    everything,
    heater,
    ornstein_uhlenbeck,
    recording,
    sensed,
    square_root,
    tracked_mass,
)

MASS = HyperSINDy.from_model(tracked_mass())
STATES, DATA = recording(tracked_mass(), 2000)
X, DT = DATA.states, DATA.dt
FLOW = np.array([[0, 1], [-1, -0.5]])
NORMAL = stats.norm.ppf([0.05, 0.5, 0.95])
KNOWN = {
    "exposure": 0.5,
    "hidden": "none",
    "periods": [12.0],
    "delays": {"u": 2.0},
    "bounds": {"x": [0.0, None]},
    "conserve": ["a + b"],
    "parameters": {"K": 1.0},
}


def test_the_new_arguments_survive_cloning_and_loading():
    assert KNOWN.items() <= clone(HyperSINDy(**KNOWN)).get_params().items()
    stored = {"library": {name: KNOWN[name] for name in ("conserve", "parameters")}}
    stored |= {name: value for name, value in KNOWN.items() if name not in stored["library"]}
    loaded = HyperSINDy.from_model(replace(everything(), settings=stored))
    assert KNOWN.items() <= loaded.get_params().items()
    with pytest.raises(InputError, match="bounds names 'y'"):
        HyperSINDy().set_params(bounds={"y": (0, 1)}).fit(X, DT)


def test_attributes_name_what_was_found_and_leave_out_the_noises_own_terms():
    model = HyperSINDy.from_model(everything())
    assert (model.variables_, model.measured_, model.inputs_) == (["x", "x_force"], ["x"], ["u"])
    assert (model.delays_, model.periods_) == ({"u": 1.5}, [12])
    assert (model.parameters_, model.parameters_stderr_) == ({"K": 2.013}, {"K": 0.031})
    rooted = estimator(square_root(), stderr=np.ones((1, 4)))
    assert rooted.get_feature_names() == ["1", "x", "x^2"]
    arrays = rooted.coefficients(), rooted.std_, rooted.stderr_, rooted.sample_coefficients()[0]
    assert {array.shape for array in arrays} == {(1, 3)}
    np.testing.assert_allclose(rooted.diffusion([0.1, 3])[:, 0, 0], [0.1, 3])


def test_measured_variables_alone_give_the_shapes_of_a_model_without_hidden_ones():
    plain, t = estimator(ornstein_uhlenbeck(DT), encoder={"background": np.ones(1)}), [0, 1, 2]
    for call in (
        lambda m: m.simulate(X[0], t),
        lambda m: m.simulate(X[:5], t, noise=False),
        lambda m: m.simulate(0.5, t, n_paths=4),
        lambda m: m.forecast(X[0], t),
        lambda m: m.forecast(X[:9, 0], t),
        lambda m: m.predict([X[:3, 0], X[3:6, 0]]),
        lambda m: m.predict(X, t=DT),
        lambda m: m.drift(X[:, 0]),
        lambda m: m.diffusion(X[:4]),
        lambda m: m.score(X),
        lambda m: m.infer_noise([X[:50], X[50:100]]),
    ):
        assert np.shape(call(MASS)) == np.shape(call(plain))


def test_all_the_variables_are_used_when_they_are_given():
    named = pd.DataFrame({"x_dot": STATES[:, 1], "x": STATES[:, 0]})
    np.testing.assert_allclose(MASS.drift(named), STATES @ FLOW.T)
    end = linalg.expm(FLOW) @ [1, 2]
    np.testing.assert_allclose(MASS.simulate([1, 2], [0, 1], noise=False)[-1], end, atol=1e-6)
    assert MASS.forecast([1, 2], [0, 1])[1, 1] == pytest.approx(end[:1], abs=0.05)
    assert MASS.score(STATES) > 0.5


def test_a_hidden_variable_is_drawn_or_averaged_given_the_measured_one():
    drift = {"x": {"h": 1, "h^2": 1}, "h": {}}
    occupancy = np.array([0, 1.0]), np.array([[2, 1.0], [1, 1]])  # h given x is N(1 + x/2, 1/2)
    ode = equation(drift, [{"x": {"h^2": 1}}], dt=1.0)
    model = estimator(sensed(ode, [0]), occupancy=occupancy)
    assert model.drift(2.0) == pytest.approx([2 + 4.5])
    assert model.diffusion(2.0)[0] == pytest.approx([16 + 6 * 4 * 0.5 + 3 * 0.25])
    assert model.simulate(2.0, [0, 1], n_paths=40_000)[:, 1].mean() == pytest.approx(8.5, abs=0.1)


def test_the_time_gives_the_season_and_a_call_without_time_averages_it():
    waves = {"x": {"cos(2 pi t/12)": 1, "sin(2 pi t/12)^2": 0}}
    sources = [{"x": {"sin(2 pi t/12)": 2}}]
    ode = equation(waves, sources, dt=1.0, periods=(12.0,), continuous=True, held_inputs=True)
    model, t = estimator(ode), 100 + np.arange(13.0)
    exact = 6 / np.pi * (np.sin(np.pi * t / 6) - np.sin(np.pi * t[0] / 6))
    np.testing.assert_allclose(model.simulate(0, t, noise=False)[:, 0], exact, atol=1e-5)
    np.testing.assert_allclose(model.drift(0 * t, t=t)[:, 0], np.cos(np.pi * t / 6), atol=1e-12)
    assert (model.drift(0), model.diffusion(0)[0]) == (pytest.approx([0]), pytest.approx([2]))
    assert model.score(exact, t) > 0.99


def test_a_season_of_the_calendar_takes_dates():
    ode = equation({"x": {"cos(2 pi t/86400)": 1}}, dt=600.0, periods=(86400.0,), continuous=True)
    dates = pd.to_datetime(["2024-03-01 01:00", "2024-03-01 07:00"]).tz_localize("Etc/GMT-1")
    assert estimator(ode).simulate(0, dates)[-1] == pytest.approx([86400 / (2 * np.pi)])
    assert estimator(ode).drift([0, 0], t=dates)[:, 0] == pytest.approx([1, 0], abs=1e-9)


@pytest.mark.filterwarnings("error")
def test_a_past_that_skips_rows_is_warned_of():
    table = pd.DataFrame({"time": DATA.times, "x": X[:, 0]})[:50]
    bands = [MASS.forecast(past, [0, 1], seed=0) for past in (table, table[["x"]], X[:50])]
    assert np.array_equal(bands[0], bands[1]) and np.array_equal(bands[0], bands[2])
    with pytest.warns(RuntimeWarning, match="a row of NaN for each lost sample"):
        MASS.forecast(table.drop(index=48), [0, 1])


@pytest.mark.parametrize("delay", [0, 3, 2.3])
@pytest.mark.parametrize("form", ["samples", "past", "function"])
def test_an_input_acts_after_its_dead_time(delay, form):
    model, t = HyperSINDy.from_model(heater(delay)), np.arange(10.0, 30)
    switch = 9 if form == "past" and delay else 14
    given = {"u": 1.0 * (t >= switch)}
    if form == "past":
        given["u_past"] = 1.0 * (np.arange(11) >= switch)
    if form == "function":
        model, given = HyperSINDy.from_model(heater(delay, held=False)), {"u": lambda t: t >= 14}
    exact = 10 - 10 * np.exp(-0.1 * np.maximum(t - switch - delay, 0))
    slack = 0.12 if form == "function" else 0.011
    np.testing.assert_allclose(model.simulate(0, t, **given)[:, 0], exact, atol=slack)


def test_a_forecast_from_the_past_is_the_kalman_filters():
    past = X[:300].copy()
    past[[0, 100, 297, 299]] = np.nan
    step = linalg.expm(FLOW * DT)
    mean, covariance = np.zeros(2), np.eye(2)
    for (seen,) in [*past, *[[np.nan]] * 10]:
        mean, covariance = step @ mean, step @ (covariance - np.eye(2)) @ step.T + np.eye(2)
        if np.isfinite(seen):
            gain = covariance[0] / (covariance[0, 0] + 0.05**2)
            mean, covariance = (
                mean + gain * (seen - mean[0]),
                covariance - np.outer(gain, covariance[0]),
            )
    bands = MASS.forecast(past, 29.9 + np.arange(11) * DT, n_paths=20_000, seed=0)
    exact = mean[0] + NORMAL * np.sqrt(covariance[0, 0] + 0.05**2)
    np.testing.assert_allclose(bands[:, -1, 0], exact, atol=0.03)
    assert np.isfinite(bands).all()


def test_a_forecast_from_the_past_knows_the_phase_and_the_inputs_on_their_way():
    model, t = everything(), np.arange(400) * 0.25
    model = replace(model, ode=replace(model.ode, exposure=0.0))
    x, u = recording(model, 400, u=lambda t: 1 + np.sin(t))[1].points.T
    found, inside = HyperSINDy.from_model(model), []
    for i in range(40, 390, 5):
        ahead, past = slice(i, i + 3), slice(i - 30, i + 1)
        low, _, high = found.forecast(x[past], t[ahead], u[ahead], u_past=u[past], n_paths=200)
        inside.append(low[2, 0] < x[i + 2] < high[2, 0])
        assert high[2, 0] - low[2, 0] < 2.5
    assert 0.8 < np.mean(inside) < 0.98
    with pytest.warns(RuntimeWarning, match="Without u_past"):
        found.forecast(x[past], t[ahead], u[ahead])


def test_bands_hold_a_relative_sensors_noise_and_its_exposure():
    steady = estimator(sensed(equation({"x": {"1": 90}}, dt=1.0), [0], [0.1]))
    bands = steady.forecast(10, [0, 1], n_paths=20_000)[:, 1, 0]
    np.testing.assert_allclose(bands, 100 + NORMAL * np.hypot(10, 1), rtol=0.005)
    walk = equation({"x": {"1": 1}}, [{"x": {"1": 1}}], dt=1.0, continuous=True)
    bands = estimator(replace(walk, exposure=1.0)).forecast(0, range(3), n_paths=20_000)
    exact = np.outer(NORMAL, np.sqrt([1 / 3, 4 / 3])) + np.array([0.5, 1.5])
    np.testing.assert_allclose(bands[:, 1:, 0], exact, atol=0.04)


def test_a_rate_far_faster_than_the_step_is_simulated_stably():
    ode = equation({"x": {"x": -12}}, [{"x": {"1": 1}}], dt=1.0, continuous=True)
    model = estimator(ode, "filter", occupancy=(np.zeros(1), np.eye(1) / 24))
    assert model.simulate(0, [0, 2], n_paths=5000)[:, 1].var() == pytest.approx(1 / 24, rel=0.08)


def test_smoothing_finds_the_velocity_fills_gaps_and_knows_its_error():
    gappy = X.copy()
    gappy[500:510] = np.nan
    mean, std = MASS.smooth(gappy)
    np.testing.assert_allclose(((mean - STATES) / std).std(axis=0), 1, atol=0.1)
    assert std[505, 0] > 2 * std[400, 0] < 2 * 0.03
    assert [part.shape for part in MASS.smooth([X[:30], X[30:80]], DT)[1]] == [(30, 2), (50, 2)]


def test_smoothing_allows_for_the_errors_of_an_equation_with_no_noise():
    t, rng, inside = np.arange(200) * 0.1, np.random.default_rng(0), []
    true = 2 - 2 * np.exp(-t)[:, None]
    for _ in range(8):
        x = true + 0.1 * rng.standard_normal(true.shape)
        mean, std = HyperSINDy(degree=1, derivative="filter", hidden="none").fit(x, t).smooth(x, t)
        inside.append(np.abs(mean - true) < 2 * std)
        assert np.median(std) < 0.03
    assert np.mean(inside) > 0.85


def test_a_recording_gives_the_derivative_the_score_and_the_noise():
    assert np.corrcoef(MASS.predict(X, t=DT)[:, 0], STATES[:, 1])[0, 1] > 0.85
    exact = HyperSINDy.from_model(tracked_mass(noise=0.0))
    assert 0.9 < exact.score(STATES[:, 0]) < 1
    kicks = np.diff(STATES[:, 1]) - DT * (STATES[:-1] + STATES[1:]) @ FLOW[1] / 2
    noise = exact.infer_noise(STATES[:, 0])[:-1, 0]
    assert np.polyfit(noise, kicks / DT**0.5, 1)[0] == pytest.approx(1, abs=0.1)
    assert np.corrcoef(noise, kicks)[0, 1] > 0.75


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: MASS.forecast(np.full((5, 1), np.nan), [0, 1]), "nothing but NaN"),
        (lambda: MASS.forecast(np.ones((5, 3)), [0, 1]), r"expected \(\.\.\., 1\)"),
        (lambda: MASS.forecast(X, [0, 1], u_past=X), "Leave u_past out"),
        (lambda: MASS.drift(X, t=[0, 1]), "one row for each row of x"),
        (
            lambda: HyperSINDy.from_model(heater()).simulate(0, [0], 1, u_past=[np.nan]),
            "u_past holds",
        ),
    ],
)
def test_a_mistake_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_a_clean_array_is_fitted_printed_saved_and_forecast_with_no_heavy_import(tmp_path):
    ode = equation({"x": {"x": -1}}, [{"x": {"1": 3}}], dt=0.05, spec=LibrarySpec(1))
    np.save(tmp_path / "x.npy", estimator(ode).simulate(0, np.arange(3000) * 0.05))
    script = """
import sys, numpy as np
from hypersindy import HyperSINDy
x = np.load("x.npy")
model = HyperSINDy().fit(x, t=0.05)
model.print(), model.save("model"), model.forecast(x[:50], [0, 1]), model.score(x)
assert model.infer_noise(x)[:-1].std() > 0.95
heavy = {"pandas", "scipy", "sympy", "matplotlib", "numba", "torch"} & set(sys.modules)
assert not heavy, heavy
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
