import logging
import os
import random
import signal
from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.stats import ks_2samp

from hypersindy.assumptions import Assumptions
from hypersindy.data.derivatives import differentiate
from hypersindy.data.trajectories import Trajectories
from hypersindy.errors import InputError
from hypersindy.model.spec import LibrarySpec
from hypersindy.nn.hypernetwork import GatedHypernetwork
from hypersindy.recipes.fitting import RunOptions, fit
from hypersindy.recipes.inference import infer_noise
from hypersindy.settings import PaperSettings
from hypersindy.systems.metrics import score
from hypersindy.training.whitening import whitened
from tests.training.small import BRIEF, LINEAR, RECOVERING, assert_same, decay

CASE = decay()


@pytest.fixture(scope="module")
def recovered():
    return fit(CASE.data, LINEAR, RECOVERING, derivative="forward", truth=CASE.truth)


def test_a_short_run_recovers_a_small_system(recovered):
    errors = score(recovered.model.ode, CASE.truth)
    assert errors["missed_terms"] == errors["extra_terms"] == 0
    assert errors["mean_error"] < 0.1
    assert errors["std_error"] < 0.4
    assert recovered.history["mean_error"][-1] == pytest.approx(errors["mean_error"], abs=0.1)
    assert not recovered.model.warnings


def test_terms_go_only_at_a_thresholding():
    recipe = replace(BRIEF, threshold=1e6)
    result = fit(CASE.data, LINEAR, recipe)
    assert result.history["live_terms"] == [6, 6, 0, 0, 0, 0]
    assert not result.model.ode.sample_coefficients(3, np.random.default_rng(0)).any()
    assert "of the drift that least squares finds" in result.model.warnings[0]


def test_a_small_term_that_a_thresholding_drops_is_named():
    recipe = replace(RECOVERING, threshold=2.5)  # between the sizes of the two terms of dy/dt
    model = fit(CASE.data, LINEAR, recipe, derivative="forward").model
    assert score(model.ode, CASE.truth)["missed_terms"] == 1
    assert "This fit lacks 'y' in dy/dt (-2 " in model.warnings[-1]


def test_the_schedules_at_their_boundaries():
    history = fit(CASE.data, LINEAR, BRIEF).history
    assert history["epoch"] == [0, 1, 2, 3, 4, 5]
    assert history["beta"] == pytest.approx([0.01, 5.005, 10, 10, 20, 20])
    assert history["lambda"] == [0.01, 0.01, 0.01, 1, 1, 1]
    h = {name: np.array(values) for name, values in history.items()}
    parts = h["reconstruction"] + h["beta"] * h["kl"] + h["lambda"] * h["l0"]
    assert h["loss"] == pytest.approx(parts, rel=1e-4)


def test_the_seed_decides_the_result():
    first, again, other = (fit(CASE.data, LINEAR, BRIEF, seed=seed) for seed in (1, 1, 2))
    assert_same(first, again)
    assert first.history["loss"] != other.history["loss"]


def test_the_truth_does_not_steer_the_fit():
    blind, told = (fit(CASE.data, LINEAR, BRIEF, truth=truth) for truth in (None, CASE.truth))
    np.testing.assert_array_equal(blind.model.ode.mean, told.model.ode.mean)


def test_forced_terms_stay_and_forbidden_ones_never_enter():
    library = replace(LINEAR, force={"x": ["1"]}, forbid={"y": ["x"]})
    result = fit(CASE.data, library, replace(BRIEF, threshold=1e6))
    assert result.history["live_terms"][0] == 5
    assert np.argwhere(result.model.ode.mean).tolist() == [[0, 0]]


def test_the_random_ode_is_the_network():
    allowed = np.array([[True, False, True], [True, True, True]])
    rng = np.random.default_rng(0)
    network = GatedHypernetwork(allowed, np.zeros_like(allowed), 3, 16, 2, rng)
    network.log_alpha.data[0] = -10  # a closed gate
    mean, loadings, law = whitened(network)
    sources = law.sample(20_000, np.random.default_rng(1))
    z = np.random.default_rng(1).standard_normal((20_000, 3))
    expected = network.spread_out(network.coefficients(torch.tensor(z).float()).T).detach().numpy()
    found = mean + np.tensordot(sources, loadings, 1)

    for direction in rng.normal(size=(5, 2, 3)):  # so the joint law, and not only its margins
        both = (np.tensordot(draws, direction) for draws in (found, expected))
        assert ks_2samp(*both).statistic < 0.02
    np.testing.assert_allclose(law.draws.mean(axis=0), 0, atol=1e-4)
    np.testing.assert_allclose(np.cov(law.draws.T), np.eye(4), atol=1e-3)
    assert not mean[0, :2].any()
    assert not loadings[:, 0, :2].any()


