import copy
import json
import logging
import pickle
import random
import subprocess
import sys
from dataclasses import replace
from importlib import resources

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.utils.validation import check_is_fitted

from benchmarks.api import EXAMPLES, coverage, disagreement, forcing
from hypersindy import HyperSINDy, InputError
from hypersindy.cli.commands.train import train
from hypersindy.model.fitted import FittedModel
from hypersindy.output.saving import save_model
from tests.dynamics.examples import equation, every_kind

GAUSSIAN = {"hypernetwork": False}  # for speed, where the noise's law is beside the point
SHORT = {"epochs": 2, "hidden_dim": 8}
OSCILLATOR = EXAMPLES["forced_oscillator"]
DT = OSCILLATOR.dt
T = np.arange(5000) * DT
U = forcing(T)
X = OSCILLATOR.paths([[1, 0]], T, 1, np.random.default_rng(0))[0]
FRAME = pd.DataFrame({"time": T, "x (m)": X[:, 0], "v": X[:, 1]})


@pytest.fixture(scope="module")
def model():
    return HyperSINDy().fit(X, t=DT, u=U, feature_names=["x", "v", "u"])


@pytest.fixture(scope="module")
def paper():
    spec = {"expressions": ["tanh(x0)"], "forbid": {"x0": ["u0"]}, "settings": SHORT}
    return HyperSINDy("paper", 1, preset="lorenz_1", **spec).fit(X[:500], t=DT, u=U[:500])


def loaded(ode, folder, **fields):
    save_model(FittedModel(ode, "auto", "forward", **fields), folder)
    return HyperSINDy.load(folder)


@pytest.mark.parametrize(
    ("name", "substeps"), [("pendulum", 1), ("michaelis_menten", 10), ("forced_oscillator", 4)]
)
def test_exact_terms_and_honest_bands(name, substeps):
    example = EXAMPLES[name]
    (found,) = example.fits(substeps, 1, settings=GAUSSIAN)
    assert np.array_equal(found.coefficients() != 0, example.truth(found) != 0)
    np.testing.assert_allclose(found.coefficients(), example.truth(found), rtol=0.2)
    shares = coverage(replace(example, samples=500), found, substeps, origins=6, paths=300)
    assert 0.85 < np.nanmin(shares) <= np.nanmax(shares) < 0.95


def test_a_fit_tells_what_it_found(model, capsys):
    v, constant = (model.get_feature_names().index(name) for name in ("v", "1"))
    assert model.equations()[0] == "1 v"
    assert model.std_[1, constant] * DT**0.5 == pytest.approx(0.5, rel=0.03)
    assert abs(model.coefficients()[1, v] + 0.5) < 3 * model.stderr_[1, v] < 0.2
    assert (model.variables_, model.inputs_, model.dt_) == (["x", "v"], ["u"], DT)
    assert (model.warnings_, model.sensor_noise_) == ([], None)
    assert "Variables: x, v." in model.notes_
    assert model.sample_coefficients(7).shape == (7, 2, 20)
    model.print()
    assert f"dv/dt = {model.equations()[1]}\n" in capsys.readouterr().out
    assert model._repr_latex_() == f"$${model.to_latex()}$$"


def test_warnings_follow_the_equations(tmp_path, capsys):
    doubted = loaded(every_kind(), tmp_path, warnings=("Too coarse.",))
    doubted.print()
    assert capsys.readouterr().out.endswith("Warning: Too coarse.\n")
    assert "Warnings: 1" in doubted._repr_latex_()


@pytest.mark.parametrize(
    "given",
    [
        {"x": X, "t": T, "u": U[:, None]},
        {"x": FRAME, "u": pd.Series(U, name="u")},
        {"x": [X[:1500], X[1499:]], "t": DT, "u": [U[:1500], U[1499:]]},
        {"x": X[:-1], "t": DT, "x_dot": np.diff(X, axis=0) / DT, "u": U[:-1]},
    ],
    ids=["times", "frame", "unequal list", "derivatives"],
)
def test_every_form_of_the_data_gives_the_same_model(model, given):
    other = HyperSINDy(settings=GAUSSIAN).fit(**given)
    np.testing.assert_allclose(other.coefficients(), model.coefficients(), rtol=1e-3)
    assert model.score(**given) == pytest.approx(model.score(X, u=U))


