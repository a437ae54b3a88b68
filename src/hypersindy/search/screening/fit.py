"""The moment fit of many variables, on screened terms."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from operator import add
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from hypersindy.arrays import Array, orthonormal
from hypersindy.data.trajectories import Trajectories
from hypersindy.errors import InputError
from hypersindy.findings import worded
from hypersindy.language.expansion import MAX_TERMS
from hypersindy.model.constants import Key
from hypersindy.model.library import Library, Term
from hypersindy.model.model import Model
from hypersindy.model.sources import IndependentSources
from hypersindy.model.spec import LibrarySpec, in_order
from hypersindy.objectives.regression.regression import SPARE_STEPS, Scheme, Steps
from hypersindy.objectives.regression.within_step import WithinStep
from hypersindy.search.prices import FALSE_LINK_SHARE, FALSE_TERM_CHANCE, MOST_STATES, RIVAL
from hypersindy.search.regression.alternation import SchemeFit, corrected
from hypersindy.search.regression.candidates import Candidates, usable_terms
from hypersindy.search.regression.fit import moment_fit
from hypersindy.search.regression.integrator import IntegratorError
from hypersindy.search.regression.noise import EquationNoise, VarianceFit
from hypersindy.search.regression.safety import why_unsafe
from hypersindy.search.result import Estimate
from hypersindy.search.rivals import LISTED, equation_warnings, some_of
from hypersindy.search.screening.growth import Grown, Growth, Pilots, scheme_fit
from hypersindy.search.screening.noise import ScreenedForms, Source, sources_of
from hypersindy.search.screening.shortlists import Offer

T = TypeVar("T")

_FEW_SYMBOLS = 10  # so few keep the whole library, and the filter
_LARGE = 5000  # variables × terms, from which screening is several times quicker
_FEWEST_STEPS = 30
_PASSES = 3  # of the mean under the corrections and the weights that the last one gives
_SAME_NOISE = 0.02  # a share of the residuals' variance
_WEAK = 4.0  # times its price, which a term of twice the least size gains
_FAINT = 2 / 3  # of a drift's size. Where so large a term could go unseen, the data are too few
_MOST_THREADS = 4  # more would only wait for the interpreter


def is_large(spec: LibrarySpec, data: Trajectories) -> bool:
    """Whether the terms are better screened than listed."""
    symbols = (*data.variables, *data.inputs)
    if len(symbols) <= _FEW_SYMBOLS // 2 or spec.conserve or spec.parameters:
        return False
    terms = spec.counts(symbols)[-1]
    is_slow = len(symbols) > _FEW_SYMBOLS and len(data.variables) * terms > _LARGE
    return is_slow or terms > min(MAX_TERMS, len(Scheme().rows(data)) - SPARE_STEPS)


def fit_screened(
    data: Trajectories,
    offer: Offer,
    scheme: str = "auto",
    tell: Callable[[str], None] = lambda stage: None,
) -> Estimate:
    """Its library holds only the terms that some equation uses. The cores do not change it."""
    if data.derivatives is None and (steps := len(Scheme().rows(data))) < _FEWEST_STEPS:
        raise InputError(
            f"Too few rows: {steps:,} usable steps for {len(data.variables):,} variables, and at "
            f"least {_FEWEST_STEPS} are needed. Record for longer."
        )
    threads = min(int(os.environ.get("OMP_NUM_THREADS") or os.cpu_count() or 1), _MOST_THREADS)
    with np.errstate(all="ignore"), ThreadPoolExecutor(threads) as pool:
        usable, warnings = usable_terms(data, offer.outline)
        moves = np.ptp(data.points, axis=0) > 0
        offer = replace(offer, allowed=offer.allowed & usable, reach=offer.reach & moves)
        tell("the scheme")
        pilots = Pilots(data, offer)
        pilot, reason = pilots.fit(scheme)
        stencil = "measured" if data.derivatives is not None else pilot.scheme.stencil
        passes = _Passes(
            pilots.growth(replace(pilot.scheme, stencil=stencil)),
            pool.map if threads > 1 else map,
            tell,
        )
        fit = replace(passes.fit(pilots.equations), scheme=pilot.scheme)
        tell("shared noise")
        ode, stderr = _model(data, offer, passes.grown, fit, sources_of(fit, passes.candidates))
        choices = [(each.mean, each.shortlist) for each in passes.grown]
        warnings += equation_warnings(choices, data.variables)
        warnings += _listing("straight_terms", _straight(passes), data.variables)
        warnings += _listing("too_few_to_screen", _scarce(passes), data.variables)
        found = moment_fit(data, ode, stderr, fit, reason, scheme, warnings)
        # With many variables the instruments do about as well as the filter, and far sooner.
        if len(data.variables) <= (_FEW_SYMBOLS if fit.scheme.lagged else MOST_STATES):
            found = replace(found, unsafe=why_unsafe(data, found.model.ode, fit))
    note = (
        f"The library's {offer.counts[-1]:,} terms were screened, and not listed: each equation "
        "grew its own."
    )
    residuals = replace(found.residuals, screened=True)
    return replace(found, residuals=residuals).amended(notes=(*found.model.notes, note))


@dataclass(eq=False)
class _Passes:
    """Grows every equation, and then fits the noise and the means by turns."""

    growth: Growth
    map: Callable[..., Iterable[Any]]
    tell: Callable[[str], None]
    grown: list[Grown] = field(default_factory=list)
    noises: list[EquationNoise] = field(default_factory=list)
    candidates: dict[int, Candidates] = field(default_factory=dict)

    def fit(self, pilots: list[int]) -> SchemeFit:
        growth, scheme = self.growth, self.growth.steps.scheme
        everyone = list(range(len(growth.targets)))
        self.grown = self._each("terms", lambda i: growth.grow(i, growth.targets[i]), everyone)
        self.noises = [growth.noise(i, each.residual) for i, each in enumerate(self.grown)]
        growth.offer = replace(growth.offer, discounts=_discounts(growth.offer, self.grown))
        points, earliness = self._settled(everyone, 0.0), 0.0
        if scheme.trapezoid or scheme.name == "smooth":
            found = self._integrator(pilots).search()
            if 0 < found < 0.35:
                self._settled(everyone, found)
                earliness = found + self._integrator(pilots).step()
                points = self._settled(everyone, earliness)
        fit = scheme_fit(growth.steps, self.grown, self.noises, points)
        return replace(fit, earliness=earliness)

    def _settled(self, moving: list[int], earliness: float) -> Array:
        """Passes over the `moving` equations until none does. Gives where the noise acts."""
        growth, unsure = self.growth, moving
        for turn in range(_PASSES + 1):
            steps, mean = self._together()
            targets, bias = corrected(
                steps, mean, growth.before, self.noises, growth.bias, earliness
            )
            for i, residual in enumerate(targets - steps.fitted(mean)):
                self.grown[i] = replace(self.grown[i], residual=residual)
            targets = targets - growth.stated
            forms = partial(ScreenedForms, growth.offer, self.grown, self.candidates)
            variances = VarianceFit(steps, forms, mean, self.noises, sensors=True)

            def noise(
                i: int, variances: VarianceFit = variances, bias: Array = bias
            ) -> EquationNoise:
                return variances.equation(i, self.grown[i].residual, bias[i], search=True)

            for i, fitted in zip(unsure, self._each("noise", noise, unsure), strict=True):
                self.noises[i] = fitted
            if turn == _PASSES:
                break

            def regrown(i: int, targets: Array = targets) -> Grown:
                return growth.grow(i, targets[i], self.grown[i].narrowed(), self.noises[i].errors)

            before = list(self.grown)
            for i, each in zip(unsure, self._each("weighted terms", regrown, unsure), strict=True):
                self.grown[i] = each
            unsure = [i for i in unsure if _differ(before[i], self.grown[i])]
            if not unsure:
                break
        return variances.points

    def _together(self) -> tuple[Steps, Array]:
        """The steps over all the terms in use, and the mean over those."""
        drifts = [_drift(self.growth.offer, i, each) for i, each in enumerate(self.grown)]
        terms = in_order(term for drift in drifts for term in drift)
        library = replace(self.growth.offer.outline, terms=terms)
        return self.growth.steps.over(library), _dense(drifts, library)

    def _integrator(self, pilots: list[int]) -> IntegratorError:
        shifts, power = WithinStep(*self._together()).earlier_rate(), self.growth.steps.target_power

        def of(i: int) -> IntegratorError:
            each, noise = self.grown[i], self.noises[i]
            table = self.growth.regression(each.shortlist)
            return IntegratorError.given(table, [each.mean], [noise], shifts[[i]], power[[i]])

        return reduce(add, map(of, pilots))

    def _each(self, stage: str, fit: Callable[[int], T], equations: Sequence[int]) -> list[T]:
        def quietly(i: int) -> T:
            with np.errstate(all="ignore"):
                return fit(i)

        found: list[T] = []
        with threadpool_limits(1):
            for each in self.map(quietly, equations):
                found.append(each)
                self.tell(f"{stage} of equation {len(found):,} of {len(equations):,}")
        return found


def _discounts(offer: Offer, grown: list[Grown]) -> dict[tuple[int, int], float]:
    """Where many links of one kind only just paid their price, as many more will just have failed.

    So a false one is allowed for every so many of those, as in Benjamini and Hochberg's procedure.
    """
    weak: Counter[tuple[int, int]] = Counter()
    for i, each in enumerate(grown):
        problem, support = each.mean.problem, list(each.mean.support)
        moves = problem.moves(support)
        for j, gain in zip(support, moves.drop - moves.misfit, strict=True):
            kind = offer.kind(i, each.shortlist.terms[j])
            weak[kind] += bool(
                kind[1] and not problem.forced[j] and gain < _WEAK * problem.penalties[j]
            )
    return {
        kind: np.log1p(FALSE_LINK_SHARE * count / FALSE_TERM_CHANCE) for kind, count in weak.items()
    }


def _differ(before: Grown, after: Grown) -> bool:
    power = [each.residual @ each.residual for each in (before, after)]
    moved = abs(power[0] - power[1]) > _SAME_NOISE * power[1]
    return moved or before.coefficients.keys() != after.coefficients.keys()


def _drift(offer: Offer, i: int, grown: Grown) -> dict[Term, float]:
    if offer.fixed is None:
        return grown.coefficients
    stated = {offer.outline.terms[j]: offer.fixed[i, j] for j in np.flatnonzero(offer.fixed[i])}
    return stated | grown.coefficients


def _dense(rows: Iterable[dict[Term, float]], library: Library) -> Array:
    places = {name: j for j, name in enumerate(library.names)}
    table = np.zeros((len(library.variables), len(library)))
    for row, values in zip(table, rows, strict=True):
        row[[places[term.name] for term in values]] = list(values.values())
    return table


def _model(
    data: Trajectories, offer: Offer, grown: list[Grown], fit: SchemeFit, sources: list[Source]
) -> tuple[Model, Array]:
    """The model, and its coefficients' standard errors."""
    drifts = [_drift(offer, i, each) for i, each in enumerate(grown)]
    used = [term for drift in drifts for term in drift]
    used += [term for source in sources for amplitude in source.values() for term in amplitude]
    asked = in_order(term for term in used if not term.noise_only) or offer.outline.terms[:1]
    names = {term.name for term in asked}
    added = in_order(term for term in used if term.name not in names)
    library = replace(offer.outline, terms=(*asked, *added))
    places = {name: j for j, name in enumerate(library.names)}
    values = {
        Key("drift", i, places[term.name]): float(value)
        for i, drift in enumerate(drifts)
        for term, value in drift.items()
    }
    for k, source in enumerate(sources):
        for i, amplitude in source.items():
            values |= {
                Key("noise", i, places[t.name], source=k): float(v) for t, v in amplitude.items()
            }
    errors = (
        {each.shortlist.terms[j]: each.mean.stderr[j] for j in each.mean.support} for each in grown
    )
    law = IndependentSources.gaussian(len(sources))
    return Model(library, data.dt, values, law=law), _dense(errors, library)


