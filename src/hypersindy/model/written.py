"""Written equations as a model."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from hypersindy.arrays import Array
from hypersindy.errors import InputError
from hypersindy.language.equations import Equations, Measurement, change_name
from hypersindy.language.expansion import Shape, expanded
from hypersindy.language.expression import Expression, parsed
from hypersindy.language.formula import Formula, Mistake
from hypersindy.language.laws import LAWS, Normal
from hypersindy.language.parser import LIMITS
from hypersindy.language.reader import pointing_at, read_equations
from hypersindy.language.slips import nearest
from hypersindy.model.constants import JUMPS, OUTLIERS, Key
from hypersindy.model.library import Library, Term
from hypersindy.model.model import BAND_LIMITED, GLIDING, HELD, Channel, Model
from hypersindy.model.seasons import season_names
from hypersindy.model.sources import IndependentSources
from hypersindy.model.spec import LibrarySpec

_WAYS = {"held": HELD, "bandlimited": BAND_LIMITED, None: GLIDING}


def written_model(
    read: Equations, dt: float, values: Mapping[str, float], periods: Sequence[float] = ()
) -> Model:
    """All that the text states. Its named constants are free, at `values` or else at 1.

    Every other constant is fixed, and tied to the named ones if it holds any. What the text leaves
    to be found is absent: terms, noise, spreads and starts. The variables that are measured
    themselves come first, in the order of the data, and so do their channels.
    """
    with pointing_at(read.text):
        return _Builder(read, read.euler or dt, values, tuple(periods)).model()


def complete_model(text: str, dt: float | None = None) -> Model:
    """The model of a text that has no blanks. What states no noise has none."""
    read = read_equations(text)
    with pointing_at(text):
        _refuse_blanks(read)
    if dt is None and read.euler is None:
        raise InputError("Give dt, the step between samples, as in dt=0.01.")
    if dt is not None and read.euler is not None and not math.isclose(dt, read.euler):
        raise InputError(
            f"dt is {dt:g}, but the text takes Euler steps of {read.euler:g}. Give that dt, or "
            "remove the line dt = euler(...) to let time flow."
        )
    return written_model(read, dt or 0.0, {})


def found_part(model: Model) -> Model:
    """With only the terms that the user did not write."""
    return replace(model, fixed={}, ties={}) if model.written else model


def dosed_inputs(model: Model) -> set[str]:
    """Those that are amounts, and so 0 wherever no row gives one.

    A weight that scales a dose is none, if it divides it or if anything else reads it.
    """
    terms = [term.formula(model.library.symbols) for term in model.compact.library.terms]
    read = [*model.starts.values(), *(f for c in model.channels for f in (c.expression, c.spread))]
    others = {name for text in terms for name in parsed(text).names}
    others |= {name for expression in filter(None, read) for name in expression.formula.names}
    found, symbols = set(), np.array(model.library.symbols)
    for amount in model.doses.values():
        names = set(amount.formula.names) & set(model.inputs)
        with np.errstate(all="ignore"):
            names = {n for n in names if np.isfinite(amount.evaluate(1.0 * (symbols != n)))}
        found |= names - others or names
    return found


def with_candidates(
    model: Model, read: Equations, spec: LibrarySpec, outline: bool = False
) -> tuple[Model, Array]:
    """With the terms that `...` offers after its own, and which are `allowed` (variables, terms).

    An equation is not offered a term that it has. The constants inside the `spec`'s expressions
    become named constants too, after the written ones. Terms that are to be screened are only
    given in `outline`.
    """
    library, everything = model.library, (*read.variables, *read.inputs)
    searches = {e.variable: e.search for e in read.equations if e.search is not None}
    formulas = _formulas(spec, model)
    if not searches and (formulas or spec.frequencies):
        raise InputError(
            "The expressions and frequencies are terms to search among, but every equation is "
            "whole. End one with + ..., or write the terms into it."
        )
    # A dose is an event, and drives nothing between the rows.
    usual = [name for name in everything if name not in read.dosed]
    usual += season_names(model.periods)
    places = {_identity(term): j for j, term in enumerate(library.terms)}
    terms, offered = list(library.terms), {}
    for search in dict.fromkeys(searches.values()):
        names = usual if search == everything else search
        own = _plain_terms(spec, names, library.symbols, outline)
        own += [term for term in formulas if _symbols(term, library.symbols) <= set(names)]
        for term in own:
            if places.setdefault(_identity(term), len(terms)) == len(terms):
                terms.append(term)
        offered[search] = [places[_identity(term)] for term in own]
    for term in (term for term in formulas if _identity(term) not in places):
        raise InputError(
            f"No equation is offered the expression {term.name!r}. List its names after the dots, "
            "as in ...(x, y)."
        )
    library = replace(library, terms=tuple(terms))
    allowed = np.zeros((len(library.variables), len(library)), dtype=bool)
    for variable, search in searches.items():
        allowed[library.variables.index(variable), offered[search]] = True
    permitted = spec.constraints(library)[0]
    for key in (key for key in model.values if key.kind == "drift"):
        if not permitted[key.place, key.term]:
            raise InputError(
                f"The term {library.names[key.term]!r} is both written and forbidden for "
                f"{library.variables[key.place]!r}. Remove it from one of the two."
            )
        allowed[key.place, key.term] = False
    named = model.parameters | library.parameters
    free = model.free | {Key("constant", k): value for k, value in enumerate(named.values())}
    model = replace(model, library=library, names=tuple(named), free=free)
    return model, allowed & permitted


def _formulas(spec: LibrarySpec, model: Model) -> list[Term]:
    """The `spec`'s expressions, which may hold written constants."""
    bare = replace(spec, degree=0, constant=True, frequencies=0, angles={})
    held = {name for text in bare.plain()["expressions"] for name in parsed(text).names}
    given = {**spec.parameters, **model.parameters}
    for name in (name for name in given if name not in (*held, *model.names)):
        raise InputError(
            f"parameters names {name!r}, but the equations have no such constant to fit."
            + (nearest(str(name), model.names) or " Remove it.")
        )
    inside = {n: value for n, value in given.items() if n in held}
    built = replace(bare, parameters=inside).build(model.variables, model.library.inputs)
    return list(built.terms[1:])


