"""The peers' time limit, and the truth that they are scored against on measured data."""

import sys
from pathlib import Path

import pytest

from benchmarks import peer_fits, peers_measured
from benchmarks.cases import paper_case


def test_a_peer_that_runs_out_of_time_is_stopped_and_one_that_fails_is_not_taken_for_slow(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(peer_fits, "python_of", lambda peer: Path(sys.executable))
    monkeypatch.setattr(peer_fits, "SCRIPTS", tmp_path)
    (tmp_path / "run_slow.py").write_text("while True: pass")
    (tmp_path / "run_broken.py").write_text("1 / 0")
    case = paper_case("lorenz", 0, 0, steps=100)
    record = peer_fits.peer_fit("slow", case, {}, limit=1)
    assert record["stopped"] and "mean_error" not in record
    with pytest.raises(RuntimeError, match="ZeroDivisionError"):
        peer_fits.peer_fit("broken", case, {}, limit=5)


def test_a_recordings_truth_becomes_an_equation():
    case, told = peers_measured.simulated("sensor_10", 0)
    assert told == {"degree": 2, "order": 1, "seed": 0}
    assert case.truth.drift(case.data.points[:1] * 0 + [1, 2, 3])[0] == pytest.approx([10, 23, -6])
