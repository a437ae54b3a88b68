"""The moment fit: a sparse mean and sparse noise, with no threshold to tune."""

from dataclasses import replace

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.residuals import Residuals
from hypersindy.errors import InputError
from hypersindy.model.fitted import FittedModel
from hypersindy.model.library import Library
from hypersindy.model.model import Model
from hypersindy.model.sources import IndependentSources
from hypersindy.search.regression.alternation import SchemeFit
from hypersindy.search.regression.candidates import Candidates, usable_terms
from hypersindy.search.regression.constants import constant_warnings, fit_with_constants
from hypersindy.search.regression.flows import broken_totals
from hypersindy.search.regression.safety import is_map, why_unsafe
from hypersindy.search.regression.sharing import shared_noise
from hypersindy.search.result import Estimate
from hypersindy.search.rivals import term_warnings

_FEWEST_AT_AN_EDGE = 20  # steps; fewer outweigh little
_LEAST_TABLES = 7  # of rows × variables, that any fit holds at once


def fit_moments(
    data: Trajectories,
    library: Library,
    scheme: str = "auto",
    allowed: Array | None = None,
    forced: Array | None = None,
    *,
    totals: Array | None = None,
) -> Estimate:
    """Fit the mean, the noise, and any constants inside the terms.

    `allowed` and `forced` are masks, (variables, terms). The `totals` (totals, variables) are kept
    exactly. The result's library is `library` with the fitted constants, followed by any noise-only
    terms that the noise needs.
    """
    shape = (len(library.variables), len(library))
    try:
        # Asking costs nothing until the memory is used, and fails now and not minutes from now.
        np.empty((_LEAST_TABLES, *data.states.shape))
        # Trial models may overflow or leave a formula's domain; each use checks for that itself.
        with np.errstate(all="ignore"):
            usable, warnings = usable_terms(data, library)
            candidates = Candidates(
                library,
                np.broadcast_to(usable if allowed is None else usable & allowed, shape),
                np.zeros(shape, dtype=bool) if forced is None else forced,
                totals if totals is not None and totals.any() else None,
            )
            fit = _fit(data, candidates, scheme, [*warnings])
            if (inner := _off_the_edge(fit)) is None:
                return fit
            again = _fit(inner, candidates, scheme, warnings)
            note = (
                f"Left out: {len(inner.starts) - len(data.starts):,} steps that begin within one "
                "step's reach of where the noise dies away, since no diffusion describes them."
            )
            return replace(again.amended(notes=(*again.model.notes, note)), data=data)
    except MemoryError:
        pass  # the error below must not keep this one's frames, and their arrays, alive
    raise InputError(
        f"The fit ran out of memory, with {len(data):,} rows, {shape[0]:,} variables and "
        f"{shape[1]:,} terms. Fit fewer rows or variables, lower library.degree, or allow it more."
    )


def _off_the_edge(fit: Estimate) -> Trajectories | None:
    """The data without the steps next to a fitted edge of the noise, as that of √(1 − x²) is.

    Their law depends on what happens at the edge: on whole counts, or on a simulator's clipping.
    Yet their variance is so small that they would outweigh all other steps.
    """
    ode, points, data = fit.model.ode, fit.residuals.points, fit.data
    noise, near = ode.entries("noise"), np.zeros(len(points), dtype=bool)
    for i, j in zip(noise.variables, noise.terms, strict=True):
        if ode.library.terms[j].noise_only and " - " in ode.library.names[j]:
            reach, root = np.sqrt(ode.variances(points)[:, i] * data.dt), ode.library.subset([j])
            for side in (-1, 1):
                near |= (
                    root(points + side * np.outer(reach, np.arange(points.shape[1]) == i))[:, 0]
                    <= 0
                )
    if not _FEWEST_AT_AN_EDGE <= near.sum() < len(near) / 2:
        return None
    starts = np.union1d(data.starts, fit.residuals.rows[near] + 1)
    return replace(data, starts=starts, tracks=data.track_starts)


def _fit(data: Trajectories, given: Candidates, scheme: str, warnings: list[str]) -> Estimate:
    tuned = fit_with_constants(data, given, scheme)
    fit, candidates = tuned.fit, tuned.candidates
    library, loadings = shared_noise(fit, candidates, data.dt)
    added = ((0, 0), (0, len(library) - len(given.library)))
    law = IndependentSources.gaussian(len(loadings))
    ode = Model.from_dense(library, np.pad(fit.mean, added), loadings, law, data.dt)
    if given.totals is not None:
        warnings += broken_totals(data, given.totals)
    warnings += constant_warnings(library.parameters, given.library.parameters, tuned.stderr)
    warnings += term_warnings(fit.means, candidates.library, fit.flows, data)
    stderr = np.pad(np.hypot(fit.stderr, np.sqrt(np.abs(tuned.added))), added)
    found = moment_fit(data, ode, stderr, fit, tuned.reason, scheme, warnings)
    known = {name: error for name, error in tuned.stderr.items() if np.isfinite(error)}
    unsafe = why_unsafe(data, found.model.ode, fit)
    return replace(found.amended(parameter_stderr=known), unsafe=unsafe)


def moment_fit(
    data: Trajectories,
    ode: Model,
    stderr: Array,
    fit: SchemeFit,
    reason: str,
    asked: str,
    warnings: list[str],
) -> Estimate:
    """The `ode` of a `fit`, with all that its scheme says of it. That was `asked` for by name."""
    ode = replace(
        ode,
        continuous=fit.scheme.continuous,
        scale=np.array([max(-values.min(), values.max()) for values in data.states.T]) + 0.0,
        held_inputs=fit.scheme.held,
    )
    ode = replace(ode, is_map=is_map(data, ode, fit, asked=asked != "auto"))
    if fit.scheme.lagged:
        ode = ode.with_sensor(np.sqrt([noise.sensor for noise in fit.noises]))
    said = tuple(_notes(fit, reason, ode)), tuple(warnings)
    model = FittedModel(ode, "auto", fit.scheme.name, stderr, *said, start=data.states[0].copy())
    return Estimate(model, _residuals(fit), data)


def _notes(fit: SchemeFit, reason: str, ode: Model) -> list[str]:
    notes = [f"Derivatives: {fit.scheme.name}, because {reason}."]
    if ode.is_map:
        notes.append("The data are exactly a map: each sample follows from the one before.")
    if fit.scheme.held:
        notes.append("The inputs fit best as held from each sample to the next.")
    if fit.earliness:
        notes.append(
            f"The data look simulated, by about {0.5 / fit.earliness:.0f} Euler steps per sample. "
            "That integrator's error was kept out of the equation."
        )
    return notes


def _residuals(fit: SchemeFit) -> Residuals:
    variance = np.array([noise.errors.variance for noise in fit.noises])
    background = np.empty_like(variance)
    for row, whole, noise in zip(background, variance, fit.noises, strict=True):
        np.maximum(whole - noise.process, 1e-4 * whole, out=row)
    return Residuals(fit.rows, fit.points.T, fit.residuals.T, background.T, variance.T)
