"""Vernier's Logger Pro."""

import numpy as np
import pytest

from hypersindy.errors import InputError
from tests.reading.recordings import DT, assert_runs, lines, walk

POINTS = walk(30)
X, Y = POINTS.T
T = np.arange(30) * DT


def heading(*runs):
    return ",".join(f'"{run}: {name}"' for run in runs for name in ("Time (s)", "Force (N)")) + "\n"


def test_one_run(read):
    data = read(heading("Latest") + lines(T, X))
    assert_runs(data, [POINTS[:, :1]])
    assert data.variables == ("Force",)
    assert_runs(read(heading("Latest") + lines(T, X), columns="Latest: Force"), [POINTS[:, :1]])


def test_runs_side_by_side_under_any_names(read):
    short = [np.where(T < 0.5, values, np.nan) for values in (T, Y)]
    text = heading("steep ramp", "Latest") + lines(*short, T, X)
    assert_runs(read(text), [POINTS[:, :1], POINTS[:10, 1:]])
    assert read(text, columns=["Force"]).variables == ("Force",)
    assert_runs(read(text, time=2, columns=[3]), [POINTS[:, :1]])


def test_the_text_export(read):
    def run(values, name="Force"):
        top = f"Vernier Format 2\na.cmbl 1/3/2024 9:00:00 .\nRun 1\nTime\t{name}\nt\tF\ns\tN\n\n"
        return top + lines(T, values, separator="\t")

    data = read(run(X) + run(Y))
    assert_runs(data, [POINTS[:, :1], POINTS[:, 1:]])
    assert (data.variables, data.warnings) == (("Force",), ())
    with pytest.raises(InputError, match="differ in their columns"):
        read(run(X) + run(Y, "Speed"))
