"""Autocorrelations, replays, twins and backtests, against dx = −x dt + dW and its closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hypersindy.data.autocorrelation import autocorrelation, correlation_times, correlogram
from hypersindy.data.rows import select
from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.backtest import Fold, backtest, bands
from hypersindy.dynamics.replay import replay
from hypersindy.model.fitted import FittedModel
from hypersindy.model.model import Model
from hypersindy.model.sources import IndependentSources
from hypersindy.model.spec import LibrarySpec
from hypersindy.report.simulations import simulate_recording

ODE = Model.from_dense(
    LibrarySpec(1).build(["x"]),
    np.array([[0.0, -1.0]]),
    np.array([[[0.1**-0.5, 0.0]]]),
    IndependentSources.gaussian(1),
    dt=0.1,
    continuous=True,
)
MODEL = FittedModel(ODE, "auto", "trapezoid")


def exact_recording(jitter=0.0, rows=20_000):
    rng = np.random.default_rng(0)
    spans = 0.1 * (1 + jitter * rng.uniform(-1, 1, rows))
    x = np.zeros((rows, 1))
    kicks = np.sqrt((1 - np.exp(-2 * spans)) / 2) * rng.standard_normal(rows)
    for k, decay in enumerate(np.exp(-spans[1:]), 1):
        x[k] = decay * x[k - 1] + kicks[k]
    return Trajectories(x, np.cumsum(spans), np.array([0]), 0.1, ("x",))


@pytest.mark.parametrize("jitter", [0, 0.8])
def test_autocorrelation_decays_in_time_not_in_rows(jitter):
    data, lags = exact_recording(jitter), np.array([0, 1, 5, 10, 20])
    np.testing.assert_allclose(correlogram(data, lags), np.exp(-0.1 * lags), atol=0.05)
    assert 9 <= correlation_times(data)[0] <= 15


def test_autocorrelation_never_pairs_two_runs():
    runs = [np.full((3, 1), (-1.0) ** k) for k in range(50)]
    found = correlogram(Trajectories.regular(runs, 1.0, ["x"]), np.array([1, 2, 3]))
    np.testing.assert_allclose(found, [1, 1, np.nan])


@settings(max_examples=30, deadline=None, derandomize=True, database=None)
@given(st.lists(st.integers(1, 12), min_size=1, max_size=6), st.integers(1, 4))
def test_thinning_never_joins_runs(lengths, stride):
    runs = [np.full((length, 1), k) for k, length in enumerate(lengths)]
    data = Trajectories.regular(runs, 1.0, ["x"])
    thin = select(data, np.arange(0, len(data), stride), stride)
    np.testing.assert_array_equal(thin.starts[1:], np.flatnonzero(np.diff(thin.points[:, 0])) + 1)
    assert thin.dt == stride


def test_each_path_follows_its_own_inputs_until_they_end():
    library = LibrarySpec(1).build(["x"], ["u"])
    ode = replace(ODE, library=library).with_dense(np.array([[0, 0, 1.0]]), np.zeros((1, 1, 3)))
    t = np.arange(11) * 0.1
    data = Trajectories.regular([np.column_stack([t**2, 2 * t])], 0.1, ["x"], ["u"])
    paths = replay(replace(MODEL, ode=ode), data, np.array([0, 7]), 5, None)
    np.testing.assert_allclose(paths[0], data.points[:6], atol=1e-12)
    np.testing.assert_allclose(paths[1, :4], data.points[7:])
    assert np.isnan(paths[1, 4:]).all()


def test_a_twin_forgets_the_data_and_carries_the_sensor_noise():
    data = exact_recording()
    far = replace(data, points=data.points + 10)
    model = replace(MODEL, ode=ODE.with_sensor([0.5]))
    simulated = simulate_recording(model, far, 10, np.random.default_rng(0))
    assert simulated.settled
    assert simulated.recording.states.mean() == pytest.approx(0, abs=0.05)
    assert simulated.recording.states.var() == pytest.approx(0.5 + 0.25, rel=0.05)


def test_a_transient_is_rerun_from_its_start():
    decay = Trajectories.regular([50 * np.exp(-np.arange(40) * 0.1)[:, None]], 0.1, ["x"])
    simulated = simulate_recording(MODEL, decay, 10, np.random.default_rng(0))
    assert not simulated.settled
    mean = simulated.recording.states.reshape(-1, 40, 1).mean(axis=0)
    np.testing.assert_allclose(mean, decay.states, atol=0.3)


@pytest.mark.parametrize("jitter", [0, 0.5])
def test_the_true_model_has_honest_bands_and_the_least_error(jitter):
    data, origins, leads = exact_recording(jitter), np.arange(0, 19_900, 15), np.array([1, 5, 40])
    test = backtest(MODEL, data, [Fold(origins)], leads)
    assert test.coverage() == pytest.approx(0.9, abs=0.02) and not test.lost
    spans = data.times[origins[:, None] + leads] - data.times[origins, None]
    spreads = np.sqrt((1 - np.exp(-2 * spans)) / 2)  # a Gaussian's CRPS averages this over √π
    np.testing.assert_allclose(test.errors.mean(0)[:, 0], spreads.mean(0) / np.pi**0.5, rtol=0.06)


def test_each_fold_is_forecast_by_its_own_refit():
    data = exact_recording(rows=200)
    folds = [Fold(np.array([k]), data.between(0, k)) for k in (50, 100)]

    def refit(model, training):
        ode = Model.from_dense(
            ODE.library, np.array([[len(training) / 100, 0]]), 0 * ODE.loadings, ODE.law, 0.1
        )
        return replace(model, ode=ode)

    moved = backtest(MODEL, data, folds, [10], refit).paths[:, 0, 0] - data.states[[50, 100]]
    np.testing.assert_allclose(moved[:, 0], [0.5, 1.0])


@settings(max_examples=30, deadline=None, derandomize=True, database=None)
@given(st.lists(st.integers(1, 60), min_size=2, max_size=40), st.sampled_from([5, 70]))
def test_autocorrelation_is_the_sum_over_pairs(gaps, reach):
    places, values = np.cumsum(gaps), np.random.default_rng(0).standard_normal(len(gaps))
    found = np.transpose(autocorrelation(values, places, np.arange(1, reach)))
    for lag, both in enumerate(found, 1):
        a, b = values[np.array(np.nonzero(places - places[:, None] == lag))]
        sizes = np.sqrt([(a @ a) * (b @ b), a**2 @ b**2]) if len(a) else np.ones(2)
        np.testing.assert_allclose(both, a @ b / sizes, atol=1e-5)


def test_bands_leave_out_paths_that_blew_up():
    paths = np.tile(np.arange(1.0, 30.0)[:, None, None], (1, 2, 1))
    paths[19:, 0] = paths[5:, 1] = np.nan
    assert bands(paths)[:, 0, 0].tolist() == [1, 5, 10, 15, 19]
    assert np.isnan(bands(paths)[:, 1]).all()