def test_terms_can_be_forbidden_and_forced():
    chosen = HyperSINDy(degree=1, forbid={"x1": ["x1"]}, force={"x1": ["1"]}, derivative="forward")
    assert (chosen.fit(X, DT, u=U).coefficients()[1] != 0).tolist() == [True, True, False, True]


@pytest.mark.parametrize(("recipe", "settings"), [("auto", {"epochs": 2}), ("paper", SHORT)])
def test_fitting_leaves_no_trace(recipe, settings, tmp_path, monkeypatch, capfd, recwarn):
    def state():
        root = logging.getLogger()
        draws = random.getstate(), np.random.get_state()[1].tolist(), torch.get_rng_state().tolist()
        return draws, root.level, list(root.handlers), torch.get_num_threads()

    monkeypatch.chdir(tmp_path)
    before, x = state(), X[:1500].copy()
    HyperSINDy(recipe, 1, settings=settings).fit(x, DT, u=U[:1500])
    assert state() == before
    assert np.array_equal(x, X[:1500])
    assert (list(tmp_path.iterdir()), capfd.readouterr(), recwarn.list) == ([], ("", ""), [])


def test_scikit_learn_can_clone_check_and_search(model, paper):
    twin = clone(paper)
    assert twin.get_params() == paper.get_params()
    assert repr(HyperSINDy().set_params(degree=2)) == "HyperSINDy(degree=2)"
    check_is_fitted(model)
    for call in (check_is_fitted, HyperSINDy.coefficients, lambda m: m.simulate([0], [0, 1])):
        with pytest.raises(NotFittedError, match="not fitted"):
            call(twin)
    assert twin._repr_latex_() is None
    circle = np.column_stack([np.cos(T[:1000]), np.sin(T[:1000])])
    search = GridSearchCV(HyperSINDy(settings=GAUSSIAN), {"degree": [0, 1]}, cv=2).fit(circle, t=DT)
    assert search.best_params_ == {"degree": 1}
    assert search.best_score_ == pytest.approx(1, abs=1e-6)
    assert np.array_equal(pickle.loads(pickle.dumps(model)).predict(X, U), model.predict(X, U))


def test_drift_diffusion_and_score_match_the_true_system(model):
    true = np.column_stack(OSCILLATOR.drift(*X.T, U))
    np.testing.assert_allclose(model.predict(X, U), true, atol=0.4)
    np.testing.assert_allclose(model.diffusion([1, 2], 0), [[0, 0], [0, 0.25]], rtol=0.05)
    assert [part.shape for part in model.predict([X[:3], X[:5]], [U[:3], U[:5]])] == [
        (3, 2),
        (5, 2),
    ]
    explained = 1 - (0.25 / DT) / np.var(np.diff(X[:, 1]) / DT)
    assert model.score(X, u=U) == pytest.approx((1 + explained) / 2, abs=0.02)


def test_with_one_variable_a_vector_is_a_trajectory(tmp_path):
    decay = loaded(equation({"x": {"x": -1}}), tmp_path)
    assert decay.predict([1, 2]).tolist() == decay.predict([[1], [2]]).tolist() == [[-1], [-2]]
    assert [part.shape for part in decay.predict([T[:3], T[:5]])] == [(3, 1), (5, 1)]


def test_tables_are_read_by_name(model):
    turned = FRAME[["v", "time", "x (m)"]]
    assert np.array_equal(model.drift(turned, U), model.drift(X, U))
    assert np.array_equal(model.drift(turned.iloc[3], {"u": U[3]}), model.drift(X[3], U[3]))
    assert model.score(turned, u=U) == pytest.approx(model.score(X, u=U))


def test_simulate_takes_inputs_as_samples_or_a_function(model):
    t = T[:100]
    mean = model.simulate(X[0], t, forcing, noise=False)
    assert mean.shape == (100, 2)
    np.testing.assert_allclose(model.simulate(X[0], t, U[:100], noise=False), mean)
    fine = [model.simulate(X[0], t, u, noise=False, step=DT / 4) for u in (forcing, U[:100])]
    np.testing.assert_allclose(*fine, atol=1e-3)
    paths = model.simulate(X[0], t, forcing, n_paths=2000, seed=0)
    np.testing.assert_allclose(paths.mean(axis=0), mean, atol=0.04)
    assert np.array_equal(model.simulate(X[:3], t, forcing)[:, 0], X[:3])


