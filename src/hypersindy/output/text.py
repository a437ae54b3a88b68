"""A fitted model in the language of written equations."""

from collections.abc import Iterator

import numpy as np

from hypersindy.arrays import Array
from hypersindy.errors import InputError
from hypersindy.language.drivers import Drivers, by_driver
from hypersindy.language.expression import parsed
from hypersindy.language.formula import MAX_LENGTH, Formula
from hypersindy.language.laws import Poisson
from hypersindy.language.parser import COMPARISONS, LIMITS, Line, called, parse_lines
from hypersindy.language.reader import names_in
from hypersindy.model.constants import Key, of_kind
from hypersindy.model.fitted import FittedModel
from hypersindy.model.model import BAND_LIMITED, HELD, Model
from hypersindy.model.sources import IndependentSources
from hypersindy.model.written import found_part
from hypersindy.output.spelling import number, printable

_EVERY_DIGIT = 17
_MOST_NUMBERS = MAX_LENGTH // 50  # each has its digits and its term
_TIME, _STEP = Formula("word", label="t"), Formula("word", label="dt")
_LOSS = "# The fitted noise has a learned law. This text keeps only its mean and covariance."


def to_text(model: FittedModel) -> str:
    """With no blanks, so that `complete_model` gives the same model again."""
    if not fits_in_text(model.ode):
        raise InputError(
            f"The model has more than {_MOST_NUMBERS:,} numbers, too many for a text that can be "
            "read again. Use save, or to_numpy."
        )
    ode, writer = model.ode, _Writer(model, _EVERY_DIGIT)
    blocks = [
        [f"# Samples are dt = {ode.dt!r} apart." if ode.continuous else f"dt = euler({ode.dt!r})"],
        [] if ode.law.is_gaussian and not ode.jump_shapes else [_LOSS],
        writer.variation(),
        writer.declarations(),
        writer.statements(),
        writer.ranges(),
        writer.constants(),
        writer.first_state(),
    ]
    return "".join(f"{line}\n" for block in blocks for line in block)


def fits_in_text(ode: Model) -> bool:
    return len(ode.values) <= _MOST_NUMBERS


def statements(model: FittedModel, precision: int) -> list[Line]:
    """The user's lines with all that the fit found, but the named constants left as names."""
    return parse_lines("\n".join(_Writer(model, precision).statements()))


def written_sides(model: FittedModel, precision: int = 4) -> list[tuple[str, list[str], str]]:
    """The `statements` to print: each one's left side, right side and relation."""
    sides = []
    for line in statements(model, precision):
        left, right = (printable(side.text) for side in line.sides)
        (relation,) = line.relations
        rates = {"'": f"d{left}/dt", "d": f"d{left}"}
        sides.append((rates.get(relation, left), [right], "=" if relation in rates else relation))
    return sides


def named_constants(ode: Model) -> dict[str, float]:
    """Those that the user wrote, and those inside the terms that the equations use."""
    used = {*names_in(ode.written), *ode.compact.library.parameters}
    used |= {name for c in ode.channels if c.expression for name in parsed(c.expression.text).names}
    return {name: value for name, value in ode.parameters.items() if name in used}


def reported_constants(ode: Model) -> dict[str, float]:
    """The `named_constants`, and then the named expressions of them."""
    with np.errstate(all="ignore"):
        derived = {n: f.evaluate((), parameters=ode.parameters) for n, f in ode.derived.items()}
    return named_constants(ode) | {name: float(value) for name, value in derived.items()}


