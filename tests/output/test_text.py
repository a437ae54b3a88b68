from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hypersindy import HyperSINDy
from hypersindy.errors import InputError
from hypersindy.language.reader import read_equations
from hypersindy.model.constants import Key
from hypersindy.model.fitted import FittedModel
from hypersindy.model.sources import IndependentSources
from hypersindy.model.spec import LibrarySpec
from hypersindy.model.written import with_candidates, written_model
from hypersindy.output.printing import describe
from tests.dynamics import examples
from tests.dynamics.examples import ODD_NAMES, equation, estimator

RELEASED = Path(__file__).parents[1] / "released"
FLU = """dS/dt = -b*S*I/763; dI/dt = b*S*I/763 - g*I; dB/dt = g*I - r*B
    in_bed ~ negbinomial(B)  # boys
    S(0) = 762; I(0) = 1; B(0) = 0; R0 = b/g; b > 0"""


def flu():
    ode = written_model(read_equations(FLU, ["in_bed"]), 1.0, {"b": 2.3, "g": 0.9, "r": 0.55})
    errors = {"b": 0.1, "g": 0.05, "r": 0.02, "R0": 0.25}
    ode = ode.with_values({Key("sensor", 0): 1 / 40})
    return FittedModel(ode, "auto", "filter", parameter_stderr=errors, log_likelihood=-61.153)


def mended():
    """A written model to which a fit has added a term, a source, a dead time and two spreads."""
    text = "rate = V*x/(K + x); dx/dt = u - rate + ...; dy = (x - y)*dt + s*dW1"
    read = read_equations(text, ["x", "rate", "u"])
    ode = written_model(read, 0.25, {"V": 2, "K": 0.5, "s": 0.1})
    ode, _ = with_candidates(ode, read, LibrarySpec(2))
    found = {
        Key("drift", 0, ode.library.names.index("x^2")): -0.05,
        Key("noise", 0, 0, source=1): 0.6,
        Key("delay", 0): 1.5,
        Key("sensor", 0): 0.04,
        Key("sensor", 1): 0.01,
    }
    ode = replace(ode.with_values(found), law=IndependentSources.gaussian(2))
    return FittedModel(ode, "auto", "filter", stderr=np.abs(ode.mean) / 10)


def named(name):
    return equation({"x": {"x": -1, name: 2}}, inputs=[name], held_inputs=True)


MODELS = [
    *map(estimator, [examples.every_kind(), examples.joint(examples.every_kind())]),
    *map(estimator, [examples.epidemic(), examples.logistic_map(), equation({"x": {}})]),
    *(estimator(examples.odd(name)) for name in (*ODD_NAMES, "t", "dt", "W1", "pi", "sin")),
    *(estimator(named(name)) for name in ("exposure", "min", "change", "t")),
    *map(HyperSINDy.from_model, [examples.everything(), examples.heater(), flu(), mended()]),
    HyperSINDy.from_model(examples.tracked_mass()),
    *map(HyperSINDy.load, sorted(RELEASED.glob("**/files/*.safetensors"))),
]


@pytest.mark.parametrize("model", MODELS, ids=range(len(MODELS)))
def test_the_text_gives_the_same_model_again(model):
    again = HyperSINDy.from_text(model.to_text(), dt=model.dt_)
    for name in ("variables_", "measured_", "inputs_", "delays_", "continuous_"):
        assert getattr(again, name) == getattr(model, name)
    rng, ours, theirs = np.random.default_rng(0), model._model.ode, again._model.ode
    x, t = rng.random((20, len(model.variables_))), 20 * rng.random(20)
    u = rng.random((20, len(model.inputs_))) if model.inputs_ else None
    for method in ("drift", "diffusion"):
        expected = getattr(model, method)(x, u, t=t)
        assert getattr(again, method)(x, u, t=t) == pytest.approx(expected, rel=1e-12, abs=1e-14)
    np.testing.assert_allclose(theirs.readings(x), ours.readings(x), rtol=1e-12)
    assert (theirs.held_inputs, theirs.exposure) == (ours.held_inputs, ours.exposure)
    np.testing.assert_equal(theirs.bounds, ours.bounds)
    assert ("learned law" in model.to_text()) == (not ours.law.is_gaussian)
    assert again.to_text() == HyperSINDy.from_text(again.to_text(), dt=model.dt_).to_text()


