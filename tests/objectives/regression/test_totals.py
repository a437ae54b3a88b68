"""Conserved totals: one flow is one coefficient, and drift and noise keep the total exactly."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks import knowledge_cases as known
from hypersindy.errors import InputError
from hypersindy.model.spec import LibrarySpec
from hypersindy.search.regression.flows import balanced, dependent_variables
from tests.objectives.regression.fitting import drift_terms, fitted

SIR = {"conserve": ["S + I + R"]}
TIMES = 0.1 * np.arange(200)


@pytest.mark.parametrize(("sensor", "error"), [(0, 1e-5), (0.03, 0.05)])
def test_an_epidemic_has_its_four_terms_though_the_total_makes_others_fit_alike(sensor, error):
    fit = fitted([known.sir(0, sensor)], 0.25, "SIR", **SIR)
    assert drift_terms(fit) == pytest.approx(known.SIR_TERMS, rel=error)
    assert not fit.ode.mean.sum(axis=0).any() and not fit.warnings


def test_a_cycle_of_reactions_has_a_source_each():
    def rates(n):
        return [0.8 * n[0] * n[1] / 500, 0.2 * n[1], 0.1 * n[2]]

    moves = [(-1, 1, 0), (0, -1, 1), (1, 0, -1)]
    runs = known.gillespie(rates, moves, (480, 20, 0), 2 * TIMES, 60, seed=0)
    ode = (fit := fitted(runs, 0.2, "SIR", degree=2, **SIR)).ode
    assert set(drift_terms(fit)) == {*known.SIR_TERMS, ("S", "R"), ("R", "R")}
    assert np.count_nonzero(ode.loadings, axis=(1, 2)).tolist() == [2, 2, 2]
    assert np.abs(ode.loadings.sum(axis=1)).max() < 1e-14
    state = np.array([200.0, 120, 180])
    expected = np.einsum("r,ri,rj->ij", rates(state), moves, moves)
    assert ode.diffusion(state) == pytest.approx(expected, rel=0.15)


def test_of_two_spellings_the_one_whose_flows_stop_at_zero_wins():
    """With S + I = 1 the equation is also 0.6 I − 0.8 I²."""
    infected = 0.75 / (1 + 74 * np.exp(-0.6 * TIMES))
    fit = fitted([np.c_[infected, 1 - infected]], 0.1, "IS", conserve="S + I")
    expected = {("I", "I"): -0.2, ("I", "I S"): 0.8, ("S", "I"): 0.2, ("S", "I S"): -0.8}
    assert drift_terms(fit) == pytest.approx(expected, rel=1e-5) and not fit.warnings


def test_an_enzyme_keeps_two_totals_beside_a_free_variable():
    def rates(t, x):
        binding = 2 * x[0] * x[1] - 0.5 * x[2]
        return [x[2] - binding, -binding, binding - x[2], x[2], x[2] - 3 * x[4]]

    runs = [known.solved(rates, s, TIMES / 4) for s in ([0.5, 2, 0, 0, 1], [1, 1, 0, 0, 0])]
    found = drift_terms(fitted(runs, 0.025, "ESCPz", degree=2, conserve=["E + C", "S + C + P"]))
    assert len(found) == 9
    assert [found[v, "C"] for v in "ESCPz"] == pytest.approx([1.5, 0.5, -1.5, 1, 1], rel=1e-3)


def test_a_flows_interval_holds_the_truth_though_two_equations_repeat_its_noise():
    rng, errors = np.random.default_rng(0), []
    for _ in range(25):
        a = [1.0]
        for kick in rng.normal(0, 0.01, 400):
            a.append(a[-1] + 0.1 * (0.4 * (1 - a[-1]) - 0.6 * a[-1]) + kick)
        points = np.c_[a, 1 - np.array(a)]
        fit = fitted([points], 0.1, "ab", scheme="forward", degree=1, conserve="a + b")
        errors.append((fit.ode.mean[0, 1] + 0.6) / fit.stderr[0, 1])
    assert 0.7 < np.sqrt(np.mean(np.square(errors))) < 1.35


def test_forced_and_forbidden_terms_hold_under_a_total():
    clean = [known.sir(0, 0)]
    fit = fitted(clean, 0.25, "SIR", degree=2, force={"S": ["R"]}, forbid={"R": ["I"]}, **SIR)
    assert ("S", "R") in drift_terms(fit) and ("R", "I") not in drift_terms(fit)
    assert np.abs(fit.ode.mean.sum(axis=0)).max() < 1e-15
    with pytest.raises(InputError, match="no other equation may balance it"):
        fitted(clean, 0.25, "SIR", degree=1, force={"S": "R"}, forbid={"I": "R", "R": "R"}, **SIR)


def test_a_total_that_the_data_break_is_named():
    fit = fitted([known.sir(0, 0.01)], 0.25, "SIR", degree=1, conserve="S + 2*R")
    assert "do not keep the total S + 2*R" in fit.warnings[0]


def test_a_variable_that_is_conserved_alone_stays_put():
    x = np.random.default_rng(0).standard_normal((300, 2)).cumsum(axis=0)
    ode = fitted([x], 1, "xy", degree=1, conserve="y").ode
    assert not ode.mean[1].any() and not ode.std[1].any() and ode.std[0].any()


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.integers(0, 10**6))
def test_balanced_noise_keeps_any_totals(seed):
    rng = np.random.default_rng(seed)
    totals = LibrarySpec(conserve=["a + 2*b + c", "c - 0.3*d + e"]).totals("abcde")
    dependent = dependent_variables(totals, rng.permutation(5).tolist())
    loadings = rng.standard_normal((3, 5, 4)) * (rng.random((3, 5, 4)) < 0.6)
    assert np.abs(totals @ balanced(loadings, totals, dependent)).max() < 1e-12
