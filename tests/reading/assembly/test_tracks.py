"""Many trajectories, however they are stored, stay apart."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hypersindy.errors import InputError
from hypersindy.reading.files import read_recording
from hypersindy.reading.in_memory import from_arrays
from tests.reading.recordings import DT, assert_runs, frame, walk

TRACKS = [frame(rows, seed) for seed, rows in enumerate([30, 4, 25, 30, 3])]
POINTS = [track[["x", "y"]].to_numpy() for track in TRACKS]
STACKED = pd.concat([track.assign(id=k) for k, track in enumerate(TRACKS)])[
    ["id", "time", "x", "y"]
]
ORDERS = {
    "stacked": STACKED,
    "interleaved": STACKED.sort_values(["time", "id"]),
    "shuffled": STACKED.sample(frac=1, random_state=0),
}


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("name", ["id", "TrackID", "particle", "mouse"])
@pytest.mark.parametrize("text", [False, True])
def test_an_id_column(read, order, name, text):
    table = ORDERS[order]
    table = table.assign(id="no " + table.id.astype(str)) if text else table
    data = read(table.rename(columns={"id": name}))
    assert_runs(data, POINTS)
    assert f"Trajectories: 5 by column {name!r}, of 3 to 30 samples." in data.notes


@pytest.mark.parametrize("order", ["stacked", "interleaved"])
@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("clock", ["time", "frame", None])
def test_ids_with_any_clock_or_none(read, order, header, clock):
    table = ORDERS[order].assign(frame=lambda table: (table.time / DT).round().astype(int))
    table = table[["id", *[clock] * bool(clock), "x", "y"]]
    assert_runs(read(table.to_csv(index=False, header=header), dt=DT), POINTS)


@pytest.mark.parametrize("order", ORDERS)
def test_a_saved_index_beside_ids(read, order):
    table = ORDERS[order].reset_index(drop=True)
    assert_runs(read(table.to_csv()), POINTS)
    if order != "shuffled":
        assert_runs(read(table.drop(columns="time").to_csv(), dt=DT), POINTS)


def test_row_numbers_of_interleaved_trajectories_are_no_clock(read):
    tracks = [frame(rows, k).assign(id=k) for k, rows in enumerate([50, 50, 40])]
    table = pd.concat(tracks).sort_values(["time", "id"]).reset_index(drop=True)
    data = read(table.drop(columns="time").to_csv(), dt=DT)
    assert_runs(data, [track[["x", "y"]].to_numpy() for track in tracks])


def test_two_id_columns_and_merged_cells(read):
    table = STACKED.assign(subject=STACKED.id // 2, trial=STACKED.id % 2).drop(columns="id")
    assert_runs(read(table), POINTS)
    assert_runs(read(STACKED.assign(id=STACKED.id.where(STACKED.time == 0))), POINTS)


def test_a_row_without_its_id_joins_no_trajectory(read):
    table = ORDERS["interleaved"]
    table = table.assign(id=table.id.where((table.id != 3) | (table.time != 1)))
    assert_runs(read(table), [*POINTS[:3], POINTS[3][:20], POINTS[3][21:], POINTS[4]])


def test_without_ids_a_clock_that_restarts_tells_them_apart(read):
    assert_runs(read(STACKED.drop(columns="id")), POINTS)
    assert_runs(read(STACKED[["x", "y"]].to_csv(), dt=DT), POINTS)
    joined = [track[["x", "y"]].to_csv(index=False) for track in TRACKS]
    assert_runs(read("".join(joined), dt=DT), POINTS)
    assert_runs(read("\n".join(text[4:] for text in joined), dt=DT), POINTS)


def test_restarts_at_uneven_times_are_not_woven_together():
    times = np.cumsum(np.random.default_rng(0).uniform(0.5, 1.5, (2, 50)), axis=1)
    points = np.vstack([walk(50, 1), walk(50, 2)])
    data = from_arrays(points, times.ravel())
    np.testing.assert_array_equal(data.points, points)
    assert data.starts.tolist() == [0, 50]


@pytest.mark.parametrize("order", ["interleaved", "shuffled"])
def test_mixed_trajectories_without_ids_are_refused(read, order):
    with pytest.raises(InputError, match=r"repeat a time.*system\.trajectory"):
        read(ORDERS[order].drop(columns="id"))


def test_counts_switches_and_flags_are_no_ids(read):
    rng = np.random.default_rng(0)
    table = frame().assign(
        cells=50 + np.cumsum(rng.integers(-1, 2, 60)),
        u=np.repeat([0, 1], 30),
        Id=walk(60, 4)[:, 0],
        status=rng.choice(["good", "fair"], 60),
    )
    data = read(table)
    assert data.variables == ("x", "y", "cells", "u", "Id")
    assert data.starts.tolist() == [0]


@pytest.mark.parametrize("order", ORDERS)
def test_a_long_table_with_one_variable_in_each_row(read, order):
    long = ORDERS[order].melt(["id", "time"])
    data = read(long)
    assert data.variables == ("x", "y")
    assert_runs(data, POINTS)


def test_several_files(tmp_path):
    for k, track in enumerate(TRACKS):
        track[["y", "time", "x"] if k == 2 else track.columns].to_csv(tmp_path / f"{k}.csv")
    (tmp_path / "README.txt").write_text("Five runs.")
    for path in (tmp_path, f"{tmp_path}/*.csv", [f"{tmp_path}/{k}.csv" for k in range(5)]):
        assert_runs(read_recording(path), POINTS)
    TRACKS[0].rename(columns={"y": "z"}).to_csv(tmp_path / "5.csv")
    with pytest.raises(InputError, match=r"5\.csv has the columns time, x, z"):
        read_recording(tmp_path)
    assert len(read_recording(tmp_path, columns="x").starts) == 6


def test_files_keep_their_own_steps(tmp_path):
    for k, dt in enumerate([0.1, 0.2]):
        (tmp_path / f"{k}.csv").write_text(
            f"# dt={dt}\n" + frame(40 - k)[["x"]].to_csv(index=False)
        )
    data = read_recording(tmp_path)
    assert data.starts.tolist() == [0, 40]
    np.testing.assert_allclose(data.times[[39, -1]], [3.9, 7.6])


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(st.lists(st.integers(3, 40), min_size=2, max_size=6), st.integers(0, 999))
def test_differences_join_only_true_neighbours(lengths, seed):
    rng = np.random.default_rng(seed)
    table = pd.concat(
        [frame(n, k).assign(id=k, z=np.arange(n) + 100.5 * k) for k, n in enumerate(lengths)]
    )
    table = table[(rng.random(len(table)) > 0.08) | (table.time < 0.11)].sample(
        frac=1, random_state=seed
    )
    data = from_arrays(table.assign(z=table.z**2))
    rows = data.rows_with(0, 1)
    marks = np.sqrt(data.points[:, 2])
    np.testing.assert_allclose(marks[rows + 1] - marks[rows], 1)
    assert len(rows) == np.isin(table.z + 1, table.z).sum()
