import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks import cases, faults
from hypersindy.data.trajectories import Trajectories
from tests.checks.checked import fitted, messages, shocks, warnings


@pytest.mark.parametrize("seed", range(5))
def test_a_sound_fit_gets_none(seed):
    assert not warnings(cases.relaxation(seed, rate=5, steps=5000).data)


def test_coarse_samples():
    data = cases.continuous_lorenz(0).data
    assert "too coarse" in warnings(Trajectories.regular([data.points[::10]], 0.1, "xyz"), degree=2)


def test_sensor_noise_under_a_scheme_that_ignores_it():
    data = cases.relaxation(0).data
    data = replace(data, points=data.points + 0.1 * shocks()[:, None])
    assert "derivative=sensor" in warnings(data, "forward")
    assert not warnings(data)


def test_central_differences_of_noisy_data():
    assert "central differences mix" in warnings(cases.relaxation(0).data, "central4", degree=1)


def test_a_library_that_is_too_small():
    assert "Structure is left" in warnings(
        cases.continuous_lorenz(0).data.between(0, 3000), degree=1
    )


def test_glitches():
    data = cases.relaxation(0).data
    points = data.points.copy()
    points[[2000, 7000]] += [[15], [25]]
    assert "outliers drive the fit" in (found := warnings(replace(data, points=points)))
    assert "at time 70" in found or "at time 69.99" in found


def test_too_little_data():
    assert "Too little data" in warnings(cases.continuous_lorenz(0).data.between(0, 80))
    assert "too little data" in warnings(cases.relaxation(0, steps=400).data)


def predation(eaten):
    """Prey and predators, at one Euler step per sample."""
    states = np.ones((8000, 2))
    kicks = 0.02 * np.random.default_rng(0).standard_normal(states.shape)
    for k, (x, y) in enumerate(states[:-1]):
        drift = np.array([x * (1 - x / 4) - eaten(x) * y, 0.6 * eaten(x) * y - 0.3 * y])
        states[k + 1] = states[k] * (1 + kicks[k]) + 0.05 * drift
    return Trajectories.regular([states], 0.05, ["prey (kg)", "y"])


def test_a_saturating_rate_that_a_polynomial_mimics_is_named_as_the_library_takes_it():
    data = predation(lambda x: x / (1 + x))
    named = re.search(r"something like (y\*`prey \(kg\)`/\(([\d.]+)\+.*?`\))", warnings(data))
    assert float(named[2]) == pytest.approx(1, rel=0.25)
    assert named[1] in fitted(data, expressions=[named[1]])[0].ode.compact.library.names
    assert "may lack" not in warnings(data, expressions=["y*`prey (kg)`/(1+`prey (kg)`)"])


def test_a_true_polynomial_needs_no_other_form():
    assert "may lack" not in warnings(predation(lambda x: x / 2))


@pytest.mark.parametrize("levels", [(0, 1), (0, 2, 5)])
def test_a_setting_is_pointed_to_the_inputs(levels):
    heater = np.random.default_rng(0).choice(levels, 40).repeat(100)
    heat = lfilter([0.05], [1, -0.95], heater + shocks(4000))
    data = Trajectories.regular([np.column_stack([heat, heater])], 0.01, ["T", "heater"])
    assert f"'heater' rests on {len(levels)} levels" in warnings(data)
    assert "rests on" not in warnings(replace(data, variables=("T",), inputs=("heater",)))


def test_a_map_is_never_too_coarse():
    model, residuals, data = fitted(faults.logistic_map(0))
    for is_map in (False, True):
        said = messages(replace(model, ode=replace(model.ode, is_map=is_map)), residuals, data)
        assert [text[:26] for text in said] == ["The samples are too coarse"] * (not is_map)


def test_a_long_recording_is_checked_from_end_to_end(monkeypatch):
    monkeypatch.setattr("hypersindy.checks.evidence._MOST_STEPS", 2000)
    states = lfilter([0.1], [1, -0.95], shocks(16_000).reshape(-1, 2), axis=0)
    states[6000:, 1] *= 3
    found = warnings(Trajectories.regular([states], 0.01, "xy"), "forward", degree=1)
    assert float(re.search(r"noise of 'y' changes.*after time (\d+)", found)[1]) in range(58, 63)


def test_the_checks_of_clean_data_import_nothing_heavy():
    code = """if True:
        import sys, numpy as np
        from hypersindy.data.trajectories import Trajectories
        from hypersindy.checks import derived, diagnostics, gaussianity, memory, skill, totals
        from hypersindy.checks.evidence import Evidence
        from hypersindy.search.regression.fit import fit_moments
        from hypersindy.model.spec import LibrarySpec
        x = np.random.default_rng(0).standard_normal((2000, 2))
        for k in range(1, len(x)):
            x[k] += 0.9 * x[k - 1]
        data = Trajectories.regular([x], 0.1, "xy")
        fit = fit_moments(data, LibrarySpec(1).build("xy"))
        evidence = Evidence.of(fit)
        assert not diagnostics.diagnose(evidence)
        assert not (totals.check_totals(data) or derived.derived_columns(data))
        assert not memory.check_hidden(evidence)
        assert not gaussianity.departs(fit.model, fit.residuals)
        assert "long_ratio" in skill.forecast_skill(fit.model, data)
        assert not {"scipy", "numba", "pandas", "torch", "sympy"} & set(sys.modules)
    """
    subprocess.run([sys.executable, "-c", code], check=True)
