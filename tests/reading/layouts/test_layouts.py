"""Months, runs and time that go across the page."""

import numpy as np
import pandas as pd
import pytest

from hypersindy.errors import InputError
from hypersindy.reading.files import read_recording
from hypersindy.reading.in_memory import from_arrays
from tests.reading.recordings import DT, assert_runs, frame, lines, offered, walk

T = np.round(np.arange(40) * DT, 2)
A, B = walk(40), walk(40, 1)
SERIES = walk(240, variables=1)
MONTHS = pd.DataFrame(SERIES.reshape(20, 12), index=pd.RangeIndex(1990, 2010, name="Year"))
NAMES = pd.date_range("2000", periods=12, freq="MS")
TRACKS = walk(40, 5, variables=24).T
ONE_EACH = list(TRACKS[:, :, None])
WELLS = [f"{row}{k}" for row in "AB" for k in range(1, 13)]


def readings(read, text, **overrides):
    with pytest.raises(InputError, match="Add the override") as refusal:
        read(text, **overrides)
    return (read(text, **overrides | words) for words in offered(refusal.value))


def padded(values, length=40):
    return np.append(values, [np.nan] * (length - len(values)))


@pytest.mark.parametrize(
    "text",
    [
        MONTHS.set_axis(NAMES.strftime("%b"), axis=1).assign(Annual=1.5, DJF=2.5).to_csv(),
        MONTHS.set_axis(NAMES.strftime("%B").str.upper(), axis=1)[::-1].to_csv(sep="\t"),
        MONTHS.set_axis(NAMES.strftime("%b"), axis=1).rename_axis(None).to_string(),
        MONTHS.set_axis(range(1, 13), axis=1).to_csv(),
        MONTHS.set_axis(NAMES.strftime("%b"), axis=1).T.to_csv(index_label="Month"),
        MONTHS.to_csv(header=False, sep=" "),
        f"1990 2009\n{MONTHS.to_csv(header=False, sep=' ')}  -99.99\nAn index, from a lab\n",
    ],
)
def test_a_row_for_each_year(read, text):
    assert_runs(read(text, time_unit="month"), [SERIES], 1)


def test_months_as_variables(read):
    table = MONTHS.set_axis(NAMES.strftime("%b"), axis=1)
    assert read(table.to_csv(), columns=["Jan", "Jul"]).points.shape == (20, 2)
    assert read(table.to_csv(), layout="variables_in_columns").points.shape == (20, 12)
    assert_runs(from_arrays(table, t=1), [SERIES], 1)
    yearly = walk(20, variables=12)
    assert_runs(read(lines(MONTHS.index, *yearly.T)), [yearly], 1)


def test_a_row_for_each_day(read):
    hours = [f"{hour:02}:00" for hour in range(24)]
    table = pd.DataFrame(SERIES.reshape(10, 24), pd.date_range("2024-01-01", periods=10), hours)
    assert_runs(read(table.to_csv(index_label="date")), [SERIES], 3600)


@pytest.mark.parametrize(
    "names",
    [
        "t,x,y,t,x,y",
        "t,x,y,t.1,x.1,y.1",
        "t1,x1,y1,t2,x2,y2",
        "Time (s) Run #1,x (m) Run #1,y (m) Run #1,Time (s) Run #2,x (m) Run #2,y (m) Run #2",
        "warm_time,warm_x,warm_y,cold_time,cold_x,cold_y",
        "Trial 1,,,Trial 2,,\ntime,x,y,time,x,y",
    ],
)
def test_runs_with_a_clock_each(read, names):
    data = read(f"{names}\n" + lines(T, *A.T, *(padded(c[:25]) for c in (T, *B.T))))
    assert_runs(data, [A, B[:25]])
    assert (data.variables, data.warnings) == (("x", "y"), ())


@pytest.mark.parametrize("names", ["t,x_run1,y_run1,x_run2,y_run2", ",Run 1,,Run 2,\nt,x,y,x,y"])
def test_runs_with_one_clock(read, names):
    data = read(f"{names}\n" + lines(T, *A.T, *B.T))
    assert_runs(data, [A, B])
    assert data.variables == ("x", "y")


@pytest.mark.parametrize("names", [WELLS, [f"Trial {k}" for k in range(24)]])
def test_a_column_for_each_trajectory(read, names):
    table = pd.DataFrame(TRACKS.T, columns=names).assign(time=T, heat=A[:, 0])
    assert_runs(read(table), ONE_EACH)
    assert read(table, inputs=["heat"]).points.shape == (960, 2)
    assert read(table, columns=names[:2]).points.shape == (40, 2)


@pytest.mark.parametrize(
    "text",
    [
        "t,x,y,x,y\n" + lines(T, *A.T, *B.T),
        lines(T, *A.T, T, *B.T),
        "t1,x1,y1,t2,x2,y2\n" + lines(T, *A.T, T, *B.T),
    ],
)
def test_runs_or_more_variables(read, text):
    tracks, variables = readings(read, text)
    assert_runs(tracks, [A, B])
    assert_runs(variables, [np.hstack([A, B])])