@pytest.mark.parametrize("step", [None, 0.003])
@pytest.mark.parametrize(("held", "integral"), [(False, [0, 1, 0.5]), (True, [0, 0, 2])])
def test_sampled_inputs_are_joined_or_held_as_in_the_fit(held, integral, step, tmp_path):
    ode = equation({"x": {"u": 10}}, inputs=["u"], continuous=True, held_inputs=held)
    integrator, t, u = loaded(ode, tmp_path), [0.1, 0.2, 0.3], [0, 2, -3]
    path = integrator.simulate(0, t, u, step=step)
    np.testing.assert_allclose(path[:, 0], integral, atol=1e-9)
    assert integrator.score(path, t, u=u) == pytest.approx(1)


def test_a_tenth_of_the_step_keeps_mean_and_variance(tmp_path):
    flow = loaded(every_kind(continuous=True), tmp_path)
    whole, tenth = (
        flow.simulate([1, 1], [0, 0.1], np.cos, n_paths=2000, step=step)[:, 1:]
        for step in (None, 0.001)
    )
    assert disagreement(whole, tenth) < 4


def test_unseeded_draws_differ_but_repeat_with_the_script(model):
    twin = copy.deepcopy(model)
    first, second = model.sample_coefficients(), model.sample_coefficients()
    assert not np.array_equal(first, second)
    assert np.array_equal(twin.sample_coefficients(), first)


def test_blow_ups_are_counted_in_a_warning(tmp_path):
    explosive = loaded(equation({"x": {"x^2": 1}}), tmp_path)
    with pytest.warns(RuntimeWarning, match="1 of 2 paths blew up"):
        ends = explosive.simulate([1, -1], [0, 3])[:, -1, 0]
    np.testing.assert_allclose(ends, [np.nan, -0.25], rtol=0.01)
    with pytest.warns(RuntimeWarning, match="1,000 of 1,000"):
        explosive.forecast(1, [0, 3])


def test_inferred_noise_is_the_true_noise_row_for_row(model, paper):
    kicks = np.diff(X[:, 1]) - DT * OSCILLATOR.drift(*X.T, U)[1][:-1]
    noise = model.infer_noise(X, u=U)
    assert noise.shape == (5000, 1)
    assert abs(np.corrcoef(noise[:-1, 0], kicks)[0, 1]) > 0.99
    gappy = X.copy()
    gappy[100] = np.nan
    parts = model.infer_noise([gappy[:300], X[300:]], u=[U[:300], U[300:]])
    noise[[99, 100, 299]] = np.nan
    np.testing.assert_allclose(np.concatenate(parts), noise, atol=1e-5)
    assert np.isfinite(paper.infer_noise(X[:50], u=U[:50])).sum(axis=0).tolist() == [46] * 6


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.predict(X[:4].T, U[:2]), r"shape \(2, 4\), but expected \(\.\.\., 2\)"),
        (lambda m: m.predict(X, U[:9]), r"shape \(9,\), but expected \(5000, 1\)"),
        (lambda m: m.predict(FRAME[["time", "v"]], U), "lacks 'x'"),
        (lambda m: m.predict("x", 0), "real numbers"),
        (lambda m: m.predict(X), "inputs u"),
        (lambda m: m.score(X[:, :1], u=U), r"shape \(5000, 1\), but expected \(samples, 2\)"),
        (lambda m: m.simulate([1, 2, 3], T, U), r"shape \(3,\), but expected \(\.\.\., 2\)"),
        (lambda m: m.simulate(X[:3], T, U, n_paths=2), r"\(3, 2\), but expected \(2,\) or"),
        (lambda m: m.simulate([1, np.nan], T, U), "NaN"),
        (lambda m: m.simulate(X[0], DT, U), r"shape \(\), but expected \(times,\)"),
        (lambda m: m.simulate(X[0], pd.date_range("2020", periods=3), U), "seconds"),
        (lambda m: m.simulate(X[0], T[::-1], U), "rising"),
        (lambda m: m.simulate(X[0], T[:9], U), r"\(5000,\), but expected \(9, 1\)"),
        (lambda m: m.simulate(X[0], T, lambda t: [t, t]), r"\(2,\), but expected \(1,\)"),
        (lambda m: m.simulate(X[0], T, U, step=0), "step must be"),
        (lambda m: m.simulate(X[0], T, U, n_paths=10**9), "too many for memory"),
        (lambda m: m.forecast([X[:2]], T, U), r"shape \(1, 2, 2\), but expected \(2,\) or"),
        (lambda m: m.forecast(X[0], T, U, quantiles=[5, 95]), "from 0 to 1"),
        (lambda m: m.to_torchsde(U), "need their times"),
        (lambda m: m.set_params(degre=2), "Unknown parameter 'degre'"),
        (lambda m: HyperSINDy("best").fit(X, DT), "Unknown recipe"),
        (lambda m: HyperSINDy(preset="lorenz_1").fit(X, DT), "recipe='paper'"),
        (lambda m: HyperSINDy(settings={"beta": 1}).fit(X, DT), "hypernetwork"),
        (lambda m: HyperSINDy().fit(X.T, DT), r"\(2, 5000\); expected"),
    ],
)
def test_a_mistake_gets_what_was_given_and_what_was_expected(model, call, message):
    with pytest.raises(InputError, match=message):
        call(model)


