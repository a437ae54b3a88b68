"""DeepLabCut."""

import numpy as np
import pytest

from hypersindy.errors import InputError
from tests.reading.recordings import DT, assert_runs, lines, walk

POINTS = walk(30)
X, Y = POINTS.T
T = np.arange(30) * DT

SURE = np.full(30, 0.99)
FRAMES = list(map(str, range(30)))


def test_likelihoods_are_not_fitted_but_low_ones_are_reported(read):
    top = "scorer,net,net,net\nbodyparts,paw,paw,paw\ncoords,x,y,likelihood\n"
    with pytest.raises(InputError, match=r"system\.dt"):
        read(top + lines(FRAMES, X, Y, SURE))
    data = read(top + lines(FRAMES, X, Y, np.where(T < 0.12, 0.1, SURE)), dt=DT)
    assert_runs(data, [POINTS])
    assert data.variables == ("paw_x", "paw_y")
    assert "3 positions have a likelihood under" in data.warnings[0]


def test_several_animals_are_variables_or_on_request_trajectories(read):
    other = walk(30, 1)
    text = (
        f"scorer{',net' * 6}\nindividuals{',ann' * 3}{',bo' * 3}\nbodyparts{',paw' * 6}\n"
        f"coords{',x,y,likelihood' * 2}\n{lines(FRAMES, X, Y, SURE, *other.T, SURE)}"
    )
    assert read(text, dt=DT).variables == ("ann_paw_x", "ann_paw_y", "bo_paw_x", "bo_paw_y")
    assert_runs(read(text, dt=DT, layout="trajectories_in_columns"), [POINTS, other])
