"""What the first release stored opens whole, gives the same paths, and resumes."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hypersindy import HyperSINDy
from hypersindy.cli import summarize

FILES = Path(__file__).parent / "files"


def results(folder):
    return json.loads(Path(folder, "results.json").read_text())


@pytest.mark.parametrize("saved_again", [False, True])
@pytest.mark.parametrize("name", ["auto", "learned_law", "paper", "driven"])
def test_a_model_behaves_as_it_did(name, saved_again, expected, tmp_path):
    model, known = HyperSINDy.load(FILES / f"{name}.safetensors"), expected[name]
    if saved_again:
        model.save(tmp_path / "again.safetensors")
        model = HyperSINDy.load(tmp_path / "again.safetensors")
    x, u = np.array(known["x"]), known["u"] and np.array(known["u"])
    t = np.arange(len(x)) * model.dt_
    words = {
        "recipe": model.recipe,
        "terms": model.get_feature_names(),
        "equations": model.equations(),
        "derivative": model.derivative_,
        "continuous": model.continuous_,
        "notes": list(model.notes_),
        "warnings": list(model.warnings_),
    }
    assert words == {key: known[key] for key in words}
    numbers = {
        "mean": model.coefficients(),
        "std": model.std_,
        "stderr": model.stderr_,
        "sensor_noise": model.sensor_noise_,
        "drift": model.drift(x, u),
        "diffusion": model.diffusion(x, u),
        "paths": model.simulate(x[0], t, u, n_paths=3, seed=1),
        "mean_path": model.simulate(x[0], t, u, noise=False),
        "draws": model.sample_coefficients(2, seed=1),
    }
    for key, values in numbers.items():
        if known[key] is None:
            assert values is None, key
        else:
            assert_allclose(values, known[key], rtol=1e-6, atol=1e-9, err_msg=key)
    assert_allclose(model.infer_noise(x, u=u)[2:5], known["noise"], atol=1e-4)
    bands = np.array(known["bands"])
    width = (bands[-1] - bands[0]).max()
    assert_allclose(model.forecast(x[0], t, u, n_paths=4000, seed=1), bands, atol=0.05 * width)


def test_a_finished_run_opens_and_is_summarised(train):
    stored, model = results("finished_run"), HyperSINDy.load("finished_run")
    assert model.coefficients().tolist() == stored["mean"]
    assert "already" in train("resume=finished_run")
    assert results("finished_run") == stored
    summarize.main(["finished_run", "--output", "table.csv"])
    assert f"{stored['metrics']['mean_error']:.4f}"[:5] in Path("table.csv").read_text()


def test_a_checkpoint_of_the_papers_recipe_resumes(train, expected, steps):
    train("resume=paper_run", "system.path=recording.csv")
    assert 0 < len(steps) <= expected["paper_run"]["steps"] // 4
    assert_allclose(results("paper_run")["mean"], expected["paper_run"]["means"][0], atol=0.02)
    assert Path("paper_run/metrics.csv").read_text().count("\n") == 31


def test_a_checkpoint_of_the_auto_recipe_resumes(train, expected, steps):
    train("resume=auto_run")
    assert 0 < len(steps) <= expected["auto_run"]["steps"] * 2 // 3
    found, unbroken = results("auto_run"), results("finished_run")
    assert_allclose(found["mean"], unbroken["mean"], rtol=0.01)
    (law,), (known,) = found["sources"], unbroken["sources"]
    assert law["law"] == "learned"
    assert law["excess_kurtosis"] == pytest.approx(known["excess_kurtosis"], abs=0.2)


def test_a_stopped_sweep_carries_on(train, expected, steps):
    finished = Path("sweep/0/results.json").read_bytes()
    train("resume=sweep")
    assert Path("sweep/0/results.json").read_bytes() == finished
    assert len(steps) == expected["sweep"]["steps"] // 2  # half of job 1, and all of job 2
    assert_allclose(results("sweep/1")["mean"], expected["sweep"]["means"][1], atol=0.05)
    assert results("sweep/2")["seed"] == 2
    assert Path("sweep/summary.csv").read_text().splitlines()[1].startswith("3,0,")