def _scarce(passes: _Passes) -> Iterator[int]:
    """The equations in which even a large term would not earn its price."""
    growth = passes.growth
    price = np.log(growth.offer.counts[1] * len(passes.noises) / FALSE_TERM_CHANCE)
    for i, (each, noise) in enumerate(zip(passes.grown, passes.noises, strict=True)):
        drift = growth.steps.target[i] - each.residual
        unseen = 2 * price * noise.errors.long_run / len(drift)
        if each.coefficients and noise.form and unseen > _FAINT**2 * np.mean(drift**2):
            yield i


def _straight(passes: _Passes) -> Iterator[int]:
    """The equations with found products whose drift a sum of its variables mimics in the noise."""
    offer, points = passes.growth.offer, passes.growth.before
    for i, (each, noise) in enumerate(zip(passes.grown, passes.noises, strict=True)):
        found = each.coefficients.keys() - set(offer.required(i))
        if any(len(term.factors) > 1 for term in found):
            library = replace(offer.outline, terms=tuple(each.coefficients))
            drift = np.nan_to_num([*each.coefficients.values()] @ library.rows(points))
            read = sorted({k for term in library.terms for k in term.reads})
            plane = orthonormal(np.vstack([np.ones(len(drift)), points[read]]).T)
            bend = drift - plane @ (drift @ plane)
            if bend @ bend / (2 * noise.errors.long_run) < RIVAL:
                yield i


def _listing(code: str, equations: Iterable[int], variables: Sequence[str]) -> list[str]:
    places = [f"d{variables[i]}/dt" for i in equations]
    facts = {"count": len(places), "total": len(variables), "places": some_of(places, LISTED)}
    return [worded(code, **facts)] if places else []
