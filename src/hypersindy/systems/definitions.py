"""Systems from their written equations and fluctuating parameters, and how to record them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from numbers import Real
from typing import Any

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.measuring import measure, own_starts
from hypersindy.errors import InputError
from hypersindy.language.expansion import MAX_DEGREE, expanded
from hypersindy.language.expression import Expression
from hypersindy.language.formula import Formula, Mistake
from hypersindy.language.reader import read_equations
from hypersindy.model.constants import Key, Values
from hypersindy.model.fitted import FittedModel
from hypersindy.model.library import Library, Term
from hypersindy.model.model import Model
from hypersindy.model.sources import Z_GRID, IndependentSources, standardised
from hypersindy.model.written import complete_model

MAX_DRAWS = 200
LAWS = ("gaussian", "exponential", "uniform", "two_peaked", "student_t")
_KEYS = ("mean", "std", "amplitude", "max_std", "law")
_MAX_VALUES = 10**8
_MAX_DIM = 1000
_DT = 0.01
_LORENZ96_TEST_START = (7.8, 8.7, 8.5, 6.0, 9.9, 9.5, 7.5, 6.9, 6.9, 8.7)


@dataclass(frozen=True, eq=False)
class System:
    """The `truth`, sampled `steps` times with `substeps` Euler steps between samples.

    A `positive` system counts a negative value as a blow-up. A written one is stepped and measured
    as its text says.
    """

    truth: Model
    start: Array
    test_start: Array
    steps: int = 10_000
    substeps: int = 1
    sensor_noise: float = 0.0
    positive: bool = False

    def record(self, seed: int, *, test: bool = False) -> tuple[Trajectories, int]:
        """A trajectory, and how many draws it took to get one that does not blow up."""
        dt = self.truth.dt
        start = self.test_start if test else self.start
        times = np.arange(self.steps) * dt
        truth = self.truth if self.truth.written else replace(self.truth, continuous=False)
        model, step = FittedModel(truth, "", ""), dt / self.substeps
        for draw in range(1, MAX_DRAWS + 1):
            rng = np.random.default_rng([seed, draw, test])
            (states,) = measure(model, start[None], times, rng, step=step, exact_first=False)
            if np.isnan(states[-1]).any() or (self.positive and states.min() < 0):
                continue
            if self.sensor_noise:
                states = states + self.sensor_noise * rng.standard_normal(states.shape)
            notes = [f"Simulated {self.steps:,} samples at dt = {dt:g}."]
            if draw > 1:
                notes.append(f"Redrawn from the seed after a blow-up: this is draw {draw}.")
            data = Trajectories.regular([states], dt, model.measured)
            return replace(data, notes=tuple(notes)), draw
        raise InputError(
            f"The system blew up in all of {MAX_DRAWS} draws. "
            "Lower the noise, system.dt or system.steps."
        )


@dataclass(frozen=True)
class Parameter:
    """A number with a `mean` that is redrawn at every step with spread `std`."""

    mean: float
    std: float = 0.0
    law: str = "gaussian"

    @classmethod
    def read(cls, name: str, entry: Any, dt: float) -> "Parameter":
        """From a number, or a mapping with `mean`, `std` or `amplitude`, `max_std` and `law`."""
        if not isinstance(entry, Mapping):
            return cls(checked_number(f"The parameter {name}", entry))
        for key in entry.keys() - set(_KEYS):
            raise InputError(f"The parameter {name} has no key {key!r}. Use {', '.join(_KEYS)}.")
        if "std" in entry and "amplitude" in entry:
            raise InputError(f"Give the parameter {name} a std or an amplitude, not both.")
        if entry.get("law", "gaussian") not in LAWS:
            raise InputError(f"Unknown law {entry['law']!r} for {name}. Use {', '.join(LAWS)}.")
        sizes = {
            key: checked_number(f"The noise ({key} of {name})", entry[key], least=0)
            for key in ("std", "amplitude", "max_std")
            if key in entry
        }
        std = sizes.get("std", sizes.get("amplitude", 0.0) / math.sqrt(dt))
        return cls(
            checked_number(f"The mean of {name}", entry.get("mean", 0.0)),
            min(std, sizes.get("max_std", math.inf)),
            entry.get("law", "gaussian"),
        )


def checked_number(what: str, value: Any, least: float = -math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{what} must be a number, not {value!r}.")
    if float(value) < least:
        raise InputError(f"{what} must be at least {least:g}, not {value!r}.")
    return float(value)


def law_shape(law: str) -> Array | None:
    """The map from a Gaussian z to the named law, with mean 0 and variance 1."""
    if law == "gaussian":
        return None
    from scipy import special  # slow to import, and most systems are Gaussian

    share = special.ndtr(Z_GRID)
    if law == "exponential":
        return standardised(-special.log_ndtr(-Z_GRID))
    if law == "student_t":
        return standardised(special.stdtrit(5, share))
    if law == "two_peaked":
        values = np.linspace(-3, 3, 6001)
        below = (special.ndtr((values - 1) / 0.3) + special.ndtr((values + 1) / 0.3)) / 2
        return standardised(np.interp(share, below, values))
    return standardised(share)


def polynomial_system(
    equations: Mapping[str, str],
    start: Sequence[float],
    parameters: Mapping[str, Any] | None = None,
    test_start: Sequence[float] | None = None,
    dt: float = _DT,
    steps: int = 10_000,
    substeps: int = 1,
    sensor_noise: float = 0.0,
    positive: bool = False,
) -> System:
    """A system whose `equations` are polynomial in the variables, and linear in what fluctuates.

    Each fluctuating parameter is one noise source, however many terms it enters.
    """
    dt = _step(dt)
    if not isinstance(equations, Mapping) or not equations:
        raise InputError("system.equations must map each variable to its right-hand side.")
    variables = tuple(map(str, equations))
    known = {
        str(name): Parameter.read(name, entry, dt) for name, entry in (parameters or {}).items()
    }
    for name in known.keys() & set(variables):
        raise InputError(f"{name!r} is both a variable and a parameter. Rename one.")
    first = _point("system.start", start, len(variables))
    library, values = _expand(variables, [str(e) for e in equations.values()], known)
    law = IndependentSources(tuple(law_shape(p.law) for p in known.values() if p.std))
    scale = np.full(len(variables), max(1.0, np.abs(first).max()))
    truth = Model(library, dt, values, law=law, continuous=substeps != 1, scale=scale)
    system = _sampled(truth, first, test_start, steps, substeps, sensor_noise)
    return replace(system, positive=positive)


def text_system(
    text: str,
    start: Sequence[float] | None = None,
    parameters: Mapping[str, float] | None = None,
    test_start: Sequence[float] | None = None,
    dt: float | None = None,
    steps: int = 10_000,
    substeps: int = 1,
    sensor_noise: float = 0.0,
    noise: float = 1.0,
) -> System:
    """A system from written equations, whose constants take their values from `parameters`.

    A constant named `noise` takes that value. `dt` is 0.01 unless the text takes Euler steps.
    """
    if not isinstance(parameters, Mapping | None):
        raise InputError("system.parameters must map each constant's name to its value.")
    read, given = read_equations(text), dict(parameters or {})
    for name in given.keys() - set(read.constants):
        raise InputError(
            f"system.parameters names {name!r}, but the text has no such constant that lacks a "
            "value. Correct the name, or remove its line from the text."
        )
    if read.inputs:
        name = Formula.name(read.inputs[0]).text
        raise InputError(f"A system has no inputs. Give {name} a line, such as {name} = sin(t).")
    for name, value in ({"noise": noise} | given).items():
        if name in read.constants:
            text += f"\n{Formula.name(name).text} = {checked_number(name, value)!r}"
    truth = complete_model(text, read.euler or _DT if dt is None else _step(dt))
    count = len(truth.variables)
    if start is None:
        start = own_starts(FittedModel(truth, "", ""), 1, 0.0, None)[0].tolist()
    return _sampled(
        truth, _point("system.start", start, count), test_start, steps, substeps, sensor_noise
    )


def _step(dt: Any) -> float:
    if checked_number("system.dt", dt) <= 0:
        raise InputError(f"system.dt must be positive, not {dt!r}.")
    return float(dt)


def _sampled(
    truth: Model, start: Array, test_start: Any, steps: Any, substeps: Any, sensor_noise: Any
) -> System:
    return System(
        truth,
        start,
        start if test_start is None else _point("system.test_start", test_start, len(start)),
        _whole("system.steps", steps, 2, _MAX_VALUES // len(start)),
        _whole("system.substeps", substeps, 1, 10_000),
        checked_number("system.sensor_noise", sensor_noise, least=0),
    )


def lorenz96(noise: float, dim: int = 10, forcing: float = 8.0, **sampling: Any) -> System:
    """Lorenz-96 on a ring of `dim` sites, each with its own fluctuating forcing."""
    dim = _whole("system.dim", dim, 4, _MAX_DIM)
    forcing = checked_number("system.forcing", forcing)
    x = [f"x{i + 1}" for i in range(dim)]
    return polynomial_system(
        {
            x[i]: f"F{i} + ({x[(i + 1) % dim]} - {x[i - 2]}) * {x[i - 1]} - {x[i]}"
            for i in range(dim)
        },
        start=[forcing + 0.01, *[forcing] * (dim - 1)],
        parameters={f"F{i}": {"mean": forcing, "std": noise} for i in range(dim)},
        test_start=np.resize(_LORENZ96_TEST_START, dim).tolist(),
        **sampling,
    )


def _expand(
    variables: tuple[str, ...], equations: Sequence[str], parameters: Mapping[str, Parameter]
) -> tuple[Library, Values]:
    """The terms that occur, and their coefficients in the drift and in the noise."""
    count = len(variables)
    noisy = [name for name, parameter in parameters.items() if parameter.std]
    # A fluctuating parameter's own name stands for its source.
    values = {"pi": Formula.number(math.pi)} | {name: Formula.name(name) for name in variables}
    for name, parameter in parameters.items():
        noise = [Formula.number(parameter.std) * Formula.name(name)] * (name in noisy)
        values[name] = Formula.sum([Formula.number(parameter.mean), *noise])
    entries = []  # (0 for the mean or 1 + source, equation, monomial, value)
    for i, text in enumerate(equations):
        formula = Expression(text, (*variables, *parameters)).formula
        try:
            terms = expanded(_as_products(formula, values), (*variables, *noisy))
        except Mistake:
            terms = None
        if terms is None or not all(shape.is_monomial for shape in terms):
            raise InputError(
                f"The equation {text!r} is not a polynomial. Use sums, products, whole powers "
                "and division by constants other than 0, or write it for system=text."
            )
        for (factors, _, _), weight in terms.items():
            random = [f - count + 1 for f in factors if f >= count]
            if len(random) > 1:
                raise InputError(
                    f"The equation {text!r} multiplies fluctuating parameters together. "
                    "Give their product one parameter."
                )
            own = tuple(f for f in factors if f < count)
            entries.append((sum(random), i, own, weight.value()))
    monomials = sorted({entry[2] for entry in entries}, key=lambda factors: (len(factors), factors))
    places = {factors: j for j, factors in enumerate(monomials)}
    cells = sorted(
        (layer, i, places[factors], value) for layer, i, factors, value in entries if value
    )
    library = Library(variables, tuple(Term.monomial(factors, variables) for factors in monomials))
    return library, {
        Key("noise" if layer else "drift", i, j, source=layer - 1): float(value)
        for layer, i, j, value in cells
    }


def _as_products(formula: Formula, values: Mapping[str, Formula]) -> Formula:
    """With `values` for its names, and powers and quotients as products.

    So powers of sums are multiplied out. A seeded recording depends on how these round.
    """
    if not formula.parts:
        return formula if formula.kind == "number" else values[formula.label]
    parts = [_as_products(part, values) for part in formula.parts]
    number = math.nan if parts[-1].names else parts[-1].value()
    if formula.kind == "/" and abs(number) > 0:
        return parts[0] * Formula.number(1 / number)
    if formula.kind == "^" and number in range(MAX_DEGREE + 1):
        return reduce(Formula.__mul__, parts[:1] * int(number), Formula.number(1))
    return Formula(formula.kind, tuple(parts), formula.label)


def _whole(what: str, value: Any, least: int, most: int) -> int:
    number = checked_number(what, value)
    if number != int(number) or not least <= number <= most:
        raise InputError(f"{what} must be a whole number from {least} to {most:,}, not {value!r}.")
    return int(number)


def _point(what: str, values: Any, count: int) -> Array:
    if not isinstance(values, Sequence | np.ndarray) or len(values) != count:
        raise InputError(f"{what} must list {count} numbers, one per variable, not {values!r}.")
    return np.array([checked_number(f"Each entry of {what}", value) for value in values])
