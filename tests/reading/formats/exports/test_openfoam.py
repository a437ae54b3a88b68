"""OpenFOAM probes."""

import numpy as np
import pytest

from tests.reading.recordings import DT, assert_runs, lines, walk

POINTS = walk(30)
X, Y = POINTS.T
T = np.arange(30) * DT

TOP = "# Probe 0 (0 0.5 0)\n# Probe 1 (1 0.5 0)\n"


@pytest.mark.parametrize("names", ["#  Probe  0  1\n#  Time\n", "# Time 0 1\n"])
def test_scalars(read, names):
    data = read(TOP + names + lines(T, X, Y, separator="   "), "p_rgh")
    assert_runs(data, [POINTS])
    assert data.variables == ("p_rgh0", "p_rgh1")


def test_vectors_and_a_probe_outside_the_mesh(read):
    points = walk(30, variables=3)
    body = "".join(
        f"{t:.2f} ({a} {b} {c}) (-1e+300 -1e+300 -1e+300)\n"
        for t, (a, b, c) in zip(T, points, strict=True)
    )
    data = read(f"{TOP}# Time\n{body}", "U")
    assert_runs(data, [points])
    assert (data.variables, data.warnings) == (("U0_x", "U0_y", "U0_z"), ())


def test_vectors_in_any_other_file(read):
    body = "".join(f"{t:.2f} (({x} {y}))\n" for t, x, y in zip(T, X, Y, strict=True))
    assert_runs(read("# Forces\n" + body), [POINTS])
