"""COMSOL tables and data exports."""

import numpy as np
import pytest

from tests.reading.recordings import DT, assert_runs, lines, walk

POINTS = walk(30)
X, Y = POINTS.T
T = np.arange(30) * DT

TOP = '% Model,a.mph\n% Version,COMSOL 6.2.0.290\n% Date,"Mar 1 2024, 09:00"\n'
CSV = f'{TOP}% Time (s),Temperature (K),"Velocity, x part (m/s)"\n{lines(T, X, Y)}'
TEXT = TOP.replace(",", ":    ") + "% Time (s)     Temperature (K) Velocity, x part (m/s)\n"


@pytest.mark.parametrize("text", [CSV, TEXT + lines(T, X, Y, separator="      ")])
def test_tables(read, text):
    data = read(text)
    assert_runs(data, [POINTS])
    assert data.variables == ("Temperature", "Velocity, x part")


def test_the_header_line_or_a_variables_place_may_be_given(read):
    assert read(CSV, header=4).variables == ("Temperature", "Velocity, x part")
    assert_runs(read(CSV, columns=["x1"]), [POINTS[:, 1:]])


def test_a_sweeps_parameter_tells_trajectories_apart(read):
    body = lines([0.5] * 30, T, X) + lines([1.5] * 30, T, Y)
    assert_runs(read(f"{TOP}% k (1/s),Time (s),u\n{body}"), [POINTS[:, :1], POINTS[:, 1:]])


def test_a_data_export_has_its_times_across(read):
    names = ",".join(f"T (K) @ t={t:g}" for t in T)
    data = read(f"{TOP}% x,y,{names}\n" + lines([0, 1], [2, 2], *POINTS))
    assert_runs(data, [POINTS])
    assert data.variables == ("T_0", "T_1")
