"""Rigol oscilloscopes."""

import numpy as np
import pytest

from tests.reading.recordings import DT, assert_runs, lines, walk

POINTS = walk(30)
X, Y = POINTS.T
T = np.arange(30) * DT

COUNT, EMPTY = list(map(str, range(30))), [""] * 30
TOP = "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-1.0e-01,5.000000e-02\n"


@pytest.mark.parametrize(
    "text",
    [
        TOP + lines(COUNT, X, Y, EMPTY),
        TOP + lines(COUNT, X, Y),
        (TOP + lines(COUNT, X, Y, EMPTY, EMPTY)).replace(",", ";").replace(".", ","),
        "CH1V,CH2V,t0 = -1.0e-01, tInc = 5.000000e-02,\n" + lines(X, Y, EMPTY, EMPTY),
        "X,CH1,CH2,\nSecond,Volt,Volt,\n" + lines(T - 0.5, X, Y, EMPTY),
    ],
)
def test_the_step_is_the_stated_one(read, text):
    data = read(text)
    assert_runs(data, [POINTS])
    assert (data.variables, data.warnings) == (("CH1", "CH2"), ())
