"""Rows that lack some variables are kept on request, and `complete` undoes that."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from hypersindy.errors import InputError
from hypersindy.estimator.recordings import recording_for
from hypersindy.reading.in_memory import from_arrays
from tests.reading.recordings import DT, frame, walk

FRAME = frame()


def holed(seed):
    points = walk(200, seed, 3)
    points[np.random.default_rng(seed).random(points.shape) < 0.15] = np.nan
    return pd.DataFrame(points, columns=list("xyz")).assign(
        time=np.arange(200) % 100 * DT, id=np.arange(200) // 100
    )


@pytest.mark.parametrize(
    "table", [*map(holed, range(4)), FRAME.assign(y=FRAME.y[1::4]), FRAME.drop([7, 8])]
)
def test_the_complete_rows_are_what_a_plain_reading_gives(read, table):
    kept, plain = read(table, partial=True).complete(), read(table)
    for name in ("points", "starts", "tracks", "dt"):
        np.testing.assert_array_equal(getattr(kept, name), getattr(plain, name))
    np.testing.assert_allclose(kept.times, plain.times, atol=1e-12)


@pytest.mark.parametrize("count", [2, 3, 12])
def test_each_row_holds_one_variable_in_turn(read, count):
    points = walk(120, variables=count)
    points[np.arange(120)[:, None] % count != np.arange(count)] = np.nan
    table = pd.DataFrame(points).add_prefix("v")
    for data in (
        from_arrays(points, DT, partial=True),
        from_arrays(points, np.arange(120) * DT, partial=True),
        read(table, dt=DT, partial=True),
        read(table.assign(t=np.arange(120) * DT), partial=True),
    ):
        np.testing.assert_array_equal(data.points, points)
        assert (data.starts.tolist(), data.dt, len(data.complete())) == ([0], DT, 0)
    with pytest.raises(InputError, match="Too few rows"):
        from_arrays(points, DT)


def test_a_missing_input_is_a_gap_and_a_missing_state_is_not():
    points, u = walk(), walk(seed=1)[:, 0]
    points[10], points[20, 0], u[30] = np.nan, np.nan, np.nan
    data = from_arrays([points, walk(5)], DT, u=[u, u[:5]], partial=True)
    assert (data.starts.tolist(), data.tracks.tolist()) == ([0, 30, 59], [0, 59])
    assert np.argwhere(np.isnan(data.points)).tolist() == [[10, 0], [10, 1], [20, 0]]


@pytest.mark.parametrize("every", [2, 10, 25])
def test_an_input_logged_more_often_than_the_state(read, every):
    table = frame(200).rename(columns={"y": "u"}).assign(x=lambda table: table.x[::every])
    for data in (
        read(table, inputs="u", partial=True),
        from_arrays(table.x.to_numpy(), DT, u=table.u.to_numpy(), partial=True),
    ):
        np.testing.assert_array_equal(data.points, table[["x", "u"]])
        assert (data.starts.tolist(), data.dt) == ([0], DT)


def test_a_variable_without_a_value_is_refused():
    with pytest.raises(InputError, match="Too few rows"):
        from_arrays(walk() * [1, np.nan], DT, feature_names=["x", "y"], partial=True)


@pytest.mark.parametrize("x", [walk(), FRAME])
def test_a_models_recording_may_keep_its_empty_rows(x):
    ode = SimpleNamespace(
        variables=("x", "y", "x_dot"), inputs=(), dt=DT, library=SimpleNamespace(inputs=())
    )
    x = x.copy()
    if isinstance(x, pd.DataFrame):
        x.loc[10:12, "x"] = x["y"] = np.nan
    else:
        x[10:13, 0] = x[:, 1] = np.nan
    data = recording_for(ode, x, None, None, None, True, ("x", "y"), empty=True)[0]
    assert (len(data), data.starts.tolist(), data.variables) == (60, [0], ("x", "y"))
    np.testing.assert_allclose(data.times, FRAME.time, atol=1e-12)
