import numpy as np
import pytest

from hypersindy.dynamics.simulation import simulate
from hypersindy.errors import InputError
from hypersindy.language.reader import read_equations
from hypersindy.model.constants import Key
from hypersindy.model.spec import LibrarySpec
from hypersindy.model.written import complete_model, with_candidates, written_model


def test_terms_follow_the_named_constants():
    text = "dS/dt = -b*S*I/763; dI/dt = b*S*I/763 - g*I; R0 = b/g; S(0) = 763 - I0; b > 0; S > 0"
    model = written_model(read_equations(text, ["I"]), 1.0, {"b": 2.0})
    assert model.variables == ("I", "S")
    assert model.parameters == {"b": 2.0, "g": 1.0, "I0": 1.0}
    assert all(key.kind == "constant" for key in model.free)
    model = model.with_values({Key("constant", 0): 7.63, Key("constant", 1): 0.5})
    assert model.drift(np.array([10.0, 100.0])) == pytest.approx([5.0, -10.0])
    assert model.derived["R0"].evaluate((), parameters=model.parameters) == pytest.approx(15.26)
    assert model.starts[1].evaluate(()) == 762
    assert model.ranges == {"b": (0, np.inf)}
    assert model.bounds.tolist() == [[-np.inf, 0], [np.inf, np.inf]]


@pytest.mark.parametrize("dt", [0.01, 2.0])
def test_stated_noise_is_ito_at_any_step_and_a_source_is_shared(dt):
    model = complete_model("dx = -x*dt + 3*sqrt(x)*dW1; dy = -2*dW1 + y*dW2", dt)
    assert model.diffusion(np.array([4.0, 5.0])) == pytest.approx(np.array([[36, -12], [-12, 29]]))


def test_channels_come_with_their_laws_and_the_direct_ones_first():
    text = """dC/dt = k*x; dx/dt = -k*x; twice = 2*x; x += f*dose
        cases ~ negbinomial(p*change(C), 4); x ~ lognormal(x, s)"""
    read = read_equations(text, ["cases", "twice", "x", "dose"])
    model = written_model(read, 1.0, {"p": 0.5, "s": 0.1, "f": 3})
    assert [(c.name, c.law.name) for c in model.channels] == [
        ("x", "lognormal"),
        ("cases", "negbinomial"),
        ("twice", "normal"),
    ]
    centres, dispersions = model.readings(np.array([3.0, 0.0, 0.0, 10.0]))
    assert centres == pytest.approx([3, 5, 6])
    assert dispersions == pytest.approx([0.01, 0.25, 0])
    assert model.doses[0].evaluate([0, 0, 2.0]) == 6


def test_the_clock_dead_times_and_sampling_are_stated():
    model = complete_model("dx/dt = t*u(t - 2) + v; held(u, v); exposure(0.5)", 0.1)
    assert (model.inputs, model.held_inputs, model.exposure) == (("u", "v"), True, 0.5)
    assert model.numbers("delay", 2).tolist() == [2, 0]
    assert model.drift(np.array([0, 3.0, 1.0, 5.0])) == pytest.approx([16])


def test_a_tank_runs_dry_and_stays_so():
    times = np.linspace(0, 3, 31)
    model = complete_model("dh/dt = -sqrt(h)", 0.1)
    path = simulate(model, np.ones((1, 1)), times, None).states[0, :, 0]
    assert path == pytest.approx(np.maximum(1 - times / 2, 0) ** 2, abs=1e-4)


def test_dots_offer_what_an_equation_lacks_in_the_names_that_they_list():
    read = read_equations("dx/dt = v; dv/dt = -k*x + ...; dz/dt = ...(z)", ["x"])
    spec = LibrarySpec(
        2,
        expressions=["sign(v)", "x/(K + k)"],
        parameters={"K": 3, "k": 2},
        forbid={"v": ["x z", "v z", "z^2"]},
    )
    before = written_model(read, 0.1, spec.parameters)
    model, allowed = with_candidates(before, read, spec)
    offered = [{model.library.names[j] for j in np.flatnonzero(row)} for row in allowed]
    assert offered == [
        set(),
        {"1", "v", "z", "x^2", "x v", "v^2", "sign(v)", "x/(K + k)"},
        {"1", "z", "z^2"},
    ]
    assert model.parameters == {"k": 2, "K": 3}
    assert model.drift(np.ones(3)) == pytest.approx([1, -2, 0])


@pytest.mark.parametrize(
    ("text", "cause"), [("dx/dt = -x; dy/dt = x", "whole"), ("dx/dt = ...(x); dy/dt = x", "List")]
)
def test_an_expression_that_nothing_is_offered_is_refused(text, cause):
    read = read_equations(text, ["x"])
    with pytest.raises(InputError, match=cause):
        with_candidates(written_model(read, 1.0, {}), read, LibrarySpec(expressions=["sign(y)"]))


@pytest.mark.parametrize(
    ("given", "cause"),
    [({"parameters": {"K": 1}}, "Did you mean k"), ({"forbid": {"x": ["x"]}}, "both written and")],
)
def test_a_setting_that_contradicts_the_text_is_refused(given, cause):
    read = read_equations("dx/dt = -k*x", ["x"])
    with pytest.raises(InputError, match=cause):
        with_candidates(written_model(read, 1.0, {}), read, LibrarySpec(**given))


@pytest.mark.parametrize(
    ("text", "dt", "cause"),
    [
        ("dx/dt = -k*x + c", 1, "k has no value.*none either: c"),
        ("dx/dt = -x + ...", 1, "dots"),
        ("dx/dt = -x; y ~ normal(x)", 1, "spread has no value"),
        ("dx/dt = -x; y ~ negbinomial(x, 0)", 1, "cannot have this spread"),
        ("dx/dt = -x", None, "Give dt"),
        ("dx/dt = -x; dt = euler(0.1)", 1, "Euler steps of 0.1"),
    ],
)
def test_a_blank_is_named(text, dt, cause):
    with pytest.raises(InputError, match=cause):
        complete_model(text, dt)
