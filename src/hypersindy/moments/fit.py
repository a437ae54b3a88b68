"""The moment fit: a sparse mean and sparse noise, with no threshold to tune."""

from dataclasses import replace

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.laws import IndependentSources
from hypersindy.dynamics.random_ode import RandomODE
from hypersindy.dynamics.residuals import Residuals
from hypersindy.moments.candidates import Candidates
from hypersindy.moments.choice import Chooser
from hypersindy.moments.doubts import term_warnings
from hypersindy.moments.result import MomentFit
from hypersindy.moments.safety import is_map, why_unsafe
from hypersindy.moments.screening import screen
from hypersindy.moments.sharing import shared_loadings
from hypersindy.terms.library import Library


def fit_moments(
    data: Trajectories,
    library: Library,
    scheme: str = "auto",
    allowed: Array | None = None,
    forced: Array | None = None,
) -> MomentFit:
    """Fit the mean and the noise. `allowed` and `forced` are masks, (variables, terms).

    The result's library is `library`, followed by any noise-only terms that the noise needs.
    """
    shape = (len(library.variables), len(library))
    # Trial models may overflow or leave a formula's domain; each use checks for that itself.
    with np.errstate(all="ignore"):
        usable, warnings = screen(data, library)
        allowed = np.broadcast_to(usable if allowed is None else usable & allowed, shape)
        forced = np.zeros(shape, dtype=bool) if forced is None else forced
        candidates = Candidates(library, allowed, forced)
        fit, reason = Chooser(data, candidates).fit(scheme)
        loadings = shared_loadings(fit, candidates.noise_library)
        warnings += term_warnings(fit.means, library)
    kept = np.flatnonzero(loadings.any(axis=(0, 1)) | (np.arange(loadings.shape[2]) < len(library)))
    added = ((0, 0), (0, len(kept) - len(library)))
    ode = RandomODE(
        candidates.noise_library.subset(kept),
        np.pad(fit.mean, added),
        loadings[:, :, kept],
        IndependentSources.gaussian(len(loadings)),
        data.dt,
        fit.scheme.continuous,
        np.abs(data.states).max(axis=0),
        held_inputs=fit.scheme.held,
    )
    with np.errstate(all="ignore"):
        ode = replace(ode, is_map=is_map(data, ode, fit, asked=scheme != "auto"))
        unsafe = why_unsafe(data, ode, fit)
    notes = [f"Derivatives: {fit.scheme.name}, because {reason}."]
    if ode.is_map:
        notes.append("The data are exactly a map: each sample follows from the one before.")
    if fit.scheme.held:
        notes.append("The inputs fit best as held from each sample to the next.")
    if fit.lean:
        notes.append(
            f"The data look simulated, by about {0.5 / fit.lean:.0f} Euler steps per sample. "
            "That integrator's error was kept out of the equation."
        )
    sensor = np.sqrt([noise.sensor for noise in fit.noises]) if fit.scheme.lagged else None
    variance = np.transpose([noise.errors.variance for noise in fit.noises])
    process = np.transpose([noise.process for noise in fit.noises])
    background = np.maximum(variance - process, 1e-4 * variance)
    return MomentFit(
        ode,
        fit.scheme.name,
        np.pad([mean.stderr for mean in fit.means], added),
        sensor,
        Residuals(fit.rows, fit.points.T, fit.residuals.T, background, variance),
        tuple(notes),
        tuple(warnings),
        unsafe,
    )
