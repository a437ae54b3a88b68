"""format3/ holds `everything()` and a written model as files. Every later release opens them."""

from pathlib import Path

import pytest

from hypersindy import HyperSINDy
from hypersindy.output.saving import load_model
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
