"""The model: the one type in which systems, written equations, fits and files meet."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hypersindy.arrays import Array, matrix
from hypersindy.language.expression import Expression
from hypersindy.language.laws import ErrorLaw, Normal
from hypersindy.model.constants import JUMPS, Key, Values, of_kind
from hypersindy.model.library import Library
from hypersindy.model.seasons import season_values
from hypersindy.model.sources import IndependentSources, Jumps, Law

# What an input does between its samples.
HELD, GLIDING, BAND_LIMITED = WAYS = ("held", "gliding", "band-limited")
RATES = ("_dot", "_ddot", "_d3", "_d4", "_d5")  # what follows a name in those of its hidden rates


@dataclass(frozen=True)
class Channel:
    """A measured column. Its dispersion is `Key("sensor", channel)`, unless it has a `spread`.

    Attributes:
        expression: The law's centre. None stands for the variable that has the column's name.
        spread: The law's second argument, as the user wrote it.
        limits: The range past which it reports only its limit. They leave it the same channel.
    """

    name: str
    expression: Expression | None = None
    spread: Expression | None = None
    law: ErrorLaw = field(default_factory=Normal)
    limits: tuple[float, float] = field(default=(-np.inf, np.inf), compare=False)

    @property
    def reads_change(self) -> bool:
        return self.expression is not None and "change(" in self.expression.text


class Entries(NamedTuple):
    """Terms, with one entry for each variable that a term's direction moves."""

    keys: list[Key]
    variables: Array
    terms: Array
    sources: Array
    weights: Array  # the direction's
    values: Array  # the constant times that weight


