"""GROMACS and Grace."""

import numpy as np
import pytest

from tests.reading.recordings import DT, assert_runs, lines, walk

POINTS = walk(30)
X, Y = POINTS.T
T = np.arange(30) * DT

TOP = '# gmx\n@    title "RMSD"\n@    xaxis  label "Time (ns)"\n@    yaxis  label "{}"\n@TYPE xy\n'
LEGENDS = '@ s0 legend "Pres. DC"\n@ s1 legend "Rg\\sX\\N"\n'


def rows(*columns):
    return lines(*columns, separator="  ")


@pytest.mark.parametrize("body", [rows(T, X, Y), f"{rows(T, X)}&\n{rows(T, Y)}&\n"])
def test_legends_name_the_columns_or_the_sets(read, body):
    data = read(TOP.format("(bar), (nm)") + LEGENDS + body)
    assert_runs(data, [POINTS])
    assert (data.variables, data.warnings) == (("Pres. DC", "RgX"), ())


def test_sets_without_legends_are_trajectories_named_by_the_axis(read):
    data = read(f"{TOP.format('RMSD (nm)')}{rows(T, X)}&\n{rows(T, Y)}", time_unit="ps")
    assert_runs(data, [POINTS[:, :1], POINTS[:, 1:]], 50)
    assert data.variables == ("RMSD",)


def test_error_bars_are_not_fitted(read):
    assert_runs(read(TOP.format("d").replace("xy", "xydy") + rows(T, X, Y)), [POINTS[:, :1]])


def test_an_axis_that_is_no_time_gets_a_warning(read):
    text = TOP.format("g").replace("Time (ns)", "r (nm)") + rows(T, X)
    assert "along 'r (nm)'" in read(text).warnings[0]
