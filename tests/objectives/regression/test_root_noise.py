"""Noise whose variance is the sparse thing."""

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks import cases
from benchmarks import knowledge_cases as known
from tests.objectives.regression.fitting import drift_terms, fitted


def added(fit):
    return [term.name for term in fit.ode.library.terms if term.noise_only]


@pytest.mark.parametrize("sign", [1, -1])
def test_a_variance_in_proportion_to_the_amount(sign):
    fit = fitted([sign * known.square_root(0, samples=20_000, substeps=4)], 0.01, "x")
    assert added(fit) == ["sqrt(x)" if sign > 0 else "sqrt(-x)"]
    assert set(drift_terms(fit)) == {("x", "1"), ("x", "x")}
    x = np.array([0.1, 1, 3])
    assert fit.ode.diffusion(sign * x[:, None]).ravel() == pytest.approx(x, rel=0.05)


@pytest.mark.parametrize(("substeps", "degree"), [(1, 3), (10, 1)])
def test_a_variance_that_vanishes_at_both_edges(substeps, degree):
    fit = fitted([known.jacobi(0, samples=30_000, substeps=substeps)], 0.01, "x", degree=degree)
    assert list(drift_terms(fit)) == [("x", "x")]
    x = np.array([-0.97, 0, 0.97])
    assert fit.ode.diffusion(x[:, None]).ravel() == pytest.approx(0.4 * (1 - x**2), rel=0.1)


def test_a_variance_with_an_additive_part():
    x = known.diffusion(lambda x: 2 * (1 - x), lambda x: 0.3 + x, 1.0, 0, 50_000, substeps=1)
    fit = fitted([x], 0.01, "x", scheme="forward")
    found = fit.ode.diffusion(np.array([[0.05], [1], [3]])).ravel()
    assert found == pytest.approx([0.35, 1.3, 3.3], rel=0.1)


def test_a_reactions_noise_is_shared_without_a_word_on_totals():
    fit = fitted(known.sir_people(0)[..., :2], 0.25, "SI")
    assert sorted(added(fit)) == ["sqrt(I)", "sqrt(S I)"] and len(fit.ode.loadings) == 2
    infections, recoveries = known.INFECTION * 0.5 * 0.3, known.RECOVERY * 0.3
    expected = np.array([[infections, -infections], [-infections, infections + recoveries]])
    assert fit.ode.diffusion(np.array([0.5, 0.3])) * known.PEOPLE == pytest.approx(
        expected, rel=0.1
    )


def test_a_square_is_not_spelled_out_as_a_root_even_on_a_long_recording():
    points = cases.paper_case("lorenz", 1, 0, steps=50_000).data.points
    assert not added(fitted([points], 0.01, "xyz", scheme="forward", degree=2))


@pytest.mark.parametrize("seed", [3, 4, 5])
def test_heavy_tails_in_a_variable_far_from_zero(seed):
    """Its powers are alike to seven digits, so a change of weights can make them dependent."""
    x = lfilter([1], [1, -0.98], np.random.default_rng(seed).standard_t(3, 1500))
    frequency = np.round(50 + 0.02 * x / x.std(), 3)
    points = np.c_[frequency, np.cumsum(frequency - 50) * 360 % 360]
    fit = fitted([points], 1.0, "fp")
    variance = fit.ode.diffusion(points)[:, 0, 0].mean()
    assert variance == pytest.approx(np.diff(frequency).var(), rel=0.25)
