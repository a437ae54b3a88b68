import numpy as np
import pytest

from hypersindy.data.kramers_moyal import bin_edges, kramers_moyal
from hypersindy.data.trajectories import Trajectories


def single_steps(count=40_000):
    """Two-sample runs of dx = (1 − 2y) dt + (1 + x) dW, dy = 3x dt + 0.5 dW, unevenly timed."""
    rng = np.random.default_rng(0)
    x, y = start = rng.random((2, count))
    span = rng.uniform(0.05, 0.15, count)
    noise = np.sqrt(span) * rng.standard_normal((2, count))
    end = start + span * [1 - 2 * y, 3 * x] + noise * [1 + x, 0.5 + 0 * y]
    points = np.stack([start.T, end.T], axis=1).reshape(-1, 2)
    times = np.column_stack([0 * span, span]).ravel()
    return Trajectories(points, times, np.arange(count) * 2, 0.1, ("x", "y"))


def test_a_map_finds_drift_and_diffusion_within_honest_errors():
    found = kramers_moyal(single_steps(), [np.linspace(0, 1, 13), np.linspace(0, 1, 9)])
    x, y = np.moveaxis(found.centres, -1, 0)
    assert found.counts.shape == (12, 8)
    assert found.counts.sum() == 40_000
    drift = (found.drift - np.stack([1 - 2 * y, 3 * x], -1)) / found.drift_error
    diffusion = found.diffusion - np.stack([(1 + x) ** 2, 0.25 + 0 * y], -1)
    for scores in (drift, diffusion / found.diffusion_error):
        assert scores.mean() == pytest.approx(0, abs=0.25)
        assert scores.std() == pytest.approx(1, abs=0.2)


def test_bins_follow_the_chosen_variable():
    found = kramers_moyal(single_steps(), [np.linspace(0, 1, 5)], over=[1])
    np.testing.assert_allclose(found.drift[:, 0], [0.75, 0.25, -0.25, -0.75], atol=0.15)


def test_no_step_crosses_a_gap_and_sparse_bins_are_nan():
    data = Trajectories.regular([np.arange(20.0)[:, None]] * 2, 0.5, ["x"])
    found = kramers_moyal(data, [np.array([0.0, 1.0, 30.0, 40.0])])
    assert found.counts.tolist() == [2, 36, 0]
    np.testing.assert_allclose(found.drift[:, 0], [np.nan, 2, np.nan])
    assert found.diffusion[1, 0] == 0


@pytest.mark.parametrize("value", [0.0, -300.0, 1e-20])
def test_a_constant_gets_bins_around_it(value):
    edges = bin_edges(np.full(50, value), 4)
    assert edges[0] < value < edges[-1]
