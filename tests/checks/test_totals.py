import shlex

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hypersindy.checks.totals import check_totals, constant_totals
from hypersindy.data.trajectories import Trajectories
from hypersindy.model.spec import LibrarySpec
from tests.checks.checked import relaxing, shocks
from tests.dynamics.examples import epidemic

FREE = relaxing(shocks(1500).reshape(-1, 3))


def recording(*runs, names="abcd"):
    return Trajectories.regular(runs, 0.1, names[: runs[0].shape[1]])


@given(
    st.lists(st.sampled_from([-3, -2, -1, 0, 0.5, 1, 2, 1000]), min_size=3, max_size=3).filter(any)
)
def test_the_setting_spells_the_true_total(weights):
    data = recording(np.c_[FREE, 7 - FREE @ weights], names=["a", "mass (kg)", "c", "d"])
    (found,) = LibrarySpec(conserve=constant_totals(data)).totals(data.variables)
    np.testing.assert_allclose(found / found[-1], [*weights, 1], rtol=1e-3)


def test_two_totals_that_differ_by_trajectory():
    runs = [np.c_[x[:, :2], k - x[:, :2]] for k, x in enumerate(np.split(FREE, 2))]
    assert sorted(constant_totals(recording(*runs))) == ["a + c", "b + d"]


@pytest.mark.parametrize("seed", range(3))
def test_an_epidemic_through_a_sensor(seed):
    states = [np.array([0.99, 0.01, 0])]
    for _ in range(199):
        states.append(states[-1] + 0.25 * epidemic().drift(states[-1]))
    noise = 0.03 * np.std(states, axis=0) * shocks(600, seed).reshape(-1, 3)
    found = check_totals(recording(states + noise, names="SIR"))
    assert shlex.quote('library.conserve=["S+I+R"]') in found.message


def test_variables_that_only_move_alike_hold_no_total():
    assert not constant_totals(recording(np.c_[FREE[:, 0], FREE[:, 0] + 0.01 * FREE[:, 1]]))
    assert not constant_totals(recording(np.c_[FREE[:, 0], np.ones(500)]))
    assert not constant_totals(recording(np.c_[FREE[:, 0], shocks(500, 1)]))
