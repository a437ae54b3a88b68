"""The time column: found anywhere, in any spelling and order, and never a variable."""

import numpy as np
import pandas as pd
import pytest

from hypersindy.errors import InputError
from hypersindy.reading.in_memory import from_arrays
from tests.reading.recordings import DT, assert_runs, frame, walk

FRAME = frame()
POINTS = FRAME[["x", "y"]].to_numpy()
UNTIMED = FRAME[["x", "y"]].to_csv(index=False)


def diffusion(times, seed=0):
    """Brownian motion sampled at just these times."""
    steps = np.sqrt(np.diff(times, prepend=times[0]))[:, None]
    return np.cumsum(steps * np.random.default_rng(seed).normal(size=(len(times), 2)), axis=0)


@pytest.mark.parametrize("name", ["t", "T", "Time (s)", "time_ms", "t/s", "Zeit", "secs", "tau"])
def test_names_of_the_time(read, name):
    assert_runs(read(FRAME[["x", "time", "y"]].rename(columns={"time": name})), [POINTS])


@pytest.mark.parametrize(
    ("form", "step"),
    [
        ("%Y-%m-%dT%H:%M:%S.%fZ", 0.05),
        ("%Y-%m-%d %H:%M:%S,%f", 0.05),
        ("%Y/%m/%d %H:%M:%S", 2),
        ("%d.%m.%Y %H:%M", 600),
        ("%d/%m/%Y %H:%M", 3600),
        ("%m/%d/%Y %I:%M:%S %p", 3600),
        ("%d/%m/%y", 86400),
        ("%m/%d/%Y", 86400),
        ("%d-%b-%Y %H:%M:%S", 1),
        ("%B %d, %Y", 86400),
        ("%a %b %d %H:%M:%S %Y", 1),
        ("%Y%m%d", 86400),
        ("%H:%M:%S.%f", 0.5),
        ("%H:%M", 60),
        ("%M:%S.%f", 0.5),
        ("%Y-%m-%d|%H:%M:%S", 600),
        ("%Y|%m|%d", 86400),
    ],
)
@pytest.mark.parametrize("separator", ",\t")
def test_timestamps_become_seconds(read, form, step, separator):
    stamps = pd.Timestamp("2024-03-01 23:59:50") + pd.to_timedelta(np.arange(60) * step, unit="s")
    forms = form.split("|")
    names = [["date"], ["date", "time"], ["year", "month", "day"]][len(forms) - 1]
    table = FRAME[["x", "y"]].assign(**dict(zip(names, map(stamps.strftime, forms), strict=True)))
    data = read(table.to_csv(index=False, sep=separator))
    assert_runs(data, [POINTS], step)
    assert data.warnings == ()


def test_a_timestamp_split_by_spaces(read):
    stamps = pd.date_range("2024-03-01 23:59:30", periods=60, freq="s")
    rows = "".join(f"{stamp} {x} {y}\n" for stamp, (x, y) in zip(stamps, POINTS, strict=True))
    data = read("time x y\n" + rows)
    assert_runs(data, [POINTS], 1)
    assert data.variables == ("x", "y")


@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M:%S%z", "%d.%m.%Y %H:%M %z"])
def test_the_change_to_summer_time_is_no_gap(read, form):
    stamps = pd.date_range("2024-03-30", periods=60, freq="h", tz="Europe/Oslo")
    assert_runs(read(FRAME.assign(time=stamps.strftime(form))), [POINTS], 3600)


def test_unclear_dates_need_the_format(read):
    table = FRAME[:10].assign(time=[f"{day:02}/03/2024" for day in range(1, 11)])
    with pytest.raises(InputError, match=r"day or the month first.*system\.time_format"):
        read(table)
    assert_runs(read(table, time_format="%d/%m/%Y"), [POINTS[:10]], 86400)


def test_epoch_times_keep_every_digit(read):
    micros = np.cumsum(np.random.default_rng(0).integers(200, 1800, 60))
    printed = [f"1700000000.{micro:06}" for micro in micros]
    assert np.abs(read(FRAME.assign(time=printed)).times - (micros - micros[0]) / 1e6).max() < 1e-15
    assert_runs(read(FRAME.assign(time=1.7e9 + np.arange(60) / 1000)), [POINTS], 0.001)
    assert_runs(read(FRAME.assign(time=17 * 10**17 + np.arange(60) * 10)), [POINTS], 10)


@pytest.mark.parametrize(
    ("comment", "dt"),
    [
        ("# dt: 0.01", 0.01),
        ("# run 3, dt=2e-3, seed=4", 0.002),
        ("% Δt = 20 ms", 0.02),
        ("Time step (s);0,25", 0.25),
        ('# {"dt": 0.5}', 0.5),
        ("# dx/dt = 10 (y - x), dt = 1/30", 1 / 30),
        ("Sampling rate: 2 kHz", 0.0005),
    ],
)
def test_a_stated_step(read, comment, dt):
    assert_runs(read(f"{comment}\n{UNTIMED}"), [POINTS], dt)


