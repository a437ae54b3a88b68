"""Quick versions of `benchmarks.auto`, on data made by one Euler step per sample."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks import auto_checks as checks
from benchmarks import cases
from benchmarks.oracle import oracle
from hypersindy.data.trajectories import Trajectories
from hypersindy.errors import InputError
from hypersindy.model.spec import LibrarySpec
from hypersindy.objectives.regression.variance import Variance
from hypersindy.search.regression.fit import fit_moments
from hypersindy.search.regression.forms import FormSearch
from hypersindy.systems.definitions import polynomial_system
from hypersindy.systems.metrics import score


@pytest.mark.parametrize(
    ("name", "noise", "changes"),
    [("lorenz", 10, {}), ("rossler", 5, {}), ("lorenz96", 10, {"dim": 5})],
)
def test_the_papers_systems_reach_the_oracle(name, noise, changes):
    case = cases.paper_case(name, noise, 0, **changes)
    result = checks.scored(case, fit := checks.checked(case.data))
    assert result["exact"] and not result["warned"]
    assert result["mean_error"] < 1.2 * score(oracle(case), case.truth)["mean_error"]
    assert result["std_error"] < 0.025
    assert len(fit.ode.loadings) == len(case.truth.loadings)


def test_a_term_can_be_pure_noise():
    case = cases.paper_case("lotka_volterra", 1, 0, steps=4000)
    fit = checks.fitted(case.data)
    y = fit.ode.library.names.index("y")
    assert fit.ode.mean[0, y] == 0 and fit.ode.std[0, y] == pytest.approx(0.9, rel=0.05)
    assert checks.diffusion_error(case, fit) < 0.05


def test_one_parameter_in_two_equations_is_one_source():
    fit = checks.fitted(cases.shared_rate(0).data)
    assert len(fit.ode.loadings) == 2
    assert checks.correlation(fit, (0, "x y"), (1, "x y")) < -0.99
    assert abs(checks.correlation(fit, (0, "x"), (1, "x y"))) < 0.03


def test_partly_correlated_noise_keeps_its_correlation():
    noises = {"a": {"amplitude": 1}, "b": {"amplitude": 1}}
    system = polynomial_system({"x": "-x + a", "y": "-y + 0.6*a + 0.8*b"}, [0, 0], noises)
    fit = checks.fitted(system.record(0)[0])
    assert checks.correlation(fit, (0, "1"), (1, "1")) == pytest.approx(0.6, abs=0.03)


def test_intervals_hold_the_truth_as_often_as_they_claim():
    hits = []
    for seed in range(30):
        case = cases.paper_case("lorenz", 5, seed, steps=1500)
        hits += checks.covered(case, checks.fitted(case.data, "forward", degree=2))
    assert 0.9 <= np.mean(hits) <= 0.99


def test_a_random_walk_has_no_drift():
    assert not any(checks.fitted(cases.random_walk(s, 2000)).ode.mean.any() for s in range(20))


@pytest.mark.parametrize(("units", "clock"), [([1e6, 1e-6, 1e3], 1e-6), ([1e-6, 1, 1e6], 1e6)])
def test_units_do_not_matter(units, clock):
    data = cases.paper_case("rossler", 1, 0, steps=4000).data
    assert checks.rescaling_gap(data, checks.fitted(data), units, clock) < 1e-4


@pytest.mark.parametrize("level", [300, 1e6])
def test_far_from_the_origin(level):
    fit = checks.fitted(cases.relaxation(0, level).data)
    constant, linear, *others = fit.ode.mean[0]
    assert not any(others)
    assert -constant / linear == pytest.approx(level, abs=0.5)
    assert linear == pytest.approx(-1, abs=3 * fit.stderr[0, 1])
    assert "'x^2' in place of 'x'" in fit.warnings[0]


def test_forbidden_and_forced_terms():
    data = cases.relaxation(0).data
    spec = LibrarySpec(forbid={"x": ["x"]}, force={"x": ["x^2"]})
    library = spec.build(data.variables)
    fit = fit_moments(data, library, "auto", *spec.constraints(library)).model
    assert (fit.ode.mean[0] != 0).tolist() == [False, False, True, True]


@pytest.mark.parametrize("fields", [{"constant": False}, {"forbid": {"x": ["1"]}}])
def test_additive_noise_is_on_offer_without_the_constant(fields):
    kicks = 0.02**0.5 * np.random.default_rng(0).standard_normal((20_000, 1))
    data = Trajectories.regular([lfilter([1], [1, -0.98], kicks, axis=0)], 0.02, "x")
    spec = LibrarySpec(**fields)
    library = spec.build("x")
    ode = fit_moments(data, library, "auto", *spec.constraints(library)).model.ode
    assert [term for term in ode.library.terms if not term.noise_only] == list(library.terms)
    assert ode.drift(np.array([[0.0], [2]]))[:, 0] == pytest.approx([0, -2], rel=0.15, abs=0)
    assert ode.amplitudes(np.array([[0.0], [2]])).ravel() == pytest.approx([1, 1], rel=0.05)


def test_the_constant_is_added_only_where_the_noise_needs_it():
    system = polynomial_system({"x": "-k*x"}, [1], {"k": {"mean": 0.1, "std": 1}}, steps=1000)
    assert checks.fitted(system.record(0)[0], constant=False).ode.library.names[-1] == "x^3"


def widened(column):
    data = cases.relaxation(0).data
    return replace(data, points=np.c_[data.points, column(data.points)], variables=("x", "y"))


@pytest.mark.parametrize("value", [0.0, 3.0])
def test_a_constant_column_is_named_and_stays_put(value):
    fit = checks.fitted(widened(lambda x: 0 * x + value))
    assert np.argwhere(fit.ode.mean).tolist() == [[0, 1]]
    assert not fit.ode.std[1].any() and np.isfinite(fit.stderr).all()
    assert "'y' is constant" in fit.warnings[0]


def test_refusals_name_their_cause():
    data = cases.relaxation(0).data
    with pytest.raises(InputError, match="'x' and 'y' are identical"):
        checks.fitted(widened(lambda x: x))
    with pytest.raises(InputError, match="Too few rows: 2 usable steps for 4"):
        checks.fitted(data.between(0, 3))
    with pytest.raises(InputError, match=r"'log\(x\)' is undefined"):
        checks.fitted(data, expressions=["log(x)"])
    with pytest.raises(InputError, match="Unknown derivative"):
        checks.fitted(data, "backward")


def test_a_constant_that_far_variables_stand_in_for_is_named():
    """The oscillator about (20, 36) has a constant of −3 in dx/dt, too weak to be kept."""
    rng, step = np.random.default_rng(0), np.array([[-1.0, 0.64], [-2.0, -1.0]]) * 0.05
    states = np.zeros((6000, 2))
    for k, kick in enumerate(0.2 * rng.standard_normal((5999, 2))):
        states[k + 1] = states[k] + step @ states[k] + kick

    def warnings(centre):
        data = Trajectories.regular([states + centre], 0.05, "xy")
        return " ".join(checks.fitted(data, "forward", degree=1).warnings)

    assert "the constant (left out" in warnings([20, 36])
    assert not warnings([0, 0])


def test_the_noise_search_ends_when_two_fits_each_beat_the_other():
    judged = []

    class Fickle(FormSearch):
        def _pruned(self, fit):
            judged.append(self._fit({(0, 1 - len(judged) % 2): 1.0}))
            assert len(judged) < 100, "the search goes round in circles"
            return judged[-1]

        def _score(self, fit, tails):
            return -next((k + 1 for k, other in enumerate(judged) if other is fit), 0)

    x, noise = np.random.default_rng(0).standard_normal((2, 500))
    objective = Variance(np.array([x**0, x]), (1 + x**2) * noise**2, np.zeros(500), 1e-4)
    assert len(Fickle(objective, np.ones(2)).squares([0, 1]).values) == 1
    assert len(judged) > 1
