"""Clipped sensors, outliers and jumps, from the data to every form of the model."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

from benchmarks import sensors
from benchmarks.measured import fitted, scored
from hypersindy import HyperSINDy
from hypersindy.data.clipping import piles
from hypersindy.data.leaps import has_jumps
from hypersindy.data.trajectories import Trajectories
from hypersindy.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

QUICK = {"settings": {"hypernetwork": False}}
TEXT = """dx = -x*dt + 0.3*dW1 + jumps(0.5, 1.5, 0.2)
          x ~ normal(x, 0.05); clipped_above(x, 3); outliers(x, 0.01, 2)"""


def warned(model, words):
    return [warning for warning in model.warnings_ if words in warning]


@cache
def jumping():
    recording = sensors.jumping(0.05, 1, rows=3000)
    return recording, fitted(recording)


def test_capped_readings_are_named_and_bring_no_false_term():
    recording = sensors.capped(0.9, 0, rows=1200)
    model = fitted(recording)
    assert scored(recording, model)["exact"]
    assert model.clipped_ == recording.facts["clipped"]
    assert len(warned(model, "is clipped: 10.0% of its readings")) == len(model.warnings_) == 2
    caps, t = recording.x.max(axis=0), np.arange(300) * 0.1
    assert (model.simulate([0, 0], t, n_paths=20, seed=0).max(axis=(0, 1)) > caps).all()
    read = model.simulate([0, 0], t, n_paths=20, seed=0, measured=True)
    np.testing.assert_array_equal(read.max(axis=(0, 1)), caps)
    assert (model.smooth(recording.x, t=0.1)[0].max(axis=0) > 1.2 * caps).all()
    assert warned(fitted(recording, derivative="forward"), "looks clipped")


def test_a_wall_is_told_from_a_limit_of_detection():
    wall, floor = (fitted(sensors.floored(is_wall, 0, 1000)) for is_wall in (True, False))
    assert (wall.clipped_, floor.clipped_) == ({}, {"x": (0.4, None)})
    assert wall.simulate([1.0], np.arange(200) * 0.1, n_paths=5, seed=0).min() >= 0.4


def test_a_stated_limit_needs_no_warning_and_none_takes_every_reading_as_true():
    recording = sensors.floored(False, 0, 600)
    stated = fitted(recording, clipped={"x": (0.399999, None)})
    assert (stated.clipped_, warned(stated, "clipped")) == ({"x": (0.4, None)}, [])
    assert fitted(recording, clipped="none", hidden="none", **QUICK).clipped_ == {}


def test_cells_below_a_limit_of_detection_do_not_slow_a_written_decay():
    t = np.arange(30.0)
    c = 10 * np.exp(-0.3 * t + 0.1 * np.random.default_rng(0).standard_normal(30))
    table = pd.DataFrame({"t": t, "c": [f"{v:.4g}" if v > 0.05 else "<0.05" for v in c]})
    model = HyperSINDy(known="dx = -k*x*dt; c ~ lognormal(x)").fit(table, t="t")
    assert model.clipped_ == {"c": (0.05, None)}
    assert model.parameters_["k"] == pytest.approx(0.3, rel=0.04)


def test_only_a_pile_that_is_run_into_is_a_limit():
    t, rng = np.arange(2000) * 0.05, np.random.default_rng(0)
    columns = {
        "capped": np.minimum(np.sin(1.1 * t), 0.8),
        "rounded": np.round(np.sin(1.1 * t), 1),
        "settled": np.round(5 - 3 * np.exp(-t), 3),
        "extinct": np.maximum(5 - t + 0.01 * rng.standard_normal(2000), 0) * (t < 4.9),
        "waiting": 2 + np.maximum(t - 10, 0),
        "switch": 1.0 * (np.sin(t) > 0),
    }
    data = Trajectories.regular([np.column_stack([*columns.values()])], 0.05, list(columns))
    assert piles(data) == {"capped": (None, 0.8)}


def test_heavy_tails_and_bursts_are_no_jumps():
    rng = np.random.default_rng(0)
    calm, rare = rng.standard_normal(10_000), rng.random(10_000) < 0.01
    assert has_jumps(calm + 10 * rare)
    burst = calm * np.where(np.arange(10_000) // 100 == 7, 20, 1)
    for errors in calm, burst, rng.laplace(size=10_000), rng.standard_t(4, 10_000):
        assert not has_jumps(errors)


def test_outliers_within_a_noisy_sensor_are_counted_and_placed():
    rng = np.random.default_rng(0)
    x = sensors.path(np.negative, sensors.kicks(rng, 1500, 0.05, [0.5]), 0.05)
    x += 0.15 * rng.standard_normal(x.shape)
    x[100::100] += 1.3 * rng.choice([-1, 1], (14, 1))
    model = HyperSINDy(**QUICK).fit(x, t=0.05, feature_names=["x"])
    assert warned(model, "14 readings of 'x' are outliers, at times 5, 10, 15")
    assert (model.jumps_, np.flatnonzero(model.coefficients()).tolist()) == ({}, [1])
    assert model.sensor_noise_[0] == pytest.approx(0.15, rel=0.1)


def test_jumps_are_found_and_printed_apart_from_the_drift():
    recording, model = jumping()
    count = np.sum(np.diff(recording.x[:, 0]) > 0.75)
    assert scored(recording, model)["worst"] < 0.15
    assert model.jumps_["x"]["rate"] == pytest.approx(count / 150, rel=0.05)
    assert model.jumps_["x"]["mean"] == pytest.approx(1.5, rel=0.05)
    assert model.warnings_ == []
    assert " + jumps(0." in model.equations()[0]
    assert r"\mathrm{jumps}" in model.to_latex()
    assert HyperSINDy.from_text(model.to_text(), dt=0.05).jumps_["x"] == pytest.approx(
        model.jumps_["x"]
    )


def test_without_jumps_the_fit_says_that_its_tails_fall_short():
    model = fitted(jumping()[0], jumps="none", hidden="none", **QUICK)
    assert model.jumps_ == {}
    assert warned(model, "Set jumps=auto")
    assert warned(model, "tails fall short")


def test_written_jumps_are_fitted():
    recording, found = jumping()
    model = fitted(
        replace(recording, x=recording.x[:1500]), known="dx = -k*x*dt + s*dW1 + jumps(r, m, 0.1)"
    )
    assert model.parameters_["m"] == model.jumps_["x"]["mean"] == pytest.approx(1.5, rel=0.1)
    count = np.sum(np.diff(recording.x[:1500, 0]) > 0.75)
    assert model.parameters_["r"] == pytest.approx(count / 75, rel=0.1)
    assert model.parameters_stderr_["r"] == pytest.approx(count**0.5 / 75, rel=0.3)
    assert model.parameters_["k"] == pytest.approx(-found.coefficients()[0, 1], rel=0.2)


def test_every_form_of_the_model_has_the_jumps_moments(tmp_path):
    model, t, module = HyperSINDy.from_text(TEXT, dt=0.1), np.linspace(0, 5, 6), {}
    model.save(tmp_path / "model.safetensors")
    loaded = HyperSINDy.load(tmp_path / "model.safetensors")
    assert loaded.to_text() == model.to_text()
    assert HyperSINDy.from_text(model.to_text(), dt=0.1).clipped_ == {"x": (None, 3.0)}
    exec(loaded.to_numpy(), module)
    for simulate in loaded.simulate, module["simulate"]:
        end = simulate([0.0], t, n_paths=3000, seed=0, step=0.05)[:, -1]
        assert end.mean() == pytest.approx(0.5 * 1.5, rel=0.08)
        assert end.var() == pytest.approx((0.09 + 0.5 * (1.5**2 + 0.04)) / 2, rel=0.15)
        assert simulate([0.0], t, noise=False).ravel()[-1] == pytest.approx(0.75, rel=0.03)
    assert module["measured"]([7.0]) == 3
    symbolic = model.to_sympy()
    assert symbolic.jumps[symbolic.variables[0]] == model.jumps_["x"]
    assert model.forecast([0.0], t, quantiles=[0.999], seed=0).max() == 3


def test_the_hypernetwork_learns_jumps_of_both_signs_on_a_hidden_velocity(tmp_path):
    model = fitted(sensors.kicked(0.0, 0), degree=1, hidden="inertia", settings={"epochs": 12})
    model.save(tmp_path / "model.safetensors")
    jumps = HyperSINDy.load(tmp_path / "model.safetensors")._model.ode.jumps()[1]
    sizes = replace(jumps, rate=0.02).sample(1.0, 200_000, np.random.default_rng(0))
    # Of a Gaussian's sizes, a quarter would be in this range.
    assert np.mean(np.abs(np.abs(sizes[sizes != 0]) - 1.5) < 0.4) > 0.7


def test_noise_that_dies_at_both_ends_is_right_beside_them():
    recording = sensors.bounded(0, rows=20_000, parts=4)
    model = fitted(recording, **QUICK)
    assert scored(recording, model)["exact"]
    assert model.diffusion([0.99])[0, 0] == pytest.approx(0.6 * (1 - 0.99**2), rel=0.05)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"clipped": True}, "clipped must be 'auto' or 'none'"),
        ({"clipped": {"x": (2, 1)}}, "clipped must be"),
        ({"clipped": {"y": (0, 1)}}, "the measured columns are x"),
        ({"clipped": {"x": (None, -9)}}, "Every reading of 'x' is at or past a limit"),
        ({"clipped": {"x": (0, 1)}, "derivative": "forward"}, "takes the filter"),
        ({"jumps": True}, "jumps must be 'auto' or 'none'"),
        ({"known": "dx = -x*dt + jumps(-1, 0, 1)"}, "cannot be negative"),
        ({"known": "dx = -x*dt; clipped_above(y, 1)"}, "y is not a measured column"),
        ({"known": "dx = -x*dt; outliers(x, 2, 1)"}, "a share and a size"),
    ],
)
def test_bad_settings_are_refused(settings, words):
    with pytest.raises(InputError, match=words):
        fitted(sensors.floored(False, 0, 100), **settings)
