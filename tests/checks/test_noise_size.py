import re
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import faults
from tests.checks.checked import fitted, messages, relaxing, series, shocks, warnings


def test_noise_that_no_term_describes_is_located():
    found = re.search(
        r"misfits the residuals' size: near x = (\S+),", warnings(faults.noise_bump(0))
    )
    assert float(found[1]) == pytest.approx(0.3, abs=0.3)


def test_heavy_tails_are_no_misfit():
    kicks = np.random.default_rng(0).standard_t(4, 10_000)
    assert not warnings(series(relaxing(kicks)))


@pytest.mark.parametrize("factor", [0.5, 1, 2])
def test_a_filters_errors_of_the_wrong_size(factor):
    model, residuals, data = fitted(series(relaxing(shocks(2000))))
    values = residuals.values.copy()
    values[::3] = np.nan
    wrong = replace(residuals, values=values, variance=residuals.variance / factor, filtered=True)
    found = re.search(r"have (\S+) times the variance", " ".join(messages(model, wrong, data)))
    assert (float(found[1]) if found else 1) == pytest.approx(factor, 0.1)
    assert bool(found) == (factor != 1)
