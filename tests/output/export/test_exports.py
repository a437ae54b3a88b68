import ast
import re
from dataclasses import replace

import numpy as np
import pytest
import sympy
import torch
import torchsde

from benchmarks.api import disagreement
from hypersindy import HyperSINDy
from hypersindy.dynamics.simulation import simulate
from hypersindy.language.expression import NUMPY_FUNCTIONS
from hypersindy.model.fitted import FittedModel
from hypersindy.model.spec import LibrarySpec
from hypersindy.output.export import latex, numpy_source, symbolic
from hypersindy.output.export.torch_sde import TorchSDE
from tests.dynamics.examples import (
    ODD_NAMES,
    epidemic,
    equation,
    every_kind,
    everything,
    geometric_brownian,
    heater,
    joint,
    logistic_map,
    odd,
    ornstein_uhlenbeck,
    sensed,
    square_root,
)


def of_an_equation(export):
    return lambda ode: export(FittedModel(ode, "auto", "forward"))


to_latex, to_numpy, to_sympy = map(
    of_an_equation, (latex.to_latex, numpy_source.to_numpy, symbolic.to_sympy)
)
FORMULAS = [
    f"-{name}(pi*x/4{', 0.5' * (name in ('min', 'max'))})^2 + 2^-x" for name in NUMPY_FUNCTIONS
]
CASES = {
    "every kind": every_kind(),
    "joint": joint(every_kind()),
    "functions": equation(
        {"x": dict.fromkeys(FORMULAS, 1.5)}, spec=LibrarySpec(0, expressions=FORMULAS)
    ),
    "roots": epidemic(),
    "empty": equation({"x": {}}),
    **{f"name {k}": odd(name) for k, name in enumerate(ODD_NAMES)},
}


def module_of(ode):
    namespace = {}
    exec(to_numpy(ode), namespace)
    return namespace


@pytest.mark.parametrize("ode", CASES.values(), ids=CASES)
def test_every_export_has_the_models_drift_and_diffusion(ode):
    point = np.random.default_rng(0).uniform(0.5, 1.5, len(ode.library.symbols))
    x, u = np.split(point, [len(ode.variables)])
    module, exact = module_of(ode), to_sympy(ode)
    values = dict(zip(exact.variables + exact.inputs, point, strict=True))
    sde, t, y = TorchSDE(ode, lambda t: u), torch.tensor(0.0), torch.tensor(x[None])
    g = sde.g(t, y)[0]
    for drift, diffusion in [
        (module["drift"](x, u), module["diffusion"](x, u)),
        (list(exact.drift.subs(values)), exact.diffusion.subs(values).tolist()),
        (sde.f(t, y)[0].numpy(), (g @ g.T).numpy()),
    ]:
        np.testing.assert_allclose(np.array(drift, dtype=float), ode.drift(point))
        np.testing.assert_allclose(np.array(diffusion, dtype=float), ode.diffusion(point))
    assert module["VARIABLES"] == [s.name for s in exact.variables] == list(ode.variables)


@pytest.mark.parametrize(
    "ode",
    [ornstein_uhlenbeck(), geometric_brownian(), every_kind()],
    ids=["additive", "multiplicative", "shared, skewed and forced"],
)
def test_torchsde_and_the_numpy_module_agree_with_simulate(ode):
    t, starts = np.array([0, 0.2, 0.5]), np.ones((3000, len(ode.variables)))
    u = (lambda time: np.array([np.cos(5 * time)])) if ode.library.inputs else None
    ours = simulate(ode, starts, t, np.random.default_rng(0), inputs=u).states[:, 1:]
    sde = TorchSDE(ode, u)
    noise = torchsde.BrownianInterval(0, 0.5, (3000, ode.law.count), torch.float32, entropy=1)
    y0 = torch.tensor(starts, dtype=torch.float32)
    theirs = torchsde.sdeint(sde, y0, t.tolist(), noise, method="euler", dt=ode.dt)
    assert disagreement(ours, theirs.transpose(0, 1).numpy()[:, 1:]) < 4
    plain = module_of(ode)["simulate"](starts[0], t, 3000, u, seed=2)[:, 1:]
    assert disagreement(ours, plain) < 4
    assert disagreement(ours, 1.2 * plain) > 4


