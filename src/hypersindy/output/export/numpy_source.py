"""The equation as the source of a module that needs only NumPy."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass
from functools import partial

import numpy as np

from hypersindy.arrays import Array
from hypersindy.dynamics import bounds
from hypersindy.language.expression import NUMPY_FUNCTIONS, Expression
from hypersindy.model.fitted import FittedModel
from hypersindy.model.library import Term

_EULER_STEPS = 50  # per sample, for a model in continuous time

# Users' names enter only as escaped string literals, and formulas only as rebuilt from their parse.
_MODULE = '''\
"""The Ito equation dx = drift(x) dt + amplitudes(x) dW + JUMPS, found by HyperSINDy.{loss}

x has the shape (..., variables), and u (..., inputs). Only an equation that
follows the clock needs the time t.
"""

import numpy as np

VARIABLES = {variables}
MEASURED = {measured}  # the columns, as `measured` gives them
INPUTS = {inputs}
DELAYS = {delays}  # the equation reads each input this much earlier
PERIODS = {periods}  # of the seasons
TIMED = {timed}  # whether the equations hold t itself
DT = {dt!r}  # the data's step
STEP = {step!r}  # an Euler step that reproduces the fitted model
CONTINUOUS = {continuous}  # whether time flows between the samples
STIFF = {stiff}  # whether its rates may lie far apart, as a written model's do
WAYS = {ways}  # what each input does between its samples
JUMPS = {jumps}  # by variable, their rate and the mean and the std of their sizes
LIMITS = np.array({limits})  # the lowest and the highest readings

ANGLES = {angles}  # the lowest value and the whole turn of each variable that wraps
SOURCES = {sources}

# Each row holds an equation, a term and its coefficient.
DRIFT = np.array([
{mean}]).reshape(-1, 3)
# Each row holds an equation, a source, a term and its coefficient, in units of the SDE.
NOISE = np.array([
{noise}]).reshape(-1, 4)


def _summed(values, places, count):
    """The `values` (..., rows) added up at their rising `places`, (..., count)."""
    firsts = np.flatnonzero(np.diff(places, prepend=-1))
    sums = np.zeros((*values.shape[:-1], count))
    if len(firsts):
        sums[..., places[firsts].astype(int)] = np.add.reduceat(values, firsts, axis=-1)
    return sums


def _products(table, x, u, t):
    return terms(x, u, t)[..., table[:, -2].astype(int)] * table[:, -1]


def _symbols(x, u, t):
    s = list(np.moveaxis(np.atleast_1d(np.asarray(x, dtype=float)), -1, 0))
    if u is not None:
        s += list(np.moveaxis(np.atleast_1d(np.asarray(u, dtype=float)), -1, 0))
    if len(s) != len(VARIABLES) + len(INPUTS):
        raise ValueError(f"Expected x with the columns {{VARIABLES}} and u with {{INPUTS}}.")
    if (PERIODS or TIMED) and t is None:
        raise ValueError("The equation has seasons, or holds the time. Give the time as t.")
    s += [np.asarray(t, dtype=float)] * TIMED
    return s + [wave(2 * np.pi * np.asarray(t) / p) for p in PERIODS for wave in (np.sin, np.cos)]


def _stacked(s, values):
    return np.stack(np.broadcast_arrays(*s, *values)[len(s) :], axis=-1)


def measured(x, u=None, t=None, before=np.nan):
    """The centre of each column's law, (..., measured). A change is since the state `before`."""
    s = _symbols(x, u, t)
    s += [(np.asarray(x) - before)[..., i] for i in {changes}]
    return np.clip(_stacked(s, [{channels}]), *LIMITS)


def start(u=None):
    """The state at time 0, with NaN where the model does not say."""
    s = _symbols(np.zeros(len(VARIABLES)), u, 0.0)
    return _stacked(s, [{starts}])


def _dosed(x, u, t):
    s = _symbols(x, u, t)
    return x + _stacked(s, [{doses}])


def terms(x, u=None, t=None):
    """The terms that the equation uses, (..., terms)."""
    s = _symbols(x, u, t)
    theta = np.empty((*np.broadcast_shapes(*(v.shape for v in s)), {count}))
{terms}    return theta


def drift(x, u=None, t=None):
    """The mean derivative, (..., variables)."""
    return _summed(_products(DRIFT, x, u, t), DRIFT[:, 0], len(VARIABLES))


def amplitudes(x, u=None, t=None):
    """g, (..., variables, sources)."""
    cells = NOISE[:, 0] * SOURCES + NOISE[:, 1]
    g = _summed(_products(NOISE, x, u, t), cells, len(VARIABLES) * SOURCES)
    return g.reshape(*g.shape[:-1], len(VARIABLES), SOURCES)


