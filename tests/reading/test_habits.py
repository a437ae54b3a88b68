"""What instruments do to a table, alone and in random mixes, leaves its numbers as they were."""

import re
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hypersindy.errors import InputError
from hypersindy.reading.files import read_files, read_recording
from hypersindy.reading.overrides import Overrides
from tests.reading.recordings import DT, assert_runs, frame, lines, offered, runs, walk

NAN = np.nan
FRAME = frame()
POINTS = FRAME[["x", "y"]].to_numpy()
T = FRAME.time.to_numpy()
WELLS = [f"{row}{k}" for row in "AB" for k in range(1, 7)]
HABITS = ["fills", "lost", "station", "flag", "month", "events", "sentence", "results", "totals"]


def logged(rng, tracks, habits, arrangement):
    """The rows of cells, header first, and the tracks with NaN where a fill value stands."""
    tracks = [track.copy() for track in tracks]
    fill, tables = rng.choice(["-9.99", "-999", "-1", "-1.79769e+307"]), []
    for k, track in enumerate(tracks):
        if "fills" in habits:
            track[rng.choice(np.arange(2, len(track) - 2), 2, replace=False), 1] = NAN
        steps = np.arange(len(track))
        table = pd.DataFrame({"time": steps * 0.5, "level": track[:, 0], "flow": track[:, 1]})
        table = table.map("{:.4f}".format).replace("nan", fill)
        tables.append(table.assign(tank=f"tank_{k}") if arrangement == "ids" else table)
    if arrangement == "side by side":
        table = pd.concat([t.add_prefix(f"run{k}_") for k, t in enumerate(tables, 1)], axis=1)
    else:
        table = pd.concat(tables, ignore_index=True)
        rows = np.arange(len(table))
        extras = {
            "lost": "-9999",
            "station": "4711",
            "flag": np.where((rows > 7) & (rows % 23 < 9), "P", "A"),
            "month": np.char.add("M", (rows // 11).astype(str)),
        }
        for name in sorted(extras.keys() & habits):
            table.insert(rng.integers(len(table.columns) + 1), name, extras[name])
        if "events" in habits:
            events = table.iloc[[3, 4, 12]].assign(level="", flow="", door="opened")
            events["time"] = [f"{float(t) + rng.uniform(0.1, 0.4):.3f}" for t in events.time]
            table = pd.concat([table, events]).sort_index(kind="stable")
    return [list(table.columns), *table.fillna("").to_numpy().tolist()], tracks


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.integers(20, 90), min_size=1, max_size=3),
    st.sets(st.sampled_from(HABITS)),
    st.sampled_from(["ids", "restarts", "side by side"]),
    st.sampled_from([",", ";", "\t", "xlsx"]),
    st.integers(0, 999),
)
def test_any_mix_reads_back(tmp_path_factory, lengths, habits, arrangement, form, seed):
    rng = np.random.default_rng(seed)
    tracks = [(walk(n, seed + k) + 5).round(4) for k, n in enumerate(lengths)]
    arrangement = arrangement if tracks[1:] else "restarts"
    rows, tracks = logged(rng, tracks, habits, arrangement)
    width = len(rows[0])
    if "totals" in habits:
        rows.append(["Total", *[""] * (width - 2), "123.5"])
        rows[-1][rows[0].index("time" if "time" in rows[0] else "run1_time")] = "Total"
    if "results" in habits:
        rows += [[], ["Results"], [], *([*[""] * 7, str(k), "0.5", "7"] for k in range(3))]
    if "sentence" in habits:
        rows = [["# Days without readings show negative values."], ["Gain", "2.5"], [], *rows]
    path = tmp_path_factory.getbasetemp() / "mix"
    if form == "xlsx":
        book = openpyxl.Workbook(write_only=True)
        sheet = book.create_sheet()
        for row in rows:
            sheet.append([float(c) if is_number(c) else c or None for c in row])
        book.save(path)
    else:
        text = "".join(form.join(row) + "\n" for row in rows)
        path.write_text(re.sub(r"(?<=\d)\.", ",", text) if form == ";" else text)

    reading = read_files([path], Overrides(partial=True))
    data = reading.data
    assert (data.variables, data.dt, data.warnings) == (("level", "flow"), 0.5, ())
    for found, track in zip(runs(data), tracks, strict=True):
        np.testing.assert_array_equal(found, track)
    assert reading.numbers["fitted"] == sum(np.isfinite(track).sum() for track in tracks)
    assert reading.numbers["that are fill values"] == 2 * len(tracks) * ("fills" in habits)
    assert reading.numbers.total() == sum(is_number(cell) for row in rows for cell in row)


