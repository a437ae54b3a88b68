"""Which few terms of a library that is never built are worth an equation's fit.

This is sure independence screening (Fan and Lv, 2008), repeated on the residuals. They are scored
against every variable, and against every variable times each factor of the terms in play. All
pairs at once are one matrix product, Xᵀ diag(r) X.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hypersindy.arrays import Array, orthonormal
from hypersindy.model.library import Library, Term
from hypersindy.model.spec import LibrarySpec
from hypersindy.search.prices import term_penalties

# How many of each kind join a shortlist. With the terms in play that makes about three dozen.
_SINGLES, _LOOK_ALIKES, _PRODUCTS, _NEARBY, _PAIRS, _DIFFERENCES = 6, 2, 6, 6, 4, 4
_MOST_FACTORS = 10  # that are multiplied by every variable
_LEAST_ROOM = 1e-3  # of a term outside those in play, as far as single precision can tell
_OWN_FACTOR = 3  # rivals for each power of an equation's own variable, so that the lower one wins
_SHORT = 1500  # steps, so few that many products look alike, and a longer list costs little
_QUICK, _AFFORDABLE = 3e7, 3e8  # products, for all pairs in every round, and once per equation


@dataclass(frozen=True, eq=False)
class Offer:
    """What the equations may hold.

    Attributes:
        outline: The terms that are listed: see `LibrarySpec.outline`.
        allowed, forced: Masks of those, (variables, terms).
        reach: The symbols that an equation's other terms may read, (variables, symbols).
        counts: Of the whole library's terms up to each degree.
        angles: A whole turn of each variable that wraps.
        fixed: Coefficients that are known, (variables, terms), if any are.
        discounts: On the price of each `kind` of term.
    """

    outline: Library
    allowed: Array
    forced: Array
    reach: Array
    degree: int
    counts: Sequence[int]
    angles: Mapping[str, float] = field(default_factory=dict)
    fixed: Array | None = None
    discounts: Mapping[tuple[int, int], float] = field(default_factory=dict)

    @classmethod
    def of(cls, spec: LibrarySpec, variables: Sequence[str], inputs: Sequence[str]) -> "Offer":
        outline = spec.outline(variables, inputs)
        reach = np.ones((len(variables), len(outline.symbols)), dtype=bool)
        counts = spec.counts(outline.symbols)
        return cls(outline, *spec.constraints(outline), reach, spec.degree, counts, spec.angles)

    @cached_property
    def places(self) -> dict[str, int]:
        return {name: j for j, name in enumerate(self.outline.names)}

    @cached_property
    def is_plain(self) -> Array:
        """Which symbols make monomials."""
        return np.array([name not in self.angles for name in self.outline.symbols])

    def permits(self, i: int, term: Term) -> bool:
        if (j := self.places.get(term.name)) is not None:
            return bool(self.allowed[i, j])
        if term.expression is None and not 1 < len(term.factors) <= self.degree:
            return False
        return all(self.reach[i, k] and (term.expression or self.is_plain[k]) for k in term.reads)

    def required(self, i: int) -> list[Term]:
        return [self.outline.terms[j] for j in np.flatnonzero(self.forced[i])]

    def penalties(self, i: int, library: Library) -> Array:
        """A term pays for all that were looked at with as many other variables in them."""
        rivals, discounts = [], []
        for term in library.terms:
            others = sum(k != i for k in term.factors or term.reads)
            if term.expression:
                pairs = len(self.angles) * (len(self.angles) - 1)
                count = self.counts[1] - pairs * (others < 2) if others else 2
            else:
                count = math.comb(int(self.is_plain.sum()) + others, others)
                count *= _OWN_FACTOR ** (term.degree - others)
            rivals.append(count)
            discounts.append(self.discounts.get(self.kind(i, term), 0.0))
        return term_penalties(library, np.array(rivals, dtype=float)) - discounts

    def kind(self, i: int, term: Term) -> tuple[int, int]:
        """The term's degree, and how many other variables it reads."""
        return term.degree, sum(k != i for k in term.reads)