def diffusion(x, u=None, t=None):
    """g g^T, (..., variables, variables)."""
    g = amplitudes(x, u, t)
    return g @ np.swapaxes(g, -1, -2)


def simulate(x0, t, *more, u=None, n_paths=1, noise=True, step=None, seed=None, u_past=None):
    """Euler-Maruyama paths, (n_paths, len(t), variables), as from the estimator's simulate.

    u may come third. It is a function of time, or samples at t, and u_past its rows up to t[0],
    DT apart. If a whole number comes third, the order is x0, t, n_paths, u, seed, step.
    With n_paths=None, each start in x0 gives one path, and a single one (len(t), variables).
    """
    if more:
        counted = isinstance(more[0], (int, np.integer))
        order = ("n_paths", "u", "seed", "step") if counted else ("u",)
        if len(more) > len(order):
            raise TypeError("Give the arguments after u by name.")
        named = dict(u=u, n_paths=n_paths, noise=noise, step=step, seed=seed, u_past=u_past)
        return simulate(x0, t, **{{**named, **dict(zip(order, more))}})
    rng, t, x = np.random.default_rng(seed), np.asarray(t, dtype=float), np.array(x0, dtype=float)
    several = x.ndim == 2 or (len(VARIABLES) == 1 and x.size > 1)
    x = x.reshape(-1, 1) if len(VARIABLES) == 1 else np.atleast_2d(x)
    x = np.array(np.broadcast_to(x, (len(x) if n_paths in (None, 1) else n_paths, len(VARIABLES))))
    x = WALLS.admitted(x.T).T if WALLS else x
    inputs = _inputs(u, t, u_past)
    states = [x := _dosed(x, inputs(t[0]), t[0])]
    for begin, end in zip(t[:-1], t[1:]):
        count = max(1, int(np.ceil((end - begin) / (step or STEP) - 1e-3)))
        h = (end - begin) / count
        for time in begin + h * np.arange(count):
            now, kick = inputs(time), np.zeros_like(x)
            slope = drift(x, now, time)
            if noise and len(NOISE):
                dw = np.sqrt(h) * rng.standard_normal((len(x), SOURCES))
                kicks = _products(NOISE, x, now, time) * dw[:, NOISE[:, 1].astype(int)]
                kick = _summed(kicks, NOISE[:, 0], len(VARIABLES))
            elif CONTINUOUS:  # with no noise, a second stage is far more exact
                damped = _damping(x, slope, now, time, h)
                slope = damped(slope)
                ahead = WALLS.clipped((x + h * slope).T).T if WALLS else x + h * slope
                later = drift(ahead, inputs(time + h, time), time + h)
                slope = 1.5 * slope + damped(later - 2 * slope) / 2
            new = x + h * slope + kick
            for name, (rate, mean, std) in JUMPS.items():
                number = rng.poisson(rate * h, len(x)) if noise else rate * h
                sizes = rng.normal(number * mean, np.sqrt(number) * std * bool(noise))
                new[:, VARIABLES.index(name)] += sizes
            x = WALLS.kept(x.T, new.T, kick.T).T if WALLS else new
        states.append(x := _dosed(x, inputs(end), end))
    paths = np.stack(states, axis=1)
    for i, (low, turn) in ANGLES.items():
        paths[..., i] = (paths[..., i] - low) % turn + low
    return paths[0] if n_paths is None and not several else paths


def _damping(x, slope, u, t, h):
    """Makes the two stages Rosenbrock's ROS2, which is stable at any step. Else they are Heun's."""
    if not STIFF:
        return lambda rate: rate
    nudges, unit = 1e-7 * (np.abs(x) + np.abs(h * slope)) + 1e-30, np.eye(len(VARIABLES))
    moved = drift(x[:, None] + nudges[..., None] * unit, u, t)
    jacobian = np.swapaxes((moved - slope[:, None]) / nudges[..., None], 1, 2)
    matrix = unit - (1 - 0.5**0.5) * h * np.nan_to_num(jacobian)
    return lambda rate: np.linalg.solve(matrix, rate[..., None])[..., 0]


