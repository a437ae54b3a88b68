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
from hypersindy.search.regression.fit import MomentFit, fit_moments
from hypersindy.settings import AutoSettings
from hypersindy.systems.metrics import on_terms, score


def fitted(data: Trajectories, scheme: str = "auto", **library) -> MomentFit:
    return fit_moments(data, LibrarySpec(**library).build(data.variables, data.inputs), scheme)


def by_recipe(data: Trajectories) -> FittedModel:
    """The whole recipe at its defaults, where `fitted` is the moment fit alone."""
    recipe = AutoSettings(hypernetwork=False)
    return fit_recipe(rows_to_fit(data, recipe), LibrarySpec(), recipe).model


def scored(case: Case, fit: MomentFit | FittedModel) -> Record:
    result = score(fit.ode, case.truth)
    return {
        **result,
        "exact": result["missed_terms"] == result["extra_terms"] == 0,
        "warned": bool(
            fit.warnings if isinstance(fit, FittedModel) else warnings_of(fit, case.data)
        ),
    }


def warnings_of(fit: MomentFit, data: Trajectories) -> list[str]:
    """Rows that a run would take for glitches count too: these data have none."""
    ode = fit.ode if fit.sensor_noise is None else fit.ode.with_sensor(fit.sensor_noise)
    model = FittedModel(ode, "auto", fit.scheme, fit.stderr)
    found = diagnose(Evidence.of(model, fit.residuals, data))
    return [*without_glitches(data).warnings, *fit.warnings, *(one.message for one in found)]


def diffusion_error(case: Case, fit: MomentFit) -> float:
    """The relative error of the diffusion matrix at the states visited, averaged over them."""
    true, found = case.truth.diffusion(case.data.points), fit.ode.diffusion(case.data.points)
    return float(
        np.mean(np.linalg.norm(found - true, axis=(1, 2)) / np.linalg.norm(true, axis=(1, 2)))
    )


def correlation(fit: MomentFit, first: tuple[int, str], second: tuple[int, str]) -> float:
    """Of two sampled coefficients, each given as (equation, term)."""
    draws = fit.ode.sample_coefficients(20_000, np.random.default_rng(0))
    pair = [draws[:, i, fit.ode.library.names.index(term)] for i, term in (first, second)]
    return float(np.corrcoef(pair)[0, 1])


def covered(case: Case, fit: MomentFit) -> list[bool]:
    """Per true coefficient, whether its 95% interval holds it."""
    truth = on_terms(case.truth.mean, case.truth.library.names, fit.ode.library.names)
    return (np.abs(fit.ode.mean - truth) <= 1.96 * fit.stderr)[truth != 0].tolist()


def rescaling_gap(data: Trajectories, fit: MomentFit, units: list[float], clock: float) -> float:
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
