"""Files that the first release wrote. Every later one must open them: never write them again."""

import json
from pathlib import Path

import numpy as np
import pytest

from hypersindy import HyperSINDy

FOLDER = Path(__file__).parent / "format1"


@pytest.mark.parametrize("recipe", ["auto", "paper"])
def test_format_1_still_means_the_same(recipe):
    model = HyperSINDy.load(FOLDER / f"{recipe}.safetensors")
    known = json.loads((FOLDER / "expected.json").read_text())[recipe]
    x, u = known["x"], known["u"]
    assert (model.recipe, model.get_feature_names()) == (recipe, known["terms"])
    assert model.coefficients().tolist() == known["mean"]
    np.testing.assert_allclose(model.drift(x, u), known["drift"])
    np.testing.assert_allclose(model.diffusion(x, u), known["diffusion"])
    np.testing.assert_allclose(model.infer_noise(x, u=u)[:2], known["noise"], atol=1e-4)
    law = np.quantile(model.sample_coefficients(20_000)[:, 1, 0], [0.05, 0.5, 0.95])
    np.testing.assert_allclose(law, known["quantiles"], atol=0.1 * model.std_[1, 0])