def test_the_numpy_module_needs_only_numpy_and_says_what_it_loses():
    tree = ast.parse(to_numpy(every_kind()))
    imports = [ast.unparse(n) for n in ast.walk(tree) if isinstance(n, ast.Import | ast.ImportFrom)]
    assert imports == ["import numpy as np"]
    assert "not Gaussian" in ast.get_docstring(tree)
    assert "not Gaussian" not in to_numpy(ornstein_uhlenbeck())


def test_sympy_gives_ordinary_symbols():
    x, sde = sympy.Symbol("x"), to_sympy(geometric_brownian(0.25))
    assert sde.drift[0] == 0.3 * x
    assert sde.amplitudes[0] == 0.4 * x


def test_latex_is_the_printed_equation():
    spec = LibrarySpec(2, expressions=["1 - theta"])
    drift = {"theta": {"x1^2": -1.5e-9, "1 - theta": 2}, "x1": {}}
    ode = equation(drift, [{"x1": {"1": 3, "theta": -1}}], spec=spec)
    assert to_latex(ode).splitlines()[1:3] == [
        r"\frac{d{\theta}}{dt} &= -1.5 \times 10^{-9}\,x_{1}^{2} + 2\,\left(1 - \theta\right) \\",
        r"\frac{d{x_{1}}}{dt} &= \left(3 - 1\,\theta\right)\,w_{1} \\",
    ]


@pytest.mark.parametrize("name", [*ODD_NAMES, "a_b_c", "θ_max", "}{^~&#"])
def test_names_stay_text_in_latex(name):
    ode = odd(name)
    ours = set(
        re.findall(r"\\[a-zA-Z]+", to_latex(odd("x y")) + sympy.latex(to_sympy(odd("x y")).drift))
    )
    for text in (to_latex(ode), sympy.latex(to_sympy(ode).drift)):
        commands = set(re.findall(r"\\[a-zA-Z]+", text.replace("\\\\", " ")))
        assert commands <= ours | {r"\backslash", r"\wedge", r"\sim", r"\lambda", r"\theta"}
        assert not re.search(r"(?<!\\)[$%#]|<\w", text)
        depth = np.cumsum([(c == "{") - (c == "}") for c in re.sub(r"\\.", "", text)])
        assert depth.min() == depth[-1] == 0


@pytest.mark.parametrize("x", [0.7, -0.2], ids=["inside", "beyond the root"])
def test_exports_hold_seasons_delays_constants_and_hidden_variables(x):
    model, state, t = HyperSINDy.from_model(everything()), np.array([x, 0.3]), 4.0
    u = np.sqrt(t - 1.5)
    drift = [
        -x + 0.3 + 4 * u / (2.013 + u) + 0.25 * x * np.cos(np.pi * t / 6),
        -0.6 + 0.5 * np.sin(np.pi * t / 6) - 0.1 * u,
    ]
    diffusion = 0.25 * np.diag([0.25 * max(x + 0.125 * x**2, 0), 9])
    module, exact = {}, model.to_sympy()
    exec(model.to_numpy(), module)
    values = dict(zip((*exact.variables, *exact.inputs, exact.time), [*state, u, t], strict=True))
    with pytest.warns(UserWarning, match="bounds"):
        sde = model.to_torchsde(np.sqrt)
    y = torch.tensor(state[None], requires_grad=True)
    g = sde.g(torch.tensor(t), y)[0]
    for found in [
        (model.drift(state, u, t=t), model.diffusion(state, u, t=t)),
        (module["drift"](state, u, t), module["diffusion"](state, u, t)),
        (list(exact.drift.subs(values)), exact.diffusion.subs(values).tolist()),
        (sde.f(torch.tensor(t), y)[0].tolist(), (g @ g.T).tolist()),
    ]:
        np.testing.assert_allclose(np.array(found[0], dtype=float), drift)
        np.testing.assert_allclose(np.array(found[1], dtype=float), diffusion)
    assert exact.delays == {sympy.Symbol("u"): 1.5}
    assert torch.autograd.grad(g.sum(), y)[0].isfinite().all()


