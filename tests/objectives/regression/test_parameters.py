"""Constants inside terms."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import knowledge_cases as known
from hypersindy.data.trajectories import Trajectories
from hypersindy.model.spec import LibrarySpec
from hypersindy.search.regression.fit import fit_moments
from tests.objectives.regression.fitting import drift_terms, fitted

TIMES = 0.05 * np.arange(200)
RATE = "s/(K + s)"


@pytest.mark.parametrize("start", [0.07, 7.0])
def test_a_start_may_be_off_by_ten(start):
    s = known.solved(lambda t, s: -s / (0.7 + s), [5.0], TIMES)
    fit = fitted([s], 0.05, "s", expressions=[RATE], parameters={"K": start})
    assert drift_terms(fit) == pytest.approx({("s", RATE): -1}, rel=1e-4)
    assert fit.ode.library.parameters == pytest.approx({"K": 0.7}, rel=1e-4)
    assert not fit.warnings


def test_two_constants_through_a_sensor():
    x, _, u = known.hill(0)
    fields = {"expressions": [known.HILL], "parameters": {"K": 1, "n": 1}}
    fit = fitted([np.c_[x, u]], 0.05, "x", "u", **fields)
    assert drift_terms(fit) == pytest.approx({("x", "x"): -1, ("x", known.HILL): 4}, rel=0.02)
    assert fit.ode.library.parameters == pytest.approx({"K": 2, "n": 3}, rel=0.02)


def test_one_constant_in_two_terms_under_a_total():
    def rates(t, x):
        first, second = x[0] / (0.7 + x[0]), 0.5 * x[1] / (0.7 + x[1])
        return [-first, first - second, second]

    fields = {"expressions": [RATE, "p/(K + p)"], "parameters": {"K": 5}, "conserve": "s + p + q"}
    fit = fitted([known.solved(rates, [5, 0, 0], TIMES)], 0.05, "spq", degree=1, **fields)
    assert list(drift_terms(fit).values()) == pytest.approx([-1, 1, -0.5, 0.5], rel=1e-3)
    assert fit.ode.library.parameters["K"] == pytest.approx(0.7, rel=1e-3)


def driven(rate, seed, low=0.1):
    rng = np.random.default_rng(seed)
    s = rng.uniform(low, 4, 300)
    x = np.append(0, np.cumsum(rate(s) + 0.05 * rng.standard_normal(300)))[:-1]
    return {"runs": [np.c_[x, s]], "dt": 1.0, "variables": "x", "inputs": "s", "scheme": "forward"}


def test_standard_errors_match_the_scatter_and_count_the_constants_own_error():
    errors = []
    for seed in range(20):
        data = driven(lambda s: 2 * s / (1 + s), seed)
        fit = fitted(**data, degree=0, constant=False, expressions=[RATE], parameters={"K": 2})
        own = (fit.ode.library.parameters["K"] - 1) / fit.parameter_stderr["K"]
        errors.append([own, (fit.ode.mean[0, 0] - 2) / fit.stderr[0, 0]])
    assert np.sqrt(np.mean(np.square(errors), axis=0)) == pytest.approx([1, 1], abs=0.35)


@pytest.mark.parametrize(
    ("rate", "term", "cause"),
    [
        (lambda s: 1 + 0 * s, "sin(K*s)*x", "no term that holds it was chosen, so it stays at 2"),
        (lambda s: s, "K*s", "a coefficient can make up for any change"),
        (lambda s: 30 * s / (200 + s), RATE, "Record over a wider range"),
    ],
)
def test_a_constant_that_the_data_cannot_fix_gets_a_warning(rate, term, cause):
    fit = fitted(**driven(rate, 0, low=1), degree=0, expressions=[term], parameters={"K": 2})
    assert "cannot fix the constant K" in fit.warnings[0] and cause in fit.warnings[0]
    assert np.isfinite([*fit.parameter_stderr.values(), *fit.stderr.ravel()]).all()


@pytest.mark.parametrize("differenced", [False, True])
def test_constants_from_given_derivatives(differenced):
    states = [5.0]
    for _ in range(150):
        states.append(states[-1] - 0.05 * states[-1] / (0.7 + states[-1]))
    s = np.array(states)[:: 1 if differenced else 2, None]
    data = replace(Trajectories.regular([s], 0.05, "s"), derivatives=-s / (0.7 + s))
    fit = fit_moments(data, LibrarySpec(expressions=[RATE], parameters={"K": 3}).build("s"))
    assert fit.model.derivative == ("forward" if differenced else "measured") and not fit.unsafe
    assert fit.model.ode.library.parameters["K"] == pytest.approx(0.7, rel=1e-5)
