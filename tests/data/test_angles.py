"""Variables that wrap are found, fitted through their sines, and given back in their range."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks import networks
from benchmarks.many import terms_of
from hypersindy import HyperSINDy
from hypersindy.data.angles import with_angles, wrapped
from hypersindy.data.trajectories import Trajectories
from hypersindy.errors import InputError

TIMES = 0.1 * np.arange(1000)


def recording(values):
    return Trajectories.regular([values[:, None]], 0.1, ["a"])


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.sampled_from([math.tau, 360.0]), st.sampled_from([0, -0.5]), st.floats(0.1, 8))
def test_a_turning_angle_is_unwrapped_and_wraps_again(turn, start, speed):
    true = turn / math.tau * (speed * TIMES + np.sin(TIMES))
    seen = (true - start * turn) % turn + start * turn
    data = with_angles(recording(seen), "auto")
    assert data.angles == {"a": (start * turn, turn)} and data.states[:, 0] == pytest.approx(true)
    assert wrapped(data.states, ["a"], data.angles)[:, 0] == pytest.approx(seen)


@pytest.mark.parametrize(
    "values",
    [
        3.1 * np.sin(TIMES),
        6.2 * (np.sin(TIMES) > 0) + 0.01 * np.sin(7 * TIMES),
        np.random.default_rng(0).uniform(0, math.tau, 1000),
        TIMES % 5,
        np.where(np.arange(1000) == 500, 6.2, 0.5 + 0.4 * np.sin(TIMES)),
    ],
    ids=["swing", "switch", "noise", "sawtooth", "glitch"],
)
def test_what_only_spans_a_turn_is_no_angle(values):
    assert not with_angles(recording(values), "auto").angles


def test_a_named_angle_need_not_wrap():
    for size, unit, turn in (1, "auto", math.tau), (40, "auto", 360), (1, "degrees", 360):
        data = with_angles(recording(size * np.sin(TIMES)), {"a": unit})
        assert data.angles["a"][1] == turn
    with pytest.raises(InputError, match="angles names 'b'"):
        HyperSINDy(angles=["b"]).fit(np.sin(TIMES), t=0.1, feature_names=["a"])


def test_a_pendulum_in_degrees_goes_over_the_top(tmp_path):
    case = networks.pendulum(seed=0, rows=3000)
    x = np.c_[np.degrees(case.states[:, 0]) % 360, case.states[:, 1]]
    HyperSINDy().fit(x, t=case.dt, feature_names=case.names).save(tmp_path / "model.safetensors")
    model = HyperSINDy.load(tmp_path)
    assert terms_of(model) == case.terms and not model.warnings_
    assert model.angles_ == {"theta": (0, 360)}
    assert model.drift([90, 1]) == pytest.approx([180 / math.pi, -1.2], rel=0.1)
    module = {}
    exec(model.to_numpy(), module)
    again = HyperSINDy.from_text(model.to_text(), dt=case.dt)
    for run in model.simulate, model.forecast, again.simulate, module["simulate"]:
        paths = run([350, 3], TIMES[:50])
        assert 0 <= paths[..., 0].min() < 30 and 330 < paths[..., 0].max() < 360
    assert model.score(x, t=case.dt) > 0.5


def test_coupled_phases_enter_by_their_differences():
    case = networks.phases(networks.ring(3) * np.tri(3), seed=0, rows=2000)
    model = HyperSINDy().fit(case.states, t=case.dt, feature_names=case.names)
    assert terms_of(model) == case.terms


def test_one_leap_in_a_short_table_makes_no_angle():
    counts = np.array([4.0, 6, 17, 37, 294, 185, 183, 149, 160, 78, 27, 60, 24, 10])
    assert not with_angles(Trajectories.regular([counts[:, None]], 1.0, ["ill"]), "auto").angles
