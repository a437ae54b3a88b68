import ast
import re

import numpy as np
import pytest
import sympy
import torch
import torchsde

from benchmarks.api import disagreement
from hypersindy.dynamics.simulation import simulate
from hypersindy.output.export.latex import to_latex
from hypersindy.output.export.numpy_source import to_numpy
from hypersindy.output.export.symbolic import to_sympy
from hypersindy.output.export.torch_sde import TorchSDE
from hypersindy.terms.expression import NUMPY_FUNCTIONS
from hypersindy.terms.spec import LibrarySpec
from tests.dynamics.examples import (
    ODD_NAMES,
    equation,
    every_kind,
    geometric_brownian,
    joint,
    odd,
    ornstein_uhlenbeck,
)

FORMULAS = [f"-{name}(pi*x/4)^2 + 2^-x" for name in NUMPY_FUNCTIONS]
CASES = {
    "every kind": every_kind(),
    "joint": joint(every_kind()),
    "functions": equation(
        {"x": dict.fromkeys(FORMULAS, 1.5)}, spec=LibrarySpec(0, expressions=FORMULAS)
    ),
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
    module, symbolic = module_of(ode), to_sympy(ode)
    values = dict(zip(symbolic.variables + symbolic.inputs, point, strict=True))
    sde, t, y = TorchSDE(ode, lambda t: u), torch.tensor(0.0), torch.tensor(x[None])
    g = sde.g(t, y)[0]
    for drift, diffusion in [
        (module["drift"](x, u), module["diffusion"](x, u)),
        (list(symbolic.drift.subs(values)), symbolic.diffusion.subs(values).tolist()),
        (sde.f(t, y)[0].numpy(), (g @ g.T).numpy()),
    ]:
        np.testing.assert_allclose(np.array(drift, dtype=float), ode.drift(point))
        np.testing.assert_allclose(np.array(diffusion, dtype=float), ode.diffusion(point))
    assert module["VARIABLES"] == [s.name for s in symbolic.variables] == list(ode.variables)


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
    noise = torchsde.BrownianInterval(0, 0.5, (3000, len(sde.noise)), torch.float32, entropy=1)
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
