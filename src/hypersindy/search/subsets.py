"""The moves of every search: add, drop and swap a constant, judged by a quadratic cost.

Regression's cost is quadratic in its coefficients. Any other objective's is near a fit, so there
the moves are only ranked here, and a refit decides.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hypersindy.arrays import Array, normalised
from hypersindy.objectives.objective import Information, K
from hypersindy.search.optimiser import covariance, scoring_step

_DEPENDENT = 1e-18  # squared share of a column left after projection, below which it adds nothing
_SPANNED = 1e-6  # the same for a score test, whose Gram matrix holds half the digits
_BACKWARD_LIMIT = 130
_GREEDY_TERMS = 16

Support = tuple[int, ...]


def additions(information: Information[Any], count: int) -> tuple[Array, Array, Array]:
    """Score tests of each candidate, beside the model's own `count` constants.

    Returns their gains, their best steps, and how the model's constants follow those,
    (count, candidates). Steps are in the information's basis.
    """
    gram = information.regular
    unit = np.sqrt(np.diag(gram))
    gradient = np.nan_to_num(information.gradient) / unit
    own, new = np.flatnonzero(~scoring_step(information, count)[2]), slice(count, None)
    gram = gram[own] / np.outer(unit[own], unit)
    shares = np.linalg.solve(gram[:, own], gram[:, new])
    room = np.maximum(1 - np.sum(gram[:, new] * shares, axis=0), _SPANNED)
    steps = (gradient[new] - gradient[own] @ shares) / room
    following = np.zeros((count, len(steps)))
    following[own] = -shares * steps / unit[own, None]
    return steps**2 * room / 2, steps / unit[new], following


def removals(
    information: Information[K], values: dict[K, float]
) -> tuple[Array, list[dict[K, float]]]:
    """Wald tests: what dropping each constant is expected to lose, and the rest's best values."""
    spread, now = covariance(information), np.array(list(values.values()))
    shares = now / np.maximum(np.diag(spread), 1e-300)
    moved = (now - shares[:, None] * spread).tolist()
    return now * shares / 2, [
        {key: value for key, value in zip(values, row, strict=True) if key != dropped}
        for dropped, row in zip(values, moved, strict=True)
    ]


def least_squares(
    information: Information[Any], ours: list[int], rest: Sequence[int] = ()
) -> tuple[Array, Array]:
    """A design and a target, with which changing the constants at `ours` by c costs
    ‖target − design · c‖² / 2. Those at `rest` are kept fitted."""
    gram, both = information.regular, np.array([*rest, *ours], dtype=int)
    unit = np.sqrt(np.diag(gram))
    root = np.linalg.cholesky((gram / np.outer(unit, unit))[np.ix_(both, both)])
    target = np.linalg.solve(root, (np.nan_to_num(information.gradient) / unit)[both])[len(rest) :]
    root = root[len(rest) :, len(rest) :].T * unit[ours]
    return root @ np.linalg.inv(information.basis[np.ix_(ours, ours)]), target


@dataclass(frozen=True, eq=False)
class Moves:
    """The misfit of a support, and after each `add`, `drop` and `swap` (dropped, added)."""

    misfit: float
    add: Array
    drop: Array
    swap: Array


