from dataclasses import astuple

import numpy as np
import pytest

from hypersindy.errors import InputError
from hypersindy.settings import (
    AutoSettings,
    PaperSettings,
    load_preset,
    nearest_preset,
    preset_names,
)

# The paper's table: d, β's spike and epoch, λ's spike and epoch, the epochs, and T.
TABLE = {
    "lorenz_1": (6, 100, 400, 10, 400, 999, 0.05),
    "lorenz_5": (6, 400, 400, 10, 400, 999, 0.05),
    "lorenz_10": (6, 400, 400, 10, 400, 999, 0.05),
    "lorenz_rmse_1": (6, 100, 400, 10, 400, 999, 0.05),
    "lorenz_rmse_5": (6, 400, 400, 10, 400, 999, 0.05),
    "lorenz_rmse_10": (6, 400, 400, 10, 400, 999, 0.05),
    "rossler_1": (6, 100, 200, 0.1, 200, 499, 0.01),
    "rossler_5": (6, 100, 200, 0.1, 300, 600, 0.01),
    "rossler_10": (6, 100, 200, 1, 300, 600, 0.01),
    "rossler_rmse_1": (6, 100, 200, 0.1, 200, 499, 0.01),
    "rossler_rmse_5": (6, 200, 200, 0.1, 300, 600, 0.01),
    "rossler_rmse_10": (6, 300, 200, 1, 300, 600, 0.01),
    "lotka_volterra": (4, None, None, 0.1, 100, 250, 0.1),
    "lorenz96_10": (20, None, None, 10, 400, 999, 0.05),
}


def test_the_presets_are_the_papers_table():
    assert preset_names() == sorted([*TABLE, "lotka_volterra_diffusion"])
    for name, row in TABLE.items():
        preset = load_preset(name)
        r = preset.recipe
        spikes = (r.beta_spike, r.beta_spike_epoch, r.l0_spike, r.l0_spike_epoch)
        assert (r.latent_dim, *spikes, r.epochs, r.threshold) == row
        assert r.hidden_dim == (128 if name == "lorenz96_10" else 64)
        assert preset.constant != name.startswith("lorenz_")


@pytest.mark.parametrize(
    ("system", "noise", "name"),
    [
        ("lorenz", 0, "lorenz_1"),
        ("lorenz", 7, "lorenz_5"),
        ("rossler", 100, "rossler_10"),
        ("lorenz96", 1, "lorenz96_10"),
        ("lotka_volterra", 2, "lotka_volterra"),
        ("file", 1, None),
    ],
)
def test_the_nearest_preset(system, noise, name):
    assert nearest_preset(system, noise) == name


def test_an_unknown_preset_lists_the_known():
    with pytest.raises(InputError, match="lorenz_1"):
        load_preset("../system/lorenz")


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        (PaperSettings, "epochs", 0),
        (PaperSettings, "epochs", 2.5),
        (PaperSettings, "batch_size", True),
        (PaperSettings, "beta", -1),
        (PaperSettings, "beta", None),
        (PaperSettings, "learning_rate", float("nan")),
        (PaperSettings, "threshold_interval", 0),
        (PaperSettings, "l0_spike", 10),
        (AutoSettings, "hypernetwork", "no"),
    ],
)
def test_a_bad_value_is_named(kind, name, value):
    with pytest.raises(InputError, match=f"recipe.{name} "):
        kind(**{name: value})


def test_numpys_numbers_become_plain():
    settings = PaperSettings(epochs=np.int64(3), beta=np.float32(2), l0=0, threshold=0)
    assert {type(value) for value in astuple(settings)} == {int, float, str, type(None)}