def test_exports_say_what_they_lose(model, tmp_path, recwarn):
    model.to_sympy(), model.to_numpy(), model.to_torchsde(U, T)
    assert not [w for w in recwarn if "Gaussian" in str(w.message)]
    skewed = loaded(every_kind(), tmp_path)
    for export in (skewed.to_sympy, skewed.to_numpy, lambda: skewed.to_torchsde(np.cos)):
        with pytest.warns(UserWarning, match="not Gaussian"):
            export()
    with pytest.raises(InputError, match="holds no data"):
        skewed.figures()


def test_another_process_gets_identical_paths_without_the_framework(model, paper, tmp_path):
    script = """
import sys, numpy as np
from hypersindy import HyperSINDy
for name in ("auto", "paper"):
    model = HyperSINDy.load(name)
    paths = model.simulate([1, 0], np.arange(20) * 0.02, np.cos, n_paths=5, seed=3)
    np.savez(name + ".npz", mean=model.coefficients(), paths=paths)
assert not {"torch", "lightning", "hydra", "omegaconf", "wandb"} & set(sys.modules)
"""
    for fitted in (model, paper):
        fitted.save(tmp_path / fitted.recipe)
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    for fitted in (model, paper):
        theirs = np.load(tmp_path / f"{fitted.recipe}.npz")
        ours = fitted.simulate([1, 0], np.arange(20) * 0.02, np.cos, n_paths=5, seed=3)
        assert np.array_equal(theirs["mean"], fitted.coefficients())
        assert np.array_equal(theirs["paths"], ours)


def test_a_loaded_models_parameters_fit_it_again(paper, tmp_path):
    paper.save(tmp_path)
    again = clone(HyperSINDy.load(tmp_path)).fit(X[:500], t=DT, u=U[:500])
    assert np.array_equal(again.coefficients(), paper.coefficients())


@pytest.mark.parametrize(
    ("params", "words"),
    [
        ({}, ""),
        (
            {"recipe": "paper", "preset": "lorenz_1", "seed": 2, "settings": SHORT},
            "recipe=paper preset=lorenz_1 seed=2 recipe.epochs=2 recipe.hidden_dim=8",
        ),
    ],
    ids=["auto", "paper"],
)
def test_the_command_line_gives_the_same_model(params, words, tmp_path):
    np.save(tmp_path / "x.npy", X[:1500])
    place = [f"system.path={tmp_path}/x.npy", f"hydra.run.dir={tmp_path}/run"]
    assert train(["system=file", f"system.dt={DT}", "report=false", *place, *words.split()]) == 0
    results = json.loads((tmp_path / "run/results.json").read_text())
    ours, theirs = HyperSINDy(**params).fit(X[:1500], t=DT), HyperSINDy.load(tmp_path / "run")
    assert (results["mean"], results["std"]) == (ours.coefficients().tolist(), ours.std_.tolist())
    assert (results["terms"], results["warnings"]) == (ours.get_feature_names(), ours.warnings_)
    assert np.array_equal(*(m.simulate(X[0], T[:9], seed=1) for m in (ours, theirs)))


def test_the_package_is_marked_as_typed():
    assert resources.files("hypersindy").joinpath("py.typed").is_file()
