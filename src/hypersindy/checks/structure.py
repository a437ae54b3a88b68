"""Whether the library lacks a term."""

from collections.abc import Iterator

import numpy as np

from hypersindy.arrays import Array, normalised
from hypersindy.checks.evidence import Evidence, Series
from hypersindy.checks.statistics import (
    LEAST_VARIANCE,
    chi2_score,
    limit_for,
    quantile_bins,
)
from hypersindy.findings import Finding, finding
from hypersindy.language.expression import Expression, quoted
from hypersindy.model.library import Library
from hypersindy.search.prices import term_penalties
from hypersindy.search.subsets import SubsetProblem

_MOST_SYMBOLS, _MOST_TERMS, _MOST_STEPS = 5, 100, 30_000  # which bound the cost
_SHORTLIST = 6  # forms that each get a start of their own
_LEAD = 3.0  # the log-likelihood by which a form must win: odds of 20 to 1
_CONSTANT = 4.5  # the price of a constant that was picked from a grid
_BLOCK = 25  # steps, whose sums show a memory
_PROMISING = 5.0  # the log-likelihood that one added form must gain to be worth a search
_LEAST_STRUCTURE = 0.002  # the share of the residuals' variance that must depend on the state


def check_structure(evidence: Evidence) -> Finding | None:
    """Whether the residuals' mean depends on any one symbol, in any shape."""
    if not evidence.series:
        return None
    symbols = evidence.model.ode.library.symbols
    bins = int(np.clip(min(map(len, evidence.series)) // 50, 3, 24))
    scores = np.zeros((len(symbols), len(evidence.series)))
    common = [quantile_bins(column, bins) for column in evidence.points.T]
    for k, series in enumerate(evidence.series):
        for j in series.near:
            values, whole = series.values, len(series) == len(evidence.points)
            place = common[j] if whole else quantile_bins(series.points[:, j], bins)
            sums, sizes = np.bincount(place, values), np.bincount(place, values**2)
            if evidence.differenced:
                linked = (np.diff(series.places) == 1) & (np.diff(place) == 0)
                shared = np.bincount(place[1:], values[1:] * values[:-1] * linked, len(sums))
                sizes = np.maximum(sizes + 2 * shared, LEAST_VARIANCE * sizes)
            chi2 = np.sum(sums[sizes > 0] ** 2 / sizes[sizes > 0])
            if chi2 - bins > _LEAST_STRUCTURE * len(values):
                scores[j, k] = chi2_score(chi2, bins)
    if scores.max() > limit_for(sum(len(series.near) for series in evidence.series)):
        j, k = divmod(int(np.argmax(scores)), scores.shape[1])
        return finding("structure", scores.max(), name=evidence.series[k].name, symbol=symbols[j])
    if evidence.model.derivative == "smooth":
        worst = max(evidence.series, key=lambda series: series.unexplained)
        return finding("unexplained", worst.unexplained, name=worst.name)
    return None


def check_other_forms(evidence: Evidence) -> Finding | None:
    """Whether a term from outside the library would make an equation plainly better.

    A polynomial can mimic a saturating rate so well that the residuals show nothing. It gives
    itself away by the number of terms that it needs. The `detail` lists the better terms.
    """
    ode, library = evidence.model.ode, evidence.model.ode.library
    large = len(library.symbols) > _MOST_SYMBOLS or len(library) > _MOST_TERMS
    # A filter's innovation is no regression's residual: a term cannot be swapped within it.
    if not evidence.series or large or evidence.filtered or evidence.model.derivative == "smooth":
        return None
    points = evidence.points[:_MOST_STEPS]
    asked = list(ode.asked)
    library = library.subset(asked)
    prices, symbols = dict(_candidates(library, points)), np.ascontiguousarray(points.T)
    forms = [Expression(text, library.symbols).evaluate(symbols) for text in prices]
    columns = np.vstack([library.rows(symbols), *forms])
    usable = np.isfinite(columns).all(axis=1)
    if not (usable[len(asked) :].any() and usable[: len(asked)].all()):
        return None
    columns, usable = columns[usable], usable[len(asked) :]
    texts = np.array(list(prices))[usable]
    penalties = term_penalties(library).max() + np.array(list(prices.values()))[usable]
    better = {
        series.name: texts[
            _winners(library, ode.mean[series.index, asked], series, columns, penalties)
        ].tolist()
        for series in evidence.series
        if len(series) == len(evidence.points)
    }
    rates = [f"d{name}/dt" for name, found in better.items() if found]
    if not rates:
        return None
    terms = dict.fromkeys(text for found in better.values() for text in found)
    return finding(
        "other_form", len(terms), list(terms), rates=", ".join(rates), terms=" and ".join(terms)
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
            forms += [f"{name}*abs({name})", f"sign({name})"]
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


def _winners(
    library: Library, mean: Array, series: Series, columns: Array, prices: Array
) -> list[int]:
    """The forms in an equation's best subset, if it clearly beats every subset without any.

    `columns` (terms and forms, steps) holds the library's terms first.
    """
    count, left = len(library), series.values[:_MOST_STEPS]
    design = np.empty((len(columns) + 1, len(left)))
    np.divide(columns, series.spread[:_MOST_STEPS], out=design[:-1])
    design[-1] = mean @ design[:count] + left
    # Residuals that are wider than modelled, or have memory, are less evidence.
    blocks = np.add.reduceat(left, np.arange(0, len(left), _BLOCK))
    width = float(np.max([1.0, np.mean(left**2), np.sum(blocks**2) / len(left)]))
    degrees = np.array([term.degree for term in library.terms])
    chosen = tuple(np.flatnonzero(mean).tolist())
    inside = np.arange(len(columns)) < count
    everything = np.ones_like(inside)

    def posed(root: Array) -> SubsetProblem:
        """Any subset's misfit needs only a square root of the design's Gram matrix."""
        return SubsetProblem(
            *normalised(root[:, :-1]),
            root[:, -1],
            lambda rss: rss / (2 * width),
            np.append(term_penalties(library), prices),
            np.append(degrees, np.ones(len(prices), dtype=int)),
            inside,
            np.zeros_like(inside),
        )

    if not _worth_a_search(posed(_quick_root(design)), chosen, count):
        return []
    problem = posed(np.asarray(np.linalg.qr(design.T, mode="r")))
    plain = problem.search([chosen])
    # Look-alikes crowd each other out of a search, so each of the likeliest gets its own start.
    starts = []
    for base in {plain, *(tuple(np.flatnonzero(degrees <= d).tolist()) for d in (1, 2))}:
        gains = (problem.moves(list(base)).add + problem.penalties)[count:]
        starts += [(count + int(j), *base) for j in np.argsort(gains)[:_SHORTLIST]]
    cost, best = min(problem.descend(start, everything) for start in starts)
    return [j - count for j in best if j >= count] if cost < problem.cost(plain) - _LEAD else []


def _quick_root(design: Array) -> Array:
    """Ten times as quick as a QR decomposition, with half of its digits."""
    gram = design @ design.T
    sizes = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1.0))
    strengths, directions = np.linalg.eigh(gram / np.outer(sizes, sizes))
    return (directions * np.sqrt(np.maximum(strengths, 0))).T * sizes


def _worth_a_search(problem: SubsetProblem, chosen: tuple[int, ...], count: int) -> bool:
    """A form can only win by fitting better, or by standing in for several of the chosen terms."""
    moves = problem.moves(list(chosen))
    if moves.misfit - moves.add[count:].min() > _PROMISING:
        return True
    spared = moves.swap[:, count:] - moves.misfit < problem.penalties[list(chosen), None]
    return bool((spared.sum(axis=0) > 1).any())
