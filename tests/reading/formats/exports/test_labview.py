"""LabVIEW measurement files."""

import numpy as np
import pytest

from hypersindy.errors import InputError
from tests.reading.recordings import DT, assert_runs, lines, walk

POINTS = walk(30)
X, Y = POINTS.T
T = np.arange(30) * DT

EMPTY = [""] * 30


def lvm(body, columns="No", headings="No", start=0.0, top=True, steps=f"{DT}\t{DT}"):
    names = "X_Value\tForce\tX_Value\tLift" if columns == "Multi" else "X_Value\tForce\tLift"
    file = (
        "LabVIEW Measurement\t\nWriter_Version\t2\nDecimal_Separator\t.\n"
        f"Multi_Headings\t{headings}\nX_Columns\t{columns}\n***End_of_Header***\t\n"
    )
    return file * top + (
        f"\t\nChannels\t2\t\t\nY_Unit_Label\tN\tN\t\nX_Dimension\tTime\tTime\t\n"
        f"X0\t{start}\t{start}\t\nDelta_X\t{steps}\t\n***End_of_Header***\t\t\t\n"
        f"{names}\tComment\n{body}"
    )


def rows(*columns):
    return lines(*columns, separator="\t")


FILES = {
    "no times": lvm(rows(EMPTY, X, Y)),
    "one time": lvm(rows(T, X, Y), "One", steps="1.0\t1.0"),
    "a time each": lvm(rows(T, X, T, Y), "Multi"),
    "comments": lvm(rows(EMPTY, X, Y, ["", "12.5", "bump"] * 10)),
    "segments": lvm(rows(EMPTY[:10], X[:10], Y[:10]), headings="Yes")
    + lvm(rows(EMPTY[10:], X[10:], Y[10:]), start=10 * DT, top=False),
}


@pytest.mark.parametrize("form", FILES)
@pytest.mark.parametrize("change", [("\n", "\r\n"), ("\t", ","), (".", ",")])
def test_forms(read, form, change):
    data = read(FILES[form].replace(*change))
    assert_runs(data, [POINTS])
    assert (data.variables, data.warnings) == (("Force", "Lift"), ())


def test_a_pause_between_segments_is_a_gap(read):
    first = lvm(rows(EMPTY[:10], X[:10], Y[:10]), headings="Yes")
    data = read(first + lvm(rows(EMPTY[10:], X[10:], Y[10:]), start=5.0, top=False))
    assert_runs(data, [POINTS[:10], POINTS[10:]])


def test_channels_at_different_rates_keep_their_own_times(read):
    slow = [np.append(values[::2], [np.nan] * 15) for values in (T, Y)]
    assert_runs(read(lvm(rows(T, X, *slow), "Multi")), [POINTS[::2]], 2 * DT)
    with pytest.raises(InputError, match="several steps"):
        read(lvm(rows(EMPTY, X, Y), steps="0.1\t0.2"))


def test_a_spectrum_is_refused(read):
    with pytest.raises(InputError, match="along Frequency"):
        read(FILES["no times"].replace("\tTime", "\tFrequency"))


def test_a_repeated_heading_names_its_first_column(read):
    assert_runs(read(FILES["a time each"], time="X_Value"), [POINTS])
