"""Spell each equation's noise as sources, and find those that several equations share."""

import itertools
from collections.abc import Iterator

import numpy as np

from hypersindy.arrays import Array, linked, thinning
from hypersindy.model.library import Library, root_term
from hypersindy.objectives.regression.variance import ROOT, Covariance, Source
from hypersindy.search.optimiser import fit_values
from hypersindy.search.prices import FALSE_TERM_CHANCE, term_penalties
from hypersindy.search.regression.alternation import SchemeFit
from hypersindy.search.regression.candidates import Candidates
from hypersindy.search.regression.flows import balanced, dependent_variables
from hypersindy.search.regression.forms import NoiseForm

WEAKEST = 0.1  # a scheme's own error can correlate residuals by less than this
_JOINT_FLOOR = 0.005  # and a share this small is not taken for a source of its own
_JOINT_LOADINGS, _JOINT_STEPS = 16, 20_000
_CORRELATED_STEPS, _SPELLED_STEPS = 200_000, 5000
_NEGATIVE = 0.01  # the share of an amount that a sensor's noise may put below zero
_SAME = 0.05  # two roots that differ by less than this share are one


def shared_noise(fit: SchemeFit, candidates: Candidates, dt: float) -> tuple[Library, Array]:
    """The library with the noise-only terms that are needed, and the loadings (sources, variables,
    terms) of uncorrelated sources."""
    dependent = []
    if candidates.totals is not None:
        # The totals give some equations' noise from the others'. The simplest are the best known.
        sizes = [(len(noise.form.terms), noise.process.mean()) for noise in fit.noises]
        order = sorted(candidates.tied, key=lambda i: sizes[i], reverse=True)
        dependent = dependent_variables(candidates.totals, order)
    forms = {
        i: _rounded_edge(fit, candidates, i, dt)
        for i in range(len(fit.noises))
        if i not in dependent
    }
    library, sources = as_amplitudes(forms, candidates, fit.points)
    loadings = _shared(fit, library, sources)
    if candidates.totals is not None:
        loadings = balanced(loadings, candidates.totals, dependent)
    for loading in loadings:
        loading *= np.sign(loading[loading != 0][0])  # a source's sign is free
    asked = np.arange(len(library)) < len(candidates.library)
    kept = np.flatnonzero(asked | loadings.any(axis=(0, 1)))
    return library.subset(kept), loadings[:, :, kept] + 0.0


def _rounded_edge(fit: SchemeFit, candidates: Candidates, i: int, dt: float) -> NoiseForm:
    """Equation `i`'s noise, with a variance such as 1 − 1.01 x² made to vanish at a round number.

    The drift moves the state while the noise acts, so the data place that edge only to within one
    step's drift. Yet beside the edge so small a shift is much of the variance.
    """
    form, terms = fit.noises[i].form, candidates.variance_library.terms
    if len(form.root) != 2 or any(
        terms[j].expression or set(terms[j].factors) - {i} for j in form.root
    ):
        return form
    low, high = sorted(form.root, key=lambda j: terms[j].degree)
    ratio, power = -form.root[low] / form.root[high], terms[high].degree - terms[low].degree
    if not ratio > 0:
        return form
    edge = ratio ** (1 / power)
    nearest, rounded = np.abs(np.abs(fit.points[i]) - edge).argmin(), float(f"{edge:.1g}")
    drift = fit.mean[i] @ candidates.library(fit.points[:, nearest])
    if not abs(rounded - edge) <= abs(drift) * dt:
        return form
    return NoiseForm(form.values | {(ROOT, high): -form.root[low] / rounded**power})


def as_amplitudes(
    forms: dict[int, NoiseForm], candidates: Candidates, points: Array
) -> tuple[Library, list[tuple[int, Source]]]:
    """The noise's library followed by root terms, and each source with its equation."""
    points = points[:, thinning(points.shape[1], _SPELLED_STEPS)]
    library, variances = candidates.noise_library, candidates.variance_library
    sources = []
    for i, form in forms.items():
        sources += [(i, source) for source in form.sources]
        for part in _parts(form.root, variances, points):
            terms = sorted(part, key=lambda j: (part[j] < 0, j))
            size, half = abs(part[terms[0]]), candidates.halves.get(terms[0])
            if len(terms) == 1 and half is not None and candidates.in_noise[i, half]:
                sources.append((i, {half: size**0.5}))
                continue
            weights = [part[j] / size for j in terms]
            term = root_term(weights, variances.subset(terms).terms, library.symbols)
            library, position = _holding(library.extended([term]), points)
            sources.append((i, {position: size**0.5}))
    return library, sources


def _parts(root: Source, library: Library, points: Array) -> Iterator[Source]:
    """Terms that are each a variance, as of one reaction each, are separate sources."""
    if not root:
        return
    values = np.array(list(root.values()))[:, None] * library.subset(root).rows(points)
    values = np.nan_to_num(values)
    if np.all(np.maximum(-values, 0).sum(axis=1) <= _NEGATIVE * np.abs(values).sum(axis=1)):
        yield from ({j: weight} for j, weight in root.items())
    else:
        yield root


def _holding(library: Library, points: Array) -> tuple[Library, int]:
    """The library and its last term's place, unless an earlier term is all but the same.

    Equations that share a source each estimate its root, a little differently.
    """
    last = len(library) - 1
    new = library.subset([last]).rows(points)[0]
    for j, term in enumerate(library.terms[:last]):
        if term.expression:
            gap = np.linalg.norm(library.subset([j]).rows(points)[0] - new)
            near = term.noise_only and gap < _SAME * np.linalg.norm(new)
            if near or term.name == library.terms[last].name:
                return library.subset(range(last)), j
    return library, last