def _inputs(u, t, u_past):
    """The inputs after their dead times, as a function of time, and of the step's start."""
    if u is None:
        return lambda *times: None
    if not INPUTS:
        raise ValueError("The equation has no inputs. Leave u out.")

    def table(values):
        values = np.asarray(values, dtype=float)
        return values.reshape(-1, 1) if len(INPUTS) == 1 else np.atleast_2d(values)

    past = np.empty((0, len(INPUTS))) if u_past is None else table(u_past)
    times, samples = t[0] - DT * np.arange(len(past))[::-1], past
    if not callable(u):
        times = np.append(times[:-1], t)
        samples = np.vstack([past[:-1], np.broadcast_to(table(u), (len(t), len(INPUTS)))])
    changes = times[1:] - 1e-4 * np.diff(times)  # a time that was rounded down is its sample's

    if "band-limited" in WAYS and len(times) > 1:
        # Sinc interpolation, of what is left beside the line through the ends, mirrored.
        left = samples - np.linspace(samples[0], samples[-1], len(times))
        spectrum = np.fft.rfft(np.vstack([left, -left[-2:0:-1]]), axis=0)
        places = np.arange(32 * (len(times) - 1) + 1) / 32
        fine = 32 * np.fft.irfft(spectrum, 2 * len(places) - 2, axis=0)[: len(places)]
        fine = (fine + np.linspace(samples[0], samples[-1], len(places))).T.copy()
        moments = np.interp(places, np.arange(len(times)), times)

    def read(i, time):
        if callable(u) and (time >= t[0] or u_past is None):
            return np.ravel(u(time))[i]
        if WAYS[i] == "held":
            return samples[np.searchsorted(changes, time), i]
        if WAYS[i] == "band-limited" and len(times) > 1:
            return np.interp(time, moments, fine[i])
        return np.interp(time, times, samples[:, i])

    def at(time, start=None):
        times = [start if way == "held" and start is not None else time for way in WAYS]
        return [read(i, times[i] - delay) for i, delay in enumerate(DELAYS)]

    return at


{walls}'''
_LOSS = """

The fitted noise is not Gaussian. This module keeps its mean and covariance, and loses its shape."""


def to_numpy(model: FittedModel) -> str:
    ode = model.ode.compact
    dt, library = float(ode.dt), ode.library
    drift, noise = ode.entries("drift"), ode.entries("noise")
    symbols = [_Code(f"s[{i}]") for i in range(len(library.symbols) + len(ode.changes))]

    def listed(expressions: Mapping[int, Expression | None], others: Iterable[str]) -> str:
        codes = list(others)
        for i, expression in expressions.items():
            if expression:
                term = Term("", expression=expression.with_parameters(ode.parameters))
                codes[i] = _code(term, symbols)
        return ", ".join(codes)

    return _MODULE.format(
        loss="" if ode.law.is_gaussian and not ode.jump_shapes else _LOSS,
        variables=ascii([str(name) for name in library.variables]),
        measured=ascii([str(name) for name in model.measured]),
        inputs=ascii([str(name) for name in ode.inputs]),
        delays=model.input_delays.tolist(),
        periods=[float(period) for period in ode.periods],
        jumps=ascii({str(n): [*map(float, own.values())] for n, own in ode.named_jumps.items()}),
        limits=str(ode.limits.tolist()).replace("inf", "np.inf"),
        timed=bool(ode.timed),
        stiff=bool(ode.written),
        changes=list(ode.changes),
        channels=listed(
            {c: channel.expression for c, channel in enumerate(ode.channels)},
            (f"s[{c}]" for c in range(len(ode.channels))),
        ),
        starts=listed(ode.starts, ["np.nan"] * len(ode.variables)),
        doses=listed(ode.doses, ["0.0"] * len(ode.variables)),
        walls=_walls(bounds.walls_of(ode)),
        continuous=bool(ode.continuous),
        ways=list(ode.ways),
        dt=dt,
        step=dt / _EULER_STEPS if ode.continuous else dt,
        count=len(library),
        sources=ode.law.count,
        angles={i: ode.angles[name] for i, name in enumerate(ode.variables) if name in ode.angles},
        mean=_rows(drift.variables, drift.terms, drift.values),
        noise=_rows(noise.variables, noise.sources, noise.terms, np.sqrt(dt) * noise.values),
        terms="".join(
            f"    theta[..., {j}] = {_code(term, symbols)}  # {str(term.name)!a}\n"
            for j, term in enumerate(library.terms)
        ),
    )


def _walls(walls: bounds.Walls | None) -> str:
    """The simulator's own code for the bounds and the edges of the noise, with their values."""
    if walls is None:
        return "WALLS = None  # paths are free to go anywhere\n"
    undecorated = inspect.getsource(bounds.Walls).partition("\n")[2]
    values = "".join(
        f"WALLS.{name} = np.array({array.tolist()}).reshape({array.shape})\n"
        for name, array in asdict(walls).items()
    )
    parts = [
        f"Array = np.ndarray\n_ROUNDING = {bounds._ROUNDING}\n",
        undecorated,
        inspect.getsource(bounds._cut_short),
        "WALLS = Walls()\n" + values.replace("inf", "np.inf"),
    ]
    return "\n\n".join(parts).encode("ascii", "backslashreplace").decode()


def _rows(*columns: Array) -> str:
    rows = sorted(zip(*(column.tolist() for column in columns), strict=True))
    return "".join(f"    {row!r},\n" for row in rows)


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
