import numpy as np
import pytest

from hypersindy.checks.second_opinion import missed_drift
from hypersindy.data.derivatives import differentiate
from tests.training.small import decay

CASE = decay()
PAIRS = differentiate(CASE.data, "forward")


def test_the_true_equation_misses_nothing():
    assert not missed_drift(CASE.truth, PAIRS).any()


@pytest.mark.parametrize("factor", [0.0, 0.4, 2.0])
def test_a_scaled_equation_misses_that_share(factor):
    scaled = CASE.truth.with_dense(CASE.truth.mean * np.array([[factor], [1.0]]))
    assert missed_drift(scaled, PAIRS) == pytest.approx([abs(1 - factor), 0], abs=0.12)
