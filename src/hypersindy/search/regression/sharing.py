"""Find the noise sources that several equations share."""

import itertools

import numpy as np

from hypersindy.arrays import Array
from hypersindy.model.library import Library
from hypersindy.objectives.regression.amplitudes import as_amplitudes
from hypersindy.objectives.regression.joint import JointNoise
from hypersindy.objectives.regression.noise import Source
from hypersindy.objectives.regression.scheme_fit import SchemeFit
from hypersindy.search.prices import FALSE_TERM_CHANCE, term_penalties
from hypersindy.search.regression.candidates import Candidates
from hypersindy.search.regression.totals import balanced, dependent_variables

_WEAKEST = 0.1  # a scheme's own error can correlate residuals by less than this
_JOINT_FLOOR = 0.005  # and a share this small is not taken for a source of its own
_JOINT_LOADINGS, _JOINT_STEPS = 16, 20_000
_CORRELATED_STEPS = 200_000


def shared_noise(fit: SchemeFit, candidates: Candidates) -> tuple[Library, Array]:
    """The library with the noise-only terms that are needed, and the loadings (sources, variables,
    terms) of uncorrelated sources."""
    dependent = []
    if candidates.totals is not None:
        # The totals give some equations' noise from the others'. The simplest are the best known.
        sizes = [(len(noise.form.terms), noise.process.mean()) for noise in fit.noises]
        order = sorted(candidates.tied, key=lambda i: sizes[i], reverse=True)
        dependent = dependent_variables(candidates.totals, order)
    forms = {i: noise.form for i, noise in enumerate(fit.noises) if i not in dependent}
    library, sources = as_amplitudes(forms, candidates, fit.points)
    loadings = _shared(fit, library, sources)
    if candidates.totals is not None:
        loadings = balanced(loadings, candidates.totals, dependent)
    for loading in loadings:
        loading *= np.sign(loading[loading != 0][0])  # a source's sign is free
    asked = np.arange(len(library)) < len(candidates.library)
    kept = np.flatnonzero(asked | loadings.any(axis=(0, 1)))
    return library.subset(kept), loadings[:, :, kept] + 0.0


def _shared(fit: SchemeFit, library: Library, sources: list[tuple[int, Source]]) -> Array:
    owners = np.array([i for i, _ in sources], dtype=int)
    loadings = np.zeros((len(owners), len(fit.noises), len(library)))
    steps = slice(None, None, -(-len(fit.rows) // _CORRELATED_STEPS))
    shares = np.empty((len(owners), len(fit.rows[steps])))
    for k, (i, source) in enumerate(sources):
        loadings[k, i, list(source)] = values = np.array(list(source.values()))
        amplitude = np.nan_to_num(values @ library.subset(source).rows(fit.points[:, steps]))
        shares[k] = amplitude / np.sqrt(fit.noises[i].errors.variance[steps])
    residuals = np.array([fit.standardised(i, steps) for i in range(len(fit.noises))])
    factor = _factor(*_correlations(residuals, shares, owners))
    loadings = np.tensordot(factor.T, loadings, axes=1)
    for group in _linked_groups(loadings):
        loadings = _refitted(loadings, group, fit, library)
    return loadings


def _linked_groups(loadings: Array) -> list[Array]:
    """The sets of two or more equations that shared sources tie together."""
    groups: list[set[int]] = []
    for loading in loadings:
        group = set(np.flatnonzero(loading.any(axis=1)).tolist())
        tied = [other for other in groups if other & group]
        groups = [other for other in groups if other not in tied] + [group.union(*tied)]
    return [np.array(sorted(group)) for group in groups if len(group) > 1]


def _refitted(loadings: Array, group: Array, fit: SchemeFit, library: Library) -> Array:
    inside = loadings[:, group].any(axis=(1, 2))
    used = np.flatnonzero(loadings[inside].any(axis=(0, 1)))
    # Sensor noise blurs the squares, whose sizes were then set from the correlation instead.
    if fit.scheme.lagged or np.count_nonzero(loadings[inside]) > _JOINT_LOADINGS:
        return loadings
    steps = slice(None, None, -(-len(fit.rows) // _JOINT_STEPS))
    variance = np.array([fit.noises[i].errors.variance[steps] for i in group])
    process = np.array([fit.noises[i].process[steps] for i in group])
    unit = np.sqrt(variance.mean(axis=1, keepdims=True))
    joint = JointNoise(
        np.nan_to_num(library.subset(used)(fit.points[:, steps].T)),
        (fit.residuals[group][:, steps] / unit).T,
        (np.maximum(variance - process, _JOINT_FLOOR * variance) / unit**2).T,
    )
    start = loadings[np.ix_(inside, group, used)] / unit
    found = joint.simplified(start, term_penalties(library)[used]) * unit
    refitted = np.zeros((len(found), *loadings.shape[1:]))
    refitted[np.ix_(np.arange(len(found)), group, used)] = found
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
            scores = np.where(np.abs(values) > _WEAKEST, values**2 / (variances + 1e-300), 0)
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
            factor[k, m] = value if abs(value) > _WEAKEST else 0.0
        own = 1 - factor[k] @ factor[k]
        if own > min(2 * slack[k].max(), 0.1):
            factor[k, k] = np.sqrt(own)
        factor[k] /= np.linalg.norm(factor[k])
    return factor[:, np.diag(factor) != 0]
