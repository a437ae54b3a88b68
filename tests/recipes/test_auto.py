from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from benchmarks import laws
from benchmarks.cases import paper_case
from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.projection import project
from hypersindy.model.sources import Z_GRID, Z_WEIGHTS, standardised
from hypersindy.recipes.fitting import fit
from hypersindy.recipes.inference import infer_noise
from hypersindy.settings import AutoSettings
from hypersindy.systems.definitions import law_shape, polynomial_system
from hypersindy.training.quadrature import gains, posterior_means, reweighted, rising
from tests.training.small import BRIEF_AUTO, LINEAR, oscillator

SKEWED = oscillator("exponential")


def test_a_parameters_law_is_learned_and_the_others_stay_gaussian():
    (row,) = laws.measure([0], ["two_peaked"])
    assert row["on"] <= 0.05
    assert row["off"] > 0.25
    assert row["learned"] == 1


def test_gaussian_data_stop_early_and_say_so():
    case = oscillator()
    untrained = fit(case.data, LINEAR, AutoSettings())
    assert untrained.history == {"epoch": []} and "nothing was trained" in untrained.model.notes[-1]
    result = fit(case.data, LINEAR, AutoSettings(hypernetwork=True), truth=case.truth)
    assert len(result.history["mean_error"]) == AutoSettings().patience
    assert result.model.ode.law.is_gaussian
    assert "stays Gaussian" in result.model.notes[-1]


def test_the_hypernetwork_changes_only_the_law():
    on, off = (
        fit(SKEWED.data, LINEAR, replace(BRIEF_AUTO, hypernetwork=switch)).model
        for switch in (True, False)
    )
    np.testing.assert_array_equal(on.ode.loadings, off.ode.loadings)
    assert off.ode.law.is_gaussian
    assert "learned the law of w1" in on.notes[-1]
    (shape,) = on.ode.law.shapes
    assert (Z_WEIGHTS @ shape, Z_WEIGHTS @ shape**2) == pytest.approx((0, 1))
    assert np.all(np.diff(shape) >= 0)


def test_units_do_not_change_the_law():
    rescaled = Trajectories.regular([SKEWED.data.points * [1e-6, 1e5]], 1e4, "xy")
    first, second = (fit(data, LINEAR, BRIEF_AUTO).model.ode for data in (SKEWED.data, rescaled))
    assert Z_WEIGHTS @ np.abs(first.law.shapes[0] - second.law.shapes[0]) < 1e-3


def test_many_sources_are_learned_at_once():
    case = paper_case("lorenz96", 10, 0, dim=12, steps=1500)
    result = fit(case.data, replace(LINEAR, degree=2), replace(BRIEF_AUTO, patience=1))
    assert result.model.ode.law.shapes == (None,) * 12
    assert result.history["held_out_gain"][0] == pytest.approx(0, abs=0.2)


def test_nothing_is_trained_with_few_rows_or_no_noise():
    times = np.arange(500) * 0.01
    smooth = Trajectories.regular([np.c_[np.cos(times), np.sin(times)]], 0.01, "xy")
    for data, note in ((SKEWED.data.between(0, 150), "200 steps"), (smooth, "No process noise")):
        result = fit(replace(data, warnings=("A doubt.",)), LINEAR, AutoSettings())
        assert result.history == {"epoch": []}
        assert note in result.model.notes[-1]
        assert result.model.warnings[0] == "A doubt."


@pytest.mark.parametrize("hypernetwork", [True, False])
def test_the_inferred_noise_is_the_noise_that_drove_the_system(hypernetwork):
    model = fit(SKEWED.data, LINEAR, replace(BRIEF_AUTO, hypernetwork=hypernetwork)).model
    x = SKEWED.data.points
    drove = (np.diff(x, axis=0) / SKEWED.data.dt - SKEWED.truth.drift(x[:-1]))[:, 1] / 10
    found = infer_noise(model, SKEWED.data)[:-1, 0] * np.sign(model.ode.loadings.sum())
    assert np.sqrt(np.mean((found - drove) ** 2)) < 0.1


def test_readings_are_as_clear_as_they_claim():
    """Two sources overlap in one equation, and one of them also acts in the other."""
    ode = polynomial_system(
        {"x": "a*x + b", "y": "-a"}, [1, 1], {"a": {"std": 2}, "b": {"std": 1}}
    ).truth
    rng = np.random.default_rng(0)
    points, w = np.full((50_000, 2), 1.5), rng.standard_normal((50_000, 2))
    values = np.einsum("nik,nk->ni", ode.amplitudes(points), w) / np.sqrt(ode.dt)
    values += 0.8 * rng.standard_normal(values.shape)
    readings, clarities = project(ode, points, values, np.full_like(values, 0.64))
    assert readings.std(axis=0) == pytest.approx([1, 1], abs=0.01)
    assert (readings * w).mean(axis=0) == pytest.approx(np.sqrt(clarities[0]), abs=0.015)


def test_the_quadrature_matches_closed_forms():
    readings, shares = np.linspace(-1.5, 4, 12), np.full(12, 0.8)
    assert gains(Z_GRID, readings, shares) == pytest.approx(np.zeros(12), abs=1e-3)
    assert posterior_means(Z_GRID, readings, shares) == pytest.approx(0.8**0.5 * readings, abs=1e-3)
    exact = stats.exponnorm.logpdf(readings, 2, -(0.8**0.5), 0.2**0.5) - stats.norm.logpdf(readings)
    assert gains(law_shape("exponential"), readings, shares) == pytest.approx(exact, abs=2e-3)


def test_a_folded_map_is_made_to_rise_with_the_same_law():
    chi_squared = standardised(stats.chi2.ppf(stats.norm.cdf(Z_GRID), 1))
    assert Z_WEIGHTS @ np.abs(rising(Z_GRID**2) - chi_squared) < 0.01


def test_reweighting_leaves_the_true_law_in_place():
    rng, shape = np.random.default_rng(0), law_shape("uniform")
    readings = 0.8 * rng.uniform(-(3**0.5), 3**0.5, 20_000) + 0.6 * rng.standard_normal(20_000)
    assert Z_WEIGHTS @ np.abs(reweighted(shape, readings, np.full(20_000, 0.64)) - shape) < 0.01