@pytest.mark.parametrize("model", [examples.heater(), FittedModel(examples.epidemic(), "", "")])
def test_the_text_gives_the_same_paths(model):
    model, t = HyperSINDy.from_model(model), np.arange(40.0)
    again = HyperSINDy.from_text(model.to_text(), dt=model.dt_)
    inputs = ([0.0], t, np.sign(np.sin(t))) if model.inputs_ else ([0.96, 0.04, 0], t)
    paths = model.simulate(*inputs, n_paths=20, seed=1)
    assert again.simulate(*inputs, n_paths=20, seed=1) == pytest.approx(paths, abs=1e-6)


def test_a_model_that_no_text_could_hold_is_refused():
    ode = equation({name: {} for name in "abcdefghij"}, spec=LibrarySpec(5))
    with pytest.raises(InputError, match="too many for a text"):
        estimator(ode.with_dense(ode.mean + 1)).to_text()


def test_the_users_own_names_and_form_are_kept():
    assert HyperSINDy.from_model(mended()).to_text().splitlines()[1:] == [
        "u(t - 1.5)",
        "rate = V*x/(K + x)",
        "dx = (u(t - 1.5) - rate - 0.05*x^2)*dt + 0.3*dW2",
        "dy = (x - y)*dt + s*dW1",
        "x ~ normal(x, 0.2)",
        "rate ~ normal(rate, 0.1)",
        "V = 2",
        "K = 0.5",
        "s = 0.1",
    ]


def test_a_written_model_is_printed_with_its_constants_and_what_was_found(capsys):
    for model in flu(), mended():
        HyperSINDy.from_model(model).print()
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert {
        "dI/dt = b*S*I/763 - g*I",
        "in_bed ~ negbinomial(B, 40)",
        "b 2.3 (0.1) 2.104 to 2.496",
        "R0 2.556 (0.25)",
        "Log-likelihood: -61.15",
        "dx/dt x^2 -0.05 (0.005)",
    } <= set(lines)


def test_paths_begin_at_time_zero_as_the_text_says():
    model = HyperSINDy.from_text("dx/dt = -x; x(0) = 2; y ~ normal(3*x, 0.1)", dt=0.1)
    t = np.array([1.0, 2.5])
    assert model.simulate(None, t)[:, 0] == pytest.approx(2 * np.exp(-t), rel=1e-5)
    read = model.simulate(None, t, n_paths=2000, measured=True)[..., 0]
    assert read.mean(axis=0) == pytest.approx(6 * np.exp(-t), abs=0.01)
    assert read.std(axis=0) == pytest.approx([0.1, 0.1], rel=0.06)
    band = model.forecast(None, t, quantiles=[0.025, 0.975], n_paths=4000)[:, 1, 0]
    assert band == pytest.approx(6 * np.exp(-2.5) + np.array([-0.196, 0.196]), abs=0.015)
    with pytest.raises(InputError, match="no start for y"):
        HyperSINDy.from_text("dx/dt = y; dy/dt = 1; x(0) = 0", dt=1).simulate(None, t)


def test_a_dose_on_the_first_row_counts_once():
    model = HyperSINDy.from_text("dA/dt = 0; A += dose; A(0) = 0", dt=1)
    for x0, t in (None, [0, 1, 2]), (None, [3, 4, 5]), ([0], [3, 4, 5]):
        assert model.simulate(x0, t, [5, 0, 2])[:, 0].tolist() == [5, 5, 7]


def test_counts_of_a_change_are_drawn_by_their_law():
    model = HyperSINDy.from_text("dS/dt = -6; S(0) = 99; n ~ poisson(-change(S))", dt=1)
    counts = model.simulate(None, [1, 3], n_paths=3000, measured=True)[..., 0]
    assert (counts == counts.round()).all()
    assert [*counts.mean(axis=0), *counts.var(axis=0)] == pytest.approx([6, 12] * 2, rel=0.08)


