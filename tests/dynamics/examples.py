"""Small equations with known behaviour, for the tests."""

from dataclasses import replace

import numpy as np

from hypersindy import HyperSINDy
from hypersindy.data.trajectories import Trajectories
from hypersindy.model.constants import Key
from hypersindy.model.fitted import FittedModel
from hypersindy.model.library import root_term
from hypersindy.model.model import Model
from hypersindy.model.seasons import season_names
from hypersindy.model.sources import Z_GRID, IndependentSources, JointSources, standardised
from hypersindy.model.spec import LibrarySpec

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


def equation(drift, sources=(), *, dt=0.01, inputs=(), spec=None, roots=(), **fields):
    """From {variable: {term: mean}}, and one {variable: {term: std}} per source.

    Each of `roots` is a variance, {term: weight}, whose root becomes a noise-only term.
    """
    inputs = [*inputs, *season_names(fields.get("periods", ()))]
    library = (spec or LibrarySpec(degree=2)).build(list(drift), inputs)
    by_name = {term.name: term for term in library.terms}
    library = library.extended(
        root_term(root.values(), [by_name[name] for name in root], library.symbols)
        for root in roots
    )
    table = np.zeros((1 + len(sources), len(drift), len(library)))
    for layer, entries in zip(table, [drift, *sources], strict=True):
        for variable, terms in entries.items():
            for term, value in terms.items():
                layer[library.variables.index(variable), library.names.index(term)] = value
    law = fields.pop("law", IndependentSources.gaussian(len(sources)))
    return Model.from_dense(library, table[0], table[1:], law, dt, **fields)


def sensed(ode, noise, relative=None, exposure=0.0, delay=0.0):
    """`ode` with its first variables measured, and its one input delayed."""
    ode = replace(ode.with_sensor(noise, relative), exposure=exposure)
    return ode.with_values({Key("delay", 0): delay}) if delay else ode


def estimator(ode, derivative="forward", **fields):
    return HyperSINDy.from_model(FittedModel(ode, "auto", derivative, **fields))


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


def square_root(dt=0.01, size=1.0, **fields):
    """dx = 2 (1 − x) dt + size √x dW."""
    sources = [{"x": {"sqrt(x)": size / dt**0.5}}]
    return equation({"x": {"1": 2, "x": -2}}, sources, dt=dt, roots=[{"x": 1}], **fields)


def epidemic(people=50, dt=0.25, **fields):
    """The shares of an SIR epidemic, with the noise of its two reactions."""
    infect, recover = (np.sqrt(rate / people / dt) for rate in (0.6, 0.15))
    return equation(
        {"S": {"S I": -0.6}, "I": {"S I": 0.6, "I": -0.15}, "R": {"I": 0.15}},
        [
            {"S": {"sqrt(S I)": -infect}, "I": {"sqrt(S I)": infect}},
            {"I": {"sqrt(I)": -recover}, "R": {"sqrt(I)": recover}},
        ],
        dt=dt,
        roots=[{"S I": 1}, {"I": 1}],
        **fields,
    )


def tracked_mass(noise=0.05, dt=0.1):
    """x'' = −x − 0.5 x' + dW/dt, seen by its position. Both variables have the variance 1."""
    drift = {"x": {"x_dot": 1}, "x_dot": {"x": -1, "x_dot": -0.5}}
    ode = equation(drift, [{"x_dot": {"1": dt**-0.5}}], dt=dt, continuous=True, scale=np.ones(2))
    ode, occupancy = sensed(ode, [noise]), (np.zeros(2), np.eye(2))
    return FittedModel(ode, "auto", "filter", occupancy=occupancy, start=np.ones(1))


def heater(delay=15.0, held=True, noise=0.0):
    """T' = −0.1 T + u(t − delay), at a step of 1."""
    drift = {"T": {"T": -0.1, "u": 1}}
    ode = equation(drift, dt=1.0, inputs=["u"], continuous=True, held_inputs=held)
    ode = sensed(ode, [noise], delay=delay)
    return FittedModel(ode, "auto", "filter", occupancy=(np.zeros(1), np.eye(1)))


def everything():
    """Every addition of format 2 but the map."""
    ode = equation(
        {
            "x": {"x": -1, "x_force": 1, "u/(K + u)": 4, "x cos(2 pi t/12)": 0.25},
            "x_force": {"x_force": -2, "sin(2 pi t/12)": 0.5, "u": -0.1},
        },
        [{"x": {"sqrt(x + 0.125 x^2)": 0.5}}, {"x_force": {"1": 3}}],
        dt=0.25,
        inputs=["u"],
        spec=LibrarySpec(2, expressions=["u/(K + u)"], parameters={"K": 2.013}),
        roots=[{"x": 1, "x^2": 0.125}],
        continuous=True,
        periods=(12.0,),
        bounds=np.array([[0, -np.inf], [np.inf, np.inf]]),
        scale=np.array([5.0, 2.0]),
    )
    return FittedModel(
        sensed(ode, [0.1], [0.05], 0.5, 1.5),
        "auto",
        "filter",
        stderr=np.abs(ode.mean) / 20,
        start=np.array([1.0]),
        occupancy=(np.array([1.5, 0.0]), np.array([[0.6, 0.2], [0.2, 0.55]])),
        skill={"unscored": "The recording is too short."},
        parameter_stderr={"K": 0.031},
    )


def logistic_map():
    return equation({"x": {"x": 2.7, "x^2": -3.7}}, dt=1.0, is_map=True)


def recording(model, rows, u=None, seed=0):
    """One path of `model` from the time 0, and its samples through a sensor with no exposure."""
    ode, rng = model.ode, np.random.default_rng(seed)
    t, start = np.arange(rows) * ode.dt, model.occupancy[0]
    states = HyperSINDy.from_model(model).simulate(start, t, u, seed=rng)
    centres, variances = ode.readings(states)
    seen = centres + np.sqrt(variances) * rng.standard_normal(centres.shape)
    points = seen if u is None else np.column_stack([seen, u(t)])
    return states, Trajectories.regular([points], ode.dt, model.measured, ode.inputs)
