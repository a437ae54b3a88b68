"""One recording, written in random combinations of layouts, always reads the same or asks."""

import gzip
import itertools
import shlex

import numpy as np
import pandas as pd
import pytest

from hypersindy.errors import InputError
from hypersindy.reading.files import read_files, read_recording
from hypersindy.reading.overrides import OpenQuestion, Overrides, pasted
from tests.reading.recordings import assert_identical, offered, runs, typed, walk

ROWS = 48
MONTHS = pd.date_range("1987-01-01", periods=ROWS, freq="MS")
DAYS = pd.date_range("2023-12-10", periods=ROWS, freq="D")
SECONDS = pd.date_range("2024-09-10 00:18:40", periods=ROWS, freq="s")
MONTH, DAY = 2629746, 86400
CLOCKS = [
    ({"time": np.arange(ROWS) / 4}, 0.25),
    ({"Time (s)": np.arange(ROWS) * 600}, 600),
    ({"<t>": np.arange(ROWS) / 8}, 0.125),
    ({"YR": MONTHS.year, "MON": MONTHS.month}, MONTH),
    ({"Date": MONTHS.strftime("%Y%m")}, MONTH),
    ({"date": MONTHS.strftime("%Y-%m-%d")}, MONTH),
    ({"year": (MONTHS.year + (MONTHS.month - 0.5) / 12).round(3)}, 1 / 12),
    ({"date": DAYS.strftime("%d/%m/%Y")}, DAY),
    ({"Date": 45000 + np.arange(ROWS)}, DAY),
    ({"date": SECONDS.strftime("%d.%m.%Y"), "time": SECONDS.strftime("%H:%M:%S")}, 1),
    ({"time": [f"00:{stamp.minute}:{stamp.second}" for stamp in SECONDS]}, 1),
    ({"Age_BP": 9000 - 20 * np.arange(ROWS)}, 20),
]
NAMES = [("x", "y"), ("<x>", "<v>"), ("I(L1)", "V(out)"), ("level", "flow")]
ARRANGEMENTS = ["stacked", "interleaved", "a clock each", "one clock", "across", "months across"]


def grid(rng, clock, names, tracks):
    """The rows of cells, header first, or None if the arrangement does not suit the recording."""
    times = [[name, *map(str, values)] for name, values in clock.items()]
    arrangement = ARRANGEMENTS[rng.integers(len(ARRANGEMENTS))]

    def series(track, label="{}"):
        return [
            [label.format(n), *(f"{v:.3f}" for v in own)]
            for n, own in zip(names, track.T, strict=False)
        ]

    if arrangement in ("stacked", "interleaved"):
        rows = []
        for label, track in zip(["alpha", "beta", "gamma"], tracks, strict=False):
            ids = ["id", label.upper() if rng.random() < 0.3 else label, *[label] * (ROWS - 1)]
            head, *body = zip(*times, *[ids] * (len(tracks) > 1), *series(track), strict=True)
            rows.append(body)
        rows = zip(*rows, strict=True) if arrangement == "interleaved" else rows
        return [head, *list(itertools.chain(*rows))[:: rng.choice([1, -1])]]
    if arrangement == "months across":
        if "YR" not in clock or len(tracks) * len(names) > 1:
            return None
        body = np.reshape(series(tracks[0])[0][1:], (-1, 12))
        return [
            ["Year", *MONTHS[:12].strftime("%b")],
            *([str(1987 + k), *r] for k, r in enumerate(body)),
        ]
    columns = [] if arrangement == "a clock each" else list(times)
    for k, track in enumerate(tracks, 1):
        label = f"run{k}_{{}}" if len(tracks) > 1 else "{}"
        if arrangement == "a clock each":
            columns += [[label.format(name), *rest] for name, *rest in times]
        columns += series(track, label)
    return columns if arrangement == "across" else list(zip(*columns, strict=True))


def written(rng, rows):
    separator = rng.choice([",", ", ", ";", "\t", " "])
    if separator == " " and any(" " in cell for cell in [*rows[0], *(row[0] for row in rows)]):
        separator = "\t"
    if separator in ";\t" and rng.random() < 0.5:
        rows = [[c.replace(".", ",") if c.count(".") == 1 else c for c in row] for row in rows]
    words = itertools.islice(itertools.cycle(["Lab", "notes", "from", "Oslo"]), len(rows[0]))
    title = rng.choice(
        ["", "", "# made by a logger\n", "Pump test\n\n", separator.join(words) + "\n"]
    )
    text = title + "".join(separator.join(row) + "\n" for row in rows)
    content = text.replace("\n", rng.choice(["\n", "\r\n"])).encode(rng.choice(["utf-8", "utf-16"]))
    return gzip.compress(content) if rng.random() < 0.2 else content


def is_right(data, tracks, dt):
    found = sorted(run.tolist() for run in runs(data))
    steps = np.diff(data.times)[data.rows_with(0, 1)]
    return found == sorted(track.tolist() for track in tracks) and np.allclose(steps, dt, 1e-9, 0)


def case(seed):
    rng = np.random.default_rng(seed)
    while True:
        clock, dt = CLOCKS[rng.integers(len(CLOCKS))]
        names = NAMES[rng.integers(len(NAMES))][: rng.integers(1, 3)]
        tracks = [walk(ROWS, 3 * seed + k, len(names)).round(3) for k in range(rng.integers(1, 4))]
        if rows := grid(rng, clock, names, tracks):
            return written(rng, rows), tracks, dt


@pytest.mark.parametrize("seed", range(120))
def test_the_same_numbers_or_a_question_whose_answer_gives_them(tmp_path, seed):
    content, tracks, dt = case(seed)
    path = tmp_path / "a.txt"
    path.write_bytes(content)
    try:
        reading = read_files([path], Overrides())
    except OpenQuestion as question:
        assert any(is_right(read_recording(path, **w), tracks, dt) for w in offered(question))
    except InputError as refusal:
        # 1,234 between tabs is the one spelling here that has two readings.
        assert "system.decimal=comma" in str(refusal)
        assert is_right(read_recording(path, decimal="comma"), tracks, dt)
    else:
        assert is_right(reading.data, tracks, dt)
        words = shlex.split(" ".join(pasted(*pin) for pin in reading.pins.items()))
        assert_identical(read_recording(path, **typed(words)), reading.data)
