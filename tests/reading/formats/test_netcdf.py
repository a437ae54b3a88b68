"""NetCDF, HDF5 and xarray objects."""

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from hypersindy.errors import InputError
from hypersindy.reading.files import read_recording
from hypersindy.reading.in_memory import from_arrays
from tests.reading.recordings import DT, assert_runs, offered, walk

POINTS = walk()
X, Y = POINTS.T
T = np.arange(60) * DT
MONTHS = pd.date_range("1990-01-01", periods=60, freq="MS")
DATA = xr.Dataset({"x": ("time", X), "y": ("time", Y)}, {"time": T})


@pytest.fixture
def read(tmp_path):
    def save_and_read(data, engine="h5netcdf", **overrides):
        data.to_netcdf(tmp_path / "a.nc", engine=engine)
        return read_recording(tmp_path / "a.nc", **overrides)

    return save_and_read


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_coordinates_bounds_and_fill_values_are_not_fitted(read, engine):
    data = DATA.assign_coords(time=MONTHS, month=("time", MONTHS.month)).expand_dims(lat=[5.0])
    data = data.assign(edges=(("time", "two"), POINTS), height=2.0)
    data.time.attrs["bounds"] = "edges"
    data["x"] = data.x.where(data.time != MONTHS[9])
    data.x.encoding["_FillValue"] = -5.0
    data.time.encoding["units"] = "days since 1950-01-01"
    found = read(data, engine, time_unit="month")
    assert_runs(found, [POINTS[:9], POINTS[10:]], 1)
    assert found.variables == ("x", "y")
    assert found.calendar[1] == pytest.approx(12)
    assert found.clock_times[0] == pytest.approx(240, abs=0.1)


@pytest.mark.parametrize(
    ("values", "attributes"),
    [
        (np.arange(60) + 0.5, {"units": "months since 1960-1-1"}),
        (np.arange(60) * 30 + 15, {"units": "days since 0001-01-01", "calendar": "360_day"}),
        (
            np.cumsum(np.tile([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31], 5)) * 24,
            {"units": "hours since 1850-01-01 00:00:0.0", "calendar": "noleap"},
        ),
    ],
)
def test_months_of_any_calendar_are_even(read, values, attributes):
    data = DATA.rename(time="T").assign_coords(T=("T", values, attributes))
    assert_runs(read(data, time_unit="month"), [POINTS], 1)


def test_another_dimension_is_trajectories_or_asks(read):
    members = xr.Dataset({"x": (("time", "member"), POINTS)}, {"time": T})
    assert_runs(read(members), [POINTS[:, :1], POINTS[:, 1:]])
    field = members.rename(member="lon")
    with pytest.raises(InputError, match="'lon'") as refusal:
        read(field)
    variables, tracks = (read(field, **words) for words in offered(refusal.value))
    assert_runs(variables, [POINTS])
    assert_runs(tracks, [POINTS[:, :1], POINTS[:, 1:]])


@pytest.mark.parametrize(
    ("x", "t", "names"),
    [
        (DATA, None, ("x", "y")),
        (DATA, DT, ("x", "y")),
        (DATA.drop_vars("time"), T, ("x", "y")),
        (DATA.rename(time="when"), "when", ("x", "y")),
        (DATA.to_dataarray(), None, ("x", "y")),
        ([DATA], None, ("x", "y")),
        (DATA.expand_dims(run=1).to_dataarray(), None, ("x", "y")),
        (DATA.assign_coords(time=pd.to_timedelta(np.arange(60) * 50, "ms")), None, ("x", "y")),
        (xr.DataArray(POINTS), DT, ("x0", "x1")),
        (xr.DataArray(POINTS, dims=("time", "k")), T, ("x0", "x1")),
    ],
)
def test_xarray_objects(x, t, names):
    data = from_arrays(x, t)
    assert_runs(data, [POINTS])
    assert data.variables == names


def test_xarray_members_and_inputs():
    both = xr.concat([DATA, DATA + 1], "member")
    for x in (both, both.to_dataarray()):
        assert_runs(from_arrays(x), [POINTS, POINTS + 1])
    for u in (DATA.y, DATA[["y"]]):
        np.testing.assert_array_equal(from_arrays(DATA.x, u=u).points, POINTS)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ({"log/t": T, "log/x": X, "log/y": Y}, [POINTS]),
        ({"rows": pd.DataFrame({"t": T, "x": X, "y": Y}).to_records(index=False)}, [POINTS]),
        ({"states": POINTS, "names": [b"x", b"y"]}, [POINTS]),
        ({"a1/x": X, "a1/y": Y, "a2/x": X[:9], "a2/y": Y[:9]}, [POINTS, POINTS[:9]]),
    ],
)
def test_plain_hdf5(tmp_path, content, expected):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(content)
        file.attrs["dt"] = np.float32(DT)
    data = read_recording(tmp_path / "a.h5")
    assert_runs(data, expected)
    assert (data.variables, data.warnings) == (("x", "y"), ())
