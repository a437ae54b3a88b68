import pytest

from benchmarks import table1


def test_a_column_holds_whole_seeds_of_one_commit(tmp_path, monkeypatch):
    monkeypatch.setattr(table1, "FOLDER", tmp_path)
    path = tmp_path / "runs.csv"

    def keep(seed, cells, commit, method="central4"):
        origin = {"method": method, "seed": seed, "commit": commit, "machine": "m"}
        for name, noise in cells:
            table1.keep(origin | {"system": name, "noise": noise, "mean_error": 0.1 + seed}, path)

    keep(0, table1.CELLS, "old", "auto")
    keep(2, table1.CELLS, "old")
    keep(0, table1.CELLS * 2, "new")
    keep(1, table1.CELLS[:3], "new")
    found = table1.results(table1.read_runs(path))
    assert list(found) == ["central4", "auto"]
    for (run,) in found["central4"].values():
        assert (run["seed"], run["commit"], run["mean_error"]) == (0, "new", pytest.approx(0.1))
