"""Whether a term from outside the library would make an equation plainly better.

A polynomial can mimic a saturating rate so well that the residuals show nothing. It gives itself
away by the number of terms that it needs.
"""

from collections.abc import Iterator

import numpy as np

from hypersindy.arrays import Array
from hypersindy.moments.result import MomentFit
from hypersindy.terms.expression import Expression, quoted
from hypersindy.terms.library import Library
from hypersindy.terms.search import SubsetProblem, normalised, term_penalties

_MOST_SYMBOLS, _MOST_TERMS, _MOST_STEPS = 5, 100, 30_000
_SHORTLIST = 6
_LEAD = 3.0  # log-likelihood
_CONSTANT = 4.5  # the price of a constant that was picked from a grid
_BLOCK = 25


def other_forms(fit: MomentFit, equations: list[int]) -> str | None:
    """A warning that names the better terms for those of the `equations` that have some."""
    library = fit.ode.library
    large = len(library.symbols) > _MOST_SYMBOLS or len(library) > _MOST_TERMS
    if not equations or large or fit.scheme == "smooth":
        return None
    points = fit.residuals.points[:_MOST_STEPS]
    own = library(points)
    prices = dict(_candidates(library, points))
    columns = np.array([Expression(text, library.symbols).evaluate(points.T) for text in prices]).T
    usable = np.isfinite(columns).all(axis=0)
    if not (usable.any() and np.isfinite(own).all()):
        return None
    texts, columns = np.array(list(prices))[usable], columns[:, usable]
    base = term_penalties(library).max()
    penalties = base + np.array(list(prices.values()))[usable]
    better = {i: texts[_winners(fit, i, own, columns, penalties)].tolist() for i in equations}
    rates = [f"d{library.variables[i]}/dt" for i, found in better.items() if found]
    if not rates:
        return None
    terms = dict.fromkeys(text for found in better.values() for text in found)
    return (
        f"The library may lack a term: {', '.join(rates)} would be simpler or fit better with "
        f"something like {' and '.join(terms)}. The terms found may only mimic the true form. "
        "Add what your system suggests to library.expressions, and fit again."
    )


def _candidates(library: Library, points: Array) -> Iterator[tuple[str, float]]:
    """Common forms in science, each with its price above that of the library's dearest term."""
    names = [quoted(name) for name in library.symbols]
    degree = max(len(term.factors) for term in library.terms)
    for name, values in zip(names, points.T, strict=True):
        if len(np.unique(values[:1000])) < 10:
            continue
        forms = [f"sin({name})", f"cos({name})", f"{name}^{degree + 1}", f"{name}^{degree + 2}"]
        low, middle, high = np.quantile(values, [0.01, 0.5, 0.99])
        if low < 0 < high:
            forms.append(f"{name}*abs({name})")
        elif values.min() > 0:
            forms += [f"sqrt({name})", f"{name}*log({name})"]
        yield from ((form, 0.0) for form in forms)
        if low <= 0:
            continue
        for half in middle * 1.5 ** np.arange(-4, 4):
            hill = f"({half**2:.2g}+{name}^2)"
            rate = f"{name}/({half:.2g}+{name})"
            forms = [rate, f"{name}^2/{hill}", f"1/{hill}"]
            forms += [f"{other}*{rate}" for other in names if other != name]
            yield from ((form, _CONSTANT) for form in forms)


def _winners(fit: MomentFit, i: int, own: Array, others: Array, prices: Array) -> list[int]:
    """The columns of `others` in equation `i`'s best subset, if it clearly beats all without."""
    library, count = fit.ode.library, own.shape[1]
    spread = np.sqrt(fit.residuals.variance[:_MOST_STEPS, i])
    left = fit.residuals.values[:_MOST_STEPS, i] / spread
    own, others = own / spread[:, None], others / spread[:, None]
    target = own @ fit.ode.mean[i] + left
    # Residuals that are wider than modelled, or have memory, are less evidence.
    blocks = np.add.reduceat(left, np.arange(0, len(left), _BLOCK))
    width = float(np.max([1.0, np.mean(left**2), np.sum(blocks**2) / len(left)]))
    degrees = np.array([term.degree for term in library.terms])
    chosen = tuple(np.flatnonzero(fit.ode.mean[i]).tolist())

    # Any subset's misfit needs only the triangle of a QR decomposition.
    triangle = np.asarray(np.linalg.qr(np.column_stack([own, others, target]), mode="r"))
    inside = np.arange(triangle.shape[1] - 1) < count
    problem = SubsetProblem(
        *normalised(triangle[:, :-1]),
        triangle[:, -1],
        lambda rss: rss / (2 * width),
        np.append(term_penalties(library), prices),
        np.append(degrees, np.ones(len(prices), dtype=int)),
        inside,
        np.zeros_like(inside),
    )
    plain = problem.search([chosen])
    # Look-alikes crowd each other out of a search, so each of the likeliest gets its own start.
    starts = []
    for base in {plain, *(tuple(np.flatnonzero(degrees <= d).tolist()) for d in (1, 2))}:
        gains = (problem.moves(list(base)).add + problem.penalties)[count:]
        starts += [(count + int(j), *base) for j in np.argsort(gains)[:_SHORTLIST]]
    everything = np.ones_like(inside)
    cost, best = min(problem.descend(start, everything) for start in starts)
    return [j - count for j in best if j >= count] if cost < problem.cost(plain) - _LEAD else []
