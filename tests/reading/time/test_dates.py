"""Times that are split, packed, counted back or given in another unit."""

import numpy as np
import pandas as pd
import pytest

from hypersindy.errors import InputError
from hypersindy.reading.in_memory import from_arrays
from tests.reading.recordings import assert_runs, lines, offered, typed, walk

POINTS = walk(100)
TABLE = pd.DataFrame(POINTS, columns=["x", "y"])
MONTH, DAY = 2629746, 86400
M = pd.date_range("1963-11-01", periods=100, freq="MS")
D = pd.date_range("1999-12-20", periods=100, freq="D")
H = pd.date_range("2024-02-27 22:00", periods=100, freq="h")
HALF = pd.date_range("2024-02-29 20:00", periods=100, freq="30min")
S = pd.date_range("2024-02-29 23:58:00", periods=100, freq="5s")
W = pd.date_range("2020-01-06", periods=100, freq="7D").isocalendar()
Q = pd.period_range("1990Q2", periods=100, freq="Q")


def numbers(stamps, form):
    return stamps.strftime(form).astype(int)


CLOCKS = {
    "year and month": ({"YR": M.year, "MON": M.month}, MONTH),
    "month first": ({"Monat": M.month, "Jahr": M.year}, MONTH),
    "named months": ({"year": M.year, "month": M.strftime("%b")}, MONTH),
    "packed month": ({"Date": numbers(M, "%Y%m")}, MONTH),
    "packed, oddly named": ({"period": numbers(M, "%Y%m")}, MONTH),
    "packed, called time": ({"time": numbers(M, "%Y%m")}, MONTH),
    "month after a point": ({"date": M.strftime("%Y.%m")}, MONTH),
    "first of the month": ({"date": M.strftime("%Y-%m-%d")}, MONTH),
    "end of the month": ({"date": (M + pd.offsets.MonthEnd()).strftime("%d/%m/%Y")}, MONTH),
    "last working day": ({"date": M + pd.offsets.BMonthEnd()}, MONTH),
    "short years": ({"date": M.strftime("%d.%m.%y")}, MONTH),
    "short named months": ({"date": M.strftime("%b-%y")}, MONTH),
    "1963M11": ({"date": M.strftime("%YM%m")}, MONTH),
    "serial months": ({"date": (M - pd.Timestamp("1899-12-30")).days}, MONTH),
    "a month beside the date": ({"date": M, "month": M.month, "year": M.year}, MONTH),
    "quarters": ({"year": Q.year, "quarter": Q.quarter}, 3 * MONTH),
    "1990Q2": ({"date": Q.astype(str)}, 3 * MONTH),
    "years": ({"date": pd.date_range("1901", periods=100, freq="YS")}, 12 * MONTH),
    "weeks": ({"year": W.year.array, "week": W.week.array}, 7 * DAY),
    "day of the year": ({"year": D.year, "doy": D.day_of_year}, DAY),
    "short parts": ({"YY": D.year % 100, "MM": D.month, "DD": D.day}, DAY),
    "packed day": ({"stamp": numbers(D, "%Y%m%d")}, DAY),
    "packed day of the year": ({"date": numbers(D, "%Y%j")}, DAY),
    "date and hour": ({"date": H.date, "hour": H.hour}, 3600),
    "day and hour": ({"day": H.day_of_year, "hour": H.hour}, 3600),
    "packed hour": ({"MESS_DATUM": numbers(H, "%Y%m%d%H")}, 3600),
    "packed minute": ({"TIMESTAMP": numbers(HALF, "%Y%m%d%H%M")}, 1800),
    "date and hhmm": ({"date": numbers(HALF, "%Y%m%d"), "time": numbers(HALF, "%H%M")}, 1800),
    "half hours": (
        {"Year": HALF.year, "DoY": HALF.day_of_year, "Hour": HALF.hour + HALF.minute / 60},
        1800,
    ),
    "parts and a clock": (
        {"year": HALF.year, "month": HALF.month, "day": HALF.day, "time": HALF.strftime("%H:%M")},
        1800,
    ),
    "buoy": (
        {"YY": HALF.year, "MM": HALF.month, "DD": HALF.day, "hh": HALF.hour, "mm": HALF.minute},
        1800,
    ),
    "hhmmss": ({"time": numbers(S, "%H%M%S")}, 5),
    "hour, minute, second": ({"hour": S.hour, "min": S.minute, "sec": S.second}, 5),
    "unpadded": ({"time": [f"{s.hour}:{s.minute}:{s.second}" for s in S]}, 5),
    "unpadded date": (
        {"time": [f"{s.day}.{s.month}.2024 {s.hour}:{s.minute}:{s.second}" for s in S]},
        5,
    ),
    "decimal year": ({"decimal_year": (M.year + (M.day_of_year + 14) / 365).round(3)}, 1 / 12),
    "decimal year beside its parts": (
        {"year": M.year, "month": M.month, "time": (M.year + (M.month - 0.5) / 12).round(2)},
        1 / 12,
    ),
}


@pytest.mark.parametrize("clock", CLOCKS)
def test_every_spelling_of_the_time_gives_one_even_series(read, clock):
    columns, dt = CLOCKS[clock]
    data = read(pd.concat([pd.DataFrame(columns), TABLE], axis=1))
    assert_runs(data, [POINTS], dt)
    assert (data.variables, data.warnings) == (("x", "y"), ())


def test_a_year_and_a_month_without_names(read):
    data = read(lines(M.year, M.month, M.year + M.month / 12, *POINTS.T, form="{:.7g}"))
    assert_runs(data, [POINTS], MONTH)
    assert "system.time=[0,1]" in data.warnings[0]