def is_number(cell):
    return bool(re.fullmatch(r"-?[\d.]+(e\+\d+)?", cell))


@pytest.mark.parametrize(
    ("values", "fill"),
    [
        (POINTS[:, 0] * 4, -9.99),
        (POINTS[:, 0], -1.79769e307),
        (np.random.default_rng(0).poisson(4, 60), -1),
        (POINTS[:, 0] + 20, -88),
    ],
)
def test_a_fill_is_missing_unless_denied(read, values, fill):
    table = FRAME.assign(x=np.where(np.isin(np.arange(60), [9, 30, 31]), fill, values))
    data = read(table, partial=True)
    assert np.flatnonzero(np.isnan(data.points[:, 0])).tolist() == [9, 30, 31]
    assert any(f"{fill:g} was taken as a missing value" in note for note in data.notes)
    assert read(table, not_missing=fill).points[9, 0] == pytest.approx(fill)


@pytest.mark.parametrize(
    "values",
    [
        np.minimum(900 + 150 * np.sin(T * 5), 999).round(),
        np.maximum(12 * np.sin(T * 5), -9.99).round(2),
        np.maximum(2 + 4 * np.sin(T * 5), -1).round(),
        np.where(T % 1 < 0.2, 5.0, np.abs(POINTS[:, 0]) / 20).round(4),
    ],
)
def test_a_reading_at_a_sensors_limit_is_no_fill(read, values):
    np.testing.assert_array_equal(read(FRAME.assign(x=values)).points[:, 0], values)


@pytest.mark.parametrize(
    "extra",
    [
        {"remark": np.repeat(["A", "A:e", "P"], 20)},
        {"qc_flag": np.repeat([0, 1, 0], 20)},
        {"event_id": np.repeat([1, 2, 3], 20)},
        {"dose": np.where(np.arange(60) % 20, NAN, 5.0)},
    ],
)
def test_time_that_runs_on_makes_one_trial_though_the_state_leaps(read, extra):
    table = FRAME.assign(x=(FRAME.x + np.repeat([0, 9, 3], 20)).round(4), **extra)
    assert_runs(read(table), [table[["x", "y"]].to_numpy()])


def test_an_id_needs_a_break_in_the_time_or_the_state(read):
    table = FRAME.assign(session=np.repeat([1, 2, 3], 20))
    assert_runs(read(table), [POINTS])
    assert_runs(read(table, trajectory="session"), np.split(POINTS, 3))
    assert len(read(table.assign(x=table.x + table.session)).tracks) == 3
    assert len(read(table.assign(time=table.time + table.session)).tracks) == 3


def test_a_leap_under_another_name_needs_a_pause_or_gets_a_warning(read):
    blocks = np.repeat([0, 1, 2], 20)
    table = FRAME.assign(x=FRAME.x + blocks, city=np.array(["Oslo", "Rome", "Lima"])[blocks])
    assert len(read(table).tracks) == 1 and "system.trajectory=3" in read(table).warnings[0]
    assert len(read(table.assign(time=T + blocks)).tracks) == 3
    assert len(read(table.rename(columns={"city": "mouse"})).tracks) == 3


def test_events_make_no_gap_without_a_clock_either(read):
    table = pd.concat([FRAME[:20], pd.DataFrame({"door": ["opened"]}), FRAME[20:]])
    assert_runs(read(table.drop(columns="time"), dt=DT), [POINTS])


def test_doses_on_rows_of_their_own_are_no_variable(read):
    doses = pd.DataFrame({"time": T[::2] + 0.01, "dose": 5 + T[::2]})
    data = read(pd.concat([FRAME, doses]).sort_values("time"), partial=True)
    assert_runs(data, [POINTS])
    assert "'dose' holds events" in data.warnings[0]


def test_the_last_of_many_runs_keeps_its_length(read):
    tracks = [walk(9 if k < 19 else 90, k) for k in range(20)]
    tables = [frame(len(track), k).add_suffix(f" Run #{k}") for k, track in enumerate(tracks)]
    assert_runs(read(pd.concat(tables, axis=1)), tracks)


