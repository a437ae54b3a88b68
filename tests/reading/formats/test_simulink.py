"""Simulink's structures, and other structures in MATLAB's files."""

import numpy as np
import pytest
from scipy.io import savemat

from hypersindy.errors import InputError
from hypersindy.reading.files import read_recording
from tests.reading.recordings import DT, assert_runs, offered, walk

POINTS = walk()
X, Y = POINTS.T
T = np.arange(60) * DT


@pytest.fixture
def read(tmp_path):
    def save_and_read(content, **overrides):
        savemat(tmp_path / "a.mat", content)
        return read_recording(tmp_path / "a.mat", **overrides)

    return save_and_read


def logged(values, times=T, label=""):
    return {"time": times, "signals": {"values": values, "label": label}, "blockName": "a/b"}


SCOPE = np.array([(X, "<Cart>"), (Y, "Angle")], dtype=[("values", "O"), ("label", "O")])


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ({"Cart": logged(X), "Angle": logged(Y), "tout": T}, ("Cart", "Angle")),
        ({"out": {"a": logged(X, label="Cart"), "b": logged(Y)}}, ("Cart", "b")),
        ({"Scope": {"time": T, "signals": SCOPE}}, ("Cart", "Angle")),
        ({"s": logged(POINTS)}, ("s_1", "s_2")),
        ({"s": logged(POINTS.T[:, None])}, ("s_1", "s_2")),
        ({"s": logged(POINTS, times=[]), "tout": T}, ("s_1", "s_2")),
        ({"a": {"time": T, "data": X}, "b": {"time": T, "data": Y}}, ("a", "b")),
    ],
)
def test_every_signal_is_a_variable(read, content, names):
    data = read(content)
    assert_runs(data, [POINTS])
    assert data.variables == names


def test_one_structure_may_be_chosen_and_each_keeps_its_times(read):
    content = {"Cart": logged(X), "Angle": logged(Y[::2], T[::2])}
    assert_runs(read(content, sheet="Cart"), [POINTS[:, :1]])
    assert_runs(read(content), [POINTS[::2]], 2 * DT)
    assert len(read(content, partial=True)) == 60


def test_structures_with_the_same_fields(read):
    one, two = {"t": T, "x": X}, {"t": T[:20], "x": Y[:20]}
    tracks = [POINTS[:, :1], POINTS[:20, 1:]]
    assert_runs(read({"run1": one, "run2": two}), tracks)
    both = np.array([(T, X), (T[:20], Y[:20])], dtype=[("t", "O"), ("x", "O")])
    assert_runs(read({"trials": both}), tracks)
    with pytest.raises(InputError, match="warm, cold") as refusal:
        read({"warm": one, "cold": two})
    readings = [read({"warm": one, "cold": two}, **words) for words in offered(refusal.value)]
    for data, expected in zip(readings, [tracks, [POINTS[:20]], tracks[:1]], strict=True):
        assert_runs(data, expected)
