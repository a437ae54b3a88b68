"""Many variables: each equation grows its own terms, and nothing is dense over all of them."""

import math
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks import networks
from benchmarks.many import terms_of
from hypersindy import HyperSINDy
from hypersindy.checks.gaussianity import alike
from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.projection import project
from hypersindy.errors import InputError
from hypersindy.model.fitted import FittedModel
from hypersindy.model.spec import LibrarySpec
from hypersindy.recipes.screening import screened_library, whole_rows
from hypersindy.search.screening.fit import fit_screened
from hypersindy.search.screening.shortlists import Offer
from hypersindy.systems.definitions import lorenz96


def screened(case, **library):
    data = Trajectories.regular([case.states], case.dt, case.names)
    return fit_screened(data, Offer.of(LibrarySpec(**library), case.names, ())).model


def drift_terms(ode):
    return [{ode.library.names[j] for j in np.flatnonzero(row)} for row in ode.mean]


@pytest.fixture(scope="module")
def ring():
    case = networks.lorenz96(32, seed=0, rows=2000)
    return case, HyperSINDy().fit(case.states, t=case.dt, feature_names=case.names)


def test_a_ring_is_found_through_both_kinds_of_noise(ring):
    case, model = ring
    assert terms_of(model) == case.terms and not model.warnings_
    assert len(model.get_feature_names()) == 1 + 3 * 32  # of 6,545
    assert np.sqrt(model.diffusion(case.states[0])) == pytest.approx(np.eye(32), abs=0.15)
    assert model.sensor_noise_ == pytest.approx(0.05 * case.states.std(axis=0), rel=0.1)
    assert np.array_equal(model.couplings_ > 0, case.links | np.eye(32, dtype=bool))
    assert model.skill_["long_ratio"] < 0.5


def test_equations_of_one_shape_are_printed_once(ring, capsys):
    ring[1].print()
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) < 25 and lines[0].startswith("32 equations of 1 shape.")
    (line,) = (line for line in lines if line.startswith("  x[i-1] x[i-2] "))
    assert list(map(float, line.split()[2::2])) == pytest.approx([-1, -1], abs=0.1)


def test_the_couplings_are_saved(ring, tmp_path):
    ring[1].save(tmp_path / "model.safetensors")
    assert np.array_equal(HyperSINDy.load(tmp_path).couplings_, ring[1].couplings_)


def test_products_are_found_where_no_variable_alone_gives_a_hint():
    case = networks.triads(12, seed=0, rows=3000)
    assert drift_terms(screened(case).ode) == case.terms


def test_forced_and_forbidden_terms_hold_though_the_library_is_never_built():
    case = networks.lorenz96(8, seed=0, sensor=0, rows=1000)
    found = drift_terms(screened(case, force={"x0": ["x3^2 x5"]}, forbid={"x1": ["x0 x2"]}).ode)
    assert found[0] == case.terms[0] | {"x3^2 x5"} and "x0 x2" not in found[1]
    with pytest.raises(InputError, match="no term 'x5 x3'"):
        screened(case, force={"x0": ["x5 x3"]})


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(0, 3), st.integers(0, 2), st.sets(st.sampled_from(["a", "a b", "b2"])))
def test_the_outline_knows_every_term_of_the_whole_library(degree, frequencies, angles):
    names = ["a", "a b", "b2", "c"]
    spec = LibrarySpec(degree, frequencies=frequencies, angles=dict.fromkeys(angles, math.tau))
    whole = spec.build(names, ["u"])
    outline = replace(spec, force={"a": whole.names}).outline(names, ["u"])
    assert set(outline.terms) == set(whole.terms) and spec.counts(whole.symbols)[-1] == len(whole)


def test_noise_that_grows_and_noise_that_is_shared():
    def kicks(x, rng):
        own, shared = rng.standard_normal(12), rng.standard_normal()
        return np.append(0.6 * own[:8] + 0.8 * shared, 0.4 * x[8:] * own[8:])

    x = networks.path(lambda x: 1 - x, np.ones(12), kicks, 0.02, 6000, np.random.default_rng(0), 1)
    case = replace(networks.relaxing(12, 0, rows=10), states=x, dt=0.02)
    ode, state = screened(case).ode, np.linspace(0.6, 1.7, 12)
    expected = np.diag(np.append(np.full(8, 0.36), (0.4 * state[8:]) ** 2))
    expected[:8, :8] += 0.64
    assert ode.law.count == 13 and ode.diffusion(state) == pytest.approx(expected, abs=0.07)