def test_last_rows_with_one_spoiled_cell_are_no_remarks(read):
    data = read(FRAME.assign(y=FRAME.y.astype(object).where(T < 2.5, "OVRFLW")), partial=True)
    np.testing.assert_array_equal(data.points[:, 0], POINTS[:, 0])


def test_a_value_that_a_layout_cannot_place_gets_a_warning(read):
    late = np.where(np.arange(60) == 7, NAN, T + DT / 2)
    data = read("time_x,x,time_y,y\n" + lines(T, POINTS[:, 0], late, POINTS[:, 1]), partial=True)
    assert "1 value(s) of column 'y' have no time" in data.warnings[0]


def plate(seed, scale=1, delay=0):
    table = pd.DataFrame((scale * (3 + walk(30, seed, 12))).round(4), columns=WELLS)
    return table.set_index(pd.Index(np.arange(30) * 300 + delay, name="Time [s]"))


READS = {"OD600": plate(0), "gfp:485,520": plate(1, 100, 30)}
BOTH = [np.column_stack([read[well] for read in READS.values()]) for well in WELLS]


@pytest.mark.parametrize("across", [False, True])
def test_a_plates_reads_are_variables(read, across):
    blocks = {k: v.T.rename_axis("Time [s]") if across else v for k, v in READS.items()}
    text = "".join(f"{title}\n\n{block.to_csv(sep=';')}\n" for title, block in blocks.items())
    data = read(text)
    assert_runs(data, BOTH, 300)
    assert (data.variables, data.labels) == (("OD600", "gfp"), tuple(WELLS))
    assert_runs(read(text.replace("\n600;", "\n" + ";" * 12 + "\n600;")), BOTH, 300)
    assert_runs(read(text, sheet=0), [track[:, :1] for track in BOTH], 300)


def test_so_are_sheets_but_numbered_plates_are_not(tmp_path, read):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        for name, block in zip(("OD", "GFP"), READS.values(), strict=True):
            block.to_excel(book, sheet_name=name)
    assert_runs(read_recording(tmp_path / "a.xlsx"), BOTH, 300)
    assert len(read("".join(f"Plate {k}\n{plate(k).to_csv()}\n" for k in (1, 2))).tracks) == 24


def test_tables_of_other_columns_are_variables_and_titled_copies_are_trials(read):
    x, y = (FRAME[["time", name]].to_csv(index=False) for name in "xy")
    assert_runs(read(f"{x}\n{y}"), [POINTS])
    assert_runs(read(f"Warm\n{x}\nCold\n{y.replace('y', 'x')}"), np.hsplit(POINTS, 2))


def test_a_sheets_tables_can_be_chosen(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        FRAME.to_excel(book, sheet_name="My rig", index=False)
        FRAME[["time", "y"]].to_excel(book, sheet_name="My rig", index=False, startrow=63)
    with pytest.raises(InputError, match="2 tables") as question:
        read_recording(tmp_path / "a.xlsx")
    _, second = (read_recording(tmp_path / "a.xlsx", **words) for words in offered(question.value))
    assert_runs(second, [POINTS[:, 1:]])


ALIGNED = "".join(f"{t:8.2f}{x:12.4f}{y:12.4f}\n" for t, (x, y) in zip(T, POINTS, strict=True))
PLAIN = FRAME.to_csv(index=False, header=False)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("# Days show anomalies.\n" + ALIGNED, ("x0", "x1")),
        ("# made by hand2\n" + ALIGNED, ("x0", "x1")),
        ("# Sampled daily, checked by Ann, kept cold\n" + PLAIN, ("x0", "x1")),
        (
            "#                air        wind\n#   time        temp    at night\n" + ALIGNED,
            ("air temp", "wind at night"),
        ),
        ("# time PRES ATMP\n# s hPa degC\n" + ALIGNED, ("PRES", "ATMP")),
        ("# Column 1: time\n# Column 2: a b (m)\n# Column 3: c\n" + ALIGNED, ("a b", "c")),
        ('"monitor"\n("flow-time" "drag" "lift")\n' + ALIGNED, ("drag", "lift")),
        ("time,Temp,Temp\n,in,out\n" + PLAIN, ("Temp in", "Temp out")),
        ("time,marker1,marker2\n" + PLAIN, ("marker1", "marker2")),
        ('time,"Temp, °C (S/N: 1)","RH, % (S/N: 2)"\n' + PLAIN, ("Temp", "RH")),
        ("ChannelTitle=,CO2,O2\nUnitName=,mmHg,*\nTop=,56.4,180.8\n" + PLAIN, ("CO2", "O2")),
    ],
)
def test_names_come_from_the_header(read, text, names):
    data = read(text)
    assert_runs(data, [POINTS])
    assert (data.variables, data.warnings) == (names, ())


