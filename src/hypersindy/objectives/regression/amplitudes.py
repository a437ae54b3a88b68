"""Spell a sparse variance as the amplitudes of sources, which is what a random ODE holds."""

from collections.abc import Iterator

import numpy as np

from hypersindy.arrays import Array
from hypersindy.model.library import Library
from hypersindy.model.roots import root_term
from hypersindy.objectives.regression.noise import Source
from hypersindy.search.regression.candidates import Candidates
from hypersindy.search.regression.forms import NoiseForm

_STEPS = 5000
_NEGATIVE = 0.01  # the share of an amount that a sensor's noise may put below zero
_SAME = 0.05


def as_amplitudes(
    forms: dict[int, NoiseForm], candidates: Candidates, points: Array
) -> tuple[Library, list[tuple[int, Source]]]:
    """The noise's library followed by root terms, and each source with its equation."""
    points = points[:, :: -(-points.shape[1] // _STEPS)]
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