def test_too_few_rows_are_named_and_give_no_false_links():
    fit = screened(case := networks.relaxing(30, seed=0, rows=600))
    assert all(found <= true for found, true in zip(drift_terms(fit.ode), case.terms, strict=True))
    assert "too few" in " ".join(fit.warnings)


def test_written_equations_share_a_constant_and_the_rest_is_screened():
    case = networks.lorenz96(17, seed=0, sensor=0, rows=1500)
    text = "\n".join(f"d{name}/dt = F - {name} + ..." for name in case.names)
    model = HyperSINDy(known=text).fit(case.states, t=case.dt, feature_names=case.names)
    assert terms_of(model) == case.terms
    assert model.parameters_["F"] == pytest.approx(8, abs=3 * model.parameters_stderr_["F"])
    assert model.parameters_stderr_["F"] < 0.1


def test_the_papers_recipe_gets_each_equations_own_terms():
    case = networks.lorenz96(8, seed=0, sensor=0, rows=1000)
    data = Trajectories.regular([case.states], case.dt, case.names)
    spec = LibrarySpec(**screened_library(data, LibrarySpec())[0].plain())
    names = np.array((library := spec.build(case.names)).names)
    assert [set(names[row]) for row in spec.constraints(library)[0]] == case.terms


def test_scattered_empty_cells_are_filled_and_an_empty_column_is_named():
    x = np.tile(np.arange(200.0)[:, None], 50)
    x[1:-1][np.random.default_rng(0).random((198, 50)) < 0.03] = np.nan
    data = Trajectories.regular([x], 1.0, [f"x{i}" for i in range(50)])
    assert whole_rows(data).states[:, 7].tolist() == list(range(200))
    data.points[:, 7] = np.nan
    with pytest.raises(InputError, match="100% of 'x7'"):
        whole_rows(data)


def test_many_sources_of_one_law_learn_it_together():
    rng = np.random.default_rng(0)
    skewed, flat = rng.exponential(size=(2000, 20)) - 1, rng.uniform(-1.7, 1.7, (2000, 20))
    groups = alike(np.hstack([skewed, flat, rng.standard_normal((2000, 20))]), 2)
    assert sorted(group.tolist() for group in groups) == [[*range(20)], [*range(20, 40)]]


def test_a_model_of_many_variables_is_never_dense(tmp_path):
    """Its loadings would take 650 MB."""
    ode, state = lorenz96(noise=1, dim=300).truth, np.linspace(0, 5, 300)
    tracemalloc.start()
    model = HyperSINDy.from_model(FittedModel(ode, "auto", "forward"))
    model.save(tmp_path / "model.safetensors")
    module = {}
    exec(model.to_numpy(), module)
    paths = [
        simulate(state, [0, 0.01], noise=False) for simulate in (model.simulate, module["simulate"])
    ]
    readings = project(ode, state[None], np.ones((1, 300)), np.zeros((1, 300)))[0]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert paths[0] == pytest.approx(paths[1][0]) and readings == pytest.approx(1, rel=1e-6)
    assert peak < 5e7 and (tmp_path / "model.safetensors").stat().st_size < 2e5


def test_products_that_look_like_sums_are_named():
    case = networks.competitors(20, 0, rows=3000)
    model = HyperSINDy().fit(case.states, t=case.dt, feature_names=case.names)
    said = " ".join(model.warnings_)
    wrong = [n for n, a, b in zip(case.names, terms_of(model), case.terms, strict=True) if a != b]
    assert "from a sum" in said and np.mean([f"d{n}/dt" in said for n in wrong]) > 0.8


def test_decays_that_are_too_weak_to_keep_do_not_pass_for_dense_couplings():
    case = networks.relaxing(20, 0, rows=600)
    model = HyperSINDy().fit(case.states, t=case.dt, feature_names=case.names)
    assert np.count_nonzero(model.couplings_ - np.diag(np.diag(model.couplings_))) == 0
