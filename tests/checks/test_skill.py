import json
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks import cases, faults
from hypersindy.checks.evidence import Evidence
from hypersindy.checks.inputs import is_fed_back
from hypersindy.checks.skill import check_skill, describe, forecast_skill
from hypersindy.data.trajectories import Trajectories
from hypersindy.model.fitted import FittedModel
from hypersindy.search.refitting import refit
from hypersindy.search.result import Estimate
from tests.checks.checked import fitted, relaxing, series, shocks
from tests.dynamics.examples import epidemic, equation


def skill_of(data, **library):
    evidence = Evidence.of(Estimate(*fitted(data, **library)))
    skill = forecast_skill(evidence.model, data, is_fed_back(evidence))
    finding = check_skill(skill)
    return json.loads(json.dumps(skill, allow_nan=False)), finding and finding.message


@pytest.mark.parametrize("seed", range(4))
def test_a_true_linear_model_ties(seed):
    skill, warning = skill_of(series(relaxing(shocks(5000, seed), 0.9)), degree=1)
    assert not warning and skill["order"] == 1 and 7 <= skill["horizon"] <= 14
    assert (skill["one_step_ratio"], skill["long_ratio"]) == pytest.approx((1, 1), abs=0.05)
    assert skill["one_step_coverage"] == pytest.approx(0.9, abs=0.05)
    assert (skill["fitted_rows"], skill["scored_rows"]) == (3500, 1500)


def test_a_true_nonlinear_model_wins_across_gaps():
    skill, warning = skill_of(cases.SAMPLING_CASES["missing_rows"](0).data, degree=2)
    assert not warning and skill["long_ratio"] < 0.4
    assert skill["long_coverage"] == pytest.approx(0.9, abs=0.06)
    assert (
        f"{skill['long_ratio']:.2f} ± " in describe(skill)[0] and "90% bands" in describe(skill)[1]
    )


def test_a_model_that_misses_the_velocity_loses():
    skill, warning = skill_of(series(relaxing(shocks(3000), 0.95, 0.9)), degree=1)
    assert skill["one_step_ratio"] > 1.5 and "autoregression forecasts better" in warning


def test_the_scored_copy_never_sees_the_later_rows():
    kicks = shocks(5000) * np.where(np.arange(5000) < 3500, 1, 3)
    model = FittedModel(equation({"x": {"x": -50}}, [{"x": {"1": 300}}]), "auto", "forward")
    skill = forecast_skill(model, series(relaxing(kicks, 0.5)))
    assert skill["one_step_coverage"] == pytest.approx(0.42, abs=0.07)  # within 1.645 / 3


def test_exact_data_have_no_bands_and_no_loss():
    t = np.arange(2000) * 0.05
    skill, warning = skill_of(
        Trajectories.regular([np.c_[np.cos(t), np.sin(t)]], 0.05, "xy"), degree=1
    )
    assert not warning and skill["long_ratio"] == 1 and skill["long_coverage"] is None


def test_under_feedback_the_autoregression_cheats():
    skill, warning = skill_of(faults.feedback(0, own_part=0.3, steps=5000), degree=1)
    assert skill["fed_back"] and not warning and "not a fair one" in " ".join(describe(skill))


def test_too_little_data_is_said():
    skill, warning = skill_of(series(relaxing(shocks(40))), degree=1)
    assert not warning and "not scored. Too few" in describe(skill)[0]
    assert describe(None) == []


@pytest.mark.parametrize("continuous", [False, True])
def test_a_refit_forgets_the_sizes_that_it_had(continuous):
    rate, dt = 2.0, 0.1
    pole = np.exp(-rate * dt) if continuous else 1 - rate * dt
    kick = np.sqrt((1 - pole**2) / (2 * rate) if continuous else dt)
    data = series(1.5 + relaxing(kick * shocks(40_000), pole), dt)
    ode = equation({"x": {"1": 1, "x": -1}}, [{"x": {"1": 9}}], dt=dt)
    found = refit(FittedModel(replace(ode, continuous=continuous), "auto", "forward"), data).ode
    assert_allclose(found.mean, [[3, -2, 0]], rtol=0.04)
    assert found.diffusion(np.ones(1))[0, 0] == pytest.approx(1, 0.03)


def test_a_refit_keeps_a_conserved_total():
    states = [np.array([0.9, 0.1, 0])]
    for _ in range(99):
        states.append(states[-1] + 0.25 * epidemic().drift(states[-1]))
    seen = states + 0.003 * shocks(300).reshape(-1, 3)
    stated = {"library": {"conserve": ["S + I + R"]}}
    model = FittedModel(epidemic(), "auto", "forward", settings=stated)
    found = refit(model, Trajectories.regular([seen], 0.25, "SIR")).ode
    assert not np.allclose(found.mean, model.ode.mean, rtol=1e-4)
    assert_allclose(found.mean.sum(axis=0), 0, atol=1e-9)
    assert_allclose(found.loadings.sum(axis=1), 0, atol=1e-9)
