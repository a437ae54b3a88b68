"""NumPy, MATLAB, Parquet and spreadsheet files."""

import sys

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from scipy.io import savemat

from hypersindy.errors import InputError
from hypersindy.reading.files import read_recording
from tests.reading.recordings import DT, assert_runs, frame, walk

FRAME = frame()
POINTS = FRAME[["x", "y"]].to_numpy()
TIMES = FRAME.time.to_numpy()
STAMPS = pd.date_range("2024-03-01 23:59:59", periods=60, freq="50ms")


@pytest.mark.parametrize(
    ("array", "expected"),
    [
        (POINTS, [POINTS]),
        (POINTS.T, [POINTS]),
        (POINTS[:, 0], [POINTS[:, :1]]),
        (POINTS.reshape(3, 20, 2), np.split(POINTS, 3)),
        (POINTS.astype(">f8"), [POINTS]),
        (FRAME.to_numpy(), [POINTS]),
        (FRAME.to_records(index=False), [POINTS]),
    ],
)
def test_npy(tmp_path, array, expected):
    np.save(tmp_path / "a.npy", array)
    assert_runs(read_recording(tmp_path / "a.npy", DT), expected)


@pytest.mark.parametrize("suffix", ["npz", "mat"])
@pytest.mark.parametrize(
    ("arrays", "variables"),
    [
        ({"t": TIMES, "x": POINTS[:, 0], "y": POINTS[:, 1]}, ("x", "y")),
        ({"t": TIMES, "y": POINTS.T, "x0": POINTS[0]}, ("x0", "x1")),
        ({"X": POINTS, "dt": DT, "x_dot": POINTS, "names": ["a", "bc"]}, ("a", "bc")),
    ],
)
def test_named_arrays(tmp_path, suffix, arrays, variables):
    path = tmp_path / f"a.{suffix}"
    np.savez(path, **arrays) if suffix == "npz" else savemat(path, arrays)
    data = read_recording(path)
    assert_runs(data, [POINTS])
    assert data.variables == variables


def test_arrays_as_trajectories_or_rivals(tmp_path):
    tracks = [POINTS, walk(5, 1)]
    np.savez(tmp_path / "a.npz", *tracks)
    assert_runs(read_recording(tmp_path / "a.npz", DT), tracks)
    savemat(
        tmp_path / "a.mat", {"runs": np.array([*tracks, None], dtype=object)[:2], "p": {"dt": DT}}
    )
    assert_runs(read_recording(tmp_path / "a.mat"), tracks)
    np.savez(tmp_path / "b.npz", clean=POINTS, noisy=POINTS + 1)
    with pytest.raises(InputError, match=r"(?s)clean \(60, 2\).*system\.sheet"):
        read_recording(tmp_path / "b.npz", DT)
    assert_runs(read_recording(tmp_path / "b.npz", DT, sheet="clean"), [POINTS])


def test_matlab_7_3(tmp_path):
    path = tmp_path / "a.mat"
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in {"X": POINTS.T, "t": TIMES[None]}.items():
            file.create_dataset(name, data=array).attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")
    assert_runs(read_recording(path), [POINTS])


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.array([POINTS, None], dtype=object), "Python objects"),
        (POINTS * 1j, "complex"),
        (np.zeros((2, 2, 2, 2)), r"shape \(2, 2, 2, 2\); expected"),
        (np.zeros((0, 3)), r"shape \(0, 3\)"),
    ],
)
def test_arrays_that_are_no_recording(tmp_path, array, message):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(InputError, match=message):
        read_recording(tmp_path / "a.npy", DT)


@pytest.mark.parametrize("table", [FRAME, FRAME[["x", "y"]].set_index(STAMPS.tz_localize("UTC"))])
def test_parquet(tmp_path, table):
    table.to_parquet(tmp_path / "a.parquet")
    assert_runs(read_recording(tmp_path / "a.parquet"), [POINTS])


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    FRAME.to_parquet(tmp_path / "a.parquet")
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(InputError, match="pip install pyarrow"):
        read_recording(tmp_path / "a.parquet")


@pytest.mark.parametrize("suffix", ["npy", "npz", "parquet", "xlsx"])
def test_a_file_cut_short(tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    save = {"npy": np.save, "npz": np.savez}.get(suffix)
    save(path, POINTS) if save else {"parquet": FRAME.to_parquet, "xlsx": FRAME.to_excel}[suffix](
        path
    )
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match="cut short"):
        read_recording(path, DT)


def workbook(path, **sheets):
    book = openpyxl.Workbook(write_only=True)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


ROWS = [list(FRAME.columns), *FRAME.to_numpy().tolist()]


@pytest.mark.parametrize("calamine", [True, False])
@pytest.mark.parametrize(
    "rows",
    [
        ROWS,
        [["Run 7"], [], ["Gain", 2.5], [], *[[None, *row] for row in ROWS]],
        [ROWS[0], ["s", "m", "m"], *ROWS[1:20], [], *ROWS[20:], [], ["Mean", 0.5, 0.5]],
        [[str(cell).replace(".", ",") for cell in row] for row in ROWS],
        [ROWS[0], *([stamp, *row[1:]] for stamp, row in zip(STAMPS, ROWS[1:], strict=True))],
        [ROWS[0], *([stamp.time(), *row[1:]] for stamp, row in zip(STAMPS, ROWS[1:], strict=True))],
        [[*ROWS[0], None, "mean of x"], [*ROWS[1], None, 0.5], *ROWS[2:]],
        [[*ROWS[0], None, "gain", 2.5], [*ROWS[1], None, "offset", 0.5], *ROWS[2:]],
        [["dt", DT], *(row[1:] for row in ROWS)],
        list(zip(*ROWS, strict=True)),
        [[",".join(map(str, row))] for row in ROWS],
    ],
)
def test_workbooks(tmp_path, monkeypatch, rows, calamine):
    if not calamine:
        monkeypatch.setitem(sys.modules, "python_calamine", None)
    data = read_recording(workbook(tmp_path / "a.xlsx", notes=[["By us", 2024]], data=rows))
    assert_runs(data, [POINTS])
    assert data.variables == ("x", "y")


def test_several_sheets(tmp_path):
    other = [["time", "z"], *(row[:2] for row in ROWS[1:30])]
    path = workbook(tmp_path / "a.xlsx", one=ROWS, two=ROWS[:9], other=other)
    data = read_recording(path)
    assert_runs(data, [POINTS, POINTS[:8]])
    assert "sheet 'other'" in data.warnings[0]
    assert read_recording(path, sheet="other").variables == ("z",)
    with pytest.raises(InputError, match="one, two, other"):
        read_recording(path, sheet="three")


def test_content_decides_rather_than_the_extension(tmp_path, read):
    assert_runs(read(FRAME, "text.xls"), [POINTS])
    assert_runs(read(workbook(tmp_path / "a.xlsx", data=ROWS).read_bytes(), "book.csv"), [POINTS])


def test_xls_and_ods(tmp_path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for i, row in enumerate([["A title"], *ROWS]):
        for j, cell in enumerate(row):
            sheet.write(i, j, cell)
    book.save(tmp_path / "a.xls")
    FRAME.to_excel(tmp_path / "a.ods", index=False, startrow=2)
    for name in ("a.xls", "a.ods"):
        data = read_recording(tmp_path / name)
        assert_runs(data, [POINTS])
        assert (data.variables, data.warnings) == (("x", "y"), ())