class _Writer:
    def __init__(self, model: FittedModel, precision: int) -> None:
        self.model, self.ode, self.precision = model, model.ode, precision
        self.lines, self.found = parse_lines(model.ode.written), found_part(model.ode).compact
        ode = model.ode
        inputs = {name: self.delayed(name, delay) for name, delay in model.delays.items()}
        clock = [_TIME] * ode.timed
        clock += [parsed(f"{w}(2*pi*t/{p!r})") for p in ode.periods for w in ("sin", "cos")]
        own = [inputs.get(name, Formula.name(name)) for name in ode.variables + ode.inputs]
        self.symbols = dict(zip(ode.library.symbols, own + clock, strict=True))

    def number(self, value: float) -> Formula:
        return Formula.number(float(f"{value:.{self.precision}g}"))

    def delayed(self, name: str, delay: float) -> Formula:
        time = Formula.sum([_TIME, -self.number(delay)]) if delay else _TIME
        return Formula("call", (time,), called(name))

    def declarations(self) -> Iterator[str]:
        ode = self.ode
        for name in ode.inputs:
            yield self.delayed(name, self.model.delays.get(name, 0)).text
        for way in HELD, BAND_LIMITED:
            if names := [
                name for name, own in zip(ode.inputs, ode.ways, strict=True) if own == way
            ]:
                listed = ", ".join(Formula.name(name).text for name in names)
                yield f"{way.replace('-', '')}({listed})"
        if ode.exposure:
            yield f"exposure({ode.exposure!r})"
        for channel in ode.channels:
            column = Formula.name(channel.name)
            for side, end in zip(LIMITS, channel.limits, strict=True):
                if np.isfinite(end):
                    yield Formula("call", (column, self.number(end)), side).text
            if wild := ode.outliers.get(channel.name):
                yield Formula("call", (column, *map(self.number, wild.values())), "outliers").text
        for name, (low, turn) in ode.angles.items():
            if name in ode.variables:
                yield f"wraps({Formula.name(name).text}, {low!r}, {low + turn!r})"

    def statements(self) -> Iterator[str]:
        sources, unwritten = self.sources(), list(self.ode.variables)
        for line in self.lines:
            relation, left, right = line.relations[0], line.sides[0], line.sides[-1]
            if relation in ("'", "d"):
                unwritten.remove(left.label)
                yield self.equation(left.label, line, sources)
            elif relation in ("=", "+=") and left.text != "dt":
                late = self.with_delays(right)
                yield line.text if late is right else f"{left.text} {relation} {late.text}"
        yield from (self.equation(name, None, sources) for name in unwritten)
        yield from self.laws()

    def with_delays(self, formula: Formula) -> Formula:
        def late(piece: Formula) -> Formula | None:
            is_late = piece.kind in ("name", "at") and piece.label in self.model.delays
            return self.symbols[piece.label] if is_late else None

        return formula.rewritten(late)

    def sources(self) -> dict[int, dict[str, Array]]:
        """By variable and by dW, the found amplitude of each term."""
        found = self.found
        noise, count = found.entries("noise"), len(found.library)
        cells, places = np.unique(noise.variables * count + noise.terms, return_inverse=True)
        loadings = np.zeros((found.law.count, len(cells)))
        np.add.at(loadings, (noise.sources, places), np.sqrt(found.dt) * noise.values)
        if not isinstance(found.law, IndependentSources):
            # A network's sources are any rotation. A triangle has their covariance in fewer terms.
            loadings = np.asarray(np.linalg.qr(loadings, mode="r"))
            loadings *= np.where(np.diag(loadings) < 0, -1, 1)[:, None]
        taken = {piece.label for line in self.lines for piece in line.sides[-1].walk()}
        names = (f"dW{k}" for k in range(1, len(loadings) + len(taken) + 1))
        free = (name for name in names if name not in taken)
        amplitudes: dict[int, dict[str, Array]] = {}
        for name, row in zip(free, loadings[loadings.any(axis=1)], strict=False):
            for cell, value in zip(cells[row != 0].tolist(), row[row != 0], strict=True):
                own = amplitudes.setdefault(cell // count, {})
                own.setdefault(name, np.zeros(count))[cell % count] = value
        return amplitudes

    def products(self, coefficients: Array) -> list[Formula]:
        return [self.product(coefficients[j], j) for j in np.flatnonzero(coefficients).tolist()]

    def product(self, value: float, j: int) -> Formula:
        def spelled(piece: Formula) -> Formula | None:
            if piece.kind == "number":
                return self.number(piece.value())
            if (piece.kind, piece.label) == ("call", "root"):  # as a written term reads sqrt
                return Formula("call", (piece.parts[0].rewritten(spelled),), "sqrt")
            if piece.kind not in ("name", "word"):
                return None
            is_constant = piece.label in self.ode.names
            return self.symbols.get(piece.label, Formula.name(piece.label) if is_constant else None)

        library = self.found.library
        term = parsed(library.terms[j].formula(library.symbols)).rewritten(spelled)
        return _times(self.number(value), term)

    def equation(self, name: str, line: Line | None, sources: dict[int, dict[str, Array]]) -> str:
        i, left = self.ode.variables.index(name), f"d{Formula.name(name).text}"
        more, noise = self.products(self.found.mean[i]), sources.get(i, {})
        leaps = self.found.named_jumps.get(name, {})
        stated = Drivers(Formula.number(0), None, (), False, ())
        if line is not None:
            right = self.with_delays(line.sides[1])
            stated = by_driver(right, line.relations == ("d",))
            if not (more or noise or leaps or stated.is_open) and right is line.sides[1]:
                return line.text
        own = stated.drift.parts if stated.drift.kind == "+" else (stated.drift,)
        drift = Formula.sum([part for part in own if part.text != "0"] + more)
        amplitudes = dict(stated.noise or {})
        amplitudes |= {source: Formula.sum(self.products(row)) for source, row in noise.items()}
        sizes = stated.jumps or tuple(map(self.number, leaps.values()))
        jumps = [Formula("call", sizes, "jumps")] if sizes else []
        if not amplitudes:
            return f"{left}/dt = {Formula.sum([drift, *jumps]).text}"
        parts = [drift * _STEP] * (drift.text != "0")
        parts += [size * Formula("word", label=source) for source, size in amplitudes.items()]
        return f"{left} = {Formula.sum(parts + jumps).text}"

    def laws(self) -> Iterator[str]:
        ode = self.ode
        written = {line.sides[0].label: line for line in self.lines if line.relations == ("~",)}
        is_plain = ode.is_direct and ode.direct == len(ode.variables)
        if is_plain and not written and not of_kind(ode.values, "sensor", "relative"):
            return
        for c, channel in enumerate(ode.channels):
            column, line = Formula.name(channel.name), written.get(channel.name)
            own = channel.expression  # a written column with no law names its own expression
            centre = parsed(own.text) if own and not ode.written else column
            law, parts = channel.law, self.with_delays(line.sides[1]).parts if line else (centre,)
            if len(parts) == 1 and law.is_dispersed:
                spread = law.spread_of(ode.values.get(Key("sensor", c), 0.0))
                if np.isinf(spread):
                    law = Poisson()
                else:
                    parts += (self.spread(spread, c, parts[0]),)
            yield f"{column.text} ~ {Formula('call', parts, law.name).text}"

    def spread(self, constant: float, channel: int, centre: Formula) -> Formula:
        if not (relative := self.ode.values.get(Key("relative", channel))):
            return self.number(constant)
        if not constant:
            return self.number(relative**0.5) * Formula("call", (centre,), "abs")
        parts = [self.number(constant), self.number(relative**0.5) * centre]
        squares = [Formula("^", (part, Formula.number(2))) for part in parts]
        return Formula("call", (Formula.sum(squares),), "sqrt")

    def ranges(self) -> Iterator[str]:
        lines = [line for line in self.lines if line.relations[0] in COMPARISONS]
        ranged = {side.label for line in lines for side in line.sides} & set(self.ode.variables)
        yield from (line.text for line in lines if not ranged & {s.label for s in line.sides})
        bounds = () if self.ode.bounds is None else self.ode.bounds.T
        for name, ends in zip(self.ode.variables, bounds, strict=False):
            low, high = (self.number(end).text if np.isfinite(end) else "" for end in ends)
            if low or high:
                yield " <= ".join(filter(None, [low, Formula.name(name).text, high]))

    def constants(self) -> Iterator[str]:
        for name, value in named_constants(self.ode).items():
            error = self.model.parameter_stderr.get(name, np.nan)
            remark = f"  # standard error {number(error, 2)}" if np.isfinite(error) else ""
            yield f"{Formula.name(name).text} = {self.number(value).text}{remark}"

    def variation(self) -> Iterator[str]:
        law = self.model.variation
        for name, std in law.spreads(self.ode).items() if law else ():
            yield (
                f"# {printable(name)} varies between trials, with a standard deviation of "
                f"{number(std, 3)}. This text keeps only its median."
            )

    def first_state(self) -> Iterator[str]:
        """Starts that were estimated. Only beside written ones are they part of the model."""
        ode, start = self.ode, () if self.model.start is None else self.model.start
        estimated = of_kind(ode.values, "start")
        if ode.starts:
            start = np.full(len(ode.variables), np.nan)
            for key in sorted(estimated, key=lambda key: -key.trial):
                start[key.place] = ode.values[key]
        lines = [
            f"{called(name)}(0) = {self.number(value).text}"
            for i, (name, value) in enumerate(zip(ode.variables, start, strict=False))
            if i not in ode.starts and np.isfinite(value)
        ]
        if ode.starts and all(key.trial <= 0 for key in estimated):
            yield from lines
        elif lines:
            yield "# The data began at: " + " ".join("; ".join(lines).splitlines())


def _times(factor: Formula, term: Formula) -> Formula:
    """With no brackets around a product or a quotient."""
    if term.kind in ("*", "/"):
        first, second = term.parts
        return (
            _times(factor, first) * second if term.kind == "*" else _times(factor, first) / second
        )
    return factor * term
