"""The walls that paths keep within: the user's bounds, and the edges of the noise."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hypersindy.arrays import Array
from hypersindy.model.library import Library
from hypersindy.model.model import Model

_ROUNDING = 1e-13
# In units of the variable's size.
_SCAN = np.concatenate([np.geomspace(1e-6, 0.02, 20), np.arange(3, 200) / 100, [2, 4, 10, 100]])
_SCAN = np.concatenate([-_SCAN[::-1], [0], _SCAN])
_TRIALS, _HALVINGS = 4, 70
_SILENT = 1e-6  # of the noise's usual size


def bounds_array(
    bounds: Mapping[str, Sequence[float | None]], variables: Sequence[str]
) -> Array | None:
    """`Model.bounds` from the ends by name, in which None leaves a side open."""
    ends = np.array([bounds.get(name, (None, None)) for name in variables], dtype=float).T
    return None if np.isnan(ends).all() else np.where(np.isnan(ends), [[-np.inf], [np.inf]], ends)


def named_bounds(ode: Model) -> dict[str, list[float | None]]:
    """The reverse of `bounds_array`."""
    pairs = () if ode.bounds is None else zip(ode.variables, ode.bounds.T.tolist(), strict=True)
    return {
        name: [end if np.isfinite(end) else None for end in ends]
        for name, ends in pairs
        if np.isfinite(ends).any()
    }


def conserved_totals(ode: Model) -> Array:
    """Weights (totals, variables) of the sums that no drift, noise or jump changes."""
    noise = ode.entries("noise")
    cells, columns = np.unique(noise.sources * len(ode.library) + noise.terms, return_inverse=True)
    kicks = np.zeros((len(ode.variables), len(cells)))
    np.add.at(kicks, (noise.variables, columns), noise.values)
    leaps = np.equal.outer(range(len(ode.variables)), list(ode.jumps()))
    moves = np.hstack([ode.mean, kicks, leaps])
    moves = moves[:, moves.any(axis=0)]
    moves = moves / np.abs(moves).max(axis=0)
    sizes = np.abs(moves).max(axis=1, initial=0)
    sizes[sizes == 0] = 1
    # The padding makes the decomposition give every direction, however few terms there are.
    padded = np.pad(moves / sizes[:, None], [(0, 0), (0, len(moves))])
    axes, values, _ = np.linalg.svd(padded, full_matrices=False)
    totals = axes.T[values < 1e-11]
    return np.where(np.abs(totals) < 1e-12, 0, totals) / sizes


@dataclass(frozen=True, eq=False)
class Walls:
    """Keeps states (variables, paths) inside, and leaves the `totals` as they were.

    Attributes:
        bounds, edges: The low and the high ends, each (2, variables, 1). Bounds hold for every
            path, and an edge for those that are on its inner side.
    """

    bounds: Array
    edges: Array
    totals: Array

    def clipped(self, states: Array) -> Array:
        return np.minimum(np.maximum(states, self.bounds[0]), self.bounds[1])

    def enclosure(self) -> tuple[Array, Array]:
        """The low and the high ends of the range that bounds and edges leave together."""
        proper = self.edges[0] < self.edges[1]  # noise may also live on either side of a calm
        low, high = np.where(proper, self.edges, self.bounds)
        return np.maximum(low, self.bounds[0]), np.minimum(high, self.bounds[1])

    def admitted(self, states: Array, edges: bool = False) -> Array:
        """Starts, with any that lie outside the bounds (and perhaps the `edges`) moved in."""
        low, high = self.enclosure() if edges else self.bounds
        inside = np.clip(states, low, high)
        moved = (inside != states).any(axis=0) & np.isfinite(states).all(axis=0)
        if len(self.totals) and moved.any():
            wanted, free = states[:, moved], np.where(inside == states, np.abs(states), 0)
            inside[:, moved] = self._balanced(wanted, inside[:, moved], free[:, moved], low, high)[
                0
            ]
        return inside

    def kept(self, before: Array, after: Array, kick: Array | float) -> Array:
        """A step's end. What the noise's `kick` takes past a bound bounces back.

        The drift stops at a bound, and both stop at an edge, so that what dies out stays dead.
        """
        lower = np.where(before >= self.edges[0], self.edges[0], -np.inf)
        upper = np.where(before <= self.edges[1], self.edges[1], np.inf)
        low, high = np.maximum(self.bounds[0], lower), np.minimum(self.bounds[1], upper)
        outside = (after < low) | (after > high)
        if not outside.any():
            return after
        paths = np.flatnonzero(outside.any(axis=0) & np.isfinite(after).all(axis=0))
        start, end, low, high = (each[:, paths] for each in (before, after, low, high))
        kick = np.broadcast_to(kick, after.shape)[:, paths]
        wall = np.clip(end, low, high)
        past = end - wall
        bounces = (past * kick > 0) & (wall != self.edges[0]) & (wall != self.edges[1])
        back = np.sign(past) * np.minimum(np.abs(past), np.abs(kick)) * bounces
        inside = np.clip(wall - back, low, high)
        if len(self.totals):
            # What overshot is taken back from the variables that the step moved, in proportion.
            free = np.where(past == 0, np.abs(end - start), 0)
            inside, sound = self._balanced(start, inside, free, low, high)
            inside = np.where(sound, inside, _cut_short(start, end, low, high))
        after[:, paths] = inside
        return after

    def _balanced(
        self, wanted: Array, states: Array, freedom: Array, low: Array, high: Array
    ) -> tuple[Array, Array]:
        """`states` with the totals of `wanted`, and for which paths that succeeded.

        The change δ minimises Σ δ² / freedom. A variable that it takes to a wall stays there.
        """
        tolerance = _ROUNDING * (np.abs(self.totals) @ np.abs(wanted))
        for _ in range(len(states) + 1):
            missing = self.totals @ (wanted - states)
            sound = (np.abs(missing) <= tolerance).all(axis=0)
            if sound.all():
                break
            weighted = self.totals * freedom.T[:, None]
            prices = np.linalg.pinv(weighted @ self.totals.T, hermitian=True) @ missing.T[..., None]
            moved = states + (prices * weighted).sum(axis=1).T
            states = np.where(sound, states, np.clip(moved, low, high))
            freedom = np.where(states == moved, freedom, 0)
        return states, sound


def _cut_short(start: Array, end: Array, low: Array, high: Array) -> Array:
    """The step up to the first wall that it meets."""
    wall = np.clip(end, low, high)
    share = np.divide(wall - start, end - start, out=np.ones_like(end), where=wall != end)
    return np.clip(start + share.min(axis=0) * (end - start), low, high)


@lru_cache(maxsize=8)
def walls_of(ode: Model) -> Walls | None:
    edges = root_edges(ode)
    bounds = np.full_like(edges, np.inf) * [[-1], [1]] if ode.bounds is None else ode.bounds
    if not np.isfinite([bounds, edges]).any():
        return None
    return Walls(bounds[..., None], edges[..., None], conserved_totals(ode))


def root_edges(ode: Model) -> Array:
    """The lower and the upper edge of each variable, (2, variables), ±inf where it has none.

    An edge is a value of one variable at which a root reaches 0, and with it all of that
    variable's noise, whatever the other symbols are.
    """
    count = len(ode.variables)
    edges = np.repeat([[-np.inf], [np.inf]], count, axis=1)
    texts = [term.expression.text if term.expression else "" for term in ode.library.terms]
    rooted = (ode.std != 0) & np.array([text.startswith("root(") for text in texts], dtype=bool)
    sizes = np.ones(len(ode.library.symbols))
    if ode.scale is not None:
        sizes[:count] = np.where(np.isfinite(ode.scale) & (ode.scale > 0), ode.scale, 1.0)
    for i, j in np.argwhere(rooted):
        others = sizes * np.random.default_rng(0).uniform(0.1, 0.6, (_TRIALS, len(sizes)))
        line = _along(others, i, sizes[i] * _SCAN)
        root = ode.library.subset([j])
        noise = ode.entries("noise")
        ours = np.flatnonzero(noise.variables == i)
        moves = {noise.keys[k]._replace(place=int(i)): noise.values[k] for k in ours}
        own = Model(ode.library, ode.dt, moves, law=ode.law, channels=ode.channels)
        active = root(line[0])[:, 0] > 0
        for k in np.flatnonzero(np.diff(active)):
            outer, inner = line[0, [k, k + 1] if active[k + 1] else [k + 1, k]]
            edge = _last_zero(root, outer, inner)[i]
            near = line[:, np.argsort(np.abs(line[0, :, i] - edge))[:100]]
            usual = np.nanmax(np.abs(own.kicks(near)))
            left = np.abs(own.kicks(_along(others, i, np.array([edge])))).max()
            side = 0 if active[k + 1] else 1
            if left <= _SILENT * usual and abs(edge) < abs(edges[side, i]):
                edges[side, i] = edge
    return edges


def _along(points: Array, symbol: int, values: Array) -> Array:
    """Each of `points` with that symbol at each of `values`, (points, values, symbols)."""
    line = np.repeat(points[:, None], len(values), axis=1)
    line[..., symbol] = values
    return line


def _last_zero(root: Library, outer: Array, inner: Array) -> Array:
    """The point nearest to `inner` at which the root is still 0, by bisection."""
    for _ in range(_HALVINGS):
        middle = (outer + inner) / 2
        outer, inner = (outer, middle) if root(middle)[0] > 0 else (middle, inner)
    return outer
