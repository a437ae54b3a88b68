"""Tables in NONMEM's layout mean what its users mean."""

import io

import numpy as np
import pandas as pd
import pytest

from hypersindy.errors import InputError
from hypersindy.reading.in_memory import from_arrays

NAN = np.nan
TABLE = """ID,TIME,AMT,RATE,ADDL,II,DV,EVID,MDV,WT
1,0,100,.,2,12,0,1,1,70
1,1,.,.,.,.,9.5,0,0,70
1,12,.,.,.,.,2.5,0,0,70
1,30,.,.,.,.,0,0,1,70
2,0,30,10,.,.,.,1,1,55
2,2,20,5,.,.,.,1,1,55
2,4,.,.,.,.,<0.5,0,0,55
"""
NAMED = {"DV", "AMT", "RATE"}


@pytest.mark.parametrize("in_memory", [False, True])
def test_doses_and_infusions(read, in_memory):
    frame = pd.read_csv(io.StringIO(TABLE))
    data = from_arrays(frame, named=NAMED) if in_memory else read(TABLE, named=NAMED)
    assert (data.variables, data.doses, data.infusions) == (
        ("DV", "AMT", "RATE"),
        ("AMT",),
        ("RATE",),
    )
    expected = [
        [0, 1, 12, 12, 24, 30, 0, 2, 3, 4, 6],
        [NAN, 9.5, 2.5, NAN, NAN, NAN, NAN, NAN, NAN, 0.5, NAN],
        [100, 0, 0, 100, 100, 0, 0, 0, 0, 0, 0],
        [0, 0, 0, 0, 0, 0, 10, 15, 5, 5, 0],
    ]
    np.testing.assert_array_equal([data.clock_times, *data.points.T], expected)
    assert (data.starts.tolist(), data.covariates["WT"].tolist()) == ([0, 6], [70, 55])
    assert (data.limits, data.warnings) == ({"DV": (0.5, None)}, ())


def test_doses_that_the_model_lacks_get_a_warning(read):
    assert "doses in RATE are not" in read(TABLE, named={"DV", "AMT"}).warnings[0]
    plain = read(TABLE)
    assert (plain.variables, plain.points.ravel().tolist()) == (("DV",), [9.5, 2.5, 0.5])
    assert "doses in AMT and RATE are not" in plain.warnings[0]


def test_kinds_of_samples_and_compartments_get_columns(read):
    text = "id time amt dv dvid cmt\n1 0 5 0 cp 1\n1 1 0 3 cp 2\n1 1 0 40 pca 3\n1 2 7 0 cp 2\n"
    data = read(text, named={"cp", "pca", "amt_1", "amt_2"})
    expected = [[NAN, 3, NAN, NAN], [NAN, NAN, 40, NAN], [5, 0, 0, 0], [0, 0, 0, 7]]
    np.testing.assert_array_equal(data.points.T, expected)


@pytest.mark.parametrize(
    ("old", "new", "name"),
    [("WT", "SS", "SS"), ("30,10", "30,-2", "RATE"), ("0,0,1,70", "0,3,1,70", "EVID")],
)
def test_what_is_not_supported_is_refused_by_name(read, old, new, name):
    with pytest.raises(InputError, match=f"Column '{name}'.*not supported"):
        read(TABLE.replace(old, new), named=NAMED)
