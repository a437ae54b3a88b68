"""The forms that a model can take: which hidden variables it has, and so which terms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from hypersindy.arrays import Array
from hypersindy.assumptions import Assumptions
from hypersindy.data.clipping import Limits
from hypersindy.dynamics.bounds import bounds_array
from hypersindy.model import flows
from hypersindy.model.constants import Key, Values
from hypersindy.model.library import Library, Term
from hypersindy.model.model import GLIDING, HELD, RATES, Channel, Model
from hypersindy.model.seasons import season_names
from hypersindy.model.spec import LibrarySpec
from hypersindy.objectives.kalman.likelihood import Likelihood
from hypersindy.objectives.kalman.samples import Samples
from hypersindy.objectives.kalman.scales import Extent
from hypersindy.search.problem import Budget, Problem

ORDERS = ("inertia", "third order", "fourth order", "fifth order", "sixth order")
SUFFIXES = {kind: RATES[: k + 1] for k, kind in enumerate(ORDERS)} | {"memory": ("_force",)}
Hidden = Mapping[int, str]  # a key of SUFFIXES, by measured variable


@dataclass(frozen=True, eq=False)
class Task:
    """What is to be fitted.

    Attributes:
        derived: Columns that are another's rate of change: that column, and the factor of the rate.
        screened: If set, the only terms beyond the linear ones that a variable's drift may hold.
        events: As a `Problem`'s.
        piles: Those of the data's limits that may be walls. `walls` are the ones that were.
        wandering: The variables whose level wanders, which the innovations' memory does not show.
    """

    samples: Samples
    spec: LibrarySpec
    assumptions: Assumptions
    derived: Mapping[int, tuple[int, float]] = field(default_factory=dict)
    screened: Mapping[str, set[str]] | None = None
    budget: Budget = field(default_factory=Budget)
    events: tuple[str, ...] = ()
    piles: Limits = field(default_factory=dict)
    walls: Mapping[str, Sequence[float | None]] = field(default_factory=dict)
    wandering: Sequence[int] = ()

    def problem(self, hidden: Hidden) -> Problem:
        samples, data, given = self.samples, self.samples.data, self.assumptions.named_delays
        chains = chains_of(len(data.variables), hidden)
        names = [data.variables[i] + suffix for i in chains for suffix in SUFFIXES[hidden[i]]]
        forces = [chain[1] for i, chain in chains.items() if hidden[i] == "memory"]
        library = self._library((*data.variables, *names), forces)
        directions = flows.directions(self.spec.totals(library.variables))
        allowed, forced = self._masks(library, directions, chains, forces)
        links = [(parent, column, 1 / k) for column, (parent, k) in self.derived.items()]
        links += [(a, b, 1.0) for c in chains.values() for a, b in pairwise(c)]
        fixed: Values = {}
        for variable, rate, factor in links:
            direction = own_direction(directions, variable)
            fixed[Key("drift", direction, library.names.index(library.variables[rate]))] = factor
            if rate not in forces:
                allowed[direction] = forced[direction] = False
        for i, name in enumerate(data.inputs):
            if name in given:
                fixed[Key("delay", i)] = given[name]
        inputs = data.controls.T
        form = Model(
            library,
            data.dt,
            {Key("constant", k): value for k, value in enumerate(library.parameters.values())},
            fixed,
            channels=tuple(map(Channel, data.variables)),
            flows=directions if len(self.spec.totals(library.variables)) else None,
            continuous=True,
            interpolation=tuple(HELD if mostly_steady(u) else GLIDING for u in inputs),
            periods=tuple(self.assumptions.periods),
            exposure=self.assumptions.exposure,
            bounds=bounds_array(self.walls, library.variables),
        ).with_limits(data.limits)
        seasons = len(library.symbols) - 2 * len(form.periods)
        orders = [term.degree - sum(f >= seasons for f in term.factors) for term in library.terms]
        return Problem(
            Likelihood(form, samples, self._extent(chains)),
            allowed,
            forced,
            np.array(orders),
            self.budget,
            events=self.events,
        )

    def _library(self, variables: tuple[str, ...], forces: list[int]) -> Library:
        """The user's terms, less a force's products, and with the constant and the seasons."""
        asked = self.spec.build(variables, self.samples.data.inputs)
        seasons = season_names(self.assumptions.periods)
        symbols = (*asked.symbols, *seasons)
        terms = [term for term in asked.terms if not _has_any(term, forces, asked.symbols)]
        rates = [*self.derived, *range(len(self.samples.data.variables), len(variables))]
        terms += [
            Term.monomial([i], symbols) for i in rates if Term.monomial([i], symbols) not in terms
        ]
        waves = range(len(asked.symbols), len(symbols))
        terms += [Term.monomial([wave], symbols) for wave in waves]
        # Each period's second harmonic, and a linear term whose strength follows the season.
        terms += [Term.monomial([sine, sine + k], symbols) for sine in waves[::2] for k in (0, 1)]
        linear = [
            t.factors for t in asked.terms if len(t.factors) == 1 and t.factors[0] not in forces
        ]
        terms += [Term.monomial([*factors, wave], symbols) for factors in linear for wave in waves]
        if not self.spec.constant:
            terms.append(Term("1", noise_only=True))
        return Library(variables, tuple(terms), (*asked.inputs, *seasons))

    def _masks(
        self, library: Library, directions: Array, chains: dict[int, list[int]], forces: list[int]
    ) -> tuple[Array, Array]:
        allowed, forced = self.spec.constraints(library)
        symbols, points = library.symbols, self.samples.data.points
        measured = len(self.samples.data.variables)
        with np.errstate(all="ignore"):
            still = ~(np.fmax.reduce(points) > np.fmin.reduce(points))
        still[list(self.derived)] = False
        hidden = len(library.variables) - measured
        unusable: list[int] = [
            *forces,
            *(j + hidden * (j >= measured) for j in np.flatnonzero(still).tolist()),
        ]
        # On k levels an input's k-th power is a sum of its lower ones.
        levels = {
            len(library.variables) + i: len(np.unique(u)) for i, u in enumerate(points.T[measured:])
        }
        for j, term in enumerate(library.terms):
            repeats = any(term.factors.count(i) >= count for i, count in levels.items())
            if term.noise_only or repeats or _has_any(term, unusable, symbols):
                allowed[:, j] = False
            for i, name in enumerate(library.variables):
                if self.screened is not None and len(term.factors) > 1 and not forced[i, j]:
                    allowed[i, j] &= term.name in self.screened.get(name, ())
        for first, *_, last in chains.values():
            # What the user said of a variable's equation goes for the one that takes its place.
            allowed[last], forced[last] = allowed[first], forced[first]
            if last in forces:
                allowed[last] = forced[last] = [term.factors == (last,) for term in library.terms]
        moves = directions != 0
        allowed = ~(moves @ ~allowed)
        both = ~(moves @ ~forced) & allowed
        for i, j in np.argwhere(forced):
            able = np.flatnonzero(moves[:, i] & allowed[:, j])
            if len(able) and not both[able, j].any():
                both[able[0], j] = True
        return allowed, both

    def _extent(self, chains: dict[int, list[int]]) -> Extent:
        samples = self.samples
        centre, spread, rates = list(samples.centre), list(samples.spread), list(samples.rates)
        for column, (parent, factor) in self.derived.items():
            spread[column], rates[column] = (
                abs(factor) * spread[parent] * rates[parent],
                rates[parent],
            )
        for i, chain in chains.items():
            for order in range(1, len(chain)):
                centre.append(0.0)
                spread.append(spread[i] * rates[i] ** order)
                rates.append(rates[i])
        return Extent(np.array(centre), np.array(spread), np.array(rates))


def own_direction(directions: Array, variable: int) -> int:
    """The direction that moves this variable alone, or −1 if it is part of a conserved total."""
    alone = (directions[:, variable] != 0) & (np.count_nonzero(directions, axis=1) == 1)
    return int(alone.argmax()) if alone.any() else -1


def of_order(variables: Sequence[int], order: int) -> Hidden:
    """The hidden rates with which each of the `variables` obeys an equation of that order."""
    return dict.fromkeys(variables, ORDERS[order - 2]) if order > 1 else {}


def chains_of(measured: int, hidden: Hidden) -> dict[int, list[int]]:
    """For each variable that has hidden ones: its own position, and theirs."""
    chains, position = {}, measured
    for i in sorted(hidden):
        chains[i] = [i, *range(position, position + len(SUFFIXES[hidden[i]]))]
        position = chains[i][-1] + 1
    return chains


def _has_any(term: Term, positions: list[int], symbols: tuple[str, ...]) -> bool:
    if term.expression:  # of these only the stock waves, named as "sin(2 x)", can hold a force
        return any(term.name.endswith(f" {symbols[i]})") for i in positions)
    return any(i in term.factors for i in positions)


def mostly_steady(inputs: Array) -> bool:
    return bool(np.mean(np.diff(inputs, axis=0) == 0) > 0.5)