def _shared(fit: SchemeFit, library: Library, sources: list[tuple[int, Source]]) -> Array:
    owners = np.array([i for i, _ in sources], dtype=int)
    loadings = np.zeros((len(owners), len(fit.noises), len(library)))
    steps = thinning(len(fit.rows), _CORRELATED_STEPS)
    shares = np.empty((len(owners), len(fit.rows[steps])))
    for k, (i, source) in enumerate(sources):
        loadings[k, i, list(source)] = values = np.array(list(source.values()))
        amplitude = np.nan_to_num(values @ library.subset(source).rows(fit.points[:, steps]))
        shares[k] = amplitude / np.sqrt(fit.noises[i].errors.variance[steps])
    residuals = np.array([fit.standardised(i, steps) for i in range(len(fit.noises))])
    factor = _factor(*_correlations(residuals, shares, owners))
    loadings = np.tensordot(factor.T, loadings, axes=1)
    for group in linked(set(np.flatnonzero(each.any(axis=1)).tolist()) for each in loadings):
        if len(group) > 1:
            loadings = _refitted(loadings, np.array(sorted(group)), fit, library)
    return loadings


def _refitted(loadings: Array, group: Array, fit: SchemeFit, library: Library) -> Array:
    inside = loadings[:, group].any(axis=(1, 2))
    used = np.flatnonzero(loadings[inside].any(axis=(0, 1)))
    # Sensor noise blurs the squares, whose sizes were then set from the correlation instead.
    if fit.scheme.lagged or np.count_nonzero(loadings[inside]) > _JOINT_LOADINGS:
        return loadings
    steps = thinning(len(fit.rows), _JOINT_STEPS)
    variance = np.array([fit.noises[i].errors.variance[steps] for i in group])
    process = np.array([fit.noises[i].process[steps] for i in group])
    unit = np.sqrt(variance.mean(axis=1, keepdims=True))
    objective = Covariance(
        np.nan_to_num(library.subset(used)(fit.points[:, steps].T)),
        (fit.residuals[group][:, steps] / unit).T,
        (np.maximum(variance - process, _JOINT_FLOOR * variance) / unit**2).T,
    )
    start = loadings[np.ix_(inside, group, used)] / unit
    best = fit_values(objective, {(k, i, j): start[k, i, j] for k, i, j in np.argwhere(start)})
    penalties, tails = term_penalties(library)[used], best.information.tails
    for source in reversed(range(len(start))):
        rest = {key: value for key, value in best.values.items() if key[0] != source}
        if len({i for _, i, _ in rest}) == len(group):
            price = tails * sum(penalties[j] for k, _, j in best.values if k == source)
            trial = fit_values(objective, rest, to_beat=best.cost + price)
            best = trial if trial.cost < best.cost + price else best
    refitted = np.zeros((len(start), *loadings.shape[1:]))
    for (k, i, j), value in best.values.items():
        refitted[k, group[i], used[j]] = value * unit[i, 0]
    refitted = refitted[refitted.any(axis=(1, 2))]
    return np.concatenate([refitted, loadings[~inside]])


def _correlations(residuals: Array, shares: Array, owners: Array) -> tuple[Array, Array]:
    """The sources' significant correlations, and how near to ±1 each counts as ±1."""
    count = len(owners)
    correlation, slack = np.eye(count), np.zeros((count, count))
    needed = 2 * np.log(max(1, count * (count - 1) // 2) / FALSE_TERM_CHANCE)
    for i, j in itertools.combinations(np.unique(owners), 2):
        pairs = list(itertools.product(np.flatnonzero(owners == i), np.flatnonzero(owners == j)))
        products = residuals[i] * residuals[j]
        while pairs:
            design = np.array([shares[k] * shares[m] for k, m in pairs])
            influence = np.linalg.pinv(design @ design.T) @ design
            values = influence @ products
            variances = influence**2 @ (products - values @ design) ** 2
            scores = np.where(np.abs(values) > WEAKEST, values**2 / (variances + 1e-300), 0)
            if scores.min() > needed:
                for (k, m), value, variance, row in zip(
                    pairs, values, variances, design, strict=True
                ):
                    correlation[k, m] = correlation[m, k] = np.clip(value, -1, 1)
                    # A source that is all of both equations' noise is known far more precisely.
                    unexplained = max(0.0, 1 - np.mean(row**2))
                    slack[k, m] = slack[m, k] = max(0.02, 3 * np.sqrt(variance * unexplained))
                break
            pairs.pop(int(np.argmin(scores)))
    return correlation, slack


def _factor(correlation: Array, slack: Array) -> Array:
    """A Cholesky factor without the columns that a fully shared source leaves empty."""
    factor = np.zeros_like(correlation)
    for k in range(len(factor)):
        twins = np.flatnonzero(np.abs(correlation[k, :k]) >= np.maximum(1 - slack[k, :k], 0.7))
        if len(twins):
            factor[k] = np.sign(correlation[k, twins[0]]) * factor[twins[0]]
            continue
        for m in np.flatnonzero(np.diag(factor)[:k]):
            value = (correlation[k, m] - factor[k, :m] @ factor[m, :m]) / factor[m, m]
            factor[k, m] = value if abs(value) > WEAKEST else 0.0
        own = 1 - factor[k] @ factor[k]
        if own > min(2 * slack[k].max(), 0.1):
            factor[k, k] = np.sqrt(own)
        factor[k] /= np.linalg.norm(factor[k])
    return factor[:, np.diag(factor) != 0]
