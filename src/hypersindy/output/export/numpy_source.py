"""The equation as the source of a module that needs only NumPy."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from hypersindy.arrays import Array
from hypersindy.dynamics.bounds import walls_of
from hypersindy.language.expression import NUMPY_FUNCTIONS
from hypersindy.model.fitted import FittedModel
from hypersindy.model.library import Term

_EULER_STEPS = 50  # per sample, for a model in continuous time

# Users' names enter only as escaped string literals, and formulas only as rebuilt from their parse.
_MODULE = '''\
"""The Ito equation dx = drift(x) dt + amplitudes(x) dW, found by HyperSINDy.{loss}

x has the shape (..., variables), and u (..., inputs). Only seasons need the time t.
"""

import numpy as np

VARIABLES = {variables}
MEASURED = {measured}  # any others are hidden
INPUTS = {inputs}
DELAYS = {delays}  # the equation reads each input this much earlier
PERIODS = {periods}  # of the seasons
DT = {dt!r}  # the data's step
STEP = {step!r}  # an Euler step that reproduces the fitted model

# (variables, terms)
MEAN = np.zeros({shape})
{mean}
# (sources, variables, terms), in units of the SDE
NOISE = np.zeros({noise_shape})
{noise}# The range that paths keep within, and the variables that are part of a conserved total.
LOW, HIGH = np.array({walls}, dtype=float)
TIED = np.array({tied})


def terms(x, u=None, t=None):
    """The terms that the equation uses, (..., terms)."""
    s = list(np.moveaxis(np.atleast_1d(np.asarray(x, dtype=float)), -1, 0))
    if u is not None:
        s += list(np.moveaxis(np.atleast_1d(np.asarray(u, dtype=float)), -1, 0))
    if len(s) != len(VARIABLES) + len(INPUTS):
        raise ValueError(f"Expected x with the columns {{VARIABLES}} and u with {{INPUTS}}.")
    if PERIODS and t is None:
        raise ValueError("The equation has seasons. Give the time as t.")
    s += [wave(2 * np.pi * np.asarray(t) / p) for p in PERIODS for wave in (np.sin, np.cos)]
    theta = np.empty((*np.broadcast_shapes(*(v.shape for v in s)), MEAN.shape[1]))
{terms}    return theta


def drift(x, u=None, t=None):
    """The mean derivative, (..., variables)."""
    return terms(x, u, t) @ MEAN.T


def amplitudes(x, u=None, t=None):
    """g, (..., variables, sources)."""
    return np.tensordot(terms(x, u, t), NOISE.T, axes=1)


def diffusion(x, u=None, t=None):
    """g g^T, (..., variables, variables)."""
    g = amplitudes(x, u, t)
    return g @ np.swapaxes(g, -1, -2)


def simulate(x0, t, n_paths=1, u=None, seed=None, step=STEP):
    """Euler-Maruyama paths, (n_paths, len(t), variables). u is a function of time."""
    rng = np.random.default_rng(seed)
    x = np.broadcast_to(np.asarray(x0, dtype=float), (n_paths, len(VARIABLES)))
    states = [x]
    for begin, end in zip(t[:-1], t[1:]):
        count = max(1, int(np.ceil((end - begin) / step - 1e-3)))
        h = (end - begin) / count
        for k in range(count):
            time = begin + k * h
            now = None if u is None else u(time)
            if any(DELAYS):
                now = [np.ravel(u(time - delay))[i] for i, delay in enumerate(DELAYS)]
            dw = np.sqrt(h) * rng.standard_normal((n_paths, len(NOISE), 1))
            x = _kept(x, x + h * drift(x, now, time) + (amplitudes(x, now, time) @ dw)[..., 0])
        states.append(x)
    return np.stack(states, axis=1)


def _kept(x, new):
    """The step from x, stopped at LOW and HIGH. The variables of a total stop together."""
    inside = np.clip(new, np.minimum(LOW, x), np.maximum(HIGH, x))
    if not TIED.any():
        return inside
    share = np.divide(inside - x, new - x, out=np.ones_like(new), where=TIED & (inside != new))
    stopped = x + share.min(axis=-1, keepdims=True) * (new - x)
    return np.where(TIED, np.clip(stopped, np.minimum(LOW, x), np.maximum(HIGH, x)), inside)
'''
_LOSS = """

The fitted noise is not Gaussian. This module keeps its mean and covariance, and loses its shape."""


def to_numpy(model: FittedModel) -> str:
    ode = model.ode.compact
    ends = np.repeat([[-np.inf], [np.inf]], len(ode.variables), axis=1)
    tied: Array = np.zeros(len(ode.variables), dtype=bool)
    if walls := walls_of(ode):
        ends, tied = np.array(walls.enclosure())[..., 0], np.asarray(walls.totals.any(axis=0))
    dt, library = float(ode.dt), ode.library
    symbols = [_Code(f"s[{i}]") for i in range(len(library.symbols))]
    return _MODULE.format(
        loss="" if ode.law.is_gaussian else _LOSS,
        variables=ascii([str(name) for name in library.variables]),
        measured=ascii([str(name) for name in model.measured]),
        inputs=ascii([str(name) for name in ode.inputs]),
        delays=model.input_delays.tolist(),
        periods=[float(period) for period in ode.periods],
        walls=repr(ends.tolist()).replace("inf", "np.inf"),
        tied=tied.tolist(),
        dt=dt,
        step=dt / _EULER_STEPS if ode.continuous else dt,
        shape=ode.mean.shape,
        mean=_assignments("MEAN", ode.mean),
        noise_shape=ode.loadings.shape,
        noise=_assignments("NOISE", np.sqrt(dt) * ode.loadings),
        terms="".join(
            f"    theta[..., {j}] = {_code(term, symbols)}  # {str(term.name)!a}\n"
            for j, term in enumerate(library.terms)
        ),
    )


def _assignments(name: str, values: Array) -> str:
    return "".join(
        f"{name}[{', '.join(map(str, index))}] = {float(values[tuple(index)])!r}\n"
        for index in np.argwhere(values)
    )


def _binary(sign: str) -> Callable[["_Code", "_Code"], "_Code"]:
    return lambda left, right: _Code(f"({left.text} {sign} {right.text})")


@dataclass(frozen=True)
class _Code:
    """An algebra whose values are the Python source that computes them."""

    text: str

    __add__ = _binary("+")
    __sub__ = _binary("-")
    __mul__ = _binary("*")
    __truediv__ = _binary("/")
    __pow__ = _binary("**")

    def __neg__(self) -> "_Code":
        return _Code(f"(-{self.text})")


def _call(function: str, *arguments: _Code) -> _Code:
    return _Code(f"np.{function}({', '.join(argument.text for argument in arguments)})")


def _code(term: Term, symbols: list[_Code]) -> str:
    if term.expression is None:
        return " * ".join(symbols[i].text for i in term.factors) or "1.0"
    # `np.abs` goes by the name `absolute`, and `atan` by `arctan`, in every NumPy.
    functions: dict[str, Callable[..., _Code]]
    functions = {name: partial(_call, f.__name__) for name, f in NUMPY_FUNCTIONS.items()}
    functions["root"] = lambda value: _Code(f"np.sqrt(np.maximum({value.text}, 0))")
    return term.expression.evaluate(symbols, functions, lambda value: _Code(repr(value))).text