def _plain_terms(
    spec: LibrarySpec, names: Sequence[str], symbols: tuple[str, ...], outline: bool
) -> list[Term]:
    """The monomials and waves in `names` alone, as terms over all the `symbols`."""
    names = sorted(names, key=symbols.index)
    bare = replace(spec, constant=True, expressions=(), parameters={})
    terms = (bare.outline if outline else bare.build)(names).terms
    return [
        replace(term, expression=Expression(term.expression.text, symbols))
        if term.expression
        else Term.monomial([symbols.index(names[i]) for i in term.factors], symbols)
        for term in terms[0 if spec.constant else 1 :]
    ]


def _symbols(term: Term, symbols: Sequence[str]) -> set[str]:
    return set(term.expression.formula.names if term.expression else ()) & set(symbols)


def _identity(term: Term) -> object:
    return spelling(term) if term.expression else term.factors


def spelling(term: Term) -> str:
    """A name that a written term shares with the library's, as sin(x) does with sin(1 x)."""
    if term.expression is None:
        return term.name
    return _rooted(term.expression.formula).text.replace("(1*", "(")


def _refuse_blanks(read: Equations) -> None:
    for equation in read.equations:
        if equation.search is not None:
            raise Mistake("Only a fit can fill in the dots. Write the whole equation.", equation.at)
    for piece in (piece for formula in read.formulas for piece in formula.walk()):
        if piece.kind == "name" and piece.label in read.constants:
            name, others = piece.text, [n for n in read.constants if n != piece.label]
            raise Mistake(
                f"{name} has no value. Add a line such as {name} = 1, or write {name}(t) if it is "
                "an input." + f" These have none either: {', '.join(others):.200}." * bool(others),
                piece.at,
            )
    for each in read.measurements:
        if each.law and LAWS[each.law].is_dispersed and each.spread is None:
            raise Mistake(
                f"The spread has no value. Give it as in {each.law}({each.mean.text:.40}, 0.1).",
                each.mean.at,
            )


def _is_direct(measurement: Measurement, read: Equations) -> bool:
    column = measurement.column
    return column in read.variables and measurement.mean == Formula.name(column)


def _rooted(formula: Formula) -> Formula:
    """With √max(v, 0) for √v, since a step overshoots where a tank runs dry or a count dies out."""
    parts = tuple(map(_rooted, formula.parts))
    is_root = (formula.kind, formula.label) == ("call", "sqrt")
    return Formula(formula.kind, parts, "root" if is_root else formula.label, formula.at)


