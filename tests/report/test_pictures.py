from dataclasses import replace

import matplotlib
import numpy as np
import pytest

from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.backtest import Fold, backtest
from hypersindy.model.sources import JointSources
from hypersindy.model.spec import LibrarySpec
from hypersindy.report.figure_grid import Labels, NothingToShow
from hypersindy.report.pictures import PICTURES, forecast, make_figures, make_picture
from hypersindy.report.reported_fit import ReportedFit
from tests.dynamics.examples import everything, recording, tracked_mass

# A failed picture and a glyph that no font has are both warnings.
pytestmark = pytest.mark.filterwarnings("error")
ALL = set(PICTURES) - {"training", "state", "couplings", "free_run"}  # of one variable


def changed(model, mean=None, loadings=None, **changes):
    return replace(model, ode=replace(model.ode.with_dense(mean, loadings), **changes))


def coverage(model, data):
    return backtest(model, data, [Fold(np.arange(20, len(data) - 10, 5))], [1, 8]).coverage()


def curve(axes, label):
    return next(line for line in axes.lines if line.get_label() == label).get_data()


def test_the_true_model_draws_the_closed_forms(relaxing):
    before = dict(matplotlib.rcParams)
    figures = make_figures(*relaxing())
    assert dict(matplotlib.rcParams) == before
    assert set(figures) == ALL
    assert all(a.get_xlabel() and a.get_ylabel() for f in figures.values() for a in f.axes)
    variance = 0.1 / (1 - 0.9**2)
    x, density = curve(figures["statistics"].axes[0], "model")
    gaussian = np.exp(-(x**2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
    np.testing.assert_allclose(density, gaussian, atol=0.04)
    lags, correlation = curve(figures["statistics"].axes[1], "model")
    np.testing.assert_allclose(correlation, 0.9 ** (lags / 0.1), atol=0.05)
    frequencies, power = curve(figures["statistics"].axes[2], "model")
    exact = 2 * 0.1 * 0.1 / np.abs(1 - 0.9 * np.exp(2j * np.pi * 0.1 * frequencies)) ** 2
    np.testing.assert_allclose(power[1:], exact[1:], rtol=0.2)
    drift, diffusion = (curve(axes, "model") for axes in figures["kramers_moyal"].axes)
    assert np.polyfit(*drift, 1)[0] == pytest.approx(-1, abs=0.1)
    assert diffusion[1].mean() == pytest.approx(1, abs=0.05)
    assert curve(figures["residuals"].axes[2], "dx/dt")[1].mean() == pytest.approx(1, abs=0.05)


def test_a_model_with_half_the_noise_is_shown_up(relaxing):
    model, data = relaxing()
    fit = ReportedFit(changed(model, loadings=model.ode.loadings / 2), data, test_data=data)
    sizes = curve(make_picture("residuals", fit).figure.axes[2], "dx/dt")[1]
    assert sizes.mean() == pytest.approx(2, abs=0.1)
    assert coverage(fit.model, data) == pytest.approx(0.59, abs=0.06)  # P(|z| < 1.645 / 2)


def test_the_forecast_of_a_recording_is_fitted_without_the_rows_it_forecasts(relaxing):
    model, data = relaxing()
    data.points[2100:] *= 5
    copy, unseen, _ = forecast._model_and_unseen_data(ReportedFit(model, data))
    np.testing.assert_array_equal(unseen.points, data.points[2100:])
    np.testing.assert_allclose(copy.ode.std, model.ode.std, rtol=0.05)
    np.testing.assert_allclose(copy.ode.mean, model.ode.mean, rtol=0.3)


def test_forty_variables_show_every_law_and_the_worst_fits(relaxing):
    model, data = relaxing([f"v{i}" for i in range(40)], rows=1000)
    data.points[:, [17, 31]] *= 3
    fit = ReportedFit(model, data)
    assert fit.shown == [0, 1, 17, 31]
    laws = make_picture("laws", fit).figure
    assert sum(len(axes.get_xticks()) for axes in laws.axes) == 40
    assert make_picture("paths", fit).figure.axes[0].images[0].get_array().shape[0] == 40


def test_fine_sampling_is_thinned_and_keeps_its_statistics(relaxing):
    model, data = relaxing(rows=30_000, rate=0.03)
    fit = ReportedFit(changed(model, continuous=True), data)
    assert fit.stride > 1
    assert fit.simulated.recording.states.var() == pytest.approx(1 / 0.06, rel=0.15)


def test_paths_that_blow_up_are_reported(relaxing):
    model, data = relaxing()
    fit = ReportedFit(changed(model, mean=-9 * model.ode.mean), data, test_data=data)
    assert "3 of the 3 sampled paths blew up." in make_picture("paths", fit).method
    with pytest.raises(NothingToShow, match="sampled paths blew up"):
        make_picture("statistics", fit)


def no_noise(relaxing):
    return *relaxing(rows=60, noise=0), ALL - {"laws"}


def no_drift(relaxing):
    return *relaxing(rows=500, rate=0), ALL


def uneven_pairs(relaxing):
    model, data = relaxing(rows=600)
    times = data.times + np.random.default_rng(0).uniform(-0.02, 0.02, 600)
    return model, replace(data, times=times, starts=np.arange(0, 600, 2)), ALL


def five_rows(relaxing):
    return *relaxing(rows=5), ALL - {"forecast"}


def driven_by_an_input(relaxing):
    model, data = relaxing(rows=400)
    points = np.column_stack([data.points, np.sin(data.times)])
    model = changed(
        model,
        library=LibrarySpec(1).build(["x"], ["u"]),
        mean=np.array([[0, -1, 0.1]]),
        loadings=np.array([[[3.0, 0, 0]]]),
        continuous=True,
    )
    return model, Trajectories.regular(np.split(points, 2), 0.1, ["x"], ["u"]), ALL | {"free_run"}


def paper_recipe(relaxing):
    model, data = relaxing(rows=500)
    model = changed(model, law=JointSources(((np.array([[0.6, 0.8]]), np.zeros(1)),)))
    return replace(model, recipe="paper", derivative="central2"), data, ALL


@pytest.mark.parametrize(
    "case", [no_noise, no_drift, uneven_pairs, five_rows, driven_by_an_input, paper_recipe]
)
def test_awkward_runs_get_every_picture_that_applies(relaxing, case):
    model, data, expected = case(relaxing)
    assert set(make_figures(model, data)) == expected


def test_a_name_that_no_font_has_gets_a_stand_in(relaxing):
    names = ["θ", "a\U00030edd\U0001e2c0"]
    assert Labels(LibrarySpec(1).build(names)).names == ["θ", "#2"]
    assert make_picture("laws", ReportedFit(*relaxing(names, rows=5))).figure.png()[1:4] == b"PNG"


def test_short_runs_still_show_in_phase_space(relaxing):
    model, data = relaxing(rate=0.1)
    figure = make_figures(model, replace(data, starts=np.arange(0, 3000, 5)))["phase_space"]
    assert np.isfinite(figure.axes[0].lines[0].get_xydata()).all(axis=1).sum() > 500


def test_the_smoothed_state_is_drawn_over_the_samples_with_the_hidden_variable():
    model = tracked_mass(noise=0.2)
    states, data = recording(model, 2000)
    figures = make_figures(model, data, test_data=data)
    assert set(figures) == ALL | {"state", "couplings"}
    position, velocity = figures["state"].axes
    samples = curve(position, "samples")[1]
    np.testing.assert_array_equal(samples, data.states[: len(samples), 0])
    for axes, true, most in ((position, states[:, 0], 0.1), (velocity, states[:, 1], 0.35)):
        assert np.std(curve(axes, "smoothed state")[1] - true[: len(samples)]) < most
    assert curve(figures["residuals"].axes[2], "dx/dt")[1].mean() == pytest.approx(1, abs=0.07)
    assert coverage(model, data) == pytest.approx(0.9, abs=0.06)


def test_seasons_delays_and_bounds_get_every_picture():
    model = everything()
    model = replace(model, ode=replace(model.ode, exposure=0.0))
    data = recording(model, 600, u=lambda t: 1 + np.sin(t))[1]
    figures = make_figures(model, data, test_data=data)
    assert set(figures) == ALL | {"state", "free_run", "couplings"}
    assert coverage(model, data) == pytest.approx(0.9, abs=0.07)


def test_rows_that_hold_one_variable_each_get_every_picture(relaxing):
    model, data = relaxing(["x", "y"], rows=4000)
    data.points[::2, 0] = data.points[1::2, 1] = np.nan
    model = replace(changed(model, continuous=True), derivative="filter")
    figures = make_figures(model, data, test_data=data)
    assert set(figures) == ALL | {"state", "couplings"}
    lags, correlation = curve(figures["statistics"].axes[1], "data")
    np.testing.assert_allclose(correlation[:5], 0.9 ** (lags[:5] / 0.1), atol=0.08)
    real, made = (curve(figures["kramers_moyal"].axes[1], name)[1] for name in ("data", "model"))
    assert np.nanmedian(real) == pytest.approx(np.nanmedian(made), rel=0.2)