def test_steps_that_disagree(read):
    twice = f"# solver dt = 0.001\n# output dt = 0.1\n{UNTIMED}"
    with pytest.raises(InputError, match=r"several steps.*system\.dt"):
        read(twice)
    assert read(twice, dt=0.1).dt == 0.1
    commented = read("# dt = 0.001\n" + FRAME.to_csv(index=False))
    assert commented.dt == DT and "a comment says 0.001" in commented.warnings[0]
    overridden = read(FRAME, dt=2)
    assert_runs(overridden, [POINTS], 2)
    assert "system.dt says 2" in overridden.warnings[0]


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize(
    "rows",
    [
        np.arange(60)[::-1],
        np.random.default_rng(0).permutation(60),
        np.r_[0:10, 11, 10, 12:60],
        np.r_[30:60, 0:30],
        np.r_[0:35, 25:60],
        np.sort(np.r_[0:60, 7, 7, 40]),
        np.repeat(np.arange(60), 2),
    ],
)
def test_any_order_and_repeats(read, rows, header):
    assert_runs(read(FRAME.iloc[rows].to_csv(index=False, header=header)), [POINTS])


def test_a_repeated_time_with_other_values_is_reported(read):
    data = read(pd.concat([FRAME[:10], FRAME[9:10].assign(x=5.0), FRAME[10:]]))
    assert_runs(data, [POINTS])
    assert "repeat a time" in data.warnings[0]


@pytest.mark.parametrize("clock", ["time", "frame", "index"])
def test_a_skipped_sample_is_a_gap(read, clock):
    table = FRAME.rename(columns={"time": clock})
    table = table if clock == "time" else table.assign(**{clock: np.arange(60)})
    data = read(table.drop([10, 30, 31, 32]), dt=None if clock == "time" else DT)
    assert_runs(data, [POINTS[:10], POINTS[11:30], POINTS[33:]])
    assert data.times[-1] == pytest.approx(59 * DT)


@pytest.mark.parametrize("lost", [np.arange(2000) % 10 == 9, walk(2000, 3)[:, 0] * 1e4 % 10 < 2])
def test_many_skipped_samples_are_not_taken_for_rounding(lost):
    times = np.arange(2000) * 0.01
    data = from_arrays(diffusion(times)[~lost], times[~lost].round(2))
    assert data.dt == 0.01
    assert len(data.rows_with(0, 1)) == (~lost[1:] & ~lost[:-1]).sum()


@pytest.mark.parametrize(
    ("dt", "places"), [(1 / 30, 3), (1 / 30, 2), (0.025, 2), (1 / 60, 2), (0.0125, 2), (0.1, 0)]
)
def test_rounded_times_are_an_even_grid(dt, places):
    times = np.arange(1000) * dt
    points = diffusion(times)
    assert_runs(from_arrays(points, times.round(places)), [points], dt)


def test_jitter_is_removed_only_if_the_samples_do_not_share_it():
    grid = np.arange(3000) * 0.01
    jittered = grid + np.random.default_rng(1).uniform(-0.001, 0.001, 3000)
    wave = np.column_stack([np.sin(grid), np.cos(grid)])
    kept = np.arange(3000) != 100
    assert_runs(from_arrays(wave[kept], jittered[kept]), [wave[:100], wave[101:]], 0.01)
    assert_runs(from_arrays(wave, grid.astype(np.float32)), [wave], 0.01)
    real = from_arrays(np.column_stack([np.sin(jittered), np.cos(jittered)]), jittered)
    np.testing.assert_allclose(real.times, jittered - jittered[0], atol=1e-12)


@pytest.mark.parametrize(
    "steps",
    [
        np.random.default_rng(0).uniform(0.005, 0.015, 500),
        np.random.default_rng(0).exponential(0.01, 500).clip(max=0.05),
        np.random.default_rng(0).integers(1, 4, 500) * 0.01,
        np.geomspace(1e-4, 0.1, 500),
        np.repeat([0.01, 0.02], [350, 150]),
    ],
)
def test_uneven_sampling_is_kept_and_only_a_long_wait_is_a_gap(steps):
    times = np.cumsum(steps + 5.0 * (np.arange(500) == 200))
    data = from_arrays(diffusion(times), times)
    np.testing.assert_allclose(data.times, times - times[0], atol=1e-9)
    assert data.starts.tolist() == [0, 200]


@pytest.mark.parametrize("named", [None, {"x0"}])
@pytest.mark.parametrize(
    ("design", "trials"),
    [
        ([118, 484, 664, 1004, 1231, 1372, 1582], 20),
        ([0, 10.4, 19.7, 30.6, 39.8, 50.1], 20),
        ([0, 1, 2, 3, 4, 5, 6, 8], 8),
        ([0, 1, 2, 3, 4, 5, 6, 12, 24], 1),
        ([0, 0.25, 0.5, 1, 2, 4, 8, 24, 336], 3),
    ],
)
def test_a_sparse_design_keeps_its_times_and_has_no_gaps(design, trials, named):
    x = [walk(len(design), seed, 1) for seed in range(trials)]
    data = from_arrays(x, design, named=named)
    np.testing.assert_allclose(data.clock_times, design * trials, rtol=1e-14)
    assert len(data.starts) == trials


