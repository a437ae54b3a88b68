import numpy as np
import pytest

from benchmarks import faults
from hypersindy.checks.derived import derived_columns
from hypersindy.data.trajectories import Trajectories
from tests.checks.checked import shocks

DT = 0.05


def well(dt, steps):
    def drift(state, k):
        return np.array([state[1], state[0] - state[0] ** 3 - 0.3 * state[1]])

    return faults.path(drift, lambda x, k: np.array([0, 0.5]), [1, 0], dt, steps, seed=0)


X, V = well(DT / 10, 30_000)[::10].T


def found(*columns):
    return derived_columns(
        Trajectories.regular([np.column_stack(columns)], DT, "abc"[: len(columns)])
    )


@pytest.mark.parametrize("sensor", [0, 0.05])
@pytest.mark.parametrize("unit", [1, 1000 / DT, -0.01])
@pytest.mark.parametrize(
    "difference", [np.gradient, lambda x: np.diff(x, prepend=0), lambda x: np.diff(x, append=0)]
)
def test_a_difference_in_any_unit(difference, unit, sensor):
    x = X + sensor * shocks(len(X))
    assert found(unit * difference(x), shocks(len(X), 1), x) == {0: 2}


def test_a_chain_in_a_rounded_file():
    v = np.gradient(X, DT)
    assert found(*np.round([X, v, np.gradient(v, DT)], 5)) == {1: 0, 2: 1}


def test_uneven_times_and_missing_cells():
    rows = np.flatnonzero(np.random.default_rng(0).random(len(X)) < 0.7)
    points = np.c_[X[rows], np.gradient(X[rows], rows * DT)]
    points[::50, 0] = np.nan
    assert derived_columns(Trajectories(points, rows * DT, np.array([0]), DT, ("x", "v"))) == {1: 0}


def test_a_measured_velocity_is_not_derived():
    t = np.arange(1000) * DT
    assert not found(X, V)
    assert not found(*well(DT, 3000).T)  # which is exactly the forward difference
    assert not found(np.sin(t), np.cos(t))
    assert not found(np.exp(-0.1 * t), np.exp(-0.1 * t))
    assert not found(X, np.zeros(len(X)))


@pytest.mark.parametrize("dt", [0.02, 0.1])
@pytest.mark.parametrize("noise", [0, 0.1, 0.4, 2])
def test_euler_steps_under_a_force_that_is_no_polynomial(noise, dt):
    def drift(state, k):
        push = 2 * np.sin(0.7 * k * dt) + 2 * np.cos(2.3 * k * dt)
        return np.array([state[1], -4 * np.sin(state[0]) - 0.5 * state[1] + push])

    states = faults.path(drift, lambda x, k: np.array([0, noise]), [0, 0], dt, 3000, seed=0)
    assert not found(*states.T)
    assert not found(*states.round(4).T)
