import re
from dataclasses import replace

import numpy as np
import pytest

from tests.checks.checked import relaxing, series, shocks, warnings

MONTHS = np.arange(900)


def named(data):
    found = re.search(r"'periods=\[(.*?)\]'", warnings(data, degree=1))
    return found and [float(period) for period in found[1].split(",")]


@pytest.mark.parametrize("period", [12, 7, 36.5])
def test_a_season_is_named_closely_enough_to_keep_its_phase(period):
    x = relaxing(np.sin(2 * np.pi * MONTHS / period) + shocks(900), 0.7)
    (found,) = named(series(x, 1))
    assert abs(900 / found - 900 / period) < 0.15


def test_a_strong_overtone_does_not_hide_the_year():
    angle = 2 * np.pi * MONTHS / 12
    assert named(series(relaxing(np.sin(angle) + 2 * np.sin(2 * angle) + shocks(900), 0.7), 1)) == [
        12,
        6,
    ]


def test_through_gaps():
    data = series(relaxing(np.sin(2 * np.pi * MONTHS / 12) + shocks(900), 0.7), 1)
    assert named(data.only(np.flatnonzero(MONTHS % 170 > 40))) == [12]
    assert named(replace(data, times=data.times * 30.4, dt=30.4)) == pytest.approx([364.8], 0.002)


@pytest.mark.parametrize("seed", range(5))
def test_a_cycle_that_loses_its_phase_is_no_season(seed):
    turn = 0.93 * np.exp(2j * np.pi / 11)
    found = warnings(series(relaxing(shocks(900, seed), turn, turn.conjugate()), 1), degree=1)
    assert "has memory" in found and "period" not in found
