"""Clipped readings, outliers and jumps in the filter, against laws that are known exactly."""

import numpy as np
import pytest
from scipy.stats import norm, poisson

from hypersindy.data.trajectories import Trajectories
from hypersindy.model.constants import Key
from hypersindy.model.model import Channel, Model
from hypersindy.model.spec import LibrarySpec
from hypersindy.objectives.kalman.likelihood import Likelihood
from hypersindy.objectives.kalman.samples import Samples
from hypersindy.objectives.kalman.scales import Extent
from hypersindy.objectives.kalman.tracking import Track

DT = 0.1
NOISE = {Key("variance", 0, 0, (0, 0, 0)): 0.1}
JUMPS = {Key("jump_rate"): 0.2, Key("jump_mean"): 1.5, Key("jump_variance"): 0.04}
OUTLIERS = {Key("outlier_rate"): 0.02, Key("outlier_variance"): 2.0}
SENSOR = {Key("sensor"): 0.003}


def likelihood_of(x, names="x", limits=(-np.inf, np.inf), **more):
    samples = Samples(Trajectories.regular([x[:, None]], DT, "x"))
    library, ones = LibrarySpec(degree=1).build(list(names)), np.ones(len(names))
    form = Model(library, DT, continuous=True, channels=(Channel("x", limits=limits),), **more)
    return Likelihood(form, samples, Extent(0 * ones, ones, ones))


def walk(rows=600, jumps=0.02, seed=0):
    rng = np.random.default_rng(seed)
    leaps = (rng.random(rows) < jumps) * rng.normal(1.5, 0.2, rows)
    return np.cumsum(0.1 * rng.standard_normal(rows) + leaps), np.flatnonzero(leaps), rng


def test_steps_with_jumps_have_the_compound_poisson_law():
    x, *_ = walk()
    likelihood, counts = likelihood_of(x), np.arange(2)[:, None]
    rare = NOISE | JUMPS | {Key("jump_rate"): 1e-4}  # so that no step has two
    laws = norm.pdf(np.diff(x), 1.5 * counts, np.sqrt(0.01 + 0.04 * counts))
    exact = np.log(np.sum(poisson.pmf(counts, 1e-5) * laws, axis=0)).sum() + norm.logpdf(0, 0, 2)
    assert likelihood.information(rare).cost == pytest.approx(-exact, abs=0.01)


def test_the_likeliest_rate_of_like_jumps_is_their_count_over_the_time():
    x, leaps, _ = walk()
    values = NOISE | JUMPS | {Key("jump_rate"): len(leaps) / 60}
    information = likelihood_of(x).information(values)
    assert abs(information.gradient[list(values).index(Key("jump_rate"))]) < 0.03 * len(leaps)


def test_a_walk_that_rests_at_a_wall_has_the_tobit_likelihood():
    x, rng = np.full(400, 0.2), np.random.default_rng(0)
    for row in range(1, len(x)):
        x[row] = max(x[row - 1] + 0.1 * rng.normal(-0.3), 0)
    likelihood = likelihood_of(x, limits=(0, np.inf), bounds=np.array([[0], [np.inf]]))
    terms = np.where(x[1:] > 0, norm.logpdf(x[1:], x[:-1], 0.1), norm.logcdf(0, x[:-1], 0.1))
    assert likelihood.information(NOISE).cost == pytest.approx(-terms.sum() - norm.logpdf(0, 0, 2))


@pytest.mark.parametrize("hidden", [False, True])
def test_the_gradient_is_the_costs(hidden):
    x, _, rng = walk(300)
    x += 0.05 * rng.standard_normal(len(x)) + 1.5 * (rng.random(len(x)) < 0.02)
    limits = tuple(np.quantile(x, [0.1, 0.9]))
    likelihood = likelihood_of(x.clip(*limits), "xv" if hidden else "x", limits)
    values = NOISE | JUMPS | OUTLIERS | SENSOR | {Key("drift", 0, 1): -0.01}
    if hidden:
        values |= {key._replace(place=1): value for key, value in JUMPS.items()}
        values |= {Key("drift", 0, 2): 1.0, Key("drift", 1, 2): -3.0}
    information, numbers = likelihood.information(values), np.array([*values.values()])
    for change, slope in zip(1e-5 * information.basis.T, information.gradient, strict=True):
        moved = (dict(zip(values, numbers + side * change, strict=True)) for side in (-1, 1))
        down, up = (likelihood.information(each).cost for each in moved)
        assert slope == pytest.approx((down - up) / 2e-5, rel=0.02, abs=0.05)


def test_what_follows_tells_an_outlier_from_a_jump_of_the_same_size():
    x, leaps, rng = walk(1500)
    wild = np.setdiff1d(np.arange(25, 1500, 50), leaps[:, None] + np.arange(-2, 3))
    seen = x + 0.003**0.5 * rng.standard_normal(len(x))
    seen[wild] += 1.5
    track = Track(likelihood_of(seen), NOISE | JUMPS | OUTLIERS | SENSOR)
    found = [np.flatnonzero(chances > 0.5).tolist() for chances in track.trace.chances.T]
    assert found == [leaps.tolist(), wild.tolist()]
    assert np.median(np.abs(track.smoothed()[0][:, 0] - x)[[*wild, *leaps]]) < 0.1
    # As plain innovations, those rows would be 10 spreads out.
    assert np.nanstd(track.scores) == pytest.approx(1, abs=0.05)
    assert np.nanmax(np.abs(track.scores)) < 4.5