def test_numbers_that_only_look_like_dates_stay_numbers(read):
    assert_runs(read(TABLE.assign(time=200_001 + np.arange(100))), [POINTS], 1)
    assert_runs(read(TABLE.assign(time=np.arange(100) * 100)), [POINTS], 100)
    assert_runs(read(TABLE.assign(time=np.arange(100) * 20)), [POINTS], 20)
    assert_runs(read(TABLE.assign(time=1950 + np.arange(100) / 100)), [POINTS], 0.01)
    every = pd.date_range("2020-01-01", periods=8, freq="30D")
    assert_runs(read(TABLE[:8].assign(date=every)), [POINTS[:8]], 30 * DAY)
    rain = TABLE.assign(year=1900 + np.arange(100), mm=np.arange(100) * 7 % 12 + 1)
    assert read(rain).variables == ("x", "y", "mm")


def test_a_format_for_packed_numbers(read):
    assert_runs(read(TABLE.assign(k=numbers(D, "%y%m%d")), time_format="%y%m%d"), [POINTS], DAY)


def test_a_missing_month_is_a_gap(read):
    data = read(TABLE.assign(date=M).drop(40), time_unit="month")
    assert_runs(data, [POINTS[:40], POINTS[41:]], 1)
    assert data.times[-1] == 99


def test_trajectories_share_the_calendars_phase():
    late = TABLE.assign(date=M + pd.DateOffset(months=5))
    data = from_arrays([TABLE.assign(date=M), late], t=1)
    assert data.times[[0, 100]].tolist() == [0, 0]
    assert data.calendar == pytest.approx((DAY / MONTH, 12))
    assert data.clock_times[[0, 100]] == pytest.approx([-74, -69], abs=0.1)
    assert from_arrays(POINTS, 7 + np.arange(100) / 2).clock_times[0] == 7
    assert from_arrays(POINTS, H).clock_times[0] == H[0].timestamp()


@pytest.mark.parametrize("name", ["Age_BP", "age (ka)", "yrBP", "Time (kyr BP)", "years ago"])
@pytest.mark.parametrize("rows", [slice(None), slice(None, None, -1)])
def test_an_age_runs_backwards(read, name, rows):
    core = TABLE.assign(depth=np.arange(100, 0, -1) / 4, **{name: np.arange(100, 0, -1) * 20})
    assert_runs(read(core[rows]), [POINTS], 20)


def test_a_bare_age_runs_forwards_unless_it_could_be_a_cores(read):
    assert_runs(
        read(TABLE.assign(age=np.arange(100) / 2, BP=POINTS[:, 0]), columns="x,y"), [POINTS], 0.5
    )
    young = TABLE.assign(age=np.arange(100)).to_csv(index=False)
    assert_runs(read("# Age in years before present\n" + young), [POINTS[::-1]], 1)
    old = TABLE.assign(age=np.arange(100) * 500)
    with pytest.raises(InputError, match="either way") as refusal:
        read(old)
    backward, forward = (read(old, **words) for words in offered(refusal.value))
    assert_runs(backward, [POINTS[::-1]], 500)
    assert_runs(forward, [POINTS], 500)


@pytest.mark.parametrize(
    ("table", "unit", "dt"),
    [
        (TABLE.assign(date=D), "day", 1),
        (TABLE.assign(date=M), "month", 1),
        (TABLE.assign(**{"Time [s]": np.arange(100) * 600}), "minute", 10),
        ("# dt = 7200 s\n" + TABLE.to_csv(index=False), "hour", 2),
        ("# rate: fs = 0.001\n" + TABLE.to_csv(index=False), "minute", 1000 / 60),
    ],
)
def test_a_long_step_offers_a_unit(read, table, unit, dt):
    assert f"Add system.time_unit={unit} " in " ".join(read(table).notes)
    assert read(table, time_unit=unit).dt == pytest.approx(dt, rel=1e-12)


def test_a_unit_that_cannot_be_had(read):
    assert read(TABLE.assign(time_ms=np.arange(100) * 5), time_unit="s").dt == 0.005
    with pytest.raises(InputError, match="does not say in which unit"):
        read(TABLE.assign(t=np.arange(100) / 2), time_unit="day")
    with pytest.raises(InputError, match=r"system\.time_unit is one of"):
        read(TABLE.assign(date=D), time_unit="fortnight")


@pytest.mark.parametrize("form", ["%d-%m-%y", "%d/%m/%Y %I:%M:%S %p", "%d/%m/%Y %H:%M:%S.%f"])
def test_the_formats_offered_for_unclear_dates_work(read, form):
    table = TABLE[:10].assign(date=pd.date_range("2024-03-01 14:00", periods=10).strftime(form))
    with pytest.raises(InputError) as refusal:
        read(table)
    days, months = (read(table, **typed([word])) for word in str(refusal.value).split('"')[1::2])
    assert (days.dt, months.dt) == (DAY, MONTH)


def test_a_column_that_divides_the_time_is_no_id(read):
    table = TABLE.assign(year=2000 + np.arange(100) // 10, dekad=np.arange(100) % 10)
    with pytest.raises(InputError, match="divide each time") as refusal:
        read(table)
    tracks, one = (read(table, **words) for words in offered(refusal.value))
    assert len(tracks.starts) == 10
    assert_runs(one, [POINTS], 1)


def test_a_date_that_is_measured_each_year_is_a_variable(read):
    blossom = 100 + (POINTS[:, :1] * 20).round()
    assert_runs(
        read(pd.DataFrame({"year": 1900 + np.arange(100), "doy": blossom[:, 0]})), [blossom], 1
    )
    bursts = np.arange(100) // 20 * 100 + np.arange(100) % 20
    assert_runs(read(TABLE.assign(time=bursts)), np.split(POINTS, 5), 1)
