"""Glitches are left out, and real shocks are not."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks import cases
from hypersindy import HyperSINDy
from hypersindy.data.glitches import without_glitches
from hypersindy.data.trajectories import Trajectories

CLEAN = cases.relaxation(0, steps=2000).data


def spiked(data, rows, size=8.0):
    points = data.points.copy()
    points[rows, 0] += size
    return replace(data, points=points)


def dropped(data):
    return np.flatnonzero(~np.isin(data.times, without_glitches(data).times)).tolist()


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(5, 1990), st.integers(1, 3), st.sampled_from([-8.0, 8.0, 1e6]))
def test_just_the_glitch_goes_and_leaves_a_gap(first, width, size):
    rows = list(range(first, first + width))
    data = spiked(CLEAN, rows, size)
    assert dropped(data) == rows
    kept = without_glitches(data)
    assert kept.starts.tolist() == [0, first]
    assert f"{width} of 2,000 rows were left out" in kept.warnings[-1]


def test_glitches_that_crowd_together_all_go():
    data = spiked(spiked(CLEAN, [300, 700, 1200, 1204]), [701, 1202], -8.0)
    assert dropped(data) == [300, 700, 701, *range(1200, 1205)]


def test_an_end_is_doubted_only_beside_other_glitches():
    assert dropped(spiked(CLEAN, [0, 1999])) == []
    assert dropped(spiked(CLEAN, [0, 700, 1999])) == [0, 700, 1999]


def test_a_shock_that_lasts_stays():
    assert dropped(spiked(CLEAN, slice(700, None))) == []


def test_a_kick_from_an_input_stays():
    data = spiked(CLEAN, [700])
    pulse = (np.arange(2000) == 699).astype(float)
    assert dropped(replace(data, points=np.column_stack([data.points, pulse]), inputs=("u",))) == []


@pytest.mark.parametrize(("noise", "seed"), [(5, 0), (10, 5)])
def test_strong_process_noise_is_no_glitch(noise, seed):
    data = cases.paper_case("lorenz", noise, seed).data
    assert without_glitches(data) is data


def test_a_flickering_last_digit_is_no_glitch():
    flicker = np.round(0.3 * np.sin(np.arange(2000) / 200) + CLEAN.points[:, 0] / 200, 1)
    assert dropped(Trajectories.regular([flicker[:, None]], 0.01, "x")) == []


def test_the_fit_sees_through_glitches_unless_told_to_keep_them():
    x = spiked(cases.relaxation(0).data, np.arange(250, 10_000, 500)).points
    model = HyperSINDy(settings={"hypernetwork": False}).fit(x, t=0.01)
    np.testing.assert_allclose(model.coefficients(), [[0, -1, 0, 0]], atol=0.3)
    assert model.diffusion([0.0])[0, 0] == pytest.approx(2, rel=0.05)
    assert "20 of 10,000 rows were left out" in model.warnings_[0]

    kept = HyperSINDy(settings={"hypernetwork": False, "keep_glitches": True}).fit(x, t=0.01)
    assert kept.warnings_
    assert not any("left out as outliers" in warning for warning in kept.warnings_)


@pytest.mark.parametrize("empty", [slice(1, None, 2), slice(3, None, 17)])
def test_empty_cells_hide_no_glitch_and_make_none(empty):
    points = np.column_stack([CLEAN.points, CLEAN.points[::-1]])
    points[empty, 0] = np.nan
    data = replace(CLEAN, points=points, variables=("x", "y"))
    assert dropped(data) == []
    assert dropped(spiked(data, [706])) == [706]