def test_unnamed_columns_that_end_at_will(read):
    tracks, _ = readings(read, lines(T, A[:, 0], padded(A[:30, 1]), padded(B[:20, 0])))
    assert_runs(tracks, [A[:, :1], A[:30, 1:], B[:20, :1]])


@pytest.mark.parametrize("names", ["time,x,time,y", "time_x,x,time_y,y"])
def test_channels_with_a_clock_each(read, names):
    assert_runs(read(f"{names}\n" + lines(T, A[:, 0], T, A[:, 1])), [A])
    late = read(f"{names}\n" + lines(T[:-3], A[:-3, 0], T[3:], A[3:, 1]))
    assert_runs(late, [A[3:-3]])
    assert late.variables == ("x", "y")


def across(labels, top="Time [s]", times=T, tracks=TRACKS):
    return pd.DataFrame(tracks, labels, times).to_csv(index_label=top)


@pytest.mark.parametrize(
    "text",
    [
        across(WELLS),
        "Mode,Absorbance\nWavelength,600,nm\n\n" + across(WELLS) + "\nEnd Time:,1/2/2024 10:00\n",
        across(range(24), "id"),
        across([f"cell {k}" for k in range(24)], "cell", [f"t={t}" for t in T]),
        across([f"run{k}" for k in range(24)], ""),
        across(WELLS).replace(",", ";").replace(".", ","),
    ],
)
def test_a_row_for_each_trajectory(read, text):
    data = read(text)
    assert_runs(data, ONE_EACH)
    assert data.warnings == ()


@pytest.mark.parametrize("pad", ["", " nan"])
def test_rows_of_different_lengths_are_trajectories(read, tmp_path, pad):
    tracks = [track[: 40 - 7 * k % 33] for k, track in enumerate(ONE_EACH)][::-1]
    text = "".join(" ".join(map(str, t[:, 0])) + pad * (40 - len(t)) + "\n" for t in tracks)
    assert_runs(read(text, dt=DT), tracks)
    np.save(tmp_path / "a.npy", [padded(track) for track in tracks])
    assert_runs(read_recording(tmp_path / "a.npy", DT), tracks)


def test_rows_that_could_be_either(read):
    tracks, variables, plain = readings(read, lines(*TRACKS.T), dt=DT)
    assert_runs(tracks, ONE_EACH)
    assert_runs(variables, [TRACKS.T])
    assert_runs(plain, [TRACKS])


def test_a_few_named_rows_are_variables(read):
    data = read(across(["x", "y"], times=T[:9], tracks=A[:9].T))
    assert_runs(data, [A[:9]])
    assert data.variables == ("x", "y")
    index = pd.MultiIndex.from_product([["ann", "bo"], ["x", "y"]])
    assert_runs(read(across(index, ["mouse", "variable"], tracks=np.hstack([A, B]).T)), [A, B])


@pytest.mark.parametrize("rows", [8, 200])
def test_a_spectrum_in_each_row_is_not_transposed(read, rows):
    spectra = np.cumsum(walk(rows, variables=60), axis=1).round(4)
    table = pd.DataFrame(spectra, (np.arange(rows) * DT).round(2), range(400, 460))
    assert_runs(read(table.to_csv(index_label="time")), [spectra])


def test_a_plate_with_two_quantities(read):
    first, second = readings(read, across(WELLS) + "\n" + across(WELLS, tracks=-TRACKS))
    assert_runs(first, ONE_EACH)
    assert_runs(second, [-track for track in ONE_EACH])


@pytest.mark.parametrize("between", ["", "\n", "\nSecond sensor\n"])
@pytest.mark.parametrize(
    "other", [frame(40, 1).rename(columns={"y": "z"}), frame(40, 1)[["time", "x"]]]
)
def test_two_tables_in_one_file(read, between, other):
    text = frame(40).to_csv(index=False) + between + other.to_csv(index=False)
    first, second = readings(read, text)
    assert_runs(first, [A])
    assert_runs(second, [other.to_numpy()[:, 1:]])


def test_ids_that_differ_in_case(read):
    table = pd.concat([frame(40).assign(id=["Ann"] + ["ann"] * 39), frame(40, 1).assign(id="bo")])
    assert_runs(read(table), [A, B])
    table = pd.concat([frame(40).assign(id="a"), frame(40, 1).assign(id="A")])
    assert_runs(read(table), [A, B])
    assert_runs(read(table.drop(columns="time"), dt=DT), [A, B])


@pytest.mark.parametrize(
    ("top", "names"),
    [
        ("<t>,<x>,<v>", ("<x>", "<v>")),
        ("t,I(L1),V(V2)", ("I(L1)", "V(V2)")),
        ("{t},{x},{y}", ("{x}", "{y}")),
        ("Time series data\ns_ a b", ("a", "b")),
        ("Oslo,May,Lab\nH,M,L", ("M", "L")),
        ("Clock,Voltage,Current\ns,V,A", ("Voltage", "Current")),
    ],
)
def test_headings(read, top, names):
    data = read(f"{top}\n" + lines(T, *A.T, separator="," if "," in top else " "))
    assert_runs(data, [A])
    assert data.variables == names


