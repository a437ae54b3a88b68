"""Long recordings: blocks, the pilot, and memory."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks import auto_checks as checks
from benchmarks import cases
from hypersindy.errors import InputError
from hypersindy.objectives.regression import regression
from hypersindy.search.regression import schemes as choice
from tests.objectives.regression.fitting import fitted


@pytest.fixture
def sensed():
    data = cases.continuous_lorenz(0).data.between(0, 3000)
    noise = 0.3 * np.random.default_rng(0).standard_normal((3000, 3))
    return replace(data, points=data.points + noise, starts=np.array([0, 1234]))


@pytest.mark.parametrize("scheme", ["trapezoid", "sensor"])
def test_small_blocks_give_the_fit_of_whole_tables(sensed, scheme, monkeypatch):
    whole = checks.fitted(sensed, scheme, degree=2)
    monkeypatch.setattr(regression, "_KEPT_VALUES", 0)
    monkeypatch.setattr(regression, "_BLOCK_VALUES", 16 * 700)
    blocked = checks.fitted(sensed, scheme, degree=2)
    assert blocked.ode.mean == pytest.approx(whole.ode.mean, rel=1e-6)
    assert blocked.stderr == pytest.approx(whole.stderr, rel=0.02)


def test_a_scheme_chosen_on_a_part_is_fitted_to_all_rows(sensed, monkeypatch):
    whole = checks.estimated(sensed, degree=2)
    monkeypatch.setattr(choice, "_STRETCH", 40)
    candidates = choice.Candidates(whole.model.ode.library, None, None)
    assert len(choice.pilot_of(sensed, candidates)) == 1000
    piloted = checks.estimated(sensed, degree=2)
    assert piloted.model.derivative == "sensor"
    assert len(piloted.residuals.rows) == len(whole.residuals.rows)
    assert piloted.model.ode.mean == pytest.approx(whole.model.ode.mean, rel=0.02)


def test_memory_does_not_grow_with_rows_times_terms(monkeypatch):
    monkeypatch.setattr(regression, "_KEPT_VALUES", 0)
    monkeypatch.setattr("hypersindy.search.regression.forms._SEARCH_STEPS", 2000)
    x = lfilter([1], [1, -0.9], np.random.default_rng(0).standard_normal((60_000, 1)), axis=0)
    tracemalloc.start()
    terms = len(fitted([x], 0.1, "x", scheme="forward", frequencies=30).ode.library)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < x.nbytes * terms  # one table of the terms, where a whole fit would hold several


def test_running_out_of_memory_is_said_plainly(sensed, monkeypatch):
    def exhausted(*arguments):
        return np.empty(2**58)

    monkeypatch.setattr(regression.Regression, "outside", exhausted)
    with pytest.raises(InputError, match="ran out of memory, with 3,000 rows, 3 variables and 20"):
        checks.fitted(sensed)