class Screen:
    """Scores residuals against the terms at `points` (symbols, steps), `stride` steps at a time."""

    def __init__(self, offer: Offer, points: Array, stride: int) -> None:
        self.offer, self.symbols = offer, offer.outline.symbols
        self.firsts = np.arange(0, points.shape[1], stride)
        self.points = np.ascontiguousarray(points[:, ::stride])
        formulas = [j for j, term in enumerate(offer.outline.terms) if term.expression]
        self.singles = [Term.monomial([j], self.symbols) for j in range(len(self.symbols))]
        self.singles += [offer.outline.terms[j] for j in formulas]
        places = np.array([offer.places.get(term.name, -1) for term in self.singles])
        self.open = offer.allowed[:, places] & (places >= 0)
        self.table = unit_rows(
            np.vstack([self.points, offer.outline.subset(formulas).rows(self.points)])
        )
        self.angles = np.flatnonzero(~offer.is_plain)
        turns = np.array([offer.angles[self.symbols[a]] for a in self.angles])
        self.phases = np.exp(1j * math.tau / turns[:, None] * self.points[self.angles]).astype("F")
        # The variances of each cos(a − b) and sin(a − b). They are small where phases lock.
        once, twice = (z @ z.conj().T / len(self.firsts) for z in (self.phases, self.phases**2))
        variances = [(1 + twice.real) / 2 - once.real**2, (1 - twice.real) / 2 - once.imag**2]
        self.variances = np.maximum(variances, _LEAST_ROOM**2)
        self.pair_work = len(self.symbols) ** 2 * len(self.firsts)

    @property
    def affords_pairs(self) -> bool:
        """Whether every equation can have all pairs scored, and not only one that lacks a term."""
        return self.pair_work <= _AFFORDABLE

    @property
    def is_always_wide(self) -> bool:
        return self.pair_work <= _QUICK

    def shortlist(
        self, i: int, chosen: Sequence[Term], residual: Array, widely: bool, most: int
    ) -> Library:
        """The `chosen` terms of equation `i`, and up to `most` that may join or replace them."""
        left = np.add.reduceat(residual, self.firsts)
        left = unit_rows(left[None])[0]
        involved = list(dict.fromkeys([i, *(k for term in chosen for k in term.reads)]))
        widely = widely or self.is_always_wide
        held = Library(self.offer.outline.variables, tuple(chosen), self.offer.outline.inputs)
        axes = unit_rows(held.rows(self.points)).astype(float)
        axes = (orthonormal(axes.T).T if axes.any() else axes).astype("f")
        kinds = [
            self._simpler(i, chosen),
            *self._by_factors(i, chosen, involved, left, axes),
            self._pairs(i, left, axes) if widely else [],
            self._differences(i, involved, left, widely, _DIFFERENCES + len(chosen) // 2),
        ]
        # Each kind in turn, so that a short list has the best of each.
        offered = filter(None, itertools.chain(*itertools.zip_longest(*kinds)))
        names = {term.name for term in chosen}
        new = {t.name: t for t in offered if t.name not in names and self.offer.permits(i, t)}
        outline = self.offer.outline
        terms = sorted([*chosen, *list(new.values())[:most]], key=lambda term: term.degree)
        return Library(outline.variables, tuple(terms), outline.inputs)

    def _simpler(self, i: int, chosen: Sequence[Term]) -> list[Term]:
        """The variable's own terms, and the factors of the chosen ones."""
        own = [(i,) * power for power in range(self.offer.degree + 1)]
        terms = [Term.monomial(f, self.symbols) for f in (*own[:2], *_factors(chosen), *own[2:])]
        outline = self.offer.outline
        alone = (outline.terms[j] for j in outline.holding.get(i, ()))
        return terms + [term for term in alone if term.expression and term.reads == (i,)][:_NEARBY]

    def _by_factors(
        self, i: int, chosen: Sequence[Term], involved: list[int], left: Array, axes: Array
    ) -> list[list[Term]]:
        offer, count = self.offer, len(self.symbols)
        usable = offer.reach[i] & offer.is_plain
        wanted = dict.fromkeys([(i,), *sorted(_factors(chosen, whole=True), key=len), (i, i)])
        factors = [f for f in wanted if len(f) < offer.degree and usable[list(f)].all()]
        factors = factors[:_MOST_FACTORS]
        rows = [
            left * unit_rows(self.table[list(f)].prod(axis=0)[None], centred=False)[0]
            for f in factors
        ]
        scores = (np.vstack([left, *rows, axes], dtype="f") @ self.table.T) ** 2
        room = np.maximum(1 - scores[len(rows) + 1 :].sum(axis=0), _LEAST_ROOM)
        is_new = self.open[i].copy()
        is_new[[term.factors[0] for term in chosen if len(term.factors) == 1]] = False
        singles = _best(is_new * scores[0] / room, _SINGLES + len(chosen) // 2)
        alike = _best(is_new * np.maximum(0.5 - room, 0), _LOOK_ALIKES)
        products = scores[1 : len(rows) + 1, :count] * usable
        # A product of variables in play is much like the chosen terms, so that its score is low.
        nearby = products * np.isin(np.arange(count), involved)

        def named(cells: list[int]) -> list[Term]:
            return [Term.monomial([*factors[k // count], k % count], self.symbols) for k in cells]

        return [
            [self.singles[j] for j in singles + alike],
            named(_best(products, _PRODUCTS)),
            named(_best(nearby[:1], _NEARBY) + _best(nearby, _NEARBY)),
        ]

    def _pairs(self, i: int, left: Array, axes: Array) -> list[Term]:
        """Where that is quick, each is scored by what it adds to the `axes` of the chosen terms."""
        usable = np.flatnonzero(self.offer.reach[i] & self.offer.is_plain)
        if self.offer.degree < 2:
            return []
        table = self.table[usable]
        if self.pair_work * len(axes) > _QUICK:
            best = _best(np.triu((table * left) @ table.T) ** 2, _PAIRS)
        else:
            best, plain = [], unit_rows(self.points[usable], centred=False)
            axes = np.vstack([axes, np.full_like(left, len(left) ** -0.5)])
            # About their means, and as they are: the latter is one term where the former is three.
            for factors in (table, plain)[: 1 + (len(left) < _SHORT)]:
                whole = factors**2 @ factors.T**2
                inside = sum(((factors * axis) @ factors.T) ** 2 for axis in axes)
                room = np.maximum(whole - inside, _LEAST_ROOM * whole)
                scores = np.triu((factors * left) @ factors.T) ** 2 / room
                best += _best(scores, _PAIRS * (1 + (len(left) < _SHORT)))
        pairs = [usable[list(divmod(k, len(usable)))].tolist() for k in best]
        return [Term.monomial(f, self.symbols) for p in pairs for f in (p, p[:1], p[1:])]

    def _differences(
        self, i: int, involved: list[int], left: Array, widely: bool, count: int
    ) -> list[Term]:
        """Those that hold an angle in play, and if `widely` any others."""
        angles, terms = self.angles, []
        near = np.flatnonzero(np.isin(angles, involved[:_MOST_FACTORS]))
        groups = [np.flatnonzero(angles == i), near, np.arange(len(angles) * widely)]
        for rows in (rows for rows in groups if len(rows)):
            sums = (self.phases[rows] * left).conj() @ self.phases.T
            scores = np.max([sums.real**2, sums.imag**2] / self.variances[:, rows], axis=0)
            scores *= np.outer(self.offer.reach[i, angles[rows]], self.offer.reach[i, angles])
            scores[np.arange(len(rows)), rows] = 0
            for row, b in (divmod(k, len(angles)) for k in _best(scores, count)):
                pair = int(angles[rows[row]]), int(angles[b])
                terms += Term.phase_differences(self.symbols, *pair, self.offer.angles)
            count = _DIFFERENCES // 2
        return terms


def _factors(terms: Sequence[Term], whole: bool = False) -> Iterator[tuple[int, ...]]:
    """The parts of each monomial, and if `whole` the monomial too."""
    for factors in (term.factors for term in terms):
        for size in range(1, len(factors) + whole):
            yield from dict.fromkeys(itertools.combinations(factors, size))


def _best(scores: Array, count: int) -> list[int]:
    """The flat positions of the highest scores above zero, the best first."""
    flat = np.nan_to_num(scores).ravel()
    top = np.argpartition(-flat, count)[:count] if len(flat) > count else np.arange(len(flat))
    return [k for k in top[np.argsort(-flat[top], kind="stable")].tolist() if flat[k] > 0]


def unit_rows(rows: Array, centred: bool = True) -> Array:
    """Each row at unit length, in single precision. A constant one becomes zero."""
    varying = rows - rows.mean(axis=1, keepdims=True) if centred else rows
    sizes = np.sqrt(np.einsum("jt,jt->j", varying, varying))
    varies = sizes > 1e-12 * np.abs(rows[:, 0]) * np.sqrt(rows.shape[1])
    return (varying / np.where(varies, sizes, np.inf)[:, None]).astype("f")
