import numpy as np
import pytest
from numpy.testing import assert_allclose

from hypersindy import HyperSINDy
from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.replay import replay
from hypersindy.objectives.kalman.states import smooth

# Three integrals of one coarsely sampled wave, of which only the band-limited one is the wave's.
TEXT = "da/dt = u; db/dt = v(t); dc/dt = w(t - 0.5); held(u); bandlimited(w)"
T = np.arange(40.0)
U = np.tile(np.cos(1.2 * T)[:, None], 3)
INNER = slice(10, 30)


def expected():
    wave = U[:, 0]
    parts = [wave[:-1], (wave[:-1] + wave[1:]) / 2, np.diff(np.sin(1.2 * (T - 0.5))) / 1.2]
    return np.column_stack(parts)[INNER]


@pytest.fixture(scope="module")
def model():
    return HyperSINDy.from_text(TEXT, dt=1.0)


def steps(path):
    return np.diff(np.reshape(path, (len(T), -1))[:, :3], axis=0)[INNER]


def test_each_input_goes_its_own_way_in_the_simulator(model, tmp_path):
    model.save(tmp_path / "model.npz")
    copies = HyperSINDy.load(tmp_path / "model.npz"), HyperSINDy.from_text(model.to_text(), dt=1.0)
    for one in model, *copies:
        assert_allclose(steps(one.simulate(np.zeros(3), T, U)), expected(), atol=1e-3)


def test_and_in_the_export(model):
    module = {}
    exec(model.to_numpy(), module)
    assert_allclose(steps(module["simulate"](np.zeros(3), T, u=U)), expected(), atol=1e-3)


def test_and_in_the_filter_and_the_replay(model):
    states = np.full((len(T), 3), np.nan)
    states[0] = 0
    data = Trajectories.regular([np.hstack([states, U])], 1.0, "abc", "uvw")
    assert_allclose(steps(smooth(model._fitted(), data)[0]), expected(), atol=2e-3)
    path = replay(model._fitted(), data, np.array([0]), len(T) - 1, None, np.zeros((1, 3)))
    assert_allclose(steps(path), expected(), atol=1e-3)
