"""The auto recipe's measurements, each a function that the benchmark and the tests share.

They leave out the hypernetwork, which changes only a source's shape, never a mean, a spread or a
correlation.
"""

from dataclasses import replace

import numpy as np

from benchmarks.cases import Case
from benchmarks.store import Record
from hypersindy.checks.diagnostics import diagnose
from hypersindy.checks.evidence import Evidence
from hypersindy.data.glitches import without_glitches
from hypersindy.data.trajectories import Trajectories
from hypersindy.model.fitted import FittedModel
from hypersindy.model.spec import LibrarySpec
from hypersindy.recipes.fitting import fit as fit_recipe
from hypersindy.recipes.fitting import rows_to_fit
from hypersindy.search.regression.fit import fit_moments
from hypersindy.search.result import Estimate
from hypersindy.settings import AutoSettings
from hypersindy.systems.metrics import on_terms, score


def estimated(data: Trajectories, scheme: str = "auto", **library) -> Estimate:
    return fit_moments(data, LibrarySpec(**library).build(data.variables, data.inputs), scheme)


def fitted(data: Trajectories, scheme: str = "auto", **library) -> FittedModel:
    return estimated(data, scheme, **library).model


def checked(data: Trajectories, scheme: str = "auto", **library) -> FittedModel:
    """With the checks' warnings. Glitches count too, since these data have none."""
    fit = estimated(data, scheme, **library)
    found = [*without_glitches(data).warnings, *(f.message for f in diagnose(Evidence.of(fit)))]
    return fit.amended(warnings=(*fit.model.warnings, *found)).model


def by_recipe(data: Trajectories) -> FittedModel:
    """The whole recipe at its defaults, where `fitted` is the moment fit alone."""
    recipe = AutoSettings(hypernetwork=False)
    return fit_recipe(rows_to_fit(data, recipe), LibrarySpec(), recipe).model


def scored(case: Case, fit: FittedModel) -> Record:
    result = score(fit.ode, case.truth)
    exact = result["missed_terms"] == result["extra_terms"] == 0
    return result | {"exact": exact, "warned": bool(fit.warnings)}


def diffusion_error(case: Case, fit: FittedModel) -> float:
    """The relative error of the diffusion matrix at the states visited, averaged over them."""
    true, found = case.truth.diffusion(case.data.points), fit.ode.diffusion(case.data.points)
    return float(
        np.mean(np.linalg.norm(found - true, axis=(1, 2)) / np.linalg.norm(true, axis=(1, 2)))
    )


def correlation(fit: FittedModel, first: tuple[int, str], second: tuple[int, str]) -> float:
    """Of two sampled coefficients, each given as (equation, term)."""
    draws = fit.ode.sample_coefficients(20_000, np.random.default_rng(0))
    pair = [draws[:, i, fit.ode.library.names.index(term)] for i, term in (first, second)]
    return float(np.corrcoef(pair)[0, 1])


def covered(case: Case, fit: FittedModel) -> list[bool]:
    """Per true coefficient, whether its 95% interval holds it."""
    truth = on_terms(case.truth.mean, case.truth.library.names, fit.ode.library.names)
    return (np.abs(fit.ode.mean - truth) <= 1.96 * fit.stderr)[truth != 0].tolist()


def rescaling_gap(data: Trajectories, fit: FittedModel, units: list[float], clock: float) -> float:
    """The largest relative change of a mean or a spread when the data come in other units.

    It is at least 1 if a term comes or goes.
    """
    other = fitted(
        replace(data, points=data.points * units, times=data.times * clock, dt=data.dt * clock)
    ).ode
    back = clock * other.library(np.array(units)) / np.array(units)[:, None]
    before, after = np.stack([fit.ode.mean, fit.ode.std]), np.stack([other.mean, other.std]) * back
    size = np.maximum(np.abs(before), np.abs(after))
    return float(np.max(np.abs(after - before)[size > 0] / size[size > 0]))