@dataclass(frozen=True, eq=False)
class Model:
    """dx = Σ constant · θ(x, u) · direction · driver, measured as y ~ law(expression(x)).

    A term's driver is time, or a source w of mean 0 and variance 1 that is redrawn every `dt`. As
    an Itô SDE such a term has √dt times that amplitude. `mean` and `loadings` are the paper's
    dense view, ẋ = Θ(x) · (mean + Σₖ wₖ · loadings[k]).

    Methods take `points` (..., symbols): the variables, the user's inputs, and `clock`'s.
    Every expression is over those symbols and the named constants.

    Attributes:
        library: The functions θ, and the names of the symbols.
        free, fixed: The constants that a fit moves, and the others. Each `Key` says what it is.
        law: Of the sources.
        jump_shapes: By variable, the learned law of its jumps' sizes, as a source's is held.
        channels: The measured columns. Those that are a variable come first, in the variables'
            order. By default every variable is one.
        flows: The directions, (directions, variables). By default each variable moves alone.
        names: Of the named constants. By default those inside the library's terms.
        ties: Fixed constants that are expressions of the named ones, as −b/N is in −b·S·I/N.
        ranges: The lowest and the highest value of named constants, ±inf where open.
        starts: By variable, its value at time 0 of a trial.
        from_zero: Whether the `starts` hold at time 0 on the data's clock, or at the first row.
        doses: By variable, the amount that it gains at once at each sample of the inputs.
        changes: The variables whose change since the last sample the channels read, as further
            symbols after the library's.
        derived: Named expressions of the named constants, to be reported with their errors.
        written: The user's text, if the model began as one.
        continuous: Whether time flows between samples. If not, one Euler step leads to the next.
        scale: The largest size of each variable in the data, by which a blow-up is judged.
        held_inputs: Whether sampled inputs keep their value until the next sample, or glide to it.
        interpolation: One of `WAYS` for each input, unless all are held or all glide: see `ways`.
        timed: Whether the time `t` is a symbol. It follows the user's inputs.
        periods: Seasons. Each adds two symbols, which come last.
        exposure: The share of a step, ending at a sample's time, over which the sensor averages.
        bounds: The lowest and the highest value of each variable, (2, variables), ±inf where open.
        angles: The variables that wrap, each with its lowest value and a whole turn.
        is_map: Whether the data were exactly a map from each sample to the next.
    """

    library: Library
    dt: float
    free: Values = field(default_factory=dict)
    fixed: Values = field(default_factory=dict)
    law: Law = field(default_factory=lambda: IndependentSources(()))
    channels: tuple[Channel, ...] = ()
    flows: Array | None = None
    names: tuple[str, ...] = ()
    ties: Mapping[Key, Expression] = field(default_factory=dict)
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    starts: Mapping[int, Expression] = field(default_factory=dict)
    from_zero: bool = True
    doses: Mapping[int, Expression] = field(default_factory=dict)
    changes: tuple[int, ...] = ()
    derived: Mapping[str, Expression] = field(default_factory=dict)
    written: str = ""
    continuous: bool = False
    scale: Array | None = None
    held_inputs: bool = False
    interpolation: tuple[str, ...] = ()
    timed: bool = False
    periods: tuple[float, ...] = ()
    exposure: float = 0.0
    bounds: Array | None = None
    is_map: bool = False
    angles: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    jump_shapes: Mapping[int, Array] = field(default_factory=dict)

    def __post_init__(self) -> None:
        vars(self).update(
            channels=self.channels or tuple(map(Channel, self.variables)),
            names=self.names or tuple(self.library.parameters),
        )
        if ways := set(self.interpolation):
            mixed = () if ways in ({HELD}, {GLIDING}) else self.interpolation
            vars(self).update(held_inputs=ways == {HELD}, interpolation=mixed)

    @classmethod
    def from_dense(
        cls,
        library: Library,
        mean: Array,
        loadings: Array,
        law: Law,
        dt: float,
        continuous: bool = False,
        scale: Array | None = None,
        **more: Any,
    ) -> "Model":
        """From `mean` (variables, terms) and `loadings` (sources, variables, terms)."""
        named = {Key("constant", k): value for k, value in enumerate(library.parameters.values())}
        free = _sparse(mean, loadings) | named
        return cls(library, dt, free, law=law, continuous=continuous, scale=scale, **more)

    def with_dense(self, mean: Array | None = None, loadings: Array | None = None) -> "Model":
        """With these terms in place of its own, all free, and each moving one variable."""
        terms = _sparse(
            self.mean if mean is None else mean, self.loadings if loadings is None else loadings
        )
        free, fixed = (
            {key: value for key, value in part.items() if key.kind not in ("drift", "noise")}
            for part in (self.free, self.fixed)
        )
        return replace(self, free=terms | free, fixed=fixed, flows=None, ties={})

    def with_values(self, values: Values) -> "Model":
        """With other values for some constants, and for all that follows from them.

        A constant that it lacks is added, as a free one.
        """
        known = self.values | values
        named = {name: known[Key("constant", k)] for k, name in self._named(known)}
        known |= {key: float(value) for key, value in self.tied(named).items()}
        return replace(
            self,
            library=self.library.with_parameters(named),
            free={key: value for key, value in known.items() if key not in self.fixed},
            fixed={key: known[key] for key in self.fixed},
        )

    def with_sensor(self, noise: Array, relative: Array | None = None) -> "Model":
        """With only the first variables measured, each by y = x + √(noise² + (relative · x)²) ε."""
        free = {k: v for k, v in self.free.items() if k.kind not in ("sensor", "relative")}
        for kind, spreads in ("sensor", noise), ("relative", () if relative is None else relative):
            free |= {Key(kind, i): float(spread**2) for i, spread in enumerate(spreads) if spread}
        return replace(self, free=free, channels=tuple(map(Channel, self.variables[: len(noise)])))

    @cached_property
    def values(self) -> Values:
        return self.fixed | self.free

    @cached_property
    def parameters(self) -> dict[str, float]:
        """The named constants."""
        return {name: self.values[Key("constant", k)] for k, name in self._named(self.values)}

    def _named(self, values: Values) -> list[tuple[int, str]]:
        return [(k, name) for k, name in enumerate(self.names) if Key("constant", k) in values]

    def parameters_with(self, values: Mapping[Key, Any]) -> dict[str, Any]:
        """The named constants, as far as `values` does not give them other numbers or arrays."""
        named = {self.names[key.place]: values[key] for key in of_kind(values, "constant")}
        return self.parameters | named

    def tied(self, parameters: Mapping[str, Any]) -> dict[Key, Any]:
        with np.errstate(all="ignore"):
            return {key: tie.evaluate((), parameters=parameters) for key, tie in self.ties.items()}

    def range_of(self, key: Key) -> tuple[float, float]:
        """The lowest and the highest value of a named constant, or of a start."""
        if key.kind == "start" and self.bounds is not None:
            return self.bounds[0, key.place], self.bounds[1, key.place]
        name = self.names[key.place] if key.kind == "constant" else ""
        return self.ranges.get(name, (-np.inf, np.inf))

    def numbers(self, kind: str, count: int) -> Array:
        """The constants of one kind by their place, with 0 where there is none."""
        return np.array([self.values.get(Key(kind, i), 0.0) for i in range(count)])

    def jumps(self, values: Mapping[Key, Any] | None = None) -> dict[int, Jumps]:
        """By variable, with any other `values` for the constants. The drift leaves them out."""
        known, found = self.values | dict(values or {}), {}
        for i in sorted({key.place for key in of_kind(self.values, "jump_rate")}):
            rate, mean, variance = (known.get(Key(kind, i), 0.0) for kind in JUMPS)
            found[i] = Jumps(rate, mean, variance**0.5, self.jump_shapes.get(i))
        return found

    @cached_property
    def limits(self) -> Array:
        """Of the channels' readings, (2, channels), ±inf where open."""
        return np.array([channel.limits for channel in self.channels], dtype=float).T.copy()

    def with_limits(self, limits: Mapping[str, Sequence[float | None]]) -> "Model":
        """With these ends for the channels that they name. None leaves a side open."""

        def limited(channel: Channel) -> Channel:
            low, high = limits.get(channel.name, (None, None))
            ends = (
                channel.limits[0] if low is None else low,
                channel.limits[1] if high is None else high,
            )
            return replace(channel, limits=ends)

        return replace(self, channels=tuple(map(limited, self.channels)))

    def bounds_with(self, side: int, variable: int, end: float) -> Array:
        """The `bounds` with one more end: the lower for `side` 0, and the upper for 1."""
        unbounded = np.outer([-np.inf, np.inf], np.ones(len(self.variables)))
        bounds = unbounded if self.bounds is None else self.bounds.copy()
        bounds[side, variable] = end
        return bounds

    @property
    def outliers(self) -> dict[str, dict[str, float]]:
        """By channel, the share of its readings that are wild, and by how much."""
        return {
            self.channels[key.place].name: {
                "share": float(-np.expm1(-self.values[key])),
                "std": self.values[key._replace(kind="outlier_variance")] ** 0.5,
            }
            for key in sorted(of_kind(self.values, "outlier_rate"))
        }

    @property
    def named_jumps(self) -> dict[str, dict[str, float]]:
        return {
            self.variables[i]: {"rate": own.rate, "mean": own.mean, "std": own.std}
            for i, own in self.jumps().items()
        }

    @cached_property
    def walls(self) -> Array:
        """Which `limits` are a bound of the variable itself, so that it truly rests there."""
        walls = np.zeros(self.limits.shape, dtype=bool)
        if self.bounds is not None:
            walls[:, : self.direct] = self.limits[:, : self.direct] == self.bounds[:, : self.direct]
        return walls & np.isfinite(self.limits)

    @property
    def clipped(self) -> dict[str, tuple[float | None, float | None]]:
        """By channel, the limits that its variable goes past."""
        ends = self.limits.astype(object)
        ends[np.isinf(self.limits) | self.walls] = None
        pairs = zip(self.channels, *ends, strict=True)
        return {c.name: (low, high) for c, low, high in pairs if (low, high) != (None, None)}

    @property
    def variables(self) -> tuple[str, ...]:
        return self.library.variables

    @property
    def inputs(self) -> tuple[str, ...]:
        """Those that the user gives: the library's, without the clock's."""
        return self.library.inputs[: len(self.library.inputs) - self.timed - 2 * len(self.periods)]

    @cached_property
    def ways(self) -> tuple[str, ...]:
        """What each of the user's inputs does between its samples."""
        return self.interpolation or (HELD if self.held_inputs else GLIDING,) * len(self.inputs)

    def clock(self, times: Array | float) -> Array:
        """The symbols that the time itself gives, (..., symbols)."""
        seasons = season_values(self.periods, times)
        return (
            np.concatenate([np.asarray(times)[..., None], seasons], -1) if self.timed else seasons
        )

    @cached_property
    def direct(self) -> int:
        """How many of the first variables are measured themselves."""
        return sum(channel.expression is None for channel in self.channels)

    @property
    def leading(self) -> int:
        """How many of the first variables the columns stand for.

        A search keeps one behind each column, even if feedthrough or a saturation lies between.
        """
        return self.direct if self.written else len(self.channels)

    @property
    def is_direct(self) -> bool:
        """Whether each channel is a variable, with errors that are normal and not written out."""
        return all(channel == Channel(channel.name) for channel in self.channels)

    @cached_property
    def directions(self) -> Array:
        return np.eye(len(self.variables)) if self.flows is None else self.flows

    @cached_property
    def one(self) -> int:
        """The position of the constant term, which the filter's libraries always hold."""
        return [term.degree for term in self.library.terms].index(0)

    def is_decay(self, key: Key) -> bool:
        """Whether this is the coefficient of a variable in its own equation."""
        factors = self.library.terms[key.term].factors if key.kind == "drift" else ()
        if len(factors) != 1 or factors[0] >= len(self.variables):
            return False
        move = self.directions[key.place]
        return bool(move[factors[0]] > 0 and np.count_nonzero(move) == 1)

    def entries(self, kind: str) -> Entries:
        """Of the "drift" or the "noise", in the order of their keys."""
        if kind not in self._entries:
            self._entries[kind] = self._listed(kind)
        return self._entries[kind]

    @cached_property
    def _entries(self) -> dict[str, Entries]:
        return {}

    def _listed(self, kind: str) -> Entries:
        keys = sorted(of_kind(self.values, kind))
        variables, weights = np.array([key.place for key in keys], np.intp), np.ones(len(keys))
        if self.flows is not None:
            moves = self.flows[variables]
            owners, variables = np.nonzero(moves)
            keys, weights = [keys[k] for k in owners], moves[owners, variables]
        terms, sources = np.array([(k.term, k.source) for k in keys], np.intp).reshape(-1, 2).T
        values = weights * np.array([self.values[key] for key in keys])
        return Entries(keys, variables, terms, sources, weights, values)

    @cached_property
    def asked(self) -> Array:
        """The positions of the terms that the user asked for: all but those that are noise only."""
        return np.flatnonzero([not term.noise_only for term in self.library.terms])

    @cached_property
    def mean(self) -> Array:
        """(variables, terms). A dropped term is exactly 0."""
        drift, mean = self.entries("drift"), np.zeros((len(self.variables), len(self.library)))
        np.add.at(mean, (drift.variables, drift.terms), drift.values)
        return mean

    @cached_property
    def loadings(self) -> Array:
        """(sources, variables, terms): too large for a model of many variables."""
        noise, loadings = self.entries("noise"), np.zeros((self.law.count, *self.mean.shape))
        np.add.at(loadings, (noise.sources, noise.variables, noise.terms), noise.values)
        return loadings

    @cached_property
    def std(self) -> Array:
        """How much each coefficient fluctuates from step to step, (variables, terms)."""
        noise, variances = self.entries("noise"), np.zeros(self.mean.size)
        cells = noise.variables * len(self.library) + noise.terms
        moved, which = np.unique(cells + noise.sources * variances.size, return_inverse=True)
        np.add.at(variances, moved % max(variances.size, 1), np.bincount(which, noise.values) ** 2)
        return np.sqrt(variances).reshape(self.mean.shape)

    @cached_property
    def compact(self) -> "Model":
        """The same model over only the terms that it uses."""
        used = sorted({key.term for key in self.values} - {-1})
        if len(used) == len(self.library):
            return self
        return self.over(self.library.subset(used), {j: k for k, j in enumerate(used)})

    def over(self, library: Library, position: dict[int, int]) -> "Model":
        """The same model over another `library`, in which each term has a new `position`."""
        position = position | {-1: -1}

        def moved(part: Mapping[Key, Any]) -> dict[Key, Any]:
            return {key._replace(term=position[key.term]): value for key, value in part.items()}

        parts = {name: moved(getattr(self, name)) for name in ("free", "fixed", "ties")}
        return replace(self, library=library, **parts)  # type: ignore[arg-type]

    def sample_coefficients(self, count: int, rng: np.random.Generator) -> Array:
        """Draws of Ξ, (count, variables, terms)."""
        noise = self.entries("noise")
        cells = noise.variables * len(self.library) + noise.terms
        loadings = matrix(cells, noise.sources, noise.values, (self.mean.size, self.law.count))
        return self.mean + (self.law.sample(count, rng) @ loadings.T).reshape(-1, *self.mean.shape)

    def drift(self, points: Array) -> Array:
        """The mean derivative, (..., variables)."""
        return _times(self.compact.library(points), self.compact._mean.T)

    @cached_property
    def _mean(self) -> Any:
        drift, shape = self.entries("drift"), (len(self.variables), len(self.library))
        return matrix(drift.variables, drift.terms, drift.values, shape)

    @cached_property
    def touched(self) -> tuple[Array, Array]:
        """The variable and the source of each entry of g that is not always zero."""
        noise, count = self.entries("noise"), max(self.law.count, 1)
        return np.divmod(np.unique(noise.variables * count + noise.sources), count)

    def kicks(self, points: Array) -> Array:
        """The `touched` entries of `amplitudes`, (..., entries)."""
        library, weights = self._kicks
        return _times(library(points), weights)

    @cached_property
    def _kicks(self) -> tuple[Library, Any]:
        noise = self.entries("noise")
        used, terms = np.unique(noise.terms, return_inverse=True)
        cells, at = np.unique(noise.variables * self.law.count + noise.sources, return_inverse=True)
        weights = matrix(terms, at, np.sqrt(self.dt) * noise.values, (len(used), len(cells)))
        return self.library.subset(used), weights

    def variances(self, points: Array) -> Array:
        """The diagonal of `diffusion`, (..., variables)."""
        owners = self.touched[0]
        sums = matrix(np.arange(len(owners)), owners, 1.0, (len(owners), len(self.variables)))
        return _times(self.kicks(points) ** 2, sums)

    def loadings_of(self, variables: Array, terms: Array) -> Array:
        """The `loadings` of only these coefficients, (sources, coefficients)."""
        noise, found = self.entries("noise"), np.zeros((self.law.count, len(terms)))
        for column, i, j in zip(found.T, variables, terms, strict=True):
            ours = (noise.variables == i) & (noise.terms == j)
            np.add.at(column, noise.sources[ours], noise.values[ours])
        return found

    def amplitudes(self, points: Array) -> Array:
        """g in dx = drift dt + g dW, as (..., variables, sources)."""
        kicks = self.kicks(points)
        g = np.zeros((*kicks.shape[:-1], len(self.variables), self.law.count))
        g[..., *self.touched] = kicks
        return g

    def diffusion(self, points: Array) -> Array:
        """g gᵀ, the increments' covariance per unit time, (..., variables, variables)."""
        g = self.amplitudes(points)
        return g @ np.swapaxes(g, -1, -2)

    def readings(
        self, points: Array, values: Mapping[Key, Any] | None = None
    ) -> tuple[Array, Array]:
        """The centre and the dispersion of each channel's law, both (..., channels).

        `points` go on with the `changes`, and may stop after the last symbol that is read.
        `values` are other numbers for constants, or arrays that go with the points.
        """
        known, named = self.values | dict(values or {}), self.parameters_with(values or {})
        symbols = np.moveaxis(points, -1, 0)
        centres, dispersions = np.empty((2, len(self.channels), *points.shape[:-1]))
        with np.errstate(all="ignore"):
            for c, channel in enumerate(self.channels):
                mean, spread = channel.expression, channel.spread
                centres[c] = mean.evaluate(symbols, parameters=named) if mean else symbols[c]
                dispersions[c] = (
                    channel.law.dispersion(spread.evaluate(symbols, parameters=named))
                    if spread
                    else known.get(Key("sensor", c), 0.0)
                    + known.get(Key("relative", c), 0.0) * centres[c] ** 2
                )
        return np.moveaxis(centres, 0, -1), np.moveaxis(dispersions, 0, -1)


def _times(values: Array, weights: Any) -> Array:
    """`values` (..., rows) times a `matrix`."""
    flat = values.reshape(math.prod(values.shape[:-1]), values.shape[-1])
    return (flat @ weights).reshape(*values.shape[:-1], weights.shape[1])


def _sparse(mean: Array, loadings: Array) -> Values:
    values = {Key("drift", i, j): float(mean[i, j]) for i, j in np.argwhere(mean).tolist()}
    for k, i, j in np.argwhere(loadings).tolist():
        values[Key("noise", i, j, source=k)] = float(loadings[k, i, j])
    return values