def test_the_inferred_noise_explains_the_residual(recovered):
    noise = infer_noise(recovered.model, CASE.data)
    assert noise.shape == (len(CASE.data), 4)
    assert np.isnan(noise[CASE.data.ends - 1]).all()
    pairs = differentiate(CASE.data, "forward")
    residual = (pairs.derivatives - CASE.truth.drift(pairs.points))[:, 0]
    _, unexplained, *_ = np.linalg.lstsq(noise[pairs.rows] * pairs.points[:, :1], residual)
    assert unexplained[0] < 0.3 * np.sum(residual**2)


def test_rows_with_a_missing_cell_are_left_out():
    points = CASE.data.points.copy()
    points[::50, 1] = np.nan
    partial = replace(CASE.data, points=points)
    assert_same(*(fit(data, LINEAR, BRIEF) for data in (partial, partial.complete())))


def test_a_run_that_ends_before_a_spike_warns():
    warnings = fit(CASE.data, LINEAR, replace(BRIEF, epochs=4)).model.warnings
    assert "before the spike at epoch 4" in warnings[0]


def test_a_fit_leaves_no_trace(tmp_path, monkeypatch, capfd, recwarn):
    def state():
        return (
            torch.get_rng_state().tolist(),
            np.random.get_state()[1].tolist(),
            random.getstate(),
            torch.get_num_threads(),
            float(torch.tensor(1e-30) * 1e-10),
            logging.getLogger("lightning.pytorch").level,
            list(logging.getLogger().handlers),
            [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)],
            dict(os.environ),
        )

    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    fit(CASE.data, LINEAR, replace(BRIEF, epochs=1))  # imports may set their own things up
    before = state()
    fit(CASE.data, LINEAR, BRIEF)
    assert state() == before
    assert capfd.readouterr() == ("", "")
    assert not list(tmp_path.iterdir())
    assert not recwarn.list


def test_the_progress_bar_shows_the_live_terms_and_a_run_too_short_warns(capfd):
    result = fit(CASE.data, LINEAR, BRIEF, run=RunOptions(progress=True, max_epochs=2))
    assert "epoch 2/2, 00:00 left, 6 terms" in capfd.readouterr().err
    assert "before the first thresholding" in result.model.warnings[0]


@pytest.mark.parametrize("precision", ["64-true", "bf16-mixed"])
def test_other_precisions_train_alike(precision):
    usual, other = (
        fit(CASE.data, LINEAR, BRIEF, run=RunOptions(precision=p, max_epochs=3)).history["loss"]
        for p in ("32-true", precision)
    )
    assert other == pytest.approx(usual, rel=0.05)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data": CASE.data.between(0, 100)}, "Too few rows"),
        ({"recipe": PaperSettings(hidden_dim=10**6)}, "GB of memory"),
        ({"library": LibrarySpec(expressions=["log(x)"])}, "'log\\(x\\)' is undefined"),
        ({"data": Trajectories.regular([CASE.data.points * 1e39], 1, "xy")}, "too large"),
        ({"derivative": "backward"}, "Unknown derivative"),
        ({"derivative": "filter"}, "does not take derivative=filter"),
        ({"assumptions": Assumptions(exposure=1, periods=[3])}, "take exposure or periods"),
        ({"library": LibrarySpec(conserve=["x + y"])}, "take library.conserve"),
        ({"seed": -1}, "seed"),
        ({"run": RunOptions(max_epochs=0)}, "trainer.max_epochs"),
        ({"run": RunOptions(devices=0)}, "trainer.devices"),
        ({"run": RunOptions(precision="8")}, "trainer.precision"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        fit(**{"data": CASE.data, "library": LINEAR, "recipe": BRIEF} | changes)