@dataclass(eq=False)
class SubsetProblem:
    """Minimise loss(‖target − design[:, S] ξ‖²) + Σ penalties[S] over the supports S.

    The design is `unit` · `norms`, as `normalised` splits it.
    """

    unit: Array
    norms: Array
    target: Array
    loss: Callable[[Any], Any]  # of a number or of an array
    penalties: Array
    degrees: Array
    allowed: Array
    forced: Array

    @classmethod
    def of(cls, design: Array, target: Array, penalties: Array, degrees: Array) -> "SubsetProblem":
        """For a target with unit noise, and with every term allowed."""
        free = np.ones(len(penalties), dtype=bool)
        return cls(
            *normalised(design), target, lambda rss: rss / 2, penalties, degrees, free, ~free
        )

    @property
    def pool(self) -> Array:
        return self.allowed | self.forced

    def solver(self, support: Support) -> Array:
        """The matrix that takes the target to the coefficients."""
        chosen = list(support)
        return np.linalg.pinv(self.unit[:, chosen], rcond=1e-13) / self.norms[chosen, None]

    def coefficients(self, support: Support) -> Array:
        chosen = list(support)
        solution = np.linalg.lstsq(self.unit[:, chosen], self.target, rcond=1e-13)[0]
        return solution / self.norms[chosen]

    def outside(self, support: Support, columns: Array) -> tuple[Array, Array]:
        """Some more `columns` and the target, less what the support can make up for."""
        both, chosen = np.column_stack([columns, self.target]), self.unit[:, list(support)]
        both -= chosen @ np.linalg.lstsq(chosen, both, rcond=1e-13)[0]
        return both[:, :-1], both[:, -1]

    def cost(self, support: Support) -> float:
        return self.misfit(support) + float(self.penalties[list(support)].sum())

    def misfit(self, support: Support) -> float:
        chosen = list(support)
        fitted = self.unit[:, chosen] @ (self.coefficients(support) * self.norms[chosen])
        return float(self.loss(np.sum((self.target - fitted) ** 2)))

    def search(self, starts: Iterable[Support] = ()) -> Support:
        """The best support found. Each degree in turn starts from the best of the one before."""
        best = tuple(np.flatnonzero(self.forced).tolist())
        known: dict[Support, Moves] = {}  # descents from different starts soon meet
        for degree in np.unique(np.maximum(self.degrees, 1)):
            pool = self.allowed & (self.degrees <= degree) | self.forced
            tries = {best, *self._starts(pool)}
            if degree >= self.degrees.max():
                tries.update(starts)
            best = min(self._descend(start, pool, known) for start in sorted(tries))[1]
        return best

    def sketch(self) -> Support:
        """A good support, for a small part of what `search` costs."""
        return self.descend(self._greedy(self.pool), self.pool)[1]

    def improved(self, start: Support) -> Support:
        """As `search`, but with all degrees at once, which is several times quicker."""
        known: dict[Support, Moves] = {}
        tries = sorted({start, next(self._starts(self.pool))})
        return min(self._descend(each, self.pool, known) for each in tries)[1]

    def descend(self, start: Support, pool: Array) -> tuple[float, Support]:
        """The cost and the support at the local minimum below `start`."""
        return self._descend(start, pool, {})

    def _descend(
        self, start: Support, pool: Array, known: dict[Support, Moves]
    ) -> tuple[float, Support]:
        support = self.independent([*np.flatnonzero(self.forced).tolist(), *start])
        seen = set()
        while True:
            seen.add(frozenset(support))
            if (key := tuple(support)) not in known:
                known[key] = self.moves(support)
            table = self.outcomes(support, known[key], pool)
            # Ties go to the earlier term, so that rounding never decides.
            slack = 1e-7 * (1 + abs(table.min()))
            after = self.moved(support, int(np.argmax(table <= table.min() + slack)))
            if frozenset(after) in seen:
                cost = known[key].misfit + float(self.penalties[support].sum())
                return round(cost, 6), tuple(sorted(support))
            support = after

    def outcomes(self, support: list[int], moves: Moves, pool: Array) -> Array:
        """The cost after each move, less the support's own penalties. The first move is none."""
        entry = np.where(pool, self.penalties, np.inf)
        leave = np.where(self.forced[support], -np.inf, self.penalties[support])
        # Row 0 drops nothing and column 0 adds nothing.
        table = np.empty((len(support) + 1, len(entry) + 1))
        table[0, 0], table[0, 1:] = moves.misfit, moves.add + entry
        table[1:, 0] = moves.drop - leave
        table[1:, 1:] = moves.swap + entry - leave[:, None]
        return table.ravel()

    def moved(self, support: list[int], move: int) -> list[int]:
        """`support` after one of its `outcomes`."""
        out, into = divmod(move, len(self.penalties) + 1)
        return [j for k, j in enumerate(support) if k != out - 1] + [into - 1] * bool(into)

    def moves(self, support: list[int]) -> Moves:
        basis, triangle = np.linalg.qr(self.unit[:, support])
        inside, fitted = basis.T @ self.unit, basis.T @ self.target
        residual = self.target - basis @ fitted
        residual -= basis @ (basis.T @ residual)
        rss, room, gradient = residual @ residual, 1 - (inside**2).sum(axis=0), residual @ self.unit
        # The shortcut above cancels for columns that the support nearly spans.
        near = np.flatnonzero(room < 1e-3)
        outside = self.unit[:, near] - basis @ inside[:, near]
        room[near], gradient[near] = (outside**2).sum(axis=0), residual @ outside
        # Row k is the direction that only the k-th chosen term covers.
        own = np.linalg.inv(triangle)
        own /= np.linalg.norm(own, axis=1, keepdims=True)
        freed, lost = own @ inside, own @ fitted

        def after(before: Array, gradient: Array, room: Array) -> Array:
            usable = room > _DEPENDENT
            usable[..., support] = False
            left = np.maximum(before - gradient**2 / np.maximum(room, _DEPENDENT), 0)
            return np.where(usable, self.loss(left), np.inf)

        return Moves(
            float(self.loss(rss)),
            after(rss, gradient, room),
            self.loss(rss + lost**2),
            after((rss + lost**2)[:, None], gradient + freed * lost[:, None], room + freed**2),
        )

    def independent(self, terms: Iterable[int]) -> list[int]:
        """Those of the `terms` that the ones before them do not span."""
        terms = list(dict.fromkeys(terms))
        if 3 < len(terms) <= len(self.unit):
            triangle = np.asarray(np.linalg.qr(self.unit[:, terms], "r"))
            if (triangle.diagonal() ** 2 > _DEPENDENT).all():
                return terms
        kept: list[int] = []
        basis = np.empty((len(terms), len(self.unit)))
        for j in terms:
            column, known = self.unit[:, j], basis[: len(kept)]
            for _ in range(2):
                column = column - (known @ column) @ known
            if column @ column > _DEPENDENT:
                basis[len(kept)] = column / np.linalg.norm(column)
                kept.append(j)
        return kept

    def _starts(self, pool: Array) -> Iterator[Support]:
        size = int(pool.sum())
        if size <= _BACKWARD_LIMIT:
            by_degree = np.argsort(self.degrees, kind="stable")
            terms = self.independent(by_degree[pool[by_degree]].tolist())
            yield self._thinned(terms)
            if len(terms) == size <= _GREEDY_TERMS:
                return  # adding greedily would reach these same terms
        else:
            yield ()
        yield self._greedy(pool)

    def _greedy(self, pool: Array) -> Support:
        """Terms added past the point where one alone pays, since some pay only together."""
        outside, residual = self.unit * pool, self.target.copy()
        path: list[int] = []
        for _ in range(min(_GREEDY_TERMS, int(pool.sum()))):
            room = np.einsum("ij,ij->j", outside, outside)
            gain = np.where(room > 1e-14, (residual @ outside) ** 2 / np.maximum(room, 1e-14), 0)
            if not gain[best := int(gain.argmax())]:
                break
            path.append(best)
            direction = outside[:, path[-1]] / np.sqrt(room[path[-1]])
            outside -= direction[:, None] * (direction @ outside)
            residual -= direction * (direction @ residual)
        return self._thinned(self.independent(path))

    def _thinned(self, start: list[int]) -> Support:
        """The best support met by dropping the cheapest of these independent terms in turn."""
        basis, triangle = np.linalg.qr(self.unit[:, start])
        fitted = basis.T @ self.target
        rss = np.sum((self.target - basis @ fitted) ** 2)
        # Updating this root of the inverse Gram matrix avoids squaring the condition number.
        root, refunds = np.linalg.inv(triangle), self.penalties[start].astype(float)
        price, order = refunds.sum(), []
        least, dropped = self.loss(rss) + price, 0
        for _ in start:
            sizes = np.maximum(np.einsum("ij,ij->i", root, root), 1e-300)
            after = rss + (root @ fitted) ** 2 / sizes
            losses = self.loss(after)
            k = int((losses - refunds).argmin())
            if losses[k] > least:  # and the misfit only grows from here
                break
            order.append(k)
            rss, price, refunds[k] = after[k], price - refunds[k], -np.inf
            if losses[k] + price <= least:
                least, dropped = losses[k] + price, len(order)
            direction = root[k] / np.sqrt(sizes[k])
            root -= (root @ direction)[:, None] * direction
            root[k] = 0.0
        return tuple(sorted(set(start) - {start[k] for k in order[:dropped]}))
