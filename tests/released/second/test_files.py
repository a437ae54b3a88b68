"""What the second release stored opens whole, gives the same paths, and resumes."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hypersindy import HyperSINDy
from tests.released.second import recordings
from tests.released.test_files import results
from tests.released.test_program import command


@pytest.mark.parametrize("saved_again", [False, True])
@pytest.mark.parametrize("name", recordings.MODELS)
def test_a_model_behaves_as_it_did(name, saved_again, files, expected, tmp_path):
    model, known = HyperSINDy.load(files / f"{name}.safetensors"), expected[name]
    if saved_again:
        model.save(tmp_path / "again.safetensors")
        model = HyperSINDy.load(tmp_path / "again.safetensors")
    found = recordings.behaviour(model, recordings.MODELS[name][1]())
    assert json.loads(json.dumps(found["words"])) == known["words"]
    for part, rtol, atol in (("numbers", 1e-6, 1e-9), ("estimates", 1e-3, 1e-4)):
        for key, values in found[part].items():
            if known[part][key] is None:
                assert values is None, key
            else:
                assert_allclose(values, known[part][key], rtol=rtol, atol=atol, err_msg=key)
    bands = np.array(known["bands"])
    assert_allclose(found["bands"], bands, atol=0.05 * (bands[-1] - bands[0]).max() + 1e-9)


def test_a_stored_total_and_bound_still_hold(files):
    model = HyperSINDy.load(files / "conserved.safetensors")
    paths = model.simulate([0.2, 1e-4, 0.9], np.arange(60) * 0.05, n_paths=50, seed=0)
    assert_allclose(paths.sum(axis=-1), 1.1001, atol=1e-9)
    assert paths[..., 1].min() >= 0


def test_a_finished_run_opens_and_is_summarised(train):
    stored, model = results("finished_run"), HyperSINDy.load("finished_run")
    assert (stored["format"], stored["delays"]) == (2, {"u": pytest.approx(1.5, abs=0.05)})
    assert (model.coefficients().tolist(), model.skill_) == (stored["mean"], stored["skill"])
    assert "already" in train("resume=finished_run", "system.path=heater.csv")
    assert results("finished_run") == stored
    command("hypersindy-summarize", "finished_run", "--output", "table.csv")
    assert f"{stored['skill']['long_ratio']:.4f}"[:4] in Path("table.csv").read_text()


def test_a_checkpoint_of_the_papers_recipe_resumes(train, expected, steps):
    train("resume=paper_run")
    found, (unbroken,) = results("paper_run"), expected["paper_run"]["results"]
    assert 0 < len(steps) <= expected["paper_run"]["steps"] // 3
    assert_allclose(found["mean"], unbroken["mean"], atol=0.02)
    assert found["tags"] == ["night"] and found.keys() >= unbroken.keys()
    assert Path("paper_run/metrics.csv").read_text().count("\n") == 31


def test_a_checkpoint_starts_a_new_run(train, expected, steps):
    typed = json.loads(Path("paper_run/status.json").read_text())["overrides"]
    more = ("ckpt_path=paper_run/checkpoints/last.ckpt", "recipe.beta=3", "hydra.run.dir=new")
    train(*typed, *more, "--config-dir", "mine")
    assert 0 < len(steps) <= expected["paper_run"]["steps"] // 3
    assert results("new")["recipe"] == "paper"


def test_a_checkpoint_of_the_auto_recipe_resumes(train, expected, steps):
    train("resume=auto_run")
    assert 0 < len(steps) <= expected["auto_run"]["steps"] * 2 // 3
    found, (unbroken,) = results("auto_run"), expected["auto_run"]["results"]
    assert_allclose(found["mean"], unbroken["mean"], rtol=0.01)
    (law,), (known,) = found["sources"], unbroken["sources"]
    assert law["law"] == "learned"
    assert law["excess_kurtosis"] == pytest.approx(known["excess_kurtosis"], abs=0.2)


def test_a_stopped_sweep_carries_on(train, expected, steps):
    finished = Path("sweep/0/results.json").read_bytes()
    train("resume=sweep")
    assert Path("sweep/0/results.json").read_bytes() == finished
    assert len(steps) == expected["sweep"]["steps"] // 4  # half of job 1
    assert_allclose(results("sweep/1")["mean"], expected["sweep"]["results"][1]["mean"], atol=0.05)


def test_a_checkpoint_of_your_own_trainer_opens_and_resumes(files, expected, steps):
    from lightning import Trainer

    from hypersindy.training import HyperSINDyModule, TrajectoryDataModule

    module = HyperSINDyModule.load_from_checkpoint(files / "own_trainer.ckpt")
    model, known = module.to_estimator(), expected["own_trainer"]
    assert_allclose(model.coefficients(), known["mean"], rtol=1e-3, atol=1e-4)
    assert_allclose(model.std_, known["std"], rtol=1e-3, atol=1e-4)
    data = TrajectoryDataModule(**recordings.decay(), library={"degree": 2}, holdout=0.2)
    trainer = Trainer(max_epochs=26, logger=False, enable_checkpointing=False)
    trainer.fit(module, datamodule=data, ckpt_path=files / "own_trainer.ckpt")
    assert len(steps) == 1
