"""Written equations, read beside the data's columns."""

import graphlib
import math
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from hypersindy.errors import InputError
from hypersindy.language.drivers import by_driver
from hypersindy.language.equations import Equation, Equations, Measurement, change_name
from hypersindy.language.formula import MAX_LENGTH, TOO_LONG, Formula, Mistake
from hypersindy.language.laws import LAWS
from hypersindy.language.parser import (
    COMPARISONS,
    DECLARATIONS,
    LIMITS,
    Line,
    check_call,
    parse_lines,
)
from hypersindy.language.slips import ask_about_slips, nearest

_SHOWN = 90  # characters of a line, around a mistake


def read_equations(
    text: str, columns: Sequence[str] | None = None, confirmed: Collection[str] = ()
) -> Equations:
    """What `text` states of data with these `columns`. `confirmed` names are no slips.

    With no `columns` there are no data. The inputs are then the names written as u(t) and the
    doses, and what is measured is each line with ~, or else every variable.
    """
    with pointing_at(text):
        return _Reader(text, columns).equations(confirmed)


def names_in(text: str) -> tuple[str, ...]:
    """Every name of a text that might be a column's."""
    with pointing_at(text):
        return _names(parse_lines(text))


@contextmanager
def pointing_at(text: str) -> Iterator[None]:
    """Word any `Mistake` in `text` with its line, and a caret at its place."""
    if not isinstance(text, str):
        raise InputError(f"Give the equations as text, such as 'dx/dt = -k*x', not {text!r:.60}.")
    if re.fullmatch(r"[^=~#\n]+\.[A-Za-z]\w*", text):
        raise InputError(f"{text!r:.60} is a file's name. Give its text: Path(...).read_text().")
    if len(text) > MAX_LENGTH:
        raise InputError(f"The equations are longer than {MAX_LENGTH:,} characters. Write fewer.")
    try:
        yield
    except Mistake as mistake:
        *above, before = re.split(r"\r\n?|\n", text[: mistake.at])
        after = re.split(r"[\r\n]", text[mistake.at :], maxsplit=1)[0].rstrip()
        before = before.lstrip()[-_SHOWN * 2 // 3 :]
        line = "".join(c if c.isprintable() else " " for c in (before + after)[:_SHOWN])
        mend = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(mistake))
        raise InputError(
            f"Cannot read line {len(above) + 1} of the equations:\n"
            f"    {line}\n    {' ' * len(before)}^\n{mend}"
        ) from None


def _names(lines: Iterable[Line]) -> tuple[str, ...]:
    pieces = (piece for line in lines for side in line.sides for piece in side.walk())
    return tuple(dict.fromkeys(piece.label for piece in pieces if _is_name(piece)))


def _is_name(piece: Formula) -> bool:
    return piece.kind in ("name", "at") or piece.text == "pi"


def _is_at(piece: Formula, time: str) -> bool:
    return piece.kind == "at" and piece.parts[0].text == time


