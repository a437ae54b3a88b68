"""The noise of many equations: each one's own sources, and the few that they share."""

from dataclasses import replace

import numpy as np

from hypersindy.arrays import Array, thinning
from hypersindy.model.library import Library, Term
from hypersindy.search.prices import FALSE_TERM_CHANCE
from hypersindy.search.regression.alternation import SchemeFit
from hypersindy.search.regression.candidates import Candidates
from hypersindy.search.regression.forms import FormFit, NoiseForm, SourceSearch
from hypersindy.search.regression.sharing import WEAKEST, as_amplitudes
from hypersindy.search.screening.growth import Grown
from hypersindy.search.screening.shortlists import Offer, unit_rows

Amplitude = dict[Term, float]
Source = dict[int, Amplitude]  # by equation

_SCORED_VALUES = 10**7  # symbols × steps
_OTHERS = 2  # variables outside an equation's drift that are offered to its noise
_MOST_TERMS = 12  # of the drift, that are offered too
_UNEVEN = 5.0  # log-likelihood by a score test, which understates, beyond that of the tests' count
_LONGEST = 16  # steps, beyond which a kick has spread to its neighbours
_MOST_SHARED = 16
_LEAST_SHARED = 2.1  # an eigenvalue. Noise that only pairs of neighbours share stays below 2
_FACTOR_ROUNDS = 10


class ScreenedForms:
    """Fits each equation's noise among its own few terms, which it adds to `candidates`."""

    def __init__(
        self, offer: Offer, grown: list[Grown], candidates: dict[int, Candidates], points: Array
    ) -> None:
        self.offer, self.grown, self.candidates, self.points = offer, grown, candidates, points
        self.thinned = thinning(points.size, _SCORED_VALUES)
        squares = _standardised(np.array([each.residual[self.thinned] for each in grown]) ** 2)
        states = _standardised(points[:, self.thinned])
        gains = np.maximum(*((squares @ x.T) ** 2 for x in (states, _standardised(states**2))))
        gains *= offer.reach & offer.is_plain
        gains /= 2 * states.shape[1]
        likeliest = np.argsort(-gains, axis=1)[:, :_OTHERS]
        needed = _UNEVEN + np.log(len(points))
        self.others = [own[gains[i, own] > needed].tolist() for i, own in enumerate(likeliest)]

    def fit(
        self, i: int, residual: Array, known: Array, floor: float, form: NoiseForm, memory: float
    ) -> FormFit:
        library, mean = self._library(i)
        terms, excess = library.rows(self.points[:, self.thinned]), residual**2 - known
        shapes = _standardised(np.nan_to_num(np.vstack([terms, terms**2])))
        unit = _standardised(excess[None, self.thinned])[0]
        # Neighbouring squares are alike where they share a sample of the sensor's noise.
        evidence = len(unit) / (memory + 2 * max(float(np.mean(unit[1:] * unit[:-1])), 0))
        gain = np.max((shapes @ unit / len(unit)) ** 2) * evidence / 2
        is_even = gain < _UNEVEN + np.log(len(shapes) * len(self.grown))
        library = library.subset([0]) if is_even else library
        allowed = np.ones((len(self.grown), len(library)), dtype=bool)
        self.candidates[i] = candidates = Candidates(library, allowed, ~allowed)
        if is_even:
            level = max(float(excess.mean()), floor)
            process = np.broadcast_to(level, len(residual))
            return FormFit(NoiseForm({(0, 0): level**0.5}), process, process)
        search = SourceSearch(candidates, self.points, np.broadcast_to(mean, allowed.shape))
        return search.fit(i, residual, known, floor, form, memory)

    def _library(self, i: int) -> tuple[Library, Array]:
        """The constant and then the likely terms, with the mean's coefficient of each."""
        outline, drift = self.offer.outline, self.grown[i].coefficients
        read = [k for term in drift for k in term.factors]
        linear = (Term.monomial([k], outline.symbols) for k in (i, *self.others[i], *read))
        likely = [next(linear), Term.monomial([i, i], outline.symbols), *drift, *linear]
        likely = sorted(dict.fromkeys(likely), key=lambda term: term.degree)
        terms = [t for t in likely if t.degree and (t in drift or self.offer.permits(i, t))]
        one = Term("1", noise_only="1" not in self.offer.places)
        library = replace(outline, terms=(one, *terms[:_MOST_TERMS]))
        return library, np.array([drift.get(term, 0.0) for term in library.terms])