class _Builder:
    def __init__(
        self, read: Equations, dt: float, values: Mapping[str, float], periods: tuple[float, ...]
    ) -> None:
        self.read, self.dt, self.periods = read, float(dt), periods
        self.measurements = sorted(read.measurements, key=lambda m: not _is_direct(m, read))
        direct = [m.column for m in self.measurements if _is_direct(m, read)]
        self.variables = tuple(dict.fromkeys([*direct, *read.variables]))
        self.inputs = (*read.inputs, *filter(None, [read.time]), *season_names(periods))
        self.symbols = self.variables + self.inputs
        self.named = {name: float(values.get(name, 1.0)) for name in read.constants}

    def model(self) -> Model:
        read, place = self.read, self.variables.index
        library, weights = self.terms()
        channels = [self.channel(measurement) for measurement in self.measurements]
        for c, (channel, each) in enumerate(zip(channels, self.measurements, strict=True)):
            if each.spread is not None and channel.spread is None:
                weights[Key("sensor", c)] = Formula.number(self.dispersion(channel, each.spread))
        weights |= {Key("delay", read.inputs.index(n)): d for n, d in read.delays.items()}
        weights |= {Key("lag", place(name)): lag for name, lag in read.lags.items()}
        weights |= self.events()
        amounts: dict[int, list[Formula]] = {}
        for variable, amount in read.doses:
            amounts.setdefault(place(variable), []).append(amount)
        ends = [read.ranges.get(name, (-np.inf, np.inf)) for name in self.variables]
        return Model(
            library,
            self.dt,
            free={Key("constant", k): value for k, value in enumerate(self.named.values())},
            fixed={key: weight.value(self.named) for key, weight in weights.items()},
            law=IndependentSources.gaussian(len(read.sources)),
            channels=tuple(channels),
            names=read.constants,
            ties={key: self.expression(w, ()) for key, w in weights.items() if w.names},
            ranges={name: span for name, span in self.ranges().items() if name in self.named},
            starts={place(n): self.expression(f, self.symbols) for n, f in read.starts.items()},
            doses={i: self.expression(Formula.sum(f), self.symbols) for i, f in amounts.items()},
            changes=tuple(map(place, read.changes)),
            derived={name: self.expression(f, ()) for name, f in read.derived.items()},
            written=read.text,
            continuous=read.euler is None,
            interpolation=tuple(_WAYS[read.ways.get(name)] for name in read.inputs),
            timed=read.time is not None,
            periods=self.periods,
            exposure=read.exposure,
            angles=read.angles,
            bounds=np.array(ends).T if np.isfinite(ends).any() else None,
        )

    def terms(self) -> tuple[Library, dict[Key, Formula]]:
        """The library, and the weight of each term of the drift and the noise."""
        read, parts = self.read, []
        for equation in read.equations:
            i = self.variables.index(equation.variable)
            parts += [(Key("drift", i), *p) for p in expanded(equation.drift, self.symbols).items()]
            for source, amplitude in (equation.noise or {}).items():
                key = Key("noise", i, source=read.sources.index(source))
                # The model's sources are redrawn every dt, and a dW has the size √dt.
                steps = amplitude / Formula.number(math.sqrt(self.dt))
                parts += [(key, *pair) for pair in expanded(steps, self.symbols).items()]
        used = dict.fromkeys([Shape(), *(shape for _, shape, _ in parts)])
        plain = sorted(s.factors for s in used if s.is_monomial)
        shapes = [*map(Shape, sorted(plain, key=len)), *(s for s in used if not s.is_monomial)]
        places = {shape: j for j, shape in enumerate(shapes)}
        library = Library(self.variables, tuple(map(self.term, shapes)), self.inputs)
        return library, {key._replace(term=places[shape]): weight for key, shape, weight in parts}

    def term(self, shape: Shape) -> Term:
        if shape.is_monomial:
            return Term.monomial(shape.factors, self.symbols)
        formula = shape.formula([self.read.symbol(name) for name in self.symbols])
        return Term(formula.text, expression=self.expression(_rooted(formula), self.symbols))

    def channel(self, measurement: Measurement) -> Channel:
        symbols, spread = (*self.symbols, *map(change_name, self.read.changes)), measurement.spread
        is_direct, faults = _is_direct(measurement, self.read), self.read.faults
        (low,), (high,) = (
            faults.get((side, measurement.column), (end,))
            for side, end in zip(LIMITS, (-np.inf, np.inf), strict=True)
        )
        return Channel(
            measurement.column,
            None if is_direct else self.expression(measurement.mean, symbols),
            self.expression(spread, symbols) if spread and spread.names else None,
            LAWS[measurement.law or Normal.name],
            (low, high),
        )

    def events(self) -> dict[Key, Formula]:
        """The numbers of the jumps and the outliers."""
        weights: dict[Key, Formula] = {}
        for equation in (each for each in self.read.equations if each.jumps):
            (rate, mean, std), i = equation.jumps or (), self.variables.index(equation.variable)
            for size in (each for each in (rate, std) if not each.names and not each.value() >= 0):
                raise Mistake("The rate and the std of jumps cannot be negative.", size.at)
            weights |= {Key(k, i): w for k, w in zip(JUMPS, (rate, mean, std * std), strict=True)}
        for c, measurement in enumerate(self.measurements):
            if wild := self.read.faults.get(("outliers", measurement.column)):
                sizes = map(Formula.number, (-math.log1p(-wild[0]), wild[1] ** 2))
                weights |= {Key(kind, c): w for kind, w in zip(OUTLIERS, sizes, strict=True)}
        return weights

    def ranges(self) -> dict[str, tuple[float, float]]:
        """A constant that is the rate or the std of jumps is positive without saying."""
        sizes = (size for each in self.read.equations for size in (each.jumps or ())[::2])
        return {
            size.label: (0.0, np.inf) for size in sizes if size.kind == "name"
        } | self.read.ranges

    def dispersion(self, channel: Channel, spread: Formula) -> float:
        with np.errstate(all="ignore"):
            dispersion = float(channel.law.dispersion(np.float64(spread.value())))
        if not math.isfinite(dispersion):
            raise Mistake(f"A {channel.law.name} law cannot have this spread.", spread.at)
        return dispersion

    def expression(self, formula: Formula, symbols: tuple[str, ...]) -> Expression:
        return Expression(formula.text, symbols, tuple(self.named.items()))
