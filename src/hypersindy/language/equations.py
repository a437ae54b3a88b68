"""What a text of equations states, as plain values."""

from dataclasses import dataclass

from hypersindy.language.formula import Formula


@dataclass(frozen=True)
class Equation:
    """d`variable` = `drift` dt + Σ amplitude dW + jumps.

    Attributes:
        search: The symbols in which `...` looks for more terms, or None if the drift is whole.
        noise: Each source's amplitude, by its name, such as "dW1". None leaves it to be found.
        jumps: Their rate, mean and standard deviation, in constants.
        at: Where it starts in the text.
    """

    variable: str
    drift: Formula
    search: tuple[str, ...] | None = None
    noise: dict[str, Formula] | None = None
    jumps: tuple[Formula, ...] | None = None
    at: int = 0


@dataclass(frozen=True)
class Measurement:
    """`column` ~ law(mean, spread). A spread of None is left to be found.

    The `law` is one of `LAWS`, or None where a column just has a variable's or expression's name.
    """

    column: str
    mean: Formula
    law: str | None = None
    spread: Formula | None = None


@dataclass(frozen=True)
class Equations:
    """A text, read beside the data's columns. Named expressions are written out in every formula.

    Attributes:
        lines: Each line as the user wrote it, without comments.
        equations: One per variable, in the order of the text.
        measurements: One per measured column, in the order of the data.
        inputs: The columns that are used and have no line, doses among them.
        constants: The names to fit, in the order of the text.
        named: Named expressions and numbers.
        starts: The state at time 0, in constants and inputs, of the variables that have one.
        doses: Pairs of a variable and an amount, in constants and inputs.
        ranges: The ends, ±inf where open, of the constants and variables that have a range.
        time: The name by which formulas hold the time, if any does: "t", unless that is taken.
        changes: The variables C of which a measurement holds the name `change(C)`.
        ignored: The columns that the text does not use.
        unused: The named numbers that no other line holds.
        euler: The step of `dt = euler(0.01)`, by which time is discrete. None lets it flow.
        delays: The dead times that are stated, as in u(t - 2).
        lags: By variable, the dead time of its doses, as in A += dose(t - lag).
        ways: By input, "held" or "bandlimited", as in held(u). The others glide between samples.
        exposure: The share of a step over which the sensor averages, by `exposure(0.5)`.
        faults: The numbers of `clipped_below`, `clipped_above` and `outliers`, by that and column.
        angles: The lowest value and the whole turn of each variable that `wraps(a, 0, 360)`.
    """

    text: str
    lines: tuple[str, ...]
    equations: tuple[Equation, ...]
    measurements: tuple[Measurement, ...]
    inputs: tuple[str, ...]
    constants: tuple[str, ...]
    named: dict[str, Formula]
    starts: dict[str, Formula]
    doses: tuple[tuple[str, Formula], ...]
    ranges: dict[str, tuple[float, float]]
    time: str | None
    changes: tuple[str, ...]
    ignored: tuple[str, ...]
    unused: tuple[str, ...]
    euler: float | None
    delays: dict[str, Formula]
    lags: dict[str, Formula]
    ways: dict[str, str]
    exposure: float
    faults: dict[tuple[str, str], tuple[float, ...]]
    angles: dict[str, tuple[float, float]]

    def symbol(self, name: str) -> Formula:
        return Formula("word", label="t") if name == self.time == "t" else Formula.name(name)

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(equation.variable for equation in self.equations)

    @property
    def measured(self) -> tuple[str, ...]:
        return tuple(measurement.column for measurement in self.measurements)

    @property
    def sources(self) -> tuple[str, ...]:
        names = {name for equation in self.equations for name in equation.noise or ()}
        return tuple(sorted(names, key=lambda name: (len(name), name)))

    @property
    def dosed(self) -> tuple[str, ...]:
        """The inputs that the amounts of doses are made of."""
        return tuple(n for n in self.inputs if any(n in amount.names for _, amount in self.doses))

    @property
    def formulas(self) -> tuple[Formula, ...]:
        """All that the model is made of."""
        found: list[Formula | None] = []
        for equation in self.equations:
            found += [equation.drift, *(equation.noise or {}).values(), *(equation.jumps or ())]
        for measurement in self.measurements:
            is_itself = measurement.law is None and measurement.column in self.variables
            found += [] if is_itself else [measurement.mean, measurement.spread]
        found += [*self.starts.values(), *(amount for _, amount in self.doses), *self.lags.values()]
        return tuple(filter(None, found))

    @property
    def derived(self) -> dict[str, Formula]:
        """The named expressions that are made of constants alone, such as R0 = b/g."""
        constants = set(self.constants)
        return {n: f for n, f in self.named.items() if f.names and constants.issuperset(f.names)}


def change_name(variable: str) -> str:
    """The symbol for a variable's change since the previous sample."""
    return f"change({variable})"
