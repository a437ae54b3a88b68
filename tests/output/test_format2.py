"""format2/ holds `everything()` and the logistic map as files. Every later release opens them."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import safetensors

from hypersindy import HyperSINDy, InputError
from hypersindy.cli.runs.results import results_of
from hypersindy.model.fitted import FittedModel
from hypersindy.output.printing import describe
from hypersindy.output.saving import load_model, save_model
from tests.dynamics.examples import everything, heater, logistic_map, square_root, tracked_mass
from tests.output.test_saving import MODEL, rewrite

KEPT = Path(__file__).parent / "format2"
MAP = FittedModel(logistic_map(), "auto", "forward")
CONFIG = {"system": {"name": "file"}, "preset": None, "seed": 0}


def forecast(model):
    u = np.exp if model.ode.inputs else None
    start = [0.5] * len(model.measured)
    t = np.arange(4) * model.ode.dt
    return HyperSINDy.from_model(model).forecast(start, t, u, n_paths=20, seed=0)


def assert_same(found, model):
    assert found.ode.library == model.ode.library
    assert describe(found) == describe(model)
    assert results_of(found, CONFIG, {}, [], None) == results_of(model, CONFIG, {}, [], None)
    assert np.array_equal(forecast(found), forecast(model))


@pytest.mark.parametrize(("name", "model"), [("everything", everything()), ("map", MAP)])
def test_the_kept_files_open_whole(name, model):
    assert_same(load_model(KEPT / f"{name}.safetensors"), model)


@pytest.mark.parametrize(
    "model",
    [
        replace(MODEL, skill={"long_ratio": 0.9}),
        replace(MODEL, ode=MODEL.ode.with_sensor([0, 0], [0.1, 0.1])),
        replace(MODEL, ode=replace(MODEL.ode, exposure=1.0)),
        replace(heater(), occupancy=None),
        replace(MAP, ode=square_root()),
        tracked_mass(0.0),
        everything(),
        MAP,
    ],
)
def test_what_format_2_held_is_saved_in_todays(model, tmp_path):
    save_model(model, tmp_path)
    with safetensors.safe_open(tmp_path / "model.safetensors", "numpy") as stored:
        assert json.loads(stored.metadata()["hypersindy"])["format"] == 3
    assert_same(load_model(tmp_path), model)


def test_results_keep_the_users_terms_and_name_the_rest():
    results = json.loads(
        json.dumps(results_of(everything(), CONFIG, {}, [], None), allow_nan=False)
    )
    assert results["terms"][-1] == "u/(K + u)"
    assert {np.shape(results[key]) for key in ("mean", "std", "stderr")} == {(2, 22)}
    assert results["noise_terms"] == {"sqrt(x + 0.125 x^2)": "root(x + 0.125*x^2)"}
    assert results["sources"][0]["loadings"] == {"x": {"sqrt(x + 0.125 x^2)": 0.5}}
    assert (results["measured"], results["inputs"], results["delays"]) == (["x"], ["u"], {"u": 1.5})
    assert results["parameters"] == {"K": {"value": 2.013, "stderr": 0.031}}
    assert results["sensor"] == {"constant": [0.1], "relative": [0.05], "exposure": 0.5}
    assert results["bounds"] == {"x": [0, None]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"periods": [7]}, "periods"),
        ({"exposure": 2}, "exposure"),
        ({"arrays": {"delays": np.array([-1.0])}}, "delay"),
        ({"arrays": {"sensor_noise": np.ones(3)}}, "measures 3 of 2"),
        ({"arrays": {"bounds": np.zeros((2, 2))}}, "bounds"),
        ({"arrays": {"occupancy_covariance": np.ones(2)}}, "occupancy_covariance"),
    ],
)
def test_parts_that_do_not_fit_together_are_named(changes, message, tmp_path):
    shutil.copy(KEPT / "everything.safetensors", tmp_path / "model.safetensors")
    rewrite(tmp_path / "model.safetensors", **changes)
    with pytest.raises(InputError, match=f"damaged: .*{message}"):
        load_model(tmp_path)
