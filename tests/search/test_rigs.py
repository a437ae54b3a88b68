import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks import rigs
from hypersindy import HyperSINDy, InputError
from hypersindy.data.trajectories import Trajectories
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