def sources_of(fit: SchemeFit, candidates: dict[int, Candidates]) -> list[Source]:
    """Uncorrelated sources. Each equation's plainest one is split into its own and shared parts."""
    own: dict[int, list[Amplitude]] = {}
    # Over a stretch of steps the process's noise adds up, and the sensor's does not.
    ratios = [4 * n.errors.sensor / n.process.mean() for n in fit.noises if n.form]
    length = int(np.clip(np.median(ratios or [0]), 1, min(_LONGEST, len(fit.rows) // 100 + 1)))
    firsts, readings, shares = np.arange(0, len(fit.rows), length), [], []
    for i, noise in enumerate(fit.noises):
        if noise.form:
            library, found = as_amplitudes({i: noise.form}, candidates[i], fit.points)
            spelled = [{library.terms[j]: v for j, v in source.items()} for _, source in found]
            own[i] = sorted(spelled, key=lambda source: max(term.degree for term in source))
            first = replace(library, terms=tuple(own[i][0]))
            amplitude = np.nan_to_num(list(own[i][0].values()) @ first.rows(fit.points))
            sums = np.add.reduceat(fit.standardised(i) * np.sign(amplitude), firsts)
            size = np.sqrt(np.mean(sums**2))
            readings.append((sums / size).astype("f"))
            share = np.mean(np.abs(amplitude) / np.sqrt(noise.errors.variance))
            shares.append(share * np.sqrt(length) / size)
    if not own:
        return []
    table, owners = np.array(readings), list(own)
    correlation = (table @ table.T).astype(float) / len(firsts)
    # Neighbouring sums share a sample of the sensor's noise, and so are less evidence.
    independent = len(firsts) / (1 + 2 * np.mean(table[:, 1:] * table[:, :-1], axis=1) ** 2).mean()
    parts = _shared_parts(correlation, np.clip(shares, 0.01, 1), independent)
    left = 1 - np.bincount(
        [k for part in parts for k in part],
        [v**2 for part in parts for v in part.values()],
        len(own),
    )

    def scaled(k: int, factor: float) -> Amplitude:
        return {term: factor * value for term, value in own[owners[k]][0].items()}

    sources = [{owners[k]: scaled(k, loading) for k, loading in part.items()} for part in parts]
    for k, i in enumerate(owners):
        sources += [{i: scaled(k, left[k] ** 0.5)}] if left[k] > WEAKEST**2 else []
        sources += [{i: amplitude} for amplitude in own[i][1:]]
    return sources


def _shared_parts(correlation: Array, shares: Array, steps: float) -> list[dict[int, float]]:
    """The loadings of shared sources, on sources that are these `shares` of the residuals' spread.

    Those that many share come from a factor analysis. A pair that still correlates gets one more.
    """
    count = len(correlation)
    needed = np.sqrt(2 * np.log(count**2 / FALSE_TERM_CHANCE) / steps)
    factors = _factors(correlation, steps)
    sizes = np.linalg.norm(factors, axis=0)
    # A loading errs by 1 / √steps where its source is seen clearly, and else by more.
    factors[np.abs(factors) < needed / 2 * np.hypot(1, 1 / sizes)] = 0
    rest = np.triu(correlation - factors @ factors.T, 1) / np.outer(shares, shares)
    factors /= shares[:, None]
    factors /= np.maximum(np.linalg.norm(factors, axis=1, keepdims=True), 1)
    rest[np.abs(rest) < np.maximum(needed / np.outer(shares, shares), WEAKEST)] = 0
    room = np.maximum(1 - np.sum(factors**2, axis=1), 0)
    asked = np.abs(rest).sum(axis=0) + np.abs(rest).sum(axis=1)
    granted = np.minimum(room / np.maximum(asked, 1e-300), 1)
    parts = [
        {int(k): f[k] for k in np.flatnonzero(f)} for f in factors.T if np.count_nonzero(f) > 1
    ]
    for a, b in np.argwhere(rest).tolist():
        if size := np.sqrt(abs(rest[a, b]) * min(granted[a], granted[b])):
            parts.append({a: size, b: size * np.sign(rest[a, b])})
    return parts


def _factors(correlation: Array, steps: float) -> Array:
    """Principal factors (variables, factors), turned by quartimax so that each moves few."""
    count, reduced = len(correlation), correlation.copy()
    edge = 1.1 * (1 + np.sqrt(count / steps)) ** 2  # Marchenko and Pastur's, of mere chance
    values, axes = np.linalg.eigh(correlation)
    found = min(int(np.sum(values > max(edge, _LEAST_SHARED))), _MOST_SHARED)
    axes = axes[:, ::-1][:, :found]
    if not found:
        return axes
    factors = axes * np.sqrt(values[::-1][:found] - 1)
    for _ in range(_FACTOR_ROUNDS):
        np.fill_diagonal(reduced, np.minimum(np.sum(factors**2, axis=1), np.diag(correlation)))
        axes = np.linalg.qr(reduced @ axes)[0]
        values, turn = np.linalg.eigh(axes.T @ reduced @ axes)
        factors = axes @ turn * np.sqrt(np.maximum(values, 0))
    for _ in range(5 * _FACTOR_ROUNDS):
        left, _, right = np.linalg.svd(factors.T @ factors**3)
        factors = factors @ left @ right
    return factors * np.where(factors.sum(axis=0) < 0, -1, 1)


def _standardised(rows: Array) -> Array:
    """Each with a mean of 0 and a variance of 1, in single precision."""
    return unit_rows(rows) * np.float32(np.sqrt(rows.shape[1]))