def test_a_row_of_formats_and_a_long_log_are_no_data(read):
    days = pd.date_range("2020-01-01", periods=60).strftime("%Y-%m-%d")
    data = read("site,date,x,y\n15s,20d,14n,14n\n" + lines(["0123"] * 60, days, *POINTS.T))
    assert_runs(data, [POINTS], 86400)
    log = "".join(f"Timer{k} | 0.5 | 0.25 | {k} of 70\n" for k in range(70))
    other = read(f"{log}time x y\n{ALIGNED}Loop time of 1.1 on 2 procs\nAll was well\n{log}")
    assert_runs(other, [POINTS])
    assert data.warnings == other.warnings == ()


def test_a_step_beneath_its_name(read):
    data = read("CH1,CH2,Start,Increment,\nVolt,Volt,-1e-3,5e-2\n" + lines(*POINTS.T, [""] * 60))
    assert_runs(data, [POINTS])


@pytest.mark.parametrize("heading", ["{}_{}h", "{}_day{}", "{} t={}"])
def test_times_within_the_columns_names(read, heading):
    tracks = [walk(6, seed) for seed in range(5)]
    headings = [heading.format(name, 2 * k) for k in range(6) for name in ("od", "gfp")]
    table = pd.DataFrame([track.ravel() for track in tracks], list("abcde"), headings)
    data = read(table.to_csv(index_label="strain"))
    assert_runs(data, tracks, 2)
    assert data.variables == ("od", "gfp")
    assert read(table, dt=DT).points.shape == (5, 12)


@pytest.mark.parametrize("years", [3, 8, 40])
@pytest.mark.parametrize("seed", range(3))
def test_a_year_and_twelve_values_are_months(read, years, seed):
    monsoon = np.array([1, 1, 2, 5, 20, 150, 300, 250, 120, 30, 4, 1])
    rain = (monsoon * np.random.default_rng(seed).lognormal(0, 0.4, (years, 12))).round(2)
    data = read(lines(1950 + np.arange(years), *rain.T, form="{:g}"), time_unit="month")
    assert_runs(data, [rain.reshape(-1, 1)], 1)


def test_tags_in_a_heading_are_a_name(read):
    data = read(FRAME[["x", "time"]].rename(columns={"x": "<b>größe</b>"}))
    assert data.variables == ("<b>größe</b>",)
    with pytest.raises(InputError, match="markup"):
        read("<rows>\n" + "<row>1.5,2.5</row>\n" * 20 + "</rows>\n")


def test_only_a_markets_weekends_take_no_time(read):
    days = pd.bdate_range("2021-01-04", periods=61).delete(10)
    assert_runs(read(FRAME.assign(time=days).rename(columns={"y": "Close"})), [POINTS], 86400)
    assert len(read(FRAME.assign(time=days)).starts) == 13


@pytest.mark.parametrize("form", ["%Y%m%d:%H%M", "%Y-%m-%dT%H:%M:00.0/%Y-%m-%dT%H:%M:59.0"])
def test_packed_stamps_and_periods(read, form):
    stamps = pd.date_range("2020-06-01 23:30", periods=60, freq="min")
    assert_runs(read(FRAME.assign(time=stamps.strftime(form))), [POINTS], 60)


def test_no_librarys_warning_leaks(read, monkeypatch, recwarn):
    parse = pd.read_csv

    def grumbling(*arguments, **options):
        warnings.warn("All-NaN slice encountered", RuntimeWarning, stacklevel=1)
        return parse(*arguments, **options)

    monkeypatch.setattr(pd, "read_csv", grumbling)
    assert_runs(read(FRAME), [POINTS])
    assert not recwarn
