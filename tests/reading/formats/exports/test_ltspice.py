"""LTspice's export as text."""

import numpy as np
import pytest

from hypersindy.errors import InputError
from tests.reading.recordings import DT, assert_runs, lines, walk

POINTS = walk(30)
X, Y = POINTS.T
T = np.arange(30) * DT


def rows(*columns):
    return lines(*columns, separator="\t")


def test_traces_keep_their_names(read):
    data = read("time\tV(m)\tIx(u1:OUT)\n" + rows(T, X, Y))
    assert_runs(data, [POINTS])
    assert data.variables == ("V(m)", "Ix(u1:OUT)")
    assert read("time\tV(V)\tI(mA)\n" + rows(T, X, Y)).variables == ("V", "I")


def test_each_step_of_a_parameter_is_a_trajectory(read):
    steps = [f"Step Information: R={k}K  (Run: {k}/2)\n{rows(T, X)}" for k in (1, 2)]
    data = read("time\tI(L1)\n" + "".join(steps))
    assert_runs(data, [POINTS[:, :1]] * 2)
    assert data.warnings == ()


def test_a_sweep_of_frequency_is_refused(read):
    with pytest.raises(InputError, match="transient"):
        read("Freq.\tV(out)\n1.0\t(-3.0dB,-45°)\n")