class _Reader:
    """Sorts the lines by what they state, and then settles what each name is."""

    def __init__(self, text: str, columns: Sequence[str] | None) -> None:
        self.text, self.lines = text, parse_lines(text)
        self.rates: dict[str, Line] = {}
        self.definitions: dict[str, Line] = {}
        self.starts: dict[str, Line] = {}
        self.laws: dict[str, Line] = {}
        self.doses: list[Line] = []
        self.comparisons: list[Line] = []
        self.signals: dict[str, Formula] = {}  # written as u(t)
        self.used: set[str] = set()  # the names that the model itself holds
        self.euler: float | None = None
        self.lags: dict[str, dict[float, Formula]] = {}  # where each name is read, by dead time
        self.ways: dict[str, str] = {}
        self.exposure: Formula | None = None
        self.faults: list[Formula] = []
        self.wraps: dict[str, Formula] = {}
        for line in self.lines:
            self.sort(line)
        self.has_data, self.columns = columns is not None, tuple(columns or ())
        self.defined = {*self.rates, *self.definitions, *self.laws}
        self.time, names = "t", _names(self.lines)
        while self.time in names:
            self.time += "_"
        self.named: dict[str, Formula] = {}
        self.changes: dict[str, str] = {}
        self.length = 0

    def sort(self, line: Line) -> None:
        left, relation = line.sides[0], line.relations[0]
        if relation in COMPARISONS:
            return self.comparisons.append(line)
        if relation == "input":
            self.signals[left.label] = left
            return self.used.add(left.label)
        if relation in DECLARATIONS:
            return self.declare(left)
        if (left.text, relation, line.sides[1].label) == ("dt", "=", "euler"):
            return self.take_steps(line.sides[1])
        table = {"=": self.definitions, "~": self.laws}.get(relation, self.rates)
        if relation == "=" and _is_at(left, "0"):
            table = self.starts
        elif relation == "=" and left.kind == "call":
            raise Mistake(
                "A start is at time 0, as in x(0) = 1, and a name takes no arguments.", left.at
            )
        elif left.kind == "word" and left.label != "pi":
            raise Mistake(f"{left.label} has a meaning of its own. Use another name.", left.at)
        elif not _is_name(left) or (left.parts and not _is_at(left, "t")):
            raise Mistake(
                "Write one name or derivative on the left, and all else on the right.", left.at
            )
        if relation == "+=":
            return self.doses.append(line)
        rivals = (
            (table,)
            if table is self.starts or table is self.laws
            else (self.rates, self.definitions)
        )
        for earlier in (rival[left.label] for rival in rivals if left.label in rival):
            raise Mistake(
                f"{left.label} already has the line {earlier.text:.60}. Keep one of the two.",
                left.at,
            )
        table[left.label] = line
        return None

    def declare(self, call: Formula) -> None:
        if call.label in (*LIMITS, "outliers"):
            self.faults.append(call)
            return
        if call.label == "exposure":
            is_number = [part.kind for part in call.parts] == ["number"]
            if not is_number or call.parts[0].value() > 1 or self.exposure:
                raise Mistake("Give it once, as a share of the step: exposure(0.5).", call.at)
            self.exposure = call.parts[0]
            return
        if call.label == "wraps":
            self.wraps[call.parts[0].label if call.parts else ""] = call
            return
        for part in call.parts:
            if part.kind != "name":
                raise Mistake(f"List the inputs by name, as in {call.label}(u).", part.at)
            self.signals.setdefault(part.label, part)
            self.used.add(part.label)
            if self.ways.setdefault(part.label, call.label) != call.label:
                raise Mistake(f"{part.label} cannot be both held and band-limited.", part.at)

    def turn(self, name: str, call: Formula) -> tuple[float, float]:
        """An angle's lowest value, and a whole turn."""
        ends = call.parts[1:]
        if name in self.rates and len(ends) == 2 and all(set(end.names) <= {"pi"} for end in ends):
            low, high = (float(end.value({"pi": math.pi})) for end in ends)
            for turn in (turn for turn in (math.tau, 360.0) if abs(high - low - turn) < 1e-3):
                return low, turn
        raise Mistake(
            "Give a variable and a whole turn: wraps(a, -pi, pi) or wraps(a, 0, 360).",
            call.at,
        )

    def take_steps(self, call: Formula) -> None:
        if (
            [part.kind for part in call.parts] != ["number"]
            or not call.parts[0].value()
            or self.euler
        ):
            raise Mistake("Give the step once, as a number above 0: dt = euler(0.01).", call.at)
        self.euler = call.parts[0].value()

    def equations(self, confirmed: Collection[str]) -> Equations:
        self.write_out_names()
        for line in (line for line in self.lines if line.relations == ("input",)):
            if not _is_at(line.sides[0], "t"):
                self.written_out(line.sides[0])
        if self.euler and self.has_data:
            line = next(line for line in self.lines if line.sides[0].text == "dt")
            raise Mistake(
                "Written equations are fitted in continuous time. Remove this line.",
                line.sides[0].at,
            )
        for name in (name for name in self.signals if name in self.defined):
            raise Mistake(
                f"{name} has a line of its own, so it is no input.", self.signals[name].at
            )
        if not self.rates:
            raise InputError("The text has no equation. Write one, such as dx/dt = -k*x.")
        drivers = {
            n: by_driver(line.sides[1], line.relations == ("d",)) for n, line in self.rates.items()
        }
        stated = {name: [self.state(f) for f in d.formulas] for name, d in drivers.items()}
        measurements = self.measurements()
        starts = {name: self.start(name) for name in self.starts}
        doses, lags = self.timed_doses()
        offered = {n: [self.state(f) for f in d.offered] for n, d in drivers.items()}

        inputs = self.inputs([amount for _, amount in doses])
        symbols = (*self.rates, *inputs)
        known = {*symbols, self.time, *self.changes}
        constants = [n for n in _names(self.lines) if n in self.used and n not in known]
        equations = []
        for name, found in drivers.items():
            drift, *rest = stated[name]
            noise = None if found.noise is None else dict(zip(found.noise, rest, strict=False))
            jumps = tuple(rest[len(noise or ()) :])
            for formula in jumps:
                self.only(formula, constants, "The sizes of jumps are numbers or constants")
            for formula, written in zip(offered[name], found.offered, strict=True):
                if formula.parts or formula.label not in (*symbols, self.time):
                    mend = nearest(written.text, [*self.rates, *self.columns])
                    raise Mistake(
                        f"List only variables and inputs after the dots.{mend}", written.at
                    )
            search = tuple(dict.fromkeys(f.label for f in offered[name])) or symbols
            equations.append(
                Equation(
                    name,
                    drift,
                    search if found.is_open else None,
                    noise,
                    jumps or None,
                    self.rates[name].sides[0].at,
                )
            )
        for formula in starts.values():
            self.only(
                formula,
                (*constants, *inputs),
                "A start holds constants, inputs and other starts, as in N - I(0)",
            )
        for line, (_, amount) in zip(self.doses, doses, strict=True):
            self.only(amount, (*constants, *inputs), "A dose holds inputs and constants")
            if not set(amount.names) & set(inputs):
                mend = "".join(nearest(name, self.columns) for name in amount.names)
                raise Mistake(
                    f"A dose needs an input: the column that holds its amounts.{mend}",
                    line.sides[1].at,
                )
        for lag in lags.values():
            self.only(lag, constants, "The dead time of a dose holds numbers and constants")
        for name, formula in self.named.items():
            self.check_named(name, formula, {*known, *constants, *self.columns})
        ranges = self.ranges(constants)
        ignored = tuple(n for n in self.columns if n not in self.defined and n not in inputs)
        read = Equations(
            self.text,
            tuple(line.text for line in self.lines),
            tuple(equations),
            measurements,
            inputs,
            tuple(constants),
            {name: self.named[name] for name in self.definitions},
            starts,
            tuple(doses),
            ranges,
            self.time if self.time in self.used else None,
            tuple(name for symbol, name in self.changes.items() if symbol in self.used),
            ignored,
            self.unused(),
            self.euler,
            self.delays(inputs),
            lags,
            self.ways,
            self.exposure.value() if self.exposure else 0.0,
            _faults(self.faults, [each.column for each in measurements]),
            {name: self.turn(name, call) for name, call in self.wraps.items()},
        )
        if self.has_data:
            ask_about_slips(read, self.lines, {*confirmed, *ranges})
        if not measurements:
            column, variable = Formula.name((*ignored, "y")[0]), Formula.name(symbols[0])
            raise InputError(
                f"Nothing is measured: the data have the columns {', '.join(self.columns):.300}, "
                "and the equations name none of them. Give a variable its column's name, or add "
                f"a line such as {column.text} ~ normal({variable.text})."
            )
        return read

    def unused(self) -> tuple[str, ...]:
        sides = (line.sides[line.relations[0] not in COMPARISONS :] for line in self.lines)
        mentioned = {piece.label for each in sides for side in each for piece in side.walk()}
        numbers = (name for name, line in self.definitions.items() if not line.sides[1].names)
        return tuple(name for name in numbers if name not in mentioned)

    def write_out_names(self) -> None:
        def needs(line: Line) -> list[str]:
            pieces = filter(_is_name, line.sides[1].walk())
            return [piece.label for piece in pieces if piece.label in self.definitions]

        graph = {name: needs(line) for name, line in self.definitions.items()}
        try:
            order = list(graphlib.TopologicalSorter(graph).static_order())
        except graphlib.CycleError as error:
            ring = error.args[1]
            raise Mistake(
                f"{ring[0]} is defined by itself ({' from '.join(reversed(ring)):.80}). "
                f"For a rate of change write d{ring[0]}/dt.",
                self.definitions[ring[0]].sides[0].at,
            ) from None
        names = _names(self.lines)
        mentioned = {p.label for line in self.lines for side in line.sides[1:] for p in side.walk()}
        for name in order:
            left, right = self.definitions[name].sides
            is_idle = name not in mentioned and name not in self.columns
            is_loose = name[1:] in (*names, *self.columns) and name[1:] not in self.defined
            if name.startswith("d") and is_idle and is_loose:
                raise Mistake(
                    f"Write {name}/dt on the left, or dt on the right: {name} = (...)*dt.", left.at
                )
            self.named[name] = self.written_out(right)

    def written_out(self, formula: Formula) -> Formula:
        """With named expressions in place, and only names, numbers and functions left."""
        formula = formula.rewritten(self.meaning)
        self.length += len(formula.text)
        if self.length > MAX_LENGTH:
            raise Mistake(TOO_LONG, formula.at)
        if not formula.names and not math.isfinite(formula.value()):
            raise Mistake(f"{formula.text:.60} is not a finite number.", formula.at)
        return formula

    def meaning(self, piece: Formula) -> Formula | None:
        name = piece.label
        if piece.text == "pi" and name not in self.defined and name not in self.columns:
            return Formula.number(math.pi)
        if _is_at(piece, "0"):
            raise Mistake(f"Only a start can use another. Name it: {name}(0) = {name}0.", piece.at)
        if _is_name(piece):
            if piece.kind == "at" and name not in self.defined:
                self.signals.setdefault(name, piece)
            self.lags.setdefault(name, {}).setdefault(self.lag(piece), piece)
            return self.named.get(name) or Formula.name(name, piece.at)
        if piece.kind == "word":
            if name == "t":
                return piece if self.time == "t" else Formula.name(self.time, piece.at)
            raise Mistake(
                f"{name} stands only as a factor in a line like dx = -k*x*dt + s*dW1.", piece.at
            )
        if piece.kind != "call":
            return None
        if name == "change":
            if len(piece.parts) > 1:
                raise Mistake("change takes one variable, as in change(C).", piece.at)
            variable = self.variable(piece.parts[0])
            self.changes[change_name(variable)] = variable
            return Formula.name(change_name(variable), piece.at)
        if name in LAWS:
            raise Mistake(f"A law stands alone after ~, as in y ~ {name}(x).", piece.at)
        if name == "jumps":
            raise Mistake(
                "Add jumps to an equation by themselves: + jumps(rate, mean, std).", piece.at
            )
        check_call(piece)
        return None

    def lag(self, piece: Formula) -> float:
        """The 2 of u(t - 2)."""
        if not piece.parts or _is_at(piece, "t"):
            return 0.0
        if piece.label in self.defined:
            raise Mistake(
                f"Only an input can have a dead time. Let a variable follow {piece.label} "
                f"instead, as in dz/dt = ({piece.label} - z)/tau.",
                piece.at,
            )
        shift = self.written_out(Formula.sum(list(piece.parts[0].parts[1:])))
        if shift.names or shift.value() > 0:
            raise Mistake(
                f"A dead time is a number, as in {piece.label}(t - 2). To have it found, write "
                f"{piece.label} alone. For a product write {piece.label}*(t - 2).",
                piece.at,
            )
        return -shift.value()

    def timed_doses(self) -> tuple[list[tuple[str, Formula]], dict[str, Formula]]:
        """The amounts, and by variable the lag of A += dose(t - lag), which may hold constants."""

        def is_late(piece: Formula) -> bool:
            is_input = piece.kind == "at" and piece.label not in self.defined
            return is_input and not (_is_at(piece, "t") or _is_at(piece, "0"))

        def prompt(piece: Formula) -> Formula | None:
            return replace(piece, parts=piece.parts[0].parts[:1]) if is_late(piece) else None

        doses, lags = [], dict[str, Formula]()
        for line in self.doses:
            variable, amount = self.variable(line.sides[0]), line.sides[1]
            late = [
                Formula.sum([-p for p in piece.parts[0].parts[1:]])
                for piece in filter(is_late, amount.walk())
            ]
            for lag in map(self.state, late or [Formula.number(0)]):
                if lags.setdefault(variable, lag).text != lag.text:
                    raise Mistake(f"The doses of {variable} have one dead time.", amount.at)
                if lag.text != "0" and (self.euler or (not lag.names and lag.value() < 0)):
                    raise Mistake("A dose can only come late, in time that flows.", amount.at)
            doses.append((variable, self.state(amount.rewritten(prompt))))
        return doses, {name: lag for name, lag in lags.items() if lag.text != "0"}

    def delays(self, inputs: Sequence[str]) -> dict[str, Formula]:
        for name in inputs:
            for piece in list(self.lags.get(name, {}).values())[1:]:
                raise Mistake(f"{name} has one dead time. Write it alike everywhere.", piece.at)
        return {n: Formula.number(lag) for n in inputs for lag in self.lags.get(n, ()) if lag}

    def state(self, formula: Formula, is_measured: bool = False) -> Formula:
        """A formula of the model itself."""
        formula = self.written_out(formula)
        for piece in formula.walk():
            if piece.kind not in ("name", "word"):
                continue
            name = piece.label
            self.used.add(name)
            if name in self.changes and not is_measured:
                raise Mistake(
                    "change() stands only in what is measured, as in y ~ poisson(change(C)).",
                    piece.at,
                )
            if name in self.laws and name not in self.rates:
                raise Mistake(
                    f"{name} is a measurement, which the model cannot use. Write the variable "
                    "that it measures. A constant takes no prior, but a range such as 0 < k < 1.",
                    piece.at,
                )
        return formula

    def only(self, formula: Formula, allowed: Collection[str], rule: str) -> None:
        for piece in formula.walk():
            if piece.kind in ("name", "word") and piece.label not in allowed:
                raise Mistake(f"{rule}, but not {piece.label}.", piece.at)

    def variable(self, piece: Formula) -> str:
        if not _is_name(piece) or piece.label not in self.rates:
            mend = nearest(piece.label, list(self.rates)) or " Give it an equation."
            shown = piece.label if _is_name(piece) else piece.text
            raise Mistake(f"{shown:.60} is not a variable.{mend}", piece.at)
        return piece.label

    def start(self, name: str) -> Formula:
        def other_start(piece: Formula) -> Formula | None:
            if not _is_at(piece, "0"):
                return None
            if self.variable(piece) not in self.starts:
                raise Mistake(
                    f"Give {piece.label} a start too, such as {piece.text} = {piece.label}0.",
                    piece.at,
                )
            return self.starts[piece.label].sides[1]

        left, formula = self.starts[name].sides
        self.variable(left)
        for _ in range(len(self.starts) + 1):
            before, formula = formula, formula.rewritten(other_start)
            if formula is before and not any(_is_at(piece, "0") for piece in formula.walk()):
                return self.state(formula)
        raise Mistake("This start is defined by itself. Give one start as a constant.", left.at)

    def measurements(self) -> tuple[Measurement, ...]:
        found = {}
        for column, line in self.laws.items():
            left, law = line.sides
            if self.has_data and column not in self.columns:
                mend = (
                    nearest(column, self.columns) or f" They have {', '.join(self.columns):.300}."
                )
                raise Mistake(f"The data have no column {column!r}.{mend}", left.at)
            if law.kind != "call" or law.label not in LAWS:
                mend = nearest(law.label, list(LAWS))
                raise Mistake(
                    f"After ~ stands one of {', '.join(LAWS)}, as in y ~ normal(x).{mend}", law.at
                )
            if len(law.parts) > 1 + LAWS[law.label].is_dispersed:
                raise Mistake(
                    "A law takes its mean and, except for poisson, a spread. For counts with a "
                    "dispersion use negbinomial.",
                    law.parts[-1].at,
                )
            mean, *spread = (self.state(part, is_measured=True) for part in law.parts)
            if spread and not spread[0].names and spread[0].value() < 0:
                raise Mistake("A spread cannot be negative.", law.parts[1].at)
            found[column] = Measurement(column, mean, law.label, *spread)
        columns = self.columns if self.has_data else tuple(self.laws or self.rates)
        for column in columns:
            if column in self.defined and column not in found:
                left = (self.rates.get(column) or self.definitions[column]).sides[0]
                mean = self.named.get(column, Formula.name(column, left.at))
                if not mean.names:
                    raise Mistake(
                        f"{column} is also a column of the data. Remove this line to use the "
                        "column, or rename the number.",
                        left.at,
                    )
                found[column] = Measurement(
                    column, mean if column in self.rates else self.state(left, is_measured=True)
                )
        return tuple(found[column] for column in columns if column in found)

    def inputs(self, amounts: list[Formula]) -> tuple[str, ...]:
        if self.has_data:
            for name in (name for name in self.signals if name not in self.columns):
                mend = (
                    nearest(name, self.columns)
                    or f" Nor is it a function. For a product write {name}*t."
                )
                raise Mistake(f"The data have no column {name!r}.{mend}", self.signals[name].at)
        dosed = [f.names[0] for f in amounts if len(f.names) == 1]
        offered = self.columns if self.has_data else dict.fromkeys([*self.signals, *dosed])
        return tuple(
            n for n in offered if n in self.used and n not in self.defined and n != self.time
        )

    def check_named(self, name: str, formula: Formula, known: set[str]) -> None:
        for piece in formula.walk():
            if piece.kind == "name" and piece.label not in known:
                mend = (
                    nearest(piece.label, sorted(known)) or " Give it a value, or remove the line."
                )
                raise Mistake(
                    f"{piece.label} is in no equation, so {name} cannot be known.{mend}", piece.at
                )

    def ranges(self, constants: Sequence[str]) -> dict[str, tuple[float, float]]:
        ranges: dict[str, tuple[float, float]] = {}
        for line in self.comparisons:
            ends = [self.end(side) for side in line.sides]
            # A number that has been fixed may keep its range.
            free = [k for k, end in enumerate(ends) if end is None] or [
                k for k, side in enumerate(line.sides) if side.label in self.named
            ][:1]
            subject = line.sides[free[-1] if free else 0]
            rising = {relation[0] == "<" for relation in line.relations}
            is_middle = len(ends) == 2 or (len(ends) == 3 and free == [1])
            if len(free) != 1 or not _is_name(subject) or len(rising) > 1 or not is_middle:
                raise Mistake(
                    "A range holds one name and numbers, as in k > 0 or 0 < K < 10. To keep a "
                    "above b, write a = b + gap; gap > 0.",
                    subject.at,
                )
            name, place = subject.label, free[0]
            below, above = (ends[:place], ends[place + 1 :])[:: 1 if rising.pop() else -1]
            low, high = ranges.get(name, (-math.inf, math.inf))
            low = max([low, *(end for end in below if end is not None)])
            high = min([high, *(end for end in above if end is not None)])
            if (fixed := ends[place]) is not None:
                if not low <= fixed <= high:
                    raise Mistake(
                        f"{name} is {fixed:g}, outside this range. Remove one of the two.",
                        subject.at,
                    )
                continue
            if name not in constants and name not in self.rates:
                mend = nearest(name, [*constants, *self.rates]) or " Remove the line."
                raise Mistake(
                    f"{name} is neither a constant to fit nor a variable, so it takes no "
                    f"range.{mend}",
                    subject.at,
                )
            if low >= high:
                raise Mistake(
                    f"No value of {name} is between {low:g} and {high:g}. To fix it, write {name} "
                    f"= {low:g}.",
                    subject.at,
                )
            ranges[name] = (low, high)
        return ranges

    def end(self, side: Formula) -> float | None:
        if side.text in ("inf", "-inf") and "inf" not in self.used and "inf" not in self.defined:
            return float(side.text)
        formula = self.written_out(side)
        return None if formula.names else formula.value()


