from dataclasses import replace

import numpy as np
import pytest

from benchmarks.cases import SAMPLING_CASES, paper_case
from hypersindy.checks.second_opinion import disagreement, second_opinion
from hypersindy.model.spec import LibrarySpec

CASE = paper_case("lorenz", 1, 0)
SPEC = LibrarySpec(degree=2)
OPINION = second_opinion(CASE.data, SPEC)


def told(changes, case=CASE, opinion=OPINION):
    """The warnings on the true equation, with some coefficients changed."""
    truth = case.truth
    library = SPEC.build(truth.variables)
    mean = np.zeros((len(truth.variables), len(library)))
    mean[:, [library.names.index(name) for name in truth.library.names]] = truth.mean
    for (variable, term), value in changes.items():
        mean[truth.variables.index(variable), library.names.index(term)] = value
    ode = replace(truth, library=library).with_dense(mean, np.zeros((0, *mean.shape)))
    return " ".join(disagreement(ode, opinion, case.data.points))


@pytest.mark.parametrize("changes", [{}, {("y", "x"): 25}, {("z", "1"): 1e-3}])
def test_the_right_terms_pass_with_rough_values_or_a_trifle_added(changes):
    assert not told(changes)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({("y", "y"): 0}, "lacks 'y' in dy/dt (-1 ± 0.00"),
        ({("y", "y"): 0.3}, "has the other sign on 'y' in dy/dt"),
        ({("y", "x"): 20}, "is over 20% away on 'x' in dy/dt (28 ± "),
        ({("x", "y z"): 0.02}, "adds 'y z' in dx/dt."),
        ({("x", "x"): 0, ("z", "1"): 5}, "there); adds '1' in dz/dt."),
    ],
)
def test_a_wrong_term_is_named(changes, words):
    assert words in told(changes)


def test_a_term_that_carries_only_noise_is_no_addition():
    case = paper_case("lotka_volterra", 1, 0)
    opinion = second_opinion(case.data, SPEC)
    assert not told({("x", "y"): 0.1}, case, opinion)
    assert "adds 'x^2'" in told({("x", "x^2"): 0.1}, case, opinion)


def test_a_forbidden_term_is_not_missed():
    opinion = second_opinion(CASE.data, replace(SPEC, forbid={"y": ["y"]}))
    assert "'y' in dy/dt" not in told({("y", "y"): 0}, opinion=opinion)


def test_a_noisy_sensor_is_named_in_place_of_terms():
    case = SAMPLING_CASES["sensor_noise"](0)
    assert "because sensor noise makes up" in told({}, case, second_opinion(case.data, SPEC))


def test_too_few_rows_give_no_opinion():
    assert not told({("y", "y"): 0}, opinion=second_opinion(CASE.data.between(0, 12), SPEC))