def test_the_numpy_module_simulates_seasons_delays_and_bounds():
    model, module, t = HyperSINDy.from_model(everything()), {}, np.array([2.0, 3.0, 5.0])
    exec(model.to_numpy(), module)
    ours = model.simulate([1, -2], t, np.square, n_paths=1500, seed=0)[:, 1:]
    theirs = module["simulate"]([1, -2], t, 1500, np.square, seed=1)[:, 1:]
    assert disagreement(ours, theirs) < 4
    assert theirs[..., 0].min() >= 0
    exec(HyperSINDy.from_model(heater()).to_numpy(), module)
    path = module["simulate"]([0], [0, 15, 25], u=lambda time: float(time >= 0))[0, :, 0]
    np.testing.assert_allclose(path, [0, 0, 10 * (1 - np.exp(-1))], atol=0.02)


@pytest.mark.parametrize("held", [False, True])
def test_by_keyword_the_numpy_module_gives_the_estimators_paths(held):
    ode = equation({"x": {"x": -1, "u": 2}}, [{"x": {"1": 9}}], inputs=["u"], dt=0.1)
    ode = replace(ode, bounds=np.array([[0.0], [1.5]]), continuous=False, held_inputs=held)
    ode = sensed(ode, [0], delay=0.2)
    model, module = HyperSINDy.from_model(FittedModel(ode, "auto", "")), {}
    exec(model.to_numpy(), module)
    t = np.arange(0, 4, 0.2)
    for options in (
        {"u": np.sin, "n_paths": 30},
        {"u": np.cos(3 * t), "u_past": [4, -2, 3, 1], "n_paths": 30},
        {"u": np.cos, "u_past": [4, -2, 3, 1], "n_paths": None, "step": 0.05},
        {"u": np.cos(t), "noise": False, "n_paths": None},
        {"u": np.sin, "x0": [[0.1], [1.0]]},
    ):
        options = {"x0": [0.5], "t": t, "seed": 1} | options
        ours, theirs = model.simulate(**options), module["simulate"](**options)
        np.testing.assert_allclose(theirs, ours, atol=1e-12, strict=True)
    third = module["simulate"]([0.5], t, np.sin, n_paths=3, seed=1)
    assert (third == module["simulate"]([0.5], t, 3, np.sin, 1)).all()


def test_the_numpy_module_keeps_edges_and_totals():
    paths = module_of(epidemic())["simulate"]([0.96, 0.04, 0], np.arange(60.0), 200, seed=0)
    assert paths[..., :2].min() == 0
    np.testing.assert_allclose(paths.sum(axis=-1), 1, atol=1e-12)
    assert module_of(square_root(0.1, 2))["simulate"]([0.1], range(9), 200, seed=0).min() == 0


def test_latex_spells_the_newer_parts_as_mathematics():
    text = latex.to_latex(everything())
    for part in (
        r"\frac{d{F_{x}}}{dt} &=",
        r"\frac{u(t - 1.5)}{K + u(t - 1.5)}",
        r"\sin{\left(\frac{\pi t}{6} \right)}",
        r"0.5\,\sqrt{0.125 x^{2} + x}\,w_{1}",
        r"K &= 2.013 \pm 0.031",
    ):
        assert part in text
    assert r"x[k + 1] &= 3.7\,x[k] - 3.7\,x[k]^{2}" in to_latex(logistic_map())
