"""The choice of a model within one form: what may be chosen, and at what price."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from hypersindy.arrays import Array
from hypersindy.model.constants import JUMPS, OUTLIERS, Key, Values, of_kind
from hypersindy.model.model import BAND_LIMITED, Model
from hypersindy.objectives.kalman.coordinates import additive
from hypersindy.objectives.kalman.likelihood import Likelihood
from hypersindy.objectives.kalman.samples import Samples
from hypersindy.objectives.kalman.tape import LANES
from hypersindy.objectives.objective import Information
from hypersindy.objectives.population.coordinates import varying
from hypersindy.search import prices
from hypersindy.search.optimiser import SETTLED, Fitted, fit_values

_FAR = 2.0  # spreads from zero, beyond which a variable is taken about its mean
# Work, of which a CPU second does about 7e7. One form gets its patience and so many scorings.
_HURRIED = 4e7  # for one fit, once the search is exhausted
_PATIENCE, _SCORINGS, _ALL_FORMS = 3e8, 20, 1.8e9

Offers = Callable[["Problem", Values], Iterable[Key]]


@dataclass(eq=False)
class Effort:
    """The work done so far, in a count that is the same on every machine and for any threads."""

    spent: float = 0.0


@dataclass(frozen=True)
class Budget:
    """How to `map` independent fits over threads, and whom to `tell` of each stage."""

    map: Callable[..., Iterable[Any]] = map
    tell: Callable[[str], None] = lambda stage: None
    effort: Effort = field(default_factory=Effort)

    @property
    def is_spent(self) -> bool:
        """Whether so much was done in all that no further form should be tried."""
        return self.effort.spent > _ALL_FORMS


@dataclass(frozen=True, eq=False)
class Problem:
    """`allowed` and `forced` are masks of the drift, (directions, terms).

    Attributes:
        orders: Each term's degree, not counting seasons.
        noisy: A mask of the terms that may carry noise, where that is not the drift's.
        stated: The channels whose law the user wrote, and to which nothing is added.
        varies: The constants that the user said vary between trials.
        offers: Gives the ways in which trials may yet differ, beside the model of some values.
        events: The kinds of rate, of jumps and of outliers, that may be tried.
        invented: The names of the terms and the constants that nobody asked for.
    """

    likelihood: Likelihood
    allowed: Array
    forced: Array
    orders: Array
    budget: Budget = field(default_factory=Budget)
    effort: Effort = field(default_factory=Effort)
    noisy: Array | None = None
    stated: frozenset[int] = frozenset()
    varies: tuple[Key, ...] = ()
    offers: Offers = lambda problem, values: ()
    events: tuple[str, ...] = ()
    invented: frozenset[str] = frozenset()

    @property
    def form(self) -> Model:
        return self.likelihood.form

    @cached_property
    def penalties(self) -> Array:
        library = self.form.library
        # A saturation pays by its limits.
        invented = [
            term.name in self.invented and not (term.expression and term.expression.parameters)
            for term in library.terms
        ]
        return prices.term_penalties(library) + prices.INVENTED * np.array(invented)

    @cached_property
    def moving(self) -> list[int]:
        """The directions that have a noise of their own to be found."""
        if self.noisy is not None:
            return np.flatnonzero(self.noisy.any(axis=1)).tolist()
        fixed = [key.place for key in of_kind(self.form.fixed, "drift")]
        return [d for d, row in enumerate(self.allowed) if row.any() or d not in fixed]

    @property
    def work(self) -> float:
        """What it takes to score every term once, per row."""
        states = len(self.form.variables) + len(self.form.channels) * bool(self.form.exposure)
        return (1 + int(self.allowed.sum()) / (LANES - 1)) * (states**3 + 20)

    @property
    def exhausted(self) -> bool:
        """Whether the search has gone on for so long that it should take no further step."""
        scorings = _SCORINGS * self.work * len(self.likelihood.samples)
        return self.effort.spent > _PATIENCE + min(scorings, _PATIENCE)

    def reformed(self, **changes: Any) -> "Problem":
        return replace(self, likelihood=self.likelihood.reformed(**changes))

    def afresh(self) -> "Problem":
        return replace(self, effort=Effort())

    def on(self, samples: Samples) -> "Problem":
        return replace(self, likelihood=self.likelihood.on(samples), effort=Effort())

    def price(self, values: Values) -> float:
        """The log-likelihood that a model with these numbers must earn."""
        keys, total, plain = list(values), 0.0, {"variance": 0, "sensor": 0}
        for key in keys:
            if key.kind == "sensor" and key.place in self.stated:
                continue
            if key.kind in ("sensor", "relative") or key == additive(self.form, key.lead[0]):
                plain["variance" if key.kind == "variance" else "sensor"] += 1
            elif key.kind == "variance":
                total += self.penalties[key.lead[1] if key.term == self.form.one else key.term]
            elif key.kind == "drift" and self._only_centres(key, values):
                total += prices.CENTRING
            elif key.kind in ("drift", "shape"):
                total += self.penalty(key, values[key])
            elif key.kind == "delay":
                total += prices.DELAY
            elif key.kind in (*JUMPS, *OUTLIERS):
                total += prices.EVENT
            elif key.kind == "constant" and self.form.names[key.place] in self.invented:
                total += prices.INVENTED_CONSTANT
        total += prices.BAND_LIMITED * self.form.ways.count(BAND_LIMITED)
        if parts := varying(keys):
            further = len(parts) - 1 + sum(len(key.pair) == 2 for key in keys)
            total += prices.FIRST_VARYING + prices.FURTHER_VARYING * further
        for count in filter(None, plain.values()):
            total += prices.FIRST_NOISE + prices.FURTHER_NOISE * (count - 1)
        for direction in {key.place for key in keys if key.kind == "drift"}:
            terms = tuple(key.term for key in keys if key[:2] == ("drift", direction))
            total += prices.orphan_price(self.form.library, self.allowed[direction], terms)
        return total

    def penalty(self, key: Key, value: float) -> float:
        """A variable's own decay is the commonest of weak terms, and so the cheapest."""
        return self.penalties[key.term] - prices.DECAY * (value < 0 and self.form.is_decay(key))

    @cached_property
    def offsets(self) -> dict[int, float]:
        """The linear terms of variables that are far from zero, each with its typical value."""
        centre, spread = self.likelihood.extent[:2]
        far = np.flatnonzero(np.abs(centre) > _FAR * spread).tolist()
        positions = self.form.library.monomials
        return {positions[i,]: centre[i] for i in far if (i,) in positions}

    def _only_centres(self, key: Key, values: Values) -> bool:
        """Whether a constant is there to make k x into k (x − its mean), which is one idea."""
        if key.term != self.form.one:
            return False
        parts = (values.get(key._replace(term=j), 0.0) * at for j, at in self.offsets.items())
        return abs(values[key] + sum(parts)) < abs(values[key]) / 2

    def score(self, fitted: Fitted) -> float:
        """The lower, the better."""
        return fitted.cost + self.price(fitted.values)

    def information(self, values: Values, others: list[Key]) -> Information:
        information = self.likelihood.information(values, others)
        self._spend(information.work)
        return information

    def fit(self, values: Values, rounds: int = 30) -> Fitted:
        return self.fit_all([values], rounds=rounds)[0]

    def fit_all(
        self,
        trials: list[Values],
        to_beat: float = math.inf,
        rounds: int = 30,
        settled: float = SETTLED,
    ) -> list[Fitted]:
        """Fit each by itself, as far as it may still beat the score `to_beat`."""

        budget = _HURRIED if self.exhausted else _PATIENCE

        def fit(values: Values) -> Fitted:
            with np.errstate(all="ignore"):
                return fit_values(
                    self.likelihood, values, to_beat - self.price(values), rounds, budget, settled
                )

        fits = list(self.budget.map(fit, trials))
        self._spend(sum(fitted.work for fitted in fits))
        return fits

    def _spend(self, work: float) -> None:
        self.effort.spent += work
        self.budget.effort.spent += work

    def best(self, incumbent: Fitted, trials: list[Values]) -> Fitted:
        """The `incumbent` itself, unless one of the `trials` beats it."""
        bar = self.score(incumbent) - 0.01
        challenger = min(self.fit_all(trials, bar), key=self.score, default=incumbent)
        return challenger if self.score(challenger) < bar else incumbent

    def loosened(self, values: Values, share: float = 0.3) -> Values:
        """With ample additive noise in every direction, under which the filter keeps the track."""
        scales, loose = self.likelihood.scales, dict(values)
        for direction in self.moving:
            ample = share * scales.reaches[direction] * scales.speeds[direction]
            key = additive(self.form, direction)
            loose[key] = max(values.get(key, 0.0), ample)
        return loose
