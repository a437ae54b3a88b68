"""Arrays and DataFrames follow the same rules as files."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from hypersindy.errors import InputError
from hypersindy.reading.in_memory import from_arrays, locate
from tests.reading.recordings import DT, assert_identical, assert_runs, frame, walk

FRAME = frame()
POINTS = FRAME[["x", "y"]].to_numpy()
TIMES = FRAME.time.to_numpy()
STAMPS = pd.date_range("2024-01-01", periods=60, freq="50ms", tz="UTC")


@pytest.mark.parametrize(
    ("x", "t"),
    [
        (POINTS, DT),
        (POINTS, TIMES),
        (POINTS, np.linspace(7, 7 + 59 * DT, 60)),
        (POINTS.tolist(), TIMES.tolist()),
        (list(POINTS), np.float64(DT)),
        ([POINTS], [DT]),
        (POINTS[None], TIMES),
        (POINTS, STAMPS),
        (POINTS, pd.Timedelta("50ms")),
        (FRAME, None),
        (FRAME, DT),
        (FRAME, FRAME.time),
        (FRAME.rename(columns={"time": "when"}), "when"),
        (FRAME.set_index("time"), None),
        (FRAME[["x", "y"]].set_index(STAMPS), None),
        (FRAME.convert_dtypes(), None),
        (pd.DataFrame(POINTS), DT),
        (FRAME.to_dict("list"), None),
    ],
)
def test_memory_and_file_are_identical(read, x, t):
    assert_identical(from_arrays(x, t, feature_names=["x", "y"]), read(FRAME))


def test_every_digit_survives_a_file(read):
    points = np.random.default_rng(0).normal(size=(200, 2)) * [1e-9, 1e9]
    points[50] = np.nan
    assert_identical(from_arrays(points, DT), read(pd.DataFrame(points), dt=DT))


def test_unequal_trajectories_with_inputs_and_derivatives():
    xs = [walk(9), walk(4, 1)]
    xs[0][3, 1] = np.nan
    data = from_arrays(
        xs,
        [TIMES[:9], TIMES[:4]],
        x_dot=[2 * x for x in xs],
        u=[3 * x[:, 0] for x in xs],
        feature_names=["a", "b", "force"],
    )
    assert (data.variables, data.inputs) == (("a", "b"), ("force",))
    assert data.starts.tolist() == [0, 3, 8]
    np.testing.assert_array_equal(data.derivatives, 2 * data.states)
    np.testing.assert_array_equal(data.points[:, 2], 3 * data.points[:, 0])


def test_each_sample_is_traced_to_its_row():
    table = FRAME[::-1].assign(x=FRAME.x.where(FRAME.index != 7))
    data, rows, lengths, several = locate([table, FRAME[:5]])
    given = pd.concat([table, FRAME[:5]])[["x", "y"]].to_numpy()
    np.testing.assert_array_equal(given[rows], data.points)
    assert (len(rows), lengths, several) == (64, [60, 5], True)


def test_lists_of_vectors_are_trajectories_of_one_variable():
    assert_runs(from_arrays(list(POINTS.T), DT), [POINTS[:, :1], POINTS[:, 1:]])


def test_masked_rows_and_dropped_rows_are_gaps():
    expected = [POINTS[:10], POINTS[11:]]
    masked = np.ma.array(POINTS)
    masked[10] = np.ma.masked
    assert_runs(from_arrays(masked, DT), expected)
    assert_runs(from_arrays(FRAME[["x", "y"]].drop(10), DT), expected)
    assert_runs(from_arrays(pd.DataFrame(POINTS).drop(10), DT), expected)


def test_slices_and_filters_of_a_dataframe():
    table = FRAME[["x", "y"]]
    assert_runs(from_arrays([table[:20], table[20:]], DT), [POINTS[:20], POINTS[20:]])
    assert_runs(from_arrays(table[::3], DT), [POINTS[::3]])
    kept = np.random.default_rng(0).random(60) < 0.5
    data = from_arrays(table[kept], DT)
    assert (data.dt, len(data.rows_with(0, 1))) == (DT, (kept[1:] & kept[:-1]).sum())


def test_an_array_with_its_times_holds_only_variables():
    ramp = np.column_stack([TIMES, np.arange(60), POINTS[:, 0]])
    assert_runs(from_arrays(ramp, DT), [ramp])
    named = pd.DataFrame(ramp, columns=["a", "b", "c"])
    assert_runs(from_arrays(named, DT, feature_names=["p", "q", "r"]), [ramp])


def test_the_callers_array_is_neither_changed_nor_shared():
    x = POINTS.copy()
    x[5] = np.inf
    data = from_arrays(x, DT)
    assert np.isinf(x[5]).all() and not np.shares_memory(x, data.points)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x": POINTS.T}, r"x has shape \(2, 60\); expected \(samples, variables\)"),
        ({"x": np.zeros((2, 3, 4, 5))}, r"shape \(2, 3, 4, 5\); expected"),
        ({"x": [POINTS, POINTS[:, :1]]}, r"x\[1\] has shape \(60, 1\); expected \(samples, 2\)"),
        ({"t": TIMES[:-1]}, r"t has shape \(59,\); expected \(60,\)"),
        ({"x_dot": POINTS[:, 0]}, r"x_dot has shape \(60,\); expected \(60, 2\)"),
        ({"u": TIMES[:5]}, r"u has shape \(5,\); expected \(60, inputs\)"),
        ({"x": [POINTS, POINTS], "u": TIMES}, "u has length 60; expected a list of 2"),
        ({"feature_names": ["x"]}, "has 1 names; expected 2"),
        ({"feature_names": ["x", "x"]}, "called 'x'"),
        ({"t": None}, "Give t"),
        ({"t": 0}, "above 0"),
        ({"t": np.zeros(60)}, "repeat a time[^=]*trajectories as a list"),
        ({"x": FRAME, "t": "when"}, "^t: x has no column 'when'"),
        ({"x": POINTS * 1j}, "complex"),
        ({"x": "data.csv"}, "real numbers"),
        ({"x": []}, "empty"),
        ({"x": POINTS[:1]}, "Too few rows"),
        ({"x": POINTS * np.nan}, "Too few rows"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(InputError, match=message):
        from_arrays(**{"x": POINTS, "t": DT, **arguments})


def test_arrays_import_neither_pandas_nor_scipy(tmp_path):
    np.save(tmp_path / "a.npy", POINTS)
    script = (
        "import sys; from hypersindy.reading import in_memory, files;"
        "in_memory.from_arrays(files.read_recording('a.npy', 1).points, 1);"
        "assert not {'pandas', 'scipy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