def test_uneven_times_without_a_header(read):
    times = np.cumsum(np.random.default_rng(0).uniform(0.01, 0.09, 60))
    data = read(FRAME.assign(time=times).to_csv(index=False, header=False))
    np.testing.assert_allclose(data.times, times - times[0], atol=1e-12)
    assert "system.time=0" in data.warnings[0]


GROWTH = np.exp(np.arange(300) * 0.01)


@pytest.mark.parametrize("name", [None, "T", "N"])
@pytest.mark.parametrize(
    "values",
    [
        GROWTH,
        1 / GROWTH,
        GROWTH.round(2),
        (300 + 20 / GROWTH).round(1),
        (100 * GROWTH).round(),
        GROWTH**0.02,
        np.exp(np.cumsum(np.random.default_rng(0).normal(0.01, 0.002, 300))),
        np.cumsum(np.random.default_rng(0).random(300) < 0.4),
    ],
)
def test_a_monotonic_variable_is_not_the_time(read, name, values):
    table = pd.DataFrame({name: values, "y": walk(300)[:, 0]})
    text = table.to_csv(index=False, header=bool(name))
    assert_runs(read(text, dt=0.01), [table.to_numpy()], 0.01)
    with pytest.raises(InputError, match=r"system\.dt"):
        read(text)


def test_other_clocks_and_counters_are_not_fitted(read):
    table = FRAME.assign(
        frame=np.arange(60) + 100,
        ID=np.arange(60),
        k=np.arange(60),
        date=pd.date_range("2024-01-01", periods=60, freq="50ms"),
        time_ms=np.arange(60) * 50,
    )
    assert_runs(read(table), [POINTS])
    assert read(table, columns=["frame", "x"]).variables == ("frame", "x")


def test_variables_with_the_name_of_a_clock_or_a_counter(read):
    counts = np.random.default_rng(0).integers(10, 50, 300)
    table = frame(300)[["x", "y"]].rename(columns={"y": "t"}).assign(NO=counts, steps=counts[::-1])
    assert_runs(read(table, dt=DT), [table.to_numpy()])


def test_the_slowest_sensor_sets_the_pace(read):
    assert_runs(read(FRAME.assign(y=FRAME.y[::4])), [POINTS[::4]], 4 * DT)


def test_serial_dates_and_years(read):
    assert_runs(read(FRAME[["x", "y"]].assign(Date=45352 + np.arange(60) / 24)), [POINTS], 3600)
    years = FRAME.assign(time=np.arange(1900, 1960)).to_csv(index=False, header=False)
    assert_runs(read(years), [POINTS], 1)


def test_times_that_cannot_be_read_are_named(read):
    table = FRAME.assign(time=[f"day {k + 1} of 2024" for k in range(60)])
    with pytest.raises(InputError, match=r"'day 1 of 2024'.*system\.time_format"):
        read(table)
    assert_runs(read(table, time_format="day %j of %Y"), [POINTS], 86400)


def test_choosing_columns(read):
    assert read(FRAME, columns=[2, "X"]).variables == ("y", "x")
    assert read(FRAME, columns=["time", "y"]).variables == ("y",)
    assert read(FRAME, time=False, dt=1, columns="time,y").variables == ("time", "y")
    driven = read(FRAME, inputs=["y", "time"])
    assert (driven.variables, driven.inputs, driven.dt) == (("x",), ("y", "time"), DT)
    bare = FRAME.to_csv(index=False, header=False)
    assert_runs(read(bare, columns="x1"), [POINTS[:, 1:]])
    assert read(bare, time=0, inputs=2).inputs == ("u0",)


def test_a_falling_clock_that_is_switched_off_gets_a_warning(read):
    rows = FRAME[["time", "x", "y"]]
    assert not read(rows, time=False, dt=DT).warnings
    assert "runs backwards" in read(rows[::-1], time=False, dt=DT).warnings[0]


def test_a_step_beside_dates_chooses_the_unit(read):
    days = pd.date_range("2020-01-01", periods=len(FRAME)).strftime("%Y-%m-%d")
    rows = FRAME[["x", "y"]].assign(date=days)
    assert any("Rates are per second" in note for note in read(rows).notes)
    data = read(rows, dt=1)
    assert (data.dt, data.warnings) == (1, ())
    assert "One unit of time is 86400 s, from system.dt." in data.notes


def test_stamps_that_are_late_and_then_catch_up_leave_the_rows_even():
    rows = np.arange(2000.0)
    late = np.maximum.accumulate(rows + 3 * (np.random.default_rng(0).random(2000) < 0.04))
    data = from_arrays(diffusion(rows), late)
    assert (len(data), len(data.starts)) == (2000, 1)
    assert data.dt == pytest.approx(1, abs=0.002)
