"""format3/ holds each kind of model, a checkpoint and results. Every later release opens them."""

import csv
from pathlib import Path

import numpy as np
import pytest

from hypersindy import HyperSINDy
from hypersindy.cli.commands.summarize import summarize
from hypersindy.output.saving import load_model
from hypersindy.training import HyperSINDyModule
from tests.dynamics.examples import everything
from tests.output.test_format2 import assert_same

KEPT = Path(__file__).parent / "format3"


def test_a_found_model_opens_whole():
    assert_same(load_model(KEPT / "everything.safetensors"), everything())


def test_a_written_model_opens_whole():
    model = HyperSINDy.load(KEPT / "outbreak.safetensors")
    assert model.parameters_ == pytest.approx({"b": 0.634645, "g": 0.2924001, "p": 0.4402077})
    assert model.parameter_intervals()["R0"] == pytest.approx((1.822941, 2.746140))
    assert model.log_likelihood_ == pytest.approx(-121.40249)
    assert model.simulate(None, [0, 20.0])[-1] == pytest.approx([1903.537, 876.384], rel=1e-5)
    assert "cases ~ poisson(-p*change(S))" in model.to_text()


def test_a_population_opens_whole():
    model = HyperSINDy.load(KEPT / "groups.safetensors")
    assert model.varying_ == pytest.approx({"x: x": 0.4970163})
    assert model.trials_["x: x"][:2] == pytest.approx([-1.539277, -1.469324])
    rates = model.sample_trials(4000, seed=0)["x: x"]
    assert np.quantile(rates, [0.1, 0.9]) == pytest.approx([-1.549, -0.49], abs=0.03)


def test_jumps_and_a_faulty_sensor_open_whole():
    model = HyperSINDy.load(KEPT / "jumps.safetensors")
    assert model.jumps_["x"] == pytest.approx({"rate": 0.3, "mean": 1.5, "std": 0.2})
    assert model.clipped_ == {"x": (None, 2.0)} and "outliers(x, 0.01, 1)" in model.to_text()


def test_a_hypernetworks_law_and_its_checkpoint_open_whole():
    module = HyperSINDyModule.load_from_checkpoint(KEPT / "paper.ckpt")
    for model in HyperSINDy.load(KEPT / "drawn.safetensors"), module.to_estimator():
        assert model.coefficients()[0] == pytest.approx([0.229761, 0.158957], abs=1e-3)
        assert model.std_[0] == pytest.approx([0.377828, 0.108469], abs=1e-3)


def test_the_results_of_a_run_are_summarised(tmp_path):
    assert summarize(KEPT, tmp_path / "table.csv") == (0, 0)
    (row,) = csv.DictReader((tmp_path / "table.csv").read_text().splitlines())
    assert float(row["constant b_mean"]) == pytest.approx(0.6439, abs=1e-4)
    assert float(row["log_likelihood_mean"]) == pytest.approx(-121.05, abs=0.01)
