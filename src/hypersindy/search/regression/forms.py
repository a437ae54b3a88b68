"""The form of each equation's process noise: a sum of squares, or a sparse variance."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from hypersindy.arrays import Array
from hypersindy.model.library import Library
from hypersindy.objectives.regression.noise import NoiseProblem, Source
from hypersindy.objectives.regression.root_noise import RootProblem, floored
from hypersindy.search.regression.candidates import Candidates

_SEARCH_STEPS, _SEARCH_VALUES = 50_000, 10**7
_BLOCK_VALUES = 2**15


@dataclass(frozen=True, eq=False)
class NoiseForm:
    """The variance Σₖ (Θ · sources[k])², or else max(Θ · root, 0).

    Both index the candidates' `variance_library`, which begins with their `noise_library`.
    """

    sources: list[Source] = field(default_factory=list)
    root: Source = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.sources or self.root)

    @property
    def terms(self) -> list[int]:
        """Once for each number that was fitted."""
        return [j for source in (*self.sources, self.root) for j in source]

    @property
    def fluctuating(self) -> set[int]:
        """The terms whose coefficient or rate is random."""
        return set(self.terms) if all(w > 0 for w in self.root.values()) else set()

    @property
    def pattern(self) -> tuple[list[list[int]], list[int]]:
        return sorted(sorted(source) for source in self.sources), sorted(self.root)

    def scaled(self, ratio: float) -> "NoiseForm":
        """With `ratio` times the variance."""
        sources = [{j: value * np.sqrt(ratio) for j, value in s.items()} for s in self.sources]
        return NoiseForm(sources, {j: value * ratio for j, value in self.root.items()})


@dataclass(frozen=True, eq=False)
class FormFit:
    """The `process` variance of a `form` at each step, and the same kept above the floor."""

    form: NoiseForm
    process: Array
    floored: Array


@dataclass(frozen=True, eq=False)
class _Target:
    """Squared residuals in units of their mean, and what else than process noise is in them."""

    squares: Array
    known: Array
    floor: float


class SourceSearch:
    """Fits forms of noise that act at `points` (symbols, steps), given the equations' `mean`."""

    def __init__(self, candidates: Candidates, points: Array, mean: Array) -> None:
        self.candidates, self.points, self.mean = candidates, points, mean
        most = min(_SEARCH_STEPS, _SEARCH_VALUES // len(candidates.noise_library))
        self.thinned = slice(None, None, -(-points.shape[1] // most))

    def fit(
        self, i: int, residual: Array, known: Array, floor: float, form: NoiseForm, memory: float
    ) -> FormFit:
        """Equation `i`'s noise, beside a `known` variance. Without a `form` it searches for one.

        Residuals with `memory` are that many times less evidence.
        """
        unit = float(residual @ residual) / len(residual)
        known = known / unit if known.any() else known
        target = _Target(residual**2 / unit, known, floor / unit)
        if form:
            form = form.scaled(1 / unit)
        else:
            few = replace(target, squares=target.squares[self.thinned], known=known[self.thinned])
            form = self._search(i, few, memory)
        form, process = self._refit(form, target)
        process *= unit
        least = floored(process, floor) if form.root else process + floor
        return FormFit(form.scaled(unit), np.maximum(process, 1e-300 * unit, out=process), least)

    @cached_property
    def _thinned_terms(self) -> tuple[Array, Array]:
        return _unit_terms(self.candidates.noise_library, self.points[:, self.thinned])

    def _search(self, i: int, target: _Target, memory: float) -> NoiseForm:
        candidates, (terms, scales) = self.candidates, self._thinned_terms
        allowed, penalties = candidates.in_noise[i], candidates.penalties * memory
        problem = NoiseProblem(
            terms if allowed.all() else terms * allowed[:, None],
            target.squares,
            target.known + target.floor,
            penalties[: len(terms)],
        )
        mean = np.pad(self.mean[i], (0, len(terms) - self.mean.shape[1]))
        sources = problem.search(mean * scales)
        squares = NoiseForm([{j: value / scales[j] for j, value in s.items()} for s in sources])

        offered = candidates.in_variance(i, [*np.flatnonzero(mean), *squares.terms])
        library = candidates.variance_library.subset(offered)
        own, sizes = _unit_terms(library, self.points[:, self.thinned])
        degrees = np.array([term.degree for term in library.terms])
        squared = np.array([j in candidates.halves for j in offered])
        root = RootProblem(
            own, target.squares, target.known, target.floor, penalties[offered], degrees
        ).challenge(problem.process(sources), penalties[squares.terms].sum(), squared)
        if not root:
            return squares
        return NoiseForm(root={offered[k]: weight / sizes[k] for k, weight in root.items()})

    def _refit(self, form: NoiseForm, target: _Target) -> tuple[NoiseForm, Array]:
        """The form's numbers from all the steps, and its variance at each."""
        used = sorted(set(form.terms))
        terms, scales = _unit_terms(self.candidates.variance_library.subset(used), self.points)
        none = np.zeros(len(used))
        if form.root:
            weights = RootProblem(
                terms, target.squares, target.known, target.floor, none, none
            ).refit(np.array([form.root[j] for j in used]) * scales)
            root = dict(zip(used, (weights / scales).tolist(), strict=True))
            return NoiseForm(root=root), weights @ terms
        problem = NoiseProblem(terms, target.squares, target.known + target.floor, none)
        sources = problem.refit(
            [
                {used.index(j): value * scales[used.index(j)] for j, value in source.items()}
                for source in form.sources
            ]
        )
        found = [{used[k]: value / scales[k] for k, value in source.items()} for source in sources]
        return NoiseForm(found), problem.process(sources)


def _unit_terms(library: Library, points: Array) -> tuple[Array, Array]:
    """The terms at `points` with a root mean square of 1, and the sizes that they had."""
    terms = np.empty((len(library), points.shape[1]))
    size = max(_BLOCK_VALUES // len(library), 256)
    for first in range(0, points.shape[1], size):
        terms[:, first : first + size] = library.rows(points[:, first : first + size])
    scales = np.sqrt(np.einsum("jt,jt->j", terms, terms) / points.shape[1])
    for j in np.flatnonzero(~np.isfinite(scales)):
        terms[j] = np.where(np.abs(terms[j]) < 1e140, terms[j], 0.0)
        scales[j] = np.sqrt(np.mean(terms[j] ** 2))
    scales[scales == 0] = 1.0
    terms /= scales[:, None]
    return terms, scales
