"""Tektronix oscilloscopes."""

import numpy as np
import pytest

from tests.reading.recordings import DT, assert_runs, lines, walk

POINTS = walk(30)
X, Y = POINTS.T
T = np.arange(30) * DT


def channel(name, values):
    settings = [("Record Length", "30"), ("Sample Interval", "5e-2"), ("", ""), ("Source", name)]
    keys, stated = zip(*settings, *[("", "")] * 26, strict=True)
    return keys, stated, [""] * 30, T - 0.5, values, [""] * 30


ABOVE = "Model,MSO44\nLabel,,\nVertical Units,V,V\nSample Interval,0.05\nRecord Length,30\n\n"


@pytest.mark.parametrize(
    "text",
    [
        lines(*channel("CH1", X), *channel("MATH", Y)),
        f"{ABOVE}TIME,CH1,MATH\n{lines(T, X, Y)}",
        f"{ABOVE}TIME,CH1,,TIME,MATH\n{lines(T, X, [''] * 30, T, Y)}",
    ],
)
def test_settings_beside_or_above_the_samples(read, text):
    data = read(text)
    assert_runs(data, [POINTS])
    assert (data.variables, data.warnings) == (("CH1", "MATH"), ())


def test_columns_keep_their_positions(read):
    assert_runs(read(lines(*channel("CH1", X)), columns=[3]), [POINTS[:, :1]])
