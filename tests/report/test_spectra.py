from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hypersindy.data.autocorrelation import correlogram
from hypersindy.data.trajectories import Trajectories
from hypersindy.report.pictures.statistics import spectrum


@settings(max_examples=20)
@given(st.lists(st.integers(1, 60), min_size=1, max_size=6), st.integers(0, 30))
def test_the_autocorrelation_is_that_of_the_pairs_within_runs(lengths, lag):
    values = np.random.default_rng(0).standard_normal(sum(lengths))
    runs = np.split(values - values.mean(), np.cumsum(lengths)[:-1])
    first, second = np.concatenate([[run[: max(len(run) - lag, 0)], run[lag:]] for run in runs], 1)
    data = Trajectories.regular([run[:, None] for run in runs], 0.1, "x")
    found = correlogram(data, np.arange(31))
    if len(first) < 20:
        assert np.isnan(found[lag])
    else:
        sizes = np.linalg.norm(first) * np.linalg.norm(second)
        assert found[lag] == pytest.approx(first @ second / sizes)


def test_a_spectrum_finds_a_tone_and_the_level_of_white_noise_despite_lost_frames():
    rng, t = np.random.default_rng(0), np.arange(20_000) * 0.1
    x = np.sin(2 * np.pi * 0.5 * t) + rng.standard_normal(len(t))
    data = Trajectories.regular([x[:, None]], 0.1, "x")
    data = replace(data, tracks=data.starts).only(np.flatnonzero(rng.random(len(t)) > 0.02))
    found = spectrum(data, 400)
    assert found.frequencies[found.power.argmax()] == pytest.approx(0.5, rel=0.05)
    assert np.median(found.power) == pytest.approx(2 * 0.1, rel=0.05)
    assert spectrum(data, 30_000) is None
