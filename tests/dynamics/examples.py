"""Small equations with known behaviour, for the tests."""

from dataclasses import replace

import numpy as np

from hypersindy import HyperSINDy
from hypersindy.dynamics.laws import Z_GRID, IndependentSources, JointSources, standardised
from hypersindy.dynamics.model import FittedModel
from hypersindy.dynamics.random_ode import RandomODE
from hypersindy.terms.spec import LibrarySpec

ODD_NAMES = [
    "speed (m/s)",
    "<b>$x$</b>",
    r"\input{f}%",
    'a\n\x1b[2J"""\'',
    "=1+1",
    "1",
    "lambda",
    "a`b",
]
LOGNORMAL = standardised(np.exp(0.5 * Z_GRID))


def equation(drift, sources=(), *, dt=0.01, inputs=(), spec=None, **fields):
    """From {variable: {term: mean}}, and one {variable: {term: std}} per source."""
    library = (spec or LibrarySpec(degree=2)).build(list(drift), inputs)
    table = np.zeros((1 + len(sources), len(drift), len(library)))
    for layer, entries in zip(table, [drift, *sources], strict=True):
        for variable, terms in entries.items():
            for term, value in terms.items():
                layer[library.variables.index(variable), library.names.index(term)] = value
    law = fields.pop("law", IndependentSources.gaussian(len(sources)))
    return RandomODE(library, table[0], table[1:], law, dt, **fields)


def estimator(ode, sensor=None, derivative="forward", **fields):
    return HyperSINDy.from_model(FittedModel(ode, "auto", derivative, sensor=sensor, **fields))


def ornstein_uhlenbeck(dt=0.01, **fields):
    """dx = −x dt + 0.5 dW."""
    return equation({"x": {"x": -1}}, [{"x": {"1": 0.5 / dt**0.5}}], dt=dt, **fields)


def geometric_brownian(dt=0.01, **fields):
    """dx = 0.3 x dt + 0.4 x dW."""
    return equation({"x": {"x": 0.3}}, [{"x": {"x": 0.4 / dt**0.5}}], dt=dt, **fields)


def every_kind(**fields):
    """Every kind of term, an input, a shared source, and a skewed one that is pure noise."""
    return equation(
        {
            "x": {"x": -1, "y": 2, "x / (0.5 + abs(x))": 0.5},
            "y": {"sin(1 x)": -3, "y": -0.5, "u": 1},
        },
        [{"x": {"y": 2}, "y": {"y": -2}}, {"y": {"1": 3, "x u": 0.5}}],
        inputs=["u"],
        spec=LibrarySpec(degree=2, frequencies=1, expressions=["x / (0.5 + abs(x))"]),
        **{"law": IndependentSources((None, LOGNORMAL))} | fields,
    )


def joint(ode):
    """`ode` with its sources drawn by a small network, whitened as the paper's recipe does."""
    rng, count = np.random.default_rng(0), len(ode.loadings)
    hidden = rng.standard_normal((4, 8)).astype("f4").T, rng.standard_normal(8).astype("f4")
    last = rng.standard_normal((count, 8))
    raw = JointSources((hidden, (last, np.zeros(count)))).sample(200_000, rng)
    whiten = np.linalg.inv(np.linalg.cholesky(np.atleast_2d(np.cov(raw.T))))
    return replace(ode, law=JointSources((hidden, (whiten @ last, -whiten @ raw.mean(axis=0)))))


def odd(name):
    """An equation in which `name` is a variable, a factor and a sine's argument."""
    spec = LibrarySpec(degree=2, frequencies=1, constant=False)
    drift = {name: {name: -1, f"sin(1 {name})": 2}, "y": {f"{name} y": 3, f"{name}^2": -0.1}}
    return equation(drift, [{"y": {name: 0.5}}], spec=spec)
