"""For a written model, just the columns that it names are kept, with every row."""

import numpy as np
import pandas as pd
import pytest

from hypersindy.errors import InputError
from hypersindy.reading.in_memory import from_arrays
from tests.reading.recordings import DT, frame, walk

NAN = np.nan
STUDY = pd.DataFrame(
    {
        "subject": ["a", "a", "a", "a", "b", "c", "c"],
        "weight": [70.5, 70.5, 70.5, 70.5, 61, 80, 80],
        "day": [1.0, 1, 2, 9, 4, 0, 30],
        "dose": [999, NAN, NAN, NAN, NAN, 5, NAN],
        "index": [0, 1, 2, 3, 4, 5, 6],
        "volume": 2.0,
        "other": [0.3, 0.1, 0.4, 0.1, 0.5, 0.9, 0.2],
    }
)


@pytest.fixture(params=["file", "frame", "dict"])
def given(request, read):
    if request.param == "file":
        return read
    as_dict = request.param == "dict"
    return lambda table, **more: from_arrays(table.to_dict("list") if as_dict else table, **more)


def test_named_columns_are_kept_whatever_they_look_like(given):
    data = given(STUDY, named={"dose", "index", "volume", "k", "t"})
    assert data.variables == ("dose", "index", "volume")
    np.testing.assert_array_equal(data.points, STUDY[list(data.variables)])
    np.testing.assert_array_equal(data.clock_times, STUDY.day)
    assert (data.starts.tolist(), data.labels) == ([0, 4, 5], ("a", "b", "c"))
    assert {k: v.tolist() for k, v in data.covariates.items()} == {"weight": [70.5, 61, 80]}
    assert data.columns == tuple(STUDY)
    assert any("'other' (not in the equations)" in note for note in data.notes)
    part = data.between(4, 7)
    assert (part.labels, part.covariates["weight"].tolist()) == (("b", "c"), [61, 80])


def test_one_row_for_each_trial(given):
    table = pd.DataFrame({"id": [4, 5, 6, 7], "time": [2.0, 2, 8, 1], "y": [0.5, 0.6, 0.1, 0.9]})
    data = given(table, named={"y"})
    assert data.labels == ("4", "5", "6", "7")
    np.testing.assert_array_equal(data.clock_times, table.time)


def test_replicates_and_a_clock_called_t(given):
    table = pd.DataFrame({"t": [5.0, 5, 7, 7, 12, 12], "y": [3, 3, 2, 1, NAN, 0]})
    data = given(table, named={"y", "t"})
    assert (data.variables, data.starts.tolist()) == (("y",), [0])
    np.testing.assert_array_equal(np.column_stack([data.clock_times, data.points]), table)


def test_arrays_go_by_their_given_or_default_names():
    points = walk(4, variables=3)
    data = from_arrays([points, points[:1]], DT, feature_names=["a", "b", "c"], named={"c", "a"})
    np.testing.assert_array_equal(data.points, points[[0, 1, 2, 3, 0]][:, [0, 2]])
    data = from_arrays(points, [1, 2, 4, 8], u=points[:, 0], named={"x1", "u0"})
    assert (data.variables, data.inputs) == (("x1",), ("u0",))
    trials = [{"t": [0, 1], "y": [1.0, 2]}, {"t": [3], "y": [5.0]}]
    assert from_arrays(trials, named={"y"}).clock_times.tolist() == [0, 1, 3]


def test_no_named_column_is_refused_with_the_nearest(given):
    with pytest.raises(InputError, match="Did you mean weight for Weight"):
        given(STUDY, named={"Weight"})


def test_a_covariate_is_no_variable_without_a_model_either(given):
    table = pd.concat([frame(20, k).assign(id=k, mass=1.5 + k, station=1234) for k in range(3)])
    data = given(table.reset_index(drop=True))
    assert (data.variables, data.labels) == (("x", "y"), ("0", "1", "2"))
    covariates = {name: values.tolist() for name, values in data.covariates.items()}
    assert covariates == {"mass": [1.5, 2.5, 3.5], "station": [1234] * 3}


def test_limits_of_a_measurement(given):
    table = frame(6).assign(x=["<0.05", "0.4", "1.5", "> 100", "3", "<0.05"], y=["<5", ">=5"] * 3)
    data = given(table)
    assert data.points.T.tolist() == [[0.05, 0.4, 1.5, 100, 3, 0.05]]
    assert data.limits == {"x": (0.05, 100)}