def _faults(calls: list[Formula], columns: list[str]) -> dict[tuple[str, str], tuple[float, ...]]:
    found: dict[tuple[str, str], tuple[float, ...]] = {}
    for call in calls:
        column, *rest = call.parts or (call,)
        is_limit = call.label in LIMITS
        numbers = tuple(part.value() for part in rest if not part.names)
        if (
            column.kind != "name"
            or not len(rest) == len(numbers) == (1 if is_limit else 2)
            or not all(map(math.isfinite, numbers))
            or not (is_limit or (0 < numbers[0] < 1 and numbers[1] > 0))
        ):
            example = (
                "a limit, as in {}(y, 5)" if is_limit else "a share and a size: {}(y, 0.01, 5)"
            )
            raise Mistake(f"Give a column and {example.format(call.label)}.", call.at)
        if column.label not in columns:
            mend = nearest(column.label, columns)
            raise Mistake(f"{column.text} is not a measured column.{mend}", column.at)
        if (call.label, column.label) in found:
            raise Mistake(f"{column.text} has such a line already. Remove one.", call.at)
        found[call.label, column.label] = numbers
        low, high = (found.get((side, column.label)) for side in LIMITS)
        if low and high and low >= high:
            raise Mistake("The lower limit must lie below the upper one.", call.at)
    return found
