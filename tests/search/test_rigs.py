import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from benchmarks import rigs
from hypersindy import HyperSINDy, InputError
from hypersindy.checks.skill import check_free_run
from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.rates import fastest_rate
from hypersindy.model.written import complete_model
from hypersindy.search.lags import likely_poles


def test_a_subspace_estimate_has_the_poles():
    rig = rigs.masses(0)
    data = Trajectories.regular([rig.train[:, ::-1]], rig.dt, "y", "u")
    guess = likely_poles(data, 0, 4, 1.5, [0.0])[-1]
    assert_allclose(np.sort(abs(guess)), np.sort(abs(np.linalg.eigvals(rigs.MASSES))), rtol=0.05)


def test_two_masses_seen_at_one_are_of_the_fourth_order(capsys):
    model = rigs.masses(0, rows=600).fit(order=4, degree=1)
    true = np.linalg.eigvals(rigs.MASSES)
    assert_allclose(np.sort_complex(model.poles_), np.sort_complex(true), rtol=0.01)
    model.print()
    assert capsys.readouterr().out.count("ratio") == 2
    assert model.skill_["free_run_error"] < 0.02 and not model.warnings_


def test_a_forced_term_is_found_in_the_last_equation_of_any_order():
    model = rigs.masses(0, rows=600).fit(order=4, degree=1, force={"y": ["y"]})
    assert model.coefficients()[3, model.get_feature_names().index("y")] and not model.warnings_


def test_dry_friction_on_a_hidden_velocity():
    model = rigs.friction(0, rows=1500).fit(order=2, degree=2)
    found = dict(zip(model.get_feature_names(), model.coefficients()[1].tolist(), strict=True))
    true = {"y_dot": -2, "u": 1, "sign(y_dot)": -0.2}
    assert {name: value for name, value in found.items() if value} == pytest.approx(true, rel=0.1)


@pytest.mark.parametrize("every", [0, 10])
def test_an_input_that_is_logged_more_often_gets_no_dead_time(every):
    model = rigs.rare_output(0, every, rows=1000).fit()
    assert_allclose(model.coefficients()[model.coefficients() != 0], [-0.5, 1], rtol=0.02)
    assert not model.delays_["u"] and "sign(y)" not in model.get_feature_names()


def test_process_noise_does_not_pass_for_a_lag():
    model = rigs.shaken(rigs.SHAKEN_LAG, 0).fit(degree=2)
    assert_allclose(np.sort(model.poles_.real), [-4, -1], rtol=0.35)


def test_under_process_noise_the_inputs_powers_do_not_pass_for_a_saturation():
    model = rigs.shaken(rigs.SHAKEN_VALVE, 0).fit(order=1)
    assert model.parameters_ == pytest.approx({"u_min": 0.3, "u_max": 0.8}, abs=0.02)


def test_a_saturated_input():
    model = rigs.saturated_input(0, rows=400).fit(order=1, degree=2)
    assert model.parameters_ == pytest.approx({"u_min": -0.5, "u_max": 0.8}, abs=0.02)
    assert np.count_nonzero(model.coefficients()) == 2


def test_feedthrough_is_simulated_stored_and_written(tmp_path):
    rig = rigs.feedthrough(0, rows=400)
    model, rows = rig.fit(degree=1), rig.tests[0]
    assert model.parameters_ == pytest.approx({"y_per_u": 0.5}, abs=0.01)
    model.save(tmp_path / "model")
    loaded, t = HyperSINDy.load(tmp_path / "model"), rig.dt * np.arange(len(rows))
    assert_allclose(loaded.poles_, [-1], atol=0.01)
    assert_allclose(loaded.simulate(rows[0, 1:], t, rows[:, :1]), rows[:, 1:], atol=0.05)
    assert rig.error(HyperSINDy.from_text(model.to_text(), dt=rig.dt), rows) < 0.02


def test_where_no_model_is_true_the_free_run_chooses_and_says_so():
    rig = rigs.wiener_hammerstein(0, rows=600)
    model = rig.fit(order=2, degree=2)
    assert "how they run on the inputs alone" in " ".join(model.warnings_)
    assert rig.error(model, rig.tests[0]) < 1.5 * rig.arx_errors()[0]
    assert len(model.variables_) == 2


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"order": 7}, "from 1 to 6"),
        ({"order": 2.5}, "whole number"),
        ({"order": True}, "whole number"),
        ({"order": 2, "hidden": "none"}, "contradicts"),
        ({"order": 2, "derivative": "forward"}, "takes the filter"),
        ({"order": 2, "known": "dx0/dt = -k*x0"}, "their own order"),
    ],
)
def test_an_order_that_cannot_work_is_refused(settings, said):
    with pytest.raises(InputError, match=said):
        HyperSINDy(**settings).fit(np.random.default_rng(0).standard_normal((100, 1)), t=1.0)


def test_a_step_in_the_drift_is_no_fast_rate():
    ode = complete_model("dx = v*dt; dv = (-4*x - sign(v))*dt", 0.1)
    points = np.array([[0, -1e-9], [1, 1], [-1, -1]])
    assert fastest_rate(ode, points) == pytest.approx(2)


def test_written_constants_that_run_badly_are_fitted_to_the_free_run():
    """The text lacks a fast overshoot, which rules each single step. The tank overflows at 2."""
    rng, t = np.random.default_rng(0), np.arange(300) * 0.1
    u = np.abs(rng.standard_normal(20)).repeat(15)
    true = "dz = 5*(u - z)*dt; held(u); dy = (u + 10*(u - z) - 0.8*y)*dt; 0 < y < 2"
    y = HyperSINDy.from_text(true, dt=0.1).simulate([0, 0.2], t, u[:, None], noise=False)[:, 1:]
    rig = rigs.Rig(np.column_stack([u, y]), [], 0.1, 20, "dy/dt = a*u - k*y; 0 < y < 2")
    model = rig.fit(delays={"u": 0})
    assert "fitted to that run" in model.warnings_[0]
    assert model.parameters_["a"] / model.parameters_["k"] == pytest.approx(1.25, rel=0.15)
    assert rig.error(model, rig.train) < 0.4 * y.std()


def test_a_free_run_that_loses_to_arx_is_warned_of():
    """With its decay forbidden, a slow lag is an integrator, which single steps hardly notice."""
    rng, count = np.random.default_rng(0), 1500
    u = rng.standard_normal(count // 10).repeat(10)
    y = lfilter([0, 0.1], [1, -0.995], u + 0.3 * rng.standard_normal(count))
    rig = rigs.Rig(np.column_stack([u, y]), [], 0.1, 20)
    right, wrong = (rig.fit(degree=1, hidden="none", forbid=f) for f in (None, {"y": ["y"]}))
    assert check_free_run(right.skill_) is None
    assert check_free_run(wrong.skill_).statistic > 2 and "ARX" in " ".join(wrong.warnings_)
