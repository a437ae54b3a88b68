"""Where a variable's noise dies away under a root, as √x does at 0. Noise cannot cross there."""

import numpy as np

from hypersindy.arrays import Array
from hypersindy.model.library import Library
from hypersindy.model.model import Model

# In units of the variable's size.
_SCAN = np.concatenate([np.geomspace(1e-6, 0.02, 20), np.arange(3, 200) / 100, [2, 4, 10, 100]])
_SCAN = np.concatenate([-_SCAN[::-1], [0], _SCAN])
_TRIALS, _HALVINGS = 4, 70
_SILENT = 1e-6  # of the noise's usual size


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