def test_a_title_is_not_taken_for_a_clocks_name(read):
    data = read("Time of flight\n" + lines(*A.T, B[:, 0], separator=" "), dt=DT)
    assert_runs(data, [np.hstack([A, B[:, :1]])])


def test_sorting_by_a_clock_that_wanders_needs_the_users_word(read):
    points = walk(300, 3)
    with pytest.raises(InputError, match=r"(?s)more smoothly as they are.*system\.time=false"):
        read("time,y\n" + lines(*points.T, form="{:.7f}"))


@pytest.mark.parametrize("separator", [", ", "; ", " , ", " | "])
def test_a_space_beside_the_separator_does_not_shift_the_decimal_point(read, separator):
    days = pd.date_range("2024-01-01", periods=40).strftime("%Y-%m-%d")
    points = (A + 5).round(3)
    text = separator.join(["date", "x", "y\n"]) + lines(
        days, *points.T, separator=separator, form="{:.3f}"
    )
    assert_runs(read(text), [points], 86400)


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame({"time (s)": T, "x": A[:, 0], "time (ms)": T * 1000, "y": A[:, 1]}),
        pd.DataFrame({"time": T, "x": A[:, 0], "end_time": T + 1, "y": A[:, 1]}),
    ],
)
def test_a_second_clock_of_the_same_rows_starts_no_other_series(read, table):
    assert_runs(read(table), [A])


def test_rising_temperatures_are_no_clocks(read):
    warm = np.column_stack([np.sqrt(T + 1), A[:, 0], np.log(T + 1), A[:, 1]]).round(4)
    assert_runs(read("t1,x,t2,y\n" + lines(*warm.T), dt=DT), [warm])


def test_numbered_columns_among_others(read):
    tracks, variables = readings(read, "t,x,y,rep1,rep2\n" + lines(T, *A.T, *B.T))
    assert_runs(tracks, [B[:, :1], B[:, 1:]])
    assert_runs(variables, [np.hstack([A, B])])


def test_spectra_of_several_samples_keep_their_time_down_the_page(read):
    spectra = walk(12, variables=20)
    table = pd.DataFrame(spectra, columns=range(400, 420))
    table.insert(0, "time", np.tile(T[:6], 2))
    table.insert(0, "id", np.repeat(["a", "b"], 6))
    assert_runs(read(table), [spectra[:6], spectra[6:]])


@pytest.mark.parametrize("mark", ["", "NA", "OVER", "#N/A"])
def test_a_missing_first_reading_does_not_shift_a_row(read, mark):
    cycles = "Cycle Nr.," + ",".join([mark, *map(str, range(2, 41))]) + "\n"
    data = read(cycles + across(WELLS).replace(f"A1,{TRACKS[0, 0]}", f"A1,{mark}"))
    assert_runs(data, [ONE_EACH[0][1:], *ONE_EACH[1:]])


def test_months_that_are_not_recorded_are_gaps(read):
    summer = MONTHS.set_axis(NAMES.strftime("%b"), axis=1).iloc[:, 4:9]
    assert_runs(read(summer.to_csv(), time_unit="month"), list(summer.to_numpy()[..., None]), 1)


@pytest.mark.parametrize("first", [True, False])
def test_a_small_table_beside_the_main_one_is_named(read, first):
    tables = ["load,volts,error\n" + lines(*walk(9, 2, 3).T), frame(200).to_csv(index=False)]
    data = read("\n".join(tables if first else tables[::-1]))
    assert_runs(data, [walk(200)])
    assert any("Not read: a table of 9 rows" in note for note in data.notes)


def test_numbered_individuals_stay_variables_with_a_warning(read):
    text = "t,mouse1,mouse2\n" + lines(T, *A.T)
    assert_runs(read(text), [A])
    assert "system.layout=trajectories_in_columns" in read(text).warnings[0]
    assert read(text, layout="variables_in_columns").warnings == ()


@pytest.mark.parametrize(
    ("names", "expected"),
    [("x1,y1,x2,y2", [A, B]), ("ctrl_1,ctrl_2,drug_1,drug_2", [*A.T[..., None], *B.T[..., None]])],
)
def test_columns_said_to_be_trajectories_are_grouped_by_their_names(read, names, expected):
    assert_runs(
        read(f"t,{names}\n" + lines(T, *A.T, *B.T), layout="trajectories_in_columns"), expected
    )


@pytest.mark.parametrize("ids", [np.arange(60), np.arange(60) // 30])
def test_numbered_variables_beside_an_id_are_not_transposed(read, ids):
    noise = np.random.default_rng(0).normal(size=(60, 14)).round(4)
    table = pd.DataFrame(noise).add_prefix("x")
    table.insert(0, "id", ids)
    np.testing.assert_array_equal(read(table, dt=DT).points, noise)
