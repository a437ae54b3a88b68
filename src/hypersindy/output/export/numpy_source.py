"""The equation as the source of a module that needs only NumPy."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from hypersindy.arrays import Array
from hypersindy.dynamics.random_ode import RandomODE
from hypersindy.terms.expression import NUMPY_FUNCTIONS
from hypersindy.terms.library import Term

_EULER_STEPS = 50  # per sample, for a model in continuous time

# Users' names enter only as escaped string literals, and formulas only as rebuilt from their parse.
_MODULE = '''\
"""The Ito equation dx = drift(x) dt + amplitudes(x) dW, found by HyperSINDy.{loss}

x has the shape (..., variables), and u (..., inputs).
"""

import numpy as np

VARIABLES = {variables}
INPUTS = {inputs}
DT = {dt!r}  # the data's step
STEP = {step!r}  # an Euler step that reproduces the fitted model

# (variables, terms)
MEAN = np.zeros({shape})
{mean}
# (sources, variables, terms), in units of the SDE
NOISE = np.zeros({noise_shape})
{noise}

def terms(x, u=None):
    """The terms that the equation uses, (..., terms)."""
    s = list(np.moveaxis(np.atleast_1d(np.asarray(x, dtype=float)), -1, 0))
    if u is not None:
        s += list(np.moveaxis(np.atleast_1d(np.asarray(u, dtype=float)), -1, 0))
    if len(s) != len(VARIABLES) + len(INPUTS):
        raise ValueError(f"Expected x with the columns {{VARIABLES}} and u with {{INPUTS}}.")
    theta = np.empty((*np.broadcast_shapes(*(v.shape for v in s)), MEAN.shape[1]))
{terms}    return theta


def drift(x, u=None):
    """The mean derivative, (..., variables)."""
    return terms(x, u) @ MEAN.T


def amplitudes(x, u=None):
    """g, (..., variables, sources)."""
    return np.tensordot(terms(x, u), NOISE.T, axes=1)


def diffusion(x, u=None):
    """g g^T, (..., variables, variables)."""
    g = amplitudes(x, u)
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
            now = None if u is None else u(begin + k * h)
            dw = np.sqrt(h) * rng.standard_normal((n_paths, len(NOISE), 1))
            x = x + h * drift(x, now) + (amplitudes(x, now) @ dw)[..., 0]
        states.append(x)
    return np.stack(states, axis=1)
'''
_LOSS = """

The fitted noise is not Gaussian. This module keeps its mean and covariance, and loses its shape."""


def to_numpy(ode: RandomODE) -> str:
    ode = ode.compact
    dt, library = float(ode.dt), ode.library
    symbols = [_Code(f"s[{i}]") for i in range(len(library.symbols))]
    return _MODULE.format(
        loss="" if ode.law.is_gaussian else _LOSS,
        variables=ascii([str(name) for name in library.variables]),
        inputs=ascii([str(name) for name in library.inputs]),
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


def _call(function: str, argument: _Code) -> _Code:
    return _Code(f"np.{function}({argument.text})")


def _code(term: Term, symbols: list[_Code]) -> str:
    if term.expression is None:
        return " * ".join(symbols[i].text for i in term.factors) or "1.0"
    # `np.abs` goes by the name `absolute`, and `atan` by `arctan`, in every NumPy.
    functions = {name: partial(_call, f.__name__) for name, f in NUMPY_FUNCTIONS.items()}
    return term.expression.evaluate(symbols, functions, lambda value: _Code(repr(value))).text