def test_every_export_follows_the_clock_the_doses_and_the_channels():
    import sympy
    import torch

    text = """dA/dt = -k*A; dC/dt = k*A - 0.2*C + 0.1*t; A += 2*dose; A(0) = 1; C(0) = 0
        y ~ lognormal(C/k, 0.1); n ~ poisson(change(C)); k = 3e4"""
    model, module = HyperSINDy.from_text(text, dt=0.5), {}
    t, doses, x = np.arange(6) / 2, [1, 0, 0, 2, 0, 0], np.array([1.0, 2.0])
    exec(model.to_numpy(), module)
    stiff = module["simulate"](module["start"]([0]), t, doses)[0]
    assert stiff == pytest.approx(model.simulate(None, t, doses), abs=1e-3)
    assert module["measured"](x, [0], 0, before=x / 4) == pytest.approx([2 / 3e4, 1.5])
    expected, sde = model.drift(x, [0], t=4), model.to_sympy()
    assert expected == pytest.approx([-3e4, 3e4])
    at = dict(zip((*sde.variables, sde.time), (*x, 4), strict=True))
    assert list(sde.drift.subs(at)) == pytest.approx(expected)
    assert sde.measured["y"].subs(at) == pytest.approx(2 / 3e4)
    assert sde.doses == {sympy.Symbol("A"): 2 * sympy.Symbol("dose")}
    with pytest.warns(UserWarning, match="doses"):
        drift = model.to_torchsde(lambda _: [0]).f(torch.tensor(4.0), torch.tensor(x[None]))
    assert drift[0].tolist() == pytest.approx(expected)


def test_latex_keeps_the_written_form():
    lines = HyperSINDy.from_model(mended()).to_latex().replace(r"\,", " ").splitlines()
    assert lines[1] == r"\mathrm{rate} &= \frac{V x}{K + x} \\"
    assert lines[3] == r"d{y} &= \left(x - y\right) dt + s dW_{1} \\"
    assert lines[4] == r"x &\sim \mathrm{normal}\left(x, 0.2\right) \\"
    assert r"\mathrm{R0}" not in (text := HyperSINDy.from_model(flu()).to_latex())
    assert r"R_{0} &= 2.556 \pm 0.25" in text


FORMULAS = st.recursive(
    st.sampled_from(
        ["x", "y", "`a b`", "k", "t", "u(t - 1)", "pi", "0", "2", "0.5", "1e-7", "1e300"]
    ),
    lambda inner: st.one_of(
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*/^"), inner),
        st.builds("{}({})".format, st.sampled_from(["-", "sqrt", "exp", "sign", "log"]), inner),
        st.builds("max({}, {})".format, inner, inner),
    ),
    max_leaves=6,
)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@settings(max_examples=30, derandomize=True, deadline=None)
@given(FORMULAS, FORMULAS, FORMULAS)
def test_any_text_is_refused_or_has_the_drift_that_it_spells(drift, noise, mean):
    text = f"dx = {drift}*dt + {noise}*dW1; dy/dt = 1; d`a b`/dt = 0; u(t - 1); k = 0.7"
    text += f"; z ~ normal({mean}, 1)"
    try:
        model = HyperSINDy.from_text(text, dt=0.1)
    except InputError:
        return
    again, values = HyperSINDy.from_text(model.to_text(), dt=0.1), {"x": 0.3, "y": 1.7, "a b": 2.0}
    assert model.to_latex().count("{") == model.to_latex().count("}")
    assert describe(model._model).startswith("dx = ")
    expected = read_equations(text).equations[0].drift.value(values | {"u": 0.9, "t": 0.4})
    with np.errstate(all="ignore"):
        found = again.drift(values, [0.9], t=0.4)[0]
    # A term of the noise that has no value here spoils the drift's sum too.
    if np.isfinite(expected) and np.isfinite(found) and "1e300" not in drift:
        assert found == pytest.approx(expected, rel=1e-9, abs=1e-12)
