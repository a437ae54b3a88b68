"""The two baselines, against simulated truth."""

import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.cases import paper_case
from benchmarks.rivals.esindy import fit_esindy
from benchmarks.rivals.stochastic_sindy import (
    fit_stochastic_sindy,
    stepwise_regression,
)
from hypersindy.data.trajectories import Trajectories
from hypersindy.errors import InputError
from hypersindy.model.spec import LibrarySpec
from hypersindy.systems.definitions import polynomial_system
from hypersindy.systems.metrics import relative_error, score


@pytest.fixture(scope="module")
def lorenz():
    case = paper_case("lorenz", 1, 0, steps=4000)
    return case.data, LibrarySpec(2, constant=False).build(case.data.variables), case.truth


def test_stochastic_sindy_finds_the_drift_and_a_state_dependent_diffusion(lorenz):
    data, library, truth = lorenz
    found = fit_stochastic_sindy(data, library)
    errors = score(found, truth)
    assert errors["missed_terms"] == errors["extra_terms"] == 0
    assert errors["mean_error"] < 0.01
    assert relative_error(found.diffusion(data.states), truth.diffusion(data.states)) < 0.1


def test_stochastic_sindy_finds_additive_noise_and_leaves_an_exact_equation_exact():
    system = polynomial_system(
        {"x": "v", "v": "-x - v + w"}, [1, 0], {"w": {"amplitude": 0.5}}, dt=0.05, steps=5000
    )
    data = system.record(0)[0]
    found = fit_stochastic_sindy(data, LibrarySpec(degree=1).build(data.variables))
    assert found.mean[0] == pytest.approx([0, 0, 1])
    assert not found.std[0].any()
    assert found.diffusion(np.zeros(2))[1, 1] == pytest.approx(0.25, rel=0.1)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from([0.0, -1.0, 2.5]), min_size=5, max_size=5), st.integers(-6, 6))
def test_stepwise_regression_recovers_exact_sparse_coefficients_in_any_units(truth, exponent):
    units = 10.0 ** (exponent * np.linspace(-1, 1, 5))
    features = np.random.default_rng(0).standard_normal((200, 5))
    found = stepwise_regression(features * units, (features @ truth)[:, None])[0]
    assert list(found != 0) == [value != 0 for value in truth]
    assert found * units == pytest.approx(truth)


def test_stochastic_sindy_names_too_few_rows():
    data = Trajectories.regular([np.arange(6.0)[:, None]], 0.1, ["x"])
    with pytest.raises(InputError, match="Too few rows"):
        fit_stochastic_sindy(data, LibrarySpec().build(["x"]))


def test_esindy_finds_the_terms_and_is_seeded_without_touching_the_global_generator(lorenz):
    data, library, truth = lorenz
    np.random.seed(5)
    first, again, other = (
        fit_esindy(data, library, 0.5, "forward", models=5, seed=seed) for seed in (0, 0, 1)
    )
    assert np.random.random() == np.random.RandomState(5).random()
    errors = score(first, truth)
    assert errors["missed_terms"] == errors["extra_terms"] == 0
    assert errors["mean_error"] < 0.01
    assert np.array_equal(first.std != 0, first.mean != 0)
    assert np.array_equal(first.mean, again.mean)
    assert not np.array_equal(first.mean, other.mean)


def test_esindy_says_how_to_get_pysindy(lorenz, monkeypatch):
    monkeypatch.setitem(sys.modules, "pysindy.optimizers", None)
    with pytest.raises(InputError, match="pip install pysindy"):
        fit_esindy(*lorenz[:2])
